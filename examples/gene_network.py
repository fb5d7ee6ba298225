"""Infer a gene network from time courses: rank its edges, and test them.

python gene_network.py           a simulated study of 30 genes, whose true network is known
python gene_network.py mine.csv  one row per gene and one column per sample, named like A_0_5 or
                                 ko_4h_rep2; or one row per sample, with "replicate" and "time"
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
from scipy.signal import lsim

import sparsevar as sv

# Where a label such as ko_rep2, ko_B or A_V names the replicate. The rest of it is the condition.
REPLICATE_PARTS = [r"(^|[-_. ])(r[a-z]*_?)?\d+$", r"[-_. ][a-z]$", r"^([a-z]*\d+|[a-z])([-_. ]|$)"]


def write_sample(folder: Path) -> tuple[Path, Path]:
    """Simulate six regulators that answer a stimulus, each with four targets that follow it."""
    rng, grid, hours = np.random.default_rng(0), np.arange(0, 24.1, 0.1), [0, 0.5, 1, 2, 4, 8, 24]
    regulators = [f"TF{letter}" for letter in "ABCDEF"]
    genes = [*regulators, *(f"{letter}{n}" for letter in "abcdef" for n in (1, 2, 3, 4))]
    levels, samples = rng.uniform(6, 10, 30), {}
    for condition in ("wt", "ko"):
        peaks = np.exp(rng.uniform(np.log(0.5), np.log(10), 6))
        pulses = (
            rng.choice([-3, 3], 6)
            * (grid[:, None] / peaks * np.exp(1 - grid[:, None] / peaks)) ** 2
        )
        followers = [lsim(([0.7], [1, 0.7]), pulse, grid)[1] for pulse in pulses.T]
        courses = np.hstack([pulses, np.kron(np.transpose(followers), [1.5, -1.2, 0.8, 0.4])])
        for hour, run in np.ndindex(len(hours), 3):  # Every sample is another animal.
            logs = levels + courses[round(10 * hours[hour])] + rng.normal(0, 0.3, 30)
            samples[f"{condition}_{hours[hour]}h_rep{run + 1}"] = np.exp2(logs).round()
    pd.DataFrame(samples, genes).to_csv(folder / "simulated_counts.tsv", sep="\t")
    (folder / "simulated_regulators.txt").write_text("\n".join([*regulators, "TFZ"]))
    return folder / "simulated_counts.tsv", folder / "simulated_regulators.txt"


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
parser.add_argument("--regulators", type=Path, help="a file with one regulator's name on each line")
parser.add_argument(
    "--paired",
    action=argparse.BooleanOptionalAction,
    help="whether a replicate is one individual throughout (yes, if there are more than three)",
)
parser.add_argument("--genes", type=int, help="keep the most variable (100 without --regulators)")
parser.add_argument("--lags", type=int, default=1, help="the most lags to consider (1)")
parser.add_argument("--fdr", type=float, default=0.1, help="the false discovery rate (0.1)")
parser.add_argument(
    "--keep-profile", action="store_true", help="if paired, leave the shared course in"
)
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
path, listed = (args.csv, args.regulators) if args.csv else write_sample(args.output)
regulators = listed and listed.read_text("utf-8-sig").split()
table = sv.read_table(path, **{"replicates": args.replicates, "samples": args.pattern} | args.read)
keys = table.index.to_frame(index=False)
labels = keys.iloc[:, :-1].astype(str).agg("_".join, axis=1) if keys.shape[1] > 1 else None
labels = pd.Series("1", keys.index) if labels is None else labels
stems = (labels.str.replace(part, "", case=False, regex=True) for part in REPLICATE_PARTS)
conditions = keys.get("condition", min(stems, key=pd.Series.nunique).replace("", "all"))
table.index = pd.MultiIndex.from_arrays([conditions, labels, keys.iloc[:, -1]])
table = table.rename_axis(["condition", "replicate", "time"])

are_counts = table.min().min() >= 0 and table.max().max() > 100
logs = np.log2(table + 1) if are_counts else table
most = args.genes or (np.inf if regulators else 100)
variable = logs.var().rank(ascending=False, method="first") <= most
genes = logs.loc[:, variable | logs.columns.isin(regulators or [])]
design = genes.groupby(["condition", "time"]).size().unstack(fill_value=0)
print(f"{path.name}: {'counts, as log2(count + 1)' if are_counts else 'values as they stand'}")
print(f"{genes.shape[1]} of {table.shape[1]} genes. Samples by condition and time:")
print(design.to_string(max_rows=12, max_cols=12))

if can_plot:
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.6), layout="constrained")
    for ax, gene in zip(axes, genes.var().nlargest(4).index, strict=False):
        for condition, values in genes[gene].groupby("condition"):
            [line] = ax.plot(values.groupby("time").mean(), label=condition)
            ax.plot(values.index.get_level_values("time"), values, ".", color=line.get_color())
        ax.set(title=gene, xlabel="time")
    axes[0].legend(*(part[:6] for part in axes[0].get_legend_handles_labels()))
    figure.savefig(args.output / "genes_courses.png")

# %% fit
paired = design.max(axis=None) > 3 if args.paired is None else args.paired
options = {"replicates": ["condition", "replicate"], "time": "time", "missing": "drop"}
if paired and design.max(axis=None) > 1 and not args.keep_profile:
    options["center_times"] = "condition"
step = "median" if args.lags == 1 else None
model = sv.SparseVAR(genes, args.lags, step=step, paired=paired, regulators=regulators, **options)
res = model.fit()
if paired:
    print("Each replicate is taken as one individual. If samples were destroyed, pass --no-paired.")
else:
    print("Each sample is taken as another individual. If replicates were followed, pass --paired.")
print(f"{len(genes)} samples give {res.nobs} steps from one time to the next.")

# %% rank
scores = res.edge_scores(n_resamples=args.resamples)
pairs = pd.MultiIndex.from_product(scores.axes, names=["source", "target"])
tested = res.edges(fdr=args.fdr).query("source != target")
ranking = pd.DataFrame({"score": np.ravel(scores), "pvalue": np.ravel(res.edge_pvalues())}, pairs)
if res.nobs >= 30:  # Halves of fewer steps find nothing.
    ranking["stability"] = np.ravel(res.edge_stability(args.resamples).directed)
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

# %% test
print(f"Edges at a false discovery rate of {args.fdr:.0%}: {len(tested)} of {len(ranking)} pairs")
if len(tested):
    columns = ["source", "target", "coefficient", "pvalue"]
    formats = {"coefficient": "{:+.2f}".format, "pvalue": "{:.2g}".format}
    print(tested[columns].head(15).to_string(index=False, formatters=formats))
    if can_plot:
        res.plot_network(fdr=args.fdr).savefig(args.output / "genes_directed.png")
else:
    print("So there is no directed network to draw, which does not show that there are no edges.")
if res.nobs < 100:
    print(
        f"With {res.nobs} steps the tests miss most true edges: a lone edge needs a p-value near "
        f"{args.fdr / max(len(ranking), 1):.0e}.\nTreat the best-ranked pairs as candidates."
    )

# %% save
ranking.to_csv(args.output / "genes_edge_scores.csv")
nx.write_graphml(res.directed_graph(fdr=args.fdr), args.output / "genes_directed.graphml")
if not regulators:
    undirected = res.contemporaneous_graph(fdr=args.fdr)
    nx.write_graphml(undirected, args.output / "genes_contemporaneous.graphml")
print(f"Wrote genes_* to the folder '{args.output}'")
