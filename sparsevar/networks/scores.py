"""A ranking of all directed pairs, from coefficient paths on subsamples."""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem
from sparsevar.estimators.penalized.tuner import Tuner
from sparsevar.estimators.settings import Settings
from sparsevar.networks.subsamples import by_node, draw_subsamples
from sparsevar.options import BIC
from sparsevar.parallel import parallel_map

SHARE = 0.6
# The path's penalties, as the t-statistic that an edge needs in order to enter.
THRESHOLDS = (3.0, 2.3, 1.7, 1.3, 1.0)
# Own lags are penalised lightly, so that a source is ranked by what it adds to them.
OWN_WEIGHT = 0.2


def _path_norms(
    problem: Problem, settings: Settings, node: Ints, n_nodes: int, rows: Ints
) -> Floats:
    total = np.zeros((n_nodes, len(problem.names)))
    arrangement = Arrangement(problem.take(rows))
    if not len(arrangement.equations):
        return total
    tuner = Tuner.of(arrangement, settings)
    sample, subproblem = tuner.full, tuner.separate_subproblem(settings.shapes.first)
    if tuner.settings.precision is not None:
        precisions = {sample: sample.scale_precision(tuner.settings.precision)}
        subproblem = subproblem.under(precisions, np.nan)
    solver, regression = subproblem.solver(sample), subproblem.regressions[sample]
    tol, max_iter = subproblem.accuracy
    unit = np.sqrt(np.mean(regression.factors**2) / sample.n)
    for threshold in THRESHOLDS:
        solver.solve(threshold * unit, min(tol, 1e-4), max_iter)
        coef = arrangement.restore(regression.restore(solver.coef))
        total += np.sqrt(by_node(coef**2, node, n_nodes))
    # Pairs that never enter are ordered by how hard they press to, far below those that do.
    pressure = arrangement.restore(solver.descent * tuner.grouping.spread(solver.weights < np.inf))
    noise = arrangement.restore(np.broadcast_to(sample.noise[:, None], solver.coef.shape))
    return total / len(THRESHOLDS) + 1e-6 * np.sqrt(by_node((pressure * noise) ** 2, node, n_nodes))


def edge_scores(
    problem: Problem,
    settings: Settings,
    estimate: Estimate,
    node: Ints,
    n_nodes: int,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[node, equation]: the mean standardised size of each edge's coefficients."""
    weights = settings.weights
    if weights is not None:  # Only their ratios matter, because the levels are set here.
        ordinary = weights[(weights > 0) & (weights < np.inf)]
        weights = weights / (np.median(ordinary) if ordinary.size else 1.0)
    shape = estimate.shape._replace(own_weight=min(estimate.shape.own_weight, OWN_WEIGHT))
    settings = replace(
        settings.with_shape(shape), select=BIC(), standardize=True, equalize=True, holdout=None,
        weights=weights, precision=estimate.precision if estimate.use_precision else None,
    )  # fmt: skip
    shared = (problem, settings, node, n_nodes)
    subsamples = draw_subsamples(problem.rows.units(), SHARE, n_resamples, seed)
    norms = parallel_map(_path_norms, shared, subsamples, n_jobs, "edge scores")
    scores = np.asarray(sum(norms)) / n_resamples
    return scores * _source_factors(scores, is_var=bool(problem.lag.any()))


def _source_factors(scores: Floats, is_var: bool) -> Floats:
    """Real networks have hubs, so a source's other edges are evidence for each of its edges."""
    others = scores * (1 - np.eye(*scores.shape)) if is_var else scores
    if not others.any():
        return np.ones(scores.shape)
    factors = np.sqrt((others.mean(axis=1, keepdims=True) / others.mean() + 1) / 2)
    return np.where(np.eye(*scores.shape) * is_var, 1.0, factors)
