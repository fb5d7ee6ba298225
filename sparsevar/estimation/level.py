"""Estimating a moving level, and the coefficients around it.

If every equation's constant moves with the same gain, subtracting each column's exponential average
leaves a regression with independent errors. So any estimator fits the coefficients on those
columns. Each series then gets its own gains, from the likelihood of what the coefficients leave.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Estimate
from sparsevar.core.level import Level
from sparsevar.core.outliers import BOUND
from sparsevar.core.problem import Problem, Projection, effective_rows, mean, row_weights
from sparsevar.core.sample import Sample
from sparsevar.estimation.seasons import pooled_chances

# From a fixed level to one that is an average of about the last three rows.
GAINS = (0.0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.5)
# Per cycle. A sample has too few cycles to show a smaller gain, and real patterns do move.
SEASON_GAINS = (0.05, 0.1, 0.2, 0.3, 0.5)
PILOT_LAGS = 12  # Of the autoregressions that choose the common gain.


def _from_best_start(problem: Problem, values: Floats, gain: float) -> tuple[Floats, Floats, float]:
    """The errors of exponential averages, their least-squares first values, and those's weight."""
    columns = np.column_stack([values - values[0], np.ones(len(values))])
    errors = Level.at_rate(gain, columns.shape[1]).innovations(problem, columns)
    errors, fading = errors[:, :-1], errors[:, -1]
    weighted = row_weights(problem) * fading
    information = max(float(weighted @ fading), 1e-300)
    start = weighted @ errors / information
    return errors - fading[:, None] * start, values[0] + start, information


def locally_centred(problem: Problem, gain: float) -> Problem:
    """Each column less its exponential average. Dummies stay, since a pattern remains a pattern."""
    if not gain:
        return replace(problem, level="fixed")
    y, x = (_from_best_start(problem, part, gain)[0] for part in (problem.y, problem.x))
    free, others = problem.free.copy(), _besides_dummies(problem)
    free[:, others] = _from_best_start(problem, free[:, others], gain)[0]
    return replace(problem, y=y, x=x, free=free, level="fixed")


def _besides_dummies(problem: Problem) -> list[int]:
    return [j for j in range(problem.free.shape[1]) if j not in problem.seasonal]


def common_gain(problem: Problem) -> float:
    """The gain under which the series' own autoregressions are most likely."""
    lags = np.unique(problem.lag[problem.own >= 0])[:PILOT_LAGS]
    pilot = problem.with_predictors(np.flatnonzero(np.isin(problem.lag, lags)))
    varying, rows = ~Projection(problem, problem.y).constant, effective_rows(problem)

    def deviance(gain: float) -> float:
        noise = Sample(locally_centred(pilot, gain), standardize=False).noise[varying]
        information = _from_best_start(problem, problem.y[:, :0], gain)[2]
        return float(np.sum(2 * rows * np.log(noise) + np.log(information)))

    return min(GAINS, key=deviance)


def _posterior_gains(
    problem: Problem, errors_at: Callable[[float], tuple[Floats, Any]], gains: Sequence[float]
) -> Floats:
    """Each series' posterior mean, under a prior that is how common each gain is among the others.

    ``errors_at`` gives a gain's innovations, and the log determinant of the information on its
    first values. That makes the likelihood the restricted one, which does not favour a gain of 0.
    """
    rows, evidence = effective_rows(problem), []
    for errors, log_information in map(errors_at, gains):
        evidence.append(-(rows * np.log(mean(problem, errors**2) + 1e-300) + log_information) / 2)
    return np.array(gains) @ pooled_chances(np.array(evidence))


def _fit_level(problem: Problem, errors: Floats) -> tuple[Level, Floats]:
    """The level of ``errors``, and its first value."""

    def errors_at(gain: float) -> tuple[Floats, float]:
        innovations, _, information = _from_best_start(problem, errors, gain)
        return innovations, np.log(information)

    level = replace(
        Level.at_rate(0.0, errors.shape[1]),
        gain=_posterior_gains(problem, errors_at, GAINS),
        means=mean(problem, problem.y),
        dummies=tuple(problem.seasonal),
    )
    fading = level.innovations(problem, np.ones(errors.shape))
    start = mean(problem, fading * level.innovations(problem, errors - errors[0]))
    return level, errors[0] + start / np.maximum(mean(problem, fading**2), 1e-300)


def with_moving_level(problem: Problem, estimate: Estimate, robust: bool) -> Estimate:
    """Keep the coefficients, and estimate the level, its first value and the dummies anew."""
    errors, free_coef = estimate.residuals(problem), estimate.free_coef
    if problem.seasonal:  # A drift in the level passes for a pattern, until it has been removed.
        others = replace(problem, free=problem.free[:, problem.seasonal])
        others, free_coef = replace(others, seasonal=range(len(problem.seasonal))), free_coef.copy()
        for backfit in (False, True):
            left = errors
            if backfit:
                level, start = _fit_level(problem, errors)
                left = level.innovations(problem, errors - start)
            slopes = Projection(others, left).slopes
            free_coef[:, problem.seasonal] += slopes.T
            errors = errors - others.free @ slopes
    level, start = _fit_level(problem, errors)
    if robust:
        deviations = np.sqrt(mean(problem, level.innovations(problem, errors - start) ** 2))
        level = replace(level, bound=BOUND * deviations)
    level = replace(level, gain=level.gain * estimate.varying)
    return replace(estimate, intercept=estimate.intercept + start, free_coef=free_coef, level=level)


def with_moving_seasons(problem: Problem, estimate: Estimate, df: Floats | int) -> Estimate:
    """Let the pattern move too, from the one that was estimated with ``df`` parameters."""
    level = estimate.level
    assert level is not None
    errors = replace(estimate, level=None).residuals(problem)
    cycles = np.arange(max(len(problem.rows.steps()[0]) // level.period, 1))

    def errors_at(gain: float) -> tuple[Floats, Floats]:
        moving = replace(level, season_gain=np.full(len(level.gain), gain))
        innovations = np.clip(moving.innovations(problem, errors), -level.bound, level.bound)
        return innovations, df * np.log(np.sum((1 - gain) ** (2 * cycles)))

    gains = _posterior_gains(problem, errors_at, SEASON_GAINS) * estimate.varying
    return replace(estimate, level=replace(level, season_gain=gains))
