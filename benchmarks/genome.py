"""A whole genome with a list of regulators: time, peak memory and the edges found."""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import sparsevar as sv
from benchmarks.running import print_row

REGULATORS, ROWS = 200, 120


def simulate(genes):
    """Each gene keeps 0.3 of its last value, and each target follows two regulators."""
    rng = np.random.default_rng(0)
    effects = np.zeros((REGULATORS, genes))
    for size in (0.5, -0.4):
        effects[rng.integers(REGULATORS, size=genes), np.arange(genes)] = size
    effects[:, :REGULATORS] = 0
    values = rng.standard_normal((ROWS, genes))
    for t in range(1, ROWS):
        values[t] += 0.3 * values[t - 1] + values[t - 1, :REGULATORS] @ effects
    return pd.DataFrame(values), effects != 0


def timed(job, work, quality):
    begun = time.perf_counter()
    result = work()
    seconds, peak = time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print_row(job, f"{seconds:.1f}", f"{peak / 1024:,.0f}", quality(result))
    return result


def main(genes, jobs):
    data, truth = simulate(genes)
    others = ~np.eye(*truth.shape, dtype=bool)

    def found(edges):
        edges = edges[edges["source"] != edges["target"]]
        true = truth[edges["source"].astype(int), edges["target"].astype(int)].sum()
        return f"{true:,} of {truth.sum():,} edges, and {len(edges) - true:,} false"

    def precision(scores):
        return (
            f"average precision {average_precision_score(truth[others], scores.values[others]):.3f}"
        )

    def fit(table):
        return sv.SparseVAR(table, regulators=range(REGULATORS)).fit(n_jobs=jobs)

    fit(data.iloc[:, : REGULATORS + 10])  # Compiles the solvers.
    print_row("job", "seconds", "peak MB so far", "result", header=True)
    res = timed("fit", lambda: fit(data), lambda res: found(res.edges()))
    timed("edge_scores", lambda: res.edge_scores(n_jobs=jobs), precision)
    timed("edges(fdr=0.1)", lambda: res.edges(fdr=0.1), found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genes", type=int, default=20_000)
    parser.add_argument("--jobs", type=int, default=1)
    chosen = parser.parse_args()
    main(chosen.genes, chosen.jobs)
