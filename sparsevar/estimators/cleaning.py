"""Cleaning a problem of its outliers.

An outlying cell is replaced where it serves as a lag and where it is the response. A row in which
many series are surprised at once gets less weight. Gaussian data pass through all but unchanged.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import WIDER, Outliers, believed, excesses
from sparsevar.core.problem import Problem
from sparsevar.core.projection import Projection, mean, root_mean_square, row_weights
from sparsevar.core.sample import RIDGE, ROWS_PER_COEFFICIENT, TINY
from sparsevar.estimators.recurrence import RECURRING, event_sizes, patterned
from sparsevar.solvers.threads import ENTRY_WORK, panels, share

BOUND = 4.0  # Standard deviations, which one Gaussian cell in 16,000 exceeds.
BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
ROW_TAIL = 1e-4  # The share of Gaussian rows that lose weight, whatever their correlations.
CALM = 4.0  # Nor does a row unless it is twice as large as usual, which volatility alone gives.


def _centre_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """The median, and a standard deviation that outliers leave alone.

    The scale is zero for a column, such as a dummy, whose bulk has one value.
    """
    n = len(values)
    centre, bulk, largest = np.empty((3, values.shape[1]))

    def measure(columns: slice) -> None:
        ordered = np.sort(values[:, columns].T.copy())
        centre[columns] = (ordered[:, n // 2] + ordered[:, (n - 1) // 2]) / 2
        largest[columns] = np.maximum(-ordered[:, 0], ordered[:, -1])
        distances = np.abs(ordered - centre[columns, None])
        bulk[columns] = np.partition(distances, int(BULK * n))[:, int(BULK * n)]

    share(measure, panels(values.shape[1]), ENTRY_WORK * values.size)
    scale = bulk / special.ndtri((1 + BULK) / 2)
    return centre, np.where(scale > 1e-9 * largest, scale, 0.0)


def _surprises(errors: Floats, least: Floats) -> tuple[Floats, Floats]:
    """Errors around their bulk, and their bounds, which are no less than ``least``."""
    centre, scale = _centre_and_scale(errors)
    errors = errors - centre
    # A quantile is noisy in short samples, so it only says which errors the scale may count.
    capped = np.minimum(np.abs(errors), np.where(scale > 0, BOUND * scale, np.inf))
    return errors, np.maximum(BOUND * np.maximum(root_mean_square(capped), scale), least)


def _row_weights(surprises: Floats, bounds: Floats) -> Floats:
    """A row's mean squared surprise is nearly chi-squared, by Satterthwaite's rule."""
    z = BOUND * np.clip(surprises[:, bounds > 0] / bounds[bounds > 0], -1, 1)
    (n, q), sizes = z.shape, (z**2).sum(axis=1) / max(z.shape[1], 1)
    if sizes.max() <= CALM:
        return np.ones(n)
    products = z.T @ z if q < n else z @ z.T
    df = np.clip(np.trace(products) ** 2 / (products**2).sum(), 1, q)
    limit = max(special.chdtri(df, ROW_TAIL) / df, CALM)
    return (limit / np.maximum(sizes, limit)) ** 2


def _leverage_weights(x: Floats, unjudged: Floats) -> Floats:
    """For predictors that have no surprise to be judged by: exog, and the first rows' lags."""
    columns = np.flatnonzero(unjudged.any(axis=0))
    centre, scale = _centre_and_scale(x[:, columns])
    z = np.abs(x[:, columns] - centre) * unjudged[:, columns] / np.where(scale > 0, scale, np.inf)
    return (WIDER * BOUND / z.max(axis=1, initial=WIDER * BOUND)) ** 4


def _overdispersion(problem: Problem, surprises: Floats) -> float:
    """How many rows tell as much as one would if all were alike.

    Where large errors come with large predictors, as in epidemics and crashes, chance
    correlations have that much more variance. What sampling error explains is not counted.
    """
    sizes = []
    for part in (Projection(problem, problem.x), Projection(problem, surprises)):
        squares = (part.residuals / np.where(part.constant, 1.0, part.spread)) ** 2
        sizes.append(squares.sum(axis=1) / max(np.count_nonzero(~part.constant), 1))
    weights = row_weights(problem)
    x, errors = (size * weights.mean() / np.maximum(weights, 1e-300) for size in sizes)
    # In Gaussian data a row's mean square has a variance of at most two.
    variances = [min(float(mean(problem, (size - 1) ** 2)), 2.0) for size in (x, errors)]
    chance = 2 * np.sqrt(np.prod(variances) / weights.sum())
    return max(float(mean(problem, x * errors) - chance), 1.0)


class _OwnLags:
    """A problem's own lags as an array [row, lag, series], and autoregressions on them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, own = problem, np.flatnonzero(problem.own >= 0)
        self.columns: Ints = own[np.lexsort((problem.own[own], problem.lag[own]))].reshape(
            -1, len(problem.names)
        )
        self.lags = problem.lag[self.columns[:, 0]]
        self.earlier = problem.rows.earlier(self.lags)

    def fit(self, y: Floats, x: Floats) -> Floats:
        """Least squares [lag, series], on as many lags as the rows allow, and not explosive."""
        coef, count = np.zeros(self.columns.shape), len(y) // ROWS_PER_COEFFICIENT
        columns = self.columns[:count]
        lagged = Projection(self.problem, x[:, columns.ravel()]).residuals
        lagged = lagged.reshape(len(y), *columns.shape).transpose(2, 1, 0)
        gram, identity = lagged @ lagged.transpose(0, 2, 1), np.eye(len(columns))
        cross = lagged @ Projection(self.problem, y).residuals.T[..., None]
        coef[:count] = np.linalg.solve(gram * (1 + RIDGE * identity) + TINY * identity, cross)[
            ..., 0
        ].T
        return coef / np.maximum(coef.sum(axis=0), 1.0)

    def errors(self, coef: Floats) -> Floats:
        problem = self.problem
        left = problem.y - np.einsum("tlk,lk->tk", problem.x[:, self.columns], coef)
        return Projection(problem, left).remove(problem.free, left)

    def least_bounds(self, coef: Floats) -> Floats:
        """What keeps a series' ordinary events, however large, from being outliers."""
        y, last = self.problem.y, self.problem.x[:, self.columns[:1]].swapaxes(0, 1)
        least = BOUND * np.max(
            [event_sizes(y - usual, BULK) for usual in (np.median(y, 0), *last)], 0
        )
        least[Projection(self.problem, y).constant] = np.inf
        surprises, bounds = _surprises(self.errors(coef), np.where(least < np.inf, 0.0, least))
        scores = BOUND * np.clip(surprises / np.maximum(bounds, 1e-300), -1, 1)
        return np.where(
            patterned(scores, np.abs(surprises) > bounds, self.lags, self.earlier), np.inf, least
        )

    def clean(self, coef: Floats, least: Floats) -> tuple[Floats, Floats, Floats]:
        """Lags without their excess, responses without its effect, and what those predict."""
        problem, (surprises, bounds) = self.problem, _surprises(self.errors(coef), least)
        excess = excesses(
            problem.y, surprises, bounds, self.earlier, lambda past: (coef * past).sum(axis=0)
        )
        x, lagged = problem.x.copy(), excess[self.earlier]
        x[:, self.columns] -= lagged
        # An excess either lasts, as the autoregression says, or was a blip: whichever fits.
        effect = np.einsum("tlk,lk->tk", lagged, coef)
        lasts = np.abs(surprises) < np.abs(surprises + effect)
        return x, problem.y - effect * lasts, problem.y - surprises - effect


class Cleaning:
    """A problem whose lags are clean, and whose responses can then be judged by any fit."""

    def __init__(self, problem: Problem) -> None:
        own = _OwnLags(problem)
        raw = own.fit(problem.y, problem.x)
        self._least = least = own.least_bounds(raw)
        x, y, fitted = own.clean(raw, least)
        if (x != problem.x).any():  # The outliers have bent that first autoregression.
            errors, bounds = _surprises(y - fitted, least)
            x, y, fitted = own.clean(own.fit(y - errors + believed(errors, bounds), x), least)
        first, exog = np.zeros(x.shape, bool), np.broadcast_to(problem.own < 0, x.shape)
        first[:, own.columns] = (own.earlier < 0)[:, :, None] & (least < np.inf)
        starts = _leverage_weights(x, first)
        # Replicates that start far from rest are an experiment's design, and its best rows.
        perturbed = np.count_nonzero((starts < 1) & (own.earlier < 0).all(axis=1)) >= RECURRING
        # Autoregressions would take the effects of those starts, or of exog, for outliers.
        self.needs_guide = bool(perturbed or exog.any())
        self.problem, self._fitted = problem if perturbed else replace(problem, x=x, y=y), fitted
        self._leverage = np.minimum(_leverage_weights(x, exog), 1.0 if perturbed else starts)
        self._carry = np.zeros((problem.lag.max(initial=0), len(problem.names)))
        self._carry[own.lags - 1] = raw

    def judged_by(self, estimate: Estimate | None) -> tuple[Problem, Outliers]:
        """With the responses cleaned too: by the errors of that fit, or of the autoregressions."""
        problem = self.problem
        errors = problem.y - self._fitted if estimate is None else estimate.residuals(problem)
        surprises, bounds = _surprises(errors, self._least)
        kept, discount = (
            believed(surprises, bounds),
            self._leverage * _row_weights(surprises, bounds),
        )
        clean = replace(problem, row_weights=row_weights(problem) * discount)
        # A skewed tail is part of the mean, which is one number and can afford wider bounds.
        tail = mean(clean, believed(surprises, WIDER * bounds) - kept) * problem.intercept
        clean = replace(clean, y=problem.y - (surprises - kept) + tail)
        worth = 1 / _overdispersion(clean, kept)
        clean = replace(
            clean, row_weights=row_weights(clean) * worth, absorbed=clean.absorbed * worth
        )
        return clean, Outliers(discount, np.abs(surprises) > bounds, bounds, self._carry)

    @property
    def with_raw_responses(self) -> Problem:
        return replace(self.problem, row_weights=row_weights(self.problem) * self._leverage)
