"""Point forecasts of the 22 real panels, beside Chronos-2.

Chronos-2 takes about a second for each forecast, so the tasks are smaller than in panels.py. Each
panel is cut to its last 500 rows and to 10 evenly spaced series. A window expands from 60% of the
rows, with four fits and six evenly spaced origins for each. Chronos-2 sees all rows before each
origin, and its point forecast is its median. Panels with a season are fitted with seasonal=True.
A score is our mean squared error over that of Chronos-2, as a geometric mean over series.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks import data
from benchmarks.panels import STEPS, UNLISTED, geometric_mean, long_windows
from benchmarks.peers import chronos2
from benchmarks.running import print_row, quietly

MOST_ROWS, MOST_SERIES, ORIGINS_PER_FIT = 500, 10, 6


def read_panels():
    """Each panel's name, values, lags and period."""
    listed = [(name, lags, 0) for name, lags in UNLISTED.items()]
    if data.available("panels/index.csv"):
        index = pd.read_csv(data.DATA_DIR / "panels" / "index.csv")
        listed += zip("panels/" + index["name"], index["lags"], index["season"], strict=True)
    for name, lags, period in listed:
        if data.available(f"{name}.csv"):
            frame = data.panel(name).drop(columns="step", errors="ignore").tail(MOST_ROWS)
            spaced = np.linspace(0, frame.shape[1] - 1, min(frame.shape[1], MOST_SERIES))
            yield (
                Path(name).name,
                frame.to_numpy(float)[:, spaced.round().astype(int)],
                lags,
                period,
            )


def origins_of(test):
    return [test[len(test) * i // ORIGINS_PER_FIT] for i in range(ORIGINS_PER_FIT)]


def ensemble_forecasts(values, lags, period):
    seasons = {"seasonal": True, "period": period} if period else {}
    for train, test in long_windows(len(values)):
        results = sv.SparseVAR(values[train], lags, **seasons).fit("ensemble")
        for origin in origins_of(test):
            yield results.forecast(STEPS, history=values[:origin]).to_numpy()


def chronos_forecasts(values):
    for _, test in long_windows(len(values)):
        for origin in origins_of(test):
            yield chronos2.quantiles(values[:origin], STEPS, [0.5])[..., 0]


def timed(forecasts):
    start = time.process_time()
    return {"forecasts": np.array(quietly(list, forecasts)), "seconds": time.process_time() - start}


def chronos_run(name, values, cache):
    """None if it is neither in the folder ``cache`` nor installed."""
    saved = cache and cache / f"{name}.npz"
    if saved and saved.exists():
        return dict(np.load(saved))
    if not chronos2.available():
        return None
    chronos2.pipeline()  # Loading the model is not timed.
    run = timed(chronos_forecasts(values))
    if saved:
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(saved, **run)
    return run


def mean_squared_errors(values, forecasts):
    """[step, series]."""
    origins = np.concatenate([origins_of(test) for _, test in long_windows(len(values))])
    padded = np.vstack([values, np.full((STEPS, values.shape[1]), np.nan)])
    return np.nanmean((padded[origins[:, None] + np.arange(STEPS)] - forecasts) ** 2, axis=0)


def main(cache):
    print_row("ensemble over Chronos-2", "1 step", f"{STEPS} steps", "our seconds", "its seconds",
              header=True)  # fmt: skip
    rows = []
    for name, values, lags, period in read_panels():
        if (theirs := chronos_run(name, values, cache)) is None:
            return
        ours = timed(ensemble_forecasts(values, lags, period))
        errors = [mean_squared_errors(values, run["forecasts"]) for run in (ours, theirs)]
        ratios = geometric_mean(errors[0] / errors[1], axis=1)[[0, -1]]
        rows.append([*ratios, ours["seconds"], theirs["seconds"]])
        print_row(name, *(f"{figure:.3f}" for figure in rows[-1]))
    if rows:
        table = np.array(rows)
        overall = *geometric_mean(table[:, :2]), *table[:, 2:].sum(axis=0)
        print_row("all", *(f"{figure:.3f}" for figure in overall))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps Chronos-2's forecasts")
    main(parser.parse_args().cache)
