"""Putting rows in time order within replicates, and placing them on one clock."""

from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_number
from sparsevar.exceptions import listing
from sparsevar.inputs.axes import Axes
from sparsevar.inputs.cells import filled_rows, inner_rows
from sparsevar.inputs.frames import is_number_dtype, levels_of, row_text
from sparsevar.inputs.keys import joined
from sparsevar.inputs.names import take_rows
from sparsevar.inputs.time.calendar import Calendar
from sparsevar.inputs.time.detection import index_time, is_dated


def order_rows(axes: Axes, filled: Bools, trim: bool) -> tuple[Ints, Ints, pd.Index | None, Ints]:
    """The rows by replicate and time, less empty ends if ``trim``, and each one's replicate.

    Also returns the replicates' labels, and the number of empty rows that each began with.
    """
    rank, keys = np.arange(len(axes.rows)), axes.replicates
    if axes.timed and not axes.rows.is_monotonic_increasing:
        rank = pd.factorize(axes.rows, sort=True)[0]
    codes = np.zeros(len(rank), int) if keys is None else pd.factorize(keys)[0]
    order = np.lexsort((rank, codes))
    labelled = np.ones(len(rank), bool)
    if keys is not None:
        labelled = keys.to_frame().notna().all(axis=1).to_numpy()
        for row in np.flatnonzero(filled & ~labelled)[:1]:
            raise ValueError(
                f"replicates has no label for row {row_text(axes.rows[row])}. Give every row one "
                "(with ffill(), if they come from merged cells)."
            )
        if (np.diff(order[labelled[order]]) < 0).any():
            # The rows had to be sorted, so the order in which replicates appear means nothing.
            codes = pd.factorize(keys, sort=True)[0]
            order = np.lexsort((rank, codes))
    codes = codes[order]
    kept = np.flatnonzero(inner_rows((filled if trim else labelled)[order], codes))
    present, first, replicate = np.unique(codes[kept], return_index=True, return_inverse=True)
    labels = None if keys is None else keys[order[kept[first]]]
    return order[kept], replicate, labels, kept[first] - np.searchsorted(codes, present)


def refuse_repeats(axes: Axes, times: pd.Index, replicate: Ints, labels: pd.Index | None) -> None:
    """Refuse rows that cannot be one sequence in time."""
    role = axes.source.role
    if isinstance(times, pd.MultiIndex):
        raise ValueError(
            f"{role} has the index levels {listing(times.names)}. Name those that tell the time "
            "courses apart with replicates= (or pass one label per row), or the time with time=."
        )
    if times.is_unique:
        return
    repeats = np.flatnonzero(joined([pd.Index(replicate), times]).duplicated())
    for row in repeats[:1]:
        where, way_out = "", "If the rows are several time courses, label them with replicates=;"
        way_out += " if they are samples of different individuals, pass paired=False;"
        if labels is not None:
            where = f" in replicate {row_text(labels[replicate[row]])}"
            way_out = "If a key is missing from replicates=, list it there;"
        fields = [*(() if labels is None else labels.names), *(axes.time or ())]
        named = all(name in axes.source.frame for name in fields) and axes.time
        drop = f"drop_duplicates({fields})" if named else "data[~data.index.duplicated()]"
        raise ValueError(
            f"{role} has duplicate times, such as {row_text(times[row])}{where}. {way_out} "
            f"otherwise drop the {len(repeats):,} repeats with {drop}, or pass time=False."
        )


def has_step(times: pd.Index, calendar: Calendar) -> bool:
    """Whether dates are known, by their frequency, to follow the calendar without a gap."""
    freq = isinstance(times, pd.DatetimeIndex) and times.freq
    return bool(freq and freq == calendar.step)


def elapsed_steps(calendar: Calendar, times: pd.Index, linked: Bools, keep_gaps: bool) -> Ints:
    """Steps since the start of each row's replicate. ``keep_gaps`` counts absent rows too."""
    strides = np.append(0, linked)
    if keep_gaps and calendar.step is not None and not has_step(times, calendar):
        strides[1:][linked] = np.maximum(np.round(calendar.strides(times, linked)), 1)
    total = np.cumsum(strides)
    return total - np.maximum.accumulate(np.where(strides == 0, total, 0))


def one_clock(
    calendar: Calendar, times: pd.Index, replicate: Ints, labels: Any, elapsed: Ints, blank: Ints
) -> tuple[Ints, Ints]:
    """Each row's position in steps on the axis that all replicates share, and its clock.

    Replicates start where their dates say, or their numbers if they have some in common, and
    otherwise after their ``blank`` rows. The clock is the position, unless that would put a later
    time before an earlier one, as holidays of one replicate alone do. It is then the time's rank.
    """
    position = elapsed + blank[replicate] - blank.min()
    if len(blank) == 1:
        return position, position
    dated = calendar.measure is not None and is_dated(times)
    shared = dated or (calendar.measure is not None and times.has_duplicates)
    if shared:
        position = elapsed + _starts(calendar.places(times, times.min()), elapsed)[replicate]
    if not dated and (days := _day_numbers(labels, replicate, position)) is not None:
        position, shared = position + days[replicate] * (position.max() + 1), False
    if not shared:
        return position, position
    rank = pd.factorize(times, sort=True)[0]
    order = np.argsort(rank)
    agree = np.array_equal(np.sign(np.diff(position[order])), np.diff(rank[order]))
    scattered = not dated and rank.max() > 2 * position.max()  # Such numbers are on no one grid.
    return position, position if agree or scattered else rank


def _starts(places: Floats, elapsed: Ints) -> Ints:
    """Read each replicate's start off the rows of those that began before it."""
    first = np.flatnonzero(elapsed == 0)
    starts, stop = np.zeros(len(first), int), np.append(first[1:], len(places))
    known, steps = np.zeros(1), np.zeros(1)
    for i in np.argsort(places[first], kind="stable"):
        own = slice(first[i], stop[i])
        beyond = places[own] - known[-1]
        starts[i] = round(np.interp(places[first[i]], known, steps) + max(beyond[0], 0))
        known = np.append(known, places[own][beyond > 0])
        steps = np.append(steps, starts[i] + elapsed[own][beyond > 0])
    return starts


def _day_numbers(labels: pd.Index, replicate: Ints, position: Ints) -> Ints | None:
    """The order of nested replicates whose inner key is a time, if positions restart in each."""
    *outer, inner = levels_of(labels)
    if not outer or joined([*(key[replicate] for key in outer), pd.Index(position)]).is_unique:
        return None
    days, timed = index_time(inner, np.zeros(len(inner), int), "replicates")
    return pd.factorize(days, sort=True)[0] if timed else None


# How a study was sampled: the time that one lag stands for, and samples that are not paired.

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
