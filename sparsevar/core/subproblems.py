"""The two convex subproblems, each up to its lambda, on the full sample and on any folds.

All samples are treated alike, so a fold's weights and precision never see its holdout.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Candidate, Shape
from sparsevar.core.regression import Regression
from sparsevar.core.sample import BySample, Sample
from sparsevar.linalg.definite import cholesky
from sparsevar.linalg.passes import by_rows, copied, largest_ratio, summed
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
        noise = np.minimum(precision.diagonal() ** -0.5, sample.spread)
        solver.set_precision(precision, np.maximum(noise, LEAST_NOISE * sample.spread))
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
