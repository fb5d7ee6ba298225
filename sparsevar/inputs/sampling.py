"""How a study was sampled: the time that one lag stands for, and samples that are not paired."""

from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sparsevar.arrays import Bools, Floats
from sparsevar.checks import check_number
from sparsevar.inputs.alignment import take_rows
from sparsevar.inputs.axes import Axes
from sparsevar.inputs.cells import filled_rows
from sparsevar.inputs.frames import is_number_dtype, levels_of
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time.calendar import Calendar

LONGEST_STEP = 50  # Median gaps. Effects over a longer step are too small to represent.
DAY = 86400.0
MONTHS_DIFFER = 0.11  # The most by which two months, or two days, differ in length.


def _has_clock(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)


def _elapsed(times: pd.Index, origin: Any) -> Any:
    """In seconds, in periods, or in the numbers' own unit."""
    if isinstance(times, pd.PeriodIndex):
        return times.asi8 - origin.ordinal
    return (times - origin).total_seconds() if _has_clock(times) else times - origin


def _gaps(times: pd.Index, linked: Bools) -> Floats:
    return np.diff(np.asarray(_elapsed(times, times[0]), float))[linked]


def read_step(step: Any, times: pd.Index, timed: bool, linked: Bools, ignored: bool) -> float:
    """The length of one step, in the unit of ``_elapsed``. Row numbers are no times."""
    measurable = timed or (is_number_dtype(times.dtype) and not ignored)
    gaps = _gaps(times, linked) if measurable else np.empty(0)
    if not gaps.size or gaps.min() <= 0 or (not timed and gaps.max() == gaps.min() == 1):
        raise ValueError(
            "step= needs the time of each row, and endog has no rows with successive times. Name "
            "the column or index level that holds them with time=."
        )
    median = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    if isinstance(step, str) and step == "median":
        return median
    if _has_clock(times):
        size = _seconds(step)
    elif isinstance(step, Real):
        size = check_number("step", step, 0, strict=True)
    else:
        raise TypeError(f"The times are numbers, so step must be one or 'median'; got {step!r}.")
    if size > LONGEST_STEP * median:
        raise ValueError(
            f"step={step!r} is {size / median:,.0f} times the median gap between samples. Check "
            "its unit, or pass step='median'."
        )
    return size


def _seconds(step: Any) -> float:
    try:
        is_duration = isinstance(step, str | timedelta | np.timedelta64 | pd.DateOffset)
        size = pd.Timedelta(step).total_seconds() if is_duration else np.nan
    except ValueError:
        size = np.nan
    if not size > 0:
        raise ValueError(
            "The times are dates or durations, so step must be 'median' or a positive duration "
            f"of fixed length, such as '2h' or '7D'; got {step!r}."
        )
    return size


def stepped_calendar(own: Calendar, times: pd.Index, linked: Bools, size: float) -> Calendar:
    """The calendar whose step has this size. That of the dates serves if it has, as months do."""
    dated = isinstance(times, pd.DatetimeIndex)
    if dated and own.step is not None and not own.has_holidays:
        lengths = _gaps(times, linked) / own.strides(times, linked) / size
        if size >= DAY and np.abs(lengths - 1).max() < MONTHS_DIFFER:
            return own
    if _has_clock(times):
        duration = pd.Timedelta(seconds=size)
        return Calendar(to_offset(duration) if dated else duration, _elapsed, size)
    whole = size % 1 == 0 and times.dtype != float
    labelled = whole or not isinstance(times, pd.PeriodIndex)
    return Calendar((int(size) if whole else size) if labelled else None, _elapsed, size)


def time_point_means(
    axes: Axes, values: Floats, exog: Floats, skip_holes: bool
) -> tuple[Axes, Floats]:
    """One row for each condition and time, with the mean of its samples; and the same of exog.

    The last key of the replicates labels the samples, and the others are the conditions. If the
    keys do not tell the samples of one time apart, all of them are conditions.
    """
    keys, times = [] if axes.replicates is None else levels_of(axes.replicates), axes.rows
    if not axes.timed and times.is_unique:
        if not keys:
            raise ValueError("paired=False needs time=, to tell which samples share a time point.")
        course = pd.Series(pd.factorize(axes.replicates)[0])
        times = pd.Index(course.groupby(course).cumcount())
    rows = np.flatnonzero(filled_rows(values))
    if not joined([*keys, times])[rows].has_duplicates:
        keys = keys[:-1]
    codes = np.array([pd.factorize(key[rows], sort=axes.timed)[0] for key in (*keys, times)])
    _, first, point = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    point, first = point.ravel(), rows[first]
    cells = np.hstack([values, exog])[rows[np.argsort(point, kind="stable")]]
    groups = np.split(cells, np.cumsum(np.bincount(point))[:-1])
    means, k = np.array([_mean(samples, skip_holes) for samples in groups]), values.shape[1]
    return replace(
        axes,
        data=pd.DataFrame(means[:, :k], columns=axes.data.columns),
        kept=axes.kept[first],
        rows=take_rows(times, first),
        replicates=joined([key[first] for key in keys]) if keys else None,
    ), means[:, k:]


def _mean(samples: Floats, skip_holes: bool) -> Floats:
    """Sorting makes even the rounding independent of the samples' order."""
    ordered = np.sort(np.where(np.isfinite(samples), samples, np.nan), axis=0)
    above = ordered - ordered[0]  # Equal samples then give exactly their value.
    if not skip_holes:
        return ordered[0] + above.mean(axis=0)
    return ordered[0] + np.nansum(above, axis=0) / np.maximum(np.isfinite(above).sum(axis=0), 1)
