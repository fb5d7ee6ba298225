"""The two tuned stages that every schedule is built from, with their adaptive weights."""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.estimation.coefficient_path import (
    RATIO,
    CoefficientFit,
    CoefficientStep,
    on_all_samples,
    search_coefficients,
    solve_at,
)
from sparsevar.estimation.grouping import group
from sparsevar.estimation.precision_path import (
    PrecisionChoice,
    PrecisionStep,
    entry_units,
    precision_step,
    search_precision,
)
from sparsevar.estimation.problem import Candidate, Level
from sparsevar.estimation.shapes import choose_shape, equation_units, separate_step, shaped_weights
from sparsevar.estimation.tuning import Tuning
from sparsevar.options import GroupLasso, Lasso


def _allowed(tuning: Tuning) -> Bools:
    """A pilot must not use a forbidden predictor: it would crowd out the allowed ones like it."""
    return tuning.grouping.spread(tuning.grouping.weights) < np.inf


def prescreened(tuning: Tuning) -> Tuning:
    """Drop the predictors that a group lasso on whole rows of B drops (Lee and Liu, 2012)."""
    problem = tuning.problem
    rows = replace(problem, partition=np.tile(problem.source, (len(problem.names), 1)))
    weights = np.where(_allowed(tuning).any(axis=0), 1.0, np.inf) * np.ones((len(problem.names), 1))
    screening = replace(tuning, grouping=group(rows, GroupLasso(), weights))
    step = separate_step(screening, tuning.settings.presumed_shape._replace(random_walk=False))
    fit = on_all_samples(screening, search_coefficients(screening, step, None, "prescreen"))
    return replace(tuning, screened=[fit.coefs[i] == 0 for i in range(len(tuning.samples))])


class CoefficientStage:
    """Fits the coefficients for any precision. The penalty's shape is settled once, here."""

    def __init__(self, tuning: Tuning, grid: Level) -> None:
        self.tuning, self.adaptive = tuning, tuning.settings.adaptive
        self._grid = grid
        if self.adaptive is None:
            shape, self._known = choose_shape(tuning, grid, "coefficients")
        else:
            shape, self._known = choose_shape(tuning.piloting(), None, "pilot")
        self.base = separate_step(tuning, shape)
        self._pilot: dict[int, Floats] | None = None
        if self.adaptive is not None and self.adaptive.pilot == "ols":
            self._pilot = self._least_squares()
        elif self.adaptive is not None and self.adaptive.pilot == "lasso":
            weights = np.where(_allowed(tuning), 1.0, np.inf)
            lassos = replace(tuning, grouping=group(tuning.problem, Lasso(), weights))
            fit = search_coefficients(lassos, separate_step(lassos, shape), None, "pilot")
            self._pilot = on_all_samples(lassos, fit).coefs

    def separately(self) -> CoefficientFit:
        return self.solve(self.weighted(self.base, self._known), self._grid, self._known)

    def given(
        self, choice: PrecisionChoice, grid: Level, rival: Candidate | None = None
    ) -> CoefficientFit:
        return self.solve(self.weighted(coupled(self.base, choice)), grid, rival=rival)

    def weighted(self, step: CoefficientStep, known: Candidate | None = None) -> CoefficientStep:
        """Add the adaptive weights, if any. ``known`` spares a path that was already run."""
        if self.adaptive is None:
            return step
        pilot, grouping, gamma = self._pilot, self.tuning.grouping, self.adaptive.gamma
        if pilot is None:
            pilot = _search(self.tuning.piloting(), step, None, "pilot", known).coefs
        weights = []
        for i, sample in enumerate(self.tuning.samples):
            # The pilot's own lags are already favoured once, so the root of the weight is enough.
            shaped = shaped_weights(self.tuning, i, np.sqrt(step.shape.own_weight))
            units = grouping.by_equation(equation_units(self.tuning, sample)) ** (gamma - 1)
            weights.append(adaptive_weights(shaped * units, grouping.norms(pilot[i]), gamma))
        return replace(step, weights=weights, ratio=RATIO ** (1 + gamma))

    def solve(
        self,
        step: CoefficientStep,
        grid: Level,
        known: Candidate | None = None,
        rival: Candidate | None = None,
    ) -> CoefficientFit:
        tuning, penalty = self.tuning, self.tuning.settings.penalty
        if isinstance(grid, float):
            return solve_at(tuning, step, grid)
        if isinstance(penalty, Lasso) and penalty.per_response:
            return search_coefficients(tuning, step, grid, "coefficients", per_response=True)
        return _search(tuning, step, grid, "coefficients", None if self.adaptive else known, rival)

    def _least_squares(self) -> dict[int, Floats]:
        allowed = _allowed(self.tuning)
        if any(allowed.sum(axis=1).max() >= sample.room for sample in self.tuning.samples):
            raise ValueError(
                "Adaptive(pilot='ols') needs more training rows than predictors. "
                "Use pilot='lasso' or 'auto'."
            )
        return {i: part.least_squares(allowed) for i, part in enumerate(self.base.regressions)}


def _search(
    tuning: Tuning,
    step: CoefficientStep,
    grid: Level,
    stage: str,
    known: Candidate | None,
    rival: Candidate | None = None,
) -> CoefficientFit:
    if known is None:
        fit = search_coefficients(tuning, step, grid, stage, rival=rival)
    else:
        fit = search_coefficients(tuning.apart(), step, (known.lambda_coef,), stage)
        fit = replace(fit, chosen=known)
    return on_all_samples(tuning, fit)


def coupled(step: CoefficientStep, choice: PrecisionChoice) -> CoefficientStep:
    precisions = [choice.precisions[i] for i in range(len(step.regressions))]
    return replace(step, precisions=precisions, coupled=True, lambda_precision=choice.level)


def adaptive_weights(weights: Floats, pilot: Floats, gamma: float) -> Floats:
    """Unpenalised terms stay so; the others are forced to zero where the pilot is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(weights > 0, weights / np.abs(pilot) ** gamma, 0.0)


def weighted_precision_step(
    tuning: Tuning, fit: CoefficientFit, guard_diagonal: bool
) -> PrecisionStep:
    """The graphical lasso of a fit's residuals, with its adaptive weights, if any."""
    step, adaptive = precision_step(tuning, fit, guard_diagonal), tuning.settings.adaptive
    if adaptive is None or not adaptive.precision:
        return step
    if adaptive.pilot == "ols":
        scatters = [
            part.scatter(part.least_squares(_allowed(tuning))) for part in fit.step.regressions
        ]
        pilot = search_precision(tuning, replace(step, scatters=scatters), 0.0, "")
    else:
        pilot = search_precision(tuning, step, None, "precision pilot")
    weights = []
    for i, scatter in enumerate(step.scatters):
        sizes = pilot.precisions[i] * entry_units(tuning, scatter)
        weights.append(adaptive_weights(step.weights[i], sizes, adaptive.gamma))
    return replace(step, weights=weights, power=1 + adaptive.gamma)


def precision_stage(tuning: Tuning, fit: CoefficientFit, guard_diagonal: bool) -> PrecisionChoice:
    step = weighted_precision_step(tuning, fit, guard_diagonal)
    return search_precision(tuning, step, tuning.settings.lambda_precision, "precision")
