"""``time=`` names the clock, and detection never trusts a name alone."""

import numpy as np
import pandas as pd
import pytest
from input_samples import LEAST_SQUARES, by_hand, close, fit, monthly, regress, series, shuffled

import sparsevar as sv

N = 60
DATA = series(N)
HOURS = pd.date_range("2019-12-30 20:00", periods=N, freq="60min")
DAYS = pd.date_range("2019-12-01", periods=N)
WEEKS = pd.date_range("2020-06-01", periods=N, freq="7D")
NEXT_HOUR, NEXT_DAY = pd.Timestamp("2020-01-02 08:00"), pd.Timestamp("2020-01-30")
BY_HOUR = {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}
PARTS = {
    "hours": (BY_HOUR, NEXT_HOUR),
    "abbreviated": ({"YR": DAYS.year, "MO": DAYS.month, "DY": DAYS.day}, NEXT_DAY),
    "day of year": ({"YEAR": DAYS.year, "DOY": DAYS.day_of_year}, NEXT_DAY),
    "date and hour": ({"date": HOURS.strftime("%Y-%m-%d"), "hr": HOURS.hour}, NEXT_HOUR),
    "date and clock": ({"d": HOURS.normalize(), "at": HOURS.strftime("%H:%M")}, NEXT_HOUR),
    "weeks": (
        {name: WEEKS.isocalendar()[name].to_numpy(int) for name in ("year", "week")},
        pd.Timestamp("2021-07-26"),
    ),
}
NAMED = {
    "numbers": ({"hpi": 3 * np.arange(N)}, 180),
    "numbered text": ({"visit": [f"V{i}" for i in range(N)]}, 60),
    "ordered": (
        {"stage": pd.Categorical.from_codes(range(N), [f"{-i}?{i}" for i in range(N)], True)},
        60,
    ),
    "parts in order": (
        dict(zip(["an", "mois", "jour", "heure"], BY_HOUR.values(), strict=True)),
        NEXT_HOUR,
    ),
}


def clock(res):
    return next(line for line in str(res.summary()).splitlines() if line.startswith("Clock"))


@pytest.mark.parametrize(
    ("kind", "named"),
    [*((k, n) for k in PARTS for n in (True, False)), *((k, True) for k in NAMED)],
)
def test_the_time_sorts_rows_and_continues(kind, named):
    columns, following = {**PARTS, **NAMED}[kind]
    table = shuffled(DATA.assign(**columns)).reset_index(drop=True)
    res = fit(table, time=list(columns) if named else None)
    close(res.params, by_hand(DATA))
    assert res.forecast().index[0] == following
    assert all(repr(name) in clock(res) for name in columns)
    if kind != "numbered text":
        pd.testing.assert_frame_equal(res.forecast(history=table), res.forecast())


def test_time_may_be_a_level_or_one_label_per_row():
    table = shuffled(DATA.rename_axis("tick"))
    close(fit(table, time="tick").params, by_hand(DATA))
    close(fit(table.to_numpy(), time=DAYS[table.index]).params, by_hand(DATA))


def test_time_false_takes_rows_and_columns_as_they_stand():
    table = shuffled(monthly().assign(year=np.arange(1950, 2010)))
    res = fit(table, time=False)
    close(res.params, by_hand(table), 1e-6)
    close(res.forecast(history=table), res.forecast())
    assert "row order" in clock(res) and res.resid.index.equals(table.index[1:])


@pytest.mark.parametrize("name", ["days_to_date", "sales to date", "update_date", "date", "min"])
def test_a_name_alone_neither_removes_nor_sorts(name):
    values = np.random.default_rng(3).uniform(0, 50, N)
    table = DATA.assign(**{name: values})
    close(fit(table).params, by_hand(table))
    other = series(N, 1)
    close(sv.MRCE(other, table).fit(**LEAST_SQUARES).params, regress(other, table))


def test_a_countdown_stays_a_predictor():
    exog = pd.DataFrame({"days_to_date": np.arange(N, 0, -1), "month": np.arange(N) % 12})
    close(sv.MRCE(DATA, exog).fit(**LEAST_SQUARES).params, regress(DATA, exog))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_text_dates_take_their_regular_reading(form):
    table = DATA.set_axis(monthly().index.strftime(form))
    res = fit(table)
    assert res.forecast().index[0] == pd.Timestamp("2006-01-01")
    assert res.forecast(history=table[:3]).index[0] == pd.Timestamp("2001-04-01")


@pytest.mark.parametrize("day", [29, 30])
def test_late_days_of_the_month_survive_february(day):
    months = pd.period_range("2016-01", periods=N + 3, freq="M")
    dates = [pd.Timestamp(m.year, m.month, min(day, m.day)) for m in months]
    assert fit(DATA.set_axis(dates[:N])).forecast(3).index.tolist() == dates[N:]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("Tag", "time='Tag' is neither a column nor an index level"),
        ("mood", "order in time is unknown"),
        (["a", "b"], "makes no dates"),
    ],
)
def test_an_unusable_time_is_explained(time, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(DATA.assign(mood=["low", "high"] * 30), time=time)


@pytest.mark.parametrize("kind", ["array", "time last", "dataset", "replicates"])
def test_xarray_keeps_its_labels(kind):
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(DATA.to_numpy(), {"day": DAYS, "site": list("abc")}, ("day", "site"))
    data = {
        "array": array,
        "time last": array.T,
        "dataset": array.to_dataset("site").assign_coords(height=2.0),
        "replicates": array.expand_dims(member=["p", "q"]).transpose("day", "member", "site"),
    }[kind]
    res = fit(data)
    close(res.params, by_hand(DATA))
    assert (res.names, res.forecast(history=data).index[0]) == (list("abc"), NEXT_DAY)
