"""The spacing of a time axis, and its continuation into the future."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from sparsevar.arrays import Bools, Floats
from sparsevar.inputs.frames import is_number_dtype

LONGEST_HOLIDAY = 10  # Business days that a market may close for without it counting as a gap.
_DAY = 86400.0


@dataclass(frozen=True)
class Calendar:
    step: Any  # What to add to a time to get the next; None where there is no calendar.
    strides: Floats  # The distance between neighbouring rows of a replicate, in typical steps.

    @property
    def uneven(self) -> Bools:
        return (self.strides >= 1.5) | (self.strides <= 1 / 1.5)

    @property
    def has_holidays(self) -> bool:
        return isinstance(self.step, offsets.BDay | offsets.CustomBusinessDay)


def read_calendar(times: pd.Index, linked: Bools | None = None) -> Calendar:
    """One calendar for all replicates. ``linked`` marks the neighbours within one."""
    linked = np.ones(len(times) - 1, bool) if linked is None else linked
    ones = np.ones(np.count_nonzero(linked))
    if isinstance(times, pd.DatetimeIndex):
        if times.freq is not None or not len(ones):
            return Calendar(times.freq if times.freq and times.freq.n > 0 else None, ones)
        return _date_calendar(times, linked)
    if isinstance(times, pd.PeriodIndex):
        if not len(ones):
            return Calendar(1, ones)
        if times.freqstr == "D" and (trading := _trading_days(times.to_timestamp(), linked)):
            return trading
        return _regular(times.astype("int64").to_numpy() / times.freq.n, linked, round)
    if isinstance(times, pd.TimedeltaIndex):
        return _regular(times.total_seconds(), linked, _duration)
    if is_number_dtype(times.dtype) and (np.diff(times.to_numpy())[linked] > 0).all():
        return _regular(times, linked, float if times.dtype == float else int)
    return Calendar(None, ones)


def _duration(seconds: float) -> pd.Timedelta:
    return pd.Timedelta(round(1e9 * seconds))


def _regular(places: Any, linked: Bools, as_step: Callable[[Any], Any]) -> Calendar:
    distances = np.diff(np.asarray(places))[linked]
    if not distances.size:
        return Calendar(None, np.ones(0))
    typical = np.sort(distances)[(len(distances) - 1) // 2]
    if typical == 0:  # Finer than a float resolves.
        return Calendar(None, np.ones(len(distances)))
    strides = distances / typical
    regular = np.mean(abs(strides - 1) < 0.02) >= 0.75
    if not regular and len(np.unique(places)) >= 20:  # A long grid with many holes is still one.
        regular = np.allclose(strides, np.round(strides), rtol=0.02)
    return Calendar(as_step(typical) if regular else None, strides)


def _trading_days(wall: pd.DatetimeIndex, linked: Bools) -> Calendar | None:
    days = wall.to_numpy().astype("datetime64[D]")
    before, after = days[:-1][linked], days[1:][linked]
    distances = (after - before).astype(int)
    week = np.bincount(wall.day_of_week, minlength=7) > 0
    weekend = week[5:].any()
    if distances.min() != 1 or distances.max() == 1 or week.all() or (weekend and len(days) < 20):
        return None
    mask = "".join(np.where(week, "1", "0")) if weekend else "1111100"
    step = offsets.CustomBusinessDay(weekmask=mask) if weekend else offsets.BDay()
    strides = np.busday_count(before, after, mask).astype(float)
    if np.median(strides) > 1:
        return None
    return Calendar(step, np.where(strides <= LONGEST_HOLIDAY, 1.0, strides))


def _date_calendar(times: pd.DatetimeIndex, linked: Bools) -> Calendar:
    if linked.all() and (frequency := pd.DatetimeIndex(times.copy(), freq="infer").freq):
        return Calendar(frequency, np.ones(len(linked)))
    wall = times.tz_localize(None)
    days = (wall - wall[0]).total_seconds().to_numpy() / _DAY
    distances = np.diff(days)[linked]
    typical = np.median(distances)
    if typical < 0.9:
        seconds = (times - times[0]).total_seconds()
        return _regular(seconds, linked, lambda step: to_offset(_duration(float(f"{step:.9g}"))))
    if trading := _trading_days(wall, linked):
        return trading
    months = np.asarray(12 * wall.year + wall.month)
    in_weeks = (distances % 7 == 0).all() and np.mean(distances == typical) >= 0.75
    if np.diff(months)[linked].min() >= 1 and typical >= 28 and not (in_weeks and len(days) > 3):
        return _regular(months, linked, lambda count: _month_step(wall, int(count)))
    if np.allclose(days, np.round(days), rtol=0, atol=0.05):  # An hour's slack for summer time.
        return _regular(np.round(days), linked, lambda count: offsets.Day(int(count)))
    return _regular(days, linked, lambda count: to_offset(_duration(round(count * _DAY))))


def _month_step(wall: pd.DatetimeIndex, months: int) -> Any:
    if (wall.day == wall.days_in_month).all():
        return offsets.MonthEnd(months)
    if wall.day.nunique() == 1:
        return offsets.MonthBegin(months) if wall.day[0] == 1 else pd.DateOffset(months=months)
    if (wall.day >= 24).all():
        return offsets.BMonthEnd(months)
    return offsets.BMonthBegin(months) if (wall.day <= 5).all() else None


def continued(times: pd.Index, steps: int, step: Any) -> pd.Index:
    """The next labels on the calendar, or 1 to ``steps`` where there is none."""
    if step is None:
        return pd.RangeIndex(1, steps + 1, name="step")
    if isinstance(times, pd.DatetimeIndex):
        return _later_dates(times[-1], steps, step).rename(times.name)
    if isinstance(times, pd.PeriodIndex) and not isinstance(step, int):
        return _later_dates(times[-1].start_time, steps, step).to_period("D").rename(times.name)
    later = pd.Index([times[-1] + step * (h + 1) for h in range(steps)], name=times.name)
    # Sums of decimal fractions must come out as the user would write them.
    return later.map(lambda time: float(f"{time:.14g}")) if later.dtype == float else later


def _later_dates(last: pd.Timestamp, steps: int, step: Any) -> pd.DatetimeIndex:
    if isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day):
        return pd.date_range(last + step, periods=steps, freq=step)
    # Days and longer steps keep the time on the clock, whatever summer time does to it.
    start = last.tz_localize(None)
    if isinstance(step, offsets.BMonthEnd):  # A holiday may have closed the last month early.
        start = step.rollforward(start)
    dates = pd.date_range(start + step, periods=steps, freq=step)
    if last.tz is not None:
        dates = dates.tz_localize(last.tz, np.ones(steps, bool), nonexistent="shift_forward")
        if len({date.utcoffset() for date in dates}) == 1:
            with suppress(ValueError):
                dates = pd.DatetimeIndex(dates, freq=step)
    return dates


def comparable(first: pd.Index, second: pd.Index) -> bool:
    """Whether two axes hold the same kind of time."""
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        return (first.tz is None) == (second.tz is None)
    if isinstance(first, pd.TimedeltaIndex):
        return isinstance(second, pd.TimedeltaIndex)
    numeric = is_number_dtype(first.dtype) and is_number_dtype(second.dtype)
    return numeric or (isinstance(first, pd.PeriodIndex) and first.dtype == second.dtype)
