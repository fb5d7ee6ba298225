"""Forecast labels continue the calendar, and gaps are never crossed silently."""

import numpy as np
import pandas as pd
import pytest
from input_samples import FIXED, by_hand, close, fit, monthly, series
from pandas.tseries import offsets

import sparsevar as sv


def dates(start, step, zone=None):
    return pd.date_range(start, periods=43, freq=step, tz=zone)


CALENDARS = {
    "month ends": dates("2020-01-31", offsets.MonthEnd()),
    "business month ends": dates("2020-01-31", offsets.BMonthEnd()),
    "mid-month": dates("2020-01-15", pd.DateOffset(months=1)),
    "quarters": dates("2000-03-31", offsets.QuarterEnd()),
    "year ends": dates("1970-12-31", offsets.YearEnd()),
    "weeks": dates("2020-01-03", offsets.Week(weekday=4)),
    "four weeks": dates("2020-01-03", offsets.Week(4, weekday=4)),
    "last fridays": dates("2020-01-01", offsets.LastWeekOfMonth(weekday=4)),
    "third wednesdays": dates("2020-01-01", offsets.WeekOfMonth(3, week=2, weekday=2)),
    "weekdays": dates("2021-01-04", offsets.BDay()),
    "sunday to thursday": dates("2021-01-03", offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "days into summer time": dates("2021-02-02", offsets.Day(), "America/New_York"),
    "days across summer time": dates("2021-10-10", offsets.Day(), "Europe/Berlin"),
    "hours into winter time": dates("2021-10-29 10:00", offsets.Hour(), "Europe/Berlin"),
    "hours across winter time": dates("2021-10-30 10:00", offsets.Hour(), "Europe/Berlin"),
    "periods": pd.period_range("2001-01", periods=43, freq="M"),
    "five years": pd.Index(range(1800, 2015, 5)),
}


@pytest.mark.parametrize("kind", ["as made", "no freq", "replicates"])
@pytest.mark.parametrize("name", CALENDARS)
def test_forecast_labels_continue_the_calendar(name, kind):
    times = CALENDARS[name]
    data = series(40, index=times[:40] if kind == "as made" else pd.Index(times[:40].tolist()))
    if kind == "replicates":
        res = fit(pd.concat([data[:25], data], keys=list("xy"), names=["run"]), replicates="run")
    else:
        res = fit(data)
    assert res.forecast(3).index.tolist() == times[40:].tolist()
    assert res.forecast(3, history=data.iloc[[20]]).index.tolist() == times[21:24].tolist()


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_holidays_are_not_gaps(zone, missing):
    days = pd.bdate_range("2021-02-01", "2021-04-30", tz=zone).delete([10, 30, 31])
    data = series(len(days), index=days)
    res = fit(data, missing=missing)
    close(res.params, by_hand(data))
    assert res.forecast().index[0] == pd.Timestamp("2021-05-03", tz=zone)


def moved(times, row, days):
    return times.delete(row).insert(row, times[row] + pd.Timedelta(days=days))


@pytest.mark.parametrize(
    ("name", "days"), [("weeks", -1), ("weeks", 1), ("business month ends", -1), ("mid-month", 2)]
)
@pytest.mark.parametrize("row", [20, 39])
def test_a_holiday_moves_only_its_own_date(name, days, row):
    times = CALENDARS[name]
    res = fit(series(40, index=moved(times, row, days)[:40]))
    assert res.forecast(3).index.tolist() == times[40:].tolist()


HOURS, DAYS = pd.date_range("2024-01-08", periods=1000, freq="60min"), pd.date_range("2001", "2006")
NO_CALENDAR = {
    "office hours": HOURS[(HOURS.hour >= 8) & (HOURS.hour < 18)],
    "hours of weekdays": HOURS[HOURS.day_of_week < 5],
    "summers": DAYS[DAYS.month.isin([6, 7, 8])],
    "any day of the month": dates("2001", "MS") + pd.to_timedelta(np.arange(43) * 5 % 7, "D"),
    "local midnights in UTC": pd.bdate_range("2021-08", "2022-01", tz="Europe/London").tz_convert(
        "UTC"
    ),
}


@pytest.mark.parametrize("name", NO_CALENDAR)
def test_steps_are_counted_where_a_calendar_would_invent_dates(name):
    times = NO_CALENDAR[name]
    res = fit(series(len(times), index=times), missing="drop")
    assert res.forecast(2).index.tolist() == [1, 2]


def test_nights_remain_gaps_and_hours_remain_seasons():
    times = NO_CALENDAR["office hours"][:-3]
    data = series(len(times), index=times).add(50 * (times.hour == 16), axis=0)
    res = sv.SparseVAR(data, missing="drop", seasonal=True).fit(**FIXED)
    assert res.nobs == len(times) - times.normalize().nunique()
    assert res.forecast(4)["a"].idxmax() == 16 - times[-1].hour


def test_chance_holes_leave_the_calendar_alone():
    times = HOURS[np.random.default_rng(0).random(1000) > 0.15]
    ahead = fit(series(len(times), index=times), missing="drop").forecast().index[0]
    assert ahead == times[-1] + pd.Timedelta(hours=1)


def test_a_skipped_midnight_does_not_stop_a_forecast():
    data = series(40, index=pd.date_range(end="2018-11-03", periods=40, tz="America/Sao_Paulo"))
    assert fit(data).forecast(2).index.day.tolist() == [4, 5]


@pytest.mark.parametrize("index", [monthly().index, pd.RangeIndex(60), np.arange(1950, 2010)])
def test_absent_rows_warn_or_break_the_lags(index):
    data = series(60, index=index)
    holed = data.drop(data.index[[20, 21]])
    with pytest.warns(sv.DataWarning, match="unevenly spaced.*missing='drop'"):
        sv.SparseVAR(holed)
    close(fit(holed, missing="drop").params, by_hand(data.iloc[:20], data.iloc[22:]))


def test_a_grid_with_many_holes_is_still_a_grid():
    data = monthly(90)
    res = fit(data[np.arange(90) % 3 != 2], missing="drop")
    close(res.params, by_hand(*(data.iloc[i : i + 2] for i in range(0, 90, 3))))


def test_a_short_replicate_takes_its_step_from_the_others():
    data = series(43).assign(run=[0] * 40 + [1] * 3, time=[*range(40), 0, 2, 4])
    res = fit(data, replicates="run", missing="drop")
    close(res.params, by_hand(data.iloc[:40, :3]))


def test_a_short_history_cannot_hide_a_gap():
    data = monthly()
    with pytest.raises(ValueError, match="history skips a time after 2001-11-01"):
        fit(data, 2).forecast(history=data.iloc[[10, 12]])


def test_a_history_may_have_the_gaps_that_the_fit_had():
    data = monthly().drop(pd.Timestamp("2005-11-01"))
    with pytest.warns(sv.DataWarning):
        res = fit(data, 2)
    close(res.forecast(history=data), res.forecast())


def test_uneven_times_warn_once_and_count_steps(data_dir):
    data = pd.read_csv(data_dir / "tcell34.csv").iloc[:, :6]
    with pytest.warns(sv.DataWarning, match="treated as equal") as caught:
        res = sv.SparseVAR(data, replicates="replicate").fit(**FIXED)
    assert (len(caught), res.nobs, res.neqs) == (1, 34 * 9, 4)
    assert res.forecast(2).index.tolist() == [1, 2]


def first_origin(data, start, **options):
    model = sv.SparseVAR(data, **options)
    return model.backtest(start, refit_every=99, fits={"f": FIXED}).forecasts["origin"].iloc[0]


@pytest.mark.parametrize(
    "start",
    [48, "2004", "2004-12", pd.Timestamp("2004-12-15"), np.datetime64("2004-12-01"),
     pd.Period("2004Q4"), pd.Timestamp("2004-12-15", tz="UTC")],
)  # fmt: skip
def test_backtest_starts_at_a_date(start):
    data = monthly()
    for table in (data[::-1], data.to_period("M"), data.tz_localize("Asia/Tokyo")):
        origin = first_origin(table, start)
        assert (origin.year, origin.month) == (2004, 12)


def test_backtest_starts_at_a_year():
    assert first_origin(series(60, index=range(1950, 2010)), 2000) == 2000
