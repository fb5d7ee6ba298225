"""Measure the risk of a set of assets, and check it on rows that the model has not seen.

python asset_returns.py           simulated prices of twelve stocks
python asset_returns.py mine.csv  prices or returns: a plain table with one column per asset, a
                                  yfinance download, or a file from Kenneth French's library
"""

# %% set-up
import argparse
import io
import re
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

import sparsevar as sv


def write_sample(path: Path) -> Path:
    """Simulate three sectors, a market with two rough spells, and a stock that is listed late."""
    rng = np.random.default_rng(1)
    days = pd.bdate_range("2021-01-04", periods=800, name="Date")
    tickers = [f"{sector}{n}" for sector in ("BANK", "OIL", "TECH") for n in (1, 2, 3, 4)]
    stress = sum(np.exp(-(((np.arange(800) - peak) / 45) ** 2)) for peak in (200, 560))[:, None]
    market = (0.6 + 1.8 * stress) * rng.standard_normal((800, 1)) * np.repeat([1.2, 0.5, 1], 4)
    sectors = 0.7 * rng.standard_normal((800, 3)).repeat(4, axis=1)
    own = (0.8 + 0.4 * stress) * rng.standard_normal((800, 12))
    close = pd.DataFrame(50 * np.exp((market + sectors + own).cumsum(axis=0) / 100), days, tickers)
    close.iloc[:120, -1] = np.nan
    volume = pd.DataFrame(rng.integers(10**5, 10**6, close.shape), days, tickers)
    fields = {"Close": close.round(2), "Volume": volume}
    pd.concat(fields, axis=1, names=["Price", "Ticker"]).to_csv(path)
    return path


def read_assets(path: Path) -> pd.DataFrame:
    """The file's prices or returns, oldest first, with one column per asset."""
    lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    if not lines or any("\0" in line for line in lines):
        raise SystemExit(f"Cannot read {path} as text. Save it as a CSV file, in UTF-8.")
    if {line.split(",")[0] for line in lines[:2]} == {"Price", "Ticker"}:  # From yfinance.
        table = pd.read_csv(path, header=[0, 1], index_col=0)
        table = table.reorder_levels(["Price", "Ticker"], axis=1)
        table = table["Adj Close" if "Adj Close" in table else "Close"].reset_index()
    else:
        if "" in map(str.strip, lines[:20]):  # Titles, then several tables: take the first.
            top = next(n for n, line in enumerate(lines) if re.match(r"\s*\d.*,", line))
            lines = [lines[top - 1], *takewhile(str.strip, lines[top:])]
        separator = max(",;\t", key=lines[0].count)
        text, codes = io.StringIO("\n".join(lines)), [-99.99, -999, "."]
        table = pd.read_csv(text, sep=separator, na_values=codes, skipinitialspace=True)
    table = table.rename(columns=str.strip)
    names = {name.lower(): name for name in table}
    if "close" in names and (asset := names.get("ticker", names.get("symbol"))):  # Stacked.
        price = names.get("adj close", names["close"])
        table = table.pivot(index=names["date"], columns=asset, values=price).reset_index()
    elif {"open", "high", "low", "close"} <= set(names):
        raise SystemExit(
            f"{path} holds the open, high, low and close of one asset. This program compares "
            "several: download their tickers together, or give each a column of closing prices."
        )
    if table.dtypes.iloc[0].kind != "f":  # The first column holds dates or counts the rows.
        table = table.set_index(table.columns[0]).rename_axis("date")
    if table.index.dtype.kind == "O":
        dates = table.index.str.replace(r"[-+]\d\d:\d\d$", "", regex=True)
        day_first = dates.str.match(r"(1[3-9]|[23]\d)[-/]|\d\d?\.").any()
        table.index = pd.to_datetime(dates, dayfirst=day_first)
    if text := list(table.select_dtypes(exclude="number")):
        raise SystemExit(f"The columns {text} of {path} hold text. Keep only dates and numbers.")
    return table.sort_index().dropna(how="all").rename_axis(columns=None)


@cache
def print_once(text: str) -> None:
    print(fill(text, 96))


def print_error(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        print(fill(f"Stopped: {error}", 96), file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


warnings.showwarning = lambda message, kind, *_: print_once(f"{kind.__name__}: {message}")
sys.excepthook = print_error

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own prices or returns")
parser.add_argument("--rows", type=int, default=750, help="use this many latest rows (750)")
parser.add_argument("--horizon", type=int, default=10, help="rows for which assets are held (10)")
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
table = read_assets(path)
if "RF" in table and "Mkt-RF" in table:
    table = table.drop(columns="RF")
    print("Left out RF, which is the risk-free rate and not a risky asset")
are_prices = table.min().min() > 0
returns = (100 * np.log(table).diff().iloc[1:] if are_prices else table).tail(args.rows)

too_short = returns.columns[returns.isna().mean() > 0.25]
returns = returns.drop(columns=too_short)
print(f"{path.name}: {'prices, as log returns in percent' if are_prices else 'returns'}")
print(f"{returns.shape[1]} assets, and the latest {len(returns)} of {len(table)} rows")
if len(too_short):
    print(f"Left out, with over a quarter of these rows empty: {', '.join(too_short)}")
print(returns.iloc[-3:, :6].round(2).to_string())

# %% fit
model = sv.SparseVAR(returns, lags=1, missing="em")
res = model.fit()
print(res.summary(max_rows=3))

# %% backtest
half = len(returns) // 2
backtests = {
    volatility: model.backtest(half, refit_every=half // 2 + 1, volatility=volatility)
    for volatility in ("constant", "dynamic")
}
error = backtests["constant"].scores("model").loc["sparsevar", "relative_mse"]
test = backtests["constant"].diebold_mariano("sparsevar", "mean")
print(f"Squared error over that of each asset's mean: {error:.3f} (p = {test.pvalue:.2g})")

# %% intervals
scores = pd.DataFrame({name: b.scores("model").loc["sparsevar"] for name, b in backtests.items()})
print("95% intervals, by kind of volatility")
print(scores.loc[["coverage", "interval_score"]].round(3).to_string())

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


# %% risk
def portfolios(fit: sv.SparseVARResults) -> pd.DataFrame:
    """Two sets of weights, each adding up to one."""
    safest = fit.precision.sum(axis=1)
    return pd.DataFrame({"equal weights": 1 / len(safest), "least variance": safest / safest.sum()})


def risk(weights: pd.DataFrame, covariance: np.ndarray) -> pd.Series:
    """The standard deviation of each portfolio's return."""
    return np.sqrt((weights * (covariance @ weights.to_numpy())).sum())


weights = portfolios(res)
usual = res.forecast_cov(args.horizon, cumulative=True)[-1]
now = res.forecast_cov(args.horizon, cumulative=True, volatility="dynamic")[-1]
print(f"Standard deviation of the return over the next {args.horizon} rows")
print(pd.DataFrame({"usual": risk(weights, usual), "now": risk(weights, now)}).round(2).to_string())

# %% check
early = sv.SparseVAR(returns.iloc[:half], lags=1, missing="em").fit()
held = portfolios(early)
promised = risk(held, early.forecast_cov(1)[0])
realised = (returns.iloc[half:].fillna(0) @ held).std()
print("Standard deviation per row: chosen on the first half, held through the second")
print(pd.DataFrame({"promised": promised, "realised": realised}).round(3).to_string())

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

window = max(len(returns) // 8, min(half, 100))
rolling = res.rolling_connectedness(window, args.horizon, step=max(1, len(returns) // 30))
if can_plot:
    rolling.plot().savefig(args.output / "returns_connectedness.png")

# %% save
weights.to_csv(args.output / "returns_weights.csv")
pd.DataFrame(now, res.names, res.names).to_csv(args.output / "returns_covariance.csv")
next_row = res.get_forecast(1, volatility="dynamic").summary_frame()
next_row.to_csv(args.output / "returns_forecast.csv")
print(f"Wrote returns_* to the folder '{args.output}'")
