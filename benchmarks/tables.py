"""Raw files, shrunk seasons against plain dummies, and the level of the residual tests."""

import time

import numpy as np
import pandas as pd

import sparsevar as sv
from benchmarks.data import DATA_DIR, available
from benchmarks.running import arguments, print_row, quietly, replicate

LEAST_SQUARES = {"method": "separate", "lambda_coef": 0}
SEASONAL = [  # A panel, its lags and period, and the rows to train on.
    ("aus_retail", 3, 12, (48, 250)),
    ("transformer_load", 3, 24, (96, 700)),
    ("montreal_bikes", 7, 7, (56, 217)),
    ("uk_inflation", 4, 4, (40, 94)),
    ("german_flu", 2, 52, (156, 290)),
]
RUNS = {  # Replicates, rows in each, own lag, and the model's options.
    "30 runs of 6 rows, 2 lags": (30, 6, 0.5, {"lags": 2}),
    "30 centred runs of 20 rows": (30, 20, 0.5, {"center_replicates": True}),
    "3 runs of 40 rows, centred by time": (3, 40, 0.5, {"center_times": True}),
}


def industries(path):
    table = pd.read_csv(path, skiprows=11, nrows=1169, index_col=0, na_values=[-99.99])
    return sv.SparseVAR(table, missing="drop")


def fred_md(path):
    table = pd.read_csv(path, index_col=0)
    return sv.SparseVAR(table.iloc[1:], transform=table.iloc[0], missing="drop")


def coins(path):
    table = pd.read_csv(path, header=[0, 1], index_col=0)
    return sv.SparseVAR(table["Close"], transform="log_diff", missing="drop")


def diary(path):
    table = pd.read_csv(path).drop_duplicates(["ID", "Day", "beepvar"])
    return sv.SparseVAR(
        table.filter(regex="^(ID|Day|beepvar|Q.*)$"), replicates=["ID", "Day"], time="beepvar",
        center_replicates="ID", missing="drop",
    )  # fmt: skip


def flies(path):
    table = pd.read_csv(path, sep="\t", index_col=0).T
    samples = table.index.str.replace("0_5", "0.5").str.split("_V_")
    return sv.SparseVAR(np.log1p(table), replicates=samples.str[0], time=samples.str[1])


def pollution(path):
    table = pd.read_csv(path).drop(columns="No")
    return sv.SparseVAR(
        table.drop(columns="cbwd"), exog=table["cbwd"], seasonal=True, missing="drop"
    )


RAW = {
    "48_Industry_Portfolios.CSV": industries,
    "FRED_MD_062024.csv": fred_md,
    "crypto_data_raw.csv": coins,
    "clean_ema.csv": diary,
    "cpm_V.txt": flies,
    "pollution.csv": pollution,
}


def raw_files():
    print_row("file", "series", "rows fitted", "mean own lag", "edges", "seconds", header=True)
    for name, read in RAW.items():
        if available(f"raw/{name}"):
            start = time.process_time()
            res = quietly(quietly(read, DATA_DIR / "raw" / name).fit)
            own, seconds = res.coefs[0].diagonal(), time.process_time() - start
            edges = np.count_nonzero(res.coefs[0]) - np.count_nonzero(own)
            print_row(name, res.neqs, res.nobs, f"{own.mean():.2f}", edges, f"{seconds:.1f}")


def squared_errors(y, rows, lags, exog, **options):
    res = sv.SparseVAR(y[:rows], lags, exog=None if exog is None else exog[:rows], **options).fit()
    errors = [
        y.iloc[t] - res.forecast(history=y[:t], exog=None if exog is None else exog[t:]).iloc[0]
        for t in range(rows, min(len(y), rows + 100))
    ]
    return np.mean(np.square(errors), axis=0)


def shrunk_over_dummies(y, rows, lags, period):
    dummies = pd.DataFrame({"season": pd.Categorical(np.arange(len(y)) % period)})
    shrunk = squared_errors(y, rows, lags, None, seasonal=True, period=period)
    return np.exp(np.mean(np.log(shrunk / squared_errors(y, rows, lags, dummies))))


def seasons():
    print_row("panel", "period", "training rows", "MSE, shrunk over dummies", header=True)
    for name, lags, period, sizes in SEASONAL:
        if available(f"panels/{name}.csv"):
            y = pd.read_csv(DATA_DIR / "panels" / f"{name}.csv").iloc[:, 1:]
            y = y.iloc[:, :: -(-y.shape[1] // 15)]
            for rows in sizes:
                ratio = quietly(shrunk_over_dummies, y, rows, lags, period)
                print_row(name, period, rows, f"{ratio:.2f}")


def over_autoregressions(y, lags, period, method):
    """One fit on the first 70% of the rows, scored one step ahead on the rest."""
    rows, time = int(0.7 * len(y)), np.arange(lags, len(y))
    res = sv.SparseVAR(y[:rows], lags, seasonal=True, period=period).fit(method)
    ours = [y[t] - res.forecast(history=y[:t]).to_numpy()[0] for t in range(rows, len(y))]
    theirs = []
    for series in y.T:
        x = np.hstack([np.eye(period)[time % period], series[time[:, None] - 1 - np.arange(lags)]])
        slopes = np.linalg.lstsq(x[time < rows], series[lags:rows], rcond=None)[0]
        theirs.append(np.mean((series[rows:] - x[time >= rows] @ slopes) ** 2))
    return np.exp(np.mean(np.log(np.mean(np.square(ours), axis=0) / theirs)))


def seasonal_panels():
    print_row("MSE over autoregressions with dummies", "default", "ensemble", header=True)
    for name, lags, period, _ in SEASONAL:
        if available(f"panels/{name}.csv"):
            y = pd.read_csv(DATA_DIR / "panels" / f"{name}.csv").iloc[-1000:, 1:41].to_numpy()
            scores = [
                quietly(over_autoregressions, y, lags, period, m) for m in ("joint", "ensemble")
            ]
            print_row(name, *(f"{score:.3f}" for score in scores))


def rejections(count, rows, own, options, seed):
    values = np.random.default_rng(seed).standard_normal((count, rows + 30, 4))
    for t in range(1, rows + 30):
        values[:, t] += own * values[:, t - 1]
    res = sv.SparseVAR(values[:, 30:], **options).fit(**LEAST_SQUARES)
    alone = res.residual_checks(3)["ljung_box_pvalue"]
    return res.test_whiteness(3, adjusted=True).pvalue < 0.05, np.mean(alone < 0.05)


def levels(runs):
    print_row("true model", "whiteness rejects at 5%", "Ljung-Box rejects", header=True)
    for name, design in RUNS.items():
        shares = replicate(rejections, runs, 1, *design).mean(axis=0)
        print_row(name, *(f"{share:.3f}" for share in shares))


if __name__ == "__main__":
    options = arguments(__doc__, runs=300, parts=("raw", "seasons", "panels", "levels"))
    parts = {
        "raw": raw_files,
        "seasons": seasons,
        "panels": seasonal_panels,
        "levels": lambda: levels(options.runs),
    }
    for part in options.only:
        parts[part]()
        print()
