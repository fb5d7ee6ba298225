"""Fit a sparse VAR, read its summary, forecast, and list both networks.

python quickstart.py                  US macroeconomic data, which ship with statsmodels
python quickstart.py mine.csv --plot  one column per series, and perhaps one of dates

For prices, gene counts or FRED-MD as they are published, see asset_returns.py, gene_network.py
and macro_forecast.py.
"""

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

import sparsevar as sv


def us_economy() -> pd.DataFrame:
    """Quarterly growth in percent, and changes in the two rates, from 1959 to 2009."""
    raw = macrodata.load_pandas().data
    raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
    levels = {
        "realgdp": "GDP",
        "realcons": "consumption",
        "realinv": "investment",
        "realdpi": "income",
        "cpi": "prices",
        "m1": "money",
    }
    rates = {"tbilrate": "interest rate", "unemp": "unemployment"}
    series = pd.concat([100 * np.log(raw[list(levels)]), raw[list(rates)]], axis=1)
    return series.diff().dropna().rename(columns=levels | rates)


def draw(res: sv.SparseVARResults, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    res.plot_network("directed", ax=left)
    res.plot_network("contemporaneous", ax=middle)
    res.get_forecast(8).plot(res.names[0], ax=right)
    right.set_title(f"Forecast of {res.names[0]}", fontsize=11)
    figure.savefig(path, dpi=90)
    print(f"\nWrote {path}")


def stop(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        sys.exit(fill(f"Stopped: {error}", 96))
    sys.__excepthook__(kind, error, trace)


sys.excepthook = stop

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own series")
parser.add_argument("--lags", type=int, default=2, help="the most lags to consider (2)")
parser.add_argument("--plot", action="store_true", help="also write quickstart.png")
parser.add_argument("--read", type=json.loads, default={}, help="read_table's arguments, as JSON")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()

print(f"Data: {args.csv or 'the US macroeconomic series in statsmodels'}\n")
data = sv.read_table(args.csv, **args.read) if args.csv else us_economy()
replicates = list(data.index.names[:-1]) or None  # The index's last level is the time.

res = sv.SparseVAR(data, lags=args.lags, replicates=replicates, missing="em").fit()
print(res.summary(max_rows=10))

print("\nForecast")
print(res.forecast(4).round(2).to_string())

# Both are networkx graphs. res.edges() has the same edges as a table.
directed, contemporaneous = res.directed_graph(self_loops=False), res.contemporaneous_graph()
print(f"\nDirected network: {directed.number_of_edges()} edges")
for source in directed:
    if targets := list(directed.successors(source)):
        print(f"  {source} -> {', '.join(targets)}")
print(f"\nContemporaneous network: {contemporaneous.number_of_edges()} edges")
for one, other, correlation in contemporaneous.edges(data="weight"):
    print(f"  {one} -- {other}: partial correlation {correlation:+.2f}")

if args.plot and find_spec("matplotlib"):
    args.output.mkdir(parents=True, exist_ok=True)
    draw(res, args.output / "quickstart.png")
elif args.plot:
    print("\nSkipped the picture, which needs matplotlib: pip install 'sparsevar[plot]'")
