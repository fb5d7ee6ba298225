"""Infer a gene network from time courses, and test its edges.

python gene_network.py           simulated counts of 20 genes, whose true network is known
python gene_network.py mine.csv  one row per gene and one column per sample, named like A_0_5 or
                                 4h_rep2; or one row per sample, with "replicate" and "time"
"""

# %% set-up
import argparse
import json
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill

import networkx as nx
import numpy as np
import pandas as pd

import sparsevar as sv


def write_sample(path: Path) -> Path:
    """Simulate a stimulus that moves every gene, and three regulators with four targets each."""
    rng = np.random.default_rng(0)
    regulators = ["TFA", "TFB", "TFC"]
    targets = [f"{letter}{n}" for letter in "abc" for n in (1, 2, 3, 4)]
    genes = [*regulators, *targets, *(f"x{n}" for n in (1, 2, 3, 4, 5))]
    coefs = 0.4 * np.eye(20)
    coefs[np.arange(3, 15), np.arange(12) // 4] = np.tile([0.7, -0.6, 0.5, 0.3], 3)
    hours = np.arange(12)
    response = np.exp(-(((hours[:, None] - rng.uniform(2, 9, 20)) / 2.5) ** 2))
    profile = rng.uniform(6, 10, 20) + rng.choice([-2, 2], 20) * response
    runs = [profile + 0.25 * sv.simulate_var(coefs, 12, seed=rng).to_numpy() for _ in range(10)]
    samples = [f"rep{run}_{hour}h" for run in range(1, 11) for hour in hours]
    pd.DataFrame(np.exp2(np.vstack(runs)).T, genes, samples).round().to_csv(path, sep="\t")
    return path


def stop(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        sys.exit(fill(f"Stopped: {error}", 96))
    sys.__excepthook__(kind, error, trace)


sys.excepthook = stop
say_once = cache(lambda text: print(fill(text, 96)))
warnings.showwarning = lambda message, kind, *_: say_once(f"{kind.__name__}: {message}")

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own time courses")
parser.add_argument("--replicates", help="the column that tells them apart, if it is not found")
parser.add_argument("--pattern", help="a regular expression for the names of the samples")
parser.add_argument("--genes", type=int, default=100, help="keep the most variable genes (100)")
parser.add_argument("--lags", type=int, default=1, help="the most lags to consider (1)")
parser.add_argument("--fdr", type=float, default=0.1, help="the false discovery rate (0.1)")
parser.add_argument("--keep-profile", action="store_true", help="leave the shared course in")
parser.add_argument("--resamples", type=int, default=20, help="subsamples to refit on (20)")
parser.add_argument("--read", type=json.loads, default={}, help="read_table's arguments, as JSON")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
can_plot = find_spec("matplotlib") is not None
if can_plot:
    import matplotlib.pyplot as plt
else:
    print("Skipping the pictures, which need matplotlib: pip install 'sparsevar[plot]'")

# %% read
path = args.csv or write_sample(args.output / "simulated_counts.tsv")
table = sv.read_table(path, **{"replicates": args.replicates, "samples": args.pattern} | args.read)
if table.index.nlevels == 1:  # A single time course.
    table = pd.concat({1: table})
table = table.rename_axis(["replicate", "time"])
are_counts = table.min().min() >= 0 and table.max().max() > 100
logs = np.log2(table + 1) if are_counts else table
genes = logs.loc[:, logs.var().rank(ascending=False, method="first") <= args.genes]

replicates, times = (genes.index.unique(level) for level in ("replicate", "time"))
print(f"{path.name}: {'counts, as log2(count + 1)' if are_counts else 'values as they stand'}")
print(f"{genes.shape[1]} of {table.shape[1]} genes, {len(genes)} samples")
print(f"{len(replicates)} replicates: {', '.join(map(str, replicates[:12]))}")
print(f"{len(times)} times: {', '.join(map(str, times[:12]))}")
print(genes.iloc[:3, :6].round(2).to_string())

# %% profile
options = {"lags": args.lags, "replicates": "replicate", "time": "time", "missing": "em"}
centred = len(replicates) > 1 and not args.keep_profile
with warnings.catch_warnings():
    if centred:  # This fit is only for comparison, and the next one does what its warnings ask.
        warnings.simplefilter("ignore", sv.SparseVARWarning)
    res = sv.SparseVAR(genes, **options).fit()
    n_edges = len(res.directed_graph(self_loops=False).edges)
print(f"Edges in a fit of the data as they are: {n_edges}")

if centred:
    res = sv.SparseVAR(genes, center_times=True, **options).fit()
    print(f"Without the shared course: {len(res.directed_graph(self_loops=False).edges)}")

if can_plot:
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.6), layout="constrained")
    for ax, gene in zip(axes, genes.var().nlargest(4).index, strict=False):
        courses = genes[gene].unstack("replicate")
        courses.plot(ax=ax, color="tab:blue", alpha=0.3, legend=False, title=gene)
        courses.mean(axis=1).plot(ax=ax, color="black")
    figure.savefig(args.output / "genes_courses.png")

# %% test
tested = res.edges(fdr=args.fdr).query("source != target")
n_pairs = res.neqs * (res.neqs - 1)
print(f"Edges at a false discovery rate of {args.fdr:.0%}: {len(tested)} of {n_pairs} pairs")
if len(tested):
    columns = ["source", "target", "coefficient", "pvalue"]
    formats = {"coefficient": "{:+.2f}".format, "pvalue": "{:.2g}".format}
    print(tested[columns].head(15).to_string(index=False, formatters=formats))
    if can_plot:
        res.plot_network(fdr=args.fdr).savefig(args.output / "genes_directed.png")
else:
    print(
        "So there is no directed network to draw, which does not show that there are no edges.\n"
        f"Among so many pairs, a lone edge needs a p-value near {args.fdr / n_pairs:.0e}, and the "
        f"data hold only\n{res.nobs} steps from one sample to the next. More replicates would "
        "help, and so would fewer genes,\nchosen beforehand. The ranking below says which pairs "
        "to study first."
    )
if len(tested) and res.nobs < max(100, 2 * res.neqs):
    print(
        f"With {res.nobs} steps for {res.neqs} genes the tests have little power, and miss edges."
    )

# %% rank
pairs = pd.MultiIndex.from_product([res.names, res.names], names=["source", "target"])
measures = {
    "score": res.edge_scores(n_resamples=args.resamples),
    "stability": res.edge_stability(args.resamples).directed,
    "pvalue": res.edge_pvalues(),
}
ranking = pd.DataFrame({name: np.ravel(square) for name, square in measures.items()}, pairs)
ranking["passes"] = pairs.isin(list(zip(tested["source"], tested["target"], strict=True)))
ranking = ranking.query("source != target").sort_values("score", ascending=False)
print("The pairs with the highest scores")
top = ranking.head(15).reset_index()
print(top.to_string(index=False, float_format="%.2f", formatters={"pvalue": "{:.2g}".format}))

if can_plot:
    best = ranking.head(20).iloc[::-1]
    figure, ax = plt.subplots(layout="constrained")
    labels = [f"{source} → {target}" for source, target in best.index]
    ax.barh(labels, best["score"], color=np.where(best["passes"], "tab:blue", "silver"))
    ax.set(title="Best-ranked pairs. Grey ones do not pass the test.", xlabel="score")
    figure.savefig(args.output / "genes_ranking.png")

# %% together
together = res.edges("contemporaneous", fdr=args.fdr)
print(f"Pairs that move together within a sample, at the same rate: {len(together)}")
if len(together):
    print(together.head(5).to_string(index=False, float_format="%.2g"))
    if can_plot:
        figure = res.plot_network("contemporaneous", fdr=args.fdr)
        figure.savefig(args.output / "genes_contemporaneous.png")

# %% save
ranking.to_csv(args.output / "genes_edge_scores.csv")
nx.write_graphml(res.directed_graph(fdr=args.fdr), args.output / "genes_directed.graphml")
undirected = res.contemporaneous_graph(fdr=args.fdr)
nx.write_graphml(undirected, args.output / "genes_contemporaneous.graphml")
print(f"Wrote genes_* to the folder '{args.output}'")
