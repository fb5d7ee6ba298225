"""Choosing each lambda along a warm-started path, and the shape of the penalty."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsevar.core.estimate import Candidate, Shape
from sparsevar.core.sample import BySample
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem, edge_count
from sparsevar.linalg.passes import copied
from sparsevar.parallel import parallel_map
from sparsevar.selection.grid import TIE, Best, Grid, Search
from sparsevar.selection.scorers import CoefficientFit, PrecisionChoice, Score, Scorer
from sparsevar.solvers.precision import PrecisionSolver

RATIO = 0.8  # Between neighbouring lambdas: finer than any criterion resolves.
DEPTH = 1e-6  # Of the last lambda to the first; by then the fit is least squares.
# A path ends once this share of the coefficients is in, if the last lambda brought under this
# share of all that it has gained.
NEARLY_FULL, NEGLIGIBLE_GAIN = 0.9, 1e-4
# It is abandoned when this much denser than the incumbent, and still behind it after this many
# more gains like the last.
DENSER, GAINS_TO_CATCH_UP = 1.5, 3
# With this share of the coefficients in, a fit under a precision converges slowly, and its rough
# solution would depend on rounding. It is then solved this many times more finely.
DENSE, FINER = 0.25, 100

PRECISION_RATIO = 0.65  # Between neighbouring lambdas. Each solve is slow, and the score is flat.
PRECISION_DEPTH = 2e-3  # Of the last lambda to the first: far below a correlation's sampling error.

# The own weight comes twice, because its best value depends on the other two.
ORDER = ("own_weight", "centre", "lag_decay", "own_weight")


def search_coefficients(
    scorer: Scorer,
    subproblem: CoefficientSubproblem,
    grid: Grid,
    label: str,
    per_response: bool = False,
    incumbent: CoefficientFit | None = None,
) -> CoefficientFit:
    """The best lambda, with the solution there on the scored samples.

    ``label`` names the candidates' stage. A path that cannot beat the ``incumbent`` ends early.
    """
    solvers = {sample: subproblem.solver(sample) for sample in scorer.scored}
    last, top = scorer.scored[-1], 0.0
    if grid.automatic:
        top = max(solver.entry_lambda(subproblem.accuracy.max_iter) for solver in solvers.values())
    grouping = subproblem.regressions[last].grouping
    capacity = grouping.count(subproblem.weights[last] < np.inf).sum()
    best, coefs = Best(), {sample: np.empty((sample.q, sample.p)) for sample in solvers}
    scores: list[Score] = []
    candidates: list[Candidate] = []
    size, (tol, max_iter) = 0.0, subproblem.accuracy
    for lambda_coef in grid.walk(top, RATIO**subproblem.power, DEPTH):
        dense = subproblem.use_precision and size > DENSE * last.p * last.q
        for solver in solvers.values():
            solver.solve(lambda_coef, tol / FINER if dense else tol, max_iter)
        df = scorer.degrees_of_freedom(solvers[last], lambda_coef)
        saturated = bool(scores) and scorer.is_saturated(df)
        if saturated and grid.automatic:
            break
        scores.append(scorer.score_coefficients(subproblem, solvers, df, saturated))
        score, size, gain = scores[-1].total, float(df.sum()), best.score - scores[-1].total
        candidates.append(subproblem.candidate(label, lambda_coef, size, score))
        if best.improved_by(score, size):
            for sample, solver in solvers.items():
                copied(solver.coef, coefs[sample])
            done = incumbent is not None and (
                size > DENSER * incumbent.search.best.df
                and score - GAINS_TO_CATCH_UP * gain > scorer.to_beat(incumbent)
            )
        else:
            done = best.has_turned(size) and (not per_response or _all_have_turned(scores))
        if size > NEARLY_FULL * capacity and not per_response:
            done |= gain <= NEGLIGIBLE_GAIN * (scores[0].total - best.score)
        if done and grid.automatic:
            break
    search = Search(tuple(candidates), best.position)
    if per_response:
        return _with_own_lambdas(scorer, subproblem, candidates, scores)
    return CoefficientFit(subproblem, search.best.lambda_coef, coefs, search, scores[best.position])


def _all_have_turned(scores: list[Score]) -> bool:
    return bool((np.argmin([s.by_equation for s in scores], axis=0) < len(scores) - 2).all())


def _with_own_lambdas(
    scorer: Scorer, subproblem: CoefficientSubproblem, rows: list[Candidate], scores: list[Score]
) -> CoefficientFit:
    winners = np.argmin([score.by_equation for score in scores], axis=0)
    lambdas = np.array([row.lambda_coef for row in rows])[winners]
    factors = np.maximum(subproblem.regressions[scorer.full].grouping.by_equation(lambdas), 1e-300)
    weights = {sample: values * factors for sample, values in subproblem.weights.items()}
    scaled = replace(subproblem, weights=weights)
    return CoefficientFit(scaled, 1.0, {}, Search(tuple(rows)), own_lambdas=lambdas)


def on_all_samples(fit: CoefficientFit) -> CoefficientFit:
    """Add the solutions on the samples that the path did not visit."""
    missing = [sample for sample in fit.subproblem.regressions if sample not in fit.coefs]
    if not missing:
        return fit
    solved = {sample: fit.subproblem.solve(sample, fit.lambda_coef) for sample in missing}
    return replace(fit, coefs={**fit.coefs, **solved})


def search_precision(
    scorer: Scorer, subproblem: PrecisionSubproblem, grid: Grid, label: str
) -> PrecisionChoice:
    """The best lambda, with the solution there on every sample."""
    if grid.fixed:
        return precision_at(subproblem, grid.values[0])
    solvers = {sample: PrecisionSolver() for sample in scorer.scored}
    top = max(map(subproblem.entry_lambda, scorer.scored))
    best, precisions = Best(), {}
    candidates: list[Candidate] = []
    for value in grid.walk(
        top, PRECISION_RATIO**subproblem.power, PRECISION_DEPTH**subproblem.power
    ):
        fits = {s: subproblem.solve(s, value, solver) for s, solver in solvers.items()}
        edges = edge_count(fits[scorer.scored[-1]].precision)
        too_dense = bool(candidates) and scorer.is_too_dense(subproblem, edges)
        if too_dense and grid.automatic:
            break
        score = np.inf if too_dense else scorer.score_precision(subproblem, fits)
        row = subproblem.residuals_of
        candidates.append(
            row._replace(stage=label, lambda_precision=value, df=float(edges), score=score)
        )
        if best.improved_by(score, edges):
            precisions = {sample: fit.precision for sample, fit in fits.items()}
        elif grid.automatic and best.has_turned(edges):
            break
    search = Search(tuple(candidates), best.position)
    return replace(
        precision_at(subproblem, search.best.lambda_precision, precisions), search=search
    )


def precision_at(
    subproblem: PrecisionSubproblem, lambda_precision: float, known: BySample | None = None
) -> PrecisionChoice:
    """Solve on every sample whose precision is not yet ``known``."""
    precisions = dict(known or {})
    for sample in subproblem.scatters:
        if sample not in precisions:
            fit = subproblem.solve(sample, lambda_precision, PrecisionSolver())
            precisions[sample] = fit.precision
    return PrecisionChoice(subproblem, lambda_precision, precisions)


class ShapeOptions(NamedTuple):
    """The values that each field of ``Shape`` may take. The search starts from the first."""

    own_weight: tuple[float, ...] = (1.0,)
    lag_decay: tuple[float, ...] = (0.0,)
    centre: tuple[str, ...] = ("zero",)

    @property
    def first(self) -> Shape:
        return Shape(self.own_weight[0], self.lag_decay[0], self.centre[0])


def _path(
    scorer: Scorer,
    shaped: Callable[[Shape], CoefficientSubproblem],
    grid: Grid,
    label: str,
    shape: Shape,
) -> Search:
    return search_coefficients(scorer, shaped(shape), grid, label).search


def _neighbours(options: ShapeOptions, shape: Shape, name: str) -> list[Shape]:
    values = getattr(options, name)
    if name != "centre":
        rung = sorted(values).index(getattr(shape, name))
        values = sorted(values)[max(rung - 1, 0) : rung + 2]
    return [shape._replace(**{name: value}) for value in values]


def choose_shape(
    scorer: Scorer,
    shaped: Callable[[Shape], CoefficientSubproblem],
    options: ShapeOptions,
    grid: Grid,
    label: str,
) -> tuple[Shape, Search]:
    """Move one field at a time to a neighbouring value, while the best of its path is better."""
    current = options.first
    if all(len(values) == 1 for values in options):
        return current, Search()
    paths: dict[Shape, Search] = {}

    for name in ORDER:
        previous = None
        while current != previous:
            previous, neighbours = current, _neighbours(options, current, name)
            new = [shape for shape in neighbours if shape not in paths]
            found = parallel_map(_path, (scorer, shaped, grid, label), new, scorer.n_jobs)
            paths.update(zip(new, found, strict=True))
            for shape in neighbours:
                standing = paths[current].best.score
                if paths[shape].best.score < standing - TIE * abs(standing):
                    current = shape
    rows = [row for path in paths.values() for row in path.candidates]
    return current, Search(tuple(rows), rows.index(paths[current].best))
