"""The E-step: a regression whose weighted moments are those expected under a process.

Means alone would leave out the holes' variance. So each row that touches one is repeated, with
its holes at their means plus and minus a draw, and the copies share its weight. Any estimator can
fit that. The random numbers are the same at every call, so the rounds of EM can converge.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from sparsevar.arrays import Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.design.transforms import difference, difference_weights
from sparsevar.process import Process
from sparsevar.smoothing.conditioning import ConditionalLaw
from sparsevar.smoothing.holes import Holes

# Antithetic pairs leave noise only in the products of two draws, and eight pairs make that small
# beside the sample's own. A large panel gets as many pairs as fit in DRAWN_CELLS.
MOST_PAIRS, DRAWN_CELLS = 8, 1_000_000
DRAWS_PER_COLUMN = 2  # With fewer, the draws' moments are too near singular to be corrected.
JITTER = 1e-9  # Of a diagonal: a direction with less variance than this is left as it was drawn.


def _pairs(holes: Holes) -> int:
    rows = int(holes.touched.sum()) * (1 + len(holes.grid.lag_orders))
    cells = 2 * max(rows, len(holes.levels)) * holes.levels.shape[1]
    return int(np.clip(DRAWN_CELLS // cells, 1, MOST_PAIRS))


def expected_size(holes: Holes) -> tuple[int, int, int]:
    """The rows, predictors and equations of ``expected_problem``, before it is made."""
    grid, k = holes.grid, holes.levels.shape[1]
    rows = int(np.where(holes.touched, 2 * _pairs(holes), 1).sum())
    return rows, k * len(grid.lag_orders) + grid.exog.shape[1], k


def expected_problem(holes: Holes, process: Process) -> Problem:
    order, touched = holes.emptiest_first, holes.touched
    law, back = holes.law(process, order, rough=True), np.argsort(order)
    completed = holes.completed(law.mean[:, back])
    problem, rows = completed.problem(), completed.targets[touched]
    orders = np.array([0, *completed.lag_orders])
    pairs = _pairs(holes)

    differences = holes.transform.differences[order]
    paths = holes.draws(law, pairs) - law.mean
    noise = difference(paths, differences, holes.linked)[:, rows[:, None] - orders]
    # EM feeds the draws' noise back, the more so the emptier a series is. Those get exact moments.
    needed = DRAWS_PER_COLUMN * len(orders) * np.arange(1, len(order) + 1)
    count = np.count_nonzero(pairs * (~holes.observed[rows][:, order]).sum(axis=0) >= needed)
    if count:
        exact = _exact_moments(law, rows, orders, differences[:count])
        noise[..., :count] = _with_moments(noise[..., :count], pairs * exact)
    # A fit scales variances up for what centring took from the data. It took nothing from draws.
    kept = max(1 - problem.absorbed / len(problem.y), 0.0)
    noise = noise[..., back] * np.isnan(holes.constants) * np.sqrt(kept)
    noise = np.concatenate([noise, -noise]).swapaxes(0, 1).reshape(-1, len(orders), len(order))

    copies = np.where(touched, 2 * pairs, 1)
    source = np.repeat(np.arange(len(copies)), copies)
    weights = 1 / copies[source]
    expected = replace(problem.take(source), row_weights=weights, absorbed=problem.absorbed)
    expected.y[touched[source]] += noise[:, 0]
    expected.x[np.ix_(touched[source], problem.own >= 0)] += noise[:, 1:].reshape(len(noise), -1)
    return expected


def _exact_moments(law: ConditionalLaw, rows: Ints, orders: Ints, differences: Ints) -> Floats:
    """The covariance of the first few modelled series at each lag order, summed over rows."""
    weights, count = difference_weights(differences), len(differences)
    lags = np.unique(orders[:, None] + np.arange(len(weights)))
    series = np.tile(np.arange(count), len(lags))
    of_levels = law.summed_covariance(rows, np.repeat(lags, count), series)
    to_modelled = sum(
        np.kron(orders[:, None] + back == lags, np.diag(weight))
        for back, weight in enumerate(weights)
    )
    return to_modelled @ of_levels @ np.transpose(to_modelled)


def _with_moments(noise: Floats, moments: Floats) -> Floats:
    """Mix the columns of ``noise`` [draw, row, lag, series] until their products are these."""
    columns = noise.reshape(-1, len(moments))
    drawn = columns.T @ columns
    floor = np.diag(np.where(drawn.diagonal() > 0, JITTER * drawn.diagonal(), 1.0))
    white = solve_triangular(np.linalg.cholesky(drawn + floor), columns.T, lower=True)
    return (np.linalg.cholesky(moments + floor) @ white).T.reshape(noise.shape)
