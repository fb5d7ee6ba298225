"""Dense, shrunken fits: ridge regressions toward a prior mean, for all equations at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.problem import Problem, root_mean_square, row_weights
from sparsevar.core.sample import Sample
from sparsevar.estimation.prior_means import centred

# Prior variances of what all features explain together, over the error variance.
SIGNALS = np.append(0.0, 2.0 ** np.arange(-8, 7))
TAIL_DF = 4  # Of the Student t rows that the volatility weights assume: heavy, with a variance.

Features = tuple[Floats, Callable[[Floats], Floats]]  # And from their coefficients back to B.


def _lags(sample: Sample) -> Features:
    """All predictors, the older lags smaller: the Minnesota prior."""
    factors = sample.decay_factors(1.0)
    return sample.x * factors, lambda coef: coef * factors


def _innovations(sample: Sample) -> Features:
    """The innovation in each series' last value, given its older lags.

    In smooth series that is a tiny part of the lags, which the Minnesota prior shrinks away.
    """
    own, others = sample.own_lags(np.inf)[1], np.flatnonzero(sample.own < 0)
    gram = sample.moments(np.arange(len(own)), own)[0]
    slopes = np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[..., 0]
    filters = np.column_stack([np.ones(len(own)), -slopes])
    innovations = np.einsum("tkl,kl->tk", sample.x[:, own], filters)
    sd = root_mean_square(innovations)
    sd[sd <= 1e-7] = np.inf

    def back(coef: Floats) -> Floats:
        lags = np.zeros((len(coef), sample.p))
        lags[:, own] = (coef[:, : len(own)] / sd)[:, :, None] * filters
        lags[:, others] = coef[:, len(own) :]
        return lags

    return np.hstack([innovations / sd, sample.x[:, others]]), back


FEATURES = {"Minnesota ridge": _lags, "innovation ridge": _innovations}


def centres(sample: Sample) -> tuple[str, ...]:
    """The prior means to try. Zero wins if series are so alike that own lags are not special."""
    return ("marginal", "zero") if sample.lag.any() else ("zero",)


class GaussianPrior(NamedTuple):
    centre: str
    signal: float


def calmed(problem: Problem) -> Problem:
    """Inverse-volatility row weights. Without them a few rows would dominate a dense fit."""
    given = row_weights(problem)
    sample = Sample(problem, standardize=True)
    errors = centred(sample, centres(sample)[0])[1]
    squares = (errors / np.maximum(root_mean_square(errors), 1e-300)) ** 2
    weights = given / (TAIL_DF + squares.mean(axis=1) * given.mean() / np.maximum(given, 1e-300))
    return replace(problem, row_weights=weights * given.sum() / weights.sum())


class Ridge:
    """The solutions on one sample for every prior, from one decomposition."""

    def __init__(self, sample: Sample, name: str) -> None:
        self.sample = sample
        z, back = FEATURES[name](sample)
        wide, total = z.shape[1] > len(z), max(np.vdot(z, z), 1e-300)
        eigenvalues, vectors = np.linalg.eigh(z @ z.T if wide else z.T @ z)
        real = eigenvalues > 1e-12 * total
        roots, vectors = np.sqrt(eigenvalues[real]), vectors[:, real]
        left, right = (vectors, z.T @ vectors / roots) if wide else (z @ vectors / roots, vectors)
        self._information = sample.n * roots**2 / total
        self._directions = back((right / roots).T)
        self._projections = {name: centred(sample, name)[1].T @ left for name in centres(sample)}

    def _kept(self, prior: GaussianPrior) -> Floats:
        """The share of each component's least-squares fit that survives."""
        return prior.signal * self._information / (1 + prior.signal * self._information)

    def df(self, prior: GaussianPrior) -> Floats:
        return (
            np.full(self.sample.q, self._kept(prior).sum())
            + centred(self.sample, prior.centre)[0].df
        )

    def coef(self, prior: GaussianPrior) -> Floats:
        coef = self._projections[prior.centre] * self._kept(prior) @ self._directions
        equations, columns, values, _ = centred(self.sample, prior.centre)[0]
        coef[equations[:, None], columns] += values
        return coef

    @cached_property
    def _holdout(self) -> tuple[Floats, dict[str, Floats]]:
        """The holdout's components, and its residuals under each prior mean."""
        x, y, _ = self.sample.holdout
        left = {name: y - x @ self.coef(GaussianPrior(name, 0.0)).T for name in self._projections}
        return x @ self._directions.T, left

    def holdout_errors(self, prior: GaussianPrior) -> Floats:
        components, left = self._holdout
        fitted = components * self._kept(prior) @ self._projections[prior.centre].T
        return (left[prior.centre] - fitted) * np.sqrt(self.sample.holdout.weights)
