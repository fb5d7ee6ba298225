"""The tests of edges: their errors on simulations, on negative controls and on known networks."""

import numpy as np

from benchmarks import data, inference, negative_controls
from benchmarks.ablation.driver import Around

SEEDS = 8
# The network; series, rows, the errors' structure and distribution; replicates.
DESIGNS = (
    (inference.directed_rates, 20, 100, "dense", "student", 1),
    (inference.directed_rates, 30, 100, "sparse", "common garch", 1),
    (inference.directed_rates, 40, 30, "sparse", "normal", 1),
    (inference.contemporaneous_rates, 50, 60, "sparse", "student", 1),
)
NETWORKS = ("dream3_50_yeast1", "dream3_50_yeast3", "dream4_10_1")


def _first(argument, *_, **__):
    return argument


def _no_luck(select, *arguments):
    entries, luck = select(*arguments)
    return entries, 0 * luck


def _only(*names):
    """Of the smooth patterns, those whose names have one of these words."""

    def kept(patterns, *arguments):
        return [each for each in patterns(*arguments) if any(n in each.name for n in names)]

    return {"inference.patterns._smooth_patterns": Around(kept)}


SWITCHES = {
    "further own lags": {"inference.patterns.MOST_FURTHER_LAGS": 0},
    "two further lags for all": {"inference.patterns.SURE_LAGS": 0},
    "dropping first rows": {"inference.preparation.KEPT_SHARE": 2.0},
    "weights by volatility": {"inference.preparation.MOVING_SHARES": (0.0,)},
    "levels": {"inference.patterns.Autoregressions.levels": lambda *_: "none"},
    "seasons and conditions": {"inference.preparation.Sampling.groupings": lambda *_: {}},
    "trends": _only("drift", "cycle"),
    "drifts": _only("trend", "cycle"),
    "cycles": _only("trend", "drift"),
    "further patterns more readily": {"inference.patterns.FURTHER_LEVEL": 1e-3},
    "confounders": {"inference.design.LENIENT": 1e-200},
    "chance correlation of confounders": {"inference.design.CLOSE": 0.0},
    "a source's other lags at a low price": {"inference.regressions.FOLLOWER_PRICE": 10.0},
    "luck of later controls": {"inference.regressions._select": Around(_no_luck)},
    "borrowed noise": {"inference.granger.MOST_LENDERS": 0},
    "unequal variances": {"inference.ftests.FTests.deflated": _first},
    "rare events": {"inference.ftests.FTests.no_rarer_than_coincidence": _first},
    "subjects as units": {"inference.preparation.Sampling.unit": None},
    "units' leverage": {"inference.ftests.BINOMIAL_SERIES": ()},
    "normalised samples": {"inference.preparation.is_normalised": lambda _: False},
}


def simulations():
    """Edges missed, and the false share so far as it passes the rate asked for."""
    losses = {}
    for rates, *design in DESIGNS:
        _, power, false = np.mean([rates(*design, seed) for seed in range(SEEDS)], axis=0)
        case = " ".join(map(str, (rates.__name__.removesuffix("_rates"), *design)))
        losses |= {f"{case}, missed": 1.1 - power, f"{case}, false": max(false, 0.1)}
    return losses


def controls():
    """One more than the false edges of both networks in a run."""
    real = {n: case for n, (file, case) in negative_controls.REAL.items() if data.available(file)}
    losses = {}
    for name, control in {**negative_controls.SIMULATED, **real}.items():
        runs = np.array([negative_controls.outcome(control, seed) for seed in range(SEEDS // 2)])
        both = name not in negative_controls.DIRECTED_ONLY
        losses[name] = 1 + np.mean(runs[:, 1] + both * runs[:, 4])
    return losses


def known_networks():
    if not data.available("networks"):
        return {}
    true, false = sum(negative_controls.known_network(n, center_times=True)[:2] for n in NETWORKS)
    return {"missed": 1 / (1 + true), "false": (1 + false) / (1 + true + false)}


SCORES = {
    "simulations": simulations,
    "negative controls": controls,
    "known networks": known_networks,
}
