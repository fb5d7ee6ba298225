"""Choosing ``lambda_precision`` along a warm-started path, with the residuals held fixed."""

from dataclasses import replace

import numpy as np

from sparsevar.core.estimate import Candidate
from sparsevar.core.sample import BySample
from sparsevar.core.subproblems import PrecisionSubproblem, edge_count
from sparsevar.selection.grid import Best, Grid, Search
from sparsevar.selection.scorer import PrecisionChoice, Scorer
from sparsevar.solvers.precision import PrecisionSolver

RATIO = 0.65  # Between neighbouring lambdas. Each solve is dear, and the score is flat.
DEPTH = 2e-3  # Of the last lambda to the first: far below a correlation's sampling error.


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
    for value in grid.walk(top, RATIO**subproblem.power, DEPTH**subproblem.power):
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
