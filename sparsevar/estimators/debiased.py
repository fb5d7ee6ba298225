"""Refitting a tuned precision on its own edges, to remove the penalty's bias.

The penalty that selects well shrinks too much, and no penalty at all overshoots, because the edges
were selected for being large. In between lies the penalty that leaves the common variance whole.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import edge_count
from sparsevar.estimators.common_variance import Errors
from sparsevar.estimators.penalized.notes import about_convergence
from sparsevar.estimators.settings import Settings
from sparsevar.solvers.passes import by_rows, rescaled, submatrix
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver
from sparsevar.solvers.threads import second_moments

# The least share of the common variance to aim at. A sample's first component is a little too
# large, and the last few percent would come from noise in the weakest edges.
KEPT = 0.95
# The penalty's range, in standard errors of a partial correlation. The most stays below the
# threshold of any criterion, and the least keeps the precision of singular residuals finite.
MOST, LEAST = 1.4, 0.05
PROBE_TOL = 1e-3  # The ends of that range only place the penalty within it.


@dataclass(frozen=True)
class Debiased:
    """Keeps the coefficients of ``inner``, and of its precision only the zeros."""

    inner: Estimator
    settings: Settings

    def fit(self, problem: Problem) -> Estimate:
        estimate = self.inner.fit(problem)
        if not estimate.varying.any():
            return estimate
        return self.refitted(estimate, Errors(problem, estimate))

    def refitted(self, estimate: Estimate, errors: Errors) -> Estimate:
        accuracy = self.settings.accuracy
        if edge_count(estimate.precision):
            refit = self._refit(errors, estimate)
        else:
            refit = PrecisionFit(np.eye(len(errors.series)), 0.0, 0.0)
        return replace(
            estimate,
            precision=errors.restored(refit.precision, estimate.precision),
            violation=max(estimate.violation, refit.violation),
            converged=estimate.converged and refit.violation <= accuracy.tol,
            notes=(*estimate.notes, *about_convergence(refit.violation, accuracy)),
            settled=replace(self, inner=estimate.settled or self.inner),
        )

    def _refit(self, errors: Errors, selected: Estimate) -> PrecisionFit:
        correlation, series = second_moments(errors.rows), errors.series
        correlation *= len(errors.rows)
        np.fill_diagonal(correlation, 1.0)
        # The selected precision for errors of unit variance, whatever residuals it was fitted to.
        spread = np.sqrt(selected.covariance.diagonal()[series])
        before = rescaled(submatrix(selected.precision, series, series), spread)
        edges = by_rows(lambda rows: np.where(rows == 0, np.inf, errors.n**-0.5), before)
        weights = rescaled(edges, before.diagonal() ** -0.5)
        if (given := self.settings.precision_weights) is not None:
            weights[(submatrix(given, series, series) == 0) & (before != 0)] = 0.0
        np.fill_diagonal(weights, 0.0)
        solver, (tol, max_iter) = PrecisionSolver(), self.settings.accuracy

        def kept_at(penalty: float) -> float:
            probe = solver.solve(correlation, penalty * weights, PROBE_TOL, max_iter, certify=False)
            return errors.kept_by(probe.precision)

        whole = errors.common_variance
        goal = min(max(errors.kept_by(before), KEPT * whole), whole)
        penalty, lowest = MOST, kept_at(MOST)
        if lowest < goal:  # What is kept is nearly linear in the penalty.
            penalty = np.interp(goal, [lowest, max(kept_at(LEAST), lowest)], [MOST, LEAST])
        return solver.solve(correlation, penalty * weights, tol, max_iter)
