"""A backtest's losses, cell by cell, and their means over the outcomes that were observed."""

from dataclasses import dataclass
from functools import cached_property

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
