"""What a forecast loses because the coefficients are estimates."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.dynamics.fitting import FittedVAR
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.terms import TRENDS


@dataclass(frozen=True, eq=False)
class EstimationError:
    """Two kinds of added error, each a factor on an equation's error variance.

    Errors in the slopes meet new predictors at each step, so they act like larger shocks. The error
    in the constant and the trend is the same at every step, so it builds up like a drift.
    """

    shocks: Floats  # [equation]
    drift: Floats  # [equation], per unit of leverage.
    leverage_root: Floats  # [1 + trends, any]: turns a row's constant and trends into its leverage.

    @classmethod
    def of(cls, fitted: FittedVAR) -> "EstimationError":
        """For least squares this is the variance of the predictive t distribution, on average.

        It rests on degrees of freedom alone, so it serves sparse, shrunken and averaged fits.
        """
        problem, timeline = fitted.problem, fitted.timeline
        n, deterministic = len(problem.y), len(TRENDS[timeline.terms.trend])
        seen = n if problem.observed is None else problem.observed.sum(axis=0)
        # A tuned fit shrinks the seasonal terms, and counts them in its own degrees of freedom.
        unshrunk = problem.intercept + problem.free.shape[1] - len(problem.seasonal)
        spent = fitted.estimate.df + unshrunk + problem.absorbed
        left = np.maximum(seen - spent, 1)
        unbiased = np.maximum(seen - problem.absorbed, 1) / left
        predictive = unbiased * left / np.maximum(left - 2, 1)

        terms = _with_constant(timeline.inputs(timeline.targets), deterministic)
        sizes = np.linalg.norm(terms, axis=0)
        root = np.linalg.pinv(np.linalg.qr(terms / sizes, mode="r")) / sizes[:, None]
        return cls(predictive * (1 + (spent - deterministic) / left), predictive * n / seen, root)

    def widening(self, process: Process, inputs: Floats) -> Floats:
        """The factors [..., step, series] on standard errors, given the steps' ``inputs``."""
        steps, impact = inputs.shape[-2], process.cholesky()
        known = process.error_covariances(impact, steps, diagonal=True)
        shocks = np.sqrt(self.shocks)[:, None] * impact
        shocks = process.error_covariances(shocks, steps, diagonal=True)
        drift = np.sqrt(self.drift)[:, None] * impact
        drift = process.error_covariances(drift, steps, diagonal=True, cumulative=True, decay=0)
        terms = _with_constant(inputs, len(self.leverage_root))
        leverage = ((terms @ self.leverage_root) ** 2).sum(axis=-1, keepdims=True)
        with np.errstate(over="ignore", invalid="ignore"):  # An explosive process may overflow.
            return np.sqrt(np.fmax((shocks + leverage * drift) / known, 1))


def _with_constant(inputs: Floats, count: int) -> Floats:
    """The first ``count`` of the constant and the trends, which lead the inputs."""
    ones = np.ones((*inputs.shape[:-1], 1))
    return np.concatenate([ones, inputs[..., :count]], axis=-1)[..., :count]
