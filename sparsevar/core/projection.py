"""Removing the unpenalised terms and applying the row weights, once for everything after."""

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.problem import Problem
from sparsevar.solvers.passes import by_rows, summed

ROUNDING = 1e-13  # A spread below this share of a column's size is only rounding.
COLLINEAR = 1e-12  # Of the largest singular value: a term below it repeats the others.


def root_mean_square(columns: Floats) -> Floats:
    return np.sqrt(summed(lambda rows: np.einsum("ij,ij->j", rows, rows), columns) / len(columns))


def probe(length: int) -> Floats:
    """A fixed, irregular vector, to tell series apart or to start an iteration from."""
    return np.sin(np.arange(1.0, length + 1) ** 2)


def row_weights(problem: Problem) -> Floats:
    return np.ones(len(problem.y)) if problem.row_weights is None else problem.row_weights


def mean(problem: Problem, columns: Floats) -> Floats:
    weights = row_weights(problem)
    return summed(lambda rows, shares: shares @ rows, columns, weights) / weights.sum()


def effective_rows(problem: Problem) -> float:
    return max(float(row_weights(problem).sum()) - problem.absorbed, 1.0)


class Projection:
    """Weighted least squares of ``values`` on the unpenalised terms.

    Every equation has the same such terms, so removing them first is exact for any precision.
    The rows of ``residuals`` are scaled so that a plain mean of their products is the weighted one.
    """

    def __init__(self, problem: Problem, values: Floats) -> None:
        free, weights = problem.free, row_weights(problem)
        roots = np.sqrt(weights * len(values) / effective_rows(problem))[:, None]
        self.mean = mean(problem, values) if problem.intercept else np.zeros(values.shape[1])
        self.free_mean = np.zeros(free.shape[1])
        self.slopes = np.zeros((free.shape[1], values.shape[1]))
        if free.shape[1]:
            self.free_mean = mean(problem, free) * problem.intercept
            centred = (free - self.free_mean) * roots
            spread = root_mean_square(centred)
            spread[spread <= ROUNDING * root_mean_square(free)] = np.inf
            targets = (values - self.mean) * roots
            self.slopes = np.linalg.lstsq(centred / spread, targets, COLLINEAR)[0] / spread[:, None]
        self.residuals = by_rows(
            lambda rows, terms, scale: self.remove(terms, rows) * scale, values, free, roots
        )
        self.spread = root_mean_square(self.residuals)
        size = root_mean_square(values) if free.shape[1] else np.abs(self.mean)
        self.constant: Bools = self.spread <= ROUNDING * size + 1e-120
        self.residuals[:, self.constant] = 0.0

    def remove(self, free: Floats, values: Floats) -> Floats:
        centred = values - self.mean
        return centred - (free - self.free_mean) @ self.slopes if free.shape[1] else centred
