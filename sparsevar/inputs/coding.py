"""Reading ``exog``, whose categories are coded as dummies."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.axes import Axes, split_axes
from sparsevar.inputs.cells import holds_categories, to_floats
from sparsevar.inputs.frames import is_number_dtype, read_source, text
from sparsevar.inputs.keys import has_fields, time_in
from sparsevar.inputs.names import select_columns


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
        origin, numeric = self.origin, np.array([levels is None for levels in self.levels], bool)
        if numeric.all():
            return to_floats(frame, "exog")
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


NO_EXOG = Coding(pd.Index([], dtype=object), False, ())


def exog_axes(
    exog: Any,
    like: Coding | None,
    replicates: Sequence[Hashable] = (),
    time: Any = (),
    near: pd.Index | None = None,
) -> Axes:
    """``replicates`` and ``time`` are endog's fields, which exog may have too."""
    source = read_source(exog, "exog", None if like is None else like.columns)
    frame, replicates = source.frame, replicates[source.stacked :]
    keys = list(replicates) if has_fields(frame, replicates) else None
    time = time_in(frame, time)
    if like is not None:
        axes = split_axes(source, keys, time, "even", like.columns if like.named else (), near)
        return replace(axes, data=select_columns(axes.data, source, like.columns, like.named))
    # Dates that the user made a category are meant as fixed effects.
    effects = [
        name
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and frame[name].duplicated().any()
    ]
    return split_axes(source, keys, time, "dates", effects, near)
