"""Files as people save them give the table that they hold, or an error that names the way out."""

import gzip
import io
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_samples import FIXED, close, series

import sparsevar as sv
from sparsevar.inputs.files import grid

DAYS = pd.bdate_range("2023-01-09", periods=30, name="Date")
TABLE = (series(30, index=DAYS) * [1, 900, 40] + [0, 3000, 0]).round(2)
TEXT = TABLE.to_csv()
HEAD, *ROWS = TEXT.splitlines()
PARTS = {"Year": DAYS.year, "Month": DAYS.strftime("%b"), "Day": DAYS.day}


def read(text, **options):
    data = text.encode() if isinstance(text, str) else text
    return sv.read_table(io.BytesIO(data), **options)


def lines(*parts):
    return "\n".join(parts) + "\n"


def same(table, expected=TABLE):
    assert table.index.tolist() == expected.index.tolist()
    assert table.columns.tolist() == expected.columns.tolist()
    assert set(table.dtypes) == {np.dtype(float)}
    close(table, expected, 1e-12)


def written(form):
    return TABLE.apply(lambda column: column.map(form))


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return buffer.getvalue()


EUROPEAN = str.maketrans(",.", ".,")
SAVED = {
    "bars": TABLE.to_csv(sep="|"),
    "aligned": TABLE.reset_index().to_string(index=False),
    "separator declared": "sep=;\n" + TABLE.to_csv(sep=";"),
    "thousands": written("{:,.2f}".format).to_csv(),
    "european": written(lambda x: f"{x:,.2f}".translate(EUROPEAN)).to_csv(sep=";"),
    "quoted decimal commas": TABLE.to_csv(decimal=","),
    "swiss": written(lambda x: f"{x:,.2f}".replace(",", "'")).to_csv(sep=";"),
    "accounts": written(lambda x: f"${x:,.2f}" if x > 0 else f"(${-x:,.2f})").to_csv(),
    "per cent": written(lambda x: f"{x} %".replace("-", "\u2212")).to_csv(),
    "utf-16": TABLE.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "windows": ("Côte d\u2019Ivoire\r\n" + TEXT.replace("\n", "\r\n")).encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped("a.csv"),
    "padded title and notes": lines("Report, March 2023,,", ",,,", TEXT, "Source: us,,,"),
    "details above": lines("lat,lon,height", "52.5,13.4,38", "", TEXT),
    "comments": lines('# A 3" pipe, 2, 3', "# " + HEAD, *ROWS[:9], "# checked", *ROWS[9:]),
    "units below": lines(HEAD, ",kg,m,s", *ROWS),
    "groups above": lines("When,Values,,", HEAD, *ROWS),
    "descriptions above": lines("Title,A,B,C", "Unit:,%,%,%", "Multiplier:,1,1,1", HEAD, *ROWS),
    "descriptions below": lines(
        "Source: x", ",a,b,c", ",A,B,C", "Period\\Unit:,[m],[m],[m]", *ROWS
    ),
    "line end in a title": lines('"Two\nlines",,,', TEXT),
    "header on each page": lines(HEAD, *ROWS[:10], HEAD, *ROWS[10:20], "", HEAD, *ROWS[20:]),
    "note among rows": lines(HEAD, *ROWS[:10], "Revised from here", ",,,", *ROWS[10:]),
    "trailing separators": TEXT.replace("\n", ",,\n"),
    "offset": lines(",,,,", *("," + line for line in [HEAD, *ROWS])),
    "row numbers": TABLE.reset_index().to_csv(),
    "row names from R": lines(HEAD, *(f'"{i + 1}",{row}' for i, row in enumerate(ROWS))),
    "no name over dates": lines("a,b,c", *ROWS),
    "dates twice": TABLE.assign(Period=DAYS.strftime("%d %b %Y")).to_csv(),
    "dates in parts": TABLE.assign(**PARTS, No=range(30)).to_csv(index=False),
    "digits": TABLE.to_csv(date_format="%Y%m%d"),
    "year first": TABLE.to_csv(date_format="%y-%m-%d"),
    "serial days": TABLE.set_axis((DAYS - pd.Timestamp("1899-12-30")).days).to_csv(),
    "unix": TABLE.set_axis(DAYS.as_unit("ms").astype("int64").rename("timestamp")).to_csv(),
    "shuffled": TABLE.sample(frac=1, random_state=0).to_csv(),
    "series in rows": TABLE.T.to_csv(date_format="%m/%d/%y"),
    "one value in a row": TABLE.rename_axis(columns="name").stack().to_csv(),
}


@pytest.mark.parametrize("how", SAVED)
def test_each_way_of_saving_gives_the_same_table_and_no_warning(how):
    same(read(SAVED[how]))


LOSSES = {
    "line 32.*'Total'": lines(TEXT.strip(), "Total,1,2,3"),
    "line 12.*'Subtotal'": lines(HEAD, *ROWS[:10], "Subtotal,1,2,3", *ROWS[10:]),
    "under line 34.*header=": lines(TEXT, "Annual", HEAD, "2022,1,2,3", "2023,4,5,6"),
    "'wind', as text": TABLE.assign(wind="NW").to_csv(),
    "'d', with no values": TABLE.assign(d=np.nan).to_csv(),
    "Merged 2 duplicates.*line 32": lines(HEAD, *ROWS, *ROWS[3:5]),
}


@pytest.mark.parametrize("said", LOSSES)
def test_nothing_is_left_out_in_silence(said):
    with pytest.warns(sv.DataWarning, match=said):
        table = read(LOSSES[said])
    same(table)
    assert any(re.search(said, note) for note in table.attrs["notes"])


def with_cell(cell, rows=(4,), column="c"):
    table = TABLE.astype(object)
    table.loc[DAYS[list(rows)], column] = cell
    return table.to_csv()


@pytest.mark.parametrize("cell", ["", ".", "..", "ND", "n/a", "#DIV/0!", "-", ":", "null", "inf"])
def test_a_mark_is_a_missing_cell(cell):
    same(read(with_cell(cell)), TABLE.assign(c=TABLE["c"].mask(DAYS[4] == DAYS)))


@pytest.mark.parametrize("cell", [-99.99, -9999, 999.9, "Closed"])
def test_a_code_is_a_missing_cell_with_a_warning_unless_it_is_declared(cell):
    text, expected = with_cell(cell, (0, 7), "a"), TABLE.copy()
    expected.iloc[[0, 7], 0] = np.nan
    with pytest.warns(sv.DataWarning, match=str(cell)):
        same(read(text), expected)
    same(read(text, na_values=[cell]), expected)
    if cell != "Closed":
        same(read(f"Missing data are shown as {cell}.\n{text}"), expected)
        assert read(text, na_values=[]).iloc[0, 0] == cell


def test_nines_among_their_like_are_numbers():
    assert read(with_cell(999, (0, 7), "b")).iloc[0, 1] == 999
    assert read(with_cell(999, (0,), "a")).iloc[0, 0] == 999


DOUBTS = {
    "day or month": ("d,x\n01/02/2020,1\n01/02/2021,2", "2.*'01/02/2020'", {"dayfirst": True}, 2),
    "decimals or thousands": ("t;x\n1;1,234\n2;2,345", "2.*'1,234'", {"decimal": ","}, 2.345),
    "points or thousands": ("t;x\n1;1.234\n2;2.345", "2.*'1.234'", {"decimal": ","}, 2345),
    "typo": ("t,x\n1,4\n2,1O\n3,6\n4,7", "3.*'1O'.*'x'", {"na_values": "1O"}, 7),
    "units": ("t,x\n1,4 kg\n2,5 g\n3,6 kg", "3.*'5 g'", {"na_values": "5 g"}, 6),
    "no such day": (lines(HEAD, "2023-02-30,1,2,3", *ROWS), "2.*'2023-02-30'", {"skip": [2]}, None),
    "no date": (lines(HEAD, *ROWS[:3], ",1,2,3", *ROWS[3:]), "5", {"skip": [5]}, None),
    "no month": ("year,month,x\n2020,1,1\n2020,,2\n2020,3,3\n2020,4,4", "3", {"skip": [3]}, 4),
    "no such month": (
        "year,month,day,x\n2021,2,28,1\n2021,2,30,2\n2021,3,1,3",
        "3",
        {"skip": [3]},
        3,
    ),
    "long row": (lines(HEAD, *ROWS, "2024-01-01,1,2,345,6"), "32.*'6'", {"skip": [32]}, None),
    "time again": (lines(HEAD, ROWS[-1] + "1", *ROWS), "32.*line 2", {"repeats": "last"}, None),
    "name again": ("t,x,x\n1,1,3\n2,2,4\n3,3,7", "1.*'x'", {"repeats": "mean"}, 5),
    "either way": ("id,p,q\nu,1,2\nv,3,4", "1.*line 2.*'u'", {"series_in": "rows"}, 4),
    "rival times": (
        "sent,paid,x\n2020-01-01,2020-03-05,1\n2020-01-02,2020-02-05,2",
        "|'sent', 'paid'",
        {"time": "paid"},
        1,
    ),
}


@pytest.mark.filterwarnings("ignore::sparsevar.DataWarning")
@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_names_the_line_and_the_argument_that_settles_it(doubt):
    text, place, options, last = DOUBTS[doubt]
    with pytest.raises(ValueError, match=f"[Ll]ine {place}.*{next(iter(options))}="):
        read(text)
    assert read(text, **options).iloc[-1, -1] == (last or TABLE.iloc[-1, -1])


def test_guesses_can_be_overridden():
    second = lines(TEXT, "Annual", HEAD, "2022,1,2,3", "2023,4,5,6")
    assert read(second, header=34).loc[2023].tolist() == [4, 5, 6]
    assert read("1~2\n3~4", sep="~", header=1).to_dict("list") == {"1": [3], "2": [4]}
    assert list(read("год,цена\n1,2".encode("cp1251"), encoding="cp1251")) == ["год", "цена"]
    assert read("year,x\n2003,1\n2002,2\n2001,3", time=False)["year"].tolist() == [2003, 2002, 2001]
    wide = "name,2001,2002,2003\np,1,2,3\nTotal,1,2,3"
    assert list(read(wide, skip=[])) == ["p", "Total"]
    assert read(wide, series_in="columns", skip=[]).shape == (2, 3)


def test_a_file_without_header_or_times_keeps_all_its_rows():
    table = read(TABLE.to_csv(header=False, index=False))
    same(table, TABLE.reset_index(drop=True).set_axis(["y1", "y2", "y3"], axis=1))
    assert len(read("0,1\n1,1\n0,1")) == 3


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_gives_an_array_are_not_data(index):
    close(read(pd.DataFrame(TABLE.to_numpy()).to_csv(index=index)), TABLE)


def test_a_narrow_table_from_r_keeps_its_names():
    assert read('"a","b"\n"1",2.5,3\n"2",4.5,5\n"3",1,2').loc[2].to_dict() == {"a": 4.5, "b": 5}


def test_bare_separators_are_a_hole_where_rows_have_no_times():
    assert read("a,b\n-,-\n1,2\n,\n3,4\n\n5,6\n,\n").index.tolist() == [0, 2, 3]


def test_text_times_are_turned_oldest_first():
    assert read("half,x\n2021H1,3\n2020H2,2\n2020H1,1")["x"].tolist() == [1, 2, 3]


def test_transformation_codes_are_kept_for_the_model():
    table = read(lines(HEAD, "factors,1,0,1", "Transform:,1,5.0,2E+00", *ROWS, ",,,"))
    same(table)
    assert table.attrs["transform"] == {"a": 1, "b": 5, "c": 2}
    with pytest.warns(sv.DataWarning, match="none for 'b'"):
        read(lines(HEAD, "Transform:,1,,2", *ROWS))


@pytest.mark.parametrize("order", [["Price", "Ticker"], ["Ticker", "Price"]])
def test_a_download_keeps_its_two_levels(order):
    fields = pd.concat({"Close": TABLE, "Open": -TABLE}, axis=1, names=["Price", "Ticker"])
    fields = fields.reorder_levels(order, axis=1)
    same(read(fields.to_csv()), fields)


def test_a_long_table_gives_replicates_or_series():
    long = pd.concat({"X": TABLE, "Y": -TABLE}, names=["ticker"])
    text = long.swaplevel().sort_index().to_csv()
    same(read(text), long)
    same(read(text, names="ticker")["b"], pd.DataFrame({"X": TABLE["b"], "Y": -TABLE["b"]}))


def test_labels_and_flags_beside_years_in_the_header():
    text = lines(
        '"Updated","2017-03-23",',
        "",
        "Country,Code,Indicator,2000 [YR2000],2001 [YR2001],2002 [YR2002],",
        "Namibia,NA,Growth,1.5,..,2.5 p,",
        '"Korea, Rep.",KR,Growth,3,4,5,',
    )
    expected = pd.DataFrame({"Namibia": [1.5, np.nan, 2.5], "Korea, Rep.": [3, 4, 5]})
    same(read(text), expected.set_axis([2000, 2001, 2002]))


COURSES = pd.concat({run: series(5, run).set_axis([0, 1, 2, 4, 8]) for run in (1, 2, 3)})


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "rep{0}_{1}h",
        "wt_{1}h_r{0}",
        "T{1}_{0}",
        "S{0}_{1}",
        "wt_{1}_{0}",
        "mouse {0} {1}",
        "S{0}_V_{1}",
        "ZT{1}.rep{0}",
        "{1}h",
        "{1}",
    ],
)
def test_names_of_samples_give_replicates_and_times(name, down):
    table = COURSES.set_axis([name.format(*key) for key in COURSES.index])
    found = read(
        table.to_csv(index_label="time" * ("{0}" not in name)) if down else table.T.to_csv()
    )
    assert found.index.get_level_values(1).tolist() == 3 * [0, 1, 2, 4, 8]
    assert found.index.levshape == (3, 5)
    close(found, COURSES)


def test_numbered_genes_are_no_times():
    assert list(read("id,0h,1h,2h\n" + lines(*(f"g{n},1,2,3" for n in range(5)))))[-1] == "g4"


def test_numbers_that_may_count_replicates_get_a_warning():
    with pytest.warns(sv.DataWarning, match="'wt_1'.*samples="):
        read("id,wt_1,wt_2,wt_3,wt_4,ko_1,ko_2,ko_3,ko_4\ng,1,2,3,4,5,6,7,8")


def test_samples_in_mixed_units_or_by_a_pattern():
    assert read("id,30min,1h,1d\ng,1,2,3").index.tolist() == [0.5, 1, 24]
    pattern = r"(?P<time>\d)/(?P<diet>.)(?P<mouse>.)"
    table = read("id,2/ax,1/ax,1/bx\ng,1,2,3", samples=pattern)
    assert table["g"].to_dict() == {("a", "x", 1): 2, ("a", "x", 2): 1, ("b", "x", 1): 3}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (HEAD, "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0\0\0\1\1\1\1", "not text.*CSV"),
        (zipped("a", "b"), "workbook.*CSV"),
        (gzip.compress(TEXT.encode())[:40], "cannot be unpacked"),
        (lines(HEAD, *ROWS[:3], '"' + ROWS[3]), "line 5 is never closed"),
        ("a," * 9000 + "\n1,2" * 9000, "limit is 40,000,000 cells"),
    ],
    ids=range(7),
)
def test_what_is_no_table_is_explained(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_a_large_file_is_refused_unread_and_a_packed_one_half_read(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BYTES", 2000)
    (tmp_path / "large.csv").write_text(TEXT * 3)
    for file in (tmp_path / "large.csv", io.BytesIO(gzip.compress(b"1\n" * 9999))):
        with pytest.raises(ValueError, match="larger than the limit"):
            sv.read_table(file)


@settings(max_examples=25, phases=["generate"], derandomize=True, database=None, deadline=None)
@given(st.data())
def test_any_mix_of_habits_gives_the_table_back(data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    dates = pd.date_range("1965-01-01", periods=one_of(20, 45), freq=one_of("B", "MS", "7D"))
    values = rng.normal(0, one_of(1, 5000), (len(dates), one_of(1, 2, 5))).round(2)
    values[rng.integers(len(dates)), 0] = np.nan
    table = pd.DataFrame(values, dates).add_prefix(one_of("x", "Größe ", "a, b; "))
    style = one_of("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%b %d, %Y", "%Y%m%d", "%d-%b-%y")
    saved = table.reset_index(drop=True)
    saved.insert(one_of(0, table.shape[1]), one_of("Date", "when"), dates.strftime(style))
    sep, missing = one_of(",", ";", "\t"), one_of("", "NA", ".")
    text = saved[:: one_of(1, -1)].to_csv(
        sep=sep, decimal=one_of(".", ","), na_rep=missing, index=False
    )
    rows = text.splitlines()
    rows.insert(one_of(1, 7, len(rows)), one_of("", "  ", sep * table.shape[1]))
    rows = [*one_of([], ["Title"], ["Made in 2020", ""]), *rows, *one_of([], ["", "Source: us"])]
    same(
        read(one_of("\n", "\r\n").join(rows).encode(one_of("utf-8-sig", "utf-16", "cp1252"))), table
    )


def test_a_damaged_file_gives_a_sound_table_or_a_value_error():
    rng, outcomes = np.random.default_rng(0), set()
    texts = [text.encode() for text in (*SAVED.values(), *LOSSES.values()) if isinstance(text, str)]
    for trial in range(100):
        data = bytearray(texts[trial % len(texts)][: rng.choice([60, 200, 900])])
        for place in rng.integers(len(data), size=rng.integers(1, 8)):
            data[place : place + rng.integers(3)] = rng.choice(
                list(b',;"\n\t -.09e#x\xff'), 1
            ).tolist()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sv.DataWarning)
            try:
                table = read(bytes(data))
            except ValueError as error:
                assert re.search("[Ll]ine|file|=", str(error))
                outcomes.add("refused")
                continue
        assert set(table.dtypes) == {np.dtype(float)} and table.columns.is_unique
        outcomes.add("read")
    assert outcomes == {"read", "refused"}


PUBLISHED = {
    "48_Industry_Portfolios.CSV": ((1169, 48), "Agric", 2.37),
    "API_NY.GDP.MKTP.KD.ZG_DS2_en_csv_v2.csv": ((57, 252), "Zambia", 1.361381815657),
    "FRB_H15.csv": ((10638, 9), "CMT_6M", 17.17),
    "FRED_MD_062024.csv": ((786, 126), "RPI", 2583.56),
    "Spellman.csv": ((23, 99), "YAL014C", 0.215),
    "clean_ema.csv": ((4347, 20), "Q3", 2),
    "cpm_V.txt": ((29, 37), "FBgn0000592", 442.959514506799),
    "crypto_data_raw.csv": ((3653, 25), ("Volume", "BTC-USD"), 8036550),
    "daily-treasury-rates.csv": ((251, 10), "3 Mo", 5.48),
    "pollution.csv": ((43824, 7), "pm2.5", 129),
}


@pytest.mark.filterwarnings("ignore::sparsevar.SparseVARWarning")
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_files_reach_a_fit(data_dir, name):
    shape, column, first = PUBLISHED[name]
    table = sv.read_table(data_dir / "raw" / name, repeats="first")
    assert (table.shape, table[column].dropna().iloc[0]) == (shape, first)
    model = sv.SparseVAR(
        table[[column]][-500:], replicates=table.index.names[:-1] or None, missing="drop"
    )
    assert np.isfinite(model.fit(**FIXED).params).all(axis=None)


def test_a_count_of_days_beside_its_dates_is_no_series():
    rows = (
        f"{43906.5 + day},2020-03-{16 + day} 12:0{day}:00,{day % 3},{40000 + day % 2}"
        for day in range(8)
    )
    table = read("\n".join(["Scheduled,Response,mood,steps", *rows]))
    assert list(table) == ["mood", "steps"] and table.index[0].date().isoformat() == "2020-03-16"
