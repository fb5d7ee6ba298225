"""The errors' covariance after the coefficients: without the penalty's bias, and with factors.

The penalty that selects well shrinks too much, and no penalty at all overshoots, because the edges
were selected for being large. In between lies the penalty that preserves the common variance.
Where a sparse precision O cannot reproduce that variance, the covariance is ``L L' + inverse(O)``.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from sparsevar.arrays import Floats
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Candidate, Estimate, Penalties, Report, Tuning
from sparsevar.core.problem import (
    ROUNDING,
    Problem,
    Projection,
    effective_rows,
    probe,
    root_mean_square,
)
from sparsevar.core.subproblems import edge_count
from sparsevar.estimation.penalized import about_convergence, penalized_likelihood
from sparsevar.estimation.settings import Settings
from sparsevar.exceptions import DataWarning
from sparsevar.linalg.definite import Factored
from sparsevar.linalg.passes import by_rows, placed, rescaled, submatrix, take_columns
from sparsevar.linalg.threads import second_moments
from sparsevar.options import GroupLasso
from sparsevar.selection.grid import Grid
from sparsevar.selection.paths import ShapeOptions
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

FALSE_ALARMS = 1e-3  # The level of the tests that the series are uncorrelated.
TRACY_WIDOM = 3.3  # The Tracy-Widom quantile of their largest eigenvalue at that level.
SERIES_PER_LANCZOS_AXIS = 100  # With more, Lanczos' method beats a full reduction of the matrix.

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

# How much a fit's errors move together, and how much of that a covariance keeps.


def _top_eigenpairs(tall: Floats, count: int) -> tuple[Floats, Floats]:
    """Of ``tall' tall``, in ascending order."""
    gram, size = second_moments(tall) * len(tall), tall.shape[1]
    if size > SERIES_PER_LANCZOS_AXIS * (count + 1):
        from scipy.sparse.linalg import ArpackError, eigsh

        with suppress(ArpackError):
            return eigsh(gram, count, which="LA", v0=probe(size))
    return eigh(gram, subset_by_index=(size - count, size - 1), check_finite=False)


def principal_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The ``count`` largest eigenvalues of ``rows' rows``, and their eigenvectors in columns."""
    wide = len(rows) < rows.shape[1]
    values, vectors = _top_eigenpairs(rows.T if wide else rows, count)
    if wide:
        vectors = rows.T @ vectors / np.sqrt(np.maximum(values, ROUNDING))
    return values[::-1], vectors[:, ::-1]


class Errors:
    """The residuals of the series that vary, scaled so that ``rows' rows`` is their correlation.

    ``series`` lists their positions, in an order that depends on neither position nor units.
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        varying = np.flatnonzero(estimate.varying)
        residuals = Projection(problem, take_columns(estimate.residuals(problem), varying))
        # An exact fit leaves only rounding, and keeps the least variance that its estimator gave.
        least = estimate.covariance.precision.diagonal()[varying] ** -0.5
        variances = by_rows(partial(np.var, axis=1), problem.y.T)[varying]
        exact = residuals.sd**2 < ROUNDING * variances
        sd = np.where(exact | residuals.constant, least, residuals.sd)
        scale = ~exact / (sd * np.sqrt(len(problem.y)))
        rows = by_rows(np.multiply, residuals.residuals.T, scale[:, None]).T
        order = np.argsort(by_rows(lambda part: root_mean_square(part.T**2), rows.T), kind="stable")
        self.series, self.sd = varying[order], sd[order]
        self.rows = take_columns(rows, order)
        self.n = max(effective_rows(problem) - problem.intercept - problem.free.shape[1], 1)

    def scaled(self, precision: Floats) -> Floats:
        """A precision in the user's order and units, brought to these."""
        return rescaled(submatrix(precision, self.series, self.series), self.sd)

    def restored(self, scaled: Floats, precision: Floats) -> Floats:
        """The inverse of ``scaled``. Constant series keep their entries of ``precision``."""
        whole = np.diag(precision.diagonal())
        return placed(rescaled(scaled, 1 / self.sd), self.series, self.series, whole)

    @cached_property
    def _first_axis(self) -> tuple[float, Floats]:
        values, vectors = principal_axes(self.rows, 1)
        return float(values[0]), vectors[:, 0]

    @property
    def common_variance(self) -> float:
        """The variance of the first principal component, beyond that of unrelated series."""
        return self._first_axis[0] - 1

    @property
    def clear_common_variance(self) -> float:
        """The common variance less its sampling bias (Baik and Silverstein, 2006), or zero.

        An eigenvalue l shows in a sample as ``l + ratio l / (l - 1)``.
        """
        if self.common_variance + 1 <= self.noise_edge:
            return 0.0
        ratio = len(self.series) / self.n
        half = (self.common_variance - ratio) / 2
        return half + float(np.sqrt(half**2 - ratio))

    def kept_by(self, scaled: Floats) -> float:
        """The common variance under a precision on this scale."""
        axis = self._first_axis[1]
        return float(axis @ Factored(scaled).solve(axis)) - 1

    @property
    def noise_edge(self) -> float:
        """A critical value for uncorrelated series' largest eigenvalue (Johnstone, 2001)."""
        roots = np.sqrt([self.n, len(self.series)])
        scale = roots.sum() * (1 / roots).sum() ** (1 / 3)
        return float(roots.sum() ** 2 + TRACY_WIDOM * scale) / self.n

    def edge_under(self, scaled: Floats) -> float:
        """``noise_edge`` for series with this precision, its first component aside.

        Local links alone spread the eigenvalues, and sampling spreads them further: up to the least
        of ``x + sum(l x / (x - l)) / n`` beyond them all (Silverstein and Choi, 1995).
        """
        bulk = 1 / np.linalg.eigvalsh(scaled)[1:]
        beyond = bulk.max(initial=1.0) * (1 + np.geomspace(1e-3, 1e2, 100))[:, None]
        edge = np.min(beyond[:, 0] + (bulk * beyond / (beyond - bulk)).sum(axis=1) / self.n)
        return float(edge * self.noise_edge / (1 + np.sqrt(len(self.series) / self.n)) ** 2)

    @property
    def correlated(self) -> bool:
        """Whether Breusch and Pagan's test rejects that all the correlations are zero."""
        pairs = (self.rows.T @ self.rows)[np.triu_indices(len(self.series), 1)]
        return bool(pairs.size and chdtrc(pairs.size, self.n * pairs @ pairs) < FALSE_ALARMS)


def ignored_correlation_notes(problem: Problem, estimate: Estimate) -> list[Warning]:
    """For a fit of separate equations, whose covariance is diagonal."""
    if problem.regulators is not None:  # Its docs say so, and there is no other method.
        return []
    if not (estimate.varying.any() and Errors(problem, estimate).correlated):
        return []
    return [
        DataWarning(
            "The residuals are correlated, but method='separate' takes their covariance to be "
            "diagonal, so this leaves out all that happens within a period. Use the default "
            "method, or 'pwgl' for separate equations with an estimated covariance."
        )
    ]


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
    loadings[errors.series] = standard * errors.sd[:, None]
    scores[errors.series] = weights / errors.sd[:, None]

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
