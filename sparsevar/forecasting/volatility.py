"""Error variances that change over time: one GARCH(1, 1) recursion for all series."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints

Volatility = Literal["constant", "dynamic"]
VOLATILITIES = ("constant", "dynamic")

# A sample that happens to be calm is weak evidence that the future will be. So the fit leans on a
# Dirichlet prior for (reaction, memory, the rest), whose mode is the textbook GARCH of returns.
PRIOR_MODE = np.array([0.08, 0.90, 0.02])
PRIOR_WEIGHT = 5.0  # Weak: a few hundred rows of clustered errors overrule it.
MOST_PERSISTENCE = 0.999  # Below one, so that variances return to their long-run value.
STILL = 0.01  # Shocks of unit variance that span less than this are a constant's rounding.
TAIL_RANGE = (3.0, 200.0)  # Student's degrees of freedom: from a safely finite variance to normal.


@dataclass(frozen=True, eq=False)
class Garch:
    """The variances ``v`` of shocks ``z``, both in units in which the long-run variance is one.

    ``v[t + 1] - 1 = reaction * (news[t] - 1) + memory * (v[t] - 1)``. A series' news is its own
    ``z[t] ** 2``, mixed with a share ``common`` of the mean of that over all series.
    """

    reaction: float
    memory: float
    common: float
    varying: Bools | bool = True  # A constant's shocks are no news, however large they look.

    @property
    def persistence(self) -> float:
        """The share of an excess variance that is expected to last another step."""
        return self.reaction + self.memory

    def _news(self, shocks: Floats) -> Floats:
        squares, seen = shocks**2, ~np.isnan(shocks) & self.varying
        count = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
        panel = squares.sum(axis=-1, where=seen, keepdims=True) / count
        return np.where(seen, squares + self.common * (panel - squares), panel)

    def variances(self, shocks: Floats) -> Floats:
        """For each row of ``shocks`` [rows, k] and the row after them, given the earlier rows.

        NaN marks a shock that was not seen. Time stands still in a row where none was.
        """
        seen = ~np.isnan(shocks).all(axis=1)
        excess = self._excess(np.vstack([shocks[seen], np.ones(shocks.shape[1])]))
        return 1 + excess[np.append(0, np.cumsum(seen))]

    def _excess(self, shocks: Floats) -> Floats:
        from scipy.signal import lfilter

        return lfilter([0, self.reaction], [1, -self.memory], self._news(shocks) - 1, axis=0)

    def expected(self, first: Floats, steps: int) -> Floats:
        """The variances [step, k] that are expected from ``first`` on."""
        return 1 + (first - 1) * self.persistence ** np.arange(steps)[:, None]

    def simulate(self, first: Floats, draws: Floats) -> Floats:
        """Shocks from unit ``draws`` [..., steps, k], starting at the variances ``first``."""
        shocks, variance = np.empty(draws.shape), first
        for step in range(draws.shape[-2]):
            shocks[..., step, :] = shock = np.sqrt(variance) * draws[..., step, :]
            variance = 1 + self.reaction * (self._news(shock) - 1) + self.memory * (variance - 1)
        return shocks

    def within_replicates(self, shocks: Floats, replicate: Ints) -> Floats:
        """The variances of ``shocks``, if each replicate starts at the long-run one."""
        excess, first = self._excess(shocks), np.searchsorted(replicate, replicate)
        inherited = self.memory ** (np.arange(len(first)) - first)[:, None] * excess[first]
        return 1 + excess - inherited


def fit_garch(shocks: Floats, replicate: Ints) -> Garch:
    """The most probable recursion for ``shocks`` [rows, k], sorted by replicate and time.

    The likelihood is Student's, so that one crash does not decide the fit. It is averaged over
    series, which are far from independent witnesses.
    """
    from scipy.optimize import minimize
    from scipy.special import betaln

    rows = ~np.isnan(shocks).all(axis=1)
    shocks, replicate = shocks[rows], replicate[rows]
    highest = np.fmax.reduce(shocks, initial=-np.inf)
    varying = highest - np.fmin.reduce(shocks, initial=np.inf) > STILL
    seen, squares = ~np.isnan(shocks) & varying, shocks**2

    def garch_at(point: Floats) -> Garch:
        persistence, share, common, _ = map(float, point)
        return Garch(persistence * share, persistence * (1 - share), common, varying)

    def loss(point: Floats) -> float:
        garch, tail = garch_at(point), 1 / point[-1]
        scale = (tail - 2) * garch.within_replicates(shocks, replicate)
        cells = np.log(scale) + (tail + 1) * np.log1p(squares / scale)
        parts = np.array([garch.reaction, garch.memory, 1 - garch.persistence])
        prior = PRIOR_WEIGHT * PRIOR_MODE @ np.log(parts) / len(shocks)
        return float(cells.mean(where=seen) / 2 + betaln(0.5, tail / 2) - prior)

    persistence = 1 - PRIOR_MODE[2]
    start = np.array([persistence, PRIOR_MODE[0] / persistence, 0.5, 0.1])
    inside = (1 - MOST_PERSISTENCE, MOST_PERSISTENCE)
    bounds = [inside, inside, (0, 1), (1 / TAIL_RANGE[1], 1 / TAIL_RANGE[0])]
    return garch_at(minimize(loss, start, bounds=bounds).x if seen.any() else start)
