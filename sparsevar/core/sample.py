"""Training rows on the solvers' scale, and their sufficient statistics."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.groups import Grouping
from sparsevar.core.problem import Problem
from sparsevar.core.projection import Projection, effective_rows, mean, row_weights
from sparsevar.solvers.blocks import Blocks, decompose
from sparsevar.solvers.gram import Gram

ROWS_PER_OWN_LAG = 4  # With fewer, an autoregression's residuals say little about the noise.


class Holdout(NamedTuple):
    """Validation rows, on the scale of the sample that they validate."""

    x: Floats
    y: Floats
    weights: Floats  # Of each cell of ``y``.


class Sample:
    """One set of training rows, and the rows that validate it, if any.

    A fold borrows from its ``parent`` the scale of a response that is constant within it.
    """

    def __init__(
        self,
        problem: Problem,
        standardize: bool | str,
        holdout: Problem | None = None,
        parent: "Sample | None" = None,
    ) -> None:
        self.lag, self.own, self.centres = problem.lag, problem.own, problem.centres
        self.n, self.p, self.q = effective_rows(problem), len(problem.lag), len(problem.names)
        self.n_observed = self.n * mean(problem, _evidence(problem))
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
        self.holdout = Holdout(self.x[:0], self.y[:0], self.y[:0])
        if holdout is not None:
            self.holdout = Holdout(
                x.remove(holdout.free, holdout.x) / self.x_scale,
                y.remove(holdout.free, holdout.y) / self.y_scale,
                row_weights(holdout)[:, None] * _evidence(holdout),
            )
        self._grams: dict[float, Gram] = {}
        self._blocks: dict[tuple, Blocks] = {}

    def scale_precision(self, precision: Floats) -> Floats:
        return precision * np.outer(self.y_scale, self.y_scale)

    def decay_factors(self, decay: float) -> Floats:
        """Scaling lag l by ``l ** -decay`` is the same as scaling its penalty by the inverse."""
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
        return self.y.T @ self.x / len(self.y)

    def own_lags(self, longest: float) -> tuple[Ints, Ints]:
        """The equations that have all their own lags up to ``longest``, and those columns."""
        columns = np.flatnonzero((self.own >= 0) & (self.lag <= longest))
        counts = np.bincount(self.own[columns], minlength=self.q)
        order = max(counts.max(), 1)
        whole = columns[counts[self.own[columns]] == order]
        return np.flatnonzero(counts == order), whole.reshape(-1, order)

    @cached_property
    def noise(self) -> Floats:
        """A first guess at each equation's error: what its own lags, if any, leave unexplained."""
        equations, columns = self.own_lags(self.room // ROWS_PER_OWN_LAG)
        order, noise = columns.shape[1], self.spread.copy()
        blocks = self.gram(0).diagonal_blocks(columns)
        blocks = blocks * (1 + 1e-10 * np.eye(order)) + 1e-300 * np.eye(order)
        cross = self.cross[equations[:, None], columns]
        explained = (np.linalg.solve(blocks, cross[..., None])[..., 0] * cross).sum(axis=1)
        total = self.spread[equations] ** 2
        left = np.maximum(total - explained, 1e-10 * total)
        noise[equations] = np.sqrt(left * self.room / max(self.room - order, 1))
        return noise


BySample = dict[Sample, Floats]


def _evidence(problem: Problem) -> Floats:
    return np.broadcast_to(1.0, problem.y.shape) if problem.observed is None else problem.observed
