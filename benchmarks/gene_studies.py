"""Networks from studies with uneven times, unpaired samples, regulators and outside evidence."""

import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov
from sklearn.metrics import average_precision_score

import sparsevar as sv
from benchmarks import data
from benchmarks.running import print_row, replicate

GEOMETRIC = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 24])
KEYS = {"replicates": "replicate", "time": "time"}
TESTED = ("false share at 0.1", "indirect edges aside", "power")
# The options of ``simulate``. Without times, each course has its own, with exponential gaps.
DESIGNS = {
    "geometric times": {},
    "the same, with noise": {"noise": 0.5},
    "the same, after a stimulus": {"stimulus": 3.0},
    "random prompts": {"times": None, "courses": 20, "genes": 10},
    "no edges, unlike rates": {"causes": 0, "rates": (0.05, 2.0)},
}


def precision(scores, truth):
    """Average precision over the pairs of different series that ``truth`` has."""
    other = truth.index.to_numpy()[:, None] != truth.columns.to_numpy()
    ranked = scores.loc[truth.index, truth.columns].to_numpy()
    return average_precision_score(truth.to_numpy()[other], ranked[other])


def stable_drift(rng, genes, causes=1.5, rates=(0.3, 0.6)):
    while True:
        effects = rng.uniform(0.2, 0.4, (genes, genes)) * rng.choice([-1, 1], (genes, genes))
        drift = effects * (rng.random((genes, genes)) < causes / genes)
        drift[np.diag_indices(genes)] = -rng.uniform(*rates, genes)
        if np.linalg.eigvals(drift).real.max() < -0.02:
            return drift


def simulate(seed, times=GEOMETRIC, courses=25, genes=20, noise=0.0, stimulus=0.0, **network):
    """An Ornstein-Uhlenbeck process's samples by replicate and time, and its drift matrix."""
    rng = np.random.default_rng(seed)
    drift = stable_drift(rng, genes, **network)
    steady = solve_continuous_lyapunov(drift, -np.eye(genes))
    runs = {}
    for course in range(courses):
        hours = np.cumsum(rng.exponential(1.0, 30) + 0.02) if times is None else times
        state = stimulus * rng.standard_normal(genes)
        states = [state + np.linalg.cholesky(steady) @ rng.standard_normal(genes)]
        for move in expm(drift * np.diff(hours)[:, None, None]):
            root = np.linalg.cholesky(steady - move @ steady @ move.T)
            states.append(move @ states[-1] + root @ rng.standard_normal(genes))
        runs[course] = pd.DataFrame(states + rng.normal(0, noise, (len(hours), genes)), hours)
    return pd.concat(runs, names=["replicate", "time"]), drift


def discoveries(results, truth):
    """Of ``edges(fdr=0.1)``: the false share, the same without paths of two edges, the power."""
    found = results.edges(fdr=0.1).query("source != target")
    cells, edges = tuple(found[["source", "target"]].to_numpy(int).T), truth.to_numpy()
    false = [np.sum(~linked[cells]) / max(len(found), 1) for linked in (edges, edges @ edges)]
    return *false, np.sum(edges[cells]) / max(edges.sum() - len(edges), 1)


def _uneven(design, seed):
    table, drift = simulate(seed, **DESIGNS[design])
    truth, rows = pd.DataFrame(drift.T != 0), []
    for step in (None, 1):
        results = sv.SparseVAR(table, step=step, **KEYS).fit()
        has_edges = truth.to_numpy().sum() > len(truth)
        ranked = precision(results.edge_scores(), truth) if has_edges else np.nan
        error = np.linalg.norm(results.coefs[0] - expm(drift)) / np.linalg.norm(expm(drift))
        rows.append([ranked, *discoveries(results, truth), error])
    return rows


def uneven(runs, jobs):
    headers = ("average precision", *TESTED, "relative error of `coefs`")
    print_row("design", "`step`", *headers, header=True)
    for design in DESIGNS:
        means = replicate(_uneven, runs, jobs, design).mean(axis=0)
        for step, row in zip(("none", 1), means, strict=True):
            print_row(design, step, *(f"{cell:.2f}".replace("nan", "") for cell in row))


def _unpaired(conditions, causes, seed):
    """Each of three samples at a time is another individual, around its condition's mean course."""
    rng, hours = np.random.default_rng(seed), np.array([0, 0.5, 1, 2, 3, 4, 6, 8])
    drift = stable_drift(rng, 10, causes)
    steady = solve_continuous_lyapunov(drift, -np.eye(10))
    means = expm(drift * hours[:, None, None]) @ (5 * rng.standard_normal((conditions, 1, 10, 1)))
    noise = rng.multivariate_normal(np.zeros(10), steady, (conditions, len(hours), 3))
    index = pd.MultiIndex.from_product(
        [range(conditions), hours, range(3)], names=["condition", "time", "replicate"]
    )
    table = pd.DataFrame((means.swapaxes(2, 3) + noise).reshape(-1, 10), index)
    keys, truth = ["condition", "replicate"], pd.DataFrame(drift.T != 0)
    results = sv.SparseVAR(table, replicates=keys, time="time", step=1, paired=False).fit()
    chance = (truth.to_numpy().sum() - 10) / 90
    ranked = precision(results.edge_scores(), truth) if chance else np.nan
    return ranked, chance, *discoveries(results, truth)


def unpaired(runs, jobs):
    headers = ("average precision", "chance", *TESTED)
    print_row("conditions", "causes per gene", *headers, header=True)
    for conditions, causes in ((1, 1.5), (2, 1.5), (8, 1.5), (2, 0)):
        means = replicate(_unpaired, runs, jobs, conditions, causes).mean(axis=0)
        print_row(conditions, causes, *(f"{cell:.2f}".replace("nan", "") for cell in means))


def bacillus():
    """The model of B. subtilis' time courses, and its known edges by regulator and gene."""
    folder = data.DATA_DIR / "bsubtilis"
    table = pd.read_csv(folder / "series.csv", index_col=[0, 1])
    regulators = pd.read_csv(folder / "regulators.csv")["regulator"].tolist()
    edges = pd.read_csv(folder / "edges.csv")
    known = pd.crosstab(edges["source"], edges["target"])
    truth = known.reindex(index=regulators, columns=table.columns, fill_value=0) > 0
    return sv.SparseVAR(table, regulators=regulators, step="median", **KEYS), table, truth


def noisy_evidence(truth, recall, false_share, seed=0):
    draws = np.random.default_rng(seed).random(truth.shape)
    return 1.0 * (draws < recall * truth + false_share * ~truth)


def evidence():
    model, table, truth = bacillus()
    before = table.groupby("replicate").shift()
    lagged = pd.DataFrame({name: table.corrwith(before[name]) for name in truth.index}).T
    good = noisy_evidence(truth, 0.5, 0.03)
    tables = {
        "none": None,
        "half of the edges, and 3% of other pairs": good,
        "a fifth of the edges, and 8% of other pairs": noisy_evidence(truth, 0.2, 0.08),
        "the first, with its genes shuffled": good.sample(frac=1, axis=1, random_state=0),
        "the first, with its regulators shuffled": good.sample(frac=1, random_state=0),
    }
    chance = truth.to_numpy().mean()
    print(f"Lagged correlation: {precision(lagged.abs(), truth):.3f}. Chance: {chance:.3f}.")
    print_row("evidence", "evidence alone", "`edge_scores`", header=True)
    for name, table in tables.items():
        if table is not None:
            table = pd.DataFrame(table.to_numpy(), truth.index, truth.columns)
        scores = model.fit(prior=sv.Prior(evidence=table)).edge_scores()
        alone = "" if table is None else f"{precision(table, truth):.3f}"
        print_row(name, alone, f"{precision(scores, truth):.3f}")
