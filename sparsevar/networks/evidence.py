"""Outside evidence for edges, weighed by how well it agrees with the data's own ranking.

Both are put on one scale, the surprisal: minus the log of the share of pairs that rank as high.
Their weighted sum is then Fisher's combination of two independent p-values.
"""

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.inputs.names import Labels
from sparsevar.networks.scores import Ranking, rank_pairs

TOP_PER_TARGET = 2  # The data's best pairs, this many for each target, stand in for the true edges.
CHANCE = 3.0  # Agreement with a smaller squared z statistic counts for nothing.
LEAST_RELIABILITY = 0.25
TILTS = np.linspace(0.0, 3.0, 31)


def _surprisals(values: Floats, pairs: Bools) -> Floats:
    """Zero outside ``pairs``."""
    _, place, counts = np.unique(values[pairs], return_inverse=True, return_counts=True)
    surprisals = np.zeros(values.shape)
    surprisals[pairs] = np.log(len(place) / np.cumsum(counts[::-1])[::-1])[place]
    return surprisals


def evidence_lift(ranking: Ranking, evidence: Floats) -> Floats:
    """[target, source]: what ``evidence`` adds to each pair's surprisal.

    Negative evidence may mean repression or doubt, so it is weighed apart from the positive.
    """
    scores, pairs, unreliability = ranking
    lift = np.zeros(pairs.shape)
    if np.count_nonzero(pairs) < 2:
        return lift
    cut = np.log(max(pairs.sum() / (TOP_PER_TARGET * len(pairs)), 2))
    top = np.maximum(_surprisals(scores, pairs) - cut, 0.0)
    for part in (np.maximum(evidence, 0), np.maximum(-evidence, 0)):
        if (surprisals := _surprisals(part, pairs)).any() and top.any():
            lift += surprisals * _agreement(top, surprisals, pairs)
    # Errors in the data's ranking hide part of the agreement, and make the evidence matter more.
    return lift / max(1 - unreliability, LEAST_RELIABILITY)


def _agreement(top: Floats, surprisals: Floats, pairs: Bools) -> float:
    """The log likelihood ratio for each unit of surprisal, shrunk by what chance explains."""
    values, counts = np.unique(surprisals[pairs], return_counts=True)
    centred = (surprisals - surprisals[pairs].mean()) * pairs
    # Evidence often comes in whole regulons, so chance includes giving them to the wrong sources.
    matches = top.T @ centred
    total, wrong = matches.trace(), np.sum(matches**2) - np.sum(matches.diagonal() ** 2)
    variance = max(np.sum(top**2) * centred[pairs].var(), wrong / max(len(matches) - 1, 1))
    if total <= np.sqrt(CHANCE * variance):
        return 0.0
    # The exponential tilt that gives the surprisals the mean that they have in the top pairs.
    tilted = (counts * np.exp(tilt * (values - values[-1])) for tilt in TILTS)
    means = [np.average(values, weights=weights) for weights in tilted]
    tilt = np.interp(np.average(surprisals, weights=top), means, TILTS)
    return float(tilt * (1 - CHANCE * variance / total**2))


def penalty_factors(problem: Problem, node: Ints, lift: Floats) -> Floats:
    """[target, shared predictor]. Good evidence about halves a pair's penalty."""
    sources = np.arange(lift.shape[1]) if problem.regulators is None else problem.regulators
    source = pd.Index(sources).get_indexer(node[problem.shared])
    return np.where(source >= 0, 2 / (2 + lift[:, source]), 1.0)


def edge_scores(
    problem: Problem,
    labels: Labels,
    weights: Floats | None,
    lift: Floats | None,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[source, target]: the data's ranking, with the ``lift`` of any evidence added."""
    if lift is not None:  # The fit's weights hold it too, and it must count only once.
        weights = weights / penalty_factors(problem, labels.node, lift)
    scores, pairs, _ = rank_pairs(problem, labels, weights, n_resamples, seed, n_jobs)
    return (scores if lift is None else _surprisals(scores, pairs) + lift * pairs).T
