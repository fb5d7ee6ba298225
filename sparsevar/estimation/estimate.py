"""The entry point: tune, solve to the final tolerance, certify, and return to the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.alternation import alternate, exactly_fitted
from sparsevar.estimation.arrangement import Arrangement
from sparsevar.estimation.coefficient_path import exact_start
from sparsevar.estimation.grid import edge_notes
from sparsevar.estimation.precision_path import edge_count, penalty_matrix, solve_precision
from sparsevar.estimation.problem import Estimate, Problem, Settings, Shape
from sparsevar.estimation.sample import Projection
from sparsevar.estimation.schedules import Plan, plan
from sparsevar.estimation.stages import prescreened
from sparsevar.estimation.tuning import Tuning
from sparsevar.exceptions import ConvergenceWarning, DataWarning, listing
from sparsevar.solvers.precision import PrecisionSolver


@dataclass(frozen=True)
class _Solution:
    coef: Floats
    precision: Floats
    violation: float
    objectives: tuple[float, ...] = ()


def estimate(problem: Problem, settings: Settings) -> Estimate:
    """Warnings are returned as notes, so that callers in loops and threads decide on them."""
    return estimate_arranged(Arrangement(problem), settings)


def estimate_arranged(arrangement: Arrangement, settings: Settings) -> Estimate:
    """Fits that are given the same arrangement share its sufficient statistics."""
    problem = arrangement.original
    q, equations = len(problem.names), arrangement.equations
    notes: list[Warning] = []
    if len(equations) < q:
        names = [name for k, name in enumerate(problem.names) if k not in equations]
        notes.append(
            DataWarning(
                f"{listing(names)}: constant over the rows fitted (or exactly a trend or exog), "
                "so predicted as such and given no edges."
            )
        )
    # A constant has no error, but the precision must stay positive definite.
    precision = np.diag((1e-12 * np.maximum(np.abs(problem.y[0]), 1.0)) ** -2.0)
    if not len(equations):
        empty = np.zeros((q, problem.x.shape[1]))
        return _with_free_terms(problem, _nothing_to_fit(empty, precision, settings, notes))

    tuning = Tuning.of(arrangement, settings)
    _require_rows_for_least_squares(tuning)
    if settings.prescreen:
        tuning = prescreened(tuning)
    chosen = plan(tuning)
    solution = _solve(tuning, chosen)
    notes += _notes(tuning, chosen, solution)

    full, fit = tuning.samples[0], chosen.coef
    coef = fit.step.regressions[0].restore(solution.coef) * full.y_scale[:, None] / full.x_scale
    units = np.outer(full.y_scale, full.y_scale)
    precision[np.ix_(equations, equations)] = solution.precision / units
    lambda_coef: float | Floats = fit.level
    if fit.levels is not None:
        lambda_coef = np.full(q, np.nan)
        lambda_coef[equations] = fit.levels
    marked = (fit.chosen, chosen.precision and chosen.precision.chosen)
    result = Estimate(
        coef=arrangement.restore(coef),
        free_coef=np.empty(0),
        intercept=np.empty(0),
        precision=precision if settings.precision is None else settings.precision,
        varying=np.isin(np.arange(q), equations),
        lambda_coef=lambda_coef,
        lambda_precision=None if chosen.precision is None else chosen.precision.level,
        shape=fit.step.shape,
        use_precision=fit.step.coupled,
        alternated=bool(solution.objectives),
        violation=solution.violation,
        converged=solution.violation <= settings.tol,
        candidates=tuple(tuning.candidates),
        selected=tuple(
            i for i, row in enumerate(tuning.candidates) if row is marked[0] or row is marked[1]
        ),
        objectives=solution.objectives,
        notes=tuple(notes),
    )
    return _with_free_terms(problem, result)


def _nothing_to_fit(
    coef: Floats, precision: Floats, settings: Settings, notes: list[Warning]
) -> Estimate:
    level = settings.lambda_coef if isinstance(settings.lambda_coef, float) else np.nan
    none = np.empty(0)
    return Estimate(
        coef, none, none, precision, np.zeros(len(coef), bool), level, None, Shape(), False, False, 0.0, True,
        notes=tuple(notes),
    )  # fmt: skip


def _with_free_terms(problem: Problem, result: Estimate) -> Estimate:
    coef = result.coef
    if problem.lag is not None and not problem.intercept:
        # With no intercept, only its own last value can carry a constant series forward.
        constant = Projection(replace(problem, intercept=True, free=problem.free[:, :0]), problem.y)
        for k in np.flatnonzero(constant.constant & (problem.y[0] != 0)):
            own = (problem.source == k) & (problem.lag == 1)
            coef[k] = own if own.any() else coef[k]
    rest = Projection(problem, problem.y - problem.x @ coef.T)
    intercept = rest.mean - rest.free_mean @ rest.slopes
    return replace(result, free_coef=rest.slopes.T.copy(), intercept=intercept)


def _require_rows_for_least_squares(tuning: Tuning) -> None:
    full, grouping = tuning.samples[0], tuning.grouping
    unshrunk = grouping.weights == 0
    if tuning.settings.lambda_coef == 0:
        unshrunk = grouping.weights < np.inf
    most = int(grouping.spread(unshrunk)[:, full.x.any(axis=0)].sum(axis=1).max())
    if most >= full.room:
        raise ValueError(
            f"An equation has {most} unpenalised coefficients, which would fit its {full.n} rows "
            f"perfectly; that takes at least {full.n - full.room + most + 1} rows. Use "
            "lambda_coef > 0, with fewer weights of zero."
        )


def _solve(tuning: Tuning, chosen: Plan) -> _Solution:
    settings, fit, choice = tuning.settings, chosen.coef, chosen.precision
    step, regression = fit.step, fit.step.regressions[0]
    tol, max_iter = settings.tol, settings.max_iter
    exact = exact_start(regression, step.weights[0], fit.level)
    start = fit.coefs[0] if exact is None else exact
    if choice is None:
        solver = step.solver(0, start)
        violation = solver.solve(fit.level, tol, max_iter)
        if step.coupled:
            return _Solution(solver.coef, step.precisions[0], violation)
        return _Solution(
            solver.coef, np.diag(1 / regression.scatter(solver.coef).diagonal()), violation
        )

    penalty = penalty_matrix(choice.level, choice.step.weights[0])
    if chosen.alternate:
        tuned = not isinstance(settings.lambda_coef, float)
        # A tuned fit must stay the one that was chosen, and not ratchet toward interpolation.
        bound = (
            np.inf
            if not tuned or fit.df is None or not choice.precisions
            else _df_bound(tuning, fit.df)
        )
        solver = regression.solver(step.weights[0], start)
        joint = alternate(regression, solver, fit.level, penalty, tol, max_iter, bound)
        if not joint.degenerate:
            return _Solution(
                solver.coef, joint.precision.precision, joint.violation, joint.objectives
            )
        if not tuned:
            exactly = exactly_fitted(regression, regression.scatter(solver.coef).diagonal())
            names = [tuning.problem.names[k] for k in np.flatnonzero(exactly)]
            raise ValueError(
                f"Perfect fit: {listing(names)} can be fitted with no error, so the joint "
                "likelihood has no maximum. Remove that series or what determines it, raise "
                "lambda_coef, or use method='separate'."
            )

    if step.coupled:
        glasso = solve_precision(PrecisionSolver(), choice.step.scatters[0], penalty, tol, max_iter)
        q = regression.sample.q
        precision = np.ascontiguousarray(glasso.precision[:q, :q])
        solver = replace(step, precisions=[precision]).solver(0, start)
        violation = solver.solve(fit.level, tol, max_iter)
        return _Solution(solver.coef, precision, max(violation, glasso.violation))
    solver = step.solver(0, start)
    violation = solver.solve(fit.level, tol, max_iter)
    scatter = regression.scatter(solver.coef)
    glasso = solve_precision(PrecisionSolver(), scatter, penalty, tol, max_iter)
    return _Solution(solver.coef, glasso.precision, max(violation, glasso.violation))


def _df_bound(tuning: Tuning, df: Floats) -> float:
    return max(0.5 * tuning.samples[0].room, 1.2 * float(df.max()))


def _notes(tuning: Tuning, chosen: Plan, solution: _Solution) -> list[Warning]:
    settings, names, fit = tuning.settings, tuning.problem.names, chosen.coef
    notes: list[Warning] = []
    in_folds = np.any([sample.constant for sample in tuning.samples], axis=0)
    if in_folds.any():
        notes.append(
            DataWarning(
                f"{listing([names[k] for k in np.flatnonzero(in_folds)])}: constant within a "
                "validation fold, where it was predicted as that constant."
            )
        )
    regression = fit.step.regressions[0]
    errors = np.mean((regression.y - regression.gram.x @ solution.coef.T) ** 2, axis=0)
    exact = np.flatnonzero(exactly_fitted(regression, 1e-3 * errors))
    if exact.size:
        notes.append(
            DataWarning(
                f"{listing([names[k] for k in exact])}: fitted with almost no error, so the "
                "likelihood and intervals mean little. Check for an identity or a time column."
            )
        )
    if fit.levels is None:
        notes += edge_notes("lambda_coef", settings.lambda_coef, fit.level, not solution.coef.any())
    if chosen.precision is not None:
        empty = edge_count(solution.precision) == 0
        grid = settings.lambda_precision
        notes += edge_notes("lambda_precision", grid, chosen.precision.level, empty)
    if not solution.violation <= settings.tol:
        notes.append(
            ConvergenceWarning(
                f"The fit misses its optimality conditions by {solution.violation:.1e} "
                f"(tol={settings.tol:g}). Raise max_iter (now {settings.max_iter}) or the "
                "penalties, or difference or drop series that nearly repeat each other."
            )
        )
    return notes
