"""``MRCE``."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_choice
from sparsevar.core.problem import MIN_ROWS, Problem
from sparsevar.design.folds import IndependentRows
from sparsevar.estimation import pipeline
from sparsevar.estimation.settings import Conventions, Plan, Settings
from sparsevar.exceptions import warn
from sparsevar.inputs.frames import label_index, text
from sparsevar.inputs.names import Labels, positions_of
from sparsevar.inputs.table import Table, read_regression
from sparsevar.models.base import Model
from sparsevar.options import Penalty, Selector, ValidationSet
from sparsevar.results.mrce import MRCEResults
from sparsevar.screening import code_notes, constant_predictor_notes, dependence_notes, loss_notes
from sparsevar.selection.paths import ShapeOptions
from sparsevar.storage.records import table_record


def _shapes(problem: Problem, penalty: Penalty, select: Selector) -> ShapeOptions:
    if (penalty.own_weight, penalty.lag_decay, penalty.random_walk) != (None, None, None):
        raise ValueError("own_weight, lag_decay and random_walk apply to SparseVAR, not to MRCE.")
    return ShapeOptions()


CONVENTIONS = Conventions(_shapes, precision_optional=False, validates_pairs=True)


def read_groups(groups: Any, table: Table) -> tuple[Ints, list[Hashable], Ints | None]:
    """Each predictor's group, the groups' labels, and any partition [equation, predictor]."""
    coding = table.coding
    columns = coding.columns.tolist()
    if groups is None:
        return coding.origin, columns, None
    if isinstance(groups, Mapping):
        groups = pd.Series(list(groups.values()), label_index(groups))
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


class MRCE(Model[MRCEResults]):
    """Sparse multivariate regression with a sparse error precision.

    Parameters
    ----------
    endog : DataFrame, Series or array_like
        One column per response.
    exog : DataFrame, Series or array_like
        One column per predictor, without a constant. A categorical or text column becomes one
        group of dummies, with its first level as the baseline.
    groups : array_like or mapping, optional
        A label for each predictor, which groups them within each equation; or a predictors by
        responses array of labels, for any partition of the coefficients.
    missing : {"raise", "drop"}
        "drop" skips rows with a missing or infinite cell.
    time : label, list of labels or False, optional
        The fields of ``endog`` that date its rows, as in :class:`SparseVAR`. Rows are sorted by
        them, and matched by them if ``exog`` has them too.

    Examples
    --------
    >>> import numpy as np, sparsevar as sv
    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((100, 6))
    >>> y = x[:, :2] + rng.standard_normal((100, 2))
    >>> sv.MRCE(y, x).fit().predict(x[:5]).shape
    (5, 2)
    """

    _conventions = CONVENTIONS

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        groups: Any = None,
        missing: Literal["raise", "drop"] = "raise",
        time: Any = None,
    ) -> None:
        if isinstance(missing, str) and missing == "em":
            raise ValueError(
                "missing='em' needs a model of the predictors, which MRCE has not. Use "
                "missing='drop'."
            )
        check_choice("missing", missing, ("raise", "drop"))
        table, holes = read_regression(endog, exog, missing, time)
        if len(table.y) < MIN_ROWS:
            raise ValueError(
                f"MRCE needs at least {MIN_ROWS} complete rows, and has {len(table.y)}."
            )
        if "const" in table.coding.columns.tolist():
            raise ValueError(
                "exog has a column 'const', but MRCE adds the constant itself. Drop it."
            )
        self._set_up(table, *read_groups(groups, table))
        warn(loss_notes(len(table.y), len(holes), holes, "Fill them in, or drop such columns."))
        warn(code_notes(table.y, table.columns, "endog"))
        warn(code_notes(table.x, table.coding.columns[table.coding.origin], "exog"))

    def _set_up(
        self, table: Table, source: Ints, groups: list[Hashable], partition: Ints | None
    ) -> None:
        self._table, self._source, self._groups, self._partition = table, source, groups, partition

    def __repr__(self) -> str:
        rows, predictors, responses = self._size
        return f"<MRCE: {responses} responses, {predictors} predictors, {rows} rows>"

    @property
    def _size(self) -> tuple[int, int, int]:
        return len(self._table.y), self._table.x.shape[1], self._table.y.shape[1]

    def _problem(self, y: Floats, x: Floats) -> Problem:
        names = tuple(map(text, self._table.columns.tolist()))
        lag, rows = np.zeros(x.shape[1], int), IndependentRows(len(y))
        return Problem(
            y, x, x[:, :0], True, names, self._source, lag, lag - 1, rows, self._partition
        )

    def _build(self) -> tuple[Problem, Labels]:
        table, coding = self._table, self._table.coding
        return self._problem(table.y, table.x), Labels(
            rows=table.index,
            responses=table.columns,
            unpenalised=["const"],
            predictors=coding.names,
            groups=self._groups,
            nodes=coding.columns.tolist(),
            node=coding.origin,
        )

    def _selector(self, select: Any) -> Any:
        if not isinstance(select, ValidationSet):
            return select
        holdout = read_regression(select.endog, select.exog, "raise", like=self._table)[0]
        return replace(select, endog=holdout.y, exog=holdout.x)

    def _settings(self, options: dict[str, Any]) -> Settings:
        settings, select = super()._settings(options), options["select"]
        if isinstance(select, ValidationSet):
            return replace(settings, holdout=self._problem(select.endog, select.exog))
        return settings

    def _fit(self, plan: Plan) -> MRCEResults:
        if plan.settings.method == "minnesota":
            raise ValueError("method='minnesota' is a prior on lags: it applies to SparseVAR.")
        estimate = pipeline.fit(self._design[0], plan.settings, plan.tuning)
        warn([*self._notes(), *estimate.report.notes])
        return MRCEResults(self, plan, *self._design, estimate)

    @property
    def _record(self) -> dict[str, Any]:
        groups = {"source": self._source, "groups": self._groups, "partition": self._partition}
        return {"model": "MRCE", "data": table_record(self._table), "specification": groups}

    def _notes(self) -> list[Warning]:
        problem, labels = self._design
        predictors = [text(name) for name in labels.predictors]
        return [
            *dependence_notes(problem.y, problem.names, "responses"),
            *dependence_notes(problem.x, predictors, "predictors"),
            *constant_predictor_notes(problem.x, predictors),
        ]
