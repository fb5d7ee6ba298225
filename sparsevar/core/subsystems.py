"""A VAR with few sources, as many small VARs.

Where only the regulators drive others, they and any set of targets make a closed system. So work on
all the series is cut into such subsystems, and needs nothing of size series by series.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.arrangement import signature
from sparsevar.core.problem import Problem, Projection, row_marks

TARGETS = 400  # In a subsystem: enough to tune on, and few enough that their own lags cost little.


class Subsystem(NamedTuple):
    series: Ints  # The regulators and some targets, in the whole problem's order.
    columns: Ints
    counted: Ints  # Positions in ``series``. Each series is counted in one subsystem.

    @classmethod
    def of(cls, whole: Problem, targets: Ints, count_regulators: bool) -> "Subsystem":
        assert whole.regulators is not None
        series = np.union1d(whole.regulators, targets)
        columns = np.flatnonzero(whole.shared | np.isin(whole.own, series))
        return cls(series, columns, np.flatnonzero(np.isin(series, targets) | count_regulators))

    def problem(self, whole: Problem) -> Problem:
        part = whole.with_predictors(self.columns)
        return replace(
            part,
            y=whole.y[:, self.series],
            names=tuple(whole.names[k] for k in self.series),
            source=np.unique(part.source, return_inverse=True)[1],
            own=np.where(part.own < 0, -1, np.searchsorted(self.series, part.own)),
            observed=None if whole.observed is None else whole.observed[:, self.series],
            regulators=None,
        )

    def weights(self, whole: Problem, shared_weights: Floats | None) -> Floats:
        """They forbid a target's lags in every equation but its own."""
        weights = np.where(whole.own[self.columns] == self.series[:, None], 1.0, np.inf)
        given = 1.0 if shared_weights is None else shared_weights[self.series]
        weights[:, whole.shared[self.columns]] = given
        return weights


def targets_at_once(regulators: int) -> int:
    return max(TARGETS, regulators)


def subsystems(problem: Problem) -> list[Subsystem]:
    """Targets are dealt out in an order that depends on neither their position nor their units."""
    assert problem.regulators is not None
    y = Projection(problem, problem.y)
    marks = row_marks(y.residuals / np.where(y.constant, 1, y.sd))
    order = np.argsort(signature(y, marks), kind="stable")
    targets = order[~np.isin(order, problem.regulators)]
    count = max(-(-len(targets) // targets_at_once(len(problem.regulators))), 1)
    return [Subsystem.of(problem, targets[first::count], first == 0) for first in range(count)]


def by_series(parts: Sequence[Subsystem], values: Sequence[Floats]) -> Floats:
    """Join arrays that have each subsystem's series on their first axis."""
    series = np.concatenate([part.series[part.counted] for part in parts])
    pieces = [each[part.counted] for part, each in zip(parts, values, strict=True)]
    return np.concatenate(pieces)[np.argsort(series)]


def by_coefficient(problem: Problem, parts: Sequence[Subsystem], coefs: Iterable[Any]) -> Any:
    """Join the subsystems' coefficients in one sparse matrix [equation, predictor]."""
    from scipy import sparse

    equations, columns, values = [], [], []
    for part, coef in zip(parts, coefs, strict=True):
        entries = sparse.coo_array(sparse.csr_array(coef)[part.counted])
        equations.append(part.series[part.counted][entries.row])
        columns.append(part.columns[entries.col])
        values.append(entries.data)
    places = np.concatenate(equations), np.concatenate(columns)
    shape = len(problem.names), len(problem.lag)
    return sparse.csr_array((np.concatenate(values), places), shape)
