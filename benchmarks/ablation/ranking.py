"""The ranking of edges, on known and on simulated networks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks import data, gene_studies, networks
from benchmarks.ablation.driver import Around

SEEDS, RESAMPLES, SURPLUS_LAGS = 4, 10, 5


def _in_scores(name, replacement):
    return {f"networks.scores.{name}": replacement}


def _uncoupled(original, paths):
    paths, errors, noise = original(paths)
    return replace(paths, noise=noise, coupling=None), errors, noise


def _whole_sample(original, paths, *others):
    rows = [np.arange(len(paths.design.x))]
    sizes = np.vstack([paths.sums((targets, rows))[0] for targets in paths.blocks])
    return sizes, original(paths, *others)[1]


SWITCHES = {
    "effects within a step": _in_scores("WITHIN_GAIN", 0.0),
    "within a step: half the weight": _in_scores("WITHIN_GAIN", 50.0),
    "within a step: twice the weight": _in_scores("WITHIN_GAIN", 200.0),
    "hubs": _in_scores("_source_strength", lambda _, pairs: np.ones(pairs.shape[1])),
    "ridge for a common factor": _in_scores("DOMINANT_SHARE", np.inf),
    "weighting by the precision": _in_scores("_with_errors", Around(_uncoupled)),
    "light penalty on own lags": _in_scores("OWN_WEIGHT", 1.0),
    "heavier penalty on idle lags": _in_scores("_lag_strength", lambda *a: np.ones(len(a[-1]))),
    "first rows kept": {"results.var.padded_problem": lambda timeline: timeline.problem()},
    "path of penalties": _in_scores("THRESHOLDS", (1.8,)),
    "order of pairs that never enter": _in_scores("GRADIENT_WEIGHT", 0.0),
    "mean over subsamples": _in_scores("_resampled", Around(_whole_sample)),
}


def _fit(model):
    """The ranking reads none of the fit's choices, so the cheapest fit serves."""
    return model.fit("separate", lambda_coef=1e3)


@cache
def _known():
    cases = []
    for family, series, lags, pairs in networks.known_networks():
        truth = pairs.pivot(index="source", columns="target", values="present").eq(True)
        orders = {family: lags}
        if family.startswith("dream4"):
            orders[f"{family}, {SURPLUS_LAGS} lags"] = SURPLUS_LAGS
        for name, order in orders.items():
            model = sv.SparseVAR(series, order, replicates=series.index.names[0])
            cases.append((name, _fit(model), truth))
    if data.available("bsubtilis/series.csv"):
        model, _, truth = gene_studies.bacillus()
        cases.append(("B. subtilis", _fit(model), truth))
    return cases


@cache
def _simulated():
    cases = []
    for seed in range(SEEDS):
        for name, times in (("geometric", gene_studies.GEOMETRIC), ("slow", 4.0 * np.arange(8))):
            table, drift = gene_studies.simulate(seed, times)
            model = sv.SparseVAR(table, step="median", **gene_studies.KEYS)
            cases.append((f"{name} times", _fit(model), pd.DataFrame(drift.T != 0)))
        network = sv.simulate_network(20, 60, seed=seed)
        names = network.data.columns
        truth = pd.DataFrame(network.coefs[0].T != 0, names, names)
        cases.append(("VAR", _fit(sv.SparseVAR(network.data, 2)), truth))
    return cases


def _losses(cases):
    """The inverse of each family's mean, so that a change in per cent is one of the precision."""
    rows = [
        (name, gene_studies.precision(results.edge_scores(n_resamples=RESAMPLES), truth))
        for name, results, truth in cases
    ]
    return (1 / pd.DataFrame(rows).groupby(0)[1].mean()).to_dict()


SCORES = {
    "known networks": lambda: _losses(_known()),
    "simulated networks": lambda: _losses(_simulated()),
}
