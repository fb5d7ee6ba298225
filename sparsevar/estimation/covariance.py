"""The errors' covariance after the coefficients: without the penalty's bias, and with factors.

The penalty that selects well shrinks too much, and no penalty at all overshoots, because the edges
were selected for being large. In between lies the penalty that preserves the common variance.
Where a sparse precision O cannot reproduce that variance, the covariance is ``L L' + inverse(O)``.
"""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Candidate, Estimate, Penalties, Report, Tuning
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import edge_count
from sparsevar.estimation.common_variance import Errors, principal_axes
from sparsevar.estimation.penalized import about_convergence, penalized_likelihood
from sparsevar.estimation.settings import Settings
from sparsevar.exceptions import DataWarning
from sparsevar.linalg.passes import by_rows, rescaled, submatrix
from sparsevar.linalg.threads import second_moments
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
LEAST_OWN_SHARE = 0.01  # Of a series' variance, which prevents Heywood cases.


def _debiased(estimate: Estimate, errors: Errors, settings: Settings) -> Estimate:
    """Keep only the zeros of the precision, and estimate the rest again."""
    precision, accuracy = estimate.covariance.precision, settings.accuracy
    if edge_count(precision):
        refit = _refit(errors, estimate.covariance, settings)
    else:
        refit = PrecisionFit(np.eye(len(errors.series)), 0.0, 0.0)
    notes = tuple(about_convergence(refit.violation, accuracy))
    return replace(
        estimate,
        covariance=Covariance(errors.restored(refit.precision, precision)),
        report=estimate.report.then(
            Report(refit.violation, refit.violation <= accuracy.tol, notes=notes)
        ),
    )


def _refit(errors: Errors, selected: Covariance, settings: Settings) -> PrecisionFit:
    correlation, series = second_moments(errors.rows), errors.series
    correlation *= len(errors.rows)
    np.fill_diagonal(correlation, 1.0)
    # The selected precision for errors of unit variance, whatever residuals it was fitted to.
    sd = np.sqrt(selected.variances[series])
    before = rescaled(submatrix(selected.precision, series, series), sd)
    edges = by_rows(lambda rows: np.where(rows == 0, np.inf, errors.n**-0.5), before)
    weights = rescaled(edges, before.diagonal() ** -0.5)
    if (given := settings.precision_weights) is not None:
        weights[(submatrix(given, series, series) == 0) & (before != 0)] = 0.0
    np.fill_diagonal(weights, 0.0)
    solver, (tol, max_iter) = PrecisionSolver(), settings.accuracy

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
    """The principal components above the noise's largest eigenvalue."""
    values = principal_axes(errors.rows, min(errors.rows.shape))[0]
    return int(np.count_nonzero(values > errors.noise_edge))


def _loses_common_variance(errors: Errors, estimate: Estimate) -> bool:
    """Whether there is a clear first component, and more of it than the precision can explain."""
    clear, scaled = errors.clear_common_variance, errors.scaled(estimate.covariance.precision)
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


def _candidates(first: Estimate, rest: Estimate, suffix: str) -> tuple[Candidate, ...]:
    """The selection table, in which the search on the ``rest`` now settles the precision."""
    earlier = [
        row._replace(selected=row.selected and row.stage != "precision")
        for row in first.report.candidates
    ]
    lambda_coef, shape = (
        float(np.mean(first.tuning.penalties.lambda_coef)),
        first.tuning.penalties.shape,
    )
    later = [
        row._replace(stage=f"{row.stage} {suffix}", lambda_coef=lambda_coef, shape=shape)
        for row in rest.report.candidates
        if row.stage.startswith("precision")
    ]
    return (*earlier, *later)


def with_factors(
    problem: Problem,
    estimate: Estimate,
    errors: Errors,
    settings: Settings,
    count: int,
    held: Penalties | None = None,
) -> Estimate:
    """Estimate the covariance anew: ``count`` factors, and a graphical lasso of what they leave."""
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

    holdout = settings.holdout and remainder(settings.holdout)
    rest = _graphical_lasso(remainder(problem), replace(settings, holdout=holdout), held)
    sparse = np.where(
        np.outer(rest.varying, rest.varying),
        rest.covariance.precision,
        np.diag(estimate.covariance.precision.diagonal()),
    )
    notes = tuple(note for note in rest.report.notes if not isinstance(note, DataWarning))
    report = estimate.report.then(replace(rest.report, notes=notes))
    table = _candidates(estimate, rest, "given factors" if count else "again")
    return replace(
        estimate.choosing(factors=count, remainder=rest.tuning.penalties),
        covariance=Covariance(sparse, loadings),
        report=replace(report, candidates=table),
    )


def _graphical_lasso(problem: Problem, settings: Settings, held: Penalties | None) -> Estimate:
    """The fit of a problem without predictors, whose penalty applies to correlations."""
    settings = replace(
        settings,
        method="separate" if settings.method == "separate" else "pwgl",
        penalty=GroupLasso(),
        search="in_turn",
        shapes=ShapeOptions(),
        lambda_coef=Grid.at(1.0),
        standardize=True,
        prescreen=False,
        weights=None,
    )
    fit = penalized_likelihood(problem, settings, Tuning(held) if held else None)
    if settings.lambda_precision.automatic and fit.varying.any():
        return _debiased(fit, Errors(problem, fit), settings)
    return fit


def refit_covariance(
    problem: Problem, estimate: Estimate, settings: Settings, tuning: Tuning | None
) -> Estimate:
    """Use the factors that were given or held. Else debias, and add factors only if needed."""
    count = tuning.factors if tuning and tuning.factors is not None else settings.factors or None
    estimated = settings.precision is None and settings.method != "separate"
    tuned = settings.lambda_precision.automatic and not settings.lambda_coef.fixed
    debiases = estimated and tuned and settings.factors is not False
    if not estimate.varying.any() or (count is None and not debiases):
        return estimate
    errors = Errors(problem, estimate)
    if count is not None:
        return with_factors(
            problem, estimate, errors, settings, count, tuning.remainder if tuning else None
        )
    estimate = _debiased(estimate, errors, settings)
    if tuning or settings.factors == 0 or not _loses_common_variance(errors, estimate):
        return estimate
    # Those edges may have been selected for other residuals, such as ones cleaned of outliers.
    again = with_factors(problem, estimate, errors, settings, 0)
    if not _loses_common_variance(errors, again):
        return again
    return with_factors(problem, estimate, errors, settings, count_factors(errors))
