"""Choosing ``lambda_coef`` along a warm-started path, with the precision held fixed."""

from dataclasses import replace

import numpy as np

from sparsevar.core.estimate import Candidate
from sparsevar.core.subproblems import CoefficientSubproblem
from sparsevar.selection.grid import Best, Grid, Search
from sparsevar.selection.scorer import CoefficientFit, Score, Scorer
from sparsevar.solvers.passes import copied

RATIO = 0.8  # Between neighbouring lambdas: finer than any score can tell apart.
DEPTH = 1e-6  # Of the last lambda to the first; by then the fit is least squares.
# A path ends once this share of the coefficients is in, if the last lambda brought under this
# share of all that it has gained.
NEARLY_FULL, NEGLIGIBLE_GAIN = 0.9, 1e-4
# It is abandoned when this much denser than the incumbent, and still behind it after this many
# more gains like the last.
DENSER, GAINS_TO_CATCH_UP = 1.5, 3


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
    for lambda_coef in grid.walk(top, RATIO**subproblem.power, DEPTH):
        for solver in solvers.values():
            solver.solve(lambda_coef, *subproblem.accuracy)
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
