"""Putting a problem in the order that the solvers see, and a solution back in the user's.

Series are sorted by a statistic that depends on neither their position nor their units. The
solvers then do the same arithmetic however the user's columns were ordered, so even a tie
between two candidates falls the same way. Constant series are set aside.
"""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.problem import Problem, Settings
from sparsevar.estimation.sample import Projection, Sample


def _signature(projection: Projection) -> Floats:
    # Any fixed, irregular weighting of the rows tells series apart.
    probe = np.sin(np.arange(1.0, len(projection.residuals) + 1) ** 2)
    return np.abs(probe @ projection.residuals) / np.where(
        projection.constant, 1, projection.spread
    )


class Arrangement:
    """``equations`` and ``columns`` list the user's positions in the solvers' order."""

    def __init__(self, problem: Problem) -> None:
        self.original = problem
        self.samples: dict[tuple, list[Sample]] = {}  # Kept for the next fit of the same rows.
        x, y = Projection(problem, problem.x), Projection(problem, problem.y)
        # In a VAR a constant series is carried by the intercept, or else by its own last value.
        self.flat = np.ptp(problem.y, axis=0) == 0
        self.flat &= problem.lag is not None and bool(problem.intercept or problem.lag.any())
        varying = np.flatnonzero(~y.constant & ~self.flat)
        self.equations = varying[np.argsort(_signature(y)[varying], kind="stable")]

        key = np.bincount(problem.source, _signature(x), minlength=problem.y.shape[1])
        usable = ~x.constant
        if problem.lag is not None:  # Response k must stay source k.
            key[self.equations] = np.arange(len(varying)) - len(varying)
            usable &= ~np.isin(problem.source, np.flatnonzero(self.flat))
        self._source = np.argsort(np.argsort(key, kind="stable"))[problem.source]
        columns = np.flatnonzero(usable)
        self.columns = columns[np.argsort(self._source[columns], kind="stable")]
        self.problem = self.arrange(problem)

    def arrange(self, problem: Problem) -> Problem:
        equations, columns = self.equations, self.columns
        x, source = problem.x[:, columns], self._source[columns]
        lag = None if problem.lag is None else problem.lag[columns]
        if not columns.size:  # One column of zeros spares every later step a special case.
            x, source = np.zeros((len(x), 1)), np.array([len(equations)])
            lag = None if lag is None else np.zeros(1, int)
        return replace(
            problem,
            y=problem.y[:, equations],
            x=x,
            source=source,
            lag=lag,
            names=tuple(problem.names[k] for k in equations),
            partition=self._coefficients(problem.partition),
        )

    def arrange_settings(self, settings: Settings) -> Settings:
        def square(matrix: Floats | None) -> Floats | None:
            return None if matrix is None else matrix[np.ix_(self.equations, self.equations)]

        return replace(
            settings,
            weights=self._coefficients(settings.weights),
            precision_weights=square(settings.precision_weights),
            precision=square(settings.precision),
            holdout=None if settings.holdout is None else self.arrange(settings.holdout),
        )

    def _coefficients(self, matrix: Floats | None) -> Floats | None:
        if matrix is None or not self.columns.size:
            return None
        return matrix[np.ix_(self.equations, self.columns)]

    def restore(self, coef: Floats) -> Floats:
        """A coefficient-shaped matrix in the user's order, zero where something was set aside."""
        restored = np.zeros((self.original.y.shape[1], self.original.x.shape[1]))
        restored[np.ix_(self.equations, self.columns)] = coef[:, : len(self.columns)]
        return restored
