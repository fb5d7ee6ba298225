"""Separating a table's time axis and replicate labels from its series."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.cells import refuse_headings
from sparsevar.inputs.frames import REPLICATE, Source, is_calendar, is_number_dtype, row_text, text
from sparsevar.inputs.keys import joined, row_keys, take_keys, without
from sparsevar.inputs.names import match_rows
from sparsevar.inputs.time import detection
from sparsevar.inputs.time.dates import as_dates, from_parts

_PART_ORDER = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Axes:
    source: Source
    data: pd.DataFrame
    kept: Ints  # Each row's position in the source.
    rows: pd.Index
    timed: bool  # Whether the order of ``rows`` is the order in time.
    time: tuple[Hashable, ...] | Literal[False]  # The fields that ``rows`` came from.
    replicates: pd.Index | None


@np.errstate(over="ignore")  # Numbers too large to be times are refused later, by name.
def split_axes(
    source: Source,
    replicates: Any = None,
    time: Any = None,
    reach: detection.Reach = "any",
    series: Collection[Hashable] = (),
    near: pd.Index | None = None,
) -> Axes:
    """``series`` names columns that are known not to be times, and ``near`` holds known times."""
    frame, role, keys = source.frame, source.role, []
    refuse_headings(frame, role)
    for given in (REPLICATE if source.stacked else None, replicates):
        if given is not None:
            frame, more = take_keys(frame, given, "replicates")
            keys += [pd.Index(key.tolist(), name=key.name, tupleize_cols=False) for key in more]
    labels = joined(keys) if keys else None
    course = np.zeros(len(frame), int) if labels is None else pd.factorize(labels)[0]
    parts: list[pd.Index] = []
    if time is None and frame.shape[1]:
        parts = detection.time_columns(frame, source, course, reach, set(series), near)
        frame = without(frame, [part.name for part in parts])
    elif time is not None and time is not False:
        frame, parts = take_keys(frame, time, "time")
        parts = [part.rename("time") if part.name is None else part for part in parts]
    if not frame.shape[1]:
        raise ValueError(f"{role} has no columns besides its time axis and replicate labels.")

    kept = np.arange(len(frame))
    undated = parts[0].isna() if parts else frame.index.to_flat_index().isna()
    # Spreadsheets leave rows with nothing in them, not even a date.
    if undated.any() and not (blank := undated & frame.isna().all(axis=1).to_numpy()).all():
        kept = kept[~blank]
        frame, parts = frame.iloc[kept], [part[kept] for part in parts]
        labels = None if labels is None else labels[kept]

    if time is False:
        rows, timed = frame.index.to_flat_index(), False
    elif time is None:
        rows, timed = detection.index_time(frame.index, course[kept], role, near)
        rows, timed, parts = _one_time_axis(parts, rows, timed, role)
    else:
        rows, timed = named_time(parts, role, near), True
    if timed and rows.hasnans:
        raise ValueError(
            f"{role} has no time in row {kept[np.argmax(rows.isna())]} (counting from 0). "
            "Fill it in, or drop the row if it holds units or notes."
        )
    fields = time is not False and tuple(part.name for part in parts if timed)
    return Axes(source, frame, kept, rows, timed, fields, labels)


def _one_time_axis(
    found: list[pd.Index], index: pd.Index, timed: bool, role: str
) -> tuple[pd.Index, bool, list[pd.Index]]:
    """The times, whether they are such, and the columns that gave them."""
    # A saved row number says less than any other time axis.
    parts = [part for part in found if not detection.is_row_number(part)]
    certain = timed and (is_calendar(index) or detection.is_time_name(index.name))
    if not parts and found and not certain:
        return *detection.numeric_time(found[-1].rename(None)), found[-1:]
    if not parts:
        return index, timed, []
    times = detection.from_named_parts(parts) if len(parts) > 1 else named_time(parts, role)
    names = listing([part.name for part in parts])
    if certain and not (times is not None and times.equals(index)):
        raise ValueError(
            f"{role} has times in its index and also the time column {names}. Drop the column, "
            "or say which is the time axis with time=."
        )
    if times is None:
        raise ValueError(
            f"{role} has several time columns: {names}. Name the time axis with time=, and drop "
            "the others unless they label replicates=."
        )
    return times, True, parts


def named_time(parts: list[pd.Index], role: str, near: pd.Index | None = None) -> pd.Index:
    """Columns that are known to be the time, as one axis."""
    parts = [_as_time(part, f"Column {part.name!r} of {role}", near) for part in parts]
    times = parts[0] if len(parts) == 1 else detection.from_named_parts(parts)
    if times is None and not detection.part_name(parts[-1].name) and not is_calendar(parts[0]):
        times = from_parts(dict(zip(_PART_ORDER, parts, strict=False)))
    if times is None:
        raise ValueError(
            f"time=[{listing([part.name for part in parts])}] makes no dates. List a year or a "
            "date, then its finer parts. For prompts within days, put the day in replicates=."
        )
    return times


def _as_time(values: pd.Index, where: str, near: pd.Index | None) -> pd.Index:
    if (dates := as_dates(values, where, near)) is not None:
        return dates
    if isinstance(values, pd.CategoricalIndex) and values.ordered:
        values = pd.Index(np.where(values.isna(), np.nan, values.codes), name=values.name)
    elif not is_number_dtype(values.dtype):  # Such as "day 7" or "4h".
        pieces = values.astype(str).str.extract(r"^(\D*?)(-?\d+\.?\d*)(\D*)$")
        if pieces[1].hasnans or len(pieces[[0, 2]].drop_duplicates()) > 1:
            raise ValueError(
                f"{where} holds labels such as {values[0]!r}, whose order in time is unknown. "
                "Convert it to numbers, dates or an ordered category."
            )
        values = pd.Index(pieces[1].astype(float), name=values.name)
    return detection.numeric_time(values)[0]


def pair_rows(endog: Axes, wanted: Ints, exog: Axes) -> Ints:
    """The row of ``exog`` for each wanted row of ``endog``: by time, by index or by position."""
    left, right = endog.source, exog.source
    same_index = left.indexed and right.indexed and left.frame.index.equals(right.frame.index)
    if endog.timed and exog.timed and ((endog.time and exog.time) or not same_index):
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
        ours, theirs = endog.replicates[wanted].map(text), exog.replicates[rows].map(text)
        for i in np.flatnonzero(ours != theirs):
            raise ValueError(
                f"exog and endog differ in the replicate of row {row_text(endog.rows[wanted[i]])}. "
                "Put their rows in the same order."
            )
    return rows
