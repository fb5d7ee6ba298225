"""Compare four estimators and three baselines on one-step forecasts from an expanding window.

python expanding_window.py           a simulated network of 10 series
python expanding_window.py mine.csv  one column per series, and perhaps one of dates

For series in levels, or FRED-MD as it is published, see macro_forecast.py.
"""

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill

import sparsevar as sv

# "separate" takes the errors as uncorrelated. The default "joint" falls back on it where weighting
# by the errors' precision does not help, so here the weighting is forced, to tell the two apart.
METHODS = {"joint": sv.Joint(use_precision=True), "separate": "separate"}
ESTIMATORS = {
    f"{penalty} {name}": {"penalty": penalty, "method": method}
    for penalty in ("group", "lasso")
    for name, method in METHODS.items()
}


def smoothed(past, steps):
    """A rival of your own: any function of the past that returns a row for each step."""
    return past.ewm(alpha=0.2).mean().iloc[[-1] * steps]


def stop(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        sys.exit(fill(f"Stopped: {error}", 96))
    sys.__excepthook__(kind, error, trace)


sys.excepthook = stop

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own series")
parser.add_argument("--lags", type=int, default=2, help="the most lags to consider (2)")
parser.add_argument("--replicates", help="the column that tells time courses apart, if not found")
parser.add_argument("--start", type=int, help="rows in the first window (three quarters)")
parser.add_argument("--refit-every", type=int, help="origins between two fits (a fifth of them)")
parser.add_argument("--retune-every", type=int, default=1, help="fits between two tunings (1)")
parser.add_argument("--rival", action="store_true", help="score exponential smoothing too")
parser.add_argument("--read", type=json.loads, default={}, help="read_table's arguments, as JSON")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
if args.replicates and not args.csv:
    parser.error("--replicates names a column of your own CSV file")

print(f"Data: {args.csv or 'simulated'}")
if args.csv:
    data = sv.read_table(args.csv, **{"replicates": args.replicates} | args.read)
else:
    data = sv.simulate_network(10, 120, seed=0).data
replicates = list(data.index.names[:-1]) or None  # The index's last level is the time.
model = sv.SparseVAR(data, lags=args.lags, replicates=replicates, missing="em")
length = data.groupby(replicates).size().max() if replicates else len(data)

# Scaling and tuning use only the rows up to each origin, so no forecast has seen its own target.
start = 3 * length // 4 if args.start is None else args.start
refit_every = (length - start) // 5 + 1 if args.refit_every is None else args.refit_every
backtest = model.backtest(
    start,
    refit_every=refit_every,
    retune_every=args.retune_every,
    fits=ESTIMATORS,
    rivals={"smoothed": smoothed} if args.rival else None,
)
print(backtest.summary())
print(f"\nLowest mean absolute forecast error: {backtest.scores('model')['mafe'].idxmin()}")

args.output.mkdir(parents=True, exist_ok=True)
backtest.forecasts.to_csv(args.output / "backtest_forecasts.csv", index=False)
if find_spec("matplotlib"):
    backtest.plot().savefig(args.output / "backtest_losses.png")
    backtest.plot_calibration().savefig(args.output / "backtest_calibration.png")
else:
    print("\nSkipped the pictures, which need matplotlib: pip install 'sparsevar[plot]'")
print(f"\nWrote backtest_* to {args.output.resolve()}")
