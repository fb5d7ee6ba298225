"""Cleaning a problem of its outliers, by the error model of ``core.outliers``.

Innovations come from a pilot fit of each series on its own lags and on the few predictors that
precede its outliers. Within this module columns are standardised, and lie in the arrays' rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import BOUND, TAIL, WIDER, Effects, Outliers, shock_share, weigh
from sparsevar.core.problem import Problem, Projection, mean, row_weights
from sparsevar.core.sample import RIDGE, ROWS_PER_COEFFICIENT
from sparsevar.linalg.passes import by_rows

BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
BULK_WIDTH = float(special.ndtri((1 + BULK) / 2))  # That quantile of a standard normal's size.
TIE = 1e-5  # Of a series' range: smaller differences are rounding, even in single precision.
MOST_CAUSES, FALSE_CAUSES = 3, 0.01  # Of one series' outliers; and how often chance supplies one.
ODDS = 2.0 ** np.arange(13)[:, None]  # Those that a series' shocks can have.
ODDS_PENALTY = 1.5  # On their log. It takes two shocks to expect a third.
# Selection takes the largest of many chance correlations, which vary more than the average one.
SELECTION = 1.5


def _moves(values: Floats, previous: Ints) -> Bools:
    """The cells that differ from the median and from the cell before.

    Only these tell the scale, so that events or steps are no outliers among constant stretches.
    """
    ordered, trim = np.sort(values), min(2, values.shape[1] // 4)
    whole, trimmed = (ordered[:, -1 - end] - ordered[:, end] for end in (0, trim))
    tolerance = np.maximum(TIE * trimmed, 1e-8 * np.minimum(whole, 1))[:, None]
    changed = (np.abs(values - values[:, previous]) > tolerance) | (previous < 0)
    return changed & (np.abs(values - _median(ordered)) > tolerance)


def _median(ordered: Floats) -> Floats:
    return ordered[:, [(ordered.shape[1] - 1) // 2, ordered.shape[1] // 2]].mean(1, keepdims=True)


def _scale(deviations: Floats, moves: Bools) -> Floats:
    """[series, 1]: a standard deviation that outliers leave alone; infinite for a constant."""
    sizes, count = np.sort(np.abs(deviations) * moves), np.maximum(moves.sum(1, keepdims=True), 1)
    beyond = ((1 - BULK) * (count - 1)).astype(int)
    rough = np.take_along_axis(sizes, -1 - beyond, axis=1) / BULK_WIDTH
    # A quantile is noisy in short samples, so it only says which errors the scale may count.
    squares = (np.minimum(sizes, BOUND * rough) ** 2).sum(axis=1, keepdims=True)
    return np.where(
        moves.any(1, keepdims=True), np.maximum(rough, np.sqrt(squares / count)), np.inf
    )


class _Judged(NamedTuple):
    x: Floats  # Without its one-off values.
    z: Floats  # The innovations given those, over ``scale``.
    one_off: Floats  # Their expected one-off parts.
    evidence: Floats
    scale: Floats


class _Pilot:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.exog, own = problem, problem.own < 0, np.flatnonzero(problem.own >= 0)
        self.own = own[np.lexsort((problem.lag[own], problem.own[own]))].reshape(
            len(problem.names), -1
        )
        self.lags = problem.lag[self.own[0]]
        self.earlier = problem.rows.earlier(self.lags)
        previous = problem.rows.earlier(np.ones(1, int))[:, 0]
        # The responses and then the exogenous predictors. A lag takes the units of its series.
        values = np.hstack([problem.y, problem.x[:, self.exog]])
        k, net, x = len(self.own), Projection(problem, values), problem.x
        moves = _moves(values.T.copy(), previous) & ~net.constant[:, None]
        if problem.free.size:
            values, x = (
                net.remove(problem.free, values),
                Projection(problem, x).remove(problem.free, x),
            )
        values = values.T.copy()
        median = _median(np.sort(values))
        unit, like = _scale(values - median, moves), problem.own.copy()
        like[self.exog] = np.arange(k, len(values))
        self.moves, self.y = moves[:k], (values[:k] - median[:k]) / unit[:k]
        self.x = np.subtract(x.T, median[like], order="C")
        self.x /= unit[like]
        self.y_unit, self.x_unit = (np.where(u < np.inf, u, 0) for u in (unit[:k], unit[like]))

    def fit(self, columns: Ints, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Coefficients [series, column] and constants. A column of -1 is padding.

        A row counts for less as its ``z`` is outlying, and as cleaning has changed its ``x``.
        """

        def solve(columns: Ints, y: Floats, z: Floats) -> Floats:
            design = np.ones((len(y), columns.shape[1] + 1, y.shape[1]))
            design[:, 1:], used = x[columns], columns >= 0
            doubt = self.x[columns] - design[:, 1:]
            design[:, 1:][~used] = doubt[~used] = 0.0
            weights = shock_share(z) / (1 + np.einsum("kmt,kmt->kt", doubt, doubt))
            weighted = design * (weights * row_weights(self.problem))[:, None]
            gram, identity = weighted @ design.transpose(0, 2, 1), np.eye(design.shape[1])
            gram += RIDGE * identity * (gram + RIDGE)
            return np.linalg.solve(gram, weighted @ y[..., None])[..., 0]

        coef = by_rows(solve, columns, self.y, z, row_size=(columns.shape[1] + 1) * z.shape[1])
        return coef[:, 1:], coef[:, :1]

    def matrix(self, columns: Ints, coef: Floats) -> sparse.csr_array:
        used = columns >= 0
        places = used.nonzero()[0], columns[used]
        return sparse.csr_array((coef[used], places), (len(self.y), len(self.x)))

    def scale(self, errors: Floats) -> Floats:
        return np.maximum(_scale(errors, self.moves), TIE / 10)

    def causes(self, z: Floats, x: Floats) -> Ints:
        """[series, cause]: other predictors that are large before its outliers, or -1."""
        signs, shared = np.sign(z) * (np.abs(z) > BOUND), np.flatnonzero(self.problem.shared)
        rows, x = signs.any(axis=0), x[shared]
        x = np.clip(x, -BOUND, BOUND, out=x)
        x -= x.mean(axis=1, keepdims=True)
        variances = np.maximum(np.einsum("pt,pt->p", x, x) / len(rows), TIE**2)
        chi2 = (signs[:, rows] @ x[:, rows].T) ** 2 / variances
        chi2 *= self.problem.own[shared] != np.arange(len(z))[:, None]
        least = 2 * np.log(max(len(shared), 1) / FALSE_CAUSES) * np.abs(signs).sum(1, keepdims=True)
        best = np.argsort(-chi2)[:, : min(MOST_CAUSES, len(rows) // 10)]
        found = np.take_along_axis(chi2, best, axis=1) > least
        return np.where(found, shared[best], -1)[:, found.any(axis=0)]

    def judge(self, columns: Ints, x: Floats, z: Floats, odds: Floats) -> _Judged:
        """Fit with the present ``x`` and ``z``, and clean the raw predictors by that fit."""
        coef, constant = self.fit(columns, x, z)
        matrix, y = self.matrix(columns, coef), self.y - constant
        scale = self.scale(y - matrix @ x)
        x = self._without_stray_predictors(matrix, (y - matrix @ self.x) / scale, scale)
        entries, finite = matrix.tocoo(), np.where(scale < np.inf, scale, 0)
        equation, column, value = (
            part[~self.exog[entries.col]] for part in (entries.row, entries.col, entries.data)
        )
        source, lag = self.problem.own[column], np.searchsorted(self.lags, self.problem.lag[column])
        effects = Effects(lag, equation, source, value * finite[source, 0] / scale[equation, 0])
        later, (rows, lags) = np.full(self.earlier.shape, -1), (self.earlier >= 0).nonzero()
        later[self.earlier[rows, lags][::-1], lags[::-1]] = rows[::-1]
        _, one_off, evidence = weigh(
            ((y - matrix @ x) / scale).T, later, effects, odds, len(self.lags)
        )
        touched = one_off.any(axis=1)[self.earlier[rows, lags]]
        rows, lags = rows[touched], lags[touched]
        x[self.own[:, lags], rows] -= one_off[self.earlier[rows, lags]].T * finite
        return _Judged(x, (y - matrix @ x) / scale, one_off.T, evidence.T, scale)

    def _without_stray_predictors(
        self, matrix: sparse.csr_array, z: Floats, scale: Floats
    ) -> Floats:
        """Exog and the first rows' lags have no innovations, so their levels are judged, by row."""
        x = self.x.copy()
        rows = np.flatnonzero((self.earlier < 0).any(axis=1) | self.exog.any())
        unjudged = np.tile(self.exog[:, None], len(rows))
        unjudged[self.own] = self.earlier[rows].T < 0
        extreme = x[:, rows] * (unjudged & (np.abs(x[:, rows]) > WIDER * BOUND))
        rows, extreme = rows[extreme.any(axis=0)], extreme[:, extreme.any(axis=0)]
        if rows.size:
            ratio = (TAIL + (z[:, rows] + matrix @ extreme / scale) ** 2) / (TAIL + z[:, rows] ** 2)
            against = np.log((extreme**2).max(axis=0) / (WIDER * BOUND) ** 2 - 1)
            x[:, rows] -= extreme * special.expit(against - (TAIL + 1) / 2 * np.log(ratio).sum(0))
        return x


def _shock_odds(judged: _Judged) -> Floats:
    """Each series' most probable odds, given what followed its outliers."""
    series, rows = np.nonzero(judged.evidence * (np.abs(judged.z) > BOUND))
    against = (judged.z[series, rows] / BOUND) ** 2 - 1
    cells = np.logaddexp(np.log(ODDS) + judged.evidence[series, rows], np.log(against))
    totals = [np.bincount(series, each, len(judged.z)) for each in cells - np.log(ODDS + against)]
    return ODDS[np.argmax(totals - ODDS_PENALTY * np.log(ODDS), axis=0), 0]


def _overdispersion(problem: Problem, innovations: Floats) -> float:
    """By how much chance correlations vary more than they would if all rows were alike.

    They do where large errors come with large predictors, as in epidemics and crashes. What
    sampling error explains is not counted.
    """
    sizes = []
    for part in (Projection(problem, problem.x), Projection(problem, innovations)):
        shares = np.where(part.constant, 1.0, part.spread) ** -2.0
        squares = by_rows(lambda rows, shares=shares: (rows * rows) @ shares, part.residuals)
        sizes.append(squares / max(np.count_nonzero(~part.constant), 1))
    weights = row_weights(problem)
    x, errors = (size * weights.mean() / np.maximum(weights, 1e-300) for size in sizes)
    # In Gaussian data a row's mean square has a variance of at most two.
    variances = [min(float(mean(problem, (size - 1) ** 2)), 2.0) for size in (x, errors)]
    chance = 2 * np.sqrt(np.prod(variances) / weights.sum())
    return max(float(mean(problem, x * errors) - chance), 1.0)


def without_outliers(problem: Problem) -> tuple[Problem, Outliers]:
    """Predictors lose their one-off values, and responses lose their outliers of both kinds."""
    pilot, (n, k) = _Pilot(problem), problem.y.shape
    columns, x = pilot.own[:, : n // ROWS_PER_COEFFICIENT], pilot.x * shock_share(pilot.x)
    own, constant = pilot.fit(columns, x, pilot.y)
    errors = pilot.y - constant - pilot.matrix(columns, own) @ x
    z = errors / pilot.scale(errors)
    columns = np.hstack([columns, pilot.causes(z, x)])
    judged = pilot.judge(columns, x, z, np.ones(k))
    if np.abs(judged.x).max(initial=0) > WIDER * BOUND:  # Such real values improve the pilot.
        judged = pilot.judge(columns, judged.x, judged.z, _shock_odds(judged))

    z, share = judged.z, shock_share(judged.z)
    unit = np.where(judged.scale < np.inf, judged.scale, 0) * pilot.y_unit
    weights = np.minimum(2 * share.mean(axis=0), 1) ** 2
    clean = replace(problem, row_weights=row_weights(problem) * weights)
    # Shocks and a skewed tail are part of the mean, which is one number and can afford them.
    shocks, tails = z - judged.one_off, z * shock_share(z, WIDER * BOUND)
    tails = np.where((share < 1) & (np.abs(shocks) > np.abs(tails)), shocks, tails) - z * share
    change = (z * (share - 1)).T + mean(clean, tails.T) * problem.intercept
    x = np.subtract(judged.x, pilot.x, out=x)
    x *= pilot.x_unit
    clean = replace(clean, y=problem.y + change * unit.T, x=problem.x + x.T)
    worth = _overdispersion(clean, (z * share).T) ** -SELECTION
    clean = replace(clean, row_weights=row_weights(clean) * worth, absorbed=clean.absorbed * worth)

    carry = np.zeros((problem.lag.max(initial=0), k))
    carry[pilot.lags[: own.shape[1]] - 1] = own.T / np.maximum(own.sum(axis=1), 1)
    # Copies of one row, as EM makes them, are reported once.
    first = problem.rows.earlier(np.zeros(1, int))[:, 0] == np.arange(n)
    bounds = np.where(unit > 0, BOUND * unit, np.inf)[:, 0]
    return clean, Outliers(weights[first], (share < 1).T[first], bounds, carry, _shock_odds(judged))


def real_scale(estimate: Estimate, clean: Problem, problem: Problem) -> Floats:
    """The real residuals' standard deviations over those of the cleaned problem."""
    seen, real = (
        mean(part, by_rows(np.square, estimate.residuals(part))) for part in (clean, problem)
    )
    known = estimate.varying & (seen > 0) & (real > 0)
    return np.sqrt(np.divide(real, seen, out=np.ones(len(real)), where=known))
