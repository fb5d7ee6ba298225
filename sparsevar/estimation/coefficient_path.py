"""Choosing ``lambda_coef`` along a warm-started path, with the precision held fixed."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation import criteria
from sparsevar.estimation.grid import Best, levels
from sparsevar.estimation.problem import Candidate, Level, Shape
from sparsevar.estimation.sample import Regression
from sparsevar.estimation.tuning import Tuning
from sparsevar.options import EBIC
from sparsevar.solvers.coefficients import CoefficientSolver

RATIO = 0.8  # Between neighbouring levels of a grid made from the data.
DEPTH = 1e-6


@dataclass(frozen=True)
class CoefficientStep:
    """A convex problem in the coefficients, up to its penalty level. Lists run over samples."""

    regressions: list[Regression]
    weights: list[Floats]
    precisions: list[Floats]
    coupled: bool  # Whether the precisions are estimates of the errors' or mere equation weights.
    lambda_precision: float = np.nan
    ratio: float = RATIO

    @property
    def shape(self) -> Shape:
        return self.regressions[0].shape

    def solver(self, i: int, start: Floats | None = None) -> CoefficientSolver:
        regression, precision = self.regressions[i], self.precisions[i]
        solver = regression.solver(self.weights[i], start)
        noise = np.minimum(precision.diagonal() ** -0.5, regression.sample.spread)
        solver.set_precision(precision, np.maximum(noise, 1e-6 * regression.sample.spread))
        return solver

    def candidate(self, stage: str, level: float, df: float, score: float) -> Candidate:
        return Candidate(stage, level, self.lambda_precision, *self.shape, self.coupled, df, score)


@dataclass(frozen=True)
class CoefficientFit:
    step: CoefficientStep
    level: float
    coefs: dict[int, Floats]  # By sample.
    score: float = np.nan
    df: Floats | None = None  # By equation, on the last sample scored.
    variances: Floats | None = None
    chosen: Candidate | None = None
    levels: Floats | None = None  # By equation, when each has its own; folded into the weights.


def count_df(tuning: Tuning, solver: CoefficientSolver, level: float) -> Floats:
    if tuning.criterion is not None and not tuning.criterion.corrected:
        return np.count_nonzero(solver.coef, axis=1).astype(float)
    return solver.degrees_of_freedom(level)


def is_saturated(tuning: Tuning, regression: Regression, df: Floats) -> bool:
    """Whether an equation nears interpolation, where an in-sample likelihood means nothing."""
    room = regression.sample.room
    if tuning.criterion is None:
        return bool(df.max() > 0.9 * room)
    return bool(df.max() > max(0.5 * room, 1.0) and len(regression.factors) > 0.8 * room)


def search_coefficients(
    tuning: Tuning,
    step: CoefficientStep,
    grid: Level,
    stage: str,
    per_response: bool = False,
    rival: Candidate | None = None,
) -> CoefficientFit:
    """The best level, with the solution there on each scored sample.

    A path is abandoned once it is denser than a ``rival`` and gaining too slowly to catch it.
    """
    max_iter, tol, last = tuning.settings.max_iter, tuning.path_tol, tuning.scored[-1]
    solvers = {i: step.solver(i) for i in tuning.scored}
    top = 0.0
    if grid is None:
        top = max(solver.entry_level(max_iter) for solver in solvers.values())
    best, fit, table = Best(), None, []
    capacity = np.count_nonzero(tuning.grouping.spread(step.weights[last]) < np.inf)
    for level in levels(grid, top, step.ratio, DEPTH):
        for solver in solvers.values():
            solver.solve(level, tol, max_iter)
        df = count_df(tuning, solvers[last], level)
        size = float(df.sum())
        saturated = fit is not None and is_saturated(tuning, step.regressions[last], df)
        if saturated and grid is None:
            break
        variances = step.regressions[last].variances - solvers[last].explained()
        parts, shared = _score(tuning, step, solvers, df, variances)
        score = np.inf if saturated and tuning.criterion else float(parts.sum()) + shared
        candidate = step.candidate(stage, level, size, score)
        tuning.candidates.append(candidate)
        table.append((level, parts, score))
        gain = best.score - score
        if best.improved_by(score, size):
            coefs = {i: solver.coef.copy() for i, solver in solvers.items()}
            fit = CoefficientFit(step, level, coefs, score, df, variances, candidate)
            if rival and grid is None and size > 1.5 * rival.df and score - 3 * gain > rival.score:
                break
        elif grid is None and best.has_turned(size):
            settled = np.argmin([row[1] for row in table], axis=0) < len(table) - 2
            if not per_response or settled.all():
                break
        exhausted = size > 0.9 * capacity and gain <= 1e-4 * (table[0][2] - best.score)
        if grid is None and exhausted and not per_response:
            break
    assert fit is not None
    return _with_own_levels(tuning, fit, table) if per_response else fit


def _score(
    tuning: Tuning,
    step: CoefficientStep,
    solvers: dict[int, CoefficientSolver],
    df: Floats,
    variances: Floats,
) -> tuple[Floats, float]:
    """The score's part in each equation, and the part that they share."""
    criterion, sample = tuning.criterion, tuning.samples[0]
    if criterion is None:
        coefs = {i: solver.coef for i, solver in solvers.items()}
        return tuning.prediction_error(step.regressions, coefs), 0.0
    solver, shared = solvers[0], 0.0
    if isinstance(criterion, EBIC):
        selected = int(np.count_nonzero(solver.group_norms(solver.coef)))
        shared = criteria.search_cost(criterion, selected, solver.weights.size)
    if not step.coupled:
        return criteria.by_equation(criterion, sample, variances, df), shared
    # n tr(E O), measured from its value with no coefficients.
    shared -= sample.n * solver.loss_reduction()
    return criteria.coefficient_cost(criterion, sample, df), shared


def _with_own_levels(
    tuning: Tuning, fit: CoefficientFit, table: list[tuple[float, Floats, float]]
) -> CoefficientFit:
    own = np.array([row[0] for row in table])[np.argmin([row[1] for row in table], axis=0)]
    factors = np.maximum(tuning.grouping.by_equation(own), 1e-300)
    step = replace(fit.step, weights=[weights * factors for weights in fit.step.weights])
    return replace(solve_at(tuning, step, 1.0), levels=own, score=fit.score)


def solve_at(tuning: Tuning, step: CoefficientStep, level: float) -> CoefficientFit:
    return on_all_samples(tuning, CoefficientFit(step, level, {}))


def on_all_samples(tuning: Tuning, fit: CoefficientFit) -> CoefficientFit:
    """Add the solutions on the samples that the path did not visit."""
    coefs = dict(fit.coefs)
    for i, regression in enumerate(fit.step.regressions):
        if i not in coefs:
            solver = fit.step.solver(i, exact_start(regression, fit.step.weights[i], fit.level))
            solver.solve(fit.level, tuning.path_tol, tuning.settings.max_iter)
            coefs[i] = solver.coef
    return replace(fit, coefs=coefs)


def exact_start(regression: Regression, weights: Floats, level: float) -> Floats | None:
    """Least squares when nothing is shrunk: descent would only approach it."""
    allowed = weights < np.inf
    if level > 0 and weights[allowed].any():
        return None
    return regression.least_squares(regression.grouping.spread(allowed))
