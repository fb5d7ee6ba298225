"""Time, peak memory and quality beside every peer that is installed, on the same inputs.

SPARSEVAR_BASELINE names the folder of another checkout, such as an earlier release, to compare
with. ADELIE_PYTHON names the interpreter of adelie's own environment.
"""

import argparse
import compileall
import os
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks import data
from benchmarks.designs import rothman_design
from benchmarks.networks import average_precision
from benchmarks.running import print_row
from benchmarks.timing import BASELINE, environment, run

ALL = os.cpu_count()
NAMES = {"our_mrce": "sparsevar, tol=3e-4", "our_mrce_at_default_tol": "sparsevar, default tol"}
EQUAL_OBJECTIVE = 1e-6


def compare(title, ours, peers, cases, is_objective=False, threaded=False):
    """Means over ``cases``, each a pair of inputs and a function that scores the outputs.

    The peer "baseline" is our own program under the checkout that SPARSEVAR_BASELINE names. A
    peer's ratio is shown against an objective only if ours is as good. Returns our seconds.
    """
    base = None
    for program in (ours, *peers):
        baseline = program == "baseline"
        runs = [run(ours if baseline else program, inputs, 1, baseline) for inputs, _ in cases]
        name = NAMES.get(program, "sparsevar" if program == ours else program)
        if runs[0] is None:
            print_row("", name, "not installed", "", "", "", "")
            continue
        seconds, ratio, on_all = np.mean([one.seconds for one in runs]), "", ""
        value = np.mean([score(**one.outputs) for one, (_, score) in zip(runs, cases, strict=True)])
        if threaded and program == ours:
            more = [run(program, inputs, ALL) for inputs, _ in cases]
            faster = np.mean([one.seconds for one in more])
            runs, on_all = runs + more, f"{faster:.3g} ({seconds / faster:.2f}x)"
        if program.startswith("our_"):
            base = base or (seconds, value)
        elif is_objective and base[1] > value + EQUAL_OBJECTIVE * abs(value):
            ratio = "ours is worse"
        else:
            ratio = f"{seconds / base[0]:,.1f}x"
        print_row(
            title if program == ours else "",
            name,
            f"{seconds:.3g}",
            on_all,
            ratio,
            f"{max(one.megabytes for one in runs):,.0f}",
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


def default_fit(series, rows, peers=(), seeds=1, threaded=False):
    """Quality is the absolute estimation error over that of B = 0."""

    def case(seed):
        truth = sv.simulate_network(series, rows, seed=seed)
        true = np.hstack(truth.coefs)
        return {"y": truth.data, "lags": 2}, lambda coef: np.abs(coef - true).sum() / true.sum()

    cases = [case(seed) for seed in range(seeds)]
    return compare(
        f"default fit, {series:,} x {rows:,}", "our_default", peers, cases, threaded=threaded
    )


def tuned():
    default_fit(20, 50, ["SparseTSCGM", "graphicalVAR"], seeds=3)
    default_fit(50, 200, ["bigtime", "BigVAR"], seeds=3)


def small():
    default_fit(20, 50, ["baseline"], seeds=10)


def large():
    """With the growth of the time from 100 series and 1,000 rows."""
    wider = default_fit(1000, 1000, ["baseline"], threaded=True)
    base, taller = default_fit(100, 1000), default_fit(100, 10000)
    print_row("ten times the rows", "", "", "", f"{taller / base:.1f}x", "", "")
    print_row("ten times the series", "", "", "", f"{wider / base:.0f}x", "", "")


def huge():
    truth = sv.simulate_network(5000, 1000, seed=0)
    result, true = run("our_default", {"y": truth.data, "lags": 2}, ALL), np.hstack(truth.coefs)
    error = np.abs(result.outputs["coef"] - true).sum() / true.sum()
    figures = f"{result.seconds:.3g}", "", f"{result.megabytes:,.0f}", f"{error:.3f}"
    print_row("default fit, 5,000 x 1,000", "sparsevar", "", *figures)


def fred():
    """Quality is the share of nonzero coefficients."""
    if data.available("fred_md.csv"):
        case = {"y": data.panel("fred_md"), "lags": 4}, lambda coef: np.mean(coef != 0)
        compare("default fit, fred_md, 4 lags", "our_default", ["baseline"], [case], threaded=True)


def forecast():
    """Quality is the mean squared error."""
    series = sv.simulate_network(40, 300, seed=0).data.to_numpy()
    case = {"y": series}, lambda forecast: np.mean((forecast - series[-1]) ** 2)
    compare("forecast(history=...), 40 series", "our_forecast", ["baseline"], [case])


def scenario():
    """The covariances of sums under a scenario: the time for 2,000 steps over that for 200."""
    res, seconds = sv.SparseVAR(sv.simulate_network(10, 300, seed=0).data, 2).fit(), []
    for steps in (200, 2000):
        call = partial(res.forecast_cov, steps, cumulative=True, given={"y1": [1.0] * 10})
        seconds.append(min(timeit.repeat(call, number=1, repeat=5)))
    title, ratio = "forecast_cov(2000, cumulative, given)", f"{seconds[1] / seconds[0]:.1f}x"
    print_row(title, "sparsevar", f"{seconds[1]:.3g}", "", f"{ratio} of 200 steps", "", "")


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


def fit_command(series, rows):
    # A process started in the background would otherwise ignore the interrupt.
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    model = f"model = sv.SparseVAR(sv.simulate_network({series}, {rows}, seed=0).data, 2)"
    steps = (setup, "import sparsevar as sv", model, "print(flush=True)", "model.fit()")
    return [sys.executable, "-c", "; ".join(steps)]


def first_fit():
    """Whole processes, with an empty compile cache and then with a full one."""
    for folder in filter(None, (Path(sv.__file__).parents[1], BASELINE)):
        compileall.compile_dir(Path(folder, "sparsevar"), quiet=1)  # As pip does on installing.

    def waits(baseline):
        with tempfile.TemporaryDirectory() as cache:
            variables = environment(1, baseline, NUMBA_CACHE_DIR=cache)
            for _ in range(3):
                start = time.perf_counter()
                options = {"env": variables, "cwd": cache, "stdout": subprocess.DEVNULL}
                subprocess.run(fit_command(10, 100), check=True, **options)
                yield time.perf_counter() - start

    # The two take turns, twice, so that other load on the machine is unlikely to hit only one.
    sides = (False, True) if BASELINE else (False,)
    turns = [[list(waits(baseline)) for baseline in sides] for _ in range(2)]
    ours, *theirs = np.min(turns, axis=0)
    for title, part in (
        ("first fit after installing", slice(1)),
        ("import and a small fit", slice(1, None)),
    ):
        seconds = min(ours[part])
        print_row(title, "sparsevar", f"{seconds:.3g}", "", "", "", "")
        if theirs:
            before = min(theirs[0][part])
            print_row("", "baseline", f"{before:.3g}", "", f"{before / seconds:.1f}x", "", "")


def interrupt():
    """From Ctrl-C to the end of the process, at several moments of a fit on all threads."""

    def delay_after(seconds):
        options = {"env": environment(ALL), "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(fit_command(1000, 1000), **options) as process:
            process.stdout.readline()
            time.sleep(seconds)
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
            interrupted = process.wait() != 0
        return time.perf_counter() - start if interrupted else np.nan

    worst = np.nanmax([delay_after(seconds) for seconds in (0.5, 1.5, 2.5, 3.5)])
    print_row(
        "Ctrl-C to exit, 1,000 x 1,000, worst of 4", "sparsevar", "", f"{worst:.3g}", "", "", ""
    )


USUAL = (large, fred, small, path, mrce, glasso, first_fit, forecast, scenario, interrupt)
JOBS = {job.__name__: job for job in (*USUAL, tuned, genes, huge)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [job.__name__ for job in USUAL]
    parser.add_argument(
        "--only", nargs="+", choices=list(JOBS), default=usual, help=f"default: {' '.join(usual)}"
    )
    chosen = parser.parse_args().only
    headers = ("seconds, 1 thread", f"{ALL} threads", "ratio", "peak MB", "quality")
    print_row("job", "program", *headers, header=True)
    for name in chosen:
        JOBS[name]()
