"""What the user should be told about a fit."""

import numpy as np

from sparsevar.estimation.alternation import exactly_fitted
from sparsevar.estimation.grid import edge_notes
from sparsevar.estimation.precision_path import edge_count
from sparsevar.estimation.schedules import Plan
from sparsevar.estimation.solution import Solution
from sparsevar.estimation.tuning import Tuning
from sparsevar.exceptions import ConvergenceWarning, DataWarning, listing


def fit_notes(tuning: Tuning, chosen: Plan, solution: Solution) -> list[Warning]:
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
                "penalties, standardize, or difference or drop series that nearly repeat each "
                "other."
            )
        )
    return notes
