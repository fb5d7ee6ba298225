"""Quantile forecasts on three multivariate tasks of fev-bench (Shchur et al., 2025).

Each of a table's last 20 windows gets a new fit. The loss is twice the pinball loss at the nine
deciles, over the mean absolute seasonal change of the series' past. Chronos-2 runs if installed.
"""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

import sparsevar as sv
from benchmarks import data
from benchmarks.peers import chronos2
from benchmarks.running import arguments, print_row, quietly

DECILES = np.linspace(0.1, 0.9, 9).round(1)
WINDOWS = 20


class Task(NamedTuple):
    files: tuple[str, ...]
    lags: int
    horizon: int
    season: int
    published: tuple[float, float]  # The leaderboard's statistical ensemble, and its Chronos-2.
    targets: tuple[str, ...] = ()  # By default every series.
    covariates: tuple[str, ...] = ()


TASKS = {
    "FRED-MD, three series": Task(
        ("fred_md",), 12, 12, 1, (3.745, 3.468),
        ("PAYEMS", "CPIAUCSL", "FEDFUNDS"), ("PPICMM", "NONBORRES", "TOTRESNS", "M2REAL"),
    ),
    "FRED-MD, 51 series": Task(("fred_md",), 12, 12, 1, (5.743, 5.680)),
    "transformers, daily": Task(("ett_daily_1", "ett_daily_2"), 14, 28, 7, (1.271, 1.132)),
}  # fmt: skip


def ensemble(past, task):
    res = sv.SparseVAR(past, task.lags, transform="auto").fit("ensemble")
    table = res.get_forecast(task.horizon, volatility="dynamic").quantiles(DECILES)
    return np.stack([table[level] for level in DECILES], axis=2)


def chronos(past, task):
    return chronos2.quantiles(past, task.horizon, DECILES)


def windows(task):
    """Each window's past, and the targets' next rows."""
    for name in task.files:
        table = pd.read_csv(data.DATA_DIR / "fev" / f"{name}.csv", index_col=0, parse_dates=True)
        targets = list(task.targets or table.columns)
        table = table[[*targets, *task.covariates]]
        for end in range(len(table) - WINDOWS * task.horizon, len(table), task.horizon):
            yield table[:end], table[targets][end : end + task.horizon]


def score(forecaster, task):
    """The loss, the coverage of the 80% intervals, and the CPU seconds per window."""
    rows = []
    for past, future in windows(task):
        start = time.process_time()
        filled = past.interpolate(limit_area="inside").ffill().dropna()
        quantiles = quietly(forecaster, filled, task)[:, : future.shape[1]]
        seconds, errors = time.process_time() - start, future.to_numpy()[..., None] - quantiles
        pinball = np.nanmean(np.maximum(DECILES * errors, (DECILES - 1) * errors), axis=(0, 2))
        naive = past[future.columns].diff(task.season).abs().mean().to_numpy()
        inside = (errors[..., 0] >= 0) & (errors[..., -1] <= 0)
        rows.append([np.mean(2 * pinball / naive), inside[future.notna()].mean(), seconds])
    return np.mean(rows, axis=0)


def report(name, forecaster):
    print(f"\n{name}\n")
    rivals = ("statistical ensemble", "Chronos-2")
    print_row("task", "loss", "80% coverage", "seconds", *rivals, header=True)
    ratios = []
    for title, task in TASKS.items():
        loss, coverage, seconds = score(forecaster, task)
        print_row(title, f"{loss:.3f}", f"{coverage:.0%}", f"{seconds:.2f}", *task.published)
        ratios.append(loss / np.array(task.published))
    print_row("loss over theirs", "", "", "", *(f"{ratio:.3f}" for ratio in gmean(ratios)))


if __name__ == "__main__":
    options = arguments(__doc__, parts=("ensemble", "chronos"))
    if data.available("fev"):
        if "ensemble" in options.only:
            report("The ensemble", ensemble)
        if "chronos" in options.only and chronos2.available():
            chronos2.pipeline()
            report("Chronos-2, run here", chronos)
