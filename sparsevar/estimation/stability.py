"""Making the tuned fit of stationary data stable.

Shrinking toward a pooled autoregression can carry a root just past the unit circle, although the
data stay in their range. Multiplying lag l by ``r ** l`` multiplies every root by r, and keeps the
zeros. Fits of data that trend or wander keep their roots, and their warning.
"""

from dataclasses import replace

import numpy as np

from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem, Projection
from sparsevar.core.roots import unstable_loops

# Rows times the variance of the changes, over that of the levels (Sargan and Bhargava, 1983). A
# random walk stays above the first in 99% of samples, and below the second in 90%.
TRENDING, STATIONARY = 1.35, 21.7


def looks_stationary(problem: Problem) -> bool:
    """Whether most series reject a random walk, and none trends more than a random walk would."""
    net, previous = Projection(problem, problem.y), problem.rows.earlier(np.ones(1, int))[:, 0]
    levels = net.remove(problem.free, problem.y)[:, ~net.constant]
    changes = (levels - levels[previous])[previous >= 0]
    if not changes.size:
        return False
    restart = problem.rows.steps()[1]
    ratios = len(restart) / restart.sum() * np.mean(changes**2, axis=0) / np.mean(levels**2, axis=0)
    return bool(np.median(ratios) > STATIONARY and ratios.min() > TRENDING)


def stabilised(problem: Problem, estimate: Estimate) -> Estimate:
    """Bring each unstable loop's largest root to ``1 - 1 / rows``, which fits about as well."""
    lagged, k = np.flatnonzero(problem.own >= 0), len(problem.names)
    if not lagged.size:
        return estimate
    coefs = np.zeros((problem.lag.max(), k, k))
    coefs[problem.lag[lagged] - 1, :, problem.own[lagged]] = estimate.coef[:, lagged].T
    coefs[:, ~estimate.varying] = 0.0  # Without an intercept, a constant repeats its last value.
    loops = list(unstable_loops(coefs, estimate.covariance.graph_precision.diagonal() ** -0.5))
    if not loops or not looks_stationary(problem):
        return estimate
    coef, target = estimate.coef.copy(), 1 - 1 / len(problem.rows.steps()[0])
    for members, radius in loops:
        columns = np.flatnonzero(np.isin(problem.own, members))
        coef[members[:, None], columns] *= (target / radius) ** problem.lag[columns]
    rest = Estimate.of(problem, coef, estimate.covariance)
    return replace(estimate, coef=coef, free_coef=rest.free_coef, intercept=rest.intercept)
