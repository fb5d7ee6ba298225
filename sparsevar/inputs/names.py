"""A problem's labels, and finding rows and columns by the names that users give."""

from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import DataWarning, listing, warn
from sparsevar.inputs.frames import Source, row_text, text


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """``name``, with as many trailing underscores as keep it apart from those ``taken``."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Labels:
    rows: pd.Index
    responses: pd.Index
    unpenalised: list[Hashable]  # The intercept first, if there is one.
    predictors: list[Hashable]
    groups: list[Hashable]  # By the problem's ``source``.
    nodes: list[Hashable]  # The sources of the directed network.
    node: Ints  # Each predictor's position in ``nodes``; -1 for a VAR's exog.

    def with_nodes(self, kept: Ints) -> "Labels":
        """With only these as the network's sources."""
        place = np.full(len(self.nodes) + 1, -1)  # The last entry serves a predictor with no node.
        place[kept] = np.arange(len(kept))
        return replace(self, nodes=[self.nodes[j] for j in kept], node=place[self.node])


def named(wanted: Any, names: Sequence[Hashable], argument: str) -> Ints:
    """The positions of one name, or of several. None stands for all.

    A tuple is one name if there is such a name. As in statsmodels, a whole number that is no name
    is a position.
    """
    if wanted is None:
        return np.arange(len(names))
    known = {text(name) for name in names}
    alone = not pd.api.types.is_list_like(wanted) or (
        isinstance(wanted, tuple) and text(wanted) in known
    )
    chosen = [
        names[name] if text(name) not in known and _is_position(name, len(names)) else name
        for name in ([wanted] if alone else wanted)
    ]
    if not chosen:
        raise ValueError(f"{argument} is empty. It must name at least one series.")
    return pd.unique(positions_of(chosen, names, f"{argument}: No series is named"))


def one_named(wanted: Any, names: Sequence[Hashable], argument: str) -> int:
    positions = named(wanted, names, argument)
    if len(positions) > 1:
        raise ValueError(f"{argument} takes one series here, and names {len(positions)}.")
    return int(positions[0])


def measured(listed: Any, names: Sequence[Hashable], argument: str) -> Ints:
    """As ``named``, for a list from elsewhere. What the data lack is left out, with a warning."""
    if isinstance(listed, pd.DataFrame):
        listed = listed.squeeze(axis=1)
    if not pd.api.types.is_list_like(listed) or np.ndim(listed) > 1 + isinstance(names[0], tuple):
        raise TypeError(f"{argument} must be a list of names, such as [{names[0]!r}].")
    known = {text(name) for name in names}
    listed = sorted(listed, key=text) if isinstance(listed, set | frozenset) else list(listed)
    absent = [n for n in listed if text(n) not in known and not _is_position(n, len(names))]
    if len(absent) == len(listed):
        raise ValueError(
            f"None of {argument} ({listing(listed, 4)}) was measured: the series are "
            f"{listing(names, 4)}. Check that both use the same identifiers."
        )
    if absent:
        warn([DataWarning(f"{listing(absent)}: in {argument} but not measured, so left out.")])
    return named([name for name in listed if name not in absent], names, argument)


def _is_position(name: Any, count: int) -> bool:
    return bool(
        isinstance(name, int | np.integer) and not isinstance(name, bool) and -count <= name < count
    )


# Matching rows and columns by their labels.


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
