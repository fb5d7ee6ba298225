"""Edge rankings on DREAM4, and the false edges that survive stability selection."""

import numpy as np
from sklearn.metrics import average_precision_score

import sparsevar as sv
from benchmarks import data
from benchmarks.running import arguments, print_row, replicate

THRESHOLDS = (0.3, 0.5, 0.7)


def average_precision(scores, edges):
    ranked = scores.stack().loc[list(zip(edges["source"], edges["target"], strict=True))]
    return average_precision_score(edges["present"], ranked)


def dream4():
    print_row("network", "average precision", "by chance", header=True)
    for network in (1, 2):
        if data.available(f"dream4/series_{network}.tsv"):
            series, edges = data.dream4(network)
            scores = sv.SparseVAR(series, 2, replicates="run").fit().edge_scores()
            chance = edges["present"].mean()
            print_row(network, f"{average_precision(scores, edges):.3f}", f"{chance:.3f}")


def surviving_edges(design, rows, seed):
    """For both networks at each threshold: edges kept, false ones among them, and true edges."""
    if design == "noise":
        series = np.random.default_rng(seed).standard_normal((rows, 20))
        directed = contemporaneous = np.zeros((20, 20), bool)
    else:
        truth = sv.simulate_network(20, rows, seed=seed)
        series, directed = truth.data, truth.coefs[0].T != 0
        contemporaneous = np.triu(np.abs(np.linalg.inv(truth.sigma_u)) > 1e-8, 1)
    stability = sv.SparseVAR(series, 2).fit().edge_stability()
    networks = (
        (stability.directed.to_numpy() * (1 - np.eye(20)), directed),
        (np.triu(stability.contemporaneous.to_numpy()), contemporaneous),
    )
    return [
        [
            ((share > cut).sum(), ((share > cut) & ~true).sum(), true.sum())
            for share, true in networks
        ]
        for cut in THRESHOLDS
    ]


def stability(runs, jobs):
    """Means per data set of 20 series, own lags aside."""
    headers = ("directed kept", "false", "of true found", "contemporaneous kept", "false")
    print_row("data", "rows", "threshold", *headers, "of true found", header=True)
    for design, rows in (("noise", 100), ("network", 50), ("network", 100), ("network", 200)):
        means = replicate(surviving_edges, runs, jobs, design, rows).mean(axis=0)
        for cut, networks in zip(THRESHOLDS, means, strict=True):
            cells = []
            for kept, false, true in networks:
                found = f"{(kept - false) / true:.0%}" if true else ""
                cells += [f"{kept:.2f}", f"{false / kept:.1%}" if kept else "", found]
            print_row(design, rows, cut, *cells)


if __name__ == "__main__":
    options = arguments(__doc__, runs=30, parts=("dream4", "stability"))
    if "dream4" in options.only:
        dream4()
    if "stability" in options.only:
        stability(options.runs, options.jobs)
