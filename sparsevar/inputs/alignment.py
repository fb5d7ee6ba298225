"""Matching rows and columns by their labels."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import Source, row_text, text


def positions_of(wanted: Sequence[Hashable], present: Sequence[Hashable], what: str) -> Ints:
    """Where each wanted name is. ``what`` begins the message, as in "history lacks columns"."""
    lookup = {text(name): position for position, name in enumerate(present)}
    absent = [name for name in wanted if text(name) not in lookup]
    if absent:
        raise ValueError(f"{what} {listing(absent)}; there are {listing(list(present))}.")
    return np.array([lookup[text(name)] for name in wanted], int)


def select_columns(
    frame: pd.DataFrame, source: Source, columns: pd.Index, named: bool
) -> pd.DataFrame:
    """The model's columns in its order: by name when both sides have names, else by position."""
    # The names that a model gave to an array's columns come back in its own forecasts.
    role = source.role
    if source.named and (named or set(frame.columns) >= set(columns)):
        positions = positions_of(list(columns), list(frame), f"{role} lacks the columns")
        return frame.iloc[:, positions].set_axis(columns, axis=1)
    if frame.shape[1] != len(columns):
        raise ValueError(
            f"{role} has {frame.shape[1]} columns, but needs {len(columns)}: "
            f"{listing(list(columns))}."
        )
    return frame.set_axis(columns, axis=1)


def match_rows(wanted: pd.Index, present: pd.Index, role: str) -> Ints:
    if wanted.equals(present):
        return np.arange(len(wanted))
    positions = np.full(len(wanted), -1)
    if present.is_unique and present.nlevels == wanted.nlevels:
        with suppress(Exception):  # pandas and pytz raise many things for labels of unlike kinds.
            positions = present.get_indexer(wanted)
    elif present.has_duplicates:
        repeated = row_text(present[present.duplicated()][0])
        raise ValueError(
            f"{role} is on a different index, and repeats {repeated}. "
            "Drop the repeated rows, or give it exactly the index that it must match."
        )
    if (positions < 0).any():
        absent = [row_text(label) for label in wanted[positions < 0]]
        differ = present.dtype != wanted.dtype and (positions < 0).all()
        kinds = f" (its labels are {present.dtype}, not {wanted.dtype})" if differ else ""
        raise ValueError(
            f"{role} is on a different index: it needs exactly one row for each of the "
            f"{len(wanted)} rows from {row_text(wanted[0])} to {row_text(wanted[-1])}, and lacks "
            f"{listing(absent, 4)}{kinds}. Reindex it, or pass an array to match rows by position."
        )
    return positions


def take_rows(index: pd.Index, rows: Ints) -> pd.Index:
    """A slice where one will do, because it keeps the frequency."""
    unbroken = len(rows) and (np.diff(rows) == 1).all()
    return index[rows[0] : rows[-1] + 1] if unbroken else index.take(rows)


def labelled_matrix(
    value: Any, name: str, row_choices: Sequence[Sequence[Hashable]], columns: Sequence[Hashable]
) -> tuple[Floats, int]:
    """A matrix whose rows are one of ``row_choices``, and which one. Frames are aligned by name."""
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a matrix of numbers.") from None
    shapes = [(len(rows), len(columns)) for rows in row_choices]
    if matrix.ndim == 1 and len(columns) == 1:
        matrix = matrix[:, None]
    if matrix.shape not in shapes:
        expected = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{name} must have shape {expected}, not {matrix.shape}.")
    choices = [i for i, shape in enumerate(shapes) if shape == matrix.shape]
    choice = choices[0]
    if isinstance(value, pd.DataFrame):
        given = {text(label) for label in value.index}
        choice = next((i for i in choices if set(map(text, row_choices[i])) == given), choice)
        for axis, wanted in enumerate((row_choices[choice], columns)):
            labels = value.axes[axis]
            if not labels.equals(pd.RangeIndex(len(labels))) or set(labels) == set(wanted):
                what = f"{name} lacks the {'columns' if axis else 'rows'}"
                matrix = matrix.take(positions_of(wanted, list(labels), what), axis)
    if np.isnan(matrix).any():
        raise ValueError(f"{name} has missing values.")
    return matrix, choice
