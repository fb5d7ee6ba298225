"""The published estimators, each a schedule over the two subproblems.

A schedule returns its certified solution, and the selection table: every search in order, with
``marked`` in place of ``candidates`` for those whose winner became the fit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsevar.core.estimate import Candidate
from sparsevar.core.projection import root_mean_square
from sparsevar.core.regression import VARIANCE_FLOOR
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem, edge_count
from sparsevar.estimators.penalized.coefficients import CoefficientTuner
from sparsevar.estimators.penalized.solution import (
    Solution,
    solve_coefficients,
    solve_coefficients_first,
    solve_jointly,
    solve_precision_first,
)
from sparsevar.estimators.penalized.tuner import PRECISION_SLACK, Tuner
from sparsevar.estimators.settings import Settings
from sparsevar.selection.coefficient_path import on_all_samples
from sparsevar.selection.grid import AUTOMATIC
from sparsevar.selection.pairs import PairSearch
from sparsevar.selection.precision_path import precision_at, search_precision
from sparsevar.selection.scorer import CoefficientFit, PrecisionChoice
from sparsevar.solvers.threads import second_moments

Outcome = tuple[Solution, tuple[Candidate, ...]]


def schedule_for(settings: Settings) -> Callable[[Tuner], Outcome]:
    fixed = settings.lambda_coef.fixed and settings.lambda_precision.fixed
    if settings.precision is not None:
        return given_precision
    if settings.use_precision == "never":
        return pwgl
    if settings.method == "joint":
        return mrce if fixed or settings.search != "in_turn" else wilms_croux
    if settings.method == "approximate":
        return approximate_pairs if settings.search == "pairs" and not fixed else approximate
    return {"separate": separate, "pwl": pwl, "pwgl": pwgl}[settings.method]


def separate(tuner: Tuner) -> Outcome:
    """One penalised regression for each equation."""
    fit = CoefficientTuner(tuner, tuner.settings.lambda_coef).fit_separately()
    return solve_coefficients(tuner, fit), fit.search.marked


def given_precision(tuner: Tuner) -> Outcome:
    given = tuner.settings.precision
    assert given is not None
    coefficients = CoefficientTuner(tuner, tuner.settings.lambda_coef)
    fit = coefficients.fit_given(
        {s: s.scale_precision(given) for s in tuner.scorer.samples}, np.nan
    )
    return solve_coefficients(tuner, fit), coefficients.candidates + fit.search.marked


def pwgl(tuner: Tuner) -> Outcome:
    """Lee and Liu (2012): separate fits, and then the graphical lasso of their residuals."""
    fit = CoefficientTuner(tuner, tuner.settings.lambda_coef).fit_separately()
    # The papers' plain objective guards the diagonal. Ours need not, since B is settled.
    precision = tuner.precision_given(fit, guard_diagonal=not tuner.settings.equalize)
    table = fit.search.marked + precision.search.marked
    return solve_coefficients_first(tuner, fit, precision), table


def pwl(tuner: Tuner) -> Outcome:
    """Lee and Liu (2012): the graphical lasso of (Y, X), and then B given its block for Y."""
    coefficients, q = CoefficientTuner(tuner, tuner.settings.lambda_coef), tuner.full.q
    stacked = _stacked(tuner, coefficients.unweighted)
    joint = search_precision(tuner.scorer, stacked, tuner.settings.lambda_precision, "precision")
    blocks = {sample: matrix[:q, :q].copy() for sample, matrix in joint.precisions.items()}
    fit = coefficients.fit_given(blocks, joint.lambda_precision)
    table = coefficients.candidates + joint.search.marked + fit.search.marked
    return solve_precision_first(tuner, fit, joint), table


def approximate(tuner: Tuner) -> Outcome:
    """Rothman, Levina and Zhu (2010): separate fits, O from their residuals, and B given O."""
    coefficients, start = _start(tuner)
    precision = tuner.precision_given(start)
    fit = coefficients.fit_given(precision.precisions, precision.lambda_precision)
    table = start.search.candidates + precision.search.marked + fit.search.marked
    return solve_precision_first(tuner, fit, precision), table


def approximate_pairs(tuner: Tuner) -> Outcome:
    """The same, with the two lambdas validated as a pair, as in that paper."""
    settings, (_, start) = tuner.settings, _start(tuner)
    glasso, pilot = tuner.precision_subproblem(start)
    pairs = PairSearch(tuner.scorer, start, glasso, settings.lambda_coef, settings.lambda_precision)
    search = pairs.all_pairs(joint=False)
    precision = precision_at(glasso, search.best.lambda_precision)
    weighted = start.subproblem.under(precision.precisions, precision.lambda_precision)
    fit = on_all_samples(CoefficientFit(weighted, search.best.lambda_coef, {}, search))
    table = start.search.candidates + pilot + search.marked
    return solve_precision_first(tuner, fit, precision), table


def mrce(tuner: Tuner) -> Outcome:
    """Rothman, Levina and Zhu (2010): alternate to a joint optimum at one pair of lambdas, which
    is given or validated."""
    settings, (coefficients, start) = tuner.settings, _start(tuner)
    table = start.search.candidates
    if settings.start == "initial":
        weighted, pilot = coefficients.with_adaptive_weights(start.subproblem)
        start, table = replace(start, subproblem=weighted), table + pilot
    glasso, pilot = tuner.precision_subproblem(start)
    grids = settings.lambda_coef, settings.lambda_precision
    fit = replace(start, subproblem=replace(start.subproblem, use_precision=True))
    if all(grid.fixed for grid in grids):
        fit = replace(fit, lambda_coef=settings.lambda_coef.values[0])
        precision = PrecisionChoice(glasso, settings.lambda_precision.values[0], {})
        return solve_jointly(tuner, fit, precision), table + pilot
    pairs = PairSearch(tuner.scorer, start, glasso, *grids)
    searches = pairs.sequentially() if settings.search == "sequential" else (pairs.all_pairs(True),)
    fit = replace(fit, lambda_coef=searches[0].best.lambda_coef, search=searches[0])
    precision = PrecisionChoice(glasso, searches[-1].best.lambda_precision, {})
    table += pilot + tuple(row for search in searches for row in search.marked)
    return solve_jointly(tuner, fit, precision), table


def wilms_croux(tuner: Tuner) -> Outcome:
    """The default: tune each lambda with the other subproblem held fixed, and then alternate."""
    optional = tuner.settings.use_precision == "if_better"
    coefficients, start = _start(tuner)
    precision = tuner.precision_given(start)
    if optional and edge_count(precision.precisions[tuner.full]) == 0:
        return _without_precision(tuner, start, precision, ())
    incumbent = start if optional else None
    fit = coefficients.fit_given(precision.precisions, precision.lambda_precision, incumbent)
    if optional and not tuner.scorer.prefers(fit, start):
        return _without_precision(tuner, start, precision, fit.search.candidates)
    table = start.search.candidates
    for _ in range(tuner.scorer.retunings):
        last = precision.search.candidates + fit.search.candidates
        precision = tuner.precision_given(fit, earlier=last)
        fit = coefficients.fit_given(precision.precisions, precision.lambda_precision, earlier=last)
        table += last
    return solve_jointly(tuner, fit, precision), table + precision.search.marked + fit.search.marked


def _start(tuner: Tuner) -> tuple[CoefficientTuner, CoefficientFit]:
    settings = tuner.settings
    if settings.start == "initial":
        coefficients = CoefficientTuner(tuner, settings.lambda_coef)
        return coefficients, coefficients.initial()
    # A lambda meant for the fit under a precision is on another scale than the separate fits'.
    optional = settings.use_precision == "if_better"
    coefficients = CoefficientTuner(tuner, settings.lambda_coef if optional else AUTOMATIC)
    return coefficients, coefficients.fit_separately()


def _without_precision(
    tuner: Tuner, fit: CoefficientFit, precision: PrecisionChoice, lost: tuple[Candidate, ...]
) -> Outcome:
    table = precision.search.marked + lost
    if precision.subproblem.weights[tuner.full].diagonal().any():  # B is settled: drop the guard.
        table = precision.search.candidates + lost
        precision = tuner.precision_given(fit, guard_diagonal=False)
        table += precision.search.marked
    return solve_coefficients_first(tuner, fit, precision), fit.search.marked + table


def _stacked(tuner: Tuner, separate: CoefficientSubproblem) -> PrecisionSubproblem:
    scatters, weights, errors = {}, {}, {}
    for sample in tuner.scorer.samples:
        usable = (tuner.grouping.spread(separate.weights[sample]) < np.inf).any(axis=0)
        stacked = np.hstack([sample.y, sample.x * usable])
        spread = root_mean_square(stacked)
        floor = np.where(spread > 0, VARIANCE_FLOOR * spread**2, 1.0)
        scatters[sample] = second_moments(stacked) + np.diag(floor)
        weights[sample] = entries = np.ones(scatters[sample].shape)
        if tuner.settings.precision_weights is not None:
            entries[: sample.q, : sample.q] = tuner.settings.precision_weights
        np.fill_diagonal(entries, 0.0)
        x, y, cells = sample.holdout
        errors[sample] = np.hstack([y, x * usable]) * np.sqrt(cells.mean(axis=1, keepdims=True))
    residuals_of = separate.candidate("coefficients", np.nan, np.nan, np.nan)
    return PrecisionSubproblem(
        scatters, weights, errors, tuner.path_accuracy(PRECISION_SLACK), residuals_of
    )
