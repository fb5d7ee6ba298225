"""Finding the rows' times in a file's columns."""

import bisect
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.axes import named_time
from sparsevar.inputs.files.grid import DATE, MISSING
from sparsevar.inputs.files.labels import column_of, label_columns
from sparsevar.inputs.files.layout import Layout
from sparsevar.inputs.files.orientation import date_error, times_in
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.frames import Source, is_calendar, is_number_dtype
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time import detection
from sparsevar.inputs.time.dates import MONTHS, UnreadableDate, as_dates

Axis = tuple[pd.Index, list]  # Times, and the columns that gave them.
DAY_ZERO = pd.Timestamp("1899-12-30")  # Of the spreadsheets' count of days.
_PART_NUMBERS = {name: n for n, name in enumerate(MONTHS, 1)} | {f"q{n}": n for n in (1, 2, 3, 4)}


def parse_dates(frame: pd.DataFrame, layout: Layout, reading: Reading) -> None:
    """Convert the columns of dates. One that is unreadable matters only if no other is read."""
    body, errors, dated = layout.body, [], False
    for j in np.flatnonzero(layout.kinds == DATE).tolist():
        column = body.take(slice(None), [j])
        cells = column.where(column.kinds > MISSING)[:, 0]
        try:
            dates = as_dates(pd.Index(cells, object), "", dayfirst=reading.dayfirst)
        except UnreadableDate as error:
            line = body.lines[np.argmax(cells == error.cell)]
            errors.append((frame.columns[j], date_error(error, line)))
            continue
        if dates is not None:
            frame.isetitem(j, dates)
            dated |= not isinstance(dates, pd.TimedeltaIndex) and not dates.hasnans
    for name, problem in errors:
        if name in (reading.time or ()) or (reading.time is None and not dated):
            raise problem
    _convert_day_counts(frame)
    for name in _worded(frame):
        if detection.part_name(name) in ("month", "quarter"):
            numbers = frame[name].str[:3].str.lower().map(_PART_NUMBERS)
            frame[name] = frame[name] if numbers.hasnans else numbers


def _convert_day_counts(frame: pd.DataFrame) -> None:
    """Numbers that keep within a day of a column of dates are a spreadsheet's form of them."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    dates = [pd.DatetimeIndex(frame.iloc[:, j]) for j, kind in enumerate(kinds) if kind == "M"]
    days = [
        ((each.tz_localize(None) - DAY_ZERO) / pd.Timedelta(days=1)).to_numpy() for each in dates
    ]
    for j in [j for j, kind in enumerate(kinds) if kind in "if"] if days else ():
        numbers = frame.iloc[:, j].to_numpy(float)
        gaps = (np.abs(numbers - each) for each in days)
        if any((gap <= 1).sum() > 1 and not (gap > 1).any() for gap in gaps):
            frame.isetitem(j, _from_day_counts(pd.Index(numbers)))


def _from_day_counts(days: pd.Index) -> pd.Index:
    return pd.to_datetime(days, unit="D", origin=DAY_ZERO).round("s")


def find_time(
    frame: pd.DataFrame, lines: Ints, reading: Reading
) -> tuple[pd.Index | None, list, list]:
    """The rows' times, the columns that gave them, and those that tell the time again."""
    if reading.time:
        return _dated(_axis(frame, reading.time)), list(reading.time), []
    labels = [*(reading.replicates or ()), *(reading.names or ())] or label_columns(frame)
    keys = [column_of(frame, name) for name in labels]
    course = pd.factorize(joined(keys))[0] if keys else np.zeros(len(frame), int)
    source = Source(frame, "the file", named=True, indexed=False)
    found = detection.time_columns(frame, source, course, "any", {*labels, *_worded(frame)}, None)
    axes = _candidates(frame, found, lines) or _by_name_alone(frame, reading)
    if not axes:
        return None, [], []
    times, names = _best(axes)
    # Other numbers that only happen to run like a clock remain series.
    again = [p.name for p in found if is_calendar(p) or detection.may_name_time(p.name)]
    for name in frame if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) else ():
        part = str(detection.part_name(name))
        if hasattr(times, part) and np.array_equal(frame[name], getattr(times, part)):
            again.append(name)
    return _dated(times), names, [name for name in again if name not in names]


def _candidates(frame: pd.DataFrame, found: list[pd.Index], lines: Ints) -> list[Axis]:
    """A year with its finer parts, a date with its clock, and each other column alone."""
    axes = [(_axis(frame, [part.name]), [part.name]) for part in found]
    parts = {detection.part_name(part.name, part): part.name for part in reversed(found)}
    spare = {None, "date", *(("quarter", "week", "day of year") if "month" in parts else ())}
    for chain in (set(parts) - spare, set(parts) & {"date", *detection.CLOCK_PARTS}):
        own = [part.name for part in found if part.name in map(parts.get, chain)]
        if len(own) < 2 or not chain & {"year", "date"}:
            continue
        if (times := _from_parts(frame, own, None if "date" in parts else lines)) is not None:
            axes = [*(axis for axis in axes if axis[1][0] not in own), (times, own)]
    return axes


def _best(axes: list[Axis]) -> Axis:
    """The complete and finest dates. It is an error if equally good ones disagree."""

    def merit(times: pd.Index) -> tuple:
        dates = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
        counter = detection.is_row_number(times) and not detection.is_dated(times)
        return times.notna().mean() > 0.99, dates, not counter, times.nunique()

    times, names = max(axes, key=lambda axis: (merit(axis[0]), detection.is_time_name(axis[1][0])))
    for other, rival in axes:
        ours, theirs = (axis.factorize(sort=True)[0] for axis in (times, other))
        if is_calendar(times) and merit(other) == merit(times) and (ours != theirs).any():
            raise ValueError(
                f"The columns {listing([*names, *rival])} put the rows in different orders. Say "
                "which is the time with time=."
            )
    return times, names


def _from_parts(frame: pd.DataFrame, names: list, lines: Ints | None) -> pd.Index | None:
    """The dates that columns make together. Given ``lines``, an impossible date is an error."""

    def dates(rows: int) -> pd.Index | None:
        with suppress(ValueError):
            return _axis(frame[names][:rows], names)
        return None

    times = dates(len(frame))
    if times is None and lines is not None:
        row = bisect.bisect(range(1, len(frame)), False, key=lambda rows: dates(rows) is None)
        raise ValueError(
            f"Line {lines[row]} holds {listing(frame[names].iloc[row].tolist())} under "
            f"{listing(names)}, which make no date. Correct it, or pass skip= or time=."
        )
    return times


def _by_name_alone(frame: pd.DataFrame, reading: Reading) -> list[Axis]:
    """A column called "time" whose values follow no grid, or repeat labels such as "4h"."""
    for name in filter(detection.is_time_name, frame):
        if is_number_dtype(frame[name].dtype):
            plain = re.fullmatch(r"time ?(points?)?", detection.plain(name))
            dated = re.fullmatch("date|year", detection.plain(name))
            if plain or (dated and detection.is_dated(column_of(frame, name))):
                return [(_axis(frame, [name]), [name])]
        elif name in _worded(frame) and frame[name].notna().all():
            places, labels = pd.factorize(frame[name])
            times = times_in(labels.tolist(), reading)
            if times is not None and times.nlevels == 1 and len(labels) < len(places):
                return [(times[places].rename(name), [name])]
    return []


def _axis(frame: pd.DataFrame, names: list) -> pd.Index:
    """The times that these columns make, which are missing where a part is."""
    whole = frame[names].notna().all(axis=1).to_numpy()
    if not whole.any():
        raise ValueError(f"No row has a time in {listing(names)}. Name other columns with time=.")
    times = named_time([column_of(frame, name)[whole] for name in names], "the file")
    rows = np.where(whole, np.cumsum(whole) - 1, -1)
    return times if whole.all() else pd.Index(pd.Series(times).reindex(rows), name=times.name)


def _worded(frame: pd.DataFrame) -> list:
    return [name for name, dtype in frame.dtypes.items() if dtype == np.dtype(object)]


def _dated(times: pd.Index) -> pd.Index:
    """Turn Unix times, and a spreadsheet's count of days, into dates."""
    if is_calendar(times):
        return times
    days = bool(re.search("date|datum|fecha", detection.plain(times.name)))
    # Row numbers have no name either, but they have no gaps.
    days = days or (detection.is_row_number(times) and times.max() - times.min() >= len(times))
    if days and times.min() > 1e4 and times.max() < 1e5:
        return _from_day_counts(times)
    for unit, size in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if times.min() >= 1e8 * size and times.max() < 5e9 * size:
            return pd.to_datetime(times, unit=unit)
    return times
