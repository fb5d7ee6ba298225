"""Uneven gaps between samples, as in a VAR(1) that runs in continuous time.

Over a gap of d steps a series keeps ``a(d) = share exp(-rate d)`` of its last deviation, and its
error variance is in proportion to ``1 - a(d)^2``. The share is below one where measurements are
noisy. To first order in the cross effects, each is ``d exp(-pooled (d - 1))`` times its value over
one step. Dividing these factors out turns each pair of samples into a pair one step apart.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.mixture import fit_mixture
from sparsevar.process import Process

# Per median gap. The regression corrects the own lags, so the grid can be coarse.
RATES = 2.0 ** np.arange(-8, 2.1, 0.5)
SHARES = (1.0, 0.99, 0.97, 0.93, 0.85, 0.75, 0.6, 0.4, 0.25)


class Factors(NamedTuple):
    """[row, series]: an autoregression's terms over each gap. The last two are one at one step."""

    own: Floats
    constant: Floats
    error: Floats  # On the standard deviation.

    @classmethod
    def over(cls, gaps: Floats, rates: Floats | float, share: float) -> "Factors":
        own, first = share * np.exp(-rates * gaps[:, None]), share * np.exp(-rates)
        return cls(own, (1 - own) / (1 - first), np.sqrt((1 - own**2) / (1 - first**2)))


@dataclass(frozen=True, eq=False)
class Decay:
    """Each series' own autoregression in continuous time, by maximum likelihood."""

    rates: Floats
    share: float
    pooled: float  # The typical rate if no noise is allowed for.
    median: float  # Of the gaps.
    origin: Floats  # Series are measured from here, so that a constant stays exactly constant.
    constant: Floats  # Over one step.
    mean_lag: Floats  # Weighted, as the next is, by what each row says about the slopes.
    mean_input: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, inputs: Floats, gaps: Floats, intercept: bool) -> "Decay":
        """Each row of ``y`` follows that of ``x`` by its gap, in steps."""
        origin, median = x[0] * intercept, float(np.median(gaps))
        x, y = x - origin, y - origin
        terms = np.hstack([np.ones((len(x), int(intercept))), inputs - inputs[0] * intercept])
        terms /= np.maximum(np.abs(terms).max(axis=0), 1e-300)
        fits = [_rates(x, y, terms, gaps, RATES / median, share) for share in SHARES]
        # A share below one must pay BIC's price.
        best = np.argmax([fit[1] - (i > 0) * np.log(y.size) / 2 for i, fit in enumerate(fits)])
        rates, share, pooled = fits[best][0], SHARES[best], _typical(fits[0][0])
        own, constant, error = Factors.over(gaps, rates, share)
        weights = constant / error**2
        level = (weights * (y - own * x)).sum(axis=0) / (weights * constant).sum(axis=0)
        zero = cls(rates, share, pooled, median, origin, level * intercept, x[0], inputs[0])
        means = [
            (scale**2 * values).sum(axis=0) / (scale**2).sum() * intercept
            for scale, values in zip(zero._scales(gaps), (x, inputs - inputs[0]), strict=True)
        ]
        return replace(zero, mean_lag=means[0], mean_input=means[1] + inputs[0] * intercept)

    def _scales(self, gaps: Floats) -> tuple[Floats, Floats]:
        """[row, 1]: the cross effects and the inputs' effects, over the error's size."""
        gaps, typical = np.append(gaps, self.median), _typical(self.rates)
        exact, noisy = Factors.over(gaps, self.pooled, 1.0), Factors.over(gaps, typical, self.share)
        cross = (gaps * np.exp(-self.pooled * (gaps - 1)))[:, None] / exact.error
        cross *= exact.error[-1] / noisy.error[-1]
        return cross[:-1], (noisy.constant / noisy.error)[:-1]

    def error_scale(self, gaps: Floats) -> Floats:
        """[row, series]: the error's standard deviation over each gap, over that for one step."""
        return Factors.over(gaps, self.rates, self.share).error

    def mean(self, x: Floats, gaps: Floats) -> Floats:
        """What the autoregressions alone expect, each gap after ``x``."""
        own, constant, _ = Factors.over(gaps, self.rates, self.share)
        return self.origin + own * (x - self.origin) + constant * self.constant

    def _predictors(self, x: Floats, inputs: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        cross, held = self._scales(gaps)
        lags = self.origin + self.mean_lag + cross * (x - self.origin - self.mean_lag)
        return lags, self.mean_input + held * (inputs - self.mean_input)

    def one_step_pairs(
        self, x: Floats, y: Floats, inputs: Floats, gaps: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The responses, lags and inputs of equivalent pairs that are one step apart."""
        lags, inputs = self._predictors(x, inputs, gaps)
        innovations = (y - self.mean(x, gaps)) / self.error_scale(gaps)
        return self.mean(lags, np.ones(1)) + innovations, lags, inputs

    def forecast(self, process: Process, x: Floats, inputs: Floats, gaps: Floats) -> Floats:
        """What a ``process`` that was fitted to such pairs expects, each gap after ``x``."""
        lags, inputs = self._predictors(x, inputs, gaps)
        one_step = lags @ process.coefs[0].T + process.intercept + inputs @ process.input_coefs.T
        added = one_step - self.mean(lags, np.ones(1))
        return self.mean(x, gaps) + added * self.error_scale(gaps)


def _typical(rates: Floats) -> float:
    return float(np.exp(np.log(rates).mean()))


def _rates(
    x: Floats, y: Floats, terms: Floats, gaps: Floats, grid: Floats, share: float
) -> tuple[Floats, float]:
    """Each series' rate by empirical Bayes, and the log marginal likelihood of them all.

    The other regressors, ``terms``, are taken as constant within a gap.
    """
    varying = (np.ptp(x, axis=0) > 0) | (np.ptp(y, axis=0) > 0)
    if not varying.any():
        return np.full(len(varying), grid[0]), 0.0
    x, y = x[:, varying], y[:, varying]
    own = share * np.exp(-grid[:, None] * gaps)  # [rate, row]
    weights, total = 1 / (1 - own**2), (1 / (1 - own**2)) @ y**2
    squares = total - 2 * (weights * own) @ (x * y) + (weights * own**2) @ x**2
    held = (weights * (1 - own))[:, None] * terms.T  # [rate, term, row]
    cross, gram = held @ y - (held * own[:, None]) @ x, (held * (1 - own)[:, None]) @ terms
    squares -= (cross * (np.linalg.pinv(gram, 1e-12) @ cross)).sum(axis=1)
    squares = np.maximum(squares, 1e-13 * total + 1e-300)  # Less is only rounding.
    loglike = (np.log(weights).sum(axis=1)[:, None] - len(x) * np.log(squares)) / 2
    likelihood = np.exp(loglike - loglike.max(axis=0))
    prior, _ = fit_mixture(likelihood, prior_count=0.0)
    marginal, logs = prior @ likelihood, np.log(grid)
    rates = np.full(len(varying), prior @ logs)
    rates[varying] = (prior * logs) @ likelihood / marginal
    return np.exp(rates), float((np.log(marginal) + loglike.max(axis=0)).sum())
