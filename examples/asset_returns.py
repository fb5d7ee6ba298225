"""Forecast asset returns, and check on unseen rows whether the forecasts are worth having.

python asset_returns.py           weekly returns of nine stocks in 2004
python asset_returns.py mine.csv  one column of returns per asset, and perhaps one of dates
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

import sparsevar as sv


def load(csv: Path | None) -> pd.DataFrame:
    if csv:
        print(f"Data: {csv}")
        return pd.read_csv(csv)
    try:
        returns = sv.datasets.fetch_stock04()
    except (ImportError, OSError) as error:
        print(f"{error}\nData: simulated, because the public data could not be had")
        return 0.02 * sv.simulate_network(9, 52, seed=0).data
    print(f"Data: {returns.attrs['source']}")
    return returns


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own returns")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()

returns = load(args.csv)
model = sv.SparseVAR(returns, lags=1)
res = model.fit()
print(res.summary(max_rows=10))

print("\nNext period's returns, with 95% intervals")
next_period = res.get_forecast(1).summary_frame()
print(next_period.round(4).to_string())

# Returns are hard to predict, so the forecast to beat is each asset's mean so far.
half = len(returns) // 2
backtest = model.backtest(half, refit_every=max(1, half // 5))
print("\nOne-step forecasts of the second half (a relative MSE below 1 beats the mean)")
print(backtest.scores("model").round(4).to_string())
test = backtest.diebold_mariano("sparsevar", "mean")
print(f"Diebold-Mariano p against the mean: {test.pvalue:.2f}")

print("\nAssets whose surprises move together, given all the others")
print(res.edges("contemporaneous").head(5).round(2).to_string(index=False))

args.output.mkdir(parents=True, exist_ok=True)
next_period.to_csv(args.output / "returns_forecast.csv")
if find_spec("matplotlib"):
    res.get_forecast(4).plot(res.names[:4]).savefig(args.output / "returns_forecast.png")
    res.plot_network("contemporaneous").savefig(args.output / "returns_network.png")
else:
    print("\nSkipped the pictures, which need matplotlib: pip install 'sparsevar[plot]'")
print(f"\nWrote returns_* to {args.output.resolve()}")
