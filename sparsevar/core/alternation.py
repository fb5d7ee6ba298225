"""The joint problem at fixed penalties: alternate the subproblems until both are optimal."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.regression import Regression
from sparsevar.core.subproblems import Accuracy, solve_precision
from sparsevar.linalg.passes import by_rows, copied, nonzero_entries, summed
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

DAMPING = 3  # Nesterov's momentum after k rounds is k / (k + 3).

FIRST_TOL = 1e-2  # The first residuals are far from the last, so their precision may be rough.
# Each subproblem is solved to a share of the violation that the round starts from. Rough
# coefficients would cost more rounds than they save in each.
FORCING, COEF_FORCING = 0.3, 0.03
# The graphical lasso maximises its dual, so a rough solution can be worse than the last one. It is
# then solved again, to these shares of the tolerance.
REFINEMENTS = (1.0, 0.03, 0.001)
ROUNDING = 1e-13  # An objective that rose by a smaller share has not risen.
LAST_GOAL = 0.5  # Of the tolerance, so that the precision's certificate has room to spare.


class Extrapolation:
    """Anderson's mixture near an optimum, and momentum while the steps still grow."""

    def __init__(self) -> None:
        self._support: Ints = np.empty(0, int)
        self._rounds = np.empty((2, 0, 0))  # The rounds' results and their moves, on the support.
        self._count = 0

    def guess(self, before: Floats, after: Floats) -> Floats | None:
        """Record a round's coefficients. The guess keeps the zeros of ``after``."""
        support = nonzero_entries(after)
        result = after.take(support)
        latest = np.array([[result], [result - before.take(support)]])
        self._rounds = np.concatenate([self._earlier_on(support), latest], axis=1)
        self._support = support
        self._count += 1
        results, moves = self._rounds
        if self._count < 2 or not np.count_nonzero(moves[-1]):
            return None
        mixture = mixture_of(moves)
        step = np.zeros(len(result)) if mixture is None else mixture @ results - result
        if not step @ moves[-1] > 0:  # It points back, toward a saddle.
            step = self._count / (self._count + DAMPING) * (result - results[-2])
        guess = np.zeros(after.shape)
        guess.put(support, result + step)
        return guess

    def _earlier_on(self, support: Ints) -> Floats:
        rounds, known = self._rounds[:, -MEMORY:], self._support
        if known.shape == support.shape and not np.count_nonzero(known != support):
            return rounds
        if not known.size:
            return np.zeros((*rounds.shape[:2], len(support)))
        found = np.minimum(known.searchsorted(support), len(known) - 1)
        return rounds.take(found, axis=2) * (known[found] == support)


@dataclass(frozen=True)
class JointFit:
    solver: CoefficientSolver
    precision: PrecisionFit
    violation: float
    objectives: tuple[float, ...]
    degenerate: bool  # Stopped on the way to fitting some response exactly.


def _linear_terms(precision: Floats, scatter: Floats, penalty: Floats) -> float:
    return float(np.vdot(scatter, precision) + np.vdot(penalty, np.abs(precision)))


def alternate(
    regression: Regression,
    solver: CoefficientSolver,
    lambda_coef: float,
    penalty: Floats,
    accuracy: Accuracy,
    max_df: float = np.inf,
) -> JointFit:
    """Start from ``solver``'s coefficients. ``penalty`` is the precision's, entry by entry.

    The coefficients are extrapolated between rounds whenever that lowers the objective.
    """
    tol, max_iter = accuracy
    glasso, extrapolation = PrecisionSolver(), Extrapolation()
    finite_penalty = by_rows(lambda rows: np.where(rows < np.inf, rows, 0.0), penalty)

    def objective(scatter: Floats, fit: PrecisionFit, size: float) -> float:
        linear = summed(_linear_terms, fit.precision, scatter, finite_penalty)
        return 0.5 * float(linear - fit.log_det) + lambda_coef * size

    objectives: list[float] = []
    fit: PrecisionFit | None = None
    violation, goal, guess = np.inf, max(FIRST_TOL, tol), None
    for round_ in range(max_iter + 1):
        finest = goal <= tol or round_ == max_iter
        scatter, size = regression.scatter(solver.coef, solver.cross), solver.penalty()
        before = np.inf if fit is None else objective(scatter, fit, size)
        after = np.inf
        if fit is not None:
            objectives.append(before)
        if guess is not None:
            reached = copied(solver.coef)
            solver.move_to(guess)
            ahead = regression.scatter(solver.coef, solver.cross)
            fit = solve_precision(glasso, ahead, penalty, Accuracy(goal, max_iter), finest)
            after = objective(ahead, fit, solver.penalty())
            if after > before:
                solver.move_to(reached)
                extrapolation = Extrapolation()
            else:
                scatter = ahead

        for share in REFINEMENTS:
            if after <= before + ROUNDING * abs(before) and fit is not None:
                break
            fit = solve_precision(
                glasso, scatter, penalty, Accuracy(share * goal, max_iter), finest
            )
            after = objective(scatter, fit, size)
        assert fit is not None
        objectives.append(after)

        solver.set_precision(fit.precision, fit.precision.diagonal() ** -0.5)
        violation = solver.solve(lambda_coef, np.inf, 0)
        unbounded = regression.exactly_fitted(scatter.diagonal() + penalty.diagonal())
        degenerate = np.count_nonzero(unbounded & ~regression.sample.constant) or (
            max_df < np.inf and solver.degrees_of_freedom(lambda_coef).max() > max_df
        )
        if degenerate or (violation <= tol and finest) or round_ == max_iter:
            break
        goal = max(min(goal, FORCING * violation), LAST_GOAL * tol)
        start = copied(solver.coef)
        solver.solve(lambda_coef, COEF_FORCING * max(violation, tol), max_iter)
        guess = extrapolation.guess(start, solver.coef) if round_ and violation > tol else None
    assert fit is not None
    worst = max(violation, np.inf if np.isnan(fit.violation) else fit.violation)
    return JointFit(solver, fit, worst, tuple(objectives), bool(degenerate))
