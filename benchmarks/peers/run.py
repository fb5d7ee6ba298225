"""python run.py <job> <folder> <repeats>: times one job, reading and writing in the folder.

Ours run here too, so that every row is measured alike. Each job imports only its own library.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

FOLDER = Path(sys.argv[2])
CALLS = 20  # Of a job that is too short to time alone.
ENOUGH_SECONDS = 4


def read(name):
    return np.loadtxt(FOLDER / name, ndmin=1)


def our_mrce(tol=3e-4):
    import sparsevar as sv

    x, y, (lambda_coef, lambda_precision) = read("x"), read("y"), read("levels")

    def job():
        levels = {"lambda_coef": lambda_coef, "lambda_precision": lambda_precision}
        fit = sv.MRCE(y, x).fit(penalty="lasso", standardize=False, tol=tol, **levels)
        return {"coef": fit.params.to_numpy()[1:], "precision": fit.precision.to_numpy()}

    return job


def our_mrce_at_default_tol():
    return our_mrce(1e-6)


def our_glasso():
    from sparsevar.solvers.precision import PrecisionSolver

    scatter = read("scatter")
    penalty = read("levels")[0] * (1 - np.eye(len(scatter)))
    return lambda: {"precision": PrecisionSolver().solve(scatter, penalty, 1e-4, 1000).precision}


def our_default():
    import sparsevar as sv

    y, lags = read("y"), int(read("lags")[0])
    replicates = read("replicates") if (FOLDER / "replicates").exists() else None
    sv.SparseVAR(y[:200, :100], 2).fit()  # Loads the kernels, for a fit that is run only once.

    def job():
        fit = sv.SparseVAR(y, lags, replicates=replicates).fit(memory_limit=1e3)
        return {"coef": np.hstack(fit.coefs)}

    return job


def our_forecast():
    import pandas as pd

    import sparsevar as sv

    y = read("y")
    frame = pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=len(y))).add_prefix("y")
    fit = sv.SparseVAR(frame.iloc[:-50], 2).fit()

    def job():
        for _ in range(CALLS):
            forecast = fit.forecast(1, history=frame.iloc[:-1])
        return {"forecast": forecast.to_numpy()}

    job.calls = CALLS
    return job


def our_scores():
    import sparsevar as sv

    y, runs = read("y"), read("replicates")
    return lambda: {"scores": sv.SparseVAR(y, 2, replicates=runs).fit().edge_scores().to_numpy()}


# Paths: centred data, neighbouring predictors in pairs, and one row per level and equation.


def our_path():
    from sparsevar.solvers.blocks import decompose
    from sparsevar.solvers.coefficients import BlockSolver
    from sparsevar.solvers.gram import Gram

    x, y, levels = read("x"), read("y"), read("levels")
    (n, p), q = x.shape, y.shape[1]

    def job():
        gram, weights = Gram(x), np.full((q, p // 2), np.sqrt(2))
        solver = BlockSolver(gram, y.T @ x / n, decompose(gram, np.arange(0, p + 1, 2)), weights)
        solver.set_precision(np.eye(q), np.ones(q))
        path = []
        for level in levels:
            solver.solve(level, 1e-3, 1000)
            path.append(solver.coef.copy())
        return {"path": np.vstack(path)}

    return job


def adelie():
    import adelie as ad

    x, y, levels = np.asfortranarray(read("x")), read("y"), read("levels")
    options = {
        "groups": np.arange(0, x.shape[1], 2),
        "lmda_path": levels,
        "intercept": False,
        "early_exit": False,
        "progress_bar": False,
        "n_threads": int(os.environ["OMP_NUM_THREADS"]),
    }

    def job():
        paths = [ad.grpnet(x, ad.glm.gaussian(part.copy()), **options).betas for part in y.T]
        return {"path": np.stack([path.toarray() for path in paths], 1).reshape(-1, x.shape[1])}

    return job


def skglm():
    from skglm import GroupLasso

    x, y, levels = np.asfortranarray(read("x")), read("y"), read("levels")
    weights = np.full(x.shape[1] // 2, np.sqrt(2))

    def job():
        path = np.empty((len(levels), y.shape[1], x.shape[1]))
        for k, part in enumerate(y.T):
            model = GroupLasso(2, weights=weights, fit_intercept=False, warm_start=True)
            for i, level in enumerate(levels):
                path[i, k] = model.set_params(alpha=level).fit(x, part).coef_
        return {"path": path.reshape(-1, x.shape[1])}

    return job


def dyngenie3():
    from dynGENIE3 import dynGENIE3

    y, runs, times = read("y"), read("replicates"), read("times")
    series, clocks = ([part[runs == run] for run in np.unique(runs)] for part in (y, times))
    threads = int(os.environ["OMP_NUM_THREADS"])
    return lambda: {"scores": dynGENIE3(series, clocks, nthreads=threads)[0]}


def peak_kilobytes():
    """Linux only. getrusage would also count the process that started this one."""
    status = Path("/proc/self/status")
    return float(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else np.nan


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        job = globals()[sys.argv[1]]()
    except ImportError:
        sys.exit(3)
    # The least of several runs leaves out compilation, and most of the machine's other load.
    seconds = []
    while len(seconds) < int(sys.argv[3]) and (
        sum(seconds[1:]) < ENOUGH_SECONDS and sum(seconds) < 4 * ENOUGH_SECONDS
    ):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    least = min(seconds) / getattr(job, "calls", 1)
    for name, value in {**result, "seconds": [least], "peak": [peak_kilobytes()]}.items():
        np.save(FOLDER / f"out_{name}.npy", value)
