"""The joint problem at fixed penalties: alternate the two convex steps until both are optimal."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.extrapolation import Extrapolation
from sparsevar.estimation.precision_path import solve_precision
from sparsevar.estimation.sample import VARIANCE_FLOOR, Regression
from sparsevar.solvers.coefficients import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

FORCING = 0.3  # Each step is solved to this share of the violation that it starts from.


@dataclass(frozen=True)
class JointFit:
    solver: CoefficientSolver
    precision: PrecisionFit
    violation: float
    objectives: tuple[float, ...]
    degenerate: bool  # Stopped on the way to fitting some response exactly.


def exactly_fitted(regression: Regression, variances: Floats) -> Floats:
    return variances < 10 * VARIANCE_FLOOR * regression.sample.spread**2


def alternate(
    regression: Regression,
    solver: CoefficientSolver,
    level: float,
    penalty: Floats,
    tol: float,
    max_iter: int,
    max_df: float = np.inf,
) -> JointFit:
    """Start from ``solver``'s coefficients. ``penalty`` is the precision's, entry by entry.

    The coefficients are extrapolated between rounds whenever that lowers the objective.
    """
    glasso, extrapolation = PrecisionSolver(), Extrapolation()
    finite_penalty = np.where(penalty < np.inf, penalty, 0.0)

    def objective(scatter: Floats, fit: PrecisionFit) -> float:
        size = np.vdot(finite_penalty, np.abs(fit.precision))
        loss = np.vdot(scatter, fit.precision) - fit.log_det
        return 0.5 * float(loss + size) + level * solver.penalty()

    objectives: list[float] = []
    fit: PrecisionFit | None = None
    violation, goal, guess = np.inf, max(1e-2, tol), None
    for round_ in range(max_iter + 1):
        finest = goal <= tol or round_ == max_iter
        scatter = regression.scatter(solver.coef, solver.cross)
        before = np.inf if fit is None else objective(scatter, fit)
        after = np.inf
        if fit is not None:
            objectives.append(before)
        if guess is not None:
            reached = solver.coef
            solver.move_to(guess)
            ahead = regression.scatter(solver.coef, solver.cross)
            fit = solve_precision(glasso, ahead, penalty, goal, max_iter, finest)
            after = objective(ahead, fit)
            if after > before:
                solver.move_to(reached)
                extrapolation = Extrapolation()

        # The graphical lasso climbs its dual, so a rough solution can be worse than the last one.
        for accuracy in (goal, 0.03 * goal, 0.001 * goal):
            if after <= before + 1e-13 * abs(before) and fit is not None:
                break
            fit = solve_precision(glasso, scatter, penalty, accuracy, max_iter, finest)
            after = objective(scatter, fit)
        assert fit is not None
        objectives.append(after)

        solver.set_precision(fit.precision, fit.precision.diagonal() ** -0.5)
        violation = solver.solve(level, np.inf, 0)
        variances = regression.variances - solver.explained()
        unbounded = exactly_fitted(regression, variances + penalty.diagonal())
        degenerate = bool((unbounded & ~regression.sample.constant).any()) or (
            max_df < np.inf and solver.degrees_of_freedom(level).max() > max_df
        )
        if degenerate or (violation <= tol and finest) or round_ == max_iter:
            break
        goal = max(min(goal, FORCING * violation), 0.5 * tol)
        start = solver.coef.copy()
        solver.solve(level, max(FORCING * violation, 0.3 * tol), max_iter)
        guess = extrapolation.guess(start, solver.coef) if round_ and violation > tol else None
    assert fit is not None
    worst = max(violation, np.inf if np.isnan(fit.violation) else fit.violation)
    return JointFit(solver, fit, worst, tuple(objectives), bool(degenerate))
