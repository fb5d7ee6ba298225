"""Cleaning a problem of its outliers, by the error model of ``core.outliers``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.special import expit

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import (
    BOUND,
    WIDER,
    Effects,
    Outliers,
    shock_share,
    student_loss,
    weigh,
)
from sparsevar.core.problem import Problem, Projection, mean, row_weights
from sparsevar.core.sample import RIDGE, ROWS_PER_COEFFICIENT
from sparsevar.linalg.passes import by_rows

BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
BULK_WIDTH = float(special.ndtri((1 + BULK) / 2))  # That quantile of a standard normal's size.
TIE = 1e-5  # Of a series' range: smaller differences are rounding, even in single precision.
MOST_CAUSES, FALSE_CAUSES = 3, 0.01  # Of one series' outliers; and how often chance supplies one.
MOST_EXOG = 100  # With more, only those that precede outliers are used.
EXTREME = WIDER * BOUND  # Of a level. One such row can decide a least-squares coefficient.

REFITS, SETTLED = 4, 0.95  # The pilot is fitted again while a scale falls below that share.
ODDS = 2.0 ** np.arange(13)[:, None]  # Those that a series' shocks can have.
ODDS_PENALTY = 1.5  # On their log. It takes two shocks to expect a third.
# Selection takes the largest of many chance correlations, which vary more than the average one.
SELECTION = 1.5

# The cheap, robust regressions by whose errors outliers are judged.
#
# Each series is regressed on its own lags, on any exogenous predictors, and on the few others that
# are large before its outliers. Arrays are [series or predictor, row], in robust standard
# deviations.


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


class PilotFit(NamedTuple):
    coef: sparse.csr_array
    y: Floats  # Net of the constant.
    scale: Floats  # [series, 1]; infinite for a constant.

    def innovations(self, x: Floats) -> Floats:
        return (self.y - self.coef @ x) / self.scale


class Pilot:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.exog, own = problem, problem.own < 0, np.flatnonzero(problem.own >= 0)
        k, previous = len(problem.names), problem.rows.earlier(np.ones(1, int))[:, 0]
        self.own = own[np.lexsort((problem.lag[own], problem.own[own]))].reshape(k, -1)
        self.lags = problem.lag[self.own[0]]
        self.earlier = problem.rows.earlier(self.lags)
        # The responses and then the exogenous predictors. A lag takes the units of its series.
        values, like = np.hstack([problem.y, problem.x[:, self.exog]]), problem.own.copy()
        like[self.exog] = np.arange(k, values.shape[1])
        moves = _moves(values.T.copy(), previous) & ~Projection(problem, values).constant[:, None]
        x, net, weighted = problem.x, values, problem
        for _ in range(3):  # An extreme value must not move the mean of its season, or a trend.
            if problem.free.size:
                x, net = (
                    Projection(weighted, v).remove(problem.free, v) for v in (problem.x, values)
                )
            median = _median(np.sort(z := net.T.copy()))
            unit = _scale(z - median, moves)
            z = (z - median) / unit
            shares = np.append(shock_share(np.abs(z).max(axis=0), EXTREME), 1.0)
            if not problem.free.size or shares.min() == 1:
                break
            shares = np.minimum(shares[:-1], shares[self.earlier].min(axis=1, initial=1))
            weighted = replace(problem, row_weights=row_weights(problem) * shares)
        self.moves, self.y = moves[:k], z[:k]
        self.x = np.subtract(x.T, median[like], order="C")
        self.x /= unit[like]
        self.y_unit, self.x_unit = (np.where(u < np.inf, u, 0) for u in (unit[:k], unit[like]))

    def first_fits(self) -> tuple[Floats, Ints, PilotFit]:
        """The autoregressions [series, lag], each series' predictors, and the fit on those.

        That fit discounts extreme values, unless they predict each other better out of sample, as
        seasonal peaks do, or replicates that start far from rest.
        """
        (k, n), x = self.y.shape, self.x * shock_share(self.x)
        own, exog = self.own[:, : n // ROWS_PER_COEFFICIENT], np.flatnonzero(self.exog)
        autoregressions = self._solve(own, x, self.y, self.y)
        z = self._fitted(own, autoregressions, x).innovations(x)
        exog = exog[: len(exog) * (len(exog) <= min(MOST_EXOG, n / 2 - own.shape[1]))]
        causes = self._causes(z)
        columns = np.hstack(
            [own, np.tile(exog, (k, 1)), np.where(np.isin(causes, exog), -1, causes)]
        )
        coef = self._solve(columns, x, self.y, z)
        fit, extreme = self._fitted(columns, coef, x), np.abs(self.x).max(axis=1) > EXTREME
        if (some := np.append(extreme, False)[columns].any(axis=1)).any():
            plain = self._solve(columns[some], self.x, self.y[some], None)
            errors = np.minimum(*(np.abs(fit.innovations(each)[some]) for each in (x, self.x)))
            gain = student_loss(errors) - student_loss(plain[:, -n:] / fit.scale[some])
            coef[some] = np.where(gain.sum(axis=1, keepdims=True) > 0, plain[:, :-n], coef[some])
            fit = self._fitted(columns, coef, x)
        return autoregressions[:, 1:], columns, fit

    def refit(self, columns: Ints, x: Floats, z: Floats) -> PilotFit:
        """On the cleaned predictors ``x``, which left the innovations ``z``."""
        return self._fitted(columns, self._solve(columns, x, self.y, z), x)

    def _solve(self, columns: Ints, x: Floats, y: Floats, z: Floats | None) -> Floats:
        """Each series' constant and coefficients. A column of -1 is padding.

        A row counts for less as its ``z`` is outlying, and as cleaning has changed its ``x``.
        Without ``z`` this is least squares, and the leave-one-out errors follow.
        """

        def solve(columns: Ints, y: Floats, shares: Floats) -> Floats:
            design = np.ones((len(y), columns.shape[1] + 1, y.shape[1]))
            design[:, 1:] = x[columns]
            change = self.x[columns] - design[:, 1:]
            design[:, 1:][columns < 0] = change[columns < 0] = 0.0
            weights = shares**2 / (1 + np.einsum("kmt,kmt->kt", change, change))
            weighted = design * (weights * row_weights(self.problem))[:, None]
            gram = weighted @ design.transpose(0, 2, 1)
            gram += RIDGE * np.eye(design.shape[1]) * (gram + RIDGE)
            coef = np.linalg.solve(gram, weighted @ y[..., None])[..., 0]
            if z is not None:
                return coef
            leverage = np.einsum("kmt,kmt->kt", np.linalg.inv(gram) @ weighted, design)
            errors = y - np.einsum("km,kmt->kt", coef, design)
            return np.hstack([coef, errors / np.maximum(1 - leverage, RIDGE)])

        shares = np.ones(y.shape) if z is None else shock_share(z)
        return by_rows(solve, columns, y, shares, row_size=(columns.shape[1] + 1) * y.shape[1])

    def _fitted(self, columns: Ints, coef: Floats, x: Floats) -> PilotFit:
        """A predictor may be right as it was, or as it is in ``x``. The scale allows either."""
        used, y = columns >= 0, self.y - coef[:, :1]
        entries = coef[:, 1:][used], (used.nonzero()[0], columns[used])
        matrix = sparse.csr_array(entries, (len(y), len(x)))
        errors = np.minimum(np.abs(y - matrix @ x), np.abs(y - matrix @ self.x))
        unbiased = np.sqrt(y.shape[1] / np.maximum(y.shape[1] - used.sum(axis=1, keepdims=True), 1))
        return PilotFit(matrix, y, np.maximum(_scale(errors, self.moves) * unbiased, TIE / 10))

    def _causes(self, z: Floats) -> Ints:
        """[series, cause]: other predictors that are large before its outliers, or -1."""
        signs, shared = np.sign(z) * (np.abs(z) > BOUND), np.flatnonzero(self.problem.shared)
        rows, x, n = signs.any(axis=0), self.x[shared], z.shape[1]
        x = np.clip(x, -BOUND, BOUND, out=x)
        x -= x.mean(axis=1, keepdims=True)
        variances = np.maximum(np.einsum("pt,pt->p", x, x) / n, TIE**2)
        chi2 = (signs[:, rows] @ x[:, rows].T) ** 2 / variances
        chi2 *= self.problem.own[shared] != np.arange(len(z))[:, None]
        least = 2 * np.log(max(len(shared), 1) / FALSE_CAUSES) * np.abs(signs).sum(1, keepdims=True)
        best = np.argsort(-chi2)[:, : min(MOST_CAUSES, n // 10)]
        found = np.take_along_axis(chi2, best, axis=1) > least
        return np.where(found, shared[best], -1)[:, found.any(axis=0)]


class _Judged(NamedTuple):
    """Laid out and standardised as in the pilot."""

    x: Floats  # Without its one-off values.
    z: Floats  # The innovations given those.
    one_off: Floats
    evidence: Floats


def _judge(pilot: Pilot, fit: PilotFit, odds: Floats) -> _Judged:
    problem, earlier, x = pilot.problem, pilot.earlier, _without_stray_predictors(pilot, fit)
    entries, unit = fit.coef.tocoo(), np.where(fit.scale < np.inf, fit.scale, 0)
    lagged = ~pilot.exog[entries.col]
    equation, column = entries.row[lagged], entries.col[lagged]
    source, lag = problem.own[column], np.searchsorted(pilot.lags, problem.lag[column])
    values = entries.data[lagged] * unit[source, 0] / fit.scale[equation, 0]
    later, (rows, lags) = np.full(earlier.shape, -1), (earlier >= 0).nonzero()
    later[earlier[rows, lags][::-1], lags[::-1]] = rows[::-1]
    effects = Effects(lag, equation, source, values)
    _, one_off, evidence = weigh(fit.innovations(x).T, later, effects, odds, len(pilot.lags))
    touched = np.take(one_off.any(axis=1), earlier[rows, lags])
    rows, lags = rows[touched], lags[touched]
    x[pilot.own[:, lags], rows] -= one_off[earlier[rows, lags]].T * unit
    return _Judged(x, fit.innovations(x), one_off.T, evidence.T)


def _without_stray_predictors(pilot: Pilot, fit: PilotFit) -> Floats:
    """Exog and the first rows' lags have no innovations, so their levels are judged, by row."""
    x, rows = pilot.x.copy(), np.flatnonzero((pilot.earlier < 0).any(axis=1) | pilot.exog.any())
    unjudged = np.tile(pilot.exog[:, None], len(rows))
    unjudged[pilot.own] = pilot.earlier[rows].T < 0
    extreme = x[:, rows] * (unjudged & (np.abs(x[:, rows]) > EXTREME))
    rows, extreme = rows[extreme.any(axis=0)], extreme[:, extreme.any(axis=0)]
    if rows.size:
        if_real = fit.innovations(x)[:, rows]
        evidence = student_loss(if_real + fit.coef @ extreme / fit.scale) - student_loss(if_real)
        against = np.log((extreme**2).max(axis=0) / EXTREME**2 - 1)
        x[:, rows] -= extreme * expit(against - evidence.sum(axis=0))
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
        shares = np.where(part.constant, 1.0, part.sd) ** -2.0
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
    pilot, (n, k) = Pilot(problem), problem.y.shape
    own, columns, fit = pilot.first_fits()
    judged = _judge(pilot, fit, np.ones(k))
    # Extreme values that proved real improve the pilot, and exog may have hidden outliers from it.
    for _ in range(REFITS if pilot.exog.any() or np.abs(judged.x).max(initial=0) > EXTREME else 0):
        earlier, fit = fit, pilot.refit(columns, judged.x, judged.z)
        judged = _judge(pilot, fit, _shock_odds(judged))
        if (fit.scale >= SETTLED * earlier.scale).all():
            break

    z, share = judged.z, shock_share(judged.z)
    unit = np.where(fit.scale < np.inf, fit.scale, 0) * pilot.y_unit
    weights = np.minimum(2 * share.mean(axis=0), 1) ** 2
    clean = replace(problem, row_weights=row_weights(problem) * weights)
    # Shocks and a skewed tail are part of the mean, which is one number and can afford them.
    shocks, tails = z - judged.one_off, z * shock_share(z, EXTREME)
    tails = np.where((share < 1) & (np.abs(shocks) > np.abs(tails)), shocks, tails) - z * share
    change = (z * (share - 1)).T + mean(clean, tails.T) * problem.intercept
    x = judged.x - pilot.x
    x *= pilot.x_unit
    clean = replace(clean, y=problem.y + change * unit.T, x=problem.x + x.T)
    worth = _overdispersion(clean, (z * share).T) ** -SELECTION
    clean = replace(clean, row_weights=row_weights(clean) * worth, absorbed=clean.absorbed * worth)

    carry = np.zeros((problem.lag.max(initial=0), k))
    if own.size and pilot.lags[0] == 1:
        carry[0] = np.clip(own[:, 0], -1, 1)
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
