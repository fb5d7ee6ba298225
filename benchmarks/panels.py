"""Forecasts of 22 real panels, beside other packages'.

A score is the mean squared error over that of per-series autoregressions of the same order, as a
geometric mean over series. Each panel is cut to its last 1,000 rows and to 40 evenly spaced series,
and gives two tasks. "long" has four fits on a window that expands from 60% of the rows. "short" has
six fits on 80 rows, each tested on at most 40. peers/rivals.py says which tasks each rival runs,
and it is compared with our fits on those same tasks.
"""

import argparse
import json
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sparsevar as sv
from benchmarks import data
from benchmarks.peers.rivals import RIVALS
from benchmarks.running import print_row, quietly

FITS = {"default": {}, "cv": {"select": "cv"}, "ensemble": {"method": "ensemble"}}
# With their lags. The other panels are listed in panels/index.csv.
UNLISTED = {
    "fred_md": 4, "realized_vol": 5, "world_returns": 2, "asset_volatility": 4, "sp500_returns": 1,
}  # fmt: skip
MOST_ROWS, MOST_SERIES, SHORT_ROWS, SHORT_TEST_ROWS, HISTORY_ROWS = 1000, 40, 80, 40, 60
STEPS = 4
HORIZONS = ("1 step", f"{STEPS} steps")
CLEARLY_WORSE = 1.02


class Task(NamedTuple):
    name: str
    values: np.ndarray
    lags: int
    windows: list[tuple[range, range]]  # The training and the test rows of each fit.

    @property
    def samples(self):
        return [self.values[train] for train, _ in self.windows]

    @property
    def size(self):
        """Coefficients times training rows, over all fits."""
        return self.values.shape[1] ** 2 * self.lags * sum(map(len, self.samples))


def long_windows(rows):
    cuts = np.linspace(int(0.6 * rows), rows, 5).astype(int)
    return [(range(start), range(start, stop)) for start, stop in pairwise(cuts)]


def short_windows(rows):
    length = min(SHORT_ROWS, rows // 2)
    return [
        (range(start - length, start), range(start, stop)[:SHORT_TEST_ROWS])
        for start, stop in pairwise(np.linspace(length, rows, 7).astype(int))
    ]


def read_tasks():
    orders = dict(UNLISTED)
    if data.available("panels/index.csv"):
        index = pd.read_csv(data.DATA_DIR / "panels" / "index.csv")
        orders.update(zip("panels/" + index["name"], index["lags"], strict=True))
    for name, lags in orders.items():
        if not data.available(f"{name}.csv"):
            continue
        frame = data.panel(name).drop(columns="step", errors="ignore").tail(MOST_ROWS)
        spaced = np.linspace(0, frame.shape[1] - 1, min(frame.shape[1], MOST_SERIES))
        values = frame.to_numpy(float)[:, spaced.round().astype(int)]
        for kind, windows in (("long", long_windows), ("short", short_windows)):
            yield Task(f"{Path(name).name}, {kind}", values, lags, windows(len(values)))


# A forecaster maps a history to its next STEPS rows.


def iterate(coef, history):
    """``coef`` has the equations in rows: the intercept, then lag 1, lag 2 and so on."""
    state, path = history[::-1].ravel()[: coef.shape[1] - 1], []
    for _ in range(STEPS):
        path.append(coef[:, 0] + coef[:, 1:] @ state)
        state = np.concatenate([path[-1], state])[: len(state)]
    return np.array(path)


def autoregressions(sample, lags):
    k = sample.shape[1]
    coef = np.zeros((k, 1 + k * lags))
    for i, series in enumerate(sample.T):
        rows = np.lib.stride_tricks.sliding_window_view(series, lags + 1)[:, ::-1]
        means = rows.mean(axis=0)
        slopes = np.linalg.lstsq((rows - means)[:, 1:], rows[:, 0] - means[0], rcond=1e-8)[0]
        coef[i, 0], coef[i, 1 + i :: k] = means[0] - means[1:] @ slopes, slopes
    return partial(iterate, coef)


def our_forecaster(sample, lags, options):
    results = sv.SparseVAR(sample, lags).fit(**options)
    return lambda history: results.forecast(STEPS, history=history).to_numpy()


class Standardiser:
    """Series that are constant in the sample are kept from a rival, and forecast as constant."""

    def __init__(self, sample, lags):
        self.varying = np.ptp(sample[lags:-lags], axis=0) > 0  # As a response and at every lag.
        self.mean, self.sd = sample.mean(axis=0), sample.std(axis=0, ddof=1)[self.varying]
        self.sample = self.standardise(sample)

    def standardise(self, rows):
        return (rows - self.mean)[:, self.varying] / self.sd

    def forecast(self, coef, history):
        path = np.tile(self.mean, (STEPS, 1))
        path[:, self.varying] += iterate(coef, self.standardise(history)) * self.sd
        return path


def squared_errors(task, forecasters):
    """Summed over origins, by step and series."""
    total = np.zeros((STEPS, task.values.shape[1]))
    for (train, test), forecaster in zip(task.windows, forecasters, strict=True):
        for origin in test:
            forecast = forecaster(task.values[max(train.start, origin - HISTORY_ROWS) : origin])
            actual = task.values[origin : origin + STEPS]
            total[: len(actual)] += (actual - forecast[: len(actual)]) ** 2
    return total


def geometric_mean(values, axis=0):
    return np.exp(np.log(values).mean(axis=axis))


def score(task, forecasters):
    baseline = [autoregressions(sample, task.lags) for sample in task.samples]
    ratios = squared_errors(task, forecasters) / squared_errors(task, baseline)
    return geometric_mean(ratios[[0, -1]], axis=1).tolist()


def score_ours(fit, task):
    return score(task, [our_forecaster(sample, task.lags, FITS[fit]) for sample in task.samples])


def score_rival(rival, task):
    """None if it is not installed."""
    scalers = [Standardiser(sample, task.lags) for sample in task.samples]
    coefs = RIVALS[rival].fit([scaler.sample for scaler in scalers], task.lags)
    if coefs is None:
        return None
    return score(task, [partial(s.forecast, coef) for s, coef in zip(scalers, coefs, strict=True)])


def each_task(scorer, name, tasks, jobs):
    scores = Parallel(jobs)(delayed(quietly)(scorer, name, task) for task in tasks)
    return {task.name: pair for task, pair in zip(tasks, scores, strict=True) if pair}


def rival_scores(tasks, jobs, cache):
    """By rival and task. Those in the file ``cache`` are not run again, and new ones are added."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    for name, rival in RIVALS.items():
        scores = known.setdefault(name, {})
        due = [t for t in tasks if rival.runs_on(t) and t.name not in scores]
        scores.update(each_task(score_rival, name, due, jobs))
        if due and not scores:
            print(f"Skipping {name}: it is not installed.")
        if cache:
            cache.write_text(json.dumps(known, indent=1))
    return {name: known[name] for name in RIVALS if known[name]}


def print_tasks(table, horizon):
    print_row(f"task, {horizon}", *table, header=True)
    for task, row in table.iterrows():
        print_row(task, *("" if np.isnan(value) else f"{value:.3f}" for value in row))
    print()


def print_headline(table, horizon):
    """Each row is on the tasks that its forecaster ran, and so are our fits at its end."""
    ours = [name for name in table if name in FITS]
    beside = [f"{name} on these tasks" for name in ours]
    print_row(horizon, "tasks", "geometric mean", "worst", f"above {CLEARLY_WORSE}", *beside,
              header=True)  # fmt: skip
    for name, column in table.items():
        scores = column.dropna()
        same = geometric_mean(table.loc[scores.index, ours])
        print_row(
            name, len(scores), f"{geometric_mean(scores):.3f}", f"{scores.max():.3f}",
            (scores > CLEARLY_WORSE).sum(), *("" if name in FITS else f"{x:.3f}" for x in same),
        )  # fmt: skip
    print()


def report(scores, tasks):
    for step, horizon in enumerate(HORIZONS):
        columns = {
            name: {task: pair[step] for task, pair in pairs.items()}
            for name, pairs in scores.items()
        }
        table = pd.DataFrame(columns, index=[task.name for task in tasks], dtype=float)
        if rivals := [name for name in table if name in RIVALS]:
            table["best rival of each task, in hindsight"] = table[rivals].min(axis=1)
        print_tasks(table, horizon)
        print_headline(table, horizon)


def pandemic(jobs):
    """All series of FRED-MD, one step ahead and refitted every quarter of 2020."""
    if not data.available("panels/fred_md_covid.csv"):
        return
    frame = pd.read_csv(data.DATA_DIR / "panels" / "fred_md_covid.csv", index_col="date")
    frame = frame.set_axis(pd.PeriodIndex(frame.index, freq="M")).loc[:"2020-12"]
    fits = {name: FITS[name] for name in ("default", "ensemble")}
    backtest = sv.SparseVAR(frame, 2).backtest(
        len(frame) - 12, refit_every=3, fits=fits, n_jobs=jobs
    )
    errors = backtest.forecasts.pivot(index=["series", "target"], columns="model", values="error")
    by_series = (errors**2).groupby("series").mean()
    ratios, relative = by_series.div(by_series["ar"], axis=0), backtest.scores("model")
    print_row("2020, over the autoregression", "geometric mean", "relative MSE", "series better",
              header=True)  # fmt: skip
    for name in fits:
        pooled = relative.loc[name, "relative_mse"] / relative.loc["ar", "relative_mse"]
        better = f"{(ratios[name] < 1).sum()} of {len(ratios)}"
        print_row(name, f"{geometric_mean(ratios[name]):.3f}", f"{pooled:.3f}", better)


if __name__ == "__main__":
    parts = (*FITS, "rivals", "pandemic")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the rivals' scores")
    options = parser.parse_args()

    tasks = list(read_tasks())
    chosen = [fit for fit in FITS if fit in options.only]
    scores = {fit: each_task(score_ours, fit, tasks, options.jobs) for fit in chosen}
    if "rivals" in options.only:
        scores.update(rival_scores(tasks, options.jobs, options.cache))
    if tasks and scores:
        report(scores, tasks)
    if "pandemic" in options.only:
        quietly(pandemic, options.jobs)
