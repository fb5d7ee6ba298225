"""Infer a gene network from replicated time courses, and see which edges can be trusted.

python gene_network.py           30 genes of the mouse mammary gland, 3 replicates of 18 times
python gene_network.py mine.csv  the columns "replicate" and "time", then one per gene
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import pandas as pd

import sparsevar as sv


def load(csv: Path | None, replicates: str) -> pd.DataFrame:
    """The time courses, with the replicate as the first level of the index."""
    if csv:
        print(f"Data: {csv}")
        table = pd.read_csv(csv)
        if replicates not in table:
            raise SystemExit(f"{csv} has no column {replicates!r}. Name it with --replicates.")
        return table.set_index([replicates, "time"] if "time" in table else replicates)
    try:
        genes = sv.datasets.fetch_mammary()
    except (ImportError, OSError) as error:
        print(f"{error}\nData: simulated, because the public data could not be had")
        truth = sv.simulate_network(12, seed=0)
        runs = {
            r: sv.simulate_var(truth.coefs, 30, sigma_u=truth.sigma_u, seed=r) for r in (1, 2, 3)
        }
        return pd.concat(runs, names=["replicate", "time"])
    print(f"Data: {genes.attrs['source']}")
    return genes


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own time courses")
parser.add_argument("--replicates", default="replicate", help="the column that tells them apart")
parser.add_argument("--resamples", type=int, default=50, help="subsamples to refit on (50)")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()

genes = load(args.csv, args.replicates)

# The replicates share one model, and no lag crosses from one to the next.
res = sv.SparseVAR(genes, lags=2, replicates=genes.index.names[0]).fit()
print(res.summary(max_rows=5))

print("\nHubs")
print(res.hubs().head(5).round(2).to_string())

# Scores rank every pair, those that the fit left out included: a list of what to test first.
scores = res.edge_scores(n_resamples=args.resamples).rename_axis(index="source")
ranking = scores.reset_index().melt("source", var_name="target", value_name="score")
ranking = ranking.query("source != target").sort_values("score", ascending=False)
print("\nHighest edge scores")
print(ranking.head(5).round(3).to_string(index=False))

stable = res.edge_stability(args.resamples).edges().query("source != target")
print(f"\nStable edges, found again in most halves of the data: {len(stable)}")
if len(stable):
    print(stable.drop(columns="weight").head(10).to_string(index=False))

args.output.mkdir(parents=True, exist_ok=True)
ranking.to_csv(args.output / "genes_edge_scores.csv", index=False)
nx.write_graphml(res.directed_graph(), args.output / "genes_directed.graphml")
nx.write_graphml(res.contemporaneous_graph(), args.output / "genes_contemporaneous.graphml")

if find_spec("matplotlib"):
    # Wilms and Croux's Figures 3 and 4 show a VAR(2) of the first replicate alone, with all lags
    # penalised alike. So few rows can leave a network empty under BIC, so the liberal AIC chooses.
    alike = sv.GroupLasso(own_weight=1, lag_decay=0, random_walk=False)
    first_replicate = genes.loc[genes.index.get_level_values(0)[0]]
    first = sv.SparseVAR(first_replicate, lags=2).fit(penalty=alike, select="aic")
    first.plot_network("directed").savefig(args.output / "genes_first_directed.png")
    first.plot_network("contemporaneous").savefig(args.output / "genes_first_contemporaneous.png")
else:
    print("\nSkipped the pictures, which need matplotlib: pip install 'sparsevar[plot]'")
print(f"\nWrote genes_* to {args.output.resolve()}")
