"""Reading the labels that tell time courses apart."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.exceptions import DataWarning, listing

_LABEL_NAME = re.compile(r"(?i)(rep(licate)?|run|subject|sample|patient|id)[ _.]?(id|no)?")


def has_field(frame: Any, name: Hashable) -> bool:
    """Whether ``name`` is a column or an index level."""
    if name is None or not isinstance(frame, pd.DataFrame):
        return False
    return name in frame.columns or name in frame.index.names


def split_replicates(frame: pd.DataFrame, replicates: Any) -> tuple[pd.DataFrame, pd.Index | None]:
    """The frame without the column or index level that holds the labels, and the labels."""
    if replicates is None:
        return frame, None
    is_name = isinstance(replicates, str) or not np.iterable(replicates)
    if is_name or (isinstance(replicates, tuple) and has_field(frame, replicates)):
        return _by_name(frame, replicates)

    labels = pd.Index(list(replicates), name=getattr(replicates, "name", None), tupleize_cols=False)
    if len(labels) != len(frame):
        raise ValueError(
            f"replicates has {len(labels)} labels, but endog has {len(frame)} rows. Pass one label "
            "per row, or the name of one column."
        )
    if isinstance(replicates, pd.Series) and replicates.index.is_unique and frame.index.is_unique:
        positions = replicates.index.get_indexer(frame.index)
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
    return frame, labels


def _by_name(frame: pd.DataFrame, name: Hashable) -> tuple[pd.DataFrame, pd.Index]:
    for j, column in enumerate(frame.columns):
        if column == name or column == (name, ""):  # reset_index pads two-level names.
            labels = pd.Index(frame.iloc[:, j].tolist(), name=name, tupleize_cols=False)
            return frame.iloc[:, np.arange(frame.shape[1]) != j], labels
    if name in frame.index.names:
        labels = frame.index.get_level_values(name)
        single = frame.index.nlevels == 1
        return frame.reset_index(drop=True) if single else frame.droplevel(name), labels
    known = [*(level for level in frame.index.names if level is not None), *frame.columns]
    raise ValueError(
        f"replicates={name!r} is neither a column nor an index level. Choose from "
        f"{listing(known)}, or pass one label per row."
    )


def row_keys(replicates: pd.Index | None, times: pd.Index) -> pd.Index:
    if replicates is None:
        return times
    names = ["replicate" if replicates.name is None else replicates.name, times.name]
    return pd.MultiIndex.from_arrays([replicates, times.to_flat_index()], names=names)


def label_column_notes(values: Floats, names: Sequence[str]) -> list[Warning]:
    """Point out a series that looks like the labels of time courses."""
    return [
        DataWarning(
            f"Column {name!r} is modelled as a series. If it tells time courses apart, pass "
            f"replicates={name!r}; otherwise lags run from one into the next."
        )
        for j, name in enumerate(names)
        if _LABEL_NAME.fullmatch(name) and 2 * len(np.unique(values[:, j])) <= len(values)
    ]
