"""Cleaning a problem of its outliers, by the error model of ``core.outliers``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import BOUND, Effects, Outliers, shock_share, student_loss, weigh
from sparsevar.core.problem import Problem, Projection, mean, row_weights
from sparsevar.estimation.pilot import EXTREME, Pilot, PilotFit
from sparsevar.linalg.passes import by_rows

REFITS, SETTLED = 4, 0.95  # The pilot is fitted again while a scale falls below that share.
ODDS = 2.0 ** np.arange(13)[:, None]  # Those that a series' shocks can have.
ODDS_PENALTY = 1.5  # On their log. It takes two shocks to expect a third.
# Selection takes the largest of many chance correlations, which vary more than the average one.
SELECTION = 1.5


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
