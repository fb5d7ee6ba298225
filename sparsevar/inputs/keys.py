"""Taking from a table the columns or index levels that ``replicates=`` and ``time=`` name."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.exceptions import listing
from sparsevar.inputs.frames import REPLICATE, levels_of

_MOST_KEYS = 6  # From a year to a second. A longer list holds one label per row.


def has_fields(frame: pd.DataFrame, names: Sequence[Hashable]) -> bool:
    """Whether there are names, and each is a column or an index level."""
    known = {*frame.columns, *frame.index.names} - {None} if names else ()
    return bool(names) and all(name in known or (name, "") in known for name in names)


def time_in(frame: pd.DataFrame, time: Any) -> Any:
    """The ``time=`` for a second table, given the fields that the first one's times came from."""
    return False if time is False else list(time) if has_fields(frame, time) else None


def without(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    return frame.loc[:, [name not in names for name in frame]] if names else frame


def take_keys(frame: pd.DataFrame, keys: Any, argument: str) -> tuple[pd.DataFrame, list[pd.Index]]:
    """The frame without the keys, and their values. A key is a name, or one label per row."""
    several = isinstance(keys, list) and 0 < len(keys) < min(len(frame), _MOST_KEYS + 1)
    if isinstance(keys, list | tuple) and 0 < len(keys) <= _MOST_KEYS and not several:
        several = has_fields(frame, keys) and len(set(keys)) == len(keys)
    values = []
    for key in keys if several else [keys]:
        is_name = isinstance(key, str) or not np.iterable(key)
        is_name = is_name or (isinstance(key, tuple) and has_fields(frame, [key]))
        frame, labels = (_by_name if is_name else _by_row)(frame, key, argument)
        values.append(labels)
    return frame, values


def _by_name(frame: pd.DataFrame, name: Any, argument: str) -> tuple[pd.DataFrame, pd.Index]:
    for column in frame:
        if column in (name, (name, "")):  # reset_index pads two-level names.
            return without(frame, [column]), pd.Index(frame[column], name=name, tupleize_cols=False)
    if name in frame.index.names:
        rest = frame.reset_index(drop=True) if frame.index.nlevels == 1 else frame.droplevel(name)
        return rest, frame.index.get_level_values(name)
    known = [*(level for level in frame.index.names if level is not None), *frame.columns]
    raise ValueError(
        f"{argument}={name!r} is neither a column nor an index level. Choose from "
        f"{listing(known)}, or pass one label per row."
    )


def _by_row(frame: pd.DataFrame, given: Any, argument: str) -> tuple[pd.DataFrame, pd.Index]:
    labels = pd.Index(list(given), name=getattr(given, "name", None), tupleize_cols=False)
    if len(labels) != len(frame):
        raise ValueError(
            f"{argument} has {len(labels)} labels, but endog has {len(frame)} rows. Pass one label "
            "per row, or the name of a column."
        )
    if isinstance(given, pd.Series) and given.index.is_unique and frame.index.is_unique:
        positions = given.index.get_indexer(frame.index)
        labels = labels if (positions < 0).any() else labels[positions]

    def repeats_labels(values: Any) -> bool:
        return pd.Index(list(values), dtype=object, tupleize_cols=False).equals(labels)

    # The labels were often taken from the frame, and left in it.
    first = pd.Series(frame.iloc[0].tolist(), dtype=object).isin([labels[0]])
    copies = [j for j in np.flatnonzero(first) if repeats_labels(frame.iloc[:, j])]
    if copies and (labels.nunique() > 1 or labels.name == frame.columns[copies[0]]):
        labels = labels.rename(frame.columns[copies[0]] if labels.name is None else labels.name)
        frame = without(frame, frame.columns[copies].tolist())
    if frame.index.nlevels == 1 and repeats_labels(frame.index):
        frame = frame.reset_index(drop=True)
    return frame, labels


def joined(keys: Sequence[pd.Index]) -> pd.Index:
    return keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)


def key_names(replicates: pd.Index | None) -> list[Hashable]:
    names = () if replicates is None else replicates.names
    return [REPLICATE if name is None else name for name in names]


def row_keys(replicates: pd.Index | None, times: pd.Index) -> pd.Index:
    if replicates is None:
        return times
    keys = joined([*levels_of(replicates), times.to_flat_index()])
    return keys.set_names([*key_names(replicates), times.name])
