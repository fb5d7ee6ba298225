"""The joint problem at fixed penalties: alternate the two convex steps until both are optimal."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.precision_path import solve_precision
from sparsevar.estimation.sample import VARIANCE_FLOOR, Regression
from sparsevar.solvers.coefficients import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver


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

    Early steps are solved only as finely as the other step's violation warrants.
    """
    glasso = PrecisionSolver()
    finite_penalty = np.where(penalty < np.inf, penalty, 0.0)

    def precision_terms(scatter: Floats, fit: PrecisionFit) -> float:
        size = np.vdot(finite_penalty, np.abs(fit.precision))
        return 0.5 * float(np.vdot(scatter, fit.precision) - fit.log_det + size)

    objectives: list[float] = []
    fit: PrecisionFit | None = None
    violation, goal = np.inf, max(1e-3, tol)
    for round_ in range(max_iter + 1):
        scatter = regression.scatter(solver.coef)
        shrinkage = level * solver.penalty()
        before = np.inf if fit is None else precision_terms(scatter, fit)
        if fit is not None:
            objectives.append(before + shrinkage)

        # The graphical lasso climbs its dual, so a rough solution can be worse than the last one.
        finest = goal <= tol or round_ == max_iter
        for accuracy in (goal, 0.03 * goal, 0.001 * goal):
            fit = solve_precision(glasso, scatter, penalty, accuracy, max_iter, finest)
            after = precision_terms(scatter, fit)
            if after <= before + 1e-13 * abs(before):
                break
        assert fit is not None
        objectives.append(after + shrinkage)

        solver.set_precision(fit.precision, fit.precision.diagonal() ** -0.5)
        violation = solver.solve(level, np.inf, 0)
        unbounded = exactly_fitted(regression, scatter.diagonal() + penalty.diagonal())
        degenerate = bool((unbounded & ~regression.sample.constant).any()) or (
            max_df < np.inf and solver.degrees_of_freedom(level).max() > max_df
        )
        if degenerate or (violation <= tol and finest) or round_ == max_iter:
            break
        goal = max(min(goal, 0.1 * violation), 0.5 * tol)
        solver.solve(level, max(0.1 * violation, 0.3 * tol), max_iter)
    assert fit is not None
    worst = max(violation, np.inf if np.isnan(fit.violation) else fit.violation)
    return JointFit(solver, fit, worst, tuple(objectives), bool(degenerate))
