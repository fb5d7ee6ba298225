"""The spacing of a time axis, and its continuation into the future."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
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
    step: Any = None  # What to add to a time to get the next; None where times are irregular.
    measure: Callable[[Any, Any], Any] | None = None  # Gives times' distances from an origin.
    size: float = 1.0  # The typical step, in the measure's unit.

    @property
    def has_holidays(self) -> bool:
        return isinstance(self.step, offsets.BDay | offsets.CustomBusinessDay)

    def places(self, times: pd.Index, origin: Any) -> Floats:
        """The number of steps from ``origin`` to each time."""
        assert self.measure is not None
        return np.asarray(self.measure(times, origin), float) / self.size

    def strides(self, times: pd.Index, linked: Bools) -> Floats:
        """The steps between the neighbours that ``linked`` marks. A holiday is no step."""
        if self.measure is None:
            return np.ones(np.count_nonzero(linked))
        strides = np.diff(self.places(times, times[0]))[linked]
        return np.where(strides <= LONGEST_HOLIDAY, 1.0, strides) if self.has_holidays else strides


def _numbers(times: pd.Index, origin: Any) -> Any:
    return times.asi8 - origin.ordinal if isinstance(origin, pd.Period) else times - origin


def _seconds(times: pd.Index, origin: Any) -> Any:
    return (times - origin).total_seconds()


def _wall(times: pd.Index, origin: Any, unit: str) -> tuple[Any, Any]:
    """Times and their origin as the origin's wall clock shows them, in whole units."""
    if isinstance(origin, pd.Period):
        times, origin = times.to_timestamp(), origin.start_time
    elif origin.tz is not None:
        times, origin = times.tz_convert(origin.tz).tz_localize(None), origin.tz_localize(None)
    return times.to_numpy().astype(f"M8[{unit}]"), origin.to_datetime64().astype(f"M8[{unit}]")


def _elapsed(unit: str, times: pd.Index, origin: Any) -> Any:
    return np.subtract(*_wall(times, origin, unit)).astype(np.int64)


def _days(times: pd.Index, origin: Any) -> Any:
    days = _elapsed("s", times, origin) / _DAY
    return np.where(abs(days - days.round()) < 0.05, days.round(), days)  # Summer time's hour.


def _working_days(weekmask: str, times: pd.Index, origin: Any) -> Any:
    return np.busday_count(*_wall(times, origin, "D")[::-1], weekmask)


def _offsets(step: Any, times: pd.Index, origin: Any) -> Any:
    times = times if origin.tz is None else times.tz_convert(origin.tz)
    grid = pd.date_range(min(times.min(), origin), max(times.max(), origin), freq=step)
    return grid.searchsorted(times) - grid.searchsorted(origin)


def read_calendar(times: pd.Index, linked: Bools) -> Calendar:
    """One calendar for all replicates. ``linked`` marks the neighbours within one."""
    if isinstance(times, pd.RangeIndex) and times.step > 0 and linked.any():
        return Calendar(times.step, _numbers, times.step)
    if isinstance(times, pd.DatetimeIndex):
        return _date_calendar(times, linked)
    if isinstance(times, pd.PeriodIndex):
        if not linked.any():
            return Calendar(1, _numbers, times.freq.n)
        trading = _trading_days(times, linked) if times.freqstr == "D" else None
        return trading or _regular(times, linked, _numbers, lambda n: round(n / times.freq.n))
    if isinstance(times, pd.TimedeltaIndex):
        return _regular(times, linked, _seconds, _duration)
    if is_number_dtype(times.dtype) and (np.diff(times.to_numpy())[linked] > 0).all():
        return _regular(times, linked, _numbers, float if times.dtype == float else int)
    return Calendar()


def _duration(seconds: float) -> pd.Timedelta:
    return pd.Timedelta(round(1e9 * float(f"{seconds:.9g}")))


def _regular(times: pd.Index, linked: Bools, measure: Any, as_step: Callable) -> Calendar:
    distances = np.diff(np.asarray(measure(times, times[0])))[linked]
    typical = np.sort(distances)[(len(distances) - 1) // 2] if distances.size else 0
    if typical == 0:
        return Calendar()
    strides = distances / typical
    regular = np.mean(abs(strides - 1) < 0.02) >= 0.75
    if not regular and times.nunique() >= 20:  # A long grid with many holes is still one.
        regular = np.allclose(strides, np.round(strides), rtol=0.02)
    return Calendar(as_step(typical) if regular else None, measure, typical)


def _trading_days(times: pd.Index, linked: Bools) -> Calendar | None:
    distances = np.diff(_elapsed("D", times, times[0]))[linked]
    week = np.bincount(times.day_of_week, minlength=7) > 0
    weekend = week[5:].any()
    if distances.min() != 1 or distances.max() == 1 or week.all() or (weekend and len(times) < 20):
        return None
    mask = "".join(np.where(week, "1", "0")) if weekend else "1111100"
    if np.median(np.diff(_working_days(mask, times, times[0]))[linked]) > 1:
        return None
    step = offsets.CustomBusinessDay(weekmask=mask) if weekend else offsets.BDay()
    return Calendar(step, partial(_working_days, mask))


def _date_calendar(times: pd.DatetimeIndex, linked: Bools) -> Calendar:
    step = times.freq or (linked.all() and pd.DatetimeIndex(times.copy(), freq="infer").freq)
    measured = _measured(times, linked) if linked.any() else Calendar()
    if not step or step.n < 0:
        return measured
    if measured.measure and np.allclose(np.diff(measured.places(times, times[0])), 1):
        return replace(measured, step=step)
    return Calendar(step, partial(_offsets, step))


def _measured(times: pd.DatetimeIndex, linked: Bools) -> Calendar:
    distances = np.diff(_days(times, times[0]))[linked]
    typical = np.median(distances)
    if typical < 0.9:
        return _regular(times, linked, _seconds, lambda size: to_offset(_duration(size)))
    if trading := _trading_days(times, linked):
        return trading
    months = partial(_elapsed, "M")
    in_weeks = (distances % 7 == 0).all() and np.mean(distances == typical) >= 0.75
    monthly = typical >= 28 and np.diff(months(times, times[0]))[linked].min() >= 1
    if monthly and not (in_weeks and len(times) > 3):
        return _regular(times, linked, months, lambda size: _month_step(times, int(size)))
    if typical % 1 == 0:
        return _regular(times, linked, _days, lambda size: offsets.Day(int(size)))
    return _regular(times, linked, _days, lambda size: to_offset(_duration(round(size * _DAY))))


def _month_step(times: pd.DatetimeIndex, months: int) -> Any:
    day = int(times.day.max())
    if (times.day == times.days_in_month).all():
        return offsets.MonthEnd(months)
    if (times.day == np.minimum(day, times.days_in_month)).all():
        return offsets.MonthBegin(months) if day == 1 else pd.DateOffset(months=months, day=day)
    if (times.day >= 24).all():
        return offsets.BMonthEnd(months)
    return offsets.BMonthBegin(months) if day <= 5 else None


def continued(times: pd.Index, steps: int, step: Any) -> pd.Index:
    """The next labels on the calendar, or 1 to ``steps`` where there is none."""
    if step is None:
        return pd.RangeIndex(1, steps + 1, name="step")
    if isinstance(times, pd.DatetimeIndex):
        return _later_dates(times[-1], steps, step, times.name)
    if isinstance(times, pd.PeriodIndex) and not isinstance(step, int):
        return _later_dates(times[-1].start_time, steps, step, times.name).to_period("D")
    if times.dtype == np.int64:
        first = int(times[-1]) + step
        return pd.RangeIndex(first, first + step * steps, step, name=times.name)
    later = pd.Index([times[-1] + step * (h + 1) for h in range(steps)], name=times.name)
    # Sums of decimal fractions must come out as the user would write them.
    return later.map(lambda time: float(f"{time:.14g}")) if later.dtype == float else later


def _later_dates(last: pd.Timestamp, steps: int, step: Any, name: Hashable) -> pd.DatetimeIndex:
    if isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day):
        return pd.date_range(last + step, periods=steps, freq=step, name=name)
    # Days and longer steps keep the time on the clock, whatever summer time does to it.
    start = last if last.tz is None else last.tz_localize(None)
    if isinstance(step, offsets.BMonthEnd):  # A holiday may have closed the last month early.
        start = step.rollforward(start)
    dates = pd.date_range(start + step, periods=steps, freq=step, name=name)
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
