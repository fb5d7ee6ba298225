"""One forecast's points, spread and random paths, taken back to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.dynamics.outlook import ConditionalOutlook, FreeOutlook
from sparsevar.dynamics.shocks import Sampler
from sparsevar.dynamics.transforms import Transform

CELLS_AT_ONCE = 2**22  # Random paths are drawn in batches of 32 MB.


@dataclass(frozen=True, eq=False)
class Prediction:
    """One forecast. Made by ``Forecaster.predict``."""

    outlook: FreeOutlook | ConditionalOutlook
    transform: Transform
    values: Floats  # What is known of the outlook's rows, in the user's units.
    steps: int
    widening: Callable[[], Floats]  # Estimation error's factors, which point forecasts can spare.

    @cached_property
    def path(self) -> Floats:
        """The latest rows with their holes filled, and then the point forecasts."""
        return self.transform.from_levels(self.outlook.mean, self.values)

    @property
    def mean(self) -> Floats:
        """[step, series] in the user's units. Under logs it is the median."""
        return self.path[-self.steps :]

    @cached_property
    def spread(self) -> Floats:
        """The standard errors [step, series] of the levels, estimation error included."""
        variances = self.outlook.covariances(diagonal=True)
        return np.sqrt(variances) * self.widening()

    @property
    def standard_errors(self) -> Floats:
        """``spread`` in the user's units, to first order."""
        return self.spread * self.transform.slopes(self.mean)

    def covariances(self, cumulative: bool) -> Floats:
        """[step, series, series] at known coefficients. Under logs they hold to first order."""
        slopes = self.transform.slopes(self.mean)
        covariances = self.outlook.covariances(cumulative=cumulative)
        covariances *= slopes[:, :, None]
        covariances *= slopes[:, None, :]
        return covariances

    def draws(
        self, count: int, sample: Sampler, rng: np.random.Generator, normal: Sampler | None = None
    ) -> Floats:
        """Random paths [draw, step, series] whose shocks come from ``sample``.

        With ``normal`` they get estimation error too, which is about normal whatever the shocks.
        """
        steps, centre = self.steps, self.outlook.mean[-self.steps :]
        added = np.zeros(1) if normal is None else np.sqrt(self.widening() ** 2 - 1)
        paths, size = np.empty((count, *centre.shape)), max(CELLS_AT_ONCE // self.values.size, 1)
        for batch in np.split(paths, range(size, count, size)):
            levels = self.outlook.draws(len(batch), sample, rng)
            if normal is not None and added.any():
                noise = self.outlook.draws(len(batch), normal, rng)[:, -steps:] - centre
                levels[:, -steps:] += added * noise
            batch[:] = self.transform.from_levels(levels, self.values)[:, -steps:]
        return paths


def normal_interval(
    mean: Floats, spread: Floats, alpha: float, transform: Transform
) -> tuple[Floats, Floats]:
    """The interval of the levels with coverage ``1 - alpha``, taken back to the user's units."""
    margin = NormalDist().inv_cdf(1 - alpha / 2) * spread
    ends = transform.shift(mean, -margin), transform.shift(mean, margin)
    return np.minimum(*ends), np.maximum(*ends)
