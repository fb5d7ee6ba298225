"""Common factors in the errors: their covariance is ``L L' + inverse(O)``, with O sparse."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Candidate, Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import edge_count
from sparsevar.estimation.common_variance import Errors, principal_axes
from sparsevar.estimation.penalized import PenalizedLikelihood, about_convergence
from sparsevar.estimation.settings import Settings
from sparsevar.exceptions import DataWarning
from sparsevar.linalg.passes import by_rows, rescaled, submatrix
from sparsevar.linalg.threads import second_moments, threaded
from sparsevar.options import GroupLasso
from sparsevar.selection.grid import Grid
from sparsevar.selection.paths import ShapeOptions
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

# The least share of the common variance to aim at. A sample's first component is a little too
# large, and the last few percent would come from noise in the weakest edges.
KEPT = 0.95
# The penalty's range, in standard errors of a partial correlation. The most stays below the
# threshold of any criterion, and the least keeps the precision of singular residuals finite.
MOST, LEAST = 1.4, 0.05
PROBE_TOL = 1e-3  # The ends of that range only place the penalty within it.

LOST = 0.1  # A sparse precision that misses this share of the common variance needs factors.
ROUNDS = 8  # Of factor analysis. The sparse precision takes up what later rounds would change.
LEAST_OWN_SHARE = 0.01  # Of a series' variance, so that no factor becomes one series alone.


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


def count_factors(errors: Errors) -> int:
    """The principal components that stand clear of the noise."""
    values = principal_axes(errors.rows, min(errors.rows.shape))[0]
    return int(np.count_nonzero(values > errors.noise_edge))


def _loses_common_variance(errors: Errors, precision: Floats) -> bool:
    """Whether there is a clear first component, and more of it than the precision can explain."""
    clear, scaled = errors.clear_common_variance, errors.scaled(precision)
    if clear == 0 or errors.kept_by(scaled) >= (1 - LOST) * clear:
        return False
    return errors.edge_under(scaled) < (1 - LOST) * (errors.common_variance + 1)


def _factor_analysis(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """Loadings L, and scores A such that ``rows - rows A L'`` has the covariance ``R - L L'``.

    Each round finds the most likely L given the series' own variances. Unlike the removal of
    principal components, this leaves some noise along the factors, so the rest is not singular.
    """
    own = np.ones((rows.shape[1], 1))
    if not count:
        return own[:, :0], own[:, :0]
    for _ in range(ROUNDS):
        values, axes = principal_axes(rows / own.T, count)
        axes = axes * np.where((axes * own).sum(axis=0) < 0, -1, 1)
        values = np.maximum(values, 1.0)
        loadings = own * axes * np.sqrt(values - 1)
        scores = axes / own * np.sqrt(values - 1) / (values + np.sqrt(values))
        own = np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), LEAST_OWN_SHARE))
    return loadings, scores


def _whole_precision(sparse: Floats, loadings: Floats) -> Floats:
    """The inverse of ``L L' + inverse(O)``, by Woodbury's identity."""
    weighted = sparse @ loadings
    root = np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ weighted)
    half = np.linalg.solve(root, weighted.T)
    return sparse - half.T @ half


def _candidates(first: Estimate, rest: Estimate, suffix: str) -> tuple[Candidate, ...]:
    """The selection table, in which the search on the ``rest`` now settles the precision."""
    earlier = [
        row._replace(selected=row.selected and row.stage != "precision") for row in first.candidates
    ]
    lambda_coef = float(np.mean(first.lambda_coef))
    later = [
        row._replace(stage=f"{row.stage} {suffix}", lambda_coef=lambda_coef, shape=first.shape)
        for row in rest.candidates
        if row.stage.startswith("precision")
    ]
    return (*earlier, *later)


@dataclass(frozen=True)
class Factors:
    """Keeps the coefficients of ``inner``, and estimates the covariance of their residuals anew."""

    inner: Estimator
    settings: Settings
    count: int
    settled_rest: Estimator | None = None  # Fits what the factors leave, with no tuning.

    @threaded()
    def fit(self, problem: Problem) -> Estimate:
        estimate = self.inner.fit(problem)
        if not estimate.varying.any():
            return estimate
        return self.added(problem, estimate, Errors(problem, estimate))

    def added(self, problem: Problem, estimate: Estimate, errors: Errors) -> Estimate:
        count = self.count
        if count and count >= min(len(errors.series), errors.n):
            raise ValueError(
                f"factors={count} is too many for {len(errors.series)} series that vary and "
                f"{len(problem.y)} rows: the factors would leave nothing. Use fewer."
            )
        standard, weights = _factor_analysis(errors.rows, count)
        loadings, scores = np.zeros((2, len(problem.names), count))
        loadings[errors.series] = standard * errors.spread[:, None]
        scores[errors.series] = weights / errors.spread[:, None]

        def remainder(part: Problem) -> Problem:
            residuals = estimate.residuals(part) * estimate.varying
            left = residuals - residuals @ scores @ loadings.T
            return replace(part.with_predictors(np.empty(0, int)), y=left, partition=None)

        holdout = self.settings.holdout
        glasso = self.settled_rest or self._precision_alone(holdout and remainder(holdout))
        rest = glasso.fit(remainder(problem))
        sparse = np.where(
            np.outer(rest.varying, rest.varying),
            rest.precision,
            np.diag(estimate.precision.diagonal()),
        )
        return replace(
            estimate,
            precision=_whole_precision(sparse, loadings),
            loadings=loadings,
            sparse_precision=sparse,
            lambda_precision=rest.lambda_precision,
            violation=max(estimate.violation, rest.violation),
            converged=estimate.converged and rest.converged,
            candidates=_candidates(estimate, rest, "given factors" if count else "again"),
            notes=(*estimate.notes, *(n for n in rest.notes if not isinstance(n, DataWarning))),
            settled=Factors(estimate.settled or self.inner, self.settings, count, rest.settled),
        )

    def _precision_alone(self, holdout: Problem | None) -> Estimator:
        """For a problem without predictors, whose penalty then applies to correlations."""
        settings = replace(
            self.settings,
            method="separate" if self.settings.method == "separate" else "pwgl",
            penalty=GroupLasso(),
            search="in_turn",
            shapes=ShapeOptions(),
            lambda_coef=Grid.at(1.0),
            standardize=True,
            prescreen=False,
            weights=None,
            holdout=holdout,
        )
        glasso = PenalizedLikelihood(settings)
        return Debiased(glasso, settings) if settings.lambda_precision.automatic else glasso


@dataclass(frozen=True)
class FactorsIfNeeded:
    """Adds factors only if the debiased precision loses the common variance."""

    debiased: Debiased
    settings: Settings

    @threaded()
    def fit(self, problem: Problem) -> Estimate:
        estimate = self.debiased.inner.fit(problem)
        if not estimate.varying.any():
            return estimate
        errors = Errors(problem, estimate)
        estimate = self.debiased.refitted(estimate, errors)
        if not _loses_common_variance(errors, estimate.precision):
            return estimate
        # Those edges may have been selected for other residuals, such as ones cleaned of outliers.
        again = Factors(self.debiased, self.settings, 0).added(problem, estimate, errors)
        if not _loses_common_variance(errors, again.precision):
            return again
        factors = Factors(self.debiased, self.settings, count_factors(errors))
        return factors.added(problem, estimate, errors)


def with_covariance(estimator: Estimator, settings: Settings) -> Estimator:
    """Wrap ``estimator`` as ``settings.factors`` asks."""
    if settings.factors:
        return Factors(estimator, settings, settings.factors)
    estimates_precision = settings.precision is None and settings.method != "separate"
    tuned = settings.lambda_precision.automatic and not settings.lambda_coef.fixed
    if settings.factors is False or not (estimates_precision and tuned):
        return estimator
    debiased = Debiased(estimator, settings)
    return debiased if settings.factors == 0 else FactorsIfNeeded(debiased, settings)
