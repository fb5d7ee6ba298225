"""A sample in the coordinates in which the penalty is a plain norm."""

from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.estimate import Shape
from sparsevar.core.groups import Grouping
from sparsevar.core.problem import root_mean_square
from sparsevar.core.sample import Centred, Sample
from sparsevar.linalg.definite import symmetrized
from sparsevar.linalg.passes import by_rows
from sparsevar.linalg.products import sparse_product
from sparsevar.linalg.threads import second_moments
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.coefficients import BlockSolver
from sparsevar.solvers.partition import PartitionSolver

# Residual variances are kept above this share of the response's: below it lies only rounding.
VARIANCE_FLOOR = 1e-13
CLOSE_FIT = 1e-3  # Below this unexplained share, a difference of moments loses too many digits.
EXACT_FIT = 10  # Times the floor, which leaves room for the rounding on top of it.
RANK_TOLERANCE = 1e-11  # Least squares ignores directions with a smaller relative singular value.


class Regression:
    """Lags scaled by their decay, and responses net of the prior mean's prediction.

    Solvers work in these coordinates; ``restore`` leads back to the sample's.
    """

    def __init__(self, sample: Sample, grouping: Grouping, shape: Shape, centred: Centred) -> None:
        self.sample, self.grouping, self.shape = sample, grouping, shape
        self.factors = sample.decay_factors(shape.lag_decay)
        self.gram = sample.gram(shape.lag_decay)
        self.centre, self.y, cross = centred
        self.target = by_rows(lambda rows: rows * self.factors, cross)
        self.variances = root_mean_square(self.y) ** 2
        self._floor = VARIANCE_FLOOR * sample.sd**2

    def solver(self, weights: Floats, start: Floats | None = None) -> CoefficientSolver:
        grouping = self.grouping
        if grouping.labels is not None:
            labels, mix = grouping.labels, grouping.mix
            return PartitionSolver(self.gram, self.target, labels, weights, mix, start)
        blocks = self.sample.blocks(self.shape.lag_decay, grouping)
        return BlockSolver(self.gram, self.target, blocks, weights, start)

    def restore(self, coef: Floats) -> Floats:
        restored = by_rows(lambda rows: rows * self.factors, coef)
        restored[self.centre.equations[:, None], self.centre.columns] += self.centre.values
        return restored

    def locate(self, coef: Floats) -> Floats:
        """The inverse of ``restore``."""
        return (coef - self.restore(np.zeros(coef.shape))) / self.factors

    @cached_property
    def _response_scatter(self) -> Floats:
        return second_moments(self.y)

    def _residuals(self, coef: Floats) -> Floats:
        return sparse_product(coef, self.gram.x.T, self.y.T).T

    def scatter(self, coef: Floats, cross: Floats | None = None) -> Floats:
        """The residuals' covariance. A solver's ``cross`` gives it without a pass over the rows."""
        scatter = None
        if cross is not None and len(self.y) > coef.shape[1]:
            explained = sparse_product(coef, (self.target + cross).T)
            scatter = self._response_scatter - symmetrized(explained)
        if scatter is None or (scatter.diagonal() < CLOSE_FIT * self.variances).any():
            scatter = second_moments(self._residuals(coef))
        np.einsum("kk->k", scatter)[:] += self._floor
        return scatter

    def variances_left(self, coef: Floats) -> Floats:
        """The diagonal of ``scatter``."""
        return root_mean_square(self._residuals(coef)) ** 2 + self._floor

    def exactly_fitted(self, variances: Floats) -> Bools:
        return variances < EXACT_FIT * self._floor

    def holdout_errors(self, coef: Floats) -> Floats:
        """Each scaled by the root of its weight."""
        x, y, weights = self.sample.holdout
        if not len(y):
            return y
        return sparse_product(self.restore(coef), x.T, y.T).T * np.sqrt(weights)

    def least_squares(self, allowed: Bools) -> Floats:
        """Each equation's least-squares fit on the ``allowed`` predictors."""
        sd = root_mean_square(self.gram.x)
        sd[sd == 0] = 1.0
        x = self.gram.x / sd
        if allowed.all():
            return np.ascontiguousarray(np.linalg.lstsq(x, self.y, RANK_TOLERANCE)[0].T / sd)
        coef = np.zeros(allowed.shape)
        for k in np.flatnonzero(allowed.any(axis=1)):
            columns = allowed[k]
            coef[k, columns] = np.linalg.lstsq(x[:, columns], self.y[:, k], RANK_TOLERANCE)[0]
        return coef / sd

    def start(self, weights: Floats, lambda_coef: float, guess: Floats | None) -> Floats | None:
        """The guess, or least squares when nothing is shrunk: descent would only approximate it."""
        allowed = weights < np.inf
        if lambda_coef > 0 and weights[allowed].any():
            return guess
        return self.least_squares(self.grouping.expand(allowed))

    def can_interpolate(self, weights: Floats) -> bool:
        """Whether some equation may use as many predictors as there are rows."""
        if self.sample.p < self.sample.n:
            return False
        return bool(self.grouping.count(weights < np.inf).max() >= self.sample.n)
