"""The two convex subproblems on the full sample and on any folds, and their alternation.

All samples are treated alike, so a fold's weights and precision never see its holdout.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Candidate, Shape
from sparsevar.core.regression import Regression
from sparsevar.core.sample import BySample, Sample
from sparsevar.linalg.definite import cholesky
from sparsevar.linalg.passes import by_rows, copied, largest_ratio, nonzero_entries, summed
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

LEAST_NOISE = 1e-6  # Of a response's standard deviation: smaller units would be rounding error.
SINGULAR = 1e-11  # A residual that the others explain to this share has no inverse covariance.
CORNER = 200  # Series whose scatter is factored in under a millisecond.


class Accuracy(NamedTuple):
    tol: float
    max_iter: int


@dataclass(frozen=True)
class CoefficientSubproblem:
    """The coefficients, with the precision held fixed."""

    shape: Shape
    regressions: dict[Sample, Regression]
    weights: BySample
    precisions: BySample
    accuracy: Accuracy
    use_precision: bool = False  # If not, ``precisions`` are diagonal, and only weight equations.
    lambda_precision: float = np.nan
    power: float = 1.0  # Adaptive weights stretch the useful range of lambdas by this power.

    def under(self, precisions: BySample, lambda_precision: float) -> "CoefficientSubproblem":
        return replace(
            self, precisions=precisions, use_precision=True, lambda_precision=lambda_precision
        )

    def solver(self, sample: Sample, start: Floats | None = None) -> CoefficientSolver:
        precision = self.precisions[sample]
        solver = self.regressions[sample].solver(self.weights[sample], start)
        noise = np.minimum(precision.diagonal() ** -0.5, sample.sd)
        solver.set_precision(precision, np.maximum(noise, LEAST_NOISE * sample.sd))
        return solver

    def start(self, sample: Sample, lambda_coef: float, guess: Floats | None) -> Floats | None:
        return self.regressions[sample].start(self.weights[sample], lambda_coef, guess)

    def solve(self, sample: Sample, lambda_coef: float) -> Floats:
        solver = self.solver(sample, self.start(sample, lambda_coef, None))
        solver.solve(lambda_coef, *self.accuracy)
        return solver.coef

    def candidate(self, label: str, lambda_coef: float, df: float, score: float) -> Candidate:
        return Candidate(
            label, lambda_coef, self.lambda_precision, self.shape, self.use_precision, df, score
        )


@dataclass(frozen=True)
class PrecisionSubproblem:
    """The precision, with the residuals held fixed: a graphical lasso."""

    scatters: BySample
    weights: BySample  # The diagonal is zero unless it is penalised.
    holdout_errors: BySample
    accuracy: Accuracy
    residuals_of: Candidate  # The coefficients' fit, which the selection table names.
    coef: Floats | None = None  # Those coefficients on the full sample, if there are any.
    power: float = 1.0  # As for the coefficients.

    @cached_property
    def _ranks(self) -> dict[tuple[Sample, int], int]:
        return {}

    def has_rank(self, sample: Sample, least: float) -> bool:
        """Whether the scatter's rank reaches ``least``. A corner of it usually shows that."""
        scatter = self.scatters[sample]
        for size in (min(CORNER, len(scatter)), len(scatter)):
            if (sample, size) not in self._ranks:
                sd = np.sqrt(scatter.diagonal()[:size])
                correlation = scatter[:size, :size] / sd / sd[:, None]
                self._ranks[sample, size] = lapack.dpstrf(correlation, tol=SINGULAR)[2]
            if self._ranks[sample, size] >= least:
                return True
        return False

    def entry_lambda(self, sample: Sample) -> float:
        """The lambda below which the first edge enters."""
        weights = copied(self.weights[sample])
        np.fill_diagonal(weights, 0.0)
        return largest_ratio(self.scatters[sample], weights)

    def penalty(self, sample: Sample, lambda_precision: float) -> Floats:
        """Entry by entry. A forbidden entry stays so at a lambda of zero."""
        weights = self.weights[sample]
        if lambda_precision > 0:
            return by_rows(lambda rows: lambda_precision * rows, weights)
        return np.where(weights == np.inf, np.inf, 0.0)

    def solve(
        self, sample: Sample, lambda_precision: float, solver: PrecisionSolver
    ) -> PrecisionFit:
        penalty = self.penalty(sample, lambda_precision)
        return solve_precision(solver, self.scatters[sample], penalty, self.accuracy, certify=False)


def edge_count(precision: Floats) -> int:
    # numpy counts flags much faster than floats.
    return int(summed(lambda rows: np.count_nonzero(rows != 0), precision) - len(precision)) // 2


def solve_precision(
    solver: PrecisionSolver, scatter: Floats, penalty: Floats, accuracy: Accuracy, certify: bool
) -> PrecisionFit:
    if not (np.count_nonzero(penalty[0]) or penalty.any()):
        factor = cholesky(scatter)
        if factor is None or (factor.diagonal() ** 2 < SINGULAR * scatter.diagonal()).any():
            raise ValueError(
                "The residuals' covariance is singular (too few rows for this many series, or "
                "series that are combinations of others), so it has no unpenalised inverse. "
                "Use lambda_precision > 0, or method='separate'."
            )
    return solver.solve(scatter, penalty, *accuracy, certify)


# The joint problem at fixed penalties: alternate the subproblems until both are optimal.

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
