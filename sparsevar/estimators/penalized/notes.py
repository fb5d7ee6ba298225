"""What the user should be told about a penalised fit."""

from collections.abc import Sequence

import numpy as np

from sparsevar.arrays import Bools
from sparsevar.core.subproblems import Accuracy, edge_count
from sparsevar.estimators.penalized.solution import Solution
from sparsevar.estimators.penalized.tuner import Tuner
from sparsevar.exceptions import ConvergenceWarning, DataWarning, SelectionWarning, listing
from sparsevar.selection.grid import Grid

NEARLY_EXACT = 1e3  # Errors within this factor of an exact fit's have lost most of their digits.


def about_series(names: Sequence[str], marked: Bools, text: str) -> list[Warning]:
    chosen = [name for name, mark in zip(names, marked, strict=True) if mark]
    return [DataWarning(f"{listing(chosen)}: {text}")] if chosen else []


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


def fit_notes(tuner: Tuner, solution: Solution) -> list[Warning]:
    settings, names, fit = tuner.settings, tuner.problem.names, solution.fit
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
    return notes + about_convergence(solution.violation, settings.accuracy)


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
