"""The penalised fit from top to bottom: arrange, run a schedule, and return to the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Candidate, Estimate
from sparsevar.core.groups import group
from sparsevar.core.problem import Problem
from sparsevar.estimators.penalized.notes import about_series, fit_notes
from sparsevar.estimators.penalized.schedules import schedule_for
from sparsevar.estimators.penalized.solution import Solution
from sparsevar.estimators.penalized.tuner import Tuner
from sparsevar.estimators.settings import Settings
from sparsevar.options import BIC
from sparsevar.selection.grid import Grid
from sparsevar.solvers.passes import by_rows, rescaled
from sparsevar.solvers.threads import threaded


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
