"""What a VAR's own lags can be shrunk toward."""

from collections.abc import Callable
from functools import partial

from sparsevar.core.projection import root_mean_square
from sparsevar.core.sample import Centre, Sample
from sparsevar.dynamics.pooling import marginal_autoregression, pooled_autoregression


def random_walk(sample: Sample) -> Centre:
    equations, columns = sample.own_lags(1)
    return Centre(equations, columns, sample.x_scale[columns] / sample.y_scale[equations, None])


def persistent(sample: Sample) -> Centre:
    """A random walk for the series that their last value predicts better than their mean does."""
    equations, columns, one, _ = random_walk(sample)
    changes = root_mean_square(sample.y[:, equations] - sample.x[:, columns[:, 0]] * one[:, 0])
    return Centre(equations, columns, one * (changes < sample.spread[equations])[:, None])


CENTRES: dict[str, Callable[[Sample], Centre]] = {
    "autoregression": pooled_autoregression,
    "first_lag": partial(pooled_autoregression, longest=1),
    "marginal": marginal_autoregression,
    "random_walk": random_walk,
    "persistent": persistent,
}
