"""Responses, spreads and connectedness: on real data, against a known truth, and their cost."""

import resource
import time

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

import sparsevar as sv
from benchmarks import data
from benchmarks.running import arguments, print_row, quietly, replicate

FRED_MD = "raw/FRED_MD_062024.csv"
FITS = {
    "least squares": {"lambda_coef": 0, "lambda_precision": 0},
    "default": {},
    "minnesota": {"method": "minnesota"},
}
# From slow to fast, after Banbura, Giannone and Reichlin (2010).
MONETARY = [
    "PAYEMS", "CPIAUCSL", "PPICMM", "RPI", "DPCERA3M086SBEA", "INDPRO", "CUMFNS", "UNRATE", "HOUST",
    "WPSFD49207", "PCEPI", "CES0600000008", "FEDFUNDS", "M1SL", "M2SL", "TOTRESNS", "NONBORRES",
    "S&P 500", "GS10", "EXJPUSx",
]  # fmt: skip
RATES = ["FEDFUNDS", "TB3MS", "TB6MS", "GS1", "GS5", "GS10", "AAA", "BAA"]
SYSTEMS = {
    "reserves": ["PAYEMS", "CPIAUCSL", "PPICMM", "FEDFUNDS", "NONBORRES", "TOTRESNS", "M2SL"],
    "activity": ["PAYEMS", "CPIAUCSL", "PPICMM", "INDPRO", "UNRATE", "FEDFUNDS", "M2SL"],
    "yields": ["INDPRO", "UNRATE", "CPIAUCSL", "PPICMM", "FEDFUNDS", "M2SL", "GS10"],
    "markets": ["RPI", "PCEPI", "HOUST", "FEDFUNDS", "M1SL", "S&P 500", "EXJPUSx"],
}
STEPS = 48


def fred_md():
    table = pd.read_csv(data.DATA_DIR / FRED_MD, index_col=0)[1:]
    return table.set_axis(pd.to_datetime(table.index).to_period("M"))


def in_levels(names):
    """Rates as they are, and other series as 100 times their logs."""
    table = fred_md().loc["1961":"2002", names]
    logged = [name for name in names if name not in [*RATES, "CUMFNS", "UNRATE"]]
    return table.assign(**{name: 100 * np.log(table[name]) for name in logged})


def real_figures(options):
    responses = sv.SparseVAR(in_levels(MONETARY), 13).fit(**options).irf(24, impulse="FEDFUNDS")
    table, bands = responses.to_frame().loc["FEDFUNDS"], responses.bands(0.1).to_frame()
    _, lower, upper = bands.loc["FEDFUNDS", "INDPRO", 12]
    rates = sv.SparseVAR(fred_md().loc["1960":"2019", RATES], 4).fit(**options)
    spread = np.eye(8)[2] - np.eye(8)[1]
    volatility = sv.SparseVAR(data.panel("asset_volatility"), 4).fit(**options)
    return (
        f"{table.loc[12, 'INDPRO']:.2f} [{lower:.2f}, {upper:.2f}]",
        f"{table.loc[24, 'FEDFUNDS']:.2f}",
        f"{np.sqrt(spread @ rates.forecast_cov(120)[-1] @ spread):.2f}",
        f"{volatility.connectedness(10).total:.1f}",
    )


def real():
    figures = "production at 12 [90% band]", "funds rate at 24", "spread", "connectedness"
    print_row("fit", *figures, header=True)
    for name, options in FITS.items():
        print_row(name, *quietly(real_figures, options))


def against_the_truth(values, shock, options, seed):
    """The error over that of zero, the coverage for this shock and for all, and the width."""
    truth, rng = VAR(values).fit(4), np.random.default_rng(seed)
    series = np.vstack([values[:4], rng.multivariate_normal(truth.intercept, truth.sigma_u, 396)])
    for t in range(4, len(series)):
        series[t] += np.einsum("lij,lj->i", truth.coefs, series[t - 4 : t][::-1])
    responses = sv.SparseVAR(series, 4).fit(**options).irf(STEPS)
    scale = np.sqrt(truth.sigma_u.diagonal())[:, None]
    true, found, lower, upper = (
        each[1:] / scale
        for each in (truth.orth_ma_rep(STEPS), responses.values, *responses.bands(0.1))
    )
    covered = (lower <= true) & (true <= upper)
    error = np.sum((found - true)[..., shock] ** 2) / np.sum(true[..., shock] ** 2)
    return error, covered[..., shock].mean(), covered.mean(), (upper - lower)[..., shock].mean()


def simulated(runs, jobs):
    figures = "error over zero's", "covered", "covered, all shocks", "width"
    print_row("system", "fit", *figures, header=True)
    for system, names in SYSTEMS.items():
        design = in_levels(names).to_numpy(), names.index("FEDFUNDS")
        for name in ("default", "minnesota"):
            means = replicate(against_the_truth, runs, jobs, *design, FITS[name]).mean(axis=0)
            print_row(system, name, *(f"{mean:.2f}" for mean in means))


def speed():
    """100 series of FRED-MD in levels at 13 lags."""
    table = fred_md().loc["1960":"2019"].dropna(axis=1).iloc[:, :100]
    model = sv.SparseVAR(table.apply(lambda s: np.log(s) if s.min() > 0 else s), 13)
    print_row("job", "processor seconds", "peak GB so far", header=True)

    def timed(name, call):
        start, result = time.process_time(), quietly(call)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print_row(name, f"{time.process_time() - start:.1f}", f"{peak:.2f}")
        return result

    results = timed("fit", lambda: model.fit("minnesota"))
    timed("bands for one shock, 48 steps", results.irf(STEPS, impulse="FEDFUNDS").bands)
    timed("intervals, 12 steps", lambda: results.get_forecast(12).conf_int())


if __name__ == "__main__":
    options = arguments(__doc__, runs=30, parts=("speed", "real", "simulated"))
    if data.available(FRED_MD):
        if "speed" in options.only:
            speed()
        if "real" in options.only and data.available("asset_volatility.csv"):
            real()
        if "simulated" in options.only:
            simulated(options.runs, options.jobs)
