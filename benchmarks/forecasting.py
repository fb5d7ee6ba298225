"""Forecasts of real panels, Wilms and Croux's Table 4, and the quality of intervals."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.vector_ar import var_model

import sparsevar as sv
from benchmarks import data
from benchmarks.designs import wilms_croux_estimators
from benchmarks.running import arguments, print_row, quietly, replicate

# Lags, first training size and rows between refits.
PANELS = {
    "fred_md": (4, 480, 60),
    "realized_vol": (5, 690, 100),
    "world_returns": (2, 529, 100),
    "sp500_returns": (1, 1007, 125),
}
FITS = {"default": {}, "cv": {"select": "cv"}, "ensemble": {"method": "ensemble"}}
RETURNS = {"world_returns": 2, "panels/euro_stocks": 1, "panels/fx_commodities": 1}  # With lags.
COVERAGE_CELLS = [
    (200, "default", "gaussian"),
    (50, "default", "gaussian"),
    (50, "default", "bootstrap"),
    (50, "cv", "gaussian"),
    (50, "ensemble", "gaussian"),
]
TABLE_4 = {"GroupLasso+Cov": 0.80, "GroupLasso": 1.44, "Lasso+Cov": 0.87, "Lasso": 1.91}


def panels(jobs):
    """One step ahead: each series' squared error over its training mean's, averaged."""
    print_row("panel", "lags, start, refit", *FITS, "AR", header=True)
    for name, (lags, start, refit) in PANELS.items():
        if data.available(f"{name}.csv"):
            model = sv.SparseVAR(data.panel(name), lags)
            backtest = model.backtest(start, refit_every=refit, fits=FITS, n_jobs=jobs)
            scores = backtest.scores("model")["relative_mse"]
            cells = [f"{scores[fit]:.4f}" for fit in (*FITS, "ar")]
            print_row(name, f"{lags}, {start}, {refit}", *cells)


def mammary(jobs):
    """Mean absolute error from origins 13 to 17, each replicate alone."""
    if not data.available("mammary.csv"):
        return
    fits = {**FITS, **wilms_croux_estimators(var=True)}
    errors = pd.DataFrame(
        sv.SparseVAR(part.drop(columns="replicate"), lags=2)
        .backtest(13, fits=fits, n_jobs=jobs)
        .scores("model")["mafe"]
        for _, part in data.panel("mammary").groupby("replicate")
    )
    print_row("model", "replicate 1", "2", "3", "mean", "published", header=True)
    for name, column in errors.items():
        cells = [f"{value:.3f}" for value in (*column, column.mean())]
        print_row(name, *cells, f"{TABLE_4[name]:.2f}" if name in TABLE_4 else "")


def covered(rows, errors, seed, **options):
    """The chance, under the true model, that each of four steps falls in its interval."""
    structure = ("sparse", "diagonal", "dense")[seed % 3]
    truth = sv.simulate_network(20, rows, structure=structure, seed=seed)
    bounds = sv.SparseVAR(truth.data, 2).fit(**options).get_forecast(4, errors=errors).conf_int()
    mean = var_model.forecast(truth.data.to_numpy(), truth.coefs, None, 4)
    covariances = var_model.forecast_cov(var_model.ma_rep(truth.coefs, 4), truth.sigma_u, 4)
    future = stats.norm(mean, np.sqrt(np.einsum("tii->ti", covariances)))
    return (future.cdf(bounds["upper"]) - future.cdf(bounds["lower"])).mean(axis=1)


def coverage(runs, jobs):
    """Of 95% intervals, on simulated networks of 20 series."""
    print_row("rows", "fit", "errors", "horizon 1", "horizon 4", header=True)
    for rows, fit, errors in COVERAGE_CELLS:
        chances = replicate(partial(covered, **FITS[fit]), runs, jobs, rows, errors).mean(axis=0)
        print_row(rows, fit, errors, f"{chances[0]:.1%}", f"{chances[3]:.1%}")


def volatility():
    """95% intervals one step ahead, from one fit on the first half.

    The roughest tenth of periods are those after the largest errors in the last ten rows.
    """
    print_row("panel", "dynamic score over constant", "coverage", "in the roughest tenth",
              "the same, constant", header=True)  # fmt: skip
    for name, lags in RETURNS.items():
        if not data.available(f"{name}.csv"):
            continue
        series = data.panel(name)
        half, scores, inside = len(series) // 2, {}, {}
        for kind in ("constant", "dynamic"):
            backtest = sv.SparseVAR(series, lags).backtest(
                half, refit_every=half + 1, volatility=kind
            )
            table = backtest.forecasts.query("model == 'sparsevar'")
            scores[kind] = backtest.scores("model").loc["sparsevar", "interval_score"]
            hits = table["actual"].between(table["lower"], table["upper"])
            inside[kind] = hits.groupby(table["target"]).mean()
        errors = table.pivot(index="target", columns="series", values="error")
        roughness = ((errors / series[:half].std()) ** 2).mean(axis=1).rolling(10).mean().shift()
        rough = roughness >= roughness.quantile(0.9)
        shares = inside["dynamic"], inside["dynamic"][rough], inside["constant"][rough]
        ratio = scores["dynamic"] / scores["constant"]
        print_row(Path(name).name, f"{ratio:.3f}", *(f"{share.mean():.1%}" for share in shares))


if __name__ == "__main__":
    options = arguments(__doc__, runs=60, parts=("panels", "mammary", "coverage", "volatility"))
    if "panels" in options.only:
        quietly(panels, options.jobs)
    if "mammary" in options.only:
        quietly(mammary, options.jobs)
    if "coverage" in options.only:
        coverage(options.runs, options.jobs)
    if "volatility" in options.only:
        quietly(volatility)
