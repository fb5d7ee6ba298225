"""Solving at the chosen lambdas to the final tolerance, with a certificate."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.alternation import alternate
from sparsevar.core.subproblems import solve_precision
from sparsevar.estimators.penalized.tuner import Tuner
from sparsevar.exceptions import listing
from sparsevar.selection.scorer import CoefficientFit, PrecisionChoice
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

# The joint problem is not convex, and the alternation can leave the fit that was chosen. It has
# drifted toward interpolation when an equation uses half of its rows and has grown by a fifth, or,
# with no path to compare with, nearly all rows.
DRIFT_ROWS, DRIFT_GROWTH, NEARLY_ALL_ROWS = 0.5, 1.2, 0.95
COLLAPSED = 0.25  # It has drifted toward B = 0 with this share of its degrees of freedom left.
RUNAWAY = 10  # A precision that has grown this much is interpolating a combination of responses.


@dataclass(frozen=True)
class Solution:
    """On the full sample's scale, and in the coordinates of ``fit``'s regression."""

    fit: CoefficientFit
    coef: Floats
    df: Floats
    precision: Floats
    violation: float
    choice: PrecisionChoice | None = None  # Absent if the precision was given or ignored.
    objectives: tuple[float, ...] = ()  # Empty unless the subproblems were alternated.


def solve_coefficients(tuner: Tuner, fit: CoefficientFit) -> Solution:
    """The precision is the subproblem's if it has a real one, and otherwise diagonal."""
    subproblem, full = fit.subproblem, tuner.full
    solver = subproblem.solver(full, subproblem.start(full, fit.lambda_coef, fit.coefs[full]))
    violation = solver.solve(fit.lambda_coef, *tuner.settings.accuracy)
    precision = subproblem.precisions[full]
    if not subproblem.use_precision:
        precision = np.diag(1 / subproblem.regressions[full].variances_left(solver.coef))
    df = solver.degrees_of_freedom(fit.lambda_coef)
    return Solution(fit, solver.coef, df, precision, violation)


def solve_coefficients_first(
    tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice
) -> Solution:
    first = solve_coefficients(tuner, fit)
    last = _glasso(tuner, choice, fit.subproblem.regressions[tuner.full].scatter(first.coef))
    return _with_certificate(replace(first, precision=last.precision), choice, last)


def solve_precision_first(tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice) -> Solution:
    full = tuner.full
    first = _glasso(tuner, choice, choice.subproblem.scatters[full])
    responses = {full: np.ascontiguousarray(first.precision[: full.q, : full.q])}
    weighted = replace(fit, subproblem=fit.subproblem.under(responses, choice.lambda_precision))
    return _with_certificate(solve_coefficients(tuner, weighted), choice, first)


def _glasso(tuner: Tuner, choice: PrecisionChoice, scatter: Floats) -> PrecisionFit:
    penalty = choice.subproblem.penalty(tuner.full, choice.lambda_precision)
    return solve_precision(PrecisionSolver(), scatter, penalty, tuner.settings.accuracy, True)


def _with_certificate(solution: Solution, choice: PrecisionChoice, fit: PrecisionFit) -> Solution:
    violation = max(solution.violation, fit.violation)
    return replace(solution, violation=violation, choice=choice)


def solve_jointly(tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice) -> Solution:
    """Alternate. If a tuned fit drifts from the one that was chosen, hold its precision fixed."""
    grid, accuracy, full = tuner.settings.lambda_coef, tuner.settings.accuracy, tuner.full
    regression, chosen = fit.subproblem.regressions[full], choice.precisions.get(full)
    max_df = NEARLY_ALL_ROWS * full.room if grid.automatic else np.inf
    if fit.score is not None and chosen is not None:
        max_df = max(DRIFT_ROWS * full.room, DRIFT_GROWTH * float(fit.score.df.max()))
    start = fit.subproblem.start(full, fit.lambda_coef, fit.coefs[full])
    solver = regression.solver(fit.subproblem.weights[full], start)
    penalty = choice.subproblem.penalty(full, choice.lambda_precision)
    joint = alternate(regression, solver, fit.lambda_coef, penalty, accuracy, max_df)
    df, precision = solver.degrees_of_freedom(fit.lambda_coef), joint.precision.precision

    collapsed = grid.automatic and df.sum() < COLLAPSED * fit.search.best.df - 1
    runaway = chosen is not None and (precision.diagonal() > RUNAWAY * chosen.diagonal()).any()
    drifted = joint.degenerate or collapsed or (runaway and joint.violation > accuracy.tol)
    if drifted and not grid.fixed:
        return solve_precision_first(tuner, fit, choice)
    if joint.degenerate:
        exact = regression.exactly_fitted(regression.variances - solver.explained())
        raise ValueError(
            f"Perfect fit: {listing([tuner.problem.names[k] for k in np.flatnonzero(exact)])} can "
            "be fitted with no error, so the joint likelihood has no maximum. Remove that series "
            "or what determines it, raise lambda_coef, or use method='separate'."
        )
    return Solution(fit, solver.coef, df, precision, joint.violation, choice, joint.objectives)
