"""Edge rankings on known networks, and the false edges that survive stability selection."""

from itertools import permutations

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.metrics import average_precision_score
from sklearn.preprocessing import scale

import sparsevar as sv
from benchmarks import data, gene_studies
from benchmarks.running import arguments, print_row, quietly, replicate

THRESHOLDS = (0.3, 0.5, 0.7)
SURPLUS_LAGS = 5


def average_precision(scores, edges):
    ranked = scores.stack().loc[list(zip(edges["source"], edges["target"], strict=True))]
    return average_precision_score(edges["present"], ranked)


def all_pairs(names, edges):
    pairs = pd.DataFrame(permutations(names, 2), columns=["source", "target"])
    true = set(zip(edges["source"], edges["target"], strict=True))
    return pairs.assign(present=[pair in true for pair in pairs.itertuples(index=False)])


def known_networks():
    """Each set's family, its series by replicate and time, its lags, and its labelled pairs."""
    if data.available("networks/index.csv"):
        folder = data.DATA_DIR / "networks"
        for row in pd.read_csv(folder / "index.csv").itertuples():
            series = pd.read_csv(folder / f"{row.name}.series.csv", index_col=[0, 1])
            edges = pd.read_csv(folder / f"{row.name}.edges.csv")
            yield row.family, series, row.lags, all_pairs(series.columns, edges)
    for network in (1, 2):
        if data.available(f"dream4/series_{network}.tsv"):
            series, edges = data.dream4(network)
            yield "dream4_100", series, 2, edges


def simple_rivals(series, lags):
    """The norms over lags of ridge coefficients, and of lagged correlations."""
    shifted = [series.groupby(level=0).shift(lag) for lag in range(lags + 1)]
    rows, k = scale(pd.concat(shifted, axis=1).dropna().to_numpy()), series.shape[1]
    y, x = rows[:, :k], rows[:, k:]
    for matrix in (Ridge(0.1 * len(x)).fit(x, y).coef_.T, x.T @ y):
        norms = np.linalg.norm(matrix.reshape(lags, k, k), axis=0)
        yield pd.DataFrame(norms, series.columns, series.columns)


def precisions(series, lags, pairs):
    scores = sv.SparseVAR(series, lags, replicates=series.index.names[0]).fit().edge_scores()
    tables = (scores, *simple_rivals(series, lags))
    return [*(average_precision(each, pairs) for each in tables), pairs["present"].mean()]


def rankings():
    """Mean average precision over the ordered pairs of different series."""
    families = {}
    for family, series, lags, pairs in known_networks():
        families.setdefault(family, []).append(quietly(precisions, series, lags, pairs))
        if family.startswith("dream"):
            surplus = quietly(precisions, series, SURPLUS_LAGS, pairs)
            families.setdefault(f"{family}, at {SURPLUS_LAGS} lags", []).append(surplus)
    methods = ("`edge_scores`", "ridge VAR", "lagged correlation", "chance")
    print_row("family", "sets", *methods, header=True)
    for family, rows in families.items():
        print_row(family, len(rows), *(f"{mean:.3f}" for mean in np.mean(rows, axis=0)))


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
    parts = ("rankings", "bacillus", "uneven", "unpaired", "stability")
    options = arguments(__doc__, runs=5, parts=parts)
    if "rankings" in options.only:
        rankings()
    if "bacillus" in options.only and data.available("bsubtilis/series.csv"):
        quietly(gene_studies.evidence)
    for part in (gene_studies.uneven, gene_studies.unpaired, stability):
        if part.__name__ in options.only:
            part(options.runs, options.jobs)
