"""Fitting around holes: fill them under the last fit, fit again, and repeat until nothing moves.

A sparse fit of poorly filled data drops weak edges, and data filled without an edge never ask for
it back. So the first rounds use a cheap dense fit, and the estimator is tuned on what they leave.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.core.sample import Sample
from sparsevar.dynamics.expectation import expected_problem
from sparsevar.dynamics.holes import Holes
from sparsevar.dynamics.process import Process
from sparsevar.exceptions import ConvergenceWarning

TOLERANCE = 0.1  # A fit has stopped when a round moves it by this share of its sampling error.
DENSE_ROUNDS = 8  # A start need not converge: each round about halves what is left.
ROUNDS_BEFORE_RETUNING = 4  # Enough to wash out the dense fit's noise, which the first tuning saw.
MOST_ROUNDS = 100  # Enough for a series of which nine tenths are missing.
LEAST_VARIANCE = 1e-12  # Of a starting fit's errors, as a share of the series' own.


class DenseStart:
    """Ridge regression around each series' autoregression, with a shrunken covariance.

    The prior expects all other lags together to explain as much as the noise does.
    """

    def fit(self, problem: Problem) -> Estimate:
        sample = Sample(problem, standardize=True)
        gram, coef = sample.x.T @ sample.x / len(sample.x), np.zeros(sample.cross.shape)
        for k in range(sample.q):
            own = np.flatnonzero(problem.own == k)
            coef[k, own] = np.linalg.lstsq(gram[own[:, None], own], sample.cross[k, own], 1e-10)[0]
        ridge = np.eye(sample.p) * sample.p / sample.n
        coef += np.linalg.solve(gram + ridge, (sample.cross - coef @ gram).T).T
        residuals = sample.y - sample.x @ coef.T
        scatter = residuals.T @ residuals / len(residuals)
        share = sample.q / (sample.q + sample.n)  # As if each series had added a row of its own.
        covariance = (1 - share) * scatter + np.diag(share * scatter.diagonal() + LEAST_VARIANCE)
        precision = np.linalg.inv(covariance) / np.outer(sample.y_scale, sample.y_scale)
        return Estimate.of(problem, coef * sample.y_scale[:, None] / sample.x_scale, precision)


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
    coefs = np.zeros((grid.lags, len(means), len(means)))
    coefs[:1] = np.diag(slopes)
    no_inputs = np.zeros((len(means), grid.inputs(np.arange(1)).shape[1]))
    return Process(coefs, (1 - slopes) * means, no_inputs, np.diag(variances))


def _has_stopped(problem: Problem, before: Estimate, after: Estimate) -> bool:
    """Whether fitted values and covariances moved by little beside their sampling errors."""
    assert problem.row_weights is not None
    varying, spread = after.varying, np.sqrt(after.covariance.diagonal())
    moved = problem.row_weights @ ((after.residuals(problem) - before.residuals(problem)) ** 2)
    fitted = moved / spread**2 / (1 + after.df)
    change = (after.covariance - before.covariance) / np.outer(spread, spread)
    covariances = change[np.ix_(varying, varying)] ** 2 * problem.row_weights.sum() / 2
    return bool(np.append(fitted[varying], covariances).max(initial=0.0) <= TOLERANCE**2)


class Stage(NamedTuple):
    """Rounds under one tuning."""

    first: Estimate
    last: Estimate
    rounds: int
    stopped: bool


def _run(holes: Holes, process: Process, estimator: Estimator, most_rounds: int) -> Stage:
    """Tune in the first round, and hold that tuning in the others."""
    first = last = estimator.fit(expected_problem(holes, process))
    for rounds in range(2, most_rounds + 1):
        problem = expected_problem(holes, holes.grid.process(last))
        before, last = last, (last.settled or estimator).fit(problem)
        if _has_stopped(problem, before, last):
            return Stage(first, last, rounds, True)
    return Stage(first, last, most_rounds, False)


def expectation_maximization(holes: Holes, estimator: Estimator) -> Estimate:
    """The estimate that reproduces itself on data whose holes follow its own law."""
    stages = [_run(holes, _first_process(holes), DenseStart(), DENSE_ROUNDS)]
    for most_rounds in (ROUNDS_BEFORE_RETUNING, MOST_ROUNDS):
        stage = _run(holes, holes.grid.process(stages[-1].last), estimator, most_rounds)
        stages.append(stage)
        if stage.stopped and (stage.rounds == 2 or not stage.first.candidates):
            break  # Another tuning would see the same data, or has nothing to choose.
    rounds = sum(each.rounds for each in stages)
    about_tuning = [note for note in stage.first.notes if not isinstance(note, ConvergenceWarning)]
    notes = list({str(note): note for note in (*about_tuning, *stage.last.notes)}.values())
    if not stage.stopped:
        notes.append(
            ConvergenceWarning(
                f"missing='em' was still moving after {rounds} rounds. Leave out the series with "
                "the fewest observations, or the rows before most series begin."
            )
        )
    return replace(stage.last, em_rounds=rounds, em_converged=stage.stopped, notes=tuple(notes))
