"""Resisting outliers, by cleaning the problem that another estimator is given.

An outlying cell is replaced where it serves as a lag and where it is the response. A row in which
many series are surprised at once gets less weight. Gaussian data pass through all but unchanged.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.outliers import Outliers, believed, excesses
from sparsevar.core.problem import Problem
from sparsevar.core.projection import Projection, mean, root_mean_square, row_weights
from sparsevar.core.sample import ROWS_PER_COEFFICIENT
from sparsevar.exceptions import DataWarning

BOUND = 4.0  # Standard deviations, which one Gaussian cell in 16,000 exceeds.
BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
ROW_TAIL = 1e-4  # The share of Gaussian rows that lose weight, whatever their correlations.
CALM = 4.0  # Nor does a row unless it is twice as large as usual, which volatility alone gives.
REFITS = 2  # The first undoes what outliers did to the fit, and the second finds those it hid.
LEVERAGE = 2 * BOUND  # A predictor's level is less telling than a surprise, so it gets more room.
EXTREME = 0.1  # A row's weight when nearly all of its cells are outliers.
_LAST_ROW = (
    "The last row is an extreme outlier in most series. Whether it will last cannot be told yet, "
    "so each series' forecast carries part of it on. If it is a one-off, forecast from a history= "
    "that ends before it."
)


def _centre_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """The median, and a standard deviation that outliers leave alone.

    The scale is zero for a column, such as a dummy, whose bulk has one value.
    """
    ordered = np.sort(values, axis=0)
    centre = (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
    bulk = np.sort(np.abs(values - centre), axis=0)[int(BULK * len(values))]
    scale = bulk / special.ndtri((1 + BULK) / 2)
    return centre, np.where(scale > 1e-9 * np.abs(ordered[[0, -1]]).max(axis=0), scale, 0.0)


def _surprises(errors: Floats) -> tuple[Floats, Floats]:
    """Errors around their bulk, and their bounds."""
    centre, scale = _centre_and_scale(errors)
    errors = errors - centre
    # A quantile is noisy in short samples, so it only says which errors the scale may count.
    capped = np.minimum(np.abs(errors), np.where(scale > 0, BOUND * scale, np.inf))
    return errors, BOUND * np.maximum(root_mean_square(capped), scale)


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
    return (LEVERAGE / z.max(axis=1, initial=LEVERAGE)) ** 4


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
        coef[:count] = np.linalg.solve(gram * (1 + 1e-10 * identity) + 1e-300 * identity, cross)[
            ..., 0
        ].T
        return coef / np.maximum(coef.sum(axis=0), 1.0)

    def clean(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Lags without their excess, responses without its effect, and what those predict."""
        problem = self.problem
        left = problem.y - np.einsum("tlk,lk->tk", problem.x[:, self.columns], coef)
        surprises, bounds = _surprises(Projection(problem, left).remove(problem.free, left))
        excess = excesses(
            problem.y, surprises, bounds, self.earlier, lambda past: (coef * past).sum(axis=0)
        )
        x, lagged = problem.x.copy(), excess[self.earlier]
        x[:, self.columns] -= lagged
        # An excess either lasts, as the autoregression says, or was a blip: whichever fits.
        effect = np.einsum("tlk,lk->tk", lagged, coef)
        lasts = np.abs(surprises) < np.abs(surprises + effect)
        return x, problem.y - effect * lasts, problem.y - surprises - effect


@dataclass(frozen=True)
class _Cleaning:
    """A problem whose lags are clean, and whose responses can be judged by any fit."""

    problem: Problem
    fitted: Floats  # By autoregressions.
    carry: Floats

    @classmethod
    def of(cls, problem: Problem) -> "_Cleaning":
        own = _OwnLags(problem)
        raw = own.fit(problem.y, problem.x)
        x, y, fitted = own.clean(raw)
        if (x != problem.x).any():  # The outliers have bent that first autoregression.
            errors, bounds = _surprises(y - fitted)
            x, y, fitted = own.clean(own.fit(y - errors + believed(errors, bounds), x))
        unjudged = np.ones(x.shape, bool)
        unjudged[:, own.columns] = (own.earlier < 0)[:, :, None]
        weights = row_weights(problem) * _leverage_weights(x, unjudged)
        carry = np.zeros((problem.lag.max(initial=0), len(problem.names)))
        carry[own.lags - 1] = raw
        return cls(replace(problem, x=x, y=y, row_weights=weights), fitted, carry)

    def judged_by(self, estimate: Estimate | None) -> tuple[Problem, Outliers]:
        """With the responses cleaned too: by the errors of that fit, or of the autoregressions."""
        problem = self.problem
        errors = problem.y - self.fitted if estimate is None else estimate.residuals(problem)
        surprises, bounds = _surprises(errors)
        weights, kept = (
            row_weights(problem) * _row_weights(surprises, bounds),
            believed(surprises, bounds),
        )
        clean = replace(problem, y=problem.y - (surprises - kept), row_weights=weights)
        rows_per_row = _overdispersion(clean, kept)
        clean = replace(
            clean, row_weights=weights / rows_per_row, absorbed=clean.absorbed / rows_per_row
        )
        return clean, Outliers(weights, np.abs(surprises) > bounds, bounds, self.carry)


@dataclass(frozen=True)
class Robust:
    """``guide`` is an earlier fit to judge the responses by; without one, ``inner`` makes it."""

    inner: Estimator
    real_variances: bool  # Scale the precision to the residuals as they are, outliers included.
    guide: Estimate | None = None

    def fit(self, problem: Problem) -> Estimate:
        cleaning = _Cleaning.of(problem)
        clean, outliers = cleaning.judged_by(self.guide)
        # An autoregression knows nothing of exog, whose effects it would take for outliers.
        needs_guide = bool((problem.own < 0).any())
        if needs_guide and self.guide is None:
            clean = cleaning.problem
        estimate = self.inner.fit(clean)
        for _ in range(REFITS if needs_guide and self.guide is None else 0):
            again, outliers = cleaning.judged_by(estimate)
            if (np.abs(again.y - clean.y) <= outliers.bounds / BOUND).all():
                break
            clean, estimate = again, self.inner.fit(again)
        precision = estimate.precision
        if self.real_variances and (clean.y != problem.y).any():
            real, seen = (mean(part, estimate.residuals(part) ** 2) for part in (problem, clean))
            ratio = np.sqrt(
                np.divide(
                    seen, real, out=np.ones(len(real)), where=estimate.varying & (real * seen > 0)
                )
            )
            precision = precision * np.outer(ratio, ratio)
        # Copies of one row, as EM makes them, are reported once.
        first = np.flatnonzero(
            problem.rows.earlier(np.zeros(1, int))[:, 0] == np.arange(len(clean.y))
        )
        weights = (outliers.row_weights / row_weights(problem))[first]
        outliers = replace(outliers, row_weights=weights, cells=outliers.cells[first])
        notes = estimate.notes
        if outliers.carry.any() and weights[-1] < EXTREME:
            notes += (DataWarning(_LAST_ROW),)
        settled = replace(
            self, inner=estimate.settled or self.inner, guide=estimate if needs_guide else None
        )
        return replace(
            estimate, precision=precision, outliers=outliers, notes=notes, settled=settled
        )
