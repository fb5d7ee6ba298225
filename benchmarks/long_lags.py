"""Default fits with long lags and long seasons: CPU time and peak memory, each in a fresh process.

The hourly data are the first year of ETTh1.csv (Zhou et al. 2021).
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import sparsevar as sv
from benchmarks import data
from benchmarks.running import print_row, quietly

HOURS = 8640


def fit(values, lags, options=None):
    quietly(sv.SparseVAR(values, lags, **(options or {})).fit)


def least_squares(values, lags):
    lagged = [values[lags - lag : -lag] for lag in range(1, lags + 1)]
    np.linalg.lstsq(np.hstack([np.ones((len(values) - lags, 1)), *lagged]), values[lags:], 1e-15)


def measure(job, *arguments):
    fit(arguments[0][:1500, :7], 24)  # Loads the compiled code.
    with threadpool_limits(1):
        start = time.process_time()
        job(*arguments)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def report(title, *job, over=None):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, megabytes = pool.submit(measure, *job).result()
    print_row(title, f"{seconds:.3g}", f"{seconds / over:.1f}" if over else "", f"{megabytes:,.0f}")
    return seconds


def hourly():
    if data.available("ETTh1.csv"):
        values = data.panel("ETTh1").to_numpy()[:HOURS]
        base = report("ETTh1, 96 lags, least squares", least_squares, values, 96)
        report("ETTh1, 96 lags", fit, values, 96, over=base)
        report("ETTh1, 336 lags", fit, values, 336)


def listed():
    """Each series follows its own hour, day and week, and its neighbour."""
    values = np.random.default_rng(0).standard_normal((2000, 200))
    for row in range(168, len(values)):
        values[row] += [0.6, -0.2, 0.2, 0.1] @ values[row - np.array([1, 2, 24, 168])]
        values[row] += 0.2 * np.roll(values[row - 1], 1)
    base = report("200 series, lags 1 to 4", fit, values, 4)
    report("200 series, lags 1, 2, 24 and 168", fit, values, [1, 2, 24, 168], over=base)


def seasons():
    angles = 2 * np.pi * np.arange(3000)[:, None] / 2016
    values = sv.simulate_network(3, 3000, seed=0).data.to_numpy() + np.sin(7 * angles) / 3
    report("3 series, 3,000 rows, period 2016", fit, values, 2, {"seasonal": True, "period": 2016})


JOBS = {job.__name__: job for job in (hourly, listed, seasons)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    chosen = parser.parse_args().only
    print_row("job", "seconds", "over the row above", "peak MB", header=True)
    for name in chosen:
        JOBS[name]()
