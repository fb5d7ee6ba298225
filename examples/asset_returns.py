"""Measure the risk of a set of assets, and check it on rows that the model has not seen.

python asset_returns.py           simulated prices of thirteen stocks
python asset_returns.py mine.csv  prices or returns: a plain table with one column per asset, a
                                  yfinance download, or a file from Kenneth French's library
"""

# %% set-up
import argparse
import json
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

import sparsevar as sv


def write_sample(path: Path) -> Path:
    """Simulate three sectors, a market with two rough spells, a late listing and a delisting."""
    rng = np.random.default_rng(1)
    days = pd.bdate_range("2021-01-04", periods=800, name="Date")
    tickers = [f"{sector}{n}" for sector in ("BANK", "OIL", "TECH") for n in (1, 2, 3, 4)]
    stress = sum(np.exp(-(((np.arange(800) - peak) / 45) ** 2)) for peak in (200, 560))[:, None]
    market = (0.6 + 1.8 * stress) * rng.standard_normal((800, 1)) * np.repeat([1.2, 0.5, 1], 4)
    sectors = 0.7 * rng.standard_normal((800, 3)).repeat(4, axis=1)
    own = (0.8 + 0.4 * stress) * rng.standard_normal((800, 12))
    close = pd.DataFrame(50 * np.exp((market + sectors + own).cumsum(axis=0) / 100), days, tickers)
    close.iloc[:120, -1] = np.nan
    delisted = market[:, 4] + sectors[:, 4] + rng.standard_normal(800)
    close["OIL5"] = pd.Series(50 * np.exp(delisted.cumsum() / 100), days)[:620]
    volume = pd.DataFrame(rng.integers(10**5, 10**6, close.shape), days, close.columns)
    fields = {"Close": close.round(2), "Volume": volume}
    pd.concat(fields, axis=1, names=["Price", "Ticker"]).to_csv(path)
    return path


def stop(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        sys.exit(fill(f"Stopped: {error}", 96))
    sys.__excepthook__(kind, error, trace)


sys.excepthook = stop
say_once = cache(lambda text: print(fill(text, 96)))
warnings.showwarning = lambda message, kind, *_: say_once(f"{kind.__name__}: {message}")

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own prices or returns")
parser.add_argument("--values", choices=["prices", "returns"], help="what the numbers are")
parser.add_argument("--returns", help="their kind, if they are returns: as in backtest(returns=)")
parser.add_argument("--cost", type=float, default=10, help="of a trade, in basis points (10)")
parser.add_argument("--rows", type=int, default=750, help="use this many latest rows (750)")
parser.add_argument("--horizon", type=int, default=10, help="rows for which assets are held (10)")
parser.add_argument("--read", type=json.loads, default={}, help="read_table's arguments, as JSON")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
can_plot = find_spec("matplotlib") is not None
if can_plot:
    import matplotlib.pyplot as plt
else:
    print("Skipping the pictures, which need matplotlib: pip install 'sparsevar[plot]'")

# %% read
path = args.csv or write_sample(args.output / "simulated_prices.csv")
table = sv.read_table(path, **args.read).dropna(how="all")  # A row with no prices is a holiday.
if table.index.nlevels > 1:  # One row for each ticker and date.
    table = table.unstack(0)
for level in range(table.columns.nlevels):  # A download has several fields for each asset.
    fields = {name.lower(): name for name in table.columns.unique(level)}
    if close := fields.get("adj close", fields.get("close")):
        if table.columns.nlevels == 1:
            sys.exit(f"{path} holds the prices of one asset. Download several tickers together.")
        table = table.xs(close, axis=1, level=level).rename_axis(columns=None)
        break

are_prices = (table <= 0).sum().sum() < 0.1 * table.count().sum()
are_prices = args.values == "prices" if args.values else are_prices
print(f"{path.name}: {'prices, as log returns in percent' if are_prices else 'returns'}")
if are_prices and (bad := (table <= 0).sum().sum()):
    print(f"Prices that are not positive, and so taken as missing: {bad}")
returns = 100 * np.log(table.where(table > 0)).diff().iloc[1:] if are_prices else table
returns = returns.tail(args.rows)

unfit = {
    "as the risk-free rate": (returns.columns == "RF") & ("Mkt-RF" in returns),
    "as constant": returns.round(10).nunique() <= 1,
}
for reason, marked in unfit.items():
    if marked.any():
        print(f"Left out {', '.join(map(str, returns.columns[marked]))}, {reason}")
ever_listed = returns.loc[:, ~np.any(list(unfit.values()), axis=0)]
current = ever_listed.tail(10).notna().any() & (ever_listed.isna().mean() <= 0.25)
if not current.all():
    print(
        f"Only in the backtest, as ended or short: {', '.join(map(str, current.index[~current]))}"
    )
returns = ever_listed.loc[:, current]
print(f"{returns.shape[1]} assets, and the latest {len(returns)} of {len(table)} rows")
print(returns.iloc[-3:, :6].round(2).to_string())

# %% fit
res = sv.SparseVAR(returns, lags=1, missing="em").fit()
print(res.summary().tables[0])

# %% network
links = res.edges("contemporaneous")
print(f"Linked pairs, given all other assets and {res.loadings.shape[1]} factors: {len(links)}")
if len(links):
    print(links.head(5).round(2).to_string(index=False))
    if can_plot:
        res.plot_network("contemporaneous").savefig(args.output / "returns_network.png")

# %% connectedness
connectedness = res.connectedness(args.horizon)
print(f"Total connectedness: {connectedness.total:.0f}%. The largest net transmitters:")
print(connectedness.directional.nlargest(3, "net").round(0).to_string())

window = max(len(returns) // 8, min(len(returns) // 2, 100))
rolling = res.rolling_connectedness(window, args.horizon, step=max(1, len(returns) // 30))
if can_plot:
    rolling.plot().savefig(args.output / "returns_connectedness.png")

# %% risk
safest = res.precision.sum(axis=1)
weights = pd.DataFrame({"equal weights": 1 / len(safest), "least variance": safest / safest.sum()})
usual = res.forecast_cov(args.horizon, cumulative=True)[-1]
now = res.forecast_cov(args.horizon, cumulative=True, volatility="dynamic")[-1]
risks = {"usual": usual, "now": now}
risks = {
    name: np.sqrt((weights * (risk @ weights.to_numpy())).sum()) for name, risk in risks.items()
}
print(f"Standard deviation of the return over the next {args.horizon} rows")
print(pd.DataFrame(risks).round(2).to_string())

weights.to_csv(args.output / "returns_weights.csv")
pd.DataFrame(now, res.names, res.names).to_csv(args.output / "returns_covariance.csv")
next_row = res.get_forecast(1, volatility="dynamic").summary_frame()
next_row.to_csv(args.output / "returns_forecast.csv")

# %% backtest
kind = "simple_percent" if returns.std().median() > 0.3 else "simple"
kind = "log_percent" if are_prices else args.returns or kind
model, half = sv.SparseVAR(ever_listed, lags=1, missing="em"), len(returns) // 2
scheme = {"start": half, "refit_every": half // 4 + 1, "returns": kind}
backtests = {
    "constant": model.backtest(portfolio="mean_variance", **scheme),
    "dynamic": model.backtest(portfolio="minimum_variance", volatility="dynamic", **scheme),
}
scores = pd.DataFrame({name: b.scores("model").loc["sparsevar"] for name, b in backtests.items()})
print(scores.loc[["coverage", "interval_score", "crps", "log_score"]].round(3).to_string())

if can_plot:
    asset = returns.columns[0]
    _, ax = plt.subplots(figsize=(10, 3.5), layout="constrained")
    for name, color in {"constant": "grey", "dynamic": "tab:blue"}.items():
        rows = backtests[name].forecasts.query("model == 'sparsevar' and series == @asset")
        rows.plot("target", "upper", ax=ax, color=color, label=f"{name} volatility")
        rows.plot("target", "lower", ax=ax, color=color, label="_lower")
    rows.plot("target", "actual", ax=ax, style="k.", markersize=3, label="return")
    ax.set(title=f"Returns of {asset}, and 95% intervals made one step before", xlabel="")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.figure.savefig(args.output / "returns_intervals.png")

# %% table
backtest, dates = backtests["dynamic"], returns.index
dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
dated = isinstance(dates, pd.DatetimeIndex)
year = (
    max(round(365.25 * (len(dates) - 1) / max((dates[-1] - dates[0]).days, 1)), 1) if dated else 1
)
for name in ("sparsevar", "ar"):
    r2, test = backtest.scores("model").loc[name, "r2"], backtest.clark_west(name, "mean")
    print(f"{name}: out-of-sample R2 {r2:.2%}, Clark-West p = {test.pvalue:.2f}")
terms = {"cost": args.cost / 1e4, "periods_per_year": year}
print(f"\n{backtests['constant'].portfolio.summary(**terms).tables[0]}")
print(f"\n{backtest.portfolio.summary(**terms)}")

backtest.portfolio.scores(**terms).to_csv(args.output / "returns_portfolios.csv")
if can_plot:
    backtest.portfolio.plot(cost=terms["cost"]).savefig(args.output / "returns_portfolios.png")
print(f"\nWrote returns_* to the folder '{args.output}'")
