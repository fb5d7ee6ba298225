"""Discounting whole rows, for a dense fit.

Replacing single cells would break the ties between series, such as the spread between two
interest rates, that a dense fit is there to keep. So an extreme row is given a larger variance.

References
----------
Lenza and Primiceri (2022), "How to estimate a vector autoregression after March 2020", Journal of
Applied Econometrics 37(4).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from sparsevar.arrays import Bools, Floats
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem, row_weights

TAIL = 1e-4  # The share of Gaussian rows that may lose weight.
VOLATILE = 3.0  # Nor does a row unless it is this many times the usual size, as in no mere spell.
BOUND = 4.0  # Standard deviations, beyond which a cell of a discounted row is reported.
ROUNDS, SETTLED = 6, 0.1  # Each round finds the outliers that the last one's had masked.


def _judged(problem: Problem) -> Bools:
    """A series that mostly stands still consists of events or steps, which are no outliers."""
    y = problem.y
    moves = (np.median(np.abs(part), axis=0) for part in (y - np.median(y, 0), np.diff(y, axis=0)))
    return np.minimum(*moves) > 1e-9 * y.std(axis=0)


def _sizes(errors: Floats, weights: Floats) -> Floats:
    """Each row's squared Mahalanobis distance from the other rows, over that of the median row."""
    z = errors / np.sqrt(weights @ errors**2 / weights.sum() + 1e-300)
    k = z.shape[1]
    # As in the prior, each series adds a row of its own, so that few rows give a full rank.
    sizes = np.einsum("tk,kt->t", z, np.linalg.solve(z.T * weights @ z + np.eye(k), z.T))
    sizes /= np.maximum(1 - weights * sizes, 1e-12)
    return sizes / max(float(np.median(sizes)), 1e-300) * chdtri(k, 0.5) / k


def discount_rows(
    problem: Problem, held_out_errors: Callable[[Problem], Floats]
) -> tuple[Problem, Outliers]:
    """``held_out_errors`` predicts each row without it, so that outlying lags show as well."""
    given, judged = row_weights(problem), _judged(problem)
    discount, errors, weighted = np.ones(len(given)), np.zeros(problem.y.shape), problem
    for _ in range(ROUNDS * judged.any()):
        errors = held_out_errors(weighted) * judged
        limit = max(chdtri(judged.sum(), TAIL) / judged.sum(), VOLATILE**2)
        sizes = _sizes(errors[:, judged], given * discount)
        last, discount = discount, (limit / np.maximum(sizes, limit)) ** 2
        weighted = replace(problem, row_weights=given * discount)
        if np.abs(np.log(discount / last)).max() < SETTLED:
            break
    deviations = np.sqrt(np.average(errors**2, axis=0, weights=given * discount))
    bounds = np.where(judged, BOUND * deviations, np.inf)
    cells = (np.abs(errors) > bounds) & (discount < 1)[:, None]
    # Copies of one row, as EM makes them, are reported once.
    first = problem.rows.earlier(np.zeros(1, int))[:, 0] == np.arange(len(given))
    return weighted, Outliers(discount[first], cells[first], bounds, np.zeros((0, len(bounds))))
