"""The penalised fit from top to bottom: arrange, run a schedule, and return to the user's units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Candidate, Estimate, Penalties, Report, Tuning
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import Accuracy, edge_count
from sparsevar.core.subsystems import Subsystem, by_coefficient, by_series, subsystems
from sparsevar.estimation.schedules import Solution, held, schedule_for
from sparsevar.estimation.settings import Settings
from sparsevar.estimation.tuner import Tuner
from sparsevar.exceptions import ConvergenceWarning, DataWarning, SelectionWarning, listing
from sparsevar.linalg.passes import by_rows, rescaled
from sparsevar.options import BIC
from sparsevar.parallel import parallel_map
from sparsevar.selection.grid import Grid

NEARLY_EXACT = 1e3  # Errors within this factor of an exact fit's have lost most of their digits.


def about_series(names: Sequence[str], marked: Bools, text: str) -> list[Warning]:
    chosen = [name for name, mark in zip(names, marked, strict=True) if mark]
    return [DataWarning(f"{listing(chosen)}: {text}")] if chosen else []


def about_constants(names: Sequence[str], varying: Bools) -> list[Warning]:
    return about_series(
        names,
        ~varying,
        "constant over the rows fitted (or exactly a trend or exog), so predicted as such and "
        "given no edges.",
    )


def _about_grid(name: str, grid: Grid, chosen: float, empty: bool) -> list[Warning]:
    """``empty`` says that the penalty already removes everything, so more would change nothing."""
    if len(grid.values) < 2:
        return []
    if chosen == grid.values[-1] and chosen > 0:
        side = "smallest"
    elif chosen == grid.values[0] and not empty:
        side = "largest"
    else:
        return []
    return [
        SelectionWarning(
            f"The best {name}, {chosen:g}, is the {side} on its grid, so a better one may lie "
            f"beyond the edge. Extend the grid, or leave {name}=None."
        )
    ]


def _about_fit(tuner: Tuner, solution: Solution) -> list[Warning]:
    names, fit = tuner.problem.names, solution.fit
    regression = fit.subproblem.regressions[tuner.full]
    notes = about_series(
        names,
        np.any([sample.constant for sample in tuner.scorer.samples], axis=0),
        "constant within a validation fold, where it was predicted as that constant.",
    )
    notes += about_series(
        names,
        regression.exactly_fitted(regression.variances_left(solution.coef) / NEARLY_EXACT),
        "fitted with almost no error, so the likelihood and intervals mean little. Check for an "
        "identity or a time column.",
    )
    return notes


def _about_grids(settings: Settings, solution: Solution) -> list[Warning]:
    fit, notes = solution.fit, list[Warning]()
    if fit.own_lambdas is None:
        empty = not solution.coef.any()
        notes += _about_grid("lambda_coef", settings.lambda_coef, fit.lambda_coef, empty)
        rows = [row for row in fit.search.candidates if row.stage == "coefficients"]
        if len(settings.lambda_coef.values) > 1 and rows and not any(row.df for row in rows):
            notes.append(
                SelectionWarning(
                    "Every lambda_coef on the grid is so large that no coefficient enters. Extend "
                    "the grid downward, or leave lambda_coef=None."
                )
            )
    if solution.choice is not None:
        grid, empty = settings.lambda_precision, edge_count(solution.precision) == 0
        notes += _about_grid("lambda_precision", grid, solution.choice.lambda_precision, empty)
    return notes


def about_convergence(violation: float, accuracy: Accuracy) -> list[Warning]:
    if violation <= accuracy.tol:
        return []
    return [
        ConvergenceWarning(
            f"The fit misses its optimality conditions by {violation:.1e} (tol={accuracy.tol:g}). "
            f"Raise max_iter (now {accuracy.max_iter}) or the penalties, standardize, or "
            "difference or drop series that nearly repeat each other."
        )
    ]


def penalized_likelihood(
    problem: Problem, settings: Settings, tuning: Tuning | None = None
) -> Estimate:
    arrangement = Arrangement(problem)
    notes = about_constants(problem.names, arrangement.varying)
    if not arrangement.varying.any():
        coef, precision = np.zeros((0, problem.x.shape[1])), np.zeros((0, 0))
        report = Report(notes=tuple(notes))
        return arrangement.estimate(coef, precision, settings.weights, report=report)

    table: tuple[Candidate, ...] = ()
    if tuning is not None and tuning.penalties.weights is not None:
        tuner = Tuner.of(arrangement, replace(settings, select=BIC(), holdout=None))  # No folds.
        solution, penalties = (
            held(tuner, _arranged(tuning.penalties, arrangement)),
            tuning.penalties,
        )
    else:
        tuner = Tuner.of(arrangement, settings)
        _require_rows_for_least_squares(tuner)
        if settings.prescreen:
            tuner, table = tuner.prescreened()
        solution, rows = schedule_for(settings)(tuner)
        table += rows
        penalties = _penalties(arrangement, tuner, solution, searched=bool(table))
        notes += _about_grids(settings, solution)

    full, violation = tuner.full, solution.violation
    notes += [*_about_fit(tuner, solution), *about_convergence(violation, settings.accuracy)]
    centre = solution.fit.subproblem.regressions[full].centre
    estimate = arrangement.estimate(
        _in_user_units(tuner, solution, solution.coef),
        rescaled(solution.precision, 1 / full.y_scale),
        settings.weights,
        df=arrangement.restore_each(solution.df + centre.df, 0.0),
        tuning=Tuning(penalties, tuned=not settings.lambda_coef.fixed),
        report=Report(
            violation,
            converged=violation <= settings.accuracy.tol,
            alternated=bool(solution.objectives),
            candidates=table,
            objectives=solution.objectives,
            notes=tuple(notes),
        ),
    )
    if settings.precision is not None:
        return replace(estimate, covariance=Covariance(settings.precision))
    if solution.choice is None:
        return replace(
            estimate, covariance=Covariance(estimate.covariance.sparse.diagonal().copy())
        )
    return estimate


def _in_user_units(tuner: Tuner, solution: Solution, coef: Floats) -> Floats:
    full = tuner.full
    coef = solution.fit.subproblem.regressions[full].restore(coef)
    return by_rows(lambda rows, scale: rows * scale / full.x_scale, coef, full.y_scale[:, None])


def _penalties(
    arrangement: Arrangement, tuner: Tuner, solution: Solution, searched: bool
) -> Penalties:
    """In the user's order. A series that was constant gets no edges until the next tuning."""
    fit, choice, full = solution.fit, solution.choice, tuner.full
    own = fit.own_lambdas
    levels = Penalties(
        fit.lambda_coef if own is None else arrangement.restore_each(own, np.nan),
        choice.lambda_precision if choice else None,
        fit.subproblem.shape,
        fit.subproblem.use_precision,
    )
    if not searched:
        return levels
    weights = fit.subproblem.weights[full] * tuner.grouping.by_equation(tuner.units(full))
    start = choice.subproblem.coef if choice and solution.precision_first else solution.coef
    entries = None
    if choice is not None:
        entries = np.full((len(arrangement.varying),) * 2, np.inf)
        np.fill_diagonal(entries, 0.0)
        arrangement.restore_square(choice.subproblem.weights[full][: full.q, : full.q], entries)
    return replace(
        levels,
        weights=arrangement.restore(tuner.grouping.expand(weights), np.inf),
        precision_weights=entries,
        start=None
        if start is None
        else arrangement.restore(_in_user_units(tuner, solution, start)),
    )


def _arranged(penalties: Penalties, arrangement: Arrangement) -> Penalties:
    return replace(
        penalties,
        weights=arrangement.by_coefficient(penalties.weights),
        precision_weights=arrangement.by_response(penalties.precision_weights),
        start=arrangement.by_coefficient(penalties.start),
    )


def _require_rows_for_least_squares(tuner: Tuner) -> None:
    full, grouping, settings = tuner.full, tuner.grouping, tuner.settings
    unshrunk = tuner.shaped_weights(full, settings.shapes.first.own_weight) == 0
    if settings.lambda_coef.fixed and settings.lambda_coef.values == (0,):
        unshrunk = grouping.weights < np.inf
    if not unshrunk.any():
        return
    most = int(grouping.expand(unshrunk)[:, full.x.any(axis=0)].sum(axis=1).max())
    if most >= full.room:
        raise ValueError(
            f"An equation has {most} unpenalised coefficients, which would fit its {full.n:.0f} "
            f"rows perfectly; that takes at least {full.n - full.room + most + 1:.0f} rows. Use "
            "lambda_coef > 0, with fewer weights of zero."
        )


# Separate penalised regressions of many targets on a few regulators and on their own lags.


def by_regulators(problem: Problem, settings: Settings, tuning: Tuning | None = None) -> Estimate:
    """Tune on one subsystem, and fit them all at the two penalties that it chose."""
    parts, report = subsystems(problem), Report()
    if tuning is None:
        tuning, report = _tuned(_fit(problem, settings, parts[0]))
    chosen = tuning.penalties
    held = replace(
        settings.with_shape(chosen.shape),
        select=BIC(),
        lambda_coef=Grid.at(float(chosen.lambda_coef)),
        lambda_pilot=Grid.at(chosen.lambda_pilot),
    )
    fits = list(parallel_map(_fit, (problem, held), parts, settings.n_jobs, "targets"))
    varying = by_series(parts, [fit.varying for fit in fits])
    report = reduce(Report.then, [fit.report for fit in fits], report)
    return Estimate(
        by_coefficient(problem, parts, [fit.coef for fit in fits]),
        by_series(parts, [fit.free_coef for fit in fits]),
        by_series(parts, [fit.intercept for fit in fits]),
        Covariance(by_series(parts, [fit.covariance.sparse for fit in fits])),
        varying,
        by_series(parts, [fit.df for fit in fits]),
        tuning,
        replace(report, notes=(*about_constants(problem.names, varying), *report.notes)),
    )


def _fit(problem: Problem, settings: Settings, part: Subsystem) -> Estimate:
    """Only what is joined is kept, since every subsystem's result is held at once."""
    from scipy import sparse

    weights = part.weights(problem, settings.weights)
    settings = replace(settings, weights=weights, predictors=len(problem.lag))
    problem = part.problem(problem)
    fit = penalized_likelihood(problem, settings)
    said_once = [str(note) for note in about_constants(problem.names, fit.varying)]
    notes = tuple(note for note in fit.report.notes if str(note) not in said_once)
    penalties = replace(fit.tuning.penalties, weights=None, start=None)
    return replace(
        fit.choosing(penalties=penalties),
        report=replace(fit.report, notes=notes),
        coef=sparse.csr_array(fit.coef),
        covariance=Covariance(fit.covariance.precision.diagonal().copy()),
    )


def _tuned(fit: Estimate) -> tuple[Tuning, Report]:
    """The pilot's penalty stands for the adaptive weights, which each subsystem derives anew."""
    chosen = fit.tuning.penalties
    rows = [
        row for row in fit.report.candidates if row.stage == "pilot" and row.shape == chosen.shape
    ]
    if rows:
        chosen = replace(chosen, lambda_pilot=min(rows, key=lambda row: row.score).lambda_coef)
    if np.isnan(chosen.lambda_coef):  # Every series was constant, so any penalty will do.
        chosen = replace(chosen, lambda_coef=1.0)
    return fit.choosing(penalties=chosen).tuning, fit.report
