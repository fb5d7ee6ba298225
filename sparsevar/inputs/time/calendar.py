"""The spacing of a time axis, and its continuation into the future."""

from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inputs.frames import is_number_dtype

LONGEST_HOLIDAY = 10  # Business days that a market may close for without it counting as a gap.
LONGEST_MOVE = pd.Timedelta(days=4)  # By which a holiday moves a weekly or monthly date.
CHECKED = 60  # The latest steps, and the longest gaps, against which a calendar is checked.
RECURRING = 3  # Gaps at one time of the day, week or year that are no longer taken for chance.
_DAY = 86400.0


@dataclass(frozen=True)
class Calendar:
    step: Any = None  # What to add to a time to get the next; None where times are irregular.
    measure: Callable[[Any, Any], Any] | None = None  # Gives times' distances from an origin.
    size: float = 1.0  # The typical step, in the measure's unit.
    names_dates: bool = True  # Whether the step reproduces the dates, and so may label forecasts.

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


def _months(times: pd.Index, origin: Any) -> Any:
    return _elapsed("M", times, origin)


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
        found = trading or _regular(times, linked, _numbers, lambda n: round(n / times.freq.n))
        return _best_of([found], times, linked)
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
    step = (times.freq or linked.all()) and _frequency(times)
    measured = _measured(times, linked) if linked.any() else Calendar()
    if not step or step.n < 0:
        return _best_of(_rivals(measured, times), times, linked)
    if measured.measure and np.allclose(np.diff(measured.places(times, times[0])), 1):
        return replace(measured, step=step)
    return Calendar(step, partial(_offsets, step))


def _frequency(times: pd.DatetimeIndex) -> Any:
    """pandas' frequency, if it reproduces the dates. It takes last Fridays for fourth Fridays."""
    step = times.freq or pd.DatetimeIndex(times.copy(), freq="infer").freq
    if not step or _is_fixed(step):
        return step
    latest = pairwise(times[-CHECKED:].tz_localize(None))
    return step if all(date + step == later for date, later in latest) else None


def _measured(times: pd.DatetimeIndex, linked: Bools) -> Calendar:
    """The unit in which the steps are even: seconds, trading days, months or days."""
    distances = np.diff(_days(times, times[0]))[linked]
    typical = np.median(distances)
    if typical < 0.9:
        return _regular(times, linked, _seconds, lambda size: to_offset(_duration(size)))
    if trading := _trading_days(times, linked):
        return trading
    in_weeks = typical % 7 == 0 and not (distances % typical).any()
    monthly = typical >= 28 and np.diff(_months(times, times[0]))[linked].min() >= 1
    if monthly and not (in_weeks and len(times) > 3):
        return _regular(times, linked, _months, lambda size: offsets.MonthBegin(int(size)))
    if typical % 1 == 0:
        return _regular(times, linked, _days, lambda size: offsets.Day(int(size)))
    return _regular(times, linked, _days, lambda size: to_offset(_duration(round(size * _DAY))))


def _rivals(calendar: Calendar, times: pd.DatetimeIndex) -> list[Calendar]:
    """The calendars that have steps of this length, the more usual first."""
    n, steps = int(calendar.size), [calendar.step]
    weekday = int(np.bincount(times.day_of_week).argmax())
    if isinstance(calendar.step, offsets.MonthBegin):
        days = dict.fromkeys([int(np.bincount(times.day).argmax()), int(times.day.max())])
        steps += [offsets.MonthEnd(n), *(pd.DateOffset(months=n, day=day) for day in days)]
        steps += [offsets.BMonthEnd(n), offsets.BMonthBegin(n)]
        steps += [offsets.LastWeekOfMonth(n, weekday=weekday)]
        steps += [offsets.WeekOfMonth(n, week=week, weekday=weekday) for week in range(4)]
    elif isinstance(calendar.step, offsets.Day) and n % 7 == 0:
        steps.insert(0, offsets.Week(n // 7, weekday=weekday))
    return [replace(calendar, step=step) for step in steps]


def _best_of(calendars: list[Calendar], times: pd.Index, linked: Bools) -> Calendar:
    """The calendar that reproduces the dates best. It names future dates only if it does so well.

    It must give most dates from the one before, and the others up to a holiday. And no hour,
    weekday or month that it keeps naming may be absent from the data.
    """
    first = calendars[0]
    if first.step is None:
        return first
    strides = np.where(linked, np.diff(first.places(times, times[0])).round(), 0).astype(int)
    rows = np.flatnonzero(strides == 1)[-CHECKED:]
    pairs = list(zip(times[rows], times[rows + 1], strict=True))

    def reproduced(calendar: Calendar) -> float:
        if not pairs or isinstance(times, pd.PeriodIndex) or _is_fixed(calendar.step):
            return 1.0  # The strides have shown it.
        misses = np.array(
            [abs(_next_date(a, calendar.step) - b.tz_localize(None)) for a, b in pairs]
        )
        return float(np.mean(misses <= pd.Timedelta(hours=1))) * (misses.max() <= LONGEST_MOVE)

    best, share = first, 0.0
    for calendar in calendars:
        if share < 1 and (own := reproduced(calendar)) > share:
            best, share = calendar, own
    return replace(best, names_dates=share >= 2 / 3 and not _names_unseen(best, times, strides))


def _names_unseen(calendar: Calendar, times: pd.Index, strides: Ints) -> bool:
    """Whether several gaps hide the same time of the day, week or year, which no row has."""
    step, gaps = calendar.step, np.argsort(strides, kind="stable")[-CHECKED:]
    gaps = gaps[strides[gaps] > 1]
    if len(gaps) < RECURRING:
        return False
    fixed = _is_fixed(step) or isinstance(times, pd.PeriodIndex)
    clock = times if fixed else times.tz_localize(None)
    if isinstance(times, pd.PeriodIndex) and not isinstance(step, int):
        clock = times.to_timestamp()

    def slots(time: Any) -> tuple:
        return time.hour, 24 * time.day_of_week + time.hour * (not fixed), time.month

    seen, unseen = [set(part) for part in slots(clock)], Counter[tuple]()
    weekly = calendar.measure not in (_months, _numbers)  # Months fall on any weekday.
    for row in gaps.tolist():
        skipped = [clock[row] + step * int(n) for n in (1, strides[row] // 2, strides[row] - 1)]
        hidden = {(i, slot) for time in skipped for i, slot in enumerate(slots(time))}
        unseen.update((i, slot) for i, slot in hidden if slot not in seen[i] and (weekly or i != 1))
    return max(unseen.values(), default=0) >= RECURRING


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


def _is_fixed(step: Any) -> bool:
    """Whether a step is a duration. Days and longer steps keep the clock through summer time."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def _next_date(date: pd.Timestamp, step: Any) -> pd.Timestamp:
    """The next date on the wall clock. A holiday may have moved ``date`` from its usual day."""
    date = date.tz_localize(None)
    if not isinstance(step, offsets.BDay | offsets.CustomBusinessDay):
        usual = min(step.rollback(date), step.rollforward(date), key=lambda day: abs(day - date))
        date = usual if abs(usual - date) <= LONGEST_MOVE else date
    return date + step


def _later_dates(last: pd.Timestamp, steps: int, step: Any, name: Hashable) -> pd.DatetimeIndex:
    if _is_fixed(step):
        return pd.date_range(last + step, periods=steps, freq=step, name=name)
    dates = pd.date_range(_next_date(last, step), periods=steps, freq=step, name=name)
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
