"""What an estimator is given. Here and below, matrices have the equations in their rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from scipy.sparse import csr_array

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.passes import by_rows, summed, take_columns
from sparsevar.options import CV

MIN_ROWS = 3  # Beyond one for each unpenalised predictor: a mean, a slope and a variance.

ROUNDING = 1e-13  # A standard deviation below this share of a column's size is rounding error.
COLLINEAR = 1e-12  # Of the largest singular value: a term below it repeats the others.


class RowStructure(Protocol):
    """How rows depend on each other, which decides how they may be split."""

    def take(self, rows: Ints) -> "RowStructure": ...

    def folds(self, problem: "Problem", cv: CV) -> Iterator[tuple["Problem", "Problem"]]:
        """Each fold's training and validation rows."""

    def earlier(self, lags: Ints) -> Ints:
        """[row, lag]: the first row that lies so many steps before each, or -1."""

    def steps(self) -> tuple[Ints, Bools]:
        """The first row of each time step, and whether that step begins a replicate."""

    def units(self, block_length: int | None = None) -> Ints:
        """Number each row's block. Blocks are nearly independent, so they can be resampled."""


@dataclass(frozen=True)
class Problem:
    """A multivariate regression, with its structure as plain data."""

    y: Floats
    x: Floats  # Penalised predictors.
    free: Floats  # Unpenalised predictors other than the intercept.
    intercept: bool
    names: tuple[str, ...]  # Of the responses, for messages.
    source: Ints  # Numbers each predictor's group within an equation.
    lag: Ints  # How many steps back each predictor lies; 0 if it is no series' past.
    own: Ints  # The response whose past each predictor is; -1 for none.
    rows: RowStructure
    partition: Ints | None = None  # Numbers each coefficient's group, overriding ``source``.
    row_weights: Floats | None = None  # They count like frequencies; ones by default.
    observed: Bools | None = None  # The cells of ``y`` that were observed; all by default.
    absorbed: float = 0.0  # Degrees of freedom that each equation has already spent.
    seasonal: range = range(0)  # The columns of ``free`` that are seasonal dummies, 0 or 1.
    regulators: Ints | None = None  # If only these series drive others. The rest keep own lags.
    # Whether the constant must stay, may move if the estimator sees fit, or must move.
    level: Literal["fixed", "optional", "moving"] = "fixed"

    @property
    def shared(self) -> Bools:
        """The predictors that may enter every equation."""
        if self.regulators is None:
            return np.ones(len(self.own), bool)
        return (self.own < 0) | np.isin(self.own, self.regulators)

    @property
    def min_rows(self) -> int:
        return MIN_ROWS + self.free.shape[1]

    def take(self, rows: Ints) -> "Problem":
        by_row = {n: getattr(self, n) for n in ("y", "x", "free", "row_weights", "observed")}
        return replace(
            self,
            rows=self.rows.take(rows),
            absorbed=self.absorbed * len(rows) / len(self.y),
            **{name: values[rows] for name, values in by_row.items() if values is not None},
        )

    def with_predictors(self, columns: Ints) -> "Problem":
        by_column = {name: getattr(self, name)[columns] for name in ("source", "lag", "own")}
        partition = None if self.partition is None else self.partition[:, columns]
        return replace(self, x=take_columns(self.x, columns), partition=partition, **by_column)


def root_mean_square(columns: Floats) -> Floats:
    return np.sqrt(summed(lambda rows: np.einsum("ij,ij->j", rows, rows), columns) / len(columns))


def probe(length: int) -> Floats:
    """A fixed, irregular vector, to start an iteration from."""
    return np.sin(np.arange(1.0, length + 1) ** 2)


def row_marks(standardized: Floats) -> Floats:
    """An irregular number for each row, which no order, unit or sign of the series changes.

    Sums weighted by these marks tell series apart, so that they can be sorted by their data alone.
    """
    return np.sin(np.einsum("tk,tk->t", standardized, standardized))


def row_weights(problem: Problem) -> Floats:
    return np.ones(len(problem.y)) if problem.row_weights is None else problem.row_weights


def mean(problem: Problem, columns: Floats) -> Floats:
    weights = row_weights(problem)
    return summed(lambda rows, shares: shares @ rows, columns, weights) / weights.sum()


def effective_rows(problem: Problem) -> float:
    return max(float(row_weights(problem).sum()) - problem.absorbed, 1.0)


def season_means(
    season: Ints, period: int, weights: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Each season's share of the weight, and its weighted means; zeros if it has no rows."""
    totals = np.bincount(season, weights, period)
    shares = weights / np.where(totals > 0, totals, 1.0)[season]
    average = csr_array((shares, (season, np.arange(len(season)))), (period, len(season)))
    return totals / weights.sum(), average @ values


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
        self._dummies = slice(problem.seasonal.start, problem.seasonal.stop)
        if free.shape[1]:
            self.free_mean = mean(problem, free) * problem.intercept
            self._regress(problem, values - self.mean, roots)
        self.residuals = by_rows(
            lambda rows, terms, scale: self.remove(terms, rows) * scale, values, free, roots
        )
        self.sd = root_mean_square(self.residuals)
        size = root_mean_square(values) if free.shape[1] else np.abs(self.mean)
        self.constant: Bools = self.sd <= ROUNDING * size + 1e-120
        self.residuals[:, self.constant] = 0.0

    def _regress(self, problem: Problem, targets: Floats, roots: Floats) -> None:
        """Seasonal dummies are absorbed as means, so that a long period costs no more."""
        others = np.delete(np.arange(len(self.slopes)), self._dummies)
        terms, count = problem.free[:, others], len(problem.seasonal)
        both = np.hstack([terms - self.free_mean[others], targets])
        if count:
            season = (problem.free[:, self._dummies] @ np.arange(1.0, count + 1)).astype(int)
            means = season_means(season, count + 1, row_weights(problem), both)[1]
            both -= means[season]
        if others.size:
            centred, net = np.hsplit(both * roots, [len(others)])
            sd = root_mean_square(centred)
            sd[sd <= ROUNDING * root_mean_square(terms)] = np.inf
            solution = np.linalg.lstsq(centred / sd, net, COLLINEAR)[0]
            self.slopes[others] = solution / sd[:, None]
        if count:
            pattern = means[:, len(others) :] - means[:, : len(others)] @ self.slopes[others]
            self.slopes[self._dummies] = pattern[1:] - pattern[0]

    def remove(self, free: Floats, values: Floats) -> Floats:
        centred, dummies = values - self.mean, self._dummies
        for part in (slice(dummies.start), slice(dummies.stop, None)) if free.shape[1] else ():
            centred -= (free[:, part] - self.free_mean[part]) @ self.slopes[part]
        if dummies.stop > dummies.start:
            centred -= free[:, dummies] @ self.slopes[dummies]
            centred += self.free_mean[dummies] @ self.slopes[dummies]
        return centred
