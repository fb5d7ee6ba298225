"""Training rows on the solvers' scale, and their sufficient statistics."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.groups import Grouping
from sparsevar.core.problem import Problem, Projection, effective_rows, mean, row_weights
from sparsevar.linalg.passes import by_rows, solve_each
from sparsevar.linalg.threads import product
from sparsevar.solvers.blocks import Blocks, decompose
from sparsevar.solvers.gram import Gram

ROWS_PER_COEFFICIENT = 4  # With fewer, least squares' residuals say little about the noise.
RIDGE = 1e-10  # Of a variance: a ridge just above a Gram matrix's rounding error.
TINY = 1e-300  # Replaces the variance of a constant.


class PriorMean(NamedTuple):
    """A prior mean on a sample's scale. Row i holds entries of equation ``equations[i]``."""

    equations: Ints
    columns: Ints
    values: Floats
    df: Floats | float = 0.0  # The degrees of freedom that it uses in each equation.


class Centred(NamedTuple):
    """A prior mean, the responses net of what it predicts, and their products with ``x``."""

    centre: PriorMean
    y: Floats
    cross: Floats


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
        self.lag, self.own, self.intercept = problem.lag, problem.own, problem.intercept
        self.n, self.p, self.q = effective_rows(problem), len(problem.lag), len(problem.names)
        self.n_observed = self.n * mean(problem, _observed(problem))
        # Residual degrees of freedom after the unpenalised terms.
        self.room = max(self.n - problem.intercept - problem.free.shape[1], 1)
        x, y = Projection(problem, problem.x), Projection(problem, problem.y)
        self.constant = y.constant
        self.x_scale = np.where(x.constant | (not standardize), 1.0, x.sd)
        sd = y.sd.copy()
        sd[y.constant] = (parent.sd * parent.y_scale)[y.constant] if parent else 1.0
        self.y_scale: Floats = sd if standardize is True else np.ones(self.q)
        self.sd: Floats = sd / self.y_scale
        self.x = by_rows(np.divide, x.residuals.T, self.x_scale[:, None]).T
        self.y = by_rows(np.divide, y.residuals.T, self.y_scale[:, None]).T
        self.holdout = Holdout(self.x[:0], self.y[:0], self.y[:0])
        if holdout is not None:
            # No fit of these rows can predict an event whose dummy moves only in the holdout.
            unseen = (np.ptp(problem.free, axis=0) == 0) & (holdout.free != problem.free[0])
            self.holdout = Holdout(
                x.remove(holdout.free, holdout.x) / self.x_scale,
                y.remove(holdout.free, holdout.y) / self.y_scale,
                (row_weights(holdout) * ~unseen.any(axis=1))[:, None] * _observed(holdout),
            )
        self.prior_means: dict[str, Centred] = {}  # Kept here, because every shape needs them.
        self._scaled: dict[float, Gram] = {}
        self._blocks: dict[tuple, Blocks] = {}

    def scale_precision(self, precision: Floats) -> Floats:
        return precision * np.outer(self.y_scale, self.y_scale)

    def decay_factors(self, decay: float) -> Floats:
        """Scaling lag l by ``l ** -decay`` is the same as scaling its penalty by the inverse."""
        return np.maximum(self.lag, 1.0) ** -decay

    def gram(self, decay: float) -> Gram:
        """A scaled one holds a copy of the predictors, so only the latest is kept."""
        if not decay:
            return self._gram
        if (scaled := self._scaled.get(decay)) is None:
            self._scaled.clear()
            self._scaled[decay] = scaled = self._gram.scaled(self.decay_factors(decay))
        return scaled

    @cached_property
    def _gram(self) -> Gram:
        return Gram(self.x, self.q)

    def blocks(self, decay: float, grouping: Grouping) -> Blocks:
        assert grouping.starts is not None
        key = (decay, len(grouping.starts), grouping.kind, grouping.mix)
        if key not in self._blocks:
            self._blocks[key] = decompose(self.gram(decay), grouping.starts, *key[2:])
        return self._blocks[key]

    @cached_property
    def cross(self) -> Floats:
        return product(self.y.T / len(self.y), self.x)

    def cross_left(self, equations: Ints, columns: Ints, values: Floats) -> Floats:
        """Rows of ``cross``, for the residuals of these coefficients on these columns."""
        coef = np.zeros((len(equations), self.p))
        np.add.at(coef, (np.arange(len(equations))[:, None], columns), values)
        return self.gram(0).multiply(coef, self.cross[equations])

    def own_lags(self, longest: float) -> tuple[Ints, Ints]:
        """The equations that have all their own lags up to ``longest``, and those columns."""
        columns = np.flatnonzero((self.own >= 0) & (self.lag <= longest))
        columns = columns[np.argsort(self.own[columns], kind="stable")]
        counts = np.bincount(self.own[columns], minlength=self.q)
        order = max(counts.max(), 1)
        whole = columns[counts[self.own[columns]] == order]
        return np.flatnonzero(counts == order), whole.reshape(-1, order)

    def moments(self, equations: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """Each equation's ``X'X / n``, made invertible, and ``X'y / n``, on its row of columns.

        A column of -1 is padding.
        """

        def blocks(columns: Ints) -> Floats:
            gram, used = self.gram(0).diagonal_blocks(columns), columns >= 0
            gram *= used[:, None] & used[:, :, None]
            diagonal = np.einsum("kjj->kj", gram)
            diagonal[:] = diagonal * (1 + RIDGE) + TINY
            return gram

        gram = by_rows(blocks, columns, row_size=columns.shape[1] ** 3)
        return gram, self.cross[equations[:, None], columns] * (columns >= 0)

    def least_squares(self, equations: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """Those regressions' coefficients and residual standard deviations."""
        gram, cross = self.moments(equations, columns)
        coef, total = solve_each(gram, cross[..., None])[..., 0], self.sd[equations] ** 2
        left = np.maximum(total - (coef * cross).sum(axis=1), RIDGE * total)
        return coef, np.sqrt(
            left * self.room / np.maximum(self.room - (columns >= 0).sum(axis=1), 1)
        )

    @cached_property
    def noise(self) -> Floats:
        """Each equation's residual standard deviation after its own lags, if it has any."""
        equations, columns = self.own_lags(self.room // ROWS_PER_COEFFICIENT)
        noise = self.sd.copy()
        noise[equations] = self.least_squares(equations, columns)[1]
        return noise


BySample = dict[Sample, Floats]


def _observed(problem: Problem) -> Floats:
    return np.broadcast_to(1.0, problem.y.shape) if problem.observed is None else problem.observed
