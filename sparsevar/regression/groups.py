"""Reading ``MRCE``'s ``groups``."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.table import Table


def read_groups(groups: Any, table: Table) -> tuple[Ints, list[Hashable], Ints | None]:
    """Each predictor's group, the groups' labels, and any partition [equation, predictor]."""
    coding = table.coding
    columns = coding.columns.tolist()
    if groups is None:
        return coding.origin, columns, None
    if isinstance(groups, Mapping):
        groups = pd.Series(list(groups.values()), pd.Index(list(groups), tupleize_cols=False))
    if isinstance(groups, str) or not np.iterable(groups):
        raise TypeError("groups must hold a label for each predictor, or for each coefficient.")
    labels = np.array(groups, dtype=object)
    p, q = len(coding.origin), len(table.columns)
    if labels.shape not in {(rows, *rest) for rows in (len(columns), p) for rest in ((), (q,))}:
        raise ValueError(
            f"groups has shape {labels.shape}, but needs one label for each of the {len(columns)} "
            f"columns of exog, or shape ({len(columns)}, {q}) to label each coefficient."
        )
    if pd.isna(labels).any():
        raise ValueError("groups has missing labels. Give a lone predictor a label of its own.")
    rows = columns if len(labels) == len(columns) else coding.names
    if isinstance(groups, pd.Series | pd.DataFrame) and not isinstance(groups.index, pd.RangeIndex):
        labels = labels[positions_of(rows, list(groups.index), "groups lacks the predictors")]
    if isinstance(groups, pd.DataFrame) and not isinstance(groups.columns, pd.RangeIndex):
        labels = labels[
            :, positions_of(list(table.columns), list(groups), "groups lacks the responses")
        ]

    codes, names = pd.factorize(labels.ravel())
    codes = codes.reshape(labels.shape)
    codes = codes[coding.origin] if rows is columns else codes
    if codes.ndim == 1:
        return codes, list(names), None
    return coding.origin, columns, np.ascontiguousarray(codes.T)
