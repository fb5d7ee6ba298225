"""Separating a table's time axis and replicate labels from its series."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.alignment import match_rows
from sparsevar.inputs.clocks import (
    Reach,
    is_clock,
    is_counter_name,
    is_time_name,
    may_be_clock,
    plain,
)
from sparsevar.inputs.dates import as_dates, from_digits, from_parts, is_calendar
from sparsevar.inputs.frames import Source, is_number_dtype, row_text
from sparsevar.inputs.replicates import row_keys, split_replicates


@dataclass(frozen=True)
class Axes:
    source: Source
    data: pd.DataFrame
    kept: Ints  # Each row's position in the source.
    rows: pd.Index
    timed: bool  # Whether the order of ``rows`` is the order in time.
    clock: tuple[Hashable, ...]  # The columns that ``rows`` came from.
    replicates: pd.Index | None


def split_axes(
    source: Source,
    replicates: Any = None,
    reach: Reach = "any",
    series: Collection[Hashable] = (),
    clock: Collection[Hashable] = (),
) -> Axes:
    """``series`` and ``clock`` name columns whose part is already known."""
    role = source.role
    frame, labels = split_replicates(source.frame, replicates)
    course = np.zeros(len(frame), int) if labels is None else pd.factorize(labels)[0]
    columns = _time_columns(source, frame, course, reach, set(series), clock)
    if len(columns) == frame.shape[1]:
        raise ValueError(f"{role} has no columns besides its time axis and replicate labels.")

    kept = np.arange(len(frame))
    if columns or (frame.index.nlevels == 1 and frame.index.hasnans):
        # Spreadsheets leave rows with nothing in them, not even a date.
        blank = frame.isna().all(axis=1).to_numpy() & (bool(columns) or frame.index.isna())
        if blank.any() and not blank.all():
            kept = kept[~blank]
            frame, columns = frame.iloc[kept], {name: part[kept] for name, part in columns.items()}
            labels = None if labels is None else labels[kept]

    rows, timed = _index_time(frame.index, course[kept], role)
    names = tuple(columns)
    if columns:
        frame = frame.iloc[:, [name not in columns for name in frame.columns]]
        rows, timed = _one_time_axis(columns, rows, timed, role)
    if timed and rows.hasnans:
        raise ValueError(
            f"{role} has no time in row {kept[np.argmax(rows.isna())]} (counting from 0). "
            "Fill it in, or drop the row if it holds units or notes."
        )
    return Axes(source, frame, kept, rows, timed, names, labels)


def _numbers(values: pd.Index | pd.Series) -> Floats:
    return values.to_numpy(dtype=float, na_value=np.nan)


def _time_columns(
    source: Source,
    frame: pd.DataFrame,
    course: Ints,
    reach: Reach,
    series: Collection[Hashable],
    clock: Collection[Hashable],
) -> dict[Hashable, pd.Index]:
    found: dict[Hashable, pd.Index] = {}
    names, dtypes = frame.columns.tolist(), frame.dtypes.tolist()
    is_number = {dtype: is_number_dtype(dtype) for dtype in set(dtypes)}
    middle = frame.iloc[len(frame) // 2].tolist() if names else []
    # A few rows cannot show that they keep time, but a year beside its quarter or month does.
    parts = {plain(name) for name in names if name not in series} & {"year", "quarter", "month"}
    parts = {*parts, "day"} if reach != "dates" and "year" in parts and len(parts) > 1 else set()
    for j, (name, dtype) in enumerate(zip(names, dtypes, strict=True)):
        if name in series:
            continue
        if not is_number[dtype]:
            values = pd.Index(frame.iloc[:, j], name=name, tupleize_cols=False)
            if (dates := as_dates(values, f"Column {name!r} of {source.role}")) is not None:
                found[name] = dates
        elif source.named:
            known = name in clock or plain(name) in parts
            if known or pd.isna(middle[j]) or may_be_clock(name, middle[j].real):
                numbers = _numbers(frame.iloc[:, j])
                if known or is_clock(name, numbers, course, reach):
                    exact = dtype == np.int64
                    found[name] = pd.Index(frame.iloc[:, j] if exact else numbers, name=name)
    return found


def _numeric_time(values: pd.Index) -> tuple[pd.Index, bool]:
    """Numbers as times, and whether they are more than row numbers."""
    if (dates := from_digits(values)) is not None:
        return dates, True
    numbers = _numbers(values)
    numbers = np.where(np.isinf(numbers), np.nan, numbers)
    whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all() and abs(numbers).max() < 2**63
    if values.dtype != np.int64:  # Floats would round a count of nanoseconds.
        values = pd.Index(numbers.astype(np.int64) if whole else numbers, name=values.name)
    years, since_1970 = numbers.min() >= 1500 and numbers.max() < 2200, numbers.min() >= 1e8
    return values, bool(years or since_1970 or is_time_name(values.name) or not whole)


def _index_time(index: pd.Index, course: Ints, role: str) -> tuple[pd.Index, bool]:
    """The index as times if it certainly is such, and as it stands otherwise."""
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        if (dates := from_parts([(plain(level.name), level) for level in levels])) is not None:
            return dates, True
        # A level that never changes within a replicate describes it, and is not time.
        moving = [
            level
            for level in levels
            if len(set(zip(course, pd.factorize(level)[0], strict=True))) > len(set(course))
        ] or levels[-1:]
        if len(moving) == len(levels) > 1:
            return index, False
        index = pd.MultiIndex.from_arrays(moving) if len(moving) > 1 else moving[0]
        return _index_time(index, course, role)
    if (dates := as_dates(index, f"The index of {role}")) is not None:
        return dates, True
    if not is_number_dtype(index.dtype):
        numbers = pd.to_numeric(index.astype(str), errors="coerce")
        if numbers.hasnans:
            return index, False
        index = numbers.rename(index.name)
    return _numeric_time(index)


def _one_time_axis(
    columns: dict[Hashable, pd.Index], index: pd.Index, timed: bool, role: str
) -> tuple[pd.Index, bool]:
    # A saved row number says less than any other time axis.
    parts = {
        name: part
        for name, part in columns.items()
        if not (is_counter_name(name) and is_number_dtype(part.dtype))
    }
    certain = timed and (is_calendar(index) or is_time_name(index.name))
    if not parts:
        return (index, True) if certain else _numeric_time(list(columns.values())[-1].rename(None))
    times: Any = next(iter(parts.values()))
    if len(parts) > 1:
        times = from_parts([(plain(name), part) for name, part in parts.items()])
    elif is_number_dtype(times.dtype):
        times = _numeric_time(times)[0]
    if certain and not (times is not None and times.equals(index)):
        raise ValueError(
            f"{role} has times in its index and also the time column {listing(list(parts))}. "
            "Drop the column, make it the index, or rename it if it is a series."
        )
    if times is None:
        raise ValueError(
            f"{role} has several time columns: {listing(list(parts))}. Make one of them (or "
            "their combination) the index, and drop the others."
        )
    return times, True


def pair_rows(endog: Axes, wanted: Ints, exog: Axes) -> Ints:
    """The row of ``exog`` for each wanted row of ``endog``: by time, by index or by position."""
    left, right = endog.source, exog.source
    same_index = left.indexed and right.indexed and left.frame.index.equals(right.frame.index)
    both_clocks = endog.clock and exog.clock and endog.timed == exog.timed
    if both_clocks or (endog.timed and exog.timed and not same_index):
        keys = row_keys(None if exog.replicates is None else endog.replicates, endog.rows)
        present = row_keys(exog.replicates, exog.rows)
        return wanted if keys.equals(present) else match_rows(keys[wanted], present, "exog")
    if left.indexed and right.indexed and not same_index:
        labels = left.frame.index[endog.kept[wanted]]
        rows = match_rows(labels, right.frame.index[exog.kept], "exog")
    elif len(left.frame) == len(right.frame):
        rows = match_rows(pd.Index(endog.kept[wanted]), pd.Index(exog.kept), "exog")
    else:
        raise ValueError(f"exog has {len(right.frame)} rows, but needs endog's {len(left.frame)}.")
    if endog.replicates is not None and exog.replicates is not None:
        for i in np.flatnonzero(
            endog.replicates[wanted].astype(str) != exog.replicates[rows].astype(str)
        ):
            raise ValueError(
                f"exog and endog differ in the replicate of row {row_text(endog.rows[wanted[i]])}. "
                "Put their rows in the same order."
            )
    return rows
