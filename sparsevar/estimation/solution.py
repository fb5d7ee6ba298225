"""Solving a plan to the final tolerance, with its certificate."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.alternation import alternate, exactly_fitted
from sparsevar.estimation.coefficient_path import CoefficientFit, exact_start
from sparsevar.estimation.precision_path import PrecisionChoice, penalty_matrix, solve_precision
from sparsevar.estimation.schedules import Plan, response_block
from sparsevar.estimation.tuning import Tuning
from sparsevar.exceptions import listing
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver


@dataclass(frozen=True)
class Solution:
    coef: Floats
    precision: Floats
    violation: float
    objectives: tuple[float, ...] = ()  # Empty unless the two steps were alternated.


def solve_plan(tuning: Tuning, plan: Plan) -> Solution:
    fit, choice = plan.coef, plan.precision
    step, regression = fit.step, fit.step.regressions[0]
    tol, max_iter = tuning.settings.tol, tuning.settings.max_iter
    exact = exact_start(regression, step.weights[0], fit.level)
    start = fit.coefs[0] if exact is None else exact
    if plan.alternate and choice is not None:
        joint = _alternated(tuning, fit, choice, start)
        if joint is not None:
            return joint

    def glasso(scatter: Floats, choice: PrecisionChoice) -> PrecisionFit:
        penalty = penalty_matrix(choice.level, choice.step.weights[0])
        return solve_precision(PrecisionSolver(), scatter, penalty, tol, max_iter)

    worst = 0.0
    if step.coupled and choice is not None:
        first = glasso(choice.step.scatters[0], choice)
        step = replace(step, precisions=[response_block(tuning, first.precision)])
        worst = first.violation
    solver = step.solver(0, start)
    worst = max(worst, solver.solve(fit.level, tol, max_iter))
    if step.coupled:
        return Solution(solver.coef, step.precisions[0], worst)
    scatter = regression.scatter(solver.coef)
    if choice is None:
        return Solution(solver.coef, np.diag(1 / scatter.diagonal()), worst)
    last = glasso(scatter, choice)
    return Solution(solver.coef, last.precision, max(worst, last.violation))


def _alternated(
    tuning: Tuning, fit: CoefficientFit, choice: PrecisionChoice, start: Floats
) -> Solution | None:
    """None if a tuned fit runs from the one that was chosen, to interpolation or to B = 0."""
    settings, regression = tuning.settings, fit.step.regressions[0]
    tuned, bound = not isinstance(settings.lambda_coef, float), np.inf
    if tuned and fit.df is not None and choice.precisions:
        bound = max(0.5 * regression.sample.room, 1.2 * float(fit.df.max()))
    elif settings.lambda_coef is None:
        bound = 0.95 * regression.sample.room
    solver = regression.solver(fit.step.weights[0], start)
    penalty = penalty_matrix(choice.level, choice.step.weights[0])
    joint = alternate(
        regression, solver, fit.level, penalty, settings.tol, settings.max_iter, bound
    )
    collapsed = (
        settings.lambda_coef is None
        and fit.chosen is not None
        and solver.degrees_of_freedom(fit.level).sum() < 0.25 * fit.chosen.df - 1
    )
    # A combination of responses can be interpolated too: the precision then grows without end.
    unbounded = (
        tuned
        and joint.violation > settings.tol
        and bool(choice.precisions)
        and (joint.precision.precision.diagonal() > 10 * choice.precisions[0].diagonal()).any()
    )
    if not (joint.degenerate or collapsed or unbounded):
        return Solution(solver.coef, joint.precision.precision, joint.violation, joint.objectives)
    if tuned:
        return None
    exactly = exactly_fitted(regression, regression.variances - solver.explained())
    raise ValueError(
        f"Perfect fit: {listing([tuning.problem.names[k] for k in np.flatnonzero(exactly)])} can "
        "be fitted with no error, so the joint likelihood has no maximum. Remove that series or "
        "what determines it, raise lambda_coef, or use method='separate'."
    )
