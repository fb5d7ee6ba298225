"""``MRCE``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.base.labels import Labels
from sparsevar.base.model import Model
from sparsevar.checks import check_choice
from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import MIN_ROWS, Problem
from sparsevar.estimators.settings import Settings
from sparsevar.exceptions import warn
from sparsevar.inputs.frames import text
from sparsevar.inputs.table import Table, read_table
from sparsevar.options import ValidationSet
from sparsevar.regression.conventions import CONVENTIONS
from sparsevar.regression.folds import IndependentRows
from sparsevar.regression.groups import read_groups
from sparsevar.regression.results import MRCEResults
from sparsevar.screening.dependence import constant_predictor_notes, dependence_notes
from sparsevar.screening.values import code_notes, loss_notes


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
        table, holes = read_table(endog, exog, missing, time)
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
        holdout = read_table(select.endog, select.exog, "raise", like=self._table)[0]
        return replace(select, endog=holdout.y, exog=holdout.x)

    def _settings(self, options: dict[str, Any]) -> Settings:
        settings, select = super()._settings(options), options["select"]
        if isinstance(select, ValidationSet):
            return replace(settings, holdout=self._problem(select.endog, select.exog))
        return settings

    def _fit(
        self, options: dict[str, Any], estimator: Estimator, memory_limit: float
    ) -> MRCEResults:
        estimate = estimator.fit(self._design[0])
        warn([*self._notes(), *estimate.notes])
        return self._results(options, estimate)

    def _results(self, options: dict[str, Any], fitted: Estimate) -> MRCEResults:
        return MRCEResults(self, options, fitted, self._table)

    def _notes(self) -> list[Warning]:
        problem, labels = self._design
        predictors = [text(name) for name in labels.predictors]
        return [
            *dependence_notes(problem.y, problem.names, "responses"),
            *dependence_notes(problem.x, predictors, "predictors"),
            *constant_predictor_notes(problem.x, predictors),
        ]
