"""Forecast intervals under a posterior: a mixture of the forecasts that its draws make."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from sparsevar.arrays import Floats
from sparsevar.design.transforms import Transform

DRAWS = 200  # They leave a tenth of noise in the part of the variance that estimation adds.
COVERAGE = 0.95
BISECTIONS = 25


def mixture_deviation(
    mean: Floats, draw: Callable[[np.random.Generator], tuple[Floats, Floats]], transform: Transform
) -> Floats:
    """The levels' standard error whose normal interval around ``mean`` holds 95% of the mixture.

    ``draw`` gives one forecast's mean and standard errors. The mixture's variance would be that
    of its few explosive draws.
    """
    rng, z = np.random.default_rng(0), ndtri((1 + COVERAGE) / 2)
    means, deviations = map(np.array, zip(*(draw(rng) for _ in range(DRAWS)), strict=True))
    with np.errstate(all="ignore"):  # An explosive draw may overflow, and a given value is exact.
        distances = np.abs(transform.change(mean, means))
        low = np.zeros(mean.shape)
        high = np.sort(distances + 2 * z * deviations, axis=0)[round(COVERAGE * DRAWS)]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            inside = ndtr((middle - distances) / deviations) - ndtr(
                (-middle - distances) / deviations
            )
            short = np.nansum(inside, axis=0) < COVERAGE * DRAWS
            low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high / z
