"""Readable tables that are probably not what their owner meant, and those that only look so."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from input_samples import FIXED, close, fit, monthly, regress, series

import sparsevar as sv

N = 120
RNG = np.random.default_rng(0)
COUNTERS = {
    "prompt": np.arange(N) % 5,
    "prompt with skips": np.delete(np.arange(N + 12) % 6, range(3, 123, 10)),
    "wave": np.arange(N) // 15,
    "hours after": np.tile([0, 1, 3, 7, 24, 72], 20),
    "No": np.arange(N) + 1,
    "subject": RNG.integers(0, 4, N),
}
SERIES = {
    "rating": RNG.integers(1, 6, N),
    "event": np.arange(N) > 70,
    "hours of rain": np.tile([0] * 16 + [1, 2, 3, 4], 6),
    "level": np.cumsum(RNG.uniform(0, 1, N)),
    "policy rate": np.repeat([1, 1.25, 1.5, 1.25, 0.5, 0.25], 20),
    "slider": np.r_[RNG.integers(0, 20, N - 2), 100, 100],
    "crash": np.r_[RNG.standard_normal(N - 1), -9.9],
}


@pytest.mark.parametrize("name", COUNTERS)
def test_counters_are_named(name):
    with pytest.warns(sv.DataWarning, match=f"'{name}' is modelled as a series.*Drop it"):
        sv.SparseVAR(monthly(N).assign(**{name: COUNTERS[name]}))


def test_series_that_resemble_counters_or_codes_pass():
    assert sv.SparseVAR(monthly(N).assign(**SERIES))._size[2] == 10


@pytest.mark.parametrize(
    ("code", "rows"), [(-99.99, [3, 4]), (-9999, [7]), (999, [1, 50]), (-200, [8, 9])]
)
def test_codes_for_missing_cells_are_named_wherever_they_come(code, rows):
    clean, other = monthly() + 20, monthly(seed=1).add_prefix("y")
    coded = clean.copy()
    coded.iloc[rows, 1] = code
    for call in (
        lambda: sv.SparseVAR(coded),
        lambda: sv.SparseVAR(other, exog=coded),
        lambda: sv.MRCE(other, coded),
        lambda: fit(clean).forecast(history=coded),
    ):
        with pytest.warns(sv.DataWarning, match=rf"in 'b'.*na_values=\[{code}\]"):
            call()


@pytest.mark.parametrize(
    "times",
    [
        monthly(20).index,
        range(1990, 2010),
        [str(y) for y in range(1990, 2010)],
        [f"{h}h" for h in range(20)],
    ],
)
def test_times_in_the_columns_suggest_a_transpose(times):
    table = pd.concat([series(20, s).add_suffix(str(s)) for s in range(3)], axis=1).set_axis(times)
    with pytest.warns(sv.DataWarning, match=r"transpose it: endog\.T"):
        sv.SparseVAR(table.T)
    sv.SparseVAR(table.T, time=False)


def test_99_is_an_answer_on_a_slider_and_a_code_on_a_short_scale():
    slider, rating = np.r_[RNG.integers(0, 25, N - 2), 99, 99], np.r_[SERIES["rating"][2:], 99, 99]
    assert sv.SparseVAR(monthly(N).assign(sad=slider))._size[2] == 4
    with pytest.warns(sv.DataWarning, match="holds 99 in 'sad'"):
        sv.SparseVAR(monthly(N).assign(sad=rating))


@pytest.mark.parametrize("name", ["x", "time", "year"])
@pytest.mark.parametrize("cell", [np.inf, 1e308])
def test_wild_cells_are_refused_without_a_warning_from_numpy(name, cell):
    data = series(N).assign(month=np.arange(N) % 12 + 1, **{name: 2000.0 + np.arange(N) // 12})
    data.loc[[N // 2, N // 2 + 1], name] = cell, -cell
    for table in (data, np.tile(data[name].to_numpy(), (2, 3, 1))):
        with pytest.raises(ValueError, match=r"infinite|Rescale|time"), warnings.catch_warnings():
            warnings.simplefilter("ignore", sv.DataWarning)
            sv.SparseVAR(table)


def test_heavy_loss_of_rows_names_the_column():
    data = monthly()
    data.iloc[5:50:2, 2] = np.nan
    with pytest.warns(sv.DataWarning, match="only 13 of 59 rows.*'c'.*missing='em'"):
        sv.SparseVAR(data, missing="drop")
    with pytest.warns(sv.DataWarning, match="only 37 of 60 rows.*'c'"):
        sv.MRCE(monthly(seed=1), data, missing="drop")


def test_stacked_tables_say_how_to_read_the_first():
    text = f"{monthly(20).to_csv()}\nSecond table\n{monthly(20, 1).to_csv()}"
    with pytest.raises(ValueError, match=r"several tables.*nrows=20"):
        sv.SparseVAR(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        (f"Title\n{monthly().to_csv()}", "header=1", {"header": 1}),
        (f"Title,,,\n{monthly().to_csv()}", "header=1", {"header": 1}),
        (
            monthly().to_csv(sep=";", decimal=","),
            "sep=';'.*decimal=','",
            {"sep": ";", "decimal": ","},
        ),
    ],
    ids=["title", "padded title", "decimal commas"],
)
def test_the_advice_on_a_misread_file_works(text, advice, options):
    with pytest.raises(ValueError, match=advice):
        sv.SparseVAR(pd.read_csv(io.StringIO(text)))
    close(fit(pd.read_csv(io.StringIO(text), **options)).params, fit(monthly()).params)


@pytest.mark.parametrize("levels", [["n", "s", "w"], pd.Categorical([1, 2, 3])])
def test_categories_in_a_vars_exog_become_dummies(levels, tmp_path):
    data, wind = monthly(), np.arange(60) * 7 % 11 % 3
    exog = pd.DataFrame({"wind": pd.Series(levels).take(wind).array}, data.index)
    fit(data, exog=exog).save(tmp_path / "fit")
    res = sv.load(tmp_path / "fit")
    params = regress(data[1:], np.hstack([np.eye(3)[wind][1:, 1:], data[:-1]]))
    close(res.params, params)
    assert res.params.index[2] == f"wind[T.{levels[2]}]"
    close(res.forecast(exog={"wind": [levels[2]]}).iloc[0], np.r_[1, 0, 1, data.iloc[-1]] @ params)
    with pytest.raises(ValueError, match="never saw"):
        res.forecast(exog={"wind": ["e"]})


def test_a_bare_categorical_is_not_one_slope():
    assert len(fit(monthly(), 0, exog=pd.Categorical(np.arange(60) % 4)).params) == 4


def test_exog_may_be_empty_in_rows_that_serve_only_as_lags():
    data, x = monthly(), monthly(seed=1)["a"]
    exog = pd.DataFrame({"x": x, "before": x.shift()})
    close(fit(data, exog=exog).params, regress(data[1:], np.hstack([exog[1:], data[:-1]])))


def test_no_panel_raises_a_doubt(data_dir):
    for name in pd.read_csv(data_dir / "panels" / "index.csv")["name"]:
        table = pd.read_csv(data_dir / "panels" / f"{name}.csv")
        assert sv.SparseVAR(table)._size[2] == table.shape[1] - 1


def test_the_diary_recipe_finds_positive_own_lags(data_dir):
    keys, items = ["ID", "Day", "beepvar"], [f"Q{i}" for i in range(1, 19)]
    table = pd.read_csv(data_dir / "raw" / "clean_ema.csv").drop_duplicates(keys)[keys + items]
    options = {"replicates": keys[:2], "time": "beepvar", "missing": "drop"}
    own = fit(table, center_replicates="ID", **options).coefs[0].diagonal()
    assert own.min() > 0 and own.mean() == pytest.approx(0.2, abs=0.05)


def test_stacked_industries_are_read_by_following_the_messages(data_dir):
    path = data_dir / "raw" / "48_Industry_Portfolios.CSV"
    with pytest.raises(ValueError, match="nrows=1169"):
        sv.SparseVAR(pd.read_csv(path, skiprows=11))
    with pytest.warns(sv.DataWarning, match=r"na_values=\[-99.99\]"):
        sv.SparseVAR(pd.read_csv(path, skiprows=11, nrows=1169))
    table = pd.read_csv(path, skiprows=11, nrows=1169, na_values=[-99.99]).dropna()
    assert sv.SparseVAR(table).fit(**FIXED).forecast().index[0] == pd.Period("2023-12")
