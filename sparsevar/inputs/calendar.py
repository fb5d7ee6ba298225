"""The spacing of a time axis, and its continuation into the future."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from sparsevar.arrays import Floats
from sparsevar.inputs.frames import is_number_dtype

LONGEST_HOLIDAY = 10  # Business days that a market may close for without it counting as a gap.
_DAY = 86400.0


@dataclass(frozen=True)
class Calendar:
    step: Any  # What to add to a time to get the next; None where there is no calendar.
    strides: Floats  # The distance between neighbouring rows, in typical steps.

    @property
    def uneven(self) -> Any:
        return (self.strides >= 1.5) | (self.strides <= 1 / 1.5)


def read_calendar(times: pd.Index) -> Calendar:
    """``times`` ascend strictly, or are mere labels."""
    ones = np.ones(max(len(times) - 1, 0))
    if isinstance(times, pd.DatetimeIndex):
        return _date_calendar(times)
    if isinstance(times, pd.PeriodIndex):
        if times.freqstr == "D" and (trading := _trading_days(times.to_timestamp())):
            return Calendar(None, trading.strides)
        distances = np.diff(times.astype("int64").to_numpy()) / times.freq.n
        return _regular(distances, int) if len(ones) else Calendar(1, ones)
    if isinstance(times, pd.TimedeltaIndex):
        return _regular(np.diff(times.total_seconds()), lambda step: pd.Timedelta(seconds=step))
    if is_number_dtype(times.dtype) and times.is_monotonic_increasing and times.is_unique:
        kind = float if times.dtype == float else int
        return _regular(np.diff(times.to_numpy()), kind) if len(ones) else Calendar(None, ones)
    return Calendar(None, ones)


def _regular(distances: Floats, as_step: Any) -> Calendar:
    if not distances.size:
        return Calendar(None, distances)
    typical = np.sort(distances)[(len(distances) - 1) // 2]
    strides = distances / typical
    return Calendar(as_step(typical) if np.mean(abs(strides - 1) < 0.02) >= 0.75 else None, strides)


def _trading_days(wall: pd.DatetimeIndex) -> Calendar | None:
    days = wall.to_numpy().astype("datetime64[D]")
    distances = np.diff(days).astype(int)
    if (wall.dayofweek >= 5).any() or len(days) < 2 or distances.min() != 1 or distances.max() == 1:
        return None
    strides = np.busday_count(days[:-1], days[1:]).astype(float)
    if np.median(strides) > 1:
        return None
    return Calendar(offsets.BDay(), np.where(strides <= LONGEST_HOLIDAY, 1.0, strides))


def _date_calendar(times: pd.DatetimeIndex) -> Calendar:
    if times.freq is not None or len(times) < 2:
        return Calendar(times.freq, np.ones(len(times) - 1))
    wall = times.tz_localize(None)
    days = (wall[1:] - wall[:-1]).total_seconds().to_numpy() / _DAY
    if len(times) > 2 and (name := pd.infer_freq(times)) is not None:
        return Calendar(to_offset(name), np.ones(len(days)))
    if np.median(days) < 0.9:
        seconds = (times[1:] - times[:-1]).total_seconds().to_numpy()
        return _regular(seconds, lambda step: to_offset(pd.Timedelta(seconds=step)))
    if trading := _trading_days(wall):
        return trading
    months = np.diff(12 * wall.year + wall.month)
    if months.min() >= 1 and np.median(days) > 28 - 1e-9 and np.median(days) % 7 + np.ptp(days) > 0:
        return _regular(months, lambda count: _month_step(wall, int(count)))
    whole_days = np.allclose(days, np.round(days))
    return _regular(
        days,
        lambda n: pd.DateOffset(days=round(n)) if whole_days else to_offset(pd.Timedelta(days=n)),
    )


def _month_step(wall: pd.DatetimeIndex, months: int) -> Any:
    if wall.is_month_end.all():
        return offsets.MonthEnd(months)
    if wall.day.nunique() == 1:
        return offsets.MonthBegin(months) if wall.day[0] == 1 else pd.DateOffset(months=months)
    if (wall.day >= 24).all() and offsets.BMonthEnd().is_on_offset(wall[-1]):
        return offsets.BMonthEnd(months)
    return offsets.BMonthBegin(months) if (wall.day <= 5).all() else None


def continued(times: pd.Index, steps: int, step: Any = None) -> pd.Index:
    """The next labels on the calendar, or 1 to ``steps`` where there is none.

    ``step`` stands in for the calendar of times that are too few to show their own.
    """
    if step is None:
        step = read_calendar(times).step
    if step is None:
        return pd.RangeIndex(1, steps + 1, name="step")
    if isinstance(times, pd.DatetimeIndex):
        return pd.date_range(times[-1] + step, periods=steps, freq=step, name=times.name)
    return pd.Index([times[-1] + step * (h + 1) for h in range(steps)], name=times.name)
