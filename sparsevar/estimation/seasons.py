"""Seasonal patterns shrunk by empirical Bayes.

A pattern is a sum of harmonics. Harmonic j has the prior variance ``size * j ** -decay``, in units
of the error variance, so a smooth pattern needs few parameters and a spiky one keeps them all. Each
series averages over sizes and decays by their marginal likelihood, starting from how common each
is among the other series (empirical Bayes).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import WIDER
from sparsevar.core.problem import (
    Problem,
    Projection,
    effective_rows,
    mean,
    row_weights,
    season_means,
)

DECAYS = (0.0, 1.0, 2.0, 4.0)  # From unrelated seasons to little more than one wave.
SIZES = np.append(0.0, 10.0 ** np.arange(-2.0, 10.5, 0.5))  # Over the noise of a harmonic.
POOLING_ROUNDS = 10  # Of EM for the priors' shares, which by then hardly move.
LONGEST_EXACT = 400  # Period for which the exact posterior is found. Its work grows as the cube.


def _hartley(values: Floats) -> Floats:
    """Sum the rows of ``values`` against the waves ``cos + sin``, which have mean square one."""
    transform = np.fft.fft(values, axis=0)
    return transform.real - transform.imag


def _orders(period: int) -> Ints:
    """The cycles per period of each wave but the constant."""
    return np.minimum(np.arange(1, period), np.arange(period - 1, 0, -1))


def _posterior(gram: Floats, cross: Floats, total: Floats, rows: float) -> tuple[Floats, Floats]:
    """The waves' coefficients [wave, series], and each series' degrees of freedom.

    The arguments are mean products of waves and values over ``rows``. ``gram`` may be a diagonal.
    """
    priors, evidence = [], []
    for decay in DECAYS:
        scale = _orders(len(gram) + 1) ** (-decay / 2)
        if gram.ndim == 1:
            eigenvalues, axes = gram * scale**2, sparse.diags(scale)
        else:
            eigenvalues, axes = np.linalg.eigh(gram * np.outer(scale, scale))
            eigenvalues, axes = np.maximum(eigenvalues, 0), axes * scale[:, None]
        gain = SIZES[:, None] / (1 + SIZES[:, None] * eigenvalues)  # [size, axis]
        left = np.maximum(1 - gain @ (axes.T @ cross) ** 2 / np.maximum(total, 1e-300), 1e-14)
        log_det = np.log1p(SIZES[:, None] * eigenvalues).sum(axis=1, keepdims=True)
        evidence.append(-(log_det + rows * np.log(left)) / 2)
        priors.append((axes, eigenvalues, gain))
    coef, df = np.zeros(cross.shape), np.zeros(len(total))
    probabilities = np.split(pooled_chances(np.vstack(evidence)), len(DECAYS))
    for (axes, eigenvalues, gain), probability in zip(priors, probabilities, strict=True):
        gain = gain.T @ probability
        coef += axes @ (gain * (axes.T @ cross))
        df += eigenvalues @ gain
    return coef, df


def _moments(plain: Problem, season: Ints, period: int, values: Floats) -> tuple[Floats, ...]:
    """The mean products of waves and ``values``, both net of the other unpenalised terms."""
    waves = Projection(plain, _hartley(np.eye(period))[season, 1:]).residuals
    values = Projection(plain, values).residuals
    return waves.T @ waves / len(waves), waves.T @ values / len(waves), np.mean(values**2, axis=0)


def _even_moments(plain: Problem, season: Ints, period: int, values: Floats) -> tuple[Floats, ...]:
    """The same as if every season's mean were equally precise, which makes the waves orthogonal."""
    values = values - mean(plain, values)
    shares, means = season_means(season, period, row_weights(plain), values)
    coef, seen = _hartley(means)[1:] / period, shares > 0
    information = period**2 / np.sum(1 / shares[seen])
    within = mean(plain, (values - means[season]) ** 2)
    total = within + information * np.sum(coef**2, axis=0)
    return np.full(period - 1, information), information * coef, total


def pooled_chances(evidence: Floats) -> Floats:
    """[prior, series]: posterior probabilities, from log marginal likelihoods."""
    likelihood = np.exp(evidence - evidence.max(axis=0))
    probabilities = np.zeros(likelihood.shape)
    for _ in range(POOLING_ROUNDS):
        # The prior is the other series' summed posteriors, plus one uniform pseudo-count.
        probabilities = likelihood * (
            probabilities.sum(axis=1, keepdims=True) - probabilities + 1 / len(probabilities)
        )
        probabilities /= probabilities.sum(axis=0)
    return probabilities


def shrink_seasons(problem: Problem, estimate: Estimate, rescale: bool) -> Estimate:
    """Shrink the pattern of a fit with plain dummies, and ``rescale`` its errors to match.

    Shrinking first would leave some of the pattern in the series, and other series' lags would be
    selected as proxies for it.
    """
    columns = list(problem.seasonal)
    period = len(columns) + problem.intercept
    season = (problem.free[:, columns] @ np.arange(problem.intercept, period)).astype(int)
    residuals, outliers = estimate.residuals(problem), estimate.outliers
    if outliers:
        residuals = np.clip(residuals, -WIDER * outliers.bounds, WIDER * outliers.bounds)
    # Net of the dummies, so that what is shrunk is the fit's own pattern, weights and all.
    noise = Projection(problem, residuals)
    left = noise.remove(problem.free, residuals) + problem.free @ estimate.free_coef.T
    left += estimate.intercept

    plain = replace(
        problem, free=np.delete(problem.free, columns, 1), intercept=True, seasonal=range(0)
    )
    if period <= LONGEST_EXACT:
        gram, cross, total = _moments(plain, season, period, left)
    else:
        others = plain.free @ np.delete(estimate.free_coef, columns, 1).T
        gram, cross, total = _even_moments(plain, season, period, left - others)
    coef, df = _posterior(gram, cross, total, effective_rows(plain) - 1 - plain.free.shape[1])
    pattern = _hartley(np.vstack([np.zeros(len(df)), coef]))
    rest = Projection(plain, left - pattern[season])
    pattern += rest.mean - rest.free_mean @ rest.slopes
    intercept = pattern[0] * problem.intercept
    dummy_coef = (pattern - intercept)[int(problem.intercept) :]

    if rescale:  # The dummies fitted noise too, which is now back in the errors.
        usable = estimate.varying & ~noise.constant
        ratio = np.divide(rest.sd, noise.sd, np.ones(len(usable)), where=usable)
        outliers = outliers and replace(outliers, bounds=outliers.bounds * ratio)
        estimate = replace(estimate, covariance=estimate.covariance.times(ratio), outliers=outliers)
    return replace(
        estimate,
        df=estimate.df + df,
        intercept=intercept,
        free_coef=np.insert(rest.slopes, [columns[0]] * len(columns), dummy_coef, axis=0).T,
    )
