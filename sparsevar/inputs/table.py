"""A regression's data: responses, and predictors with their categories coded as dummies."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.alignment import match_rows, select_columns
from sparsevar.inputs.axes import Axes, split_axes
from sparsevar.inputs.frames import (
    as_frame,
    has_names,
    holds_categories,
    is_number_dtype,
    refuse_empty_columns,
    require_complete,
    text,
    to_floats,
)


@dataclass(frozen=True, eq=False)
class Coding:
    """How ``exog``'s columns become predictors. A category's first level is its baseline."""

    columns: pd.Index
    named: bool
    levels: tuple[tuple[Hashable, ...] | None, ...]  # None for a numeric column.

    @classmethod
    def of(cls, frame: pd.DataFrame, named: bool) -> "Coding":
        levels: list[tuple[Hashable, ...] | None] = []
        for j, dtype in enumerate(frame.dtypes.tolist()):
            if is_number_dtype(dtype) or not holds_categories(frame.iloc[:, j]):
                levels.append(None)
                continue
            categories = frame.iloc[:, j].astype("category").cat.remove_unused_categories()
            levels.append(tuple(categories.cat.categories.tolist()))
            if len(categories.cat.categories) == len(frame) > 2:
                raise ValueError(
                    f"Column {frame.columns[j]!r} of exog has another label in every row, so it "
                    "cannot be a predictor. Make it the index, or drop it."
                )
        return cls(frame.columns.copy(), named, tuple(levels))

    @property
    def origin(self) -> Ints:
        """The column that each predictor comes from."""
        counts = [1 if levels is None else max(len(levels) - 1, 0) for levels in self.levels]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def names(self) -> list[Hashable]:
        names: list[Hashable] = []
        for column, levels in zip(self.columns.tolist(), self.levels, strict=True):
            dummies = [f"{text(column)}[T.{level}]" for level in (levels or ())[1:]]
            names += [column] if levels is None else dummies
        return names

    def encode(self, frame: pd.DataFrame) -> Floats:
        origin = self.origin
        numeric = np.array([levels is None for levels in self.levels])
        values = np.empty((len(frame), len(origin)))
        values[:, numeric[origin]] = to_floats(frame.iloc[:, np.flatnonzero(numeric)], "exog")
        for j, levels in enumerate(self.levels):
            if levels is None:
                continue
            column = frame.iloc[:, j].astype(object)
            absent = column.isna().to_numpy()
            codes = pd.Index(levels, dtype=object, tupleize_cols=False).get_indexer(column)
            if len(unseen := column[(codes < 0) & ~absent]):
                raise ValueError(
                    f"Column {self.columns[j]!r} of exog holds {unseen.iloc[0]!r}, "
                    f"which the fit never saw. Its levels are {listing(levels)}."
                )
            dummies = codes[:, None] == np.arange(1, len(levels))
            values[:, origin == j] = np.where(absent[:, None], np.nan, dummies)
        return values


@dataclass(frozen=True, eq=False)
class Table:
    y: Floats
    x: Floats
    index: pd.Index
    columns: pd.Index
    named: bool
    coding: Coding


def _predictor_axes(exog: Any, like: Coding | None) -> Axes:
    frame = as_frame(exog, "exog", "x")
    if like is None:
        return _regression_axes(frame, "exog")
    if not has_names(exog) and np.ndim(exog) == 1 and len(frame) == len(like.columns) > 1:
        frame = frame.T.reset_index(drop=True)  # One observation.
    axes = _regression_axes(frame, "exog")
    data = select_columns(axes.data, like.columns, has_names(exog) and like.named, "exog")
    return Axes(data, axes.rows, axes.timed)


def _regression_axes(frame: pd.DataFrame, role: str) -> Axes:
    """Rows need no order in time here, so the user's index stays unless a column has dates."""
    axes = split_axes(frame, role, numeric_time=False)
    if axes.data.shape[1] < frame.shape[1]:
        return axes
    dated = axes.timed and not is_number_dtype(axes.rows.dtype)
    return Axes(axes.data, axes.rows if dated else axes.data.index, dated)


def read_predictors(exog: Any, coding: Coding) -> tuple[Floats, pd.Index]:
    axes = _predictor_axes(exog, coding)
    values = coding.encode(axes.data)
    require_complete(values, axes.rows, coding.columns[coding.origin], "exog", "Fill it in.")
    return values, axes.rows


def read_table(endog: Any, exog: Any, missing: str, like: Table | None = None) -> Table:
    """``like`` is the table whose columns a validation set must have."""
    responses = _regression_axes(as_frame(endog, "endog", "y"), "endog")
    predictors = _predictor_axes(exog, like.coding if like else None)
    data = responses.data
    if like is not None:
        data = select_columns(data, like.columns, has_names(endog) and like.named, "endog")
    y = to_floats(data, "endog")
    refuse_empty_columns(y, data.columns, "endog")

    indexed = [isinstance(part, pd.Series | pd.DataFrame) for part in (endog, exog)]
    index = responses.rows if indexed[0] or responses.timed else predictors.rows
    if responses.timed and predictors.timed:
        rows = match_rows(responses.rows, predictors.rows, "exog")
    elif all(indexed):
        rows = match_rows(data.index, predictors.data.index, "exog")
        index = predictors.rows[rows] if predictors.timed else index
    elif len(predictors.data) != len(y):
        raise ValueError(f"exog has {len(predictors.data)} rows, but needs endog's {len(y)}.")
    else:
        rows = np.arange(len(y))
    frame = predictors.data.iloc[rows]

    # Shifting either side leaves empty rows at its ends.
    order = (
        index.argsort(kind="stable") if responses.timed or predictors.timed else np.arange(len(y))
    )
    filled = ~np.isnan(y).all(axis=1) & frame.notna().any(axis=1).to_numpy()
    present = np.flatnonzero(filled[order])
    keep = order[present[0] : present[-1] + 1] if present.size else order
    if missing == "drop":
        keep = keep[np.isfinite(y[keep]).all(axis=1) & frame.notna().all(axis=1).to_numpy()[keep]]
    coding = like.coding if like else Coding.of(frame.iloc[keep], has_names(exog))
    x, y, index = coding.encode(frame.iloc[keep]), y[keep], index[keep]
    if missing == "drop":
        finite = np.isfinite(x).all(axis=1)
        x, y, index = x[finite], y[finite], index[finite]
    hint = "Fill it in, or pass missing='drop' to skip such rows."
    require_complete(y, index, data.columns, "endog", hint)
    require_complete(x, index, coding.columns[coding.origin], "exog", hint)
    return Table(y, x, index, data.columns.copy(), has_names(endog), coding)
