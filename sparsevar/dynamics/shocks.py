"""A fit's past errors, and random ones for its future."""

from collections.abc import Callable

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.dynamics.bootstrap import draw_residuals
from sparsevar.dynamics.fitting import FittedVAR
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.volatility import Garch

Sampler = Callable[[tuple[int, ...]], Floats]  # Rows of errors at their long-run variance.


def observed_errors(fitted: FittedVAR) -> tuple[Floats, Ints]:
    """The residuals, NaN where a cell was filled in, and each row's replicate."""
    problem, timeline = fitted.problem, fitted.timeline
    errors = fitted.estimate.residuals(problem)
    if problem.observed is not None:
        errors = np.where(problem.observed, errors, np.nan)
    return errors, timeline.replicate[timeline.targets]


def gaussian_sampler(process: Process, rng: np.random.Generator) -> Sampler:
    root = process.cholesky()
    return lambda shape: rng.standard_normal((*shape, len(root))) @ root.T


def residual_sampler(fitted: FittedVAR, garch: Garch | None, rng: np.random.Generator) -> Sampler:
    """Whole rows, which keeps the dependence between series. ``garch`` is first divided out."""
    pool = fitted.shocks
    if garch is not None:
        errors, replicate = observed_errors(fitted)
        spread = fitted.process.error_spread
        pool = pool / np.sqrt(garch.within_replicates(errors / spread, replicate))
    return lambda shape: draw_residuals(pool, shape, rng)
