"""Dates in every spelling order the rows, and are never modelled."""

import io

import numpy as np
import pandas as pd
import pytest
from input_samples import (
    LEAST_SQUARES,
    by_hand,
    close,
    fit,
    monthly,
    regress,
    series,
    shuffled,
    through_csv,
)

import sparsevar as sv

N = 60
DAYS = pd.date_range("2021-02-20", periods=N)
MONTHS = pd.date_range("2001-01-01", periods=N, freq="MS")
QUARTERS = pd.period_range("2001Q1", periods=N, freq="Q")
NEXT_DAY, NEXT_MONTH = pd.Timestamp("2021-04-21"), pd.Period("2006-01", "M")
SPELLINGS = {
    "timestamps": ("when", DAYS, NEXT_DAY),
    "date objects": ("when", DAYS.date, NEXT_DAY),
    "iso": ("when", DAYS.strftime("%Y-%m-%d"), NEXT_DAY),
    "padded": ("when", DAYS.strftime(" %Y/%m/%d "), NEXT_DAY),
    "us": ("when", DAYS.strftime("%m/%d/%Y"), NEXT_DAY),
    "european": ("when", DAYS.strftime("%d.%m.%y"), NEXT_DAY),
    "month name": ("when", DAYS.strftime("%b %d, %Y"), NEXT_DAY),
    "excel": ("when", DAYS.strftime("%d-%b-%y"), NEXT_DAY),
    "category": ("when", pd.Categorical(DAYS.strftime("%Y-%m-%d")), NEXT_DAY),
    "offsets": ("when", DAYS.tz_localize("Europe/Berlin").astype(str), NEXT_DAY),
    "digits": ("when", DAYS.strftime("%Y%m%d").astype(int), NEXT_DAY),
    "digits as text": ("when", DAYS.strftime("%Y%m%d"), NEXT_DAY),
    "yyyymm": ("when", MONTHS.strftime("%Y%m").astype(int), NEXT_MONTH),
    "2001M01": ("when", MONTHS.strftime("%YM%m"), NEXT_MONTH),
    "2001-01": ("when", MONTHS.strftime("%Y-%m"), pd.Timestamp("2006-01-01")),
    "2001.01": ("Date", MONTHS.year + MONTHS.month / 100, NEXT_MONTH),
    "Jan-01": ("when", MONTHS.strftime("%b-%y"), pd.Timestamp("2006-01-01")),
    "20011": ("when", 10 * QUARTERS.year + QUARTERS.quarter, pd.Period("2016Q1")),
    "2001.1": ("when", QUARTERS.year + QUARTERS.quarter / 10, pd.Period("2016Q1")),
    "periods": ("when", QUARTERS, pd.Period("2016Q1")),
    "2001 Q1": ("when", QUARTERS.strftime("%Y Q%q"), pd.Period("2016Q1")),
    "years": ("Jahr", np.arange(1950, 2010), 2010),
    "decimal years": ("time", 2000 + np.arange(N) / 4, 2015.0),
    "tenths": ("time (s)", np.arange(N) / 10, 6.0),
    "hours": ("hours", 2 * np.arange(N), 120),
    "serial days": ("Date", 44000 + np.arange(N), 44060),
    "unix": ("open", 1_600_000_000 + 3600 * np.arange(N), 1_600_216_000),
    "durations": ("when", pd.to_timedelta(np.arange(N), unit="h"), pd.Timedelta(hours=60)),
}


@pytest.mark.parametrize("place", ["column", "index"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_shuffled_rows_give_the_sorted_result(spelling, place):
    name, times, following = SPELLINGS[spelling]
    data = series(N)
    table = shuffled(data.assign(**{name: times})).reset_index(drop=True)
    table = table.set_index(name) if place == "index" else table
    res = fit(table)
    assert res.names == list("abc")
    close(res.params, by_hand(data))
    assert res.forecast().index[0] == following
    pd.testing.assert_frame_equal(res.forecast(2, history=table), res.forecast(2))


@pytest.mark.parametrize("spelling", ["iso", "digits", "years", "periods", "hours", "serial days"])
def test_regression_pairs_rows_by_their_time_column(spelling):
    name, times, _ = SPELLINGS[spelling]
    y, x = series(N), series(N, 1).add_prefix("x")
    endog = y.assign(**{name: times})[::-1].reset_index(drop=True)
    exog = shuffled(x.assign(**{name: times})).reset_index(drop=True)
    res = sv.MRCE(endog, exog).fit(**LEAST_SQUARES)
    close(res.params, regress(y, x))
    close(res.predict(exog).sort_index(), res.fittedvalues)


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d-%b-%y", "%b-%y"])
@pytest.mark.parametrize(("start", "rows"), [("1950", 60), ("1935", 360)])
def test_years_of_two_digits_run_on_and_end_by_today(form, start, rows):
    times = pd.date_range(start, periods=rows + 1, freq="QS")
    res = fit(series(rows, index=times[:-1].strftime(form)))
    assert res.forecast().index[0] == times[-1]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Pacific/Auckland"])
def test_hours_saved_with_offsets_keep_their_local_clock(zone):
    times = pd.date_range("2021-03-20", "2021-04-10", freq="60min", tz=zone)
    res = fit(through_csv(series(len(times) - 1, index=times[:-1])))
    assert res.resid.index.hour.tolist() == times.hour[1:-1].tolist()
    assert res.forecast().index[0].isoformat() == times[-1].isoformat()


@pytest.mark.parametrize("as_index", [False, True])
def test_year_and_quarter_are_one_axis(as_index):
    data = series(N)
    table = data.assign(year=QUARTERS.year * 1.0, quarter=QUARTERS.quarter)[::-1]
    table = table.set_index(["year", "quarter"]) if as_index else table
    res = fit(table, 2)
    close(res.params, fit(data, 2).params)
    pd.testing.assert_frame_equal(res.forecast(history=table.iloc[:2]), res.forecast())
    assert res.forecast().index[0] == pd.Period("2016Q1")


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet", "arrow", "polars", "table", "records"])
def test_what_file_readers_return(kind):
    data, buffer = monthly(), io.BytesIO()
    table = data[::-1].reset_index()
    if kind == "csv":
        table = through_csv(table)  # With the row numbers, as "Unnamed: 0".
    elif kind == "excel":
        pytest.importorskip("openpyxl")
        table.to_excel(buffer, index=False)
        table = pd.read_excel(buffer)
    elif kind == "records":
        table = table.to_dict("records")
    else:
        table.to_parquet(buffer)
        buffer.seek(0)
        table = {
            "parquet": pd.read_parquet,
            "arrow": lambda file: pd.read_parquet(file, dtype_backend="pyarrow"),
            "polars": pytest.importorskip("polars").read_parquet,
            "table": pytest.importorskip("pyarrow.parquet").read_table,
        }[kind](buffer)
    res = fit(table)
    close(res.params, by_hand(data))
    assert res.forecast(history=table).index[0] == pd.Timestamp("2006-01-01")


RNG = np.random.default_rng(0)
NOT_CLOCKS = {
    "steps": RNG.integers(2000, 12000, N),
    "hours": np.round(40 + RNG.standard_normal(N), 1),
    "days": RNG.poisson(2, N),
    "index": 100 + np.cumsum(RNG.uniform(0.1, 1, N)),
    "DAY": RNG.standard_normal(N),
    "T": RNG.integers(10, 30, N),
    "obs": RNG.poisson(50, N),
    "reaction time": RNG.integers(200, 900, N),
    "price": 1800 + np.cumsum(RNG.integers(1, 6, N)),
}


@pytest.mark.parametrize("index", [None, MONTHS])
@pytest.mark.parametrize("name", NOT_CLOCKS)
@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_a_series_named_like_time_stays_a_series(name, index):
    data = series(N, index=index).assign(**{name: NOT_CLOCKS[name]})
    res = fit(data)
    close(res.params, by_hand(data), 1e-6)
    close(res.forecast(history=data.tail(3)), res.forecast())
    assert sv.MRCE(data, series(N, 1, index)).fit(**LEAST_SQUARES).names == list(data)


@pytest.mark.parametrize(
    ("name", "values"), [("time", RNG.uniform(0, 99, N)), ("Nr", np.arange(N)[::-1])]
)
def test_a_doubtful_clock_is_named(name, values):
    data = series(N)
    data.insert(0, name, values)
    with pytest.warns(sv.DataWarning, match=f"'{name}' is modelled as a series.*set_index"):
        sv.SparseVAR(data)


@pytest.mark.parametrize(
    "labels",
    [range(N), [f"week {i}" for i in range(N)], [f"{2000 + i // 2}H{i % 2}" for i in range(N)]],
)
def test_labels_that_run_backwards_warn(labels):
    data = series(N, index=labels)
    close(fit(data).params, by_hand(data))
    with pytest.warns(sv.DataWarning, match="not in ascending order"):
        sv.SparseVAR(data[::-1])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([f"01/07/{1950 + i}" for i in range(N)], "ambiguous.*'01/07/1950'.*dayfirst"),
        ([*DAYS[:-1].astype(str), "Total"], "'Total'.*Remove"),
        ([*map(str, range(1950, 2009)), "Total"], "'Total'.*Remove"),
        ([*DAYS[:-1].astype(str), "2021-02-30"], "looks like dates"),
        (DAYS.where(np.arange(N) != 7), "no time in row 7"),
        (DAYS[:30].append(DAYS[:30]), "duplicate times, such as 2021-02-20.*replicates="),
        (pd.MultiIndex.from_product([["x", "y"], DAYS[:30]]), "index levels.*replicates="),
    ],
)
def test_unusable_times_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(series(N, index=labels))


@pytest.mark.parametrize("times", [np.tile(range(6), 10), np.r_[:25, :35], np.r_[:30, 29:59]])
def test_a_repeating_time_column_points_at_replicates(times):
    with pytest.raises(ValueError, match="replicates="):
        sv.SparseVAR(series(N).assign(time=times))


def test_two_time_axes_are_refused():
    with pytest.raises(ValueError, match="several time columns: 'start', 'end'"):
        sv.SparseVAR(series(N).assign(start=DAYS, end=MONTHS))
    with pytest.raises(ValueError, match="in its index and also the time column 'year'"):
        sv.SparseVAR(monthly().assign(year=MONTHS.year))
