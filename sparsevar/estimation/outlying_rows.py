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

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem, row_weights

TAIL = 1e-4  # The share of Gaussian rows that may lose weight.
VOLATILE = 3.0  # Nor does a row unless it is this many times the usual size, as in no mere spell.
EXTREME_CELL = 8.0  # Standard deviations. Among many series, one such cell hardly enlarges its row.
BOUND = 4.0  # Standard deviations, beyond which a cell of a discounted row is reported.
ROUNDS, SETTLED = 6, 0.1  # Each round finds the outliers that the last one's had masked.


def _judged(problem: Problem) -> Bools:
    """A series that mostly stands still consists of events or steps, which are no outliers."""
    y = problem.y
    moves = (np.median(np.abs(part), axis=0) for part in (y - np.median(y, 0), np.diff(y, axis=0)))
    return np.minimum(*moves) > 1e-9 * y.std(axis=0)


def _excess(errors: Floats, weights: Floats) -> Floats:
    """Each row's squared size over its limit, as a whole or in its largest cell."""
    z = errors / np.sqrt(weights @ errors**2 / weights.sum() + 1e-300)
    k = z.shape[1]
    # Mahalanobis distances from the other rows. As in the prior, each series adds a row of its
    # own, so that few rows give a full rank.
    sizes = np.einsum("tk,kt->t", z, np.linalg.solve(z.T * weights @ z + np.eye(k), z.T))
    sizes /= np.maximum(1 - weights * sizes, 1e-12)
    sizes *= chdtri(k, 0.5) / max(float(np.median(sizes)), 1e-300)
    limit = max(chdtri(k, TAIL), k * VOLATILE**2)
    return np.maximum(sizes / limit, (z**2).max(axis=1) / EXTREME_CELL**2)


def _merged(problem: Problem) -> tuple[Problem, Ints]:
    """With the copies that EM makes of a row averaged, since they would predict each other."""
    first, row = np.unique(problem.rows.earlier(np.zeros(1, int)), return_inverse=True)
    weights = row_weights(problem)[:, None]
    totals = np.add.reduceat(weights, first)
    y, x = (np.add.reduceat(weights * part, first) / totals for part in (problem.y, problem.x))
    merged = replace(problem.take(first), y=y, x=x, row_weights=totals[:, 0])
    return replace(merged, absorbed=problem.absorbed), row.ravel()


def discount_rows(
    problem: Problem, held_out_errors: Callable[[Problem], Floats]
) -> tuple[Problem, Outliers]:
    """``held_out_errors`` predicts each row without it, so that outlying lags show as well."""
    merged, row = _merged(problem)
    given, judged = row_weights(merged), _judged(merged)
    discount, errors = np.ones(len(given)), np.zeros(merged.y.shape)
    for _ in range(ROUNDS * judged.any()):
        weights, last = given * discount, discount
        errors = held_out_errors(replace(merged, row_weights=weights))
        discount = np.maximum(_excess(errors[:, judged], weights), 1) ** -2.0
        if np.abs(np.log(discount / last)).max() < SETTLED:
            break
    deviations = np.sqrt(np.average(errors**2, axis=0, weights=given * discount))
    bounds = np.where(judged, BOUND * deviations, np.inf)
    cells = (np.abs(errors) > bounds) & (discount < 1)[:, None]
    outliers = Outliers(discount, cells, bounds, np.zeros((0, len(bounds))))
    return replace(problem, row_weights=row_weights(problem) * discount[row]), outliers
