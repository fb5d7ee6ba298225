"""The penalised fit from top to bottom: arrange, run a schedule, and return to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Bools
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Candidate, Estimate
from sparsevar.core.groups import group
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import Accuracy, edge_count
from sparsevar.estimation.schedules import Solution, schedule_for
from sparsevar.estimation.settings import Settings
from sparsevar.estimation.tuner import Tuner
from sparsevar.exceptions import ConvergenceWarning, DataWarning, SelectionWarning, listing
from sparsevar.linalg.passes import by_rows, rescaled
from sparsevar.linalg.threads import threaded
from sparsevar.options import BIC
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


@dataclass(frozen=True)
class PenalizedLikelihood:
    settings: Settings

    @threaded()
    def fit(self, problem: Problem) -> Estimate:
        settings, arrangement = self.settings, Arrangement(problem)
        notes = about_series(
            problem.names,
            ~arrangement.varying,
            "constant over the rows fitted (or exactly a trend or exog), so predicted as such and "
            "given no edges.",
        )
        if not arrangement.varying.any():
            coef, precision = np.zeros((0, problem.x.shape[1])), np.zeros((0, 0))
            return arrangement.estimate(coef, precision, settings.weights, notes=tuple(notes))

        tuner = Tuner.of(arrangement, settings)
        _require_rows_for_least_squares(tuner)
        screening: tuple[Candidate, ...] = ()
        if settings.prescreen:
            tuner, screening = tuner.prescreened()
        solution, table = schedule_for(settings)(tuner)

        full, fit, own = tuner.full, solution.fit, solution.fit.own_lambdas
        regression = fit.subproblem.regressions[full]
        coef = regression.restore(solution.coef)
        estimate = arrangement.estimate(
            by_rows(lambda rows, scale: rows * scale / full.x_scale, coef, full.y_scale[:, None]),
            rescaled(solution.precision, 1 / full.y_scale),
            settings.weights,
            df=arrangement.restore_each(solution.df + regression.centre.df, 0.0),
            lambda_coef=fit.lambda_coef if own is None else arrangement.restore_each(own, np.nan),
            lambda_precision=solution.choice.lambda_precision if solution.choice else None,
            shape=fit.subproblem.shape,
            use_precision=fit.subproblem.use_precision,
            alternated=bool(solution.objectives),
            violation=solution.violation,
            converged=solution.violation <= settings.accuracy.tol,
            candidates=screening + table,
            objectives=solution.objectives,
            notes=(*notes, *fit_notes(tuner, solution)),
            tuned=not settings.lambda_coef.fixed,
        )
        if settings.precision is not None:
            estimate = replace(estimate, precision=settings.precision)
        if not estimate.candidates:
            return replace(estimate, settled=self)
        held = PenalizedLikelihood(_held_fixed(settings, arrangement, tuner, solution))
        return replace(estimate, settled=Settled(held, estimate))


@dataclass(frozen=True)
class Settled:
    """The fit that was ``chosen``, on other data: one more round of its two subproblems."""

    estimator: PenalizedLikelihood
    chosen: Estimate

    def fit(self, problem: Problem) -> Estimate:
        settings = replace(self.estimator.settings, initial=self.chosen.coef)
        choices = ("lambda_coef", "shape", "alternated", "candidates", "tuned")
        kept = {name: getattr(self.chosen, name) for name in choices}
        estimate = replace(PenalizedLikelihood(settings).fit(problem), **kept, settled=None)
        return replace(estimate, settled=replace(self, chosen=estimate))


def _held_fixed(
    settings: Settings, arrangement: Arrangement, tuner: Tuner, solution: Solution
) -> Settings:
    """Numbers for both lambdas, and the adaptive weights as if the user had given them."""
    subproblem, choice, full = solution.fit.subproblem, solution.choice, tuner.full
    sizes = group(tuner.problem, settings.penalty, None).weights
    weights = subproblem.weights[full] * tuner.grouping.by_equation(tuner.units(full)) / sizes
    dropped = (weights == np.inf) & (tuner.grouping.weights < np.inf)
    weights[dropped] = 1.0
    held = replace(
        settings.with_shape(subproblem.shape._replace(own_weight=1.0)),
        select=BIC(), search="in_turn", adaptive=None, prescreen=False, holdout=None,
        start="initial", lambda_coef=Grid.at(solution.fit.lambda_coef),
        weights=arrangement.restore(tuner.grouping.spread(weights), 1.0),
        dropped=arrangement.restore(tuner.grouping.spread(dropped)) > 0,
    )  # fmt: skip
    if choice is None:
        return held
    entries = choice.subproblem.weights[full][: full.q, : full.q]
    return replace(
        held,
        method="approximate",
        use_precision="always" if subproblem.use_precision else "never",
        lambda_precision=Grid.at(choice.lambda_precision),
        precision_weights=arrangement.restore_square(
            entries, np.ones((len(arrangement.varying),) * 2)
        ),
    )


def _require_rows_for_least_squares(tuner: Tuner) -> None:
    full, grouping, settings = tuner.full, tuner.grouping, tuner.settings
    unshrunk = tuner.shaped_weights(full, settings.shapes.first.own_weight) == 0
    if settings.lambda_coef.fixed and settings.lambda_coef.values == (0,):
        unshrunk = grouping.weights < np.inf
    if not unshrunk.any():
        return
    most = int(grouping.spread(unshrunk)[:, full.x.any(axis=0)].sum(axis=1).max())
    if most >= full.room:
        raise ValueError(
            f"An equation has {most} unpenalised coefficients, which would fit its {full.n:.0f} "
            f"rows perfectly; that takes at least {full.n - full.room + most + 1:.0f} rows. Use "
            "lambda_coef > 0, with fewer weights of zero."
        )
