"""Error variances that change over time: a GARCH with a slow and a fast component.

Each series' variance is a weighted mean of its long-run variance and of two exponential averages
of its squared errors. Errors and variances are in units of the fit's constant ones.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
from scipy.special import softmax

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.mixture import fit_mixture
from sparsevar.core.outliers import BOUND
from sparsevar.linalg.compiled import kernel

Volatility = Literal["constant", "dynamic"]
VOLATILITIES = ("constant", "dynamic")

SLOW_RATE, FAST_RATE = 0.04, 0.2  # Half-lives of 17 rows and of 3.
# The weights that a series can have. None is zero: a calm sample does not promise a calm future.
SLOW_WEIGHTS = (0.2, 0.5, 0.75, 0.9, 0.98)  # Of the slow average, against the long-run variance.
FAST_WEIGHTS = (0.1, 0.25, 0.4, 0.6)  # Of the fast average, against those two.
COMMON_WEIGHTS = (0.0, 0.3, 0.6)  # Of the panel's averages, against the series' own.
TAIL = 8.0  # Student's degrees of freedom, so that one crash does not decide the weights.
STILL = 0.01  # Errors that span less than this are a constant's rounding.
WILDEST = 3.0  # The panel's average is at most this many medians, whatever one series does.


@dataclass(frozen=True, eq=False)
class Garch:
    """Each field has one entry per series. A *state* is [(slow, present), series] variances."""

    varying: Bools  # A constant's errors are no news, however large they look.
    ordinary: Floats  # An error is judged against this variance, or a greater recent one.
    long_run: Floats
    slow: Floats
    fast: Floats
    common: Floats

    @property
    def decays(self) -> tuple[float, float]:
        """Per step: of the slow variance toward the long run, and of the present one toward it."""
        slow, fast = (np.median(weights[self.varying]) for weights in (self.slow, self.fast))
        return 1 - SLOW_RATE * (1 - slow), 1 - FAST_RATE * (1 - fast)

    def _averages(self, errors: Floats, replicate: Ints) -> tuple[Floats, Floats, Floats]:
        """The own and the panel's [row, (slow, fast), series] over the long run; and the news."""
        news = np.where(self.varying, errors**2 / self.long_run, np.nan).copy("C")
        own = np.ones((len(news) + 1, 2, news.shape[1]))
        _average(news, np.append(np.diff(replicate) == 0, True), self.ordinary / self.long_run, own)
        others = np.sort(own[..., self.varying])
        median = others[..., (others.shape[-1] - 1) // 2]
        return own, np.minimum(others.mean(axis=-1), WILDEST * median)[..., None], news

    def states(self, errors: Floats, replicate: Ints | None = None) -> Floats:
        """For each row of ``errors`` and the one after, given its replicate's earlier rows.

        NaN marks an error that was not seen. It leaves its series' averages as they were.
        """
        replicate = np.zeros(len(errors), int) if replicate is None else replicate
        own, panel, _ = self._averages(errors, replicate)
        mixed = own + self.common * self.varying * (panel - own)
        return self.long_run * np.stack(_combined(mixed, self.slow, self.fast), axis=1)

    def within_replicates(self, errors: Floats, replicate: Ints) -> Floats:
        """The variance of each of ``errors``."""
        return self.states(errors, replicate)[:-1, 1]

    def expected(self, state: Floats, steps: int) -> Floats:
        """The variances [step, series] from ``state`` on."""
        (slow, present), (a, b), step = state, self.decays, np.arange(steps)[:, None]
        return self.long_run + a**step * (slow - self.long_run) + b**step * (present - slow)

    def simulate(self, state: Floats, draws: Floats) -> Floats:
        """Errors with the expected variances from unit ``draws`` [..., step, series].

        A large draw raises the next variances of its path, as it would in the data.
        """
        reaction = self.fast * FAST_RATE + (1 - self.fast) * self.slow * SLOW_RATE
        errors, factor, decay = np.empty(draws.shape), np.ones(1), self.decays[1]
        for step, variances in enumerate(self.expected(state, draws.shape[-2])):
            draw = draws[..., step, :]
            errors[..., step, :] = np.sqrt(variances * factor) * draw
            factor = 1 - decay + factor * (decay + reaction * (np.minimum(draw**2, BOUND**2) - 1))
        return errors


def _combined(averages: Floats, slow: Floats, fast: Floats) -> tuple[Floats, Floats]:
    level = 1 + slow * (averages[:, 0] - 1)
    return level, level + fast * (averages[:, 1] - level)


@kernel
def _average(squares: Floats, linked: Bools, ordinary: Floats, averages: Floats) -> None:
    """An outlier enters the fast average at the bound, and the slow one the less the larger it is.

    So a lone one is soon forgotten, and a run of them raises the bound. ``squares`` become what
    the slow average took from them.
    """
    for row in range(len(squares)):
        for j in range(squares.shape[1]):
            slow, fast, square = averages[row, 0, j], averages[row, 1, j], squares[row, j]
            if not np.isnan(square):
                usual = max(slow, ordinary[j])
                bound = BOUND**2 * max(usual, fast)
                believed = square if square <= bound else bound * (bound / square)
                squares[row, j] = min(believed, BOUND**2 * usual)
                slow += SLOW_RATE * (squares[row, j] - slow)
                fast += FAST_RATE * (min(square, bound) - fast)
            if linked[row]:
                averages[row + 1, 0, j], averages[row + 1, 1, j] = slow, fast


def fit_garch(errors: Floats, replicate: Ints, ordinary: Floats | None = None) -> Garch | None:
    """Each series' posterior mean weights, or None if no series varies.

    ``errors`` [row, series] are sorted by replicate and time. Their common prior is estimated too,
    so series with few rows borrow from the others.
    """
    ones = np.ones(errors.shape[1])
    ordinary = ones if ordinary is None else np.where(ordinary < np.inf, ordinary, 1.0)
    spans = np.fmax.reduce(errors, initial=-np.inf) - np.fmin.reduce(errors, initial=np.inf)
    varying = spans > STILL
    if not varying.any():
        return None
    seen = ~np.isnan(errors) & varying
    garch = Garch(varying, ordinary, np.minimum(ordinary, 1), ones, ones, ones)
    news = garch._averages(errors, replicate)[2].sum(axis=0, where=seen)
    long_run = garch.long_run * news / np.maximum(seen.sum(axis=0), 1)
    garch = replace(garch, long_run=np.where(varying, long_run, 1.0))

    own, panel, _ = garch._averages(errors, replicate)
    squares = errors**2 / garch.long_run / (TAIL - 2)
    grid, loglikes = np.array([*product(COMMON_WEIGHTS, SLOW_WEIGHTS, FAST_WEIGHTS)]), []
    for common in COMMON_WEIGHTS:
        mixed = (own + common * (panel - own))[:-1]
        for weights in grid[grid[:, 0] == common, 1:]:
            variances = _combined(mixed, *weights)[1]
            cells = TAIL * np.log(variances) - (TAIL + 1) * np.log(variances + squares)
            loglikes.append(cells.sum(axis=0, where=seen) / 2)
    _, posterior = fit_mixture(softmax(loglikes, axis=0), counted=varying)
    common, slow, fast = grid.T @ posterior
    return replace(garch, slow=slow, fast=fast, common=common)
