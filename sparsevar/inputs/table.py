"""A regression's data: responses and predictors, row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.inputs.axes import Axes, pair_rows, split_axes
from sparsevar.inputs.cells import (
    filled_rows,
    inner_rows,
    refuse_empty_columns,
    require_complete,
    to_floats,
)
from sparsevar.inputs.coding import Coding, exog_axes
from sparsevar.inputs.frames import is_calendar, read_source
from sparsevar.inputs.names import select_columns, take_rows


@dataclass(frozen=True, eq=False)
class Table:
    y: Floats
    x: Floats
    index: pd.Index
    columns: pd.Index
    named: bool
    coding: Coding


def _dated(axes: Axes) -> bool:
    """Rows need no order in time here, so any other index stays as the user gave it."""
    return bool(axes.time) or (is_calendar(axes.rows) and axes.data.index.nlevels == 1)


def _labels(axes: Axes) -> pd.Index:
    return axes.rows if _dated(axes) else axes.data.index


def read_predictors(exog: Any, coding: Coding) -> tuple[Floats, pd.Index]:
    axes = exog_axes(exog, coding)
    filled = axes.data.notna().any(axis=1).to_numpy()
    rows = np.flatnonzero(inner_rows(filled) | ~filled.any())
    values, index = coding.encode(axes.data.iloc[rows]), take_rows(_labels(axes), rows)
    require_complete(values, index, coding.columns[coding.origin], "exog", "Fill it in.")
    return values, index


def read_regression(
    endog: Any, exog: Any, missing: str, time: Any = None, like: Table | None = None
) -> tuple[Table, pd.DataFrame]:
    """The table, and the holes that it had. A validation set needs the columns of ``like``."""
    source = read_source(endog, "endog")
    responses = split_axes(source, None, time, "even", like.columns if like and like.named else ())
    predictors = exog_axes(exog, like.coding if like else None, (), responses.time)
    data = responses.data
    data = select_columns(data, source, like.columns, like.named) if like else data
    y = to_floats(data, "endog")
    refuse_empty_columns(data, "endog")

    # Shifting either side leaves empty rows at its ends, which the other side need not have.
    keep = _time_order(responses, np.arange(len(y)))
    keep = keep[inner_rows(filled_rows(y)[keep])]
    rows, labelled = pair_rows(responses, keep, predictors), responses
    if not _dated(responses) and (_dated(predictors) or not source.indexed):
        labelled, order = predictors, _time_order(predictors, rows)
        keep, rows = keep[order], rows[order]
    index = take_rows(_labels(labelled), keep if labelled is responses else rows)
    y, frame = y[keep], predictors.data.iloc[rows]

    present = pd.notna(frame.to_numpy())
    refuse_empty_columns(frame, "exog")
    usable = inner_rows(present.any(axis=1))
    if missing == "drop":
        usable = np.isfinite(y).all(axis=1) & present.all(axis=1)
    keep = np.flatnonzero(usable)
    used = frame if usable.all() else frame.iloc[keep]
    coding = like.coding if like else Coding.of(used, predictors.source.named)
    x = coding.encode(used)
    finite = np.isfinite(x).all(axis=1) | (missing != "drop")
    x, keep = x[finite], keep[finite]
    names = pd.Index([*data.columns.tolist(), *frame.columns.tolist()], object, tupleize_cols=False)
    holes = pd.DataFrame(np.hstack([~np.isfinite(y), ~present]), None, names)
    y, index = y[keep], take_rows(index, keep)
    hint = "Fill it in, or pass missing='drop' to skip such rows."
    require_complete(y, index, data.columns, "endog", hint)
    require_complete(x, index, coding.columns[coding.origin], "exog", hint)
    return Table(y, x, index, data.columns.copy(), source.named, coding), holes


def _time_order(axes: Axes, rows: Ints) -> Ints:
    """The order that sorts ``rows`` by date, which folds of neighbouring rows depend on."""
    dated = _dated(axes) and axes.timed
    return axes.rows[rows].argsort(kind="stable") if dated else np.arange(len(rows))
