"""Cleaning a problem of its outliers.

An outlying cell is replaced where it serves as a lag and where it is the response. A row in which
many series are surprised at once gets less weight. Gaussian data pass through all but unchanged.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import Estimate, Parameters
from sparsevar.core.outliers import WIDER, Outliers, believed, excesses
from sparsevar.core.problem import Problem, Projection, mean, row_weights
from sparsevar.core.sample import RIDGE, ROWS_PER_COEFFICIENT, TINY
from sparsevar.linalg.passes import by_rows, copied, summed, take_columns
from sparsevar.linalg.threads import second_moments

RECURRING = 5  # Fewer events cannot show a pattern.
SHORTEST_SEASON = 4  # At shorter lags, large surprises follow each other in any rough spell.
FALSE_PATTERNS = 0.01  # About how often a series' outliers may pass for causes by chance.

BOUND = 4.0  # Standard deviations, which one Gaussian cell in 16,000 exceeds.
BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
BULK_WIDTH = float(special.ndtri((1 + BULK) / 2))  # That quantile of a standard normal's size.
ROW_TAIL = 1e-4  # The share of Gaussian rows that lose weight, whatever their correlations.
CALM = 4.0  # Nor does a row unless it is twice as large as usual, which volatility alone gives.

REFITS = 2  # The first undoes what outliers did to the fit, and the second finds those they hid.


def event_sizes(values: Floats, usual: Floats, quantile: float) -> Floats:
    """For a column that is mostly as ``usual``, that quantile of its deviations; for the rest zero.

    Such a series consists of events or steps, and only one that dwarfs the others is an outlier.
    """
    sizes, unusual = np.zeros(values.shape[1]), values != usual
    counts = unusual.sum(axis=0)
    for k in np.flatnonzero((counts > 0) & (2 * counts <= len(values))):
        sizes[k] = np.quantile(np.abs(values[:, k] - usual[..., k])[unusual[:, k]], quantile)
    return sizes


def patterned(scores: Floats, outlying: Bools, lags: Ints, earlier: Ints) -> Bools:
    """The series whose outliers return each season, or that other series follow, and those others.

    ``scores`` are the surprises in standard deviations, capped. ``earlier`` [row, lag] numbers the
    rows before each, with -1 for none.
    """
    q, found = scores.shape[1], np.zeros(scores.shape[1], bool)
    threshold = 2 * np.log(q * max(len(lags), 1) / FALSE_PATTERNS)
    for j in np.flatnonzero(outlying.sum(axis=0) >= RECURRING):
        for lag, before in zip(lags, earlier.T, strict=True):
            after = np.flatnonzero(outlying[before, j] & (before >= 0))
            if len(after) < RECURRING:
                continue
            replies = scores[after] * np.sign(scores[before[after], j, None])
            squared_t = len(after) * replies.mean(axis=0) ** 2 / np.maximum(replies.var(axis=0), 1)
            follow = (squared_t > threshold) & (np.arange(q) != j)
            found |= follow
            found[j] |= follow.any() or (
                lag >= SHORTEST_SEASON and outlying[after, j].mean() >= 0.5
            )
    return found


def _by_column(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """For a function of rows, which it may overwrite."""
    return by_rows(lambda columns: function(columns.copy()), values.T).T


def _sorted_median(rows: Floats) -> Floats:
    rows.sort()
    return (rows[:, rows.shape[1] // 2] + rows[:, (rows.shape[1] - 1) // 2]) / 2


def _centre_and_scale(values: Floats) -> Floats:
    """The median, and a standard deviation that outliers leave alone.

    The scale is zero for a column, such as a dummy, whose bulk has one value.
    """
    place = int(BULK * len(values))

    def measure(rows: Floats) -> Floats:
        centre, largest = _sorted_median(rows), np.maximum(-rows[:, 0], rows[:, -1])
        rows -= centre[:, None]
        np.abs(rows, out=rows).partition(place)
        scale = rows[:, place] / BULK_WIDTH
        return np.array([centre, scale * (scale > 1e-9 * largest)]).T

    return _by_column(measure, values)


def _surprises(errors: Floats, least: Floats) -> tuple[Floats, Floats]:
    """Errors around their bulk, and their bounds, which are no less than ``least``."""
    centre, scale = _centre_and_scale(errors)
    errors = by_rows(lambda rows: rows - centre, errors)
    # A quantile is noisy in short samples, so it only says which errors the scale may count.
    cap = np.where(scale > 0, (BOUND * scale) ** 2, np.inf)
    squares = summed(lambda rows: np.minimum(rows * rows, cap).sum(axis=0), errors)
    return errors, np.maximum(BOUND * np.maximum(np.sqrt(squares / len(errors)), scale), least)


def _scores(surprises: Floats, bounds: Floats) -> Floats:
    """In standard deviations, capped at the bounds."""
    scale = BOUND / np.where(bounds > 0, bounds, np.inf)
    return by_rows(lambda rows: np.minimum(np.maximum(rows * scale, -BOUND), BOUND), surprises)


def _believed(surprises: Floats, bounds: Floats) -> Floats:
    return by_rows(lambda rows: believed(rows, bounds), surprises)


def _beyond(surprises: Floats, bounds: Floats) -> Bools:
    return by_rows(lambda rows: np.abs(rows) > bounds, surprises)


def _row_weights(surprises: Floats, bounds: Floats) -> Floats:
    """A row's mean squared surprise is nearly chi-squared, by Satterthwaite's rule."""
    z, n, q = _scores(surprises, bounds), len(surprises), np.count_nonzero(bounds > 0)
    sizes = np.einsum("tk,tk->t", z, z) / max(q, 1)
    if sizes.max() <= CALM:
        return np.ones(n)
    products = second_moments(z if q < n else z.T)
    df = np.clip(np.trace(products) ** 2 / (products**2).sum(), 1, q)
    limit = max(special.chdtri(df, ROW_TAIL) / df, CALM)
    return (limit / np.maximum(sizes, limit)) ** 2


def _leverage_weights(x: Floats, unjudged: Bools) -> Floats:
    """For predictors that have no surprise to be judged by: exog, and the first rows' lags."""
    weights, rows = np.ones(len(x)), np.flatnonzero(unjudged.any(axis=1))
    if rows.size:
        columns = np.flatnonzero(unjudged[rows].any(axis=0))
        centre, scale = _centre_and_scale(take_columns(x, columns))
        cells = rows[:, None], columns
        z = np.abs(x[cells] - centre) * unjudged[cells] / np.where(scale > 0, scale, np.inf)
        weights[rows] = (WIDER * BOUND / z.max(axis=1, initial=WIDER * BOUND)) ** 4
    return weights


def _overdispersion(problem: Problem, surprises: Floats) -> float:
    """How many rows tell as much as one would if all were alike.

    Where large errors come with large predictors, as in epidemics and crashes, chance
    correlations have that much more variance. What sampling error explains is not counted.
    """
    sizes = []
    for part in (Projection(problem, problem.x), Projection(problem, surprises)):
        shares = np.where(part.constant, 1.0, part.spread) ** -2.0
        squares = by_rows(lambda rows, shares=shares: (rows * rows) @ shares, part.residuals)
        sizes.append(squares / max(np.count_nonzero(~part.constant), 1))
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
        lagged = Projection(self.problem, take_columns(x, columns.T.ravel())).residuals
        lagged, identity = lagged.T.reshape(*columns.T.shape, len(y)), np.eye(len(columns))

        def slopes(lagged: Floats, y: Floats) -> Floats:
            gram = lagged @ lagged.transpose(0, 2, 1) * (1 + RIDGE * identity) + TINY * identity
            return np.linalg.solve(gram, lagged @ y[..., None])[..., 0]

        coef[:count] = by_rows(slopes, lagged, Projection(self.problem, y).residuals.T).T
        return coef / np.maximum(coef.sum(axis=0), 1.0)

    def errors(self, coef: Floats) -> Floats:
        def left(y: Floats, x: Floats) -> Floats:
            return y - np.einsum("tlk,lk->tk", x.take(self.columns, axis=1), coef)

        problem = self.problem
        errors = by_rows(left, problem.y, problem.x)
        remove = Projection(problem, errors).remove
        return by_rows(lambda rows, free: remove(free, rows), errors, problem.free)

    def least_bounds(self, errors: Floats) -> Floats:
        """What keeps a series' ordinary events, however large, from being outliers."""
        y, last = self.problem.y, self.problem.x.take(self.columns[:1], axis=1).swapaxes(0, 1)
        usual = _by_column(_sorted_median, y), *last
        least = BOUND * np.max([event_sizes(y, values, BULK) for values in usual], 0)
        least[Projection(self.problem, y).constant] = np.inf
        surprises, bounds = _surprises(errors, np.where(least < np.inf, 0.0, least))
        scores, outlying = _scores(surprises, bounds), _beyond(surprises, bounds)
        return np.where(patterned(scores, outlying, self.lags, self.earlier), np.inf, least)

    def clean(self, coef: Floats, errors: Floats, least: Floats) -> tuple[Floats, Floats, Floats]:
        """Lags without their excess, responses without its effect, and what those predict."""
        problem, (surprises, bounds) = self.problem, _surprises(errors, least)
        excess = excesses(
            problem.y, surprises, bounds, self.earlier, lambda past: (coef * past).sum(axis=0)
        )
        x, y, fitted = problem.x, problem.y, by_rows(np.subtract, problem.y, surprises)
        rows = np.flatnonzero(np.take(excess.any(axis=1), self.earlier).any(axis=1))
        if rows.size:
            x, y, lagged = copied(x), copied(y), excess[self.earlier[rows]]
            x[rows[:, None, None], self.columns] -= lagged
            # An excess either lasts, as the autoregression says, or was a blip: whichever fits.
            effect = np.einsum("tlk,lk->tk", lagged, coef)
            y[rows] -= effect * (np.abs(surprises[rows]) < np.abs(surprises[rows] + effect))
            fitted[rows] -= effect
        return x, y, fitted


class Cleaning:
    """A problem whose lags are clean, and whose responses can then be judged by any fit."""

    def __init__(self, problem: Problem) -> None:
        own = _OwnLags(problem)
        raw = own.fit(problem.y, problem.x)
        errors = own.errors(raw)
        self._least = least = own.least_bounds(errors)
        x, y, fitted = own.clean(raw, errors, least)
        if x is not problem.x:  # The outliers have bent that first autoregression.
            errors, bounds = _surprises(by_rows(np.subtract, y, fitted), least)
            coef = own.fit(by_rows(lambda y, e: y - e + believed(e, bounds), y, errors), x)
            x, y, fitted = own.clean(coef, own.errors(coef), least)
        first, exog = np.zeros(x.shape, bool), np.broadcast_to(problem.own < 0, x.shape)
        rows, lags = (own.earlier < 0).nonzero()
        first[rows[:, None], own.columns[lags]] = least < np.inf
        starts = _leverage_weights(x, first)
        # Replicates that start far from rest are an experiment's design, and its best rows.
        perturbed = np.count_nonzero((starts < 1) & (own.earlier < 0).all(axis=1)) >= RECURRING
        # Autoregressions would take the effects of those starts, or of exog, for outliers.
        self.needs_guide = bool(perturbed or exog[0].any())
        self.problem, self._fitted = problem if perturbed else replace(problem, x=x, y=y), fitted
        self._leverage = np.minimum(_leverage_weights(x, exog), 1.0 if perturbed else starts)
        self._carry = np.zeros((problem.lag.max(initial=0), len(problem.names)))
        self._carry[own.lags - 1] = raw

    def judged_by(self, estimate: Parameters | None) -> tuple[Problem, Outliers]:
        """With the responses cleaned too: by the errors of that fit, or of the autoregressions."""
        problem = self.problem
        errors = problem.y - self._fitted if estimate is None else estimate.residuals(problem)
        surprises, bounds = _surprises(errors, self._least)
        kept = _believed(surprises, bounds)
        discount = self._leverage * _row_weights(surprises, bounds)
        clean = replace(problem, row_weights=row_weights(problem) * discount)
        # A skewed tail is part of the mean, which is one number and can afford wider bounds.
        tails = by_rows(lambda rows, kept: believed(rows, WIDER * bounds) - kept, surprises, kept)
        tail = mean(clean, tails) * problem.intercept
        y = by_rows(lambda y, rows, kept: y - (rows - kept) + tail, problem.y, surprises, kept)
        clean = replace(clean, y=y)
        worth = 1 / _overdispersion(clean, kept)
        clean = replace(
            clean, row_weights=row_weights(clean) * worth, absorbed=clean.absorbed * worth
        )
        return clean, Outliers(discount, _beyond(surprises, bounds), bounds, self._carry)

    @property
    def with_raw_responses(self) -> Problem:
        return replace(self.problem, row_weights=row_weights(self.problem) * self._leverage)


def fit_without_outliers(
    problem: Problem, estimator: Callable[[Problem], Estimate], guide: Parameters | None
) -> tuple[Estimate, Floats]:
    """The fit of the cleaned problem, and the real residuals' standard deviations over its own.

    Responses are judged by autoregressions where those suffice, else by ``guide`` or by a fit.
    """
    cleaning = Cleaning(problem)
    if not cleaning.needs_guide:
        guide = None
    if cleaning.needs_guide and guide is None:
        clean = cleaning.with_raw_responses
        estimate = estimator(clean)
        for _ in range(REFITS):
            again, outliers = cleaning.judged_by(estimate)
            if (np.abs(again.y - clean.y) <= outliers.bounds / BOUND).all():
                break
            clean, guide, estimate = again, estimate.parameters, estimator(again)
    else:
        clean, outliers = cleaning.judged_by(guide)
        estimate = estimator(clean)
    if guide is not None:
        outliers = cleaning.judged_by(estimate)[1]
    # Copies of one row, as EM makes them, are reported once.
    first = problem.rows.earlier(np.zeros(1, int))[:, 0] == np.arange(len(problem.y))
    outliers = replace(
        outliers, row_weights=outliers.row_weights[first], cells=outliers.cells[first]
    )
    estimate = replace(estimate.choosing(guide=guide), outliers=outliers)
    return estimate, _real_scale(estimate, clean, problem)


def _real_scale(estimate: Estimate, clean: Problem, problem: Problem) -> Floats:
    seen, real = (
        mean(part, by_rows(np.square, estimate.residuals(part))) for part in (clean, problem)
    )
    known = estimate.varying & (seen > 0) & (real > 0)
    return np.sqrt(np.divide(real, seen, out=np.ones(len(real)), where=known))
