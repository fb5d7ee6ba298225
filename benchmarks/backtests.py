"""Backtests: their speed, the size of their tests, and backfilling beside EM."""

import resource
import time

import numpy as np
from scipy import stats

import sparsevar as sv
from benchmarks import data
from benchmarks.running import arguments, print_row, quietly, replicate

LEAST_SQUARES = {"method": "separate", "lambda_coef": 0}


def timed(function, *args, **options):
    begun = time.process_time()
    return function(*args, **options), time.process_time() - begun


def stocks():
    """100 stocks, of which 40 are listed late and 10 delisted, over the last 500 days."""
    returns, rng = data.panel("sp500_returns").iloc[:, :100].copy(), np.random.default_rng(0)
    for j in range(40):
        returns.iloc[: rng.integers(50, 1200), j] = np.nan
    for j in range(40, 50):
        returns.iloc[rng.integers(760, 1250) :, j] = np.nan
    model = sv.SparseVAR(returns, missing="em")
    model.backtest(len(returns) - 1)  # Loads the compiled kernels.

    def study():
        options = {"refit_every": 5, "portfolio": "minimum_variance", "returns": "log"}
        backtest = model.backtest(len(returns) - 500, **options)
        return backtest, backtest.summary()

    (backtest, summary), seconds = timed(study)
    print(*summary.tables[:3:2], backtest.portfolio.summary(periods_per_year=252), sep="\n\n")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\n{seconds:.0f} s, {megabytes:.0f} MB\n")


def retuning():
    """FRED-MD at 4 lags, from the last 120 origins."""
    model = sv.SparseVAR(data.panel("fred_md"), 4)
    model.backtest(718, retune_every=2)
    print_row(
        "refit_every", "retune_every", "seconds", "share of the time", "relative MSE", header=True
    )
    slowest = None
    for refit, retune in ((1, 1), (1, 12), (12, 1)):
        backtest, seconds = timed(model.backtest, 600, refit_every=refit, retune_every=retune)
        error, slowest = backtest.scores("model")["relative_mse"].iloc[0], slowest or seconds
        print_row(refit, retune, f"{seconds:.1f}", f"{seconds / slowest:.2f}", f"{error:.4f}")


def _null_pvalues(own_lag, nested, seed):
    """Five autoregressions with correlated errors, so that ``nested`` is the true model."""
    series = sv.simulate_var(own_lag * np.eye(5), 300, sigma_u=0.3 + 0.7 * np.eye(5), seed=seed)
    fits = {"ols": LEAST_SQUARES, "default": {}}
    backtest = sv.SparseVAR(series).backtest(150, horizon=[1, 4], refit_every=25, fits=fits)
    return [
        [
            backtest.clark_west(fit, nested, series="y1").pvalue,
            backtest.clark_west(fit, nested).pvalue,
            backtest.clark_west(fit, nested, horizon=4).pvalue,
            backtest.diebold_mariano(fit, nested, alternative="less").pvalue,
            stats.kstest(backtest.pit(series="y1")[fit], "uniform").pvalue,
        ]
        for fit in fits
    ]


def size(runs, jobs):
    tests = ("Clark-West, one series", "all series", "4 steps", "Diebold-Mariano", "uniform PIT")
    print_row("truth", "fit", *tests, header=True)
    for own_lag, nested in ((0.0, "mean"), (0.5, "ar")):
        rejected = (replicate(_null_pvalues, runs, jobs, own_lag, nested) < 0.05).mean(axis=0)
        for name, shares in zip(("least squares", "default"), rejected, strict=True):
            print_row(nested, name, *(f"{share:.1%}" for share in shares))


def backfill():
    """One fit, in which every fourth series has only its last 30 to 400 rows."""
    print_row("panel", "past from", "seconds", "MSE of late series", "coverage", header=True)
    panels = {"sp500_returns": (1, 900), "fred_md": (4, 540), "realized_vol": (5, 700)}
    for name, (lags, start) in panels.items():
        if not data.available(f"{name}.csv"):
            continue
        whole = data.panel(name).iloc[:, -60:]
        late, cut = whole.columns[::4], whole.copy()
        for column, rows in zip(late, np.geomspace(30, 400, len(late)).astype(int), strict=True):
            cut.loc[: start - rows, column] = np.nan
        best = None
        for label, table in (("the data", whole), ("EM", cut), ("backfill", cut)):
            model, options = sv.SparseVAR(table, lags, missing="em"), {"refit_every": len(table)}
            backtest, seconds = timed(model.backtest, start, backfill=label != "EM", **options)
            scores = backtest.scores("series").loc["sparsevar"].loc[late]
            best = scores if best is None else best
            ratio, coverage = (
                ((scores["rmse"] / best["rmse"]) ** 2).mean(),
                scores["coverage"].mean(),
            )
            print_row(name, label, f"{seconds:.1f}", f"{ratio:.3f}", f"{coverage:.1%}")


if __name__ == "__main__":
    options = arguments(__doc__, runs=400, parts=("stocks", "retuning", "size", "backfill"))
    if "stocks" in options.only and data.available("sp500_returns.csv"):
        quietly(stocks)
    if "retuning" in options.only and data.available("fred_md.csv"):
        quietly(retuning)
    if "size" in options.only:
        size(options.runs, options.jobs)
    if "backfill" in options.only:
        quietly(backfill)
