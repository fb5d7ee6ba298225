"""Calling the user's own functions in a backtest, and checking what they return."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.exceptions import listing

Rival = Callable[[pd.DataFrame, int], Any]


def read_rivals(rivals: Any) -> dict[str, Rival]:
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping) or not all(
        isinstance(name, str) and callable(rival) for name, rival in rivals.items()
    ):
        raise TypeError(
            "rivals must map names to functions of (past, steps), as in "
            "{'last': lambda past, steps: past.iloc[[-1] * steps]}."
        )
    return dict(rivals)


def ask(
    who: str, function: Callable[..., Any], arguments: tuple, columns: pd.Index, needed: Bools
) -> Floats:
    """The function's answer, laid out like ``needed`` [row, series] and finite where that holds.

    ``who`` names the function and its origin. An answer with labels is aligned by them.
    """
    try:
        answer = function(*arguments)
    except Exception as error:
        raise ValueError(f"{who} raised {type(error).__name__}: {error}") from error
    if isinstance(answer, Mapping):
        answer = pd.DataFrame({name: np.ravel(cells) for name, cells in answer.items()})
    elif isinstance(answer, pd.Series):
        answer = answer.to_numpy() if len(columns) == 1 else answer.to_frame().T
    if isinstance(answer, pd.DataFrame) and len(answer) == len(needed):
        labels, wanted = answer.columns.to_flat_index(), columns.to_flat_index()
        if labels.is_unique and (
            wanted.isin(labels).all() or list(labels) != list(range(len(labels)))
        ):
            answer = answer.set_axis(labels, axis=1).reindex(columns=wanted)
    try:
        values = np.array(answer, float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim == 1 and 1 in needed.shape and values.size == needed.size:
        values = values.reshape(needed.shape)
    if values.shape != needed.shape:
        found = f"the shape {values.shape}" if values.ndim else f"a {type(answer).__name__}"
        raise ValueError(
            f"{who} returned {found}. It must return numbers of the shape {needed.shape}, with a "
            "column for each series that it was given."
        )
    if (lacking := (needed & ~np.isfinite(values)).any(axis=0)).any():
        raise ValueError(
            f"{who} returned no finite number for {listing(list(columns[lacking]))}. Every series "
            "that it is given needs one, under the same name, even if its past has holes."
        )
    return values
