"""Taking from a table the columns or index levels that ``replicates=`` and ``time=`` name."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.exceptions import listing
from sparsevar.inputs.frames import REPLICATE, levels_of


def has_fields(frame: pd.DataFrame, names: Sequence[Hashable]) -> bool:
    """Whether there are names, and each is a column or an index level."""
    known = {*frame.columns, *frame.index.names} - {None}
    return bool(names) and all(name in known or (name, "") in known for name in names)


def time_in(frame: pd.DataFrame, time: Any) -> Any:
    """The ``time=`` for a second table, given the fields that the first one's times came from."""
    return False if time is False else list(time) if has_fields(frame, time) else None


def take_keys(frame: pd.DataFrame, keys: Any, argument: str) -> tuple[pd.DataFrame, list[pd.Index]]:
    """The frame without the keys, and their values. ``keys`` is names, or one label per row."""
    is_name = isinstance(keys, str) or not np.iterable(keys)
    if is_name or (isinstance(keys, tuple) and has_fields(frame, [keys])):
        keys = [keys]
    elif not isinstance(keys, list | tuple) or not _are_names(frame, keys):
        return _by_row(frame, keys, argument)
    values = []
    for name in keys:
        column = next((column for column in frame if column in (name, (name, ""))), None)
        if column is not None:  # reset_index pads two-level names.
            values.append(pd.Index(frame[column], name=name, tupleize_cols=False))
            frame = frame.loc[:, [other != column for other in frame]]
        elif name in frame.index.names:
            values.append(frame.index.get_level_values(name))
            single = frame.index.nlevels == 1
            frame = frame.reset_index(drop=True) if single else frame.droplevel(name)
        else:
            known = [*(level for level in frame.index.names if level is not None), *frame.columns]
            raise ValueError(
                f"{argument}={name!r} is neither a column nor an index level. Choose from "
                f"{listing(known)}, or pass one label per row."
            )
    return frame, values


def _are_names(frame: pd.DataFrame, keys: Sequence[Any]) -> bool:
    if len(set(keys)) < len(keys):
        return False
    return has_fields(frame, keys) or 0 < len(keys) < min(len(frame), 7)  # A year to a second.


def _by_row(frame: pd.DataFrame, given: Any, argument: str) -> tuple[pd.DataFrame, list[pd.Index]]:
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
        if labels.name is None:
            labels = labels.rename(frame.columns[copies[0]])
        frame = frame.iloc[:, np.delete(np.arange(frame.shape[1]), copies)]
    if frame.index.nlevels == 1 and repeats_labels(frame.index):
        frame = frame.reset_index(drop=True)
    return frame, [labels]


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
