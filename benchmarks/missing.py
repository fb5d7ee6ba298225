"""Missing cells: what they cost the estimate, how well they are filled, and time and memory."""

import resource
import time
from multiprocessing import get_context

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks.data import DATA_DIR, available
from benchmarks.running import arguments, print_row, quietly, replicate

FRED_MD = "raw/FRED_MD_062024.csv"
HIDDEN_SHARE = 0.05


def simulated_run(share, seed):
    truth = sv.simulate_network(20, 200, seed=seed)
    hidden = np.random.default_rng([seed, 1]).random(truth.data.shape) < share
    holed = truth.data.mask(hidden)
    res = sv.SparseVAR(holed, lags=2, missing="em").fit()
    rivals = truth.data, holed.interpolate(limit_direction="both")
    fits = [res, *(sv.SparseVAR(data, lags=2).fit() for data in rivals)]
    misses = (res.imputed - truth.data).abs().to_numpy()[hidden]
    return [
        *(np.abs(fit.coefs - truth.coefs).mean() for fit in fits),
        np.mean(np.diag(res.sigma_u) / np.diag(truth.sigma_u)),
        np.mean(misses < 1.96 * res.imputed_se.to_numpy()[hidden]),
        res.em_rounds,
    ]


def print_simulation(runs, jobs):
    """Wilms and Croux's VAR(2). Errors are mean absolute ones, over that of the complete data."""
    columns = "error, EM", "error, interpolation", "variance over truth", "95% coverage", "rounds"
    print_row("missing", *columns, header=True)
    for share in (0.1, 0.25):
        em, complete, lines, *others = replicate(simulated_run, runs, jobs, share).mean(axis=0)
        figures = em / complete, lines / complete, *others
        print_row(f"{share:.0%}", *(f"{figure:.3g}" for figure in figures))


def real_panels():
    """Name, series and the model's options."""
    for name in ("euro_macro", "fred_md_covid", "german_pm10"):
        if available(file := f"panels/{name}.gaps.csv"):
            yield name, pd.read_csv(DATA_DIR / file, index_col=0, parse_dates=True), {"lags": 2}
    if available(file := "raw/crypto_data_raw.csv"):
        coins = pd.read_csv(DATA_DIR / file, header=[0, 1], index_col=0, parse_dates=True)
        yield "coins", coins["Close"], {"transform": "log_diff"}
    if available(file := "raw/clean_ema.csv"):
        keys = ["ID", "Day", "beepvar"]
        diary = pd.read_csv(DATA_DIR / file).drop_duplicates(keys).set_index(keys).sort_index()
        options = {"replicates": ["ID", "Day"], "time": "beepvar", "center_replicates": "ID"}
        yield "diary", diary.filter(regex=r"^Q\d"), options


def filled_by_em(data, options):
    return sv.SparseVAR(data, missing="em", **options).fit()


def print_real():
    """Squared errors of hidden cells, each series in units of its own spread; prices in logs."""
    print_row("panel", "EM over interpolation", "95% coverage", "rounds", "converged", header=True)
    for name, data, options in real_panels():
        hidden = (np.random.default_rng(0).random(data.shape) < HIDDEN_SHARE) & data.notna()
        holed = data.mask(hidden)
        res = quietly(filled_by_em, holed, options)
        scale = np.log if "transform" in options else pd.DataFrame
        runs = scale(holed).groupby(
            data.index.get_level_values(0) if name == "diary" else len(data) * [0]
        )
        lines = runs.transform(lambda run: run.interpolate(limit_direction="both"))
        em, interpolated = (
            ((filled - scale(data))[hidden] ** 2 / scale(data).var()).sum().sum()
            for filled in (scale(res.imputed), lines)
        )
        covered = ((res.imputed - data).abs() < 1.96 * res.imputed_se).to_numpy()[hidden].mean()
        ratio = f"{em / interpolated:.2f}"
        print_row(name, ratio, f"{covered:.3f}", res.em_rounds, res.em_converged)


def measured(data, complete, options):
    """Seconds with holes and without, the process's peak memory in MB, and the rounds."""
    sv.SparseVAR(sv.simulate_network(20, 100, seed=0).data).fit()  # Loads the compiled kernels.
    start = time.process_time()
    res = sv.SparseVAR(data, lags=2, missing="em", **options).fit()
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    model = sv.SparseVAR(res.imputed if complete is None else complete, lags=2, **options)
    start = time.process_time()
    model.fit()
    return seconds, time.process_time() - start, megabytes, res.em_rounds


def print_cost():
    """The raw FRED-MD file, and simulated panels with its holes, each in a process of its own."""
    if not available(FRED_MD):
        return
    raw = pd.read_csv(DATA_DIR / FRED_MD, index_col=0)
    codes, levels = raw.iloc[0], raw.iloc[1:]
    panels = [("FRED-MD", levels, None, {"transform": codes})]
    for copies in (1, 10):
        holes = np.repeat(levels.isna().to_numpy(), copies, axis=0)
        complete = sv.simulate_network(holes.shape[1], len(holes), seed=0).data
        panels.append(("simulated", complete.mask(holes), complete, {}))
    print_row("panel", "rows", "seconds", "over a complete panel", "peak MB", "rounds", header=True)
    for name, *task in panels:
        with get_context("spawn").Pool(1) as pool:
            seconds, complete, megabytes, rounds = pool.apply(quietly, (measured, *task))
        figures = f"{seconds:.1f}", f"{seconds / complete:.1f}", f"{megabytes:.0f}", rounds
        print_row(name, len(task[0]), *figures)


if __name__ == "__main__":
    options = arguments(__doc__, runs=30, parts=("simulation", "real", "cost"))
    parts = {
        "cost": print_cost,  # First, since a new process starts with its parent's peak memory.
        "simulation": lambda: print_simulation(options.runs, options.jobs),
        "real": print_real,
    }
    for part, print_part in parts.items():
        if part in options.only:
            print_part()
            print()
