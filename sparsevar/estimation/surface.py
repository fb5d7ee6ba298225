"""Validation of a regression over pairs of penalties, one row of ``lambda_precision`` at a time."""

import numpy as np

from sparsevar.estimation.alternation import JointFit, alternate
from sparsevar.estimation.coefficient_path import (
    DEPTH,
    CoefficientFit,
    CoefficientStep,
    exact_start,
    search_coefficients,
)
from sparsevar.estimation.grid import Best, levels
from sparsevar.estimation.precision_path import (
    PrecisionStep,
    edge_count,
    penalty_matrix,
    predictive_loss,
    search_precision,
)
from sparsevar.estimation.problem import Candidate
from sparsevar.estimation.stages import coupled
from sparsevar.estimation.tuning import Tuning
from sparsevar.parallel import parallel_map

# Every cell is a whole joint fit, so these grids are coarser than those of a single path.
COEF_RATIO, PRECISION_RATIO, PRECISION_DEPTH = 0.7, 0.4, 4e-3
MAX_ROUNDS = 50  # A cell that is still moving after these is scored where it stands.


def joint_cell(
    tuning: Tuning,
    start: CoefficientFit,
    precision: PrecisionStep,
    i: int,
    lambda_coef: float,
    lambda_precision: float,
    max_df: float = np.inf,
) -> JointFit:
    regression, weights = start.step.regressions[i], start.step.weights[i]
    exact = exact_start(regression, weights, lambda_coef)
    solver = regression.solver(weights, start.coefs[i] if exact is None else exact)
    penalty = penalty_matrix(lambda_precision, precision.weights[i])
    tol, max_iter = tuning.path_tol, tuning.settings.max_iter
    if tuning.settings.lambda_coef is not None:  # A given grid is short, and its scores are read.
        return alternate(regression, solver, lambda_coef, penalty, 0.1 * tol, max_iter)
    return alternate(regression, solver, lambda_coef, penalty, 3 * tol, MAX_ROUNDS, max_df)


def _joint_row(
    tuning: Tuning, start: CoefficientFit, precision: PrecisionStep, step: CoefficientStep
) -> None:
    grid, top, best = tuning.settings.lambda_coef, 0.0, Best()
    if grid is None:
        top = max(step.solver(i).entry_level(tuning.settings.max_iter) for i in tuning.scored)
    for level in levels(grid, top, COEF_RATIO**precision.power, DEPTH):
        fits = {}
        for i in tuning.scored:
            bound = 0.9 * tuning.samples[i].room if best.since >= 0 else np.inf
            cell = joint_cell(tuning, start, precision, i, level, step.lambda_precision, bound)
            fits[i] = cell
            if cell.degenerate:
                break
        size, score = float(cell.solver.degrees_of_freedom(level).sum()), np.inf
        if not cell.degenerate:
            coefs = {i: fit.solver.coef for i, fit in fits.items()}
            score = float(tuning.prediction_error(step.regressions, coefs).sum())
        tuning.candidates.append(step.candidate("both", level, size, score))
        best.improved_by(score, size)
        if grid is None and (cell.degenerate or best.has_turned(size)):
            return


def _row(
    tuning: Tuning, start: CoefficientFit, precision: PrecisionStep, lambda_precision: float
) -> list[Candidate]:
    apart = tuning.apart()
    step = coupled(start.step, search_precision(apart, precision, lambda_precision, ""))
    if tuning.settings.method == "joint":
        _joint_row(apart, start, precision, step)
    else:
        search_coefficients(apart, step, tuning.settings.lambda_coef, "both")
    return apart.candidates


def _precision_levels(tuning: Tuning, precision: PrecisionStep) -> list[float]:
    top = max(precision.entry_level(i) for i in tuning.scored)
    ratio, depth = PRECISION_RATIO**precision.power, PRECISION_DEPTH**precision.power
    return list(levels(tuning.settings.lambda_precision, top, ratio, depth))


def search_pairs(tuning: Tuning, start: CoefficientFit, precision: PrecisionStep) -> Candidate:
    """The pair with the least prediction error (Rothman, Levina and Zhu, 2010)."""
    grid, best, chosen = _precision_levels(tuning, precision), Best(), None
    batch = len(grid) if tuning.n_jobs != 1 else 1
    for first in range(0, len(grid), batch):
        shared, tasks = (tuning, start, precision), grid[first : first + batch]
        for row in list(parallel_map(_row, shared, tasks, tuning.n_jobs)):
            tuning.candidates.extend(row)
            leader = min(row, key=lambda candidate: candidate.score)
            if best.improved_by(leader.score, 0.0):
                chosen = leader
            elif tuning.settings.lambda_precision is None and best.since >= 2:
                assert chosen is not None
                return chosen
    assert chosen is not None
    return chosen


def search_in_turn(
    tuning: Tuning, start: CoefficientFit, precision: PrecisionStep
) -> tuple[Candidate, Candidate]:
    """Lee and Liu's (2012) order: ``lambda_coef`` at the middle ``lambda_precision`` by
    prediction error, and then ``lambda_precision`` by predictive likelihood."""
    grid = _precision_levels(tuning, precision)
    row = [
        c._replace(stage="coefficients")
        for c in _row(tuning, start, precision, grid[len(grid) // 2])
    ]
    leader = min(row, key=lambda candidate: candidate.score)
    column = []
    for level in grid:
        fits = {
            i: joint_cell(tuning, start, precision, i, leader.lambda_coef, level)
            for i in tuning.scored
        }
        errors = {
            i: start.step.regressions[i].holdout_errors(fit.solver.coef) for i, fit in fits.items()
        }
        score = predictive_loss({i: fit.precision for i, fit in fits.items()}, errors)
        edges = edge_count(fits[tuning.scored[-1]].precision.precision)
        column.append(
            leader._replace(stage="precision", lambda_precision=level, df=edges, score=score)
        )
    tuning.candidates.extend(row + column)
    return leader, min(column, key=lambda candidate: candidate.score)
