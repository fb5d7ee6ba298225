"""Seasonal patterns that are shrunk as far as the rows leave them in doubt.

A pattern is a sum of harmonics. Harmonic j has the prior variance ``size * j ** -decay``, in units
of the error variance, so a smooth pattern needs few parameters and a spiky one keeps them all. Each
series averages over sizes and decays by their marginal likelihood, starting from how common each
is among the other series (empirical Bayes).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import WIDER
from sparsevar.core.problem import Problem, Projection, effective_rows

DECAYS = (0.0, 1.0, 2.0, 4.0)  # From unrelated seasons to little more than one wave.
SIZES = np.append(0.0, 10.0 ** np.arange(-2.0, 10.5, 0.5))  # Over the noise of a harmonic.
POOLING_ROUNDS = 10  # Of EM for the priors' shares, which by then hardly move.


def harmonics(period: int) -> tuple[Floats, Ints]:
    """[season, wave]: cosines and sines of mean square one; and each one's cycles per period."""
    order = np.arange(2, period + 1) // 2
    angles = 2 * np.pi * np.arange(period)[:, None] * order / period
    waves = np.where(np.arange(period - 1) % 2, np.sin(angles), np.cos(angles))
    return waves / np.sqrt(np.mean(waves**2, axis=0)), order


class Posterior(NamedTuple):
    coef: Floats  # [wave, series]
    survival: Floats  # Likewise: the share of the least-squares coefficient that is kept.


def posterior(waves: Floats, order: Ints, values: Floats, rows: float) -> Posterior:
    """``waves`` and ``values`` are net of all else, and their mean products rest on ``rows``."""
    gram, cross = waves.T @ waves / len(waves), waves.T @ values / len(waves)
    total = np.maximum(np.mean(values**2, axis=0), 1e-300)
    priors, evidence = [], []
    for decay in DECAYS:
        scale = order ** (-decay / 2)
        strength, axes = np.linalg.eigh(gram * np.outer(scale, scale))
        strength, axes = np.maximum(strength, 0), axes * scale[:, None]
        gain = SIZES[:, None] / (1 + SIZES[:, None] * strength)  # [size, axis]
        left = np.maximum(1 - gain @ (axes.T @ cross) ** 2 / total, 1e-14)
        price = np.log1p(SIZES[:, None] * strength).sum(axis=1, keepdims=True)
        evidence.append(-(price + rows * np.log(left)) / 2)
        priors.append((axes, gain))
    coef, survival = np.zeros((2, *cross.shape))
    chances = np.split(pooled_chances(np.vstack(evidence)), len(DECAYS))
    for (axes, gain), chance in zip(priors, chances, strict=True):
        gain = gain.T @ chance
        coef += axes @ (gain * (axes.T @ cross))
        survival += (axes * (gram @ axes)) @ gain
    return Posterior(coef, survival)


def pooled_chances(evidence: Floats) -> Floats:
    """[prior, series]: posterior probabilities, from log marginal likelihoods."""
    likelihood = np.exp(evidence - evidence.max(axis=0))
    chances = np.zeros(likelihood.shape)
    for _ in range(POOLING_ROUNDS):
        # The other series vote, and one more vote is spread evenly.
        chances = likelihood * (chances.sum(axis=1, keepdims=True) - chances + 1 / len(chances))
        chances /= chances.sum(axis=0)
    return chances


def shrink_seasons(problem: Problem, estimate: Estimate, rescale: bool) -> Estimate:
    """Shrink the pattern of a fit with plain dummies, and ``rescale`` its errors to match.

    Shrinking first would leave some of the pattern in the series, and other series' lags would be
    selected to stand in for it.
    """
    columns = list(problem.seasonal)
    basis, order = harmonics(len(columns) + problem.intercept)
    season = problem.free[:, columns] @ np.arange(problem.intercept, len(basis))
    waves = basis[season.astype(int)]
    residuals, outliers = estimate.residuals(problem), estimate.outliers
    if outliers:
        residuals = np.clip(residuals, -WIDER * outliers.bounds, WIDER * outliers.bounds)
    # Net of the dummies, so that what is shrunk is the fit's own pattern, weights and all.
    noise = Projection(problem, residuals)
    left = noise.remove(problem.free, residuals) + problem.free @ estimate.free_coef.T
    left += estimate.intercept

    plain = replace(problem, free=np.delete(problem.free, columns, 1), intercept=True)
    net_waves, net_left = (Projection(plain, part).residuals for part in (waves, left))
    rows = effective_rows(plain) - 1 - plain.free.shape[1]
    coef, survival = posterior(net_waves, order, net_left, rows)
    rest = Projection(plain, left - waves @ coef)
    pattern = rest.mean - rest.free_mean @ rest.slopes + basis @ coef
    intercept = pattern[0] * problem.intercept
    dummy_coef = (pattern - intercept)[int(problem.intercept) :]

    if rescale:  # The dummies fitted noise too, which is now back in the errors.
        usable = estimate.varying & ~noise.constant
        ratio = np.divide(rest.spread, noise.spread, np.ones(len(usable)), where=usable)
        outliers = outliers and replace(outliers, bounds=outliers.bounds * ratio)
        estimate = replace(estimate, covariance=estimate.covariance.times(ratio), outliers=outliers)
    return replace(
        estimate,
        df=estimate.df + survival.sum(axis=0),
        intercept=intercept,
        free_coef=np.insert(rest.slopes, [columns[0]] * len(columns), dummy_coef, axis=0).T,
    )
