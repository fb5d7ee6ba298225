"""Complete data to test on, and how far they overstate what was observed."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem
from sparsevar.smoothing.fitting import FittedVAR


class Completion(NamedTuple):
    """Holes hold one draw from the fit.

    Where the fit has no edge, the draws are data without that edge, and a test is as valid as ever.
    Where it has one, the draws repeat it, so its statistic must be divided by an inflation.
    """

    problem: Problem
    coef_inflation: Floats  # [equation, predictor]
    precision_inflation: Floats  # [equation, equation]

    @classmethod
    def without_holes(cls, problem: Problem) -> "Completion":
        p, q = problem.x.shape[1], problem.y.shape[1]
        return cls(problem, np.ones((q, p)), np.ones((q, q)))

    @classmethod
    def of(cls, fitted: FittedVAR) -> "Completion":
        problem, timeline, estimate = fitted.drawn, fitted.timeline, fitted.estimate
        if timeline.observed is None:
            return cls.without_holes(problem)
        rows = timeline.targets
        seen_y = timeline.observed[rows]
        seen_x = timeline.observed[rows[:, None] - problem.lag, problem.own] | (problem.own < 0)
        sides = _inflation(seen_y, seen_y, estimate.covariance.precision != 0)
        return cls(
            problem,
            _inflation(seen_y, seen_x, estimate.coef != 0),
            np.maximum(sides, sides.T),
        )


def ordinary_rows(problem: Problem, outliers: Outliers | None) -> Ints:
    """All rows but those in which most series were found outlying, and those they are lags of.

    One such row can hide every edge from least squares. A few outlying cells stay, since dropping
    their rows would cost a wide panel most of its data.
    """
    every = np.arange(len(problem.y))
    if outliers is None:
        return every
    outlying = np.append(outliers.cells.mean(axis=1) > 0.5, False)
    touched = outlying[problem.rows.earlier(np.union1d(problem.lag, [0]))].any(axis=1)
    # If they are many, they are the data.
    return every[~touched] if touched.mean() < 0.5 else every


def _inflation(seen_y: Bools, seen_x: Bools, fitted: Bools) -> Floats:
    """The variance from the information observed, plus that of the draws, over complete data's.

    A row informs about a coefficient if its response and its predictor were seen, and as far as
    the equation's other ``fitted`` predictors were.
    """
    shares = seen_x.mean(axis=0)
    count = fitted.sum(axis=1, keepdims=True) - 1
    others = np.where(count > 0, ((fitted @ shares)[:, None] - shares) / np.maximum(count, 1), 1.0)
    seen = np.maximum(others * (seen_y.T.astype(float) @ seen_x), 1.0) / len(seen_y)
    return np.where(fitted, 1 / seen + (1 - seen), 1.0)
