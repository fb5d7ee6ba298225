"""Data on which the tests of edges must stay quiet, and networks whose edges are known.

A control takes a random generator, and returns a model with the directed edges [source, target]
that it truly has. None of them has a contemporaneous edge, unless it is in ``DIRECTED_ONLY``.
"""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks import data

UNTUNED = {"method": "separate", "lambda_coef": 0.5}  # P-values do not depend on the penalty.
KINDS = ("directed", "contemporaneous")


def autoregress(shocks, coefs):
    """``shocks`` is [..., time, series], and ``coefs`` [..., target, source]."""
    values = shocks.copy()
    for t in range(1, values.shape[-2]):
        values[..., t, :] += (coefs @ values[..., t - 1, :, None])[..., 0]
    return values


def around(pattern, rng):
    """Unrelated series with a little memory, around a ``pattern`` [..., time, series]."""
    return pattern + autoregress(
        rng.standard_normal(pattern.shape), 0.3 * np.eye(pattern.shape[-1])
    )


def seasons(rng, dated=True):
    values = around(np.tile(1.5 * rng.standard_normal((12, 8)), (20, 1)), rng)
    months = pd.period_range("2000", periods=240, freq="M") if dated else None
    return sv.SparseVAR(pd.DataFrame(values, months)), False


def trend(rng, rise=1.0):
    return sv.SparseVAR(
        around(np.outer(np.linspace(0, rise, 240), rng.uniform(1, 5, 8)), rng)
    ), False


def slow_cycle(rng):
    angle = np.arange(240)[:, None] / rng.uniform(40, 150) + rng.random(8)
    return sv.SparseVAR(around(2 * np.sin(2 * np.pi * angle), rng)), False


def drift(rng):
    walk = 0.15 * rng.standard_normal(240).cumsum()
    return sv.SparseVAR(around(np.outer(walk, rng.uniform(0.5, 1.5, 8)), rng)), False


def levels(rng, subjects=30, rows=40):
    level = rng.standard_normal((subjects, 1, 1)) + 0.5 * rng.standard_normal((subjects, 1, 6))
    return sv.SparseVAR(around(np.repeat(level, rows, axis=1), rng)), False


def faint_profile(rng):
    profile = 0.4 * rng.standard_normal((12, 8))
    return sv.SparseVAR(around(np.tile(profile, (80, 1, 1)), rng)), False


def two_conditions(rng):
    courses = around(np.repeat(rng.standard_normal((2, 12, 8)), 10, axis=0), rng)
    keys = [["treated", "control"], range(10), range(12)]
    index = pd.MultiIndex.from_product(keys, names=["condition", "run", "time"])
    table = pd.DataFrame(courses.reshape(-1, 8), index)
    return sv.SparseVAR(table, replicates=["condition", "run"], center_times=True), False


def personal_effects(rng, subjects=40, share=1.0):
    """Each subject has its own coefficients on a ``share`` of the pairs. They average zero."""
    varied = (rng.random((6, 6)) < share) & ~np.eye(6, dtype=bool)
    coefs = 0.3 * np.eye(6) + 0.12 * rng.standard_normal((subjects, 6, 6)) * varied
    return sv.SparseVAR(autoregress(rng.standard_normal((subjects, 150, 6)), coefs)), False


def measurement_noise(rng, courses=20, rows=15):
    coefs = 0.7 * np.eye(15)
    coefs[np.arange(3, 15), np.arange(12) // 4] = 0.5
    states = autoregress(rng.standard_normal((courses, 30 + rows, 15)), coefs)[:, 30:]
    seen = states + 0.5 * states.std(axis=(0, 1)) * rng.standard_normal(states.shape)
    return sv.SparseVAR(seen), coefs.T != 0


def counts(rng, mean, series=12):
    return sv.SparseVAR(rng.poisson(mean, (200, series))), False


def normalised(rng, logged):
    sizes = np.exp(around(np.tile(rng.normal(0, 2, 15), (200, 1)), rng) * rng.uniform(0.1, 0.4, 15))
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return sv.SparseVAR(np.log2(1e6 * shares) if logged else shares), False


SIMULATED = {
    "monthly seasons": seasons,
    "seasons without dates": partial(seasons, dated=False),
    "mild trends": trend,
    "steep trends": partial(trend, rise=30.0),
    "a slow cycle": slow_cycle,
    "a shared random drift": drift,
    "levels of 30 subjects": levels,
    "levels of 60 subjects with 8 rows": partial(levels, subjects=60, rows=8),
    "a faint shared profile": faint_profile,
    "two conditions with their own profiles": two_conditions,
    "personal effects, 40 subjects": personal_effects,
    "personal effects, 8 subjects": partial(personal_effects, subjects=8),
    "personal effects in a tenth of the pairs": partial(personal_effects, share=0.1),
    "measurement noise, 20 courses": measurement_noise,
    "measurement noise, one course": partial(measurement_noise, courses=1, rows=300),
    "rare events": partial(counts, mean=0.008, series=25),
    "low counts": partial(counts, mean=0.15),
    "shares": partial(normalised, logged=False),
    "log counts per million": partial(normalised, logged=True),
}


@cache
def diary():
    """Each person's answers less their means, by person, day and prompt."""
    table = pd.read_csv(data.DATA_DIR / "diary.csv", index_col=["ID", "day", "beep"])
    table = table.drop(columns="group")
    return table - table.groupby("ID").transform("mean")


def diary_model(table):
    design = {"replicates": ["ID", "day"], "time": "beep", "center_replicates": "ID"}
    return sv.SparseVAR(table, missing="drop", **design)


def flipped_diary(rng):
    """Each person's sign of each item is drawn at random, so no effect is left on average."""
    table = diary()
    person, people = pd.factorize(table.index.get_level_values("ID"))
    return diary_model(table * rng.choice([-1, 1], (len(people), table.shape[1]))[person]), False


def shuffled_t_cells(rng):
    courses = pd.read_csv(data.DATA_DIR / "tcell34.csv", index_col=[0, 1]).to_numpy()
    return sv.SparseVAR(
        courses.reshape(34, 10, -1)[:, rng.permutation(10)], center_times=True
    ), False


def misaligned(rng, name, series=20, rows=240):
    """Real series, each from a stretch of time of its own."""
    values = data.panel(name).to_numpy()
    starts = rng.permutation(np.linspace(0, len(values) - rows, series).astype(int))
    columns = rng.choice(values.shape[1], series, replace=False)
    return sv.SparseVAR(values[starts + np.arange(rows)[:, None], columns]), False


REAL = {
    "a diary with signs flipped": ("diary.csv", flipped_diary),
    "T cells with times shuffled": ("tcell34.csv", shuffled_t_cells),
    "stock returns, misaligned": ("sp500_returns.csv", partial(misaligned, name="sp500_returns")),
    "FRED-MD, misaligned": ("fred_md.csv", partial(misaligned, name="fred_md")),
}
DIRECTED_ONLY = {"T cells with times shuffled", *(name for name in SIMULATED if "noise" in name)}


def discovered(results, kind):
    """[source, target]: the edges between different series at a false discovery rate of 0.1."""
    edges, names = results.edges(kind, fdr=0.1), pd.Index(results.names)
    found = np.zeros((len(names), len(names)), bool)
    found[names.get_indexer(edges["source"]), names.get_indexer(edges["target"])] = True
    return found & ~np.eye(len(names), dtype=bool)


def outcome(control, seed):
    """For each network the size at 5%, the false edges and their share; true edges; a warning."""
    model, true = control(np.random.default_rng(seed))
    results, figures = model.fit(**UNTUNED), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for kind, edges in (("directed", true), ("contemporaneous", False)):
            absent, found = ~(edges | np.eye(results.neqs, dtype=bool)), discovered(results, kind)
            size, false = (
                np.mean(results.edge_pvalues(kind).to_numpy()[absent] < 0.05),
                found & absent,
            )
            figures += [size, false.sum(), false.sum() / max(found.sum(), 1)]
        return [*figures, (discovered(results, "directed") & true).sum(), bool(caught)]


def known_network(name, **options):
    """The true and false edges at one lag; and how many false ones are reversed, or indirect."""
    folder = data.DATA_DIR / "networks"
    table = pd.read_csv(folder / f"{name}.series.csv", index_col=[0, 1])
    edges, true = pd.read_csv(folder / f"{name}.edges.csv"), np.zeros((table.shape[1],) * 2, bool)
    true[tuple(table.columns.get_indexer(edges[end]) for end in ("source", "target"))] = True
    courses = [course.to_numpy() for _, course in table.groupby(level=0)]
    found = discovered(sv.SparseVAR(courses, **options).fit(**UNTUNED), "directed")
    false, linked = found & ~true, true | true.T
    indirect = false & ~true.T & (linked @ linked)
    return np.array([(found & true).sum(), false.sum(), (false & true.T).sum(), indirect.sum()])


def diary_halves(rng):
    people = diary().index.get_level_values("ID")
    chosen = people.isin(rng.permutation(people.unique())[::2])
    return diary_model(diary()[chosen]), diary_model(diary()[~chosen])


def t_cell_halves(rng):
    courses = pd.read_csv(data.DATA_DIR / "tcell34.csv", index_col=[0, 1]).to_numpy()
    courses = rng.permutation(courses.reshape(34, 10, -1)[..., rng.choice(58, 12, replace=False)])
    return [sv.SparseVAR(half, center_times=True) for half in (courses[:17], courses[17:])]


def weeks_of_returns(rng, series=15):
    """The same stocks in two random halves of the weeks."""
    values = data.panel("sp500_returns").to_numpy()[:1255]
    weeks = values[:, rng.choice(values.shape[1], series, replace=False)].reshape(-1, 5, series)
    return [sv.SparseVAR(half) for half in np.array_split(rng.permutation(weeks), 2)]


def simulated_arms(rng, removed=0.0):
    """Ten series in a chain of edges of 0.3. The second arm has ``removed`` less from y1 to y2."""
    coefs, models = 0.4 * np.eye(10) + 0.3 * np.eye(10, k=-1), []
    for _ in range(2):
        models.append(sv.SparseVAR(autoregress(rng.standard_normal((15, 50, 10)), coefs)[:, 20:]))
        coefs[1, 0] -= removed
    return models


ARMS = {
    "simulated, no difference": (None, simulated_arms),
    "simulated, one edge removed": (None, partial(simulated_arms, removed=0.3)),
    "random halves of a diary's people": ("diary.csv", diary_halves),
    "random halves of the T-cell courses": ("tcell34.csv", t_cell_halves),
    "random halves of five years' weeks of returns": ("sp500_returns.csv", weeks_of_returns),
}


def comparison_outcome(arms, seed):
    """Rejection at 5%; each network's p-values below 0.05; whether first to second differs."""
    fits = [model.fit(**UNTUNED) for model in arms(np.random.default_rng(seed))]
    comparison = sv.compare_networks(*fits)
    sizes = [comparison.edges(kind)["pvalue"].lt(0.05).mean() for kind in KINDS]
    differ = comparison.edges(fdr=0.1)[["source", "target"]].to_numpy().tolist()
    return comparison.pvalue < 0.05, *sizes, fits[0].names[:2] in differ
