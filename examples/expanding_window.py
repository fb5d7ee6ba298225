"""Compare four estimators and three baselines on one-step forecasts from an expanding window.

python expanding_window.py           30 genes of the mouse mammary gland, 3 replicates of 18 times
python expanding_window.py mine.csv  one column per series, and perhaps one of dates
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

import sparsevar as sv

# "separate" takes the errors as uncorrelated. The default "joint" falls back on it where weighting
# by the errors' precision does not help, so here the weighting is forced, to tell the two apart.
METHODS = {"joint": sv.Joint(use_precision=True), "separate": "separate"}
ESTIMATORS = {
    f"{penalty} {name}": {"penalty": penalty, "method": method}
    for penalty in ("group", "lasso")
    for name, method in METHODS.items()
}


def load(csv: Path | None, replicates: str | None) -> tuple[pd.DataFrame, str | None]:
    """The table, and its column of replicates if it has one."""
    if csv:
        print(f"Data: {csv}")
        return pd.read_csv(csv), replicates
    try:
        genes = sv.datasets.fetch_mammary()
    except (ImportError, OSError) as error:
        print(f"{error}\nData: simulated, because the public data could not be had")
        return sv.simulate_network(10, 60, seed=0).data, None
    print(f"Data: {genes.attrs['source']}")
    return genes.reset_index(), "replicate"


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own series")
parser.add_argument("--lags", type=int, default=2, help="the most lags to consider (2)")
parser.add_argument("--replicates", help="the column that tells time courses apart, if any")
parser.add_argument("--start", type=int, help="rows in the first window (three quarters)")
parser.add_argument("--refit-every", type=int, default=1, help="origins between two fits (1)")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
if args.replicates and not args.csv:
    parser.error("--replicates names a column of your own CSV file")

data, replicates = load(args.csv, args.replicates)
model = sv.SparseVAR(data, lags=args.lags, replicates=replicates)
length = data[replicates].value_counts().max() if replicates else len(data)

# Every window is scaled and tuned anew, so no forecast has seen its own target.
start = 3 * length // 4 if args.start is None else args.start
backtest = model.backtest(start, refit_every=args.refit_every, fits=ESTIMATORS)
print(backtest.summary())
print(f"\nLowest mean absolute forecast error: {backtest.scores('model')['mafe'].idxmin()}")

args.output.mkdir(parents=True, exist_ok=True)
backtest.forecasts.to_csv(args.output / "backtest_forecasts.csv", index=False)
if find_spec("matplotlib"):
    backtest.plot().savefig(args.output / "backtest_losses.png")
else:
    print("\nSkipped the picture, which needs matplotlib: pip install 'sparsevar[plot]'")
print(f"\nWrote backtest_* to {args.output.resolve()}")
