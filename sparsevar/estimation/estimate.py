"""The entry point: tune, solve to the final tolerance, certify, and return to the user's units."""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.arrangement import Arrangement
from sparsevar.estimation.notes import fit_notes
from sparsevar.estimation.problem import Estimate, Problem, Settings, Shape
from sparsevar.estimation.sample import Projection
from sparsevar.estimation.schedules import plan
from sparsevar.estimation.shapes import shaped_weights
from sparsevar.estimation.solution import solve_plan
from sparsevar.estimation.stages import prescreened
from sparsevar.estimation.tuning import Tuning
from sparsevar.exceptions import DataWarning, listing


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
        return _with_free_terms(arrangement, settings, _nothing_to_fit(problem, precision, notes))

    tuning = Tuning.of(arrangement, settings)
    _require_rows_for_least_squares(tuning)
    if settings.prescreen:
        tuning = prescreened(tuning)
    chosen = plan(tuning)
    solution = solve_plan(tuning, chosen)
    notes += fit_notes(tuning, chosen, solution)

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
    return _with_free_terms(arrangement, settings, result)


def _nothing_to_fit(problem: Problem, precision: Floats, notes: list[Warning]) -> Estimate:
    q = len(problem.names)
    return Estimate(
        coef=np.zeros((q, problem.x.shape[1])),
        free_coef=np.empty(0),
        intercept=np.empty(0),
        precision=precision,
        varying=np.zeros(q, bool),
        lambda_coef=np.nan,
        lambda_precision=None,
        shape=Shape(),
        use_precision=False,
        alternated=False,
        violation=0.0,
        converged=True,
        notes=tuple(notes),
    )


def _with_free_terms(arrangement: Arrangement, settings: Settings, result: Estimate) -> Estimate:
    problem, coef = arrangement.original, result.coef
    for k in np.flatnonzero(arrangement.flat & (problem.y[0] != 0) & (not problem.intercept)):
        allowed = settings.weights is None or settings.weights[k] < np.inf
        coef[k] = (problem.source == k) & (problem.lag == 1) & allowed
    rest = Projection(problem, problem.y - problem.x @ coef.T)
    intercept = rest.mean - rest.free_mean @ rest.slopes
    return replace(result, free_coef=rest.slopes.T.copy(), intercept=intercept)


def _require_rows_for_least_squares(tuning: Tuning) -> None:
    full, grouping = tuning.samples[0], tuning.grouping
    unshrunk = shaped_weights(tuning, 0, tuning.settings.presumed_shape.own_weight) == 0
    if tuning.settings.lambda_coef == 0:
        unshrunk = grouping.weights < np.inf
    most = int(grouping.spread(unshrunk)[:, full.x.any(axis=0)].sum(axis=1).max())
    if most >= full.room:
        raise ValueError(
            f"An equation has {most} unpenalised coefficients, which would fit its {full.n} rows "
            f"perfectly; that takes at least {full.n - full.room + most + 1} rows. Use "
            "lambda_coef > 0, with fewer weights of zero."
        )
