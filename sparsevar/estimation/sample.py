"""Training rows on the solvers' scale, and their sufficient statistics."""

from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.estimation.grouping import Grouping
from sparsevar.estimation.problem import Problem, Shape
from sparsevar.solvers.blocks import Blocks, decompose
from sparsevar.solvers.coefficients import BlockSolver, CoefficientSolver
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.partition import PartitionSolver

# Residual variances are kept above this share of the response's: below it lies only rounding.
VARIANCE_FLOOR = 1e-13


def root_mean_square(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))


class Projection:
    """Least squares on the unpenalised terms.

    Every equation has the same such terms, so removing them first is exact for any precision.
    """

    def __init__(self, problem: Problem, values: Floats) -> None:
        free, self.intercept = problem.free, problem.intercept
        self.mean = values.mean(axis=0) * self.intercept
        self.free_mean = free.mean(axis=0) * self.intercept
        self.slopes = np.zeros((free.shape[1], values.shape[1]))
        if free.shape[1]:
            centred = free - self.free_mean
            spread = root_mean_square(centred)
            spread[spread <= 1e-14 * root_mean_square(free)] = np.inf
            solution = np.linalg.lstsq(centred / spread, values - self.mean, rcond=1e-12)[0]
            self.slopes = solution / spread[:, None]
        self.residuals = self.remove(free, values)
        self.spread = root_mean_square(self.residuals)
        self.constant: Bools = self.spread <= 1e-13 * root_mean_square(values) + 1e-120
        self.residuals[:, self.constant] = 0.0

    def remove(self, free: Floats, values: Floats) -> Floats:
        centred = values - self.mean
        return centred - (free - self.free_mean) @ self.slopes if free.shape[1] else centred


class Sample:
    """One set of training rows, and the rows that validate it, if any."""

    def __init__(
        self,
        problem: Problem,
        standardize: bool | str,
        holdout: Problem | None = None,
        parent: "Sample | None" = None,
    ) -> None:
        self.source, self.lag = problem.source, problem.lag
        self.n, self.q = problem.y.shape
        # Rows left to estimate the penalised coefficients from.
        self.room = max(self.n - problem.intercept - problem.free.shape[1], 1)
        x, y = Projection(problem, problem.x), Projection(problem, problem.y)
        self.constant = y.constant
        self.x_scale = np.where(x.constant | (not standardize), 1.0, x.spread)
        spread = y.spread.copy()
        spread[y.constant] = (parent.spread * parent.y_scale)[y.constant] if parent else 1.0
        self.y_scale: Floats = spread if standardize is True else np.ones(self.q)
        self.spread: Floats = spread / self.y_scale
        self.x, self.y = x.residuals / self.x_scale, y.residuals / self.y_scale
        self.holdout = None
        if holdout is not None:
            self.holdout = (
                x.remove(holdout.free, holdout.x) / self.x_scale,
                y.remove(holdout.free, holdout.y) / self.y_scale,
            )
        self._grams: dict[float, Gram] = {}
        self._blocks: dict[tuple, Blocks] = {}

    def scale_precision(self, precision: Floats) -> Floats:
        return precision * np.outer(self.y_scale, self.y_scale)

    def decay_factors(self, decay: float) -> Floats:
        """Scaling lag l by ``l ** -decay`` is the same as scaling its penalty by the inverse."""
        if self.lag is None:
            return np.ones(len(self.source))
        return np.maximum(self.lag, 1.0) ** -decay

    def gram(self, decay: float) -> Gram:
        if decay not in self._grams:
            factors = self.decay_factors(decay)
            self._grams[decay] = self.gram(0).scaled(factors) if decay else Gram(self.x)
        return self._grams[decay]

    def blocks(self, decay: float, grouping: Grouping) -> Blocks:
        assert grouping.starts is not None
        key = (decay, len(grouping.starts), grouping.kind, grouping.mix)
        if key not in self._blocks:
            self._blocks[key] = decompose(self.gram(decay), grouping.starts, *key[2:])
        return self._blocks[key]

    @cached_property
    def cross(self) -> Floats:
        return self.y.T @ self.x / self.n

    @cached_property
    def first_lags(self) -> tuple[Floats, Floats, Floats]:
        """Equations, their own first lags' columns, and a coefficient of one on this scale."""
        columns = np.flatnonzero(self.lag == 1) if self.lag is not None else np.empty(0, int)
        columns = columns[self.source[columns] < self.q]
        equations = self.source[columns]
        return equations, columns, self.x_scale[columns] / self.y_scale[equations]

    @cached_property
    def persistent(self) -> Bools:
        """Series that their last value predicts better than their mean does."""
        equations, columns, one = self.first_lags
        changes = root_mean_square(self.y[:, equations] - self.x[:, columns] * one)
        persistent = np.zeros(self.q, bool)
        persistent[equations] = changes < self.spread[equations]
        return persistent

    @cached_property
    def noise(self) -> Floats:
        """A first guess at each equation's error: in a VAR, that of the series' autoregression."""
        noise = self.spread.copy()
        if self.lag is None:
            return noise
        own = np.flatnonzero((self.source < self.q) & (self.lag <= self.room // 4))
        counts = np.bincount(self.source[own], minlength=self.q)
        order = counts.max()
        if order:
            equations = np.flatnonzero(counts == order)
            columns = own[counts[self.source[own]] == order].reshape(-1, order)
            blocks = self.gram(0).diagonal_blocks(columns)
            blocks = blocks * (1 + 1e-10 * np.eye(order)) + 1e-300 * np.eye(order)
            cross = self.cross[equations[:, None], columns]
            explained = (np.linalg.solve(blocks, cross[..., None])[..., 0] * cross).sum(axis=1)
            total = self.spread[equations] ** 2
            left = np.maximum(total - explained, 1e-10 * total)
            noise[equations] = np.sqrt(left * self.room / (self.room - order))
        return noise


class Regression:
    """A sample under one penalty shape: lags scaled by their decay, responses net of the target.

    Solvers work in these coordinates; ``restore`` leads back to the sample's.
    """

    def __init__(self, sample: Sample, grouping: Grouping, shape: Shape) -> None:
        self.sample, self.grouping, self.shape = sample, grouping, shape
        self.factors = sample.decay_factors(shape.lag_decay)
        self.gram = sample.gram(shape.lag_decay)
        self.y, cross = sample.y, sample.cross
        self._centre = None
        if shape.random_walk:
            equations, columns, one = sample.first_lags
            allowed = grouping.spread(grouping.weights)[equations, columns] < np.inf
            if shape.random_walk == "persistent":
                allowed &= sample.persistent[equations]
            self._centre = (equations, columns, one * allowed)
            self.y = sample.y.copy()
            self.y[:, equations] -= sample.x[:, columns] * one * allowed
            cross = self.y.T @ sample.x / sample.n
        self.target = cross * self.factors
        self.variances = root_mean_square(self.y) ** 2

    def solver(self, weights: Floats, start: Floats | None = None) -> CoefficientSolver:
        grouping = self.grouping
        if grouping.labels is not None:
            labels, mix = grouping.labels, grouping.mix
            return PartitionSolver(self.gram, self.target, labels, weights, mix, start)
        blocks = self.sample.blocks(self.shape.lag_decay, grouping)
        return BlockSolver(self.gram, self.target, blocks, weights, start)

    def restore(self, coef: Floats) -> Floats:
        restored = coef * self.factors
        if self._centre is not None:
            equations, columns, values = self._centre
            restored[equations, columns] += values
        return restored

    @cached_property
    def _response_scatter(self) -> Floats:
        return self.y.T @ self.y / self.sample.n

    def scatter(self, coef: Floats, cross: Floats | None = None) -> Floats:
        """The residuals' covariance. A solver's ``cross`` gives it without a pass over the rows."""
        scatter = None
        if cross is not None and self.sample.n > coef.shape[1]:
            explained = coef @ (self.target + cross).T
            scatter = self._response_scatter - (explained + explained.T) / 2
        # That difference loses too many digits when the fit is close.
        if scatter is None or (scatter.diagonal() < 1e-3 * self.variances).any():
            residuals = self.y - self.gram.x @ coef.T
            scatter = residuals.T @ residuals / self.sample.n
        scatter.flat[:: len(scatter) + 1] += VARIANCE_FLOOR * self.sample.spread**2
        return scatter

    def holdout_errors(self, coef: Floats) -> Floats:
        assert self.sample.holdout is not None
        x, y = self.sample.holdout
        return y - x @ self.restore(coef).T

    def least_squares(self, allowed: Bools) -> Floats:
        """Each equation's least-squares fit on the ``allowed`` predictors."""
        spread = root_mean_square(self.gram.x)
        spread[spread == 0] = 1.0
        x = self.gram.x / spread
        if allowed.all():
            return np.ascontiguousarray(np.linalg.lstsq(x, self.y, rcond=1e-11)[0].T / spread)
        coef = np.zeros(allowed.shape)
        for k, columns in enumerate(allowed):
            coef[k, columns] = np.linalg.lstsq(x[:, columns], self.y[:, k], rcond=1e-11)[0]
        return coef / spread

    def can_interpolate(self, weights: Floats) -> bool:
        """Whether some equation may use as many predictors as there are rows."""
        if len(self.factors) < self.sample.n:
            return False
        return bool((self.grouping.spread(weights) < np.inf).sum(axis=1).max() >= self.sample.n)
