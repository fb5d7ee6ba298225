"""Matching rows and columns by their labels."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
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
