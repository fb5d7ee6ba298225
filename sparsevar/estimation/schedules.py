"""The published estimators, each a schedule over the coefficient and precision stages."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation import criteria
from sparsevar.estimation.coefficient_path import CoefficientFit, solve_at
from sparsevar.estimation.precision_path import (
    PrecisionChoice,
    PrecisionStep,
    edge_count,
    search_precision,
)
from sparsevar.estimation.sample import VARIANCE_FLOOR, root_mean_square
from sparsevar.estimation.stages import (
    CoefficientStage,
    coupled,
    precision_stage,
    weighted_precision_step,
)
from sparsevar.estimation.surface import Surface
from sparsevar.estimation.tuning import Tuning

MAX_ROUNDS = 2  # Of re-selecting both penalties.
# Per coefficient: the optimism of 2 that it does not incur, and 1 as benefit of the doubt. Where
# the model is wrong, as when a common factor is shrunk away, the shortfall is typically 4 to 10.
REFUND = 3.0


@dataclass(frozen=True)
class Plan:
    """Both steps with their penalties chosen, ready to be solved to the final tolerance."""

    coef: CoefficientFit
    precision: PrecisionChoice | None = None
    alternate: bool = False


def plan(tuning: Tuning) -> Plan:
    settings = tuning.settings
    if settings.method in ("joint", "approximate") and settings.use_precision is not False:
        return _alternating(tuning)
    stage = CoefficientStage(tuning, settings.lambda_coef)
    if settings.method == "separate":
        return Plan(stage.separately())
    if settings.method == "pwl":
        choice = _stacked_precision(tuning, stage)
        blocks = {i: response_block(tuning, matrix) for i, matrix in choice.precisions.items()}
        return Plan(stage.given(replace(choice, precisions=blocks), settings.lambda_coef), choice)
    if settings.precision is not None:
        scaled = [sample.scale_precision(settings.precision) for sample in tuning.samples]
        step = replace(stage.base, precisions=scaled, coupled=True)
        return Plan(stage.solve(stage.weighted(step), settings.lambda_coef))
    fit = stage.separately()
    return Plan(fit, precision_stage(tuning, fit, guard_diagonal=not settings.equalize))


def response_block(tuning: Tuning, matrix: Floats) -> Floats:
    q = tuning.samples[0].q
    return np.ascontiguousarray(matrix[:q, :q])


def _stacked_precision(tuning: Tuning, stage: CoefficientStage) -> PrecisionChoice:
    """The graphical lasso of responses and predictors together."""
    scatters, weights, holdouts = [], [], {}
    for i, sample in enumerate(tuning.samples):
        usable = (tuning.grouping.spread(stage.base.weights[i]) < np.inf).any(axis=0)
        stacked = np.hstack([sample.y, sample.x * usable])
        spread = root_mean_square(stacked)
        floor = np.where(spread > 0, VARIANCE_FLOOR * spread**2, 1.0)
        scatters.append(stacked.T @ stacked / sample.n + np.diag(floor))
        entries = np.ones(scatters[-1].shape)
        if tuning.settings.precision_weights is not None:
            entries[: sample.q, : sample.q] = tuning.settings.precision_weights
        np.fill_diagonal(entries, 0.0)
        weights.append(entries)
        if sample.holdout is not None:
            holdouts[i] = np.hstack([sample.holdout[1], sample.holdout[0] * usable])
    step = PrecisionStep(scatters, weights, holdouts, stage.base.candidate("", np.nan, 0, 0))
    return search_precision(tuning, step, tuning.settings.lambda_precision, "precision")


def _alternating(tuning: Tuning) -> Plan:
    """Approximate MRCE stops after one round; the joint estimator goes on."""
    settings = tuning.settings
    joint, grid = settings.method == "joint", settings.lambda_coef
    if settings.start == "zero":
        stage = CoefficientStage(tuning, grid)
        zeros = {i: np.zeros(part.target.shape) for i, part in enumerate(stage.base.regressions)}
        start = CoefficientFit(stage.base, np.nan, zeros)
    else:
        # A level meant for the weighted step is on another scale than the separate fits'.
        stage = CoefficientStage(tuning, grid if settings.use_precision is None else None)
        start = stage.separately()

    validated = tuning.criterion is None and tuning.problem.time is None
    fixed = isinstance(grid, float) and isinstance(settings.lambda_precision, float)
    if joint and (fixed or validated):
        if settings.start == "zero":
            start = replace(start, step=stage.weighted(start.step))
        return _joint_at_chosen_pair(tuning, start)
    if validated and not fixed and not tuning.sequential:
        return _approximate_at_chosen_pair(tuning, start)
    return _in_turn(tuning, stage, start)


def _in_turn(tuning: Tuning, stage: CoefficientStage, start: CoefficientFit) -> Plan:
    """Choose each penalty with the other step held fixed."""
    settings, grid = tuning.settings, tuning.settings.lambda_coef
    choice = precision_stage(tuning, start, guard_diagonal=True)
    optional = settings.use_precision is None
    if optional and edge_count(choice.precisions[0]) == 0:
        return _without_precision(tuning, start, choice)
    fit = stage.given(choice, grid, start.chosen if optional and not tuning.criterion else None)
    if optional and not _precision_helps(tuning, fit, start):
        return _without_precision(tuning, start, choice)
    if settings.method != "joint":
        return Plan(fit, choice)
    for _ in range(MAX_ROUNDS - 1 if tuning.criterion else 0):
        choice = precision_stage(tuning, fit, guard_diagonal=True)
        fit = stage.given(choice, grid)
    return Plan(fit, choice, alternate=True)


def _approximate_at_chosen_pair(tuning: Tuning, start: CoefficientFit) -> Plan:
    step = weighted_precision_step(tuning, start, guard_diagonal=True)
    chosen = Surface(tuning, start, step).search_pairs()
    choice = search_precision(tuning, step, chosen.lambda_precision, "")
    fit = solve_at(tuning, coupled(start.step, choice), chosen.lambda_coef)
    return Plan(replace(fit, chosen=chosen), choice)


def _joint_at_chosen_pair(tuning: Tuning, start: CoefficientFit) -> Plan:
    settings, step = tuning.settings, weighted_precision_step(tuning, start, guard_diagonal=True)
    fit = replace(start, step=replace(start.step, coupled=True), chosen=None)
    if isinstance(settings.lambda_coef, float) and isinstance(settings.lambda_precision, float):
        choice = PrecisionChoice(step, settings.lambda_precision, {})
        return Plan(replace(fit, level=settings.lambda_coef), choice, alternate=True)
    if tuning.sequential:
        first, second = Surface(tuning, start, step).search_in_turn()
    else:
        first = second = Surface(tuning, start, step).search_pairs()
    choice = PrecisionChoice(step, second.lambda_precision, {}, second)
    return Plan(replace(fit, level=first.lambda_coef, chosen=first), choice, alternate=True)


def _without_precision(tuning: Tuning, fit: CoefficientFit, choice: PrecisionChoice) -> Plan:
    if choice.step.weights[0].diagonal().any():  # With B settled, the diagonal needs no guard.
        choice = precision_stage(tuning, fit, guard_diagonal=False)
    return Plan(fit, choice)


def _precision_helps(tuning: Tuning, weighted: CoefficientFit, apart: CoefficientFit) -> bool:
    """Compare the two fits on the equations' own errors, which is how forecasts are judged.

    A coefficient fitted under O chases only the part of its equation's noise that the other
    equations do not explain, the share ``1 / (O_kk Sigma_kk)``. So its in-sample errors are
    larger even where the model is right, and it is refunded for the rest.
    """
    criterion, sample = tuning.criterion, tuning.samples[0]
    if criterion is None:
        return weighted.score < apart.score

    def score(fit: CoefficientFit) -> float:
        assert fit.variances is not None
        assert fit.df is not None
        return float(criteria.by_equation(criterion, sample, fit.variances, fit.df).sum())

    assert weighted.df is not None
    precision = weighted.step.precisions[0]
    unchased = 1 - 1 / (precision.diagonal() * np.linalg.inv(precision).diagonal())
    return bool(score(weighted) - REFUND * (unchased @ weighted.df) <= score(apart))
