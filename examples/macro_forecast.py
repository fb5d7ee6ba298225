"""Nowcast and forecast an economy from a ragged file, and judge the forecasts by a backtest.

python macro_forecast.py           US quarterly data to 2009, which ship with statsmodels
python macro_forecast.py mine.csv  FRED-MD or FRED-QD as published, or any table of series by
                                   date; cells may be empty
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
from statsmodels.datasets import macrodata

import sparsevar as sv

HEADLINES = ["GDPC1", "INDPRO", "UNRATE", "CPIAUCSL", "FEDFUNDS"]  # Shown, if the file has them.
CODES = {"diff": 2, "log": 4, "log_diff": 5}  # FRED-MD's numbers for the transforms.
WITHOUT_LOGS = {4: 1, 5: 2, 6: 3}


def write_sample(path: Path) -> Path:
    """Lay out statsmodels' data like FRED-MD, before the last national accounts were published."""
    series = {
        "realgdp": ("GDP", 5),
        "realinv": ("investment", 5),
        "unemp": ("unemployment", 2),
        "cpi": ("prices", 6),
        "realcons": ("consumption", 5),
        "realdpi": ("income", 5),
        "m1": ("money", 5),
        "tbilrate": ("interest rate", 2),
    }
    names, codes = zip(*series.values(), strict=True)
    table = macrodata.load_pandas().data[list(series)].set_axis(names, axis=1)
    table.index = pd.period_range("1959Q1", periods=len(table), freq="Q").astype(str)
    table.loc["2009Q3", ["GDP", "investment", "income"]] = np.nan
    first_row = pd.DataFrame([codes], ["Transform:"], names)
    pd.concat([first_row, table]).to_csv(path, index_label="date")
    return path


def show(table: pd.DataFrame) -> None:
    """Print each number to about four digits, whatever its units."""
    print(table.to_string(float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1000 else f"{x:#.4g}"))


def stop(kind: type, error: BaseException, trace: object) -> None:
    """Bad data and missing files need a message, not a traceback."""
    if isinstance(error, ValueError | OSError):
        sys.exit(fill(f"Stopped: {error}", 96))
    sys.__excepthook__(kind, error, trace)


sys.excepthook = stop
say_once = cache(lambda text: print(fill(text, 96)))
warnings.showwarning = lambda message, kind, *_: say_once(f"{kind.__name__}: {message}")

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("csv", nargs="?", type=Path, help="your own series")
parser.add_argument("--series", nargs="+", help="the series to show")
parser.add_argument("--shock", help="the series to shock (FEDFUNDS, or else the last)")
parser.add_argument("--transform", choices=list(CODES), help="for all series")
parser.add_argument("--seasonal", action="store_true", help="if not seasonally adjusted")
parser.add_argument("--lags", type=int, default=2, help="the most lags to consider (2)")
parser.add_argument("--steps", type=int, default=4, help="how far to forecast (4)")
parser.add_argument("--rows", type=int, default=300, help="use this many latest rows (300)")
parser.add_argument("--refits", type=int, default=3, help="fits in the backtest (3)")
parser.add_argument("--read", type=json.loads, default={}, help="read_table's arguments, as JSON")
parser.add_argument("--output", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
can_plot = find_spec("matplotlib") is not None
if not can_plot:
    print("Skipping the pictures, which need matplotlib: pip install 'sparsevar[plot]'")

# %% read
path = args.csv or write_sample(args.output / "us_economy.csv")
table = sv.read_table(path, **args.read)
codes = table.attrs.get("transform")
table = table.dropna(how="all").tail(args.rows)

less_frequent = table.columns[table.notna().any() & ~(table.notna() & table.shift().notna()).any()]
table = table.drop(columns=less_frequent)
if len(less_frequent):
    print(f"Left out, as less frequent than the rows: {', '.join(less_frequent)}")

start = 2 * len(table) // 3  # The rows in the backtest's first window.
too_short = table.columns[table.iloc[:start].isna().mean() > 0.75]
table = table.drop(columns=too_short)
if len(too_short):
    print(f"Left out, with too few values to backtest: {', '.join(too_short)}")

shown = args.series or [name for name in HEADLINES if name in table] or list(table.columns[:4])
shock = args.shock or ("FEDFUNDS" if "FEDFUNDS" in table else table.nunique()[::-1].gt(2).idxmax())
if unknown := [name for name in [*shown, shock] if name not in table]:
    raise SystemExit(f"{unknown} are not among the series, which begin {list(table.columns[:8])}.")

print(f"{path.name}: {table.shape[1]} series, {len(table)} rows")
show(table[shown].tail(3))

# %% fit
codes = CODES[args.transform] if args.transform else codes
transform = None if codes is None else pd.Series(codes, table.columns).fillna(1).astype(int)
if transform is not None:
    no_log = transform.index[transform.isin(list(WITHOUT_LOGS)) & (table <= 0).any()]
    if len(no_log):
        transform[no_log] = transform[no_log].map(WITHOUT_LOGS)
        print(f"Not always positive, so plain values or differences, not logs: {', '.join(no_log)}")

model = sv.SparseVAR(table, args.lags, transform=transform, seasonal=args.seasonal, missing="em")
res = model.fit("ensemble")
print(res.summary().tables[0])

# %% nowcast
late = res.imputed_se.iloc[-1] > 0
nowcast = pd.DataFrame({"nowcast": res.imputed.iloc[-1], "se": res.imputed_se.iloc[-1]})[late]
print(f"Series that the last row lacks: {late.sum()}")
if late.any():
    show(nowcast.head(10))

# %% forecast
forecast = res.get_forecast(args.steps, volatility="dynamic")
print("Forecasts, in the file's units")
show(forecast.predicted_mean[shown])
if can_plot:
    forecast.plot(shown).savefig(args.output / "macro_forecast.png")

# %% scenario
dense = model.fit("minnesota")
lever = shown[0]
low = forecast.conf_int(0.2)["lower"][lever]
scenario = dense.forecast(args.steps, given=low.to_frame(lever))
print(f"If {lever} follows the lower end of its 80% interval")
show(scenario[shown])

# %% shock
order = [name for name in shown if name != shock] + [shock]
logged = transform is not None and transform[shock] >= CODES["log"]
size = 0.01 if logged else 1
responses = dense.irf(
    3 * args.steps, impulse=shock, identification=sv.Recursive(order), scale=size, levels=True
)
bands = responses.bands(0.1)
print(f"Levels {args.steps} steps after {shock} rises by {size:g}; 0.01 of a log is one per cent")
show(bands.to_frame().loc[shock].xs(args.steps, level="step").loc[order])
if can_plot:
    responses.plot(response=order, bands=bands).savefig(args.output / "macro_responses.png")

# %% backtest
backtest = model.backtest(
    start,
    horizon=sorted({1, args.steps}),
    refit_every=(len(table) - start) // args.refits + 1,
    fits={"ensemble": {"method": "ensemble"}, "sparse": {}},
    volatility="dynamic",
)
print(backtest.summary().tables[1])
if can_plot:
    backtest.plot().savefig(args.output / "macro_backtest.png")

# %% series
errors = backtest.scores(["model", "horizon", "series"])["relative_mse"].xs(1, level="horizon")
gain = (errors["ensemble"] / errors["ar"]).dropna()  # A series may end before the backtest.
print(f"One step ahead, the ensemble beats 'ar' on {(gain < 1).sum()} of {len(gain)} series")
for name in [name for name in shown if name in gain]:
    test = backtest.diebold_mariano("ensemble", "ar", series=name)
    print(f"  {name}: {gain[name]:.2f} times its squared error (p = {test.pvalue:.2g})")

# %% save
res.imputed.to_csv(args.output / "macro_filled.csv")
forecast.summary_frame().to_csv(args.output / "macro_forecast.csv")
backtest.scores(["model", "horizon", "series"]).to_csv(args.output / "macro_scores.csv")
print(f"Wrote macro_* to the folder '{args.output}'")
