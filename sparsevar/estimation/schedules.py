"""The published estimators, each a schedule over the two subproblems.

A schedule returns its certified solution, and the selection table: every search in order, with
``marked`` in place of ``candidates`` for those whose winner became the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Candidate, Penalties
from sparsevar.core.problem import root_mean_square
from sparsevar.core.regression import VARIANCE_FLOOR
from sparsevar.core.subproblems import (
    CoefficientSubproblem,
    PrecisionSubproblem,
    alternate,
    edge_count,
    solve_precision,
)
from sparsevar.estimation.settings import Settings
from sparsevar.estimation.tuner import PRECISION_SLACK, CoefficientTuner, Tuner
from sparsevar.exceptions import listing
from sparsevar.linalg.threads import second_moments
from sparsevar.selection.grid import AUTOMATIC
from sparsevar.selection.pairs import PairSearch
from sparsevar.selection.paths import on_all_samples, precision_at, search_precision
from sparsevar.selection.scorers import CoefficientFit, PrecisionChoice
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver

# The joint problem is not convex, and the alternation can leave the fit that was chosen. It has
# drifted toward interpolation when an equation uses half of its rows and has grown by a fifth, or,
# with no path to compare with, nearly all rows.
DRIFT_ROWS, DRIFT_GROWTH, NEARLY_ALL_ROWS = 0.5, 1.2, 0.95
COLLAPSED = 0.25  # It has drifted toward B = 0 with this share of its degrees of freedom left.
RUNAWAY = 10  # A precision that has grown this much is interpolating a combination of responses.


@dataclass(frozen=True)
class Solution:
    """On the full sample's scale, and in the coordinates of ``fit``'s regression."""

    fit: CoefficientFit
    coef: Floats
    df: Floats
    precision: Floats
    violation: float
    choice: PrecisionChoice | None = None  # Absent if the precision was given or ignored.
    objectives: tuple[float, ...] = ()  # Empty unless the subproblems were alternated.
    precision_first: bool = False  # Whether the precision was fitted to earlier residuals.


Outcome = tuple[Solution, tuple[Candidate, ...]]


def solve_coefficients(tuner: Tuner, fit: CoefficientFit) -> Solution:
    """The precision is the subproblem's if that uses one, and otherwise diagonal."""
    subproblem, full = fit.subproblem, tuner.full
    solver = subproblem.solver(full, subproblem.start(full, fit.lambda_coef, fit.coefs[full]))
    violation = solver.solve(fit.lambda_coef, *tuner.settings.accuracy)
    precision = subproblem.precisions[full]
    if not subproblem.use_precision:
        precision = np.diag(1 / subproblem.regressions[full].variances_left(solver.coef))
    df = solver.degrees_of_freedom(fit.lambda_coef)
    return Solution(fit, solver.coef, df, precision, violation)


def solve_coefficients_first(
    tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice
) -> Solution:
    first = solve_coefficients(tuner, fit)
    last = _glasso(tuner, choice, fit.subproblem.regressions[tuner.full].scatter(first.coef))
    return _with_certificate(replace(first, precision=last.precision), choice, last)


def solve_precision_first(tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice) -> Solution:
    full = tuner.full
    first = _glasso(tuner, choice, choice.subproblem.scatters[full])
    responses = {full: np.ascontiguousarray(first.precision[: full.q, : full.q])}
    weighted = replace(fit, subproblem=fit.subproblem.under(responses, choice.lambda_precision))
    solution = replace(solve_coefficients(tuner, weighted), precision_first=True)
    return _with_certificate(solution, choice, first)


def _glasso(tuner: Tuner, choice: PrecisionChoice, scatter: Floats) -> PrecisionFit:
    penalty = choice.subproblem.penalty(tuner.full, choice.lambda_precision)
    return solve_precision(PrecisionSolver(), scatter, penalty, tuner.settings.accuracy, True)


def _with_certificate(solution: Solution, choice: PrecisionChoice, fit: PrecisionFit) -> Solution:
    violation = max(solution.violation, fit.violation)
    return replace(solution, violation=violation, choice=choice)


def solve_jointly(tuner: Tuner, fit: CoefficientFit, choice: PrecisionChoice) -> Solution:
    """Alternate. If a tuned fit drifts from the one that was chosen, hold its precision fixed."""
    grid, accuracy, full = tuner.settings.lambda_coef, tuner.settings.accuracy, tuner.full
    regression, chosen = fit.subproblem.regressions[full], choice.precisions.get(full)
    max_df = NEARLY_ALL_ROWS * full.room if grid.automatic else np.inf
    if fit.score is not None and chosen is not None:
        max_df = max(DRIFT_ROWS * full.room, DRIFT_GROWTH * float(fit.score.df.max()))
    start = fit.subproblem.start(full, fit.lambda_coef, fit.coefs[full])
    solver = regression.solver(fit.subproblem.weights[full], start)
    penalty = choice.subproblem.penalty(full, choice.lambda_precision)
    joint = alternate(regression, solver, fit.lambda_coef, penalty, accuracy, max_df)
    df, precision = solver.degrees_of_freedom(fit.lambda_coef), joint.precision.precision

    collapsed = grid.automatic and df.sum() < COLLAPSED * fit.search.best.df - 1
    runaway = chosen is not None and (precision.diagonal() > RUNAWAY * chosen.diagonal()).any()
    drifted = joint.degenerate or collapsed or (runaway and joint.violation > accuracy.tol)
    if drifted and not grid.fixed:
        return solve_precision_first(tuner, fit, choice)
    if joint.degenerate:
        exact = regression.exactly_fitted(regression.variances - solver.explained())
        raise ValueError(
            f"Perfect fit: {listing([tuner.problem.names[k] for k in np.flatnonzero(exact)])} can "
            "be fitted with no error, so the joint likelihood has no maximum. Remove that series "
            "or what determines it, raise lambda_coef, or use method='separate'."
        )
    return Solution(fit, solver.coef, df, precision, joint.violation, choice, joint.objectives)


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
    if settings.start == "zero":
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


def held(tuner: Tuner, chosen: Penalties) -> Solution:
    """One round of the two subproblems at penalties that were ``chosen`` earlier.

    Both steps are convex, so the fit moves only as the data do. On the data that chose the
    penalties it repeats the last round of any schedule.
    """
    full, grouping, given = tuner.full, tuner.grouping, tuner.settings.precision
    unweighted = tuner.separate_subproblem(chosen.shape)
    regression, weights = unweighted.regressions[full], grouping.weights
    start = np.zeros((full.q, full.p))
    if chosen.weights is not None:
        sizes = grouping.total(np.ones(start.shape))
        weights = grouping.total(chosen.weights) / sizes / grouping.by_equation(tuner.units(full))
    if chosen.start is not None:
        start = regression.locate(chosen.start * full.x_scale / full.y_scale[:, None])
    subproblem = replace(unweighted, weights={full: weights})
    level = 1.0 if isinstance(chosen.lambda_coef, np.ndarray) else chosen.lambda_coef
    fit = CoefficientFit(subproblem, level, {full: start * grouping.expand(weights < np.inf)})
    if given is not None:
        fit = replace(fit, subproblem=subproblem.under({full: full.scale_precision(given)}, np.nan))
    if chosen.lambda_precision is None or chosen.precision_weights is None:
        return solve_coefficients(tuner, fit)
    if chosen.start is None and tuner.settings.method == "pwl":
        glasso = _stacked(tuner, subproblem if tuner.settings.prescreen else unweighted)
    else:
        scatters = {full: regression.scatter(start)} if chosen.use_precision else {}
        row = subproblem.candidate("coefficients", level, np.nan, np.nan)
        entries = {full: chosen.precision_weights}
        glasso = PrecisionSubproblem(scatters, entries, {}, subproblem.accuracy, row)
    solve = solve_precision_first if chosen.use_precision else solve_coefficients_first
    return solve(tuner, fit, PrecisionChoice(glasso, chosen.lambda_precision, {}))


def _start(tuner: Tuner) -> tuple[CoefficientTuner, CoefficientFit]:
    settings = tuner.settings
    if settings.start == "zero":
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
        usable = (tuner.grouping.expand(separate.weights[sample]) < np.inf).any(axis=0)
        stacked = np.hstack([sample.y, sample.x * usable])
        sd = root_mean_square(stacked)
        floor = np.where(sd > 0, VARIANCE_FLOOR * sd**2, 1.0)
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
