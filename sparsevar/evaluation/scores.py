"""Scores of points, intervals and densities. Lower is better for all of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.design.transforms import Transform
from sparsevar.forecasting.prediction import normal_interval

ROUNDING = 1e-26  # A squared error below this share of the squared outcome is none.


class Scored(NamedTuple):
    """Forecasts, and how their distributions met the outcomes. All arrays have one shape."""

    point: Floats
    lower: Floats
    upper: Floats
    crps: Floats
    log_score: Floats
    pit: Floats


def score_normal(
    actual: Floats, point: Floats, deviation: Floats, transform: Transform, alpha: float
) -> Scored:
    """The levels are normal with this standard ``deviation``, so a logged series is lognormal.

    The closed forms are those of Gneiting and Raftery (2007), and of Baran and Lerch (2015).
    """
    from scipy.special import log_ndtr, ndtr

    logged, scale = transform.logged, deviation * transform.slopes(point)
    with np.errstate(all="ignore"):  # Each formula also meets the series that it is not for.
        z = (actual - point) / scale
        z = np.where(logged, np.log(np.maximum(actual, 0) / point) / deviation, z)
        pit, log_density = ndtr(z), -(z**2 + np.log(2 * np.pi)) / 2
        crps = scale * (z * (2 * pit - 1) + 2 * np.exp(log_density) - np.pi**-0.5)
        if logged.any():
            below, above = (
                np.exp(deviation**2 / 2 + log_ndtr(bound))
                for bound in (z - deviation, -deviation / np.sqrt(2))
            )
            crps = np.where(logged, actual * (2 * pit - 1) - 2 * point * (below - above), crps)
            scale = np.where(logged & (actual > 0), deviation * actual, scale)
        log_score = np.log(scale) - log_density
    return Scored(point, *normal_interval(point, deviation, alpha, transform), crps, log_score, pit)


def score_draws(actual: Floats, point: Floats, draws: Floats, alpha: float) -> Scored:
    """The distribution is that of ``draws`` [draw, ...], and its density a kernel estimate."""
    n, draws = len(draws), np.sort(draws, axis=0)
    lower, upper, first, third = np.quantile(draws, [alpha / 2, 1 - alpha / 2, 0.25, 0.75], axis=0)
    with np.errstate(all="ignore"):  # A constant has no density, and a path may have overflowed.
        errors = draws - actual
        half_distance = np.tensordot(2 * np.arange(n) + 1 - n, errors, 1) / n**2
        crps = np.abs(errors).mean(axis=0) - half_distance
        # Silverman's bandwidth. The kernel is Student's t with 4 degrees of freedom, since a normal
        # one would score a crash beyond the last draw far worse than a normal forecast does.
        deviation, robust = draws.std(axis=0), (third - first) / 1.34
        width = 0.9 * n**-0.2 * np.where(robust > 0, np.fmin(deviation, robust), deviation)
        density = ((1 + (errors / width) ** 2 / 2) ** -2.5).mean(axis=0) * 3 / (4 * 2**0.5 * width)
        pit = (np.sign(-errors).mean(axis=0) + 1) / 2
        return Scored(point, lower, upper, crps, -np.log(density), pit)


@dataclass(frozen=True, eq=False)
class Cells:
    """Forecasts [model, entry, series] and their outcomes [entry, series], NaN if not scored."""

    actual: Floats
    forecasts: Scored
    alpha: float
    mean: int  # The historical mean's place among the models.

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.actual)

    def counted(self, losses: Floats) -> Bools:
        """The cells at which all models are compared: those at which the mean has such a loss."""
        return self.seen & ~np.isnan(losses[self.mean])

    def _means(self, values: Floats) -> Floats:
        """Over the scored entries; NaN for a series that has none."""
        count = self.seen.sum(axis=0)
        return values.sum(axis=-2, where=self.seen) / np.where(count > 0, count, np.nan)

    def absolute(self) -> Floats:
        return np.abs(self.actual - self.forecasts.point)

    def squared(self) -> Floats:
        return (self.actual - self.forecasts.point) ** 2

    def mse(self, model: int) -> Floats:
        """By series. NaN where the model makes no error, so that nothing is divided by that."""
        mse = self._means((self.actual - self.forecasts.point[model]) ** 2)
        return np.where(mse > ROUNDING * self._means(self.actual**2), mse, np.nan)

    def relative(self) -> Floats:
        return self.squared() / self.mse(self.mean)

    def relative_mse(self, benchmark: int) -> Floats:
        """[model, series]."""
        return self._means(self.squared()) / self.mse(benchmark)

    def _misses(self) -> Floats:
        outside = np.maximum(self.forecasts.lower - self.actual, self.actual - self.forecasts.upper)
        return np.maximum(outside, 0)

    def covered(self) -> Floats:
        return 1 - np.sign(self._misses())

    def interval(self) -> Floats:
        """Gneiting and Raftery's (2007) score: the width, plus 2 / alpha times any miss."""
        return self.forecasts.upper - self.forecasts.lower + 2 / self.alpha * self._misses()

    def crps(self) -> Floats:
        return self.forecasts.crps

    def log_score(self) -> Floats:
        return self.forecasts.log_score
