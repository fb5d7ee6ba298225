"""A regression's data: responses, and predictors with their categories coded as dummies."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.alignment import select_columns, take_rows
from sparsevar.inputs.axes import Axes, pair_rows, split_axes
from sparsevar.inputs.cells import (
    filled_rows,
    holds_categories,
    inner_rows,
    refuse_empty_columns,
    require_complete,
    to_floats,
)
from sparsevar.inputs.dates import is_calendar
from sparsevar.inputs.frames import is_number_dtype, read_source, text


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
            count, meant = len(categories.cat.categories), isinstance(dtype, pd.CategoricalDtype)
            if count == len(frame) > 2 or (count > max(len(frame) / 2, 10) and not meant):
                raise ValueError(
                    f"Column {frame.columns[j]!r} of exog has {count} labels, such as "
                    f"{categories.cat.categories[0]!r}, in {len(frame)} rows: too many for a "
                    "predictor. Convert it to numbers, make it the index, or drop it."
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


def _predictors(exog: Any, like: Coding | None, clock: Collection[Hashable] = ()) -> Axes:
    source = read_source(exog, "exog", None if like is None else like.columns)
    if like is not None:
        axes = split_axes(source, None, "even", like.columns if like.named else (), clock)
        return replace(axes, data=select_columns(axes.data, source, like.columns, like.named))
    # Dates that the user made a category are meant as fixed effects.
    effects = [
        name
        for name, dtype in source.frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and source.frame[name].duplicated().any()
    ]
    return split_axes(source, None, "dates", effects, clock)


def _dated(axes: Axes) -> bool:
    """Rows need no order in time here, so any other index stays as the user gave it."""
    return bool(axes.clock) or (is_calendar(axes.rows) and axes.data.index.nlevels == 1)


def _labels(axes: Axes) -> pd.Index:
    return axes.rows if _dated(axes) else axes.data.index


def read_predictors(exog: Any, coding: Coding) -> tuple[Floats, pd.Index]:
    axes = _predictors(exog, coding)
    filled = axes.data.notna().any(axis=1).to_numpy()
    rows = np.flatnonzero(inner_rows(filled) | ~filled.any())
    values, index = coding.encode(axes.data.iloc[rows]), take_rows(_labels(axes), rows)
    require_complete(values, index, coding.columns[coding.origin], "exog", "Fill it in.")
    return values, index


def read_table(endog: Any, exog: Any, missing: str, like: Table | None = None) -> Table:
    """``like`` is the table whose columns a validation set must have."""
    source = read_source(endog, "endog")
    responses = split_axes(source, None, "even", like.columns if like and like.named else ())
    predictors = _predictors(exog, like.coding if like else None, responses.clock)
    data = responses.data
    if like is not None:
        data = select_columns(data, source, like.columns, like.named)
    y = to_floats(data, "endog")
    refuse_empty_columns(y, data.columns, "endog")

    # Shifting either side leaves empty rows at its ends, which the other side need not have.
    keep = _time_order(responses, np.arange(len(y)))
    keep = keep[inner_rows(filled_rows(y)[keep])]
    rows, labelled = pair_rows(responses, keep, predictors), responses
    if not _dated(responses) and (_dated(predictors) or not source.indexed):
        labelled, order = predictors, _time_order(predictors, rows)
        keep, rows = keep[order], rows[order]
    index = take_rows(_labels(labelled), keep if labelled is responses else rows)
    y, frame = y[keep], predictors.data.iloc[rows]

    present = frame.notna().to_numpy()
    refuse_empty_columns(np.where(present, 0.0, np.nan), frame.columns, "exog")
    usable = inner_rows(present.any(axis=1))
    if missing == "drop":
        usable = np.isfinite(y).all(axis=1) & present.all(axis=1)
    keep = np.flatnonzero(usable)
    coding = like.coding if like else Coding.of(frame.iloc[keep], predictors.source.named)
    x = coding.encode(frame.iloc[keep])
    if missing == "drop":
        finite = np.isfinite(x).all(axis=1)
        x, keep = x[finite], keep[finite]
    y, index = y[keep], take_rows(index, keep)
    hint = "Fill it in, or pass missing='drop' to skip such rows."
    require_complete(y, index, data.columns, "endog", hint)
    require_complete(x, index, coding.columns[coding.origin], "exog", hint)
    return Table(y, x, index, data.columns.copy(), source.named, coding)


def _time_order(axes: Axes, rows: Ints) -> Ints:
    """The order that sorts ``rows`` by date, which folds of neighbouring rows depend on."""
    if _dated(axes) and axes.timed:
        return axes.rows[rows].argsort(kind="stable")
    return np.arange(len(rows))
