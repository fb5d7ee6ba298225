"""The Diebold-Mariano test of equal accuracy."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats

ROUNDING = 1e-26  # A squared error below this share of the squared outcome is none.


@dataclass(frozen=True, eq=False)
class Cells:
    """Forecasts [model, entry, series] and their outcomes [entry, series], NaN if unobserved."""

    actual: Floats
    point: Floats
    lower: Floats
    upper: Floats
    alpha: float
    benchmark: int  # The model that relative losses are measured against.

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.actual)

    def means(self, values: Floats) -> Floats:
        """Over the observed entries; NaN for a series that has none."""
        count = self.seen.sum(axis=0)
        return values.sum(axis=-2, where=self.seen) / np.where(count > 0, count, np.nan)

    def absolute(self) -> Floats:
        return np.abs(self.actual - self.point)

    def squared(self) -> Floats:
        return (self.actual - self.point) ** 2

    def relative(self) -> Floats:
        """NaN for a series that the benchmark forecasts without error."""
        squares = self.squared()
        usual = self.means(squares[self.benchmark])
        return squares / np.where(usual > ROUNDING * self.means(self.actual**2), usual, np.nan)

    def covered(self) -> Floats:
        return ((self.lower <= self.actual) & (self.actual <= self.upper)).astype(float)

    def interval(self) -> Floats:
        """Gneiting and Raftery's (2007) score: the width, plus 2 / alpha times any miss."""
        miss = np.maximum(self.lower - self.actual, 0) + np.maximum(self.actual - self.upper, 0)
        return self.upper - self.lower + 2 / self.alpha * miss


class DieboldMariano(NamedTuple):
    """A two-sided test of equal accuracy. Made by ``BacktestResults.diebold_mariano()``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
    >>> test = model.backtest(80, refit_every=40).diebold_mariano("sparsevar", "mean")
    >>> test.statistic < 0  # The first model's losses are smaller.
    True
    """

    statistic: float
    pvalue: float
    mean_difference: float
    nobs: int


def diebold_mariano(differences: Floats, horizon: int) -> DieboldMariano:
    """With the small-sample correction of Harvey, Leybourne and Newbold (1997)."""
    from scipy.special import stdtr

    n, mean = len(differences), float(differences.mean())
    if n <= horizon:
        raise ValueError(
            f"The test needs more than {horizon} forecasts at horizon {horizon}, and there are "
            f"{n}. Start the backtest earlier."
        )
    centred = differences - mean
    lags = np.arange(1, horizon)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = centred @ centred + 2 * products.sum()
    if variance <= 0:  # Equal weights can give a negative sum; Bartlett's cannot.
        variance = centred @ centred + 2 * products @ (1 - lags / horizon)
    if variance <= 0:
        statistic = 0.0 if mean == 0 else float(np.copysign(np.inf, mean))
    else:
        correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
        statistic = float(mean * n * np.sqrt(correction / variance))
    return DieboldMariano(statistic, float(2 * stdtr(n - 1, -abs(statistic))), mean, n)
