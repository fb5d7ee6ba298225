"""Separating a table's time axis and replicate labels from its series."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.exceptions import listing
from sparsevar.inputs.dates import as_dates, from_digits, from_parts, is_calendar, is_time_name
from sparsevar.inputs.frames import is_number_dtype


@dataclass(frozen=True)
class Axes:
    """``rows`` label the rows. ``timed`` says that their order is the order in time."""

    data: pd.DataFrame
    rows: pd.Index
    timed: bool
    replicates: pd.Index | None = None


def split_replicates(frame: pd.DataFrame, replicates: Any) -> tuple[pd.DataFrame, pd.Index | None]:
    if replicates is None:
        return frame, None
    if isinstance(replicates, Hashable) and (
        not np.iterable(replicates) or isinstance(replicates, str) or replicates in frame.columns
    ):
        if replicates in frame.columns:
            labels = pd.Index(np.ravel(frame[replicates].to_numpy()), name=replicates)
            return frame.drop(columns=[replicates]), labels
        if replicates in frame.index.names:
            labels = frame.index.get_level_values(replicates)
            single = frame.index.nlevels == 1
            return frame.reset_index(drop=True) if single else frame.droplevel(replicates), labels
        known = [*(name for name in frame.index.names if name is not None), *frame.columns]
        raise ValueError(
            f"replicates={replicates!r} is neither a column nor an index level. Choose from "
            f"{listing(known)}, or pass one label per row."
        )

    labels = pd.Index(list(replicates), name=getattr(replicates, "name", None), tupleize_cols=False)
    if len(labels) != len(frame):
        raise ValueError(f"replicates has {len(labels)} labels, but endog has {len(frame)} rows.")
    if isinstance(replicates, pd.Series) and replicates.index.is_unique:
        positions = replicates.index.get_indexer(frame.index)
        labels = labels if (positions < 0).any() else labels[positions]
    named = labels.name is not None and labels.name in frame.columns
    if named and np.array_equal(frame[labels.name].astype(str), labels.astype(str)):
        frame = frame.drop(columns=[labels.name])
    if isinstance(frame.index, pd.MultiIndex):  # A level that repeats the labels is not time.
        codes = pd.factorize(labels)[0]
        for level in reversed(range(frame.index.nlevels)):
            level_codes = pd.factorize(frame.index.get_level_values(level))[0]
            if frame.index.nlevels > 1 and np.array_equal(level_codes, codes):
                frame = frame.droplevel(level)
    return frame, labels


def _numbers(values: pd.Index) -> Floats:
    return values.to_numpy(dtype=float, na_value=np.nan)


def _numeric_time(values: pd.Index) -> pd.Index:
    dates = from_digits(values)
    if dates is not None:
        return dates
    if isinstance(values, pd.RangeIndex):
        return values
    numbers = _numbers(values)
    whole = (numbers == np.round(numbers)).all() and np.abs(numbers).max() < 2**53
    return pd.Index(numbers.astype(np.int64) if whole else numbers, name=values.name)


def _counts_time(name: Hashable, values: pd.Index) -> bool:
    """Whether a numeric column is a clock. A stock named DAY, or a reaction time, is not."""
    numbers = _numbers(values)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < 3:
        return False
    steps, spacing = np.diff(numbers), np.diff(np.unique(numbers))
    if not spacing.size:
        return is_time_name(name) and str(name).lower() == "year"
    ordered = max((steps > 0).mean(), (steps < 0).mean()) >= 0.8 and len(numbers) >= 10
    whole = (numbers == np.round(numbers)).all()
    if is_time_name(name):
        regular = np.allclose(spacing, spacing[0], rtol=0.02, atol=0)
        return bool(whole or regular or ordered or 2 * len(spacing) < len(numbers))
    if not whole or len(spacing) < 5:
        return False
    years = numbers.min() >= 1700 and numbers.max() < 2200 and (spacing == 1).all()
    return bool((years and ordered) or from_digits(pd.Index(numbers)) is not None)


def _time_columns(frame: pd.DataFrame, role: str, numeric: bool) -> dict[Hashable, pd.Index]:
    found: dict[Hashable, pd.Index] = {}
    dtypes = frame.dtypes.tolist()
    is_number = {dtype: is_number_dtype(dtype) for dtype in set(dtypes)}
    first_row = frame.iloc[0].tolist() if numeric else []
    for j, (name, dtype) in enumerate(zip(frame.columns, dtypes, strict=True)):
        if not is_number[dtype]:
            values = pd.Index(frame.iloc[:, j], name=name)
            dates = as_dates(values, f"Column {name!r} of {role}")
            if dates is not None:
                found[name] = dates
        elif numeric and (is_time_name(name) or _may_be_date(first_row[j])):
            values = pd.Index(frame.iloc[:, j], name=name)
            if _counts_time(name, values):
                found[name] = values
    return found


def _may_be_date(value: Any) -> bool:
    return not pd.isna(value) and 1700 <= value < 22e6 and value == int(value)


def _index_time(index: pd.Index, role: str) -> tuple[pd.Index, bool]:
    """The index as times if it certainly is such, and as it stands otherwise."""
    if isinstance(index, pd.MultiIndex):
        parts = {str(name): index.get_level_values(i) for i, name in enumerate(index.names)}
        dates = from_parts(parts)
        return (index, False) if dates is None else (dates, True)
    dates = as_dates(index, f"The index of {role}")
    if dates is not None:
        return dates, True
    if not is_number_dtype(index.dtype):
        numbers = pd.to_numeric(index.astype(object), errors="coerce")
        if numbers.isna().any():
            return index, False
        index = numbers.rename(index.name)
    times, numbers = _numeric_time(index), _numbers(index)
    years = numbers.min() >= 1500 and numbers.max() < 2200
    return times, bool(
        is_calendar(times) or years or is_time_name(index.name) or times.dtype == float
    )


def split_axes(
    frame: pd.DataFrame, role: str, replicates: Any = None, numeric_time: bool = True
) -> Axes:
    """``numeric_time`` lets a numeric column, such as ``year``, be the time axis."""
    frame, labels = split_replicates(frame, replicates)
    # Spreadsheets leave rows with nothing in them, not even a date.
    blank = frame.isna().all(axis=1).to_numpy() if frame.shape[1] else np.zeros(len(frame), bool)
    columns = _time_columns(frame, role, numeric_time) if not blank.all() else {}
    undated = bool(columns) or (frame.index.nlevels == 1 and frame.index.isna())
    dropped = blank & undated
    if columns:  # In the middle of the table, a blank row still marks a gap.
        dropped &= ~(np.maximum.accumulate(~blank) & np.maximum.accumulate(~blank[::-1])[::-1])
        dropped |= blank & (labels is not None and labels.isna())
    if dropped.any() and not dropped.all():
        frame, columns = frame[~dropped], {name: part[~dropped] for name, part in columns.items()}
        labels = None if labels is None else labels[~dropped]

    rows, timed = _index_time(frame.index, role)
    if columns:
        times = _one_time_axis(columns, role)
        if timed and is_calendar(rows) and not times.equals(rows):
            raise ValueError(
                f"{role} has dates in its index and also the time column {listing(list(columns))}, "
                "which is not a series. Drop it, or make it the index."
            )
        frame, rows, timed = frame.drop(columns=list(columns)), times, True
    if frame.shape[1] == 0:
        raise ValueError(f"{role} has no columns besides its time axis and replicate labels.")
    if timed and rows.isna().any():
        raise ValueError(
            f"{role} has no time in row {int(np.argmax(rows.isna()))} (counting from 0). "
            "Fill it in, or drop the row."
        )
    return Axes(frame, rows, timed, labels)


def _one_time_axis(columns: dict[Hashable, pd.Index], role: str) -> pd.Index:
    if len(columns) > 1:  # A saved row number says less than any other time column.
        columns = {
            name: part
            for name, part in columns.items()
            if str(name).lower() not in ("unnamed: 0", "index")
        } or columns
    if len(columns) == 1:
        (times,) = columns.values()
        return _numeric_time(times) if is_number_dtype(times.dtype) else times
    combined = from_parts({str(name): part for name, part in columns.items()})
    if combined is None:
        raise ValueError(
            f"{role} has several time columns: {listing(list(columns))}. Make one of them (or "
            "their combination) the index, and drop the others."
        )
    return combined
