"""Tests of edges on simulations, negative controls and known networks; bands; what both cost."""

import time
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

import sparsevar as sv
from benchmarks import data, negative_controls
from benchmarks.negative_controls import UNTUNED
from benchmarks.running import arguments, print_row, quietly, replicate

DESIGNS = [(20, 100, "sparse"), (20, 100, "dense"), (20, 300, "sparse"), (50, 100, "sparse")]
BURN_IN = 100


def draw_errors(kind, rows, covariance, rng):
    shape = (rows, len(covariance))
    draws = rng.standard_t(4, shape) if kind == "student" else rng.standard_normal(shape)
    errors, variances = draws @ np.linalg.cholesky(covariance).T, np.ones(shape[1])
    for row in errors if kind.endswith("garch") else ():
        row *= np.sqrt(variances)
        variances = 0.05 + 0.15 * (row if kind == "garch" else row[0]) ** 2 + 0.8 * variances
    return errors


def simulate(series, rows, structure, errors, seed):
    """Wilms and Croux's VAR with errors of another kind, and its edges [source, target]."""
    rng = np.random.default_rng(seed)
    truth = sv.simulate_network(series, 1, structure=structure, seed=rng)
    values = draw_errors(errors, rows + BURN_IN, truth.sigma_u, rng)
    for t in range(2, len(values)):
        values[t] += truth.coefs[0] @ values[t - 1] + truth.coefs[1] @ values[t - 2]
    return values[BURN_IN:], truth.coefs[0].T != 0


def error_rates(pvalues, found, true, pairs):
    """Size and power at 5%, and the false share of the edges ``found``."""
    rejected, found = pvalues.to_numpy() < 0.05, found & pairs
    false_share = (found & ~true).sum() / max(found.sum(), 1)
    return rejected[pairs & ~true].mean(), rejected[pairs & true].mean(), false_share


def adjacency(graph):
    return np.array([[graph.has_edge(a, b) for b in graph] for a in graph])


def directed_rates(series, rows, structure, errors, replicates, seed):
    values, true = simulate(series, rows, structure, errors, seed)
    results = sv.SparseVAR(values.reshape(replicates, -1, series), 2).fit(**UNTUNED)
    found = adjacency(results.directed_graph(fdr=0.1))
    return error_rates(results.edge_pvalues(), found, true, ~np.eye(series, dtype=bool))


def contemporaneous_rates(series, rows, structure, errors, replicates, seed):
    values, _ = simulate(series, rows, structure, errors, seed)
    results = sv.SparseVAR(values.reshape(replicates, -1, series), 2).fit(**UNTUNED)
    found, true = adjacency(results.contemporaneous_graph(fdr=0.1)), np.eye(series, k=1) > 0
    pairs = np.triu(np.ones(true.shape, bool), 1)
    return error_rates(results.edge_pvalues("contemporaneous"), found, true, pairs)


def tests(runs, jobs):
    """Means over runs, with the standard error of the false discovery rate."""
    cells = [(directed_rates, runs, *design, "normal", 1) for design in DESIGNS]
    for errors in ("student", "garch", "common garch"):
        cells += [(directed_rates, runs // 4, *design, errors, 1) for design in DESIGNS]
    cells.append((directed_rates, runs // 4, 20, 200, "sparse", "normal", 20))
    for design in (DESIGNS[0], (60, 100, "sparse")):
        cells += [(contemporaneous_rates, runs // 4, *design, e, 1) for e in ("normal", "student")]
    design = ("network", "series", "rows", "precision", "errors", "replicates")
    print_row(*design, "size at 5%", "power", "false discoveries at 0.1", header=True)
    for function, count, *design in cells:
        rates = replicate(function, max(count, 2), jobs, *design)
        size, power, fdr = rates.mean(axis=0)
        doubt = rates[:, 2].std(ddof=1) / np.sqrt(len(rates))
        figures = f"{size:.3f}", f"{power:.3f}", f"{fdr:.3f} ± {doubt:.3f}"
        print_row(function.__name__.removesuffix("_rates"), *design, *figures)


def controls(runs, jobs):
    """Means over runs. Without real edges, the false share is the chance of any discovery."""
    real = {
        name: case for name, (file, case) in negative_controls.REAL.items() if data.available(file)
    }
    columns = (
        "size at 5%",
        "false edges",
        "false share",
        "contemporaneous size",
        "false share",
        "warned",
    )
    print_row("negative control", *columns, header=True)
    for name, control in {**negative_controls.SIMULATED, **real}.items():
        means = replicate(negative_controls.outcome, max(runs // 2, 1), jobs, control).mean(axis=0)
        size, false, share, together, _, together_share, _, warned = means
        directed = f"{size:.3f}", f"{false:.1f}", f"{share:.2f}"
        others = (
            ("", "")
            if name in negative_controls.DIRECTED_ONLY
            else (f"{together:.3f}", f"{together_share:.2f}")
        )
        print_row(name, *directed, *others, f"{warned:.0%}")


def known(runs, jobs):
    """At one lag and a false discovery rate of 0.1, with the genes' time points centred."""
    if not data.available("networks"):
        return
    index = pd.read_csv(data.DATA_DIR / "networks" / "index.csv", index_col="name")
    columns = ("known edges", "true found", "false", "of those reversed", "indirect", "false share")
    print_row("networks", *columns, header=True)
    for family in ("dream", "netsim", "finance"):
        names = [name for name in index.index if name.startswith(family)]
        count = partial(negative_controls.known_network, center_times=family == "dream")
        found = sum(quietly(count, name) for name in names)
        share = f"{found[1] / max(found[:2].sum(), 1):.2f}"
        print_row(f"{family} ({len(names)})", index.loc[names, "edges"].sum(), *found, share)


def comparisons(runs, jobs):
    columns = ("any difference at 5%", "directed size", "contemporaneous size", "y1 to y2 differs")
    print_row("two fits", *columns, header=True)
    for name, (file, arms) in negative_controls.ARMS.items():
        if file is None or data.available(file):
            means = replicate(negative_controls.comparison_outcome, runs, jobs, arms).mean(axis=0)
            print_row(name, *(f"{share:.3f}" for share in means))


def differences_from_statsmodels(rows, seed):
    series = sv.simulate_var(0.4 * np.eye(4) + 0.05 * np.eye(4, k=1), rows, seed=seed)
    ours, theirs = sv.SparseVAR(series, 2).fit(**UNTUNED).edge_pvalues(), VAR(series).fit(2)
    return [abs(p - theirs.test_causality(b, a).pvalue) for (a, b), p in ours.stack().items()]


def agreement(runs, jobs):
    print_row("rows of 4 series", "mean distance from statsmodels' p-value", "largest", header=True)
    for rows in (200, 1000, 5000):
        gaps = replicate(differences_from_statsmodels, max(runs // 5, 1), jobs, rows)
        print_row(rows, f"{gaps.mean():.4f}", f"{gaps.max():.3f}")


BAND_KINDS = [("orthogonalized", False), ("generalized", False), ("unit", False), ("unit", True)]


def coverage(seed):
    """For each kind: responses covered, large ones covered, large ones, estimates outside."""
    truth = sv.simulate_network(8, 150, seed=seed)
    results, counts = sv.SparseVAR(truth.data, 2).fit(), []
    unit = VARProcess(truth.coefs, None, truth.sigma_u).ma_rep(10)
    impacts = {"orthogonalized": np.linalg.cholesky(truth.sigma_u), "generalized": truth.sigma_u}
    for kind, cumulative in BAND_KINDS:
        true = (unit.cumsum(axis=0) if cumulative else unit) @ impacts.get(kind, np.eye(8))
        responses = results.irf(10, kind, cumulative=cumulative)
        lower, upper = np.array(responses.bands(0.1)) + np.reshape([-1e-10, 1e-10], (2, 1, 1, 1))
        covered, large = (lower <= true) & (true <= upper), np.abs(true) > 0.1
        outside = (responses.values < lower) | (responses.values > upper)
        counts.append([covered.mean(), (covered & large).mean(), large.mean(), outside.mean()])
    return counts


def bands(runs, jobs):
    """90% bands over 10 steps, for 8 series and 150 rows."""
    print_row("shocks", "all covered", "of those above 0.1", "estimates outside", header=True)
    means = replicate(coverage, max(runs // 3, 1), jobs).mean(axis=0)
    for (kind, cumulative), (covered, both, large, outside) in zip(BAND_KINDS, means, strict=True):
        shares = (f"{share:.1%}" for share in (covered, both / large, outside))
        print_row(kind + ", cumulative" * cumulative, *shares)


def seconds(call):
    start = time.process_time()
    quietly(call)
    return time.process_time() - start


def cost():
    model = sv.SparseVAR(data.panel("fred_md"), 2)
    results = quietly(model.fit)  # This also loads the compiled code.
    fit = seconds(model.fit)
    print_row("FRED-MD at 2 lags", "processor seconds", "over the fit's", header=True)
    for name, call in {
        "p-values of all pairs": results.edge_pvalues,
        "bands for one shock": results.irf(impulse="FEDFUNDS").bands,
        "bands for all shocks": results.irf().bands,
    }.items():
        taken = seconds(call)
        print_row(name, f"{taken:.2f}", f"{taken / fit:.1f}")


def wide_cost():
    """The replicates are measured with noise, so they need further lags and tests over units."""
    values = sv.simulate_network(300, 600, seed=0).data.to_numpy()
    noisy = values + np.random.default_rng(0).standard_normal(values.shape)
    sv.SparseVAR(values[:40, :30]).fit(**UNTUNED).edge_pvalues()  # Imports what the tests need.
    print_row("all p-values of 300 series", "processor seconds", header=True)
    for name, table in {"200 rows": values[:200], "30 courses": np.split(noisy, 30)}.items():
        tests = sv.SparseVAR(table).fit(**UNTUNED).edge_pvalues
        print_row(
            name, f"{sum(seconds(partial(tests, kind)) for kind in negative_controls.KINDS):.2f}"
        )


if __name__ == "__main__":
    parts = (tests, controls, known, comparisons, agreement, bands)
    options = arguments(__doc__, runs=100, parts=(*(part.__name__ for part in parts), "cost"))
    for part in parts:
        if part.__name__ in options.only:
            part(options.runs, options.jobs)
    if "cost" in options.only:
        wide_cost()
        if data.available("fred_md.csv"):
            cost()
