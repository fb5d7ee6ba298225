"""Seasonal patterns that are shrunk as far as the rows leave them in doubt.

A pattern is a sum of harmonics. Harmonic j has the prior variance ``size * j ** -decay``, in units
of the error variance, so a smooth pattern needs few parameters and a spiky one keeps them all. Each
series averages over sizes and decays by their marginal likelihood, starting from how common each
is among the other series (empirical Bayes).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.outliers import WIDER, believed
from sparsevar.core.problem import Problem
from sparsevar.core.projection import Projection, effective_rows

DECAYS = (0.0, 1.0, 2.0, 4.0)  # From unrelated seasons to little more than one wave.
SIZES = np.append(0.0, 10.0 ** np.arange(-2.0, 10.5, 0.5))  # Over the noise of a harmonic.
POOLING_ROUNDS = 10  # Of EM for the priors' shares, which by then hardly move.
KEPT = 0.5  # A harmonic of which more than this survives holds more signal than noise.
ROWS_PER_OWN_LAG = 4  # With fewer, an autoregression would fit the noise that it is to measure.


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
    chances = np.split(_pooled_chances(np.vstack(evidence)), len(DECAYS))
    for (axes, gain), chance in zip(priors, chances, strict=True):
        gain = gain.T @ chance
        coef += axes @ (gain * (axes.T @ cross))
        survival += (axes * (gram @ axes)) @ gain
    return Posterior(coef, survival)


def _pooled_chances(evidence: Floats) -> Floats:
    """[prior, series]: posterior probabilities, from log marginal likelihoods."""
    likelihood = np.exp(evidence - evidence.max(axis=0))
    chances = np.zeros(likelihood.shape)
    for _ in range(POOLING_ROUNDS):
        # The other series vote, and one more vote is spread evenly.
        chances = likelihood * (chances.sum(axis=1, keepdims=True) - chances + 1 / len(chances))
        chances /= chances.sum(axis=0)
    return chances


@dataclass(frozen=True)
class ShrunkSeasons:
    """Fits ``inner`` beside the harmonics that matter, then shrinks the pattern that it leaves.

    Those harmonics are unpenalised terms, so every fold of ``inner`` estimates them anew.
    """

    inner: Estimator
    kept: tuple[int, ...] | None = None

    def fit(self, problem: Problem) -> Estimate:
        columns = list(problem.seasonal)
        if not columns:
            return self.inner.fit(problem)
        basis, order = harmonics(len(columns) + problem.intercept)
        dummies = problem.free[:, columns]
        waves = basis[(dummies @ np.arange(problem.intercept, len(basis))).astype(int)]
        plain = replace(
            problem, free=np.delete(problem.free, columns, 1), intercept=True, seasonal=range(0)
        )
        kept = _clear_waves(plain, waves, order) if self.kept is None else self.kept
        reduced = replace(plain, free=np.hstack([plain.free, waves[:, list(kept)]]))
        estimate = self.inner.fit(reduced)

        others = plain.free.shape[1]
        free_terms = estimate.intercept + reduced.free @ estimate.free_coef.T
        residuals, outliers = estimate.residuals(reduced), estimate.outliers
        left = free_terms + (
            believed(residuals, WIDER * outliers.bounds) if outliers else residuals
        )
        rows = effective_rows(plain) - 1 - others
        net = [Projection(plain, part).residuals for part in (waves, left)]
        coef, survival = posterior(net[0], order, net[1], rows)
        rest = Projection(plain, left - waves @ coef)
        pattern = rest.mean - rest.free_mean @ rest.slopes + basis @ coef
        intercept = pattern[0] * problem.intercept
        dummy_coef = (pattern - intercept)[int(problem.intercept) :]
        return replace(
            estimate,
            df=estimate.df + survival.sum(axis=0),
            intercept=intercept,
            free_coef=np.insert(rest.slopes, [columns[0]] * len(columns), dummy_coef, axis=0).T,
            settled=ShrunkSeasons(estimate.settled or self.inner, kept),
        )


def _clear_waves(problem: Problem, waves: Floats, order: Ints) -> tuple[int, ...]:
    """The waves whose signal, in the average series' autoregression, exceeds their noise."""
    y, x, net = (Projection(problem, part).residuals for part in (problem.y, problem.x, waves))
    axes, sizes, _ = np.linalg.svd(net, full_matrices=False)
    axes, innovations = axes[:, sizes > 1e-8 * sizes[0]], y.copy()
    rows = effective_rows(problem) - 1 - problem.free.shape[1]
    for k in range(y.shape[1]):
        own = x[:, problem.own == k][:, : int(rows - axes.shape[1]) // ROWS_PER_OWN_LAG]
        slopes = np.linalg.lstsq(own - axes @ (axes.T @ own), y[:, k], rcond=1e-10)[0]
        innovations[:, k] -= own @ slopes
    survival = posterior(net, order, innovations, rows).survival
    odds = np.mean(survival / np.maximum(1 - survival, 1e-6), axis=1)
    return tuple(np.flatnonzero(odds > KEPT / (1 - KEPT)).tolist())
