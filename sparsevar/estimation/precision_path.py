"""Choosing ``lambda_precision`` along a warm-started path, with the residuals held fixed."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation import criteria
from sparsevar.estimation.coefficient_path import CoefficientFit
from sparsevar.estimation.grid import Best, levels
from sparsevar.estimation.problem import Candidate, Level
from sparsevar.estimation.tuning import Tuning
from sparsevar.solvers.precision import PrecisionFit, PrecisionSolver, cholesky

RATIO = 0.65
DEPTH = 2e-3


@dataclass(frozen=True)
class PrecisionStep:
    """A graphical lasso, up to its penalty level. Lists run over samples."""

    scatters: list[Floats]
    weights: list[Floats]  # The diagonal is zero unless it is penalised.
    holdouts: dict[int, Floats]  # Errors on the held-out rows.
    template: Candidate
    power: float = 1.0  # Adaptive weights stretch the useful range of levels by this power.

    def entry_level(self, i: int) -> float:
        weights = self.weights[i]
        penalised = np.triu(weights > 0, 1)
        return float((np.abs(self.scatters[i][penalised]) / weights[penalised]).max(initial=0.0))


@dataclass(frozen=True)
class PrecisionChoice:
    step: PrecisionStep
    level: float
    precisions: dict[int, Floats]  # By sample.
    chosen: Candidate | None = None


def penalty_matrix(level: float, weights: Floats) -> Floats:
    return level * weights if level > 0 else np.where(weights == np.inf, np.inf, 0.0)


def edge_count(precision: Floats) -> int:
    return int(np.count_nonzero(precision) - len(precision)) // 2


def solve_precision(
    solver: PrecisionSolver,
    scatter: Floats,
    penalty: Floats,
    tol: float,
    max_iter: int,
    certify: bool = True,
) -> PrecisionFit:
    if not penalty.any():
        factor = cholesky(scatter)
        if factor is None or (factor.diagonal() ** 2 < 1e-11 * scatter.diagonal()).any():
            raise ValueError(
                "The residuals' covariance is singular (too few rows for this many series, or "
                "series that are combinations of others), so it has no unpenalised inverse. "
                "Use lambda_precision > 0, or method='separate'."
            )
    return solver.solve(scatter, penalty, tol, max_iter, certify)


def entry_units(tuning: Tuning, scatter: Floats) -> Floats | float:
    """Equalized, a tuned penalty applies on the residuals' correlation scale."""
    if not (tuning.settings.equalize and tuning.settings.lambda_precision is None):
        return 1.0
    spread = np.sqrt(scatter.diagonal())
    return spread * spread[:, None]


def precision_step(tuning: Tuning, fit: CoefficientFit, guard_diagonal: bool) -> PrecisionStep:
    """The graphical lasso of a fit's residuals.

    ``guard_diagonal`` penalises the diagonal too, on each sample where the coefficients could
    interpolate.
    """
    settings, step = tuning.settings, fit.step
    scatters, weights = [], []
    for i, regression in enumerate(step.regressions):
        scatter = regression.scatter(fit.coefs[i])
        given = settings.precision_weights
        entries = np.ones(scatter.shape) if given is None else given.copy()
        np.fill_diagonal(entries, guard_diagonal and regression.can_interpolate(step.weights[i]))
        scatters.append(scatter)
        weights.append(entries * entry_units(tuning, scatter))
    holdouts = {}
    if tuning.criterion is None:
        holdouts = {i: step.regressions[i].holdout_errors(fit.coefs[i]) for i in tuning.scored}
    return PrecisionStep(scatters, weights, holdouts, step.candidate("", fit.level, 0, 0))


def predictive_loss(fits: dict[int, PrecisionFit], holdouts: dict[int, Floats]) -> float:
    """Minus twice the held-out rows' mean log-likelihood, up to a constant."""
    total = sum(
        np.vdot(errors @ fits[i].precision, errors) - len(errors) * fits[i].log_det
        for i, errors in holdouts.items()
    )
    return float(total) / sum(len(errors) for errors in holdouts.values())


def search_precision(
    tuning: Tuning, step: PrecisionStep, grid: Level, stage: str
) -> PrecisionChoice:
    """The best level, with the solution there on every sample."""
    if isinstance(grid, float):
        return _completed(tuning, PrecisionChoice(step, grid, {}))
    criterion, n, last = tuning.criterion, tuning.samples[0].n, tuning.scored[-1]
    solvers = {i: PrecisionSolver() for i in tuning.scored}
    top = max(step.entry_level(i) for i in solvers)
    best, choice = Best(), None
    for level in levels(grid, top, RATIO**step.power, DEPTH**step.power):
        fits = {i: _solve(tuning, solver, step, i, level) for i, solver in solvers.items()}
        precision = fits[last].precision
        edges, q = edge_count(precision), len(precision)
        if criterion is None:
            score = predictive_loss(fits, step.holdouts)
        else:
            score = n * float(np.vdot(step.scatters[0], precision) - fits[0].log_det)
            score += criteria.price(criterion, n, q) * edges
            score += criteria.search_cost(criterion, edges, q * (q - 1) // 2)
            # With few rows the likelihood is unbounded, and would buy any number of edges.
            if choice is not None and edges > q * max(tuning.samples[0].room, 4) / 4 and n < 2 * q:
                if grid is None:
                    break
                score = np.inf
        candidate = step.template._replace(
            stage=stage, lambda_precision=level, df=float(edges), score=score
        )
        tuning.candidates.append(candidate)
        if best.improved_by(score, edges):
            precisions = {i: fit.precision for i, fit in fits.items()}
            choice = PrecisionChoice(step, level, precisions, candidate)
        elif grid is None and best.has_turned(edges):
            break
    assert choice is not None
    return _completed(tuning, choice)


def _completed(tuning: Tuning, choice: PrecisionChoice) -> PrecisionChoice:
    precisions = dict(choice.precisions)
    for i in range(len(tuning.samples)):
        if i not in precisions:
            fit = _solve(tuning, PrecisionSolver(), choice.step, i, choice.level)
            precisions[i] = fit.precision
    return replace(choice, precisions=precisions)


def _solve(
    tuning: Tuning, solver: PrecisionSolver, step: PrecisionStep, i: int, level: float
) -> PrecisionFit:
    penalty = penalty_matrix(level, step.weights[i])
    tol, max_iter = 2 * tuning.path_tol, tuning.settings.max_iter
    return solve_precision(solver, step.scatters[i], penalty, tol, max_iter, certify=False)
