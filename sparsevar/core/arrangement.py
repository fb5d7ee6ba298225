"""Putting a problem in the order that the solvers see, and a solution back in the user's.

Series are sorted by a statistic that depends on neither their position, their units nor the order
of the rows. The solvers then do the same arithmetic however the user's table was ordered, so even a
tie between two candidates falls the same way. Constant series are set aside.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem, Projection, row_marks
from sparsevar.linalg.passes import placed, submatrix, take_columns

CONSTANT_NOISE = 1e-12  # A constant has no error, but the precision must stay positive definite.


def _scale(projection: Projection) -> Floats:
    return np.where(projection.constant, 1, projection.sd)


def signature(projection: Projection, marks: Floats) -> Floats:
    return np.abs(marks @ projection.residuals) / _scale(projection)


class Arrangement:
    """``equations`` and ``columns`` list the user's positions in the solvers' order."""

    def __init__(self, problem: Problem) -> None:
        self.original = problem
        x, y = Projection(problem, problem.x), Projection(problem, problem.y)
        # A constant series is carried by the intercept, or else by its own last value.
        self._flat = (np.ptp(problem.y, axis=0) == 0) & (problem.intercept or problem.lag.any())
        self.varying = ~y.constant & ~self._flat
        varying, marks = np.flatnonzero(self.varying), row_marks(y.residuals / _scale(y))
        self.equations = varying[np.argsort(signature(y, marks)[varying], kind="stable")]

        rank = np.full(len(problem.names) + 1, -1)  # The last entry serves where ``own`` is -1.
        rank[self.equations] = np.arange(len(varying))
        self._own = rank[problem.own]
        key = np.bincount(problem.source, signature(x, marks))
        # The responses' own pasts come first, in the order of the equations.
        key[problem.source[self._own >= 0]] = self._own[self._own >= 0] - len(varying)
        self._source = np.argsort(np.argsort(key, kind="stable"))[problem.source]
        columns = np.flatnonzero(~x.constant & ~np.append(self._flat, False)[problem.own])
        self.columns = columns[np.argsort(self._source[columns], kind="stable")]
        self.problem = self.arrange(problem)

    def arrange(self, problem: Problem) -> Problem:
        renumbered = replace(problem, source=self._source, own=self._own)
        arranged = replace(
            renumbered.with_predictors(self.columns),
            y=take_columns(problem.y, self.equations),
            names=tuple(problem.names[k] for k in self.equations),
            observed=None if problem.observed is None else problem.observed[:, self.equations],
            partition=self.by_coefficient(problem.partition),
        )
        if self.columns.size:
            return arranged
        zero = np.zeros(1, int)  # One column of zeros avoids a special case in later code.
        return replace(
            arranged, x=np.zeros((len(problem.y), 1)), source=zero, lag=zero, own=zero - 1
        )

    def by_coefficient(self, matrix: Floats | None) -> Floats | None:
        if matrix is None or not self.columns.size:
            return None
        return submatrix(matrix, self.equations, self.columns)

    def by_response(self, matrix: Floats | None) -> Floats | None:
        return None if matrix is None else matrix[np.ix_(self.equations, self.equations)]

    def restore(self, coef: Floats, fill: float = 0.0) -> Floats:
        """A coefficient-shaped matrix in the user's order, with ``fill`` for what was set aside."""
        restored = np.full((self.original.y.shape[1], self.original.x.shape[1]), fill)
        return placed(coef[:, : len(self.columns)], self.equations, self.columns, restored)

    def restore_square(self, matrix: Floats, fill: Floats) -> Floats:
        return placed(matrix, self.equations, self.equations, fill)

    def restore_each(self, values: Floats, fill: float) -> Floats:
        """One value per equation, in the user's order."""
        restored = np.full(len(self.varying), fill)
        restored[self.equations] = values
        return restored

    def estimate(
        self, coef: Floats, precision: Floats, weights: Floats | None, **fields: Any
    ) -> Estimate:
        """The original problem's estimate, from the arranged one's in the user's units."""
        problem, coef = self.original, self.restore(coef)
        for k in np.flatnonzero(self._flat & (problem.y[0] != 0) & (not problem.intercept)):
            allowed = weights is None or weights[k] < np.inf
            coef[k] = (
                (problem.own == k) & (problem.lag == problem.lag[problem.own == k].min()) & allowed
            )
        whole = np.diag((CONSTANT_NOISE * np.maximum(np.abs(problem.y[0]), 1.0)) ** -2.0)
        whole = self.restore_square(precision, whole)
        return Estimate.of(problem, coef, Covariance(whole), varying=self.varying, **fields)
