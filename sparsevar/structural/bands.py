"""Bands: the quantiles of whatever is computed from draws of the parameters."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_integer, check_jobs, check_number, check_resamples, check_size
from sparsevar.exceptions import DataWarning, warn
from sparsevar.inference.cautions import profile_notes
from sparsevar.linalg.threads import threaded
from sparsevar.parallel import parallel_map, with_progress
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.bootstrap import DRAWS_PER_TASK, bootstrap_draws
from sparsevar.structural.draws import Draw
from sparsevar.structural.identification import Identification, Shocks


class Bands(tuple):
    """The pair ``lower, upper``, and the estimate that they are centred on. Made by ``bands()``.

    Attributes
    ----------
    lower, upper : ndarray
        The limits. Each holds its own value, not a whole curve, with the stated probability.
    estimate : ndarray
        The median of the draws. After a sparse fit it is free of the penalty's shrinkage, so it
        can be far from the fit's own values.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
    >>> lower, upper = bands = res.irf(6).bands(n_resamples=40)
    >>> bool(((lower <= bands.estimate) & (bands.estimate <= upper)).all())
    True
    """

    def __new__(cls, limits: Sequence[Floats], *_: Any) -> "Bands":
        return super().__new__(cls, limits)

    def __init__(self, limits: Sequence[Floats], estimate: Floats, axes: dict[int, pd.Index]):
        """``axes`` labels each axis of the arrays, in the order of the table's index."""
        self.lower, self.upper = limits
        self.estimate, self._axes = estimate, axes

    def to_frame(self) -> pd.DataFrame:
        """Lay the bands out as a table.

        Returns
        -------
        DataFrame
            One row for each value, and the columns ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> table = res.irf(6).bands(n_resamples=40).to_frame()
        >>> list(table.index.names), table.loc["y1", "y2"].shape
        (['impulse', 'response', 'step'], (7, 3))
        """
        columns = {
            name: getattr(self, name).transpose(list(self._axes)).ravel()
            for name in ("estimate", "lower", "upper")
        }
        # Levels in the arrays' order keep the index sorted, so that slices of it do not warn.
        codes, levels = zip(*(axis.factorize() for axis in self._axes.values()), strict=True)
        grid = [each.ravel() for each in np.meshgrid(*codes, indexing="ij")]
        names = [axis.name for axis in self._axes.values()]
        return pd.DataFrame(columns, pd.MultiIndex(levels, grid, names=names))


def quantile_bands(values: Floats, alpha: float, axes: dict[int, pd.Index]) -> Bands:
    # With Weibull's positions, few draws leave as much in the tails as many do.
    levels = [alpha / 2, 0.5, 1 - alpha / 2]
    lower, median, upper = np.quantile(values, levels, 0, overwrite_input=True, method="weibull")
    return Bands((lower, upper), median, axes)


@threaded()
def _posterior_draws(
    fitted: FittedVAR, identification: Identification, seeds: list[np.random.SeedSequence]
) -> list[Draw]:
    draws = []
    for rng in map(np.random.default_rng, seeds):
        process = fitted.drawn_process(rng)
        draws.append(Draw(process.coefs, identification.impact(process, rng)))
    return draws


def simulated(
    statistic: Callable[[Draw], Floats],
    shape: tuple[int, ...],
    fitted: FittedVAR,
    shocks: Shocks,
    columns: Ints,
    alpha: float,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[draw, ...]: a statistic of this ``shape``, which depends on these ``columns`` of the shocks.

    The draws come from the fit's posterior if it has one, and otherwise from a bootstrap.
    """
    check_number("alpha", alpha, 0, 1, strict=True)
    n_resamples, seed = check_resamples(n_resamples), check_integer("seed", seed, 0)
    request = f"n_resamples={n_resamples:,} with {math.prod(shape):,} values (periods by shocks)"
    check_size(n_resamples * math.prod(shape), request)
    warn(profile_notes(fitted.problem))
    seeds, n_jobs = np.random.SeedSequence(seed).spawn(n_resamples), check_jobs(n_jobs)
    tasks = [seeds[i : i + DRAWS_PER_TASK] for i in range(0, n_resamples, DRAWS_PER_TASK)]
    if fitted.sampler is None:
        draws = bootstrap_draws(fitted, shocks, columns, tasks, n_jobs)
    else:
        shared = (fitted, shocks.identification)
        batches = parallel_map(_posterior_draws, shared, tasks, n_jobs)
        draws = (draw for batch in batches for draw in batch)

    values, count, rng = np.empty((n_resamples, *shape)), 0, np.random.default_rng(seed)
    with np.errstate(over="ignore", invalid="ignore"):  # An explosive draw may overflow.
        for draw in with_progress(draws, "draws", n_resamples):
            if shocks.rotation is not None:
                if (rotation := shocks.rotation(draw, rng)) is None:
                    continue
                draw = draw.rotated(rotation)
            values[count], count = statistic(draw), count + 1
    if 2 * count < n_resamples or count < 2:
        message = (
            f"Only {count} of {n_resamples} draws have a rotation with these signs, so the data "
            "speak against them. Drop some signs, or raise rotations= and n_resamples=."
        )
        if count < 2:
            raise ValueError(message)
        warn([DataWarning(message)])
    return values[:count]
