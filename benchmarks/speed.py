"""Time, peak memory and quality beside every peer that is installed, on the same inputs."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks import data
from benchmarks.designs import rothman_design
from benchmarks.networks import average_precision
from benchmarks.running import print_row
from benchmarks.timing import environment, run

ALL = os.cpu_count()
NAMES = {"our_mrce": "sparsevar, tol=3e-4", "our_mrce_at_default_tol": "sparsevar, default tol"}


def compare(title, ours, peers, cases, is_objective=False):
    """Means over ``cases``, each a pair of inputs and a function that scores the outputs.

    A peer's ratio is shown against an objective only if ours is as good, to 1e-6.
    """
    base = None
    for program in (ours, *peers):
        runs = [run(program, inputs, 1) for inputs, _ in cases]
        name = NAMES.get(program, "sparsevar" if program == ours else program)
        if runs[0] is None:
            print_row("", name, "not installed", "", "", "", "")
            continue
        seconds, ratio = np.mean([one.seconds for one in runs]), ""
        value = np.mean([score(**one.outputs) for one, (_, score) in zip(runs, cases, strict=True)])
        # The slow peers are single-threaded, and are not run twice.
        threaded = [run(program, inputs, ALL) for inputs, _ in cases if not base or seconds < 5]
        if program.startswith("our_"):
            base = base or (seconds, value)
        elif is_objective and base[1] > value + 1e-6 * abs(value):
            ratio = "ours is worse"
        else:
            ratio = f"{seconds / base[0]:,.1f}x"
        print_row(
            title if program == ours else "",
            name,
            f"{seconds:.3g}",
            f"{np.mean([one.seconds for one in threaded]):.3g}" if threaded else "",
            ratio,
            f"{max(one.megabytes for one in runs + threaded):,.0f}",
            f"{value:.6f}" if is_objective else f"{value:.3f}",
        )
    return base[0]


def precision_objective(scatter, precision, level):
    precision = (precision + precision.T) / 2
    size = np.abs(precision).sum() - precision.trace()
    return np.vdot(scatter, precision) - np.linalg.slogdet(precision)[1] + level * size


def mrce():
    for n, p, q in ((50, 20, 60), (500, 100, 100)):
        y, x, _ = rothman_design(n, p, q, 0.1, 1, seed=0)
        for level in (0.1, 0.2):

            def objective(coef, precision, y=y, x=x, level=level):
                scatter = np.cov((y - x @ coef).T, bias=True)
                return (
                    precision_objective(scatter, precision, level) / 2 + level * np.abs(coef).sum()
                )

            inputs = {"x": x, "y": y, "levels": [level, level]}
            title = f"MRCE ({n}, {p}, {q}), both penalties {level}"
            compare(
                title, "our_mrce", ["our_mrce_at_default_tol", "MRCE"], [(inputs, objective)], True
            )


def path():
    series = sv.simulate_network(100, 502, seed=0).data.to_numpy()
    x, y = np.stack([series[1:-1], series[:-2]], axis=2).reshape(500, -1), series[2:]
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean(axis=0)) / y.std(axis=0)
    top = np.linalg.norm((y.T @ x / 500).reshape(100, -1, 2), axis=2).max() / np.sqrt(2)
    levels = top * np.geomspace(1, 0.05, 30)

    def objective(path):
        coefs = path.reshape(30, 100, -1)
        loss = np.mean((y.T - coefs @ x.T) ** 2, axis=2).sum(axis=1) / 2
        sizes = np.linalg.norm(coefs.reshape(30, -1, 2), axis=2).sum(axis=1) * np.sqrt(2)
        return np.mean(loss + levels * sizes)

    inputs, title = {"x": x, "y": y, "levels": levels}, "group lasso path, 100 series"
    compare(title, "our_path", ["adelie", "skglm"], [(inputs, objective)], True)


def glasso():
    if data.available("sp500_returns.csv"):
        scatter = data.panel("sp500_returns").corr().to_numpy()
        case = {"scatter": scatter, "levels": 0.1}, partial(precision_objective, scatter, level=0.1)
        compare("graphical lasso, sp500_returns", "our_glasso", ["glasso"], [case], True)


def default_fit(series, rows, peers=(), seeds=1):
    """Quality is the absolute estimation error over that of B = 0."""

    def case(seed):
        truth = sv.simulate_network(series, rows, seed=seed)
        true = np.hstack(truth.coefs)
        return {"y": truth.data, "lags": 2}, lambda coef: np.abs(coef - true).sum() / true.sum()

    cases = [case(seed) for seed in range(seeds)]
    return compare(f"default fit, {series:,} x {rows:,}", "our_default", peers, cases)


def tuned():
    default_fit(20, 50, ["SparseTSCGM", "graphicalVAR"], seeds=3)
    default_fit(50, 200, ["bigtime", "BigVAR"], seeds=3)


def scaling():
    base, taller, wider = (default_fit(*size) for size in ((100, 1000), (100, 10000), (1000, 1000)))
    print_row("ten times the rows", "", "", "", f"{taller / base:.1f}x", "", "")
    print_row("ten times the series", "", "", "", f"{wider / base:.0f}x", "", "")


def genes():
    """Quality is the share of nonzero coefficients, and then the average precision."""
    if data.available("arth800.csv"):
        frame = data.panel("arth800")
        inputs = {"y": frame.iloc[:, 2:], "lags": 1, "replicates": frame["replicate"]}
        compare(
            "default fit, arth800", "our_default", [], [(inputs, lambda coef: np.mean(coef != 0))]
        )
    if data.available("dream4/series_1.tsv"):
        series, edges = data.dream4(1)
        runs, times = (series.index.get_level_values(level) for level in (0, 1))

        def precision(scores):
            return average_precision(pd.DataFrame(scores, series.columns, series.columns), edges)

        case = {"y": series, "replicates": runs, "times": times}, precision
        compare("fit and edge scores, DREAM4 network 1", "our_scores", ["dyngenie3"], [case])


def latency():
    """Whole processes: with an empty compile cache, with a full one, and after Ctrl-C."""

    def command(series, rows):
        # A process started in the background would otherwise ignore the interrupt.
        setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        fit = f"sv.SparseVAR(sv.simulate_network({series}, {rows}, seed=0).data, 2).fit()"
        return [sys.executable, "-c", f"{setup}; import sparsevar as sv; {fit}"]

    def small_fit():
        start = time.perf_counter()
        subprocess.run(command(10, 100), env=variables, check=True)
        return time.perf_counter() - start

    def interrupted(delay):
        process = subprocess.Popen(command(1000, 1000), env=variables, stderr=subprocess.DEVNULL)
        time.sleep(delay)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as cache:
        variables = environment(1, NUMBA_CACHE_DIR=cache)
        for title, seconds in (
            ("first fit after installing", small_fit()),
            ("import and a small fit", min(small_fit() for _ in range(3))),
            ("Ctrl-C to exit, 1,000 x 1,000, worst of 4", max(map(interrupted, (3, 6, 9, 12)))),
        ):
            print_row(title, "sparsevar", f"{seconds:.3g}", "", "", "", "")


JOBS = {job.__name__: job for job in (mrce, path, glasso, tuned, scaling, genes, latency)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    chosen = parser.parse_args().only
    headers = ("seconds, 1 thread", f"{ALL} threads", "ratio", "peak MB", "quality")
    print_row("job", "program", *headers, header=True)
    for name in chosen:
        JOBS[name]()
