"""EM: fill the holes under the last fit, fit again, and repeat until the fit converges.

A sparse fit of poorly filled data drops weak edges, and data filled without an edge never bring
it back. So the first rounds use a cheap dense fit, and the estimator is tuned on what they leave.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sparsevar.arrays import Floats, Ints
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate, Parameters, Tuning
from sparsevar.core.problem import Problem, row_weights
from sparsevar.core.sample import Sample
from sparsevar.design.transforms import difference, difference_weights
from sparsevar.exceptions import ConvergenceWarning
from sparsevar.process import Process
from sparsevar.smoothing.conditioning import Conditional
from sparsevar.smoothing.holes import Holes

# A fit has stopped when a round moves the typical series by a tenth of its sampling error, and no
# series seems to be further than its sampling error from where it would end.
TOLERANCE, LARGEST_REMAINDER = 0.1, 1.0
# A borderline outlier can make the fit cycle, so returning to a recent fit also ends EM.
LONGEST_CYCLE = 4
DENSE_ROUNDS = 8  # A start need not converge.
# A tuning inherits part of the last fill's false edges: about three times the share of missing
# cells, as a hole blurs a response, a lag and its neighbours' errors. Tuning is repeated until
# little is left of the start's, but after a few times it only fluctuates.
BLURS, INHERITED, MOST_TUNINGS = 3, 0.05, 5
MOST_ROUNDS = 100  # Enough for a series of which nine tenths are missing.
SIGNAL = 4.0  # The start's prior ratio of signal to noise. High, since EM compounds shrinkage.
LEAST_VARIANCE = 1e-12  # Of a starting fit's errors, as a share of the series' own.


# Fits a problem, under any tuning and from any start.
Estimator = Callable[[Problem, Tuning | None, Estimate | None], Estimate]


def _shrunk(scatter: Floats, rows: float) -> Floats:
    """Toward its diagonal, as if each series had added a row of its own."""
    share = len(scatter) / (len(scatter) + rows)
    return (1 - share) * scatter + np.diag(share * scatter.diagonal() + LEAST_VARIANCE)


def _dense_start(problem: Problem, *_: object) -> Estimate:
    """Ridge regression around each series' autoregression, with a shrunken covariance."""
    sample = Sample(problem, standardize=True)
    x, coef = sample.x, np.zeros((sample.q, sample.p))
    for k in range(sample.q):
        own = problem.own == k
        coef[k, own] = np.linalg.lstsq(x[:, own], sample.y[:, k], rcond=1e-8)[0]
    left, ridge = sample.y - x @ coef.T, len(x) * sample.p / (SIGNAL * sample.n)
    if sample.p <= len(x):
        coef += np.linalg.solve(x.T @ x + ridge * np.eye(sample.p), x.T @ left).T
    else:
        coef += np.linalg.solve(x @ x.T + ridge * np.eye(len(x)), left).T @ x
    residuals = sample.y - x @ coef.T
    covariance = _shrunk(residuals.T @ residuals / len(residuals), sample.n)
    precision = np.linalg.inv(covariance) / np.outer(sample.y_scale, sample.y_scale)
    return Estimate.of(
        problem, coef * sample.y_scale[:, None] / sample.x_scale, Covariance(precision)
    )


def _first_process(holes: Holes) -> Process:
    """Each series' first-order autoregression, from the pairs of values that were observed."""
    grid, observed = holes.grid, holes.observed
    values = np.where(observed, grid.values - grid.offsets, 0.0)
    means = values.mean(axis=0, where=observed)
    values -= observed * means
    paired = observed[1:] & observed[:-1] & holes.linked[:, None] & (grid.lags > 0)
    now, before = values[1:] * paired, values[:-1] * paired
    # Burg's estimate, which cannot pass one.
    slopes = 2 * (now * before).sum(axis=0) / np.maximum((now**2 + before**2).sum(axis=0), 1e-300)
    variances = (values**2).mean(axis=0, where=observed)
    variances = np.where(variances > 0, variances, 1.0) * (1 - slopes**2 + LEAST_VARIANCE)
    errors = (values[1:] - slopes * values[:-1]) * observed[1:] * (paired | (slopes == 0))
    errors /= np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
    correlation = _shrunk(errors.T @ errors, len(errors))
    np.fill_diagonal(correlation, 1.0)
    covariance = correlation * np.outer(np.sqrt(variances), np.sqrt(variances))
    coefs = np.zeros((grid.lags, len(means), len(means)))
    coefs[:1] = np.diag(slopes)
    no_inputs = np.zeros((len(means), grid.inputs(np.arange(1)).shape[1]))
    return Process(coefs, (1 - slopes) * means, no_inputs, covariance)


class Round(NamedTuple):
    """``movement`` is each series' change since the last rounds, over its sampling error."""

    estimate: Estimate
    movement: Floats
    seen: Floats  # Each series' share of observed values.

    @property
    def remaining(self) -> Floats:
        """How far each series has yet to go, in the sampling errors of its own observations.

        Each step is about the last one times the share that is missing.
        """
        return self.movement * (1 - self.seen) / np.sqrt(self.seen)

    @property
    def stopped(self) -> bool:
        typical = np.median(self.movement)
        return bool(typical <= TOLERANCE and self.remaining.max() <= LARGEST_REMAINDER)


def _movement(problem: Problem, before: Parameters, after: Estimate) -> Floats:
    """The largest of three changes: in the fitted values, the variance and the covariances."""
    weights, sd = row_weights(problem), np.sqrt(after.covariance.variances)
    changes = after.residuals(problem) - before.residuals(problem)
    fitted = weights @ changes**2 / sd**2 / (1 + after.df)
    change = (after.covariance.matrix - before.covariance.matrix) / np.outer(sd, sd) * after.varying
    covariances = change**2 * weights.sum() / 2
    largest = np.max([fitted, covariances.diagonal(), covariances.mean(axis=1)], axis=0)
    return np.sqrt(largest * after.varying)


def _rounds(
    holes: Holes, process: Process, estimator: Estimator, tuning: Tuning | None = None
) -> Iterator[Round]:
    """Tune in the first round, unless the ``tuning`` is given, and hold it in all the others."""
    recent = deque[Parameters]([tuning.guide] if tuning and tuning.guide else [], LONGEST_CYCLE)
    last = None
    while True:
        problem = expected_problem(holes, process)
        last = estimator(problem, last.tuning if last else tuning, last)
        movements = [_movement(problem, each, last) for each in recent]
        yield Round(last, np.min(movements or [np.full(len(last.df), np.inf)], axis=0), holes.seen)
        recent.append(last)
        process = holes.grid.process(last)


def _until_stopped(last: Round, rounds: Iterator[Round], most: int) -> tuple[Round, int]:
    """The round that ends it, and how many more it took."""
    count = 0
    while not last.stopped and count < most:
        last, count = next(rounds), count + 1
    return last, count


def expectation_maximization(holes: Holes, estimator: Estimator, tuning: Tuning | None) -> Estimate:
    """The estimate that reproduces itself on data whose holes follow its own distribution."""
    start, count = tuning.guide if tuning else None, 0
    if start is None:
        rounds = _rounds(holes, _first_process(holes), _dense_start)
        last, count = _until_stopped(next(rounds), rounds, DENSE_ROUNDS - 1)
        start, count = last.estimate, count + 1
    inherited = BLURS * (1 - holes.seen.mean())
    for tunings in range(1, MOST_TUNINGS + 1):
        rounds = _rounds(holes, holes.grid.process(start), estimator, tuning)
        last = next(rounds)
        first, count = last.estimate.report, count + 1
        if tuning is None:
            last, count = next(rounds), count + 1
        if inherited**tunings <= INHERITED or not first.candidates:
            break
        start = last.estimate
    last, more = _until_stopped(last, rounds, MOST_ROUNDS - count)
    estimate, count = last.estimate, count + more
    about_tuning = [note for note in first.notes if not isinstance(note, ConvergenceWarning)]
    notes = list({str(note): note for note in (*about_tuning, *estimate.report.notes)}.values())
    if not last.stopped:
        notes.append(
            ConvergenceWarning(
                f"missing='em' was still moving after {count} rounds, most of all in "
                f"{holes.grid.names[last.remaining.argmax()]!r}. Leave out series that have few "
                "observations or that repeat others, or the rows before most series begin."
            )
        )
    report = replace(
        estimate.report, held=first.held, alternated=first.alternated, candidates=first.candidates,
        em_rounds=count, em_converged=last.stopped, notes=tuple(notes),
    )  # fmt: skip
    return replace(estimate, tuning=tuning or estimate.tuning, report=report)


# The E-step: a regression whose weighted moments are those expected under a process.
#
# Means alone would leave out the holes' variance. So each row that touches one is repeated, with
# its holes at their means plus and minus a draw, and the copies share its weight. Any estimator can
# fit that. The random numbers are the same at every call, so the rounds of EM can converge.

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
    law, back = holes.conditional(process, order, rough=True), np.argsort(order)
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


def _exact_moments(law: Conditional, rows: Ints, orders: Ints, differences: Ints) -> Floats:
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
