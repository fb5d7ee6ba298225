"""No lag crosses from one time course to another."""

import numpy as np
import pandas as pd
import pytest
from input_samples import FIXED, by_hand, close, fit, regress, series, shuffled

import sparsevar as sv

RUNS = {"x": series(12, 1), "y": series(30, 2) + 2, "z": series(20, 3)}
LEVELS = pd.concat(RUNS, names=["run", "time"])
LONG = LEVELS.reset_index()
PLAIN = LEVELS.reset_index(drop=True)
LABELS = LONG["run"].to_numpy()
NUMBERS = pd.factorize(LABELS)[0]
BY_TIME = LONG.sort_values("time", kind="stable").reset_index(drop=True)
FORMS = {
    "column": (LONG, "run"),
    "shuffled": (shuffled(LONG), "run"),
    "category": (LONG.astype({"run": "category"}), "run"),
    "level": (LEVELS, "run"),
    "inner level": (shuffled(LEVELS.swaplevel()), "run"),
    "extra level": (LONG.assign(sex=NUMBERS % 2).set_index(["sex", "run", "time"]), "run"),
    "array": (PLAIN.to_numpy(), LABELS),
    "tuple": (PLAIN, tuple(LABELS)),
    "pairs": (PLAIN, [(label, 1) for label in LABELS]),
    "left in the index": (LEVELS, LABELS),
    "the whole index": (PLAIN.set_axis(LABELS), LABELS),
    "left in a column": (PLAIN.assign(plate=NUMBERS), NUMBERS),
    "series in another order": (PLAIN, shuffled(LONG)["run"]),
    "series beside repeated row numbers": (pd.concat(RUNS.values()), LONG["run"]),
    "interleaved": (BY_TIME.drop(columns="time"), "run"),
}


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("form", FORMS)
def test_replicates_of_unequal_length(form, missing):
    data, replicates = FORMS[form]
    res = fit(data, replicates=replicates, missing=missing)
    close(res.params, by_hand(*RUNS.values()))
    close(res.forecast().iloc[0], np.r_[1, RUNS["z"].iloc[-1]] @ res.params)


def test_each_replicate_is_trimmed():
    res = fit(LEVELS.groupby(level="run").diff(), replicates="run")
    close(res.params, by_hand(*(run.diff()[1:] for run in RUNS.values())))


def test_rows_dropped_from_a_replicate_are_a_gap():
    res = fit(LONG.drop(columns="time").drop(5), replicates="run", missing="drop")
    close(res.params, by_hand(RUNS["x"][:5], RUNS["x"][6:], RUNS["y"], RUNS["z"]))


def test_centring_is_undone_in_the_forecast():
    res = fit(LONG, replicates="run", center_replicates=True)
    params = by_hand(*(run - run.mean() for run in RUNS.values()))
    close(res.params, params)
    level = RUNS["y"].mean().to_numpy()
    expected = np.r_[1, RUNS["y"].iloc[-1] - level] @ params + level
    close(res.forecast(replicate="y").iloc[0], expected)
    for history in (LONG[LONG["run"] == "y"].tail(1), LEVELS.loc[["y"]]):
        close(res.forecast(history=history).iloc[0], expected)
    close(res.forecast(history=RUNS["y"].to_numpy(), replicate="y").iloc[0], expected)
    with pytest.raises(ValueError, match="level of replicate 'w' is unknown"):
        res.forecast(history=LONG.tail(2).assign(run="w"))


def test_exog_is_matched_within_replicates():
    exog = LONG[["run", "time"]].assign(u=series(62, 9)["a"])
    later = (LONG["time"] > 0).to_numpy()
    expected = regress(PLAIN[later], np.column_stack([exog["u"], PLAIN.shift()])[later])
    forms = (shuffled(exog).reset_index(drop=True), exog[["time", "u"]], shuffled(exog["u"]))
    for form in (*forms, exog.set_index(["run", "time"])):
        res = fit(LONG, replicates="run", exog=form)
        close(res.params, expected)
    future = pd.DataFrame({"run": ["z", "x"], "time": [20, 12], "u": [1.0, 5.0]})
    close(res.forecast(exog=future, replicate="x"), res.forecast(exog=[5.0], replicate="x"))


def test_one_exog_serves_every_replicate():
    dose = series(30, 9)["a"].rename_axis("time")
    repeated = dose.to_numpy()[LONG["time"]]
    close(*(fit(LONG, replicates="run", exog=exog).params for exog in (dose, repeated)))


def test_a_trend_starts_anew_in_a_new_replicate():
    res = fit(LONG, replicates="run", trend="ct")
    history = RUNS["x"][:5].assign(run="new", time=range(100, 105))
    close(res.forecast(history=history).iloc[0], np.r_[1, 6, RUNS["x"].iloc[4]] @ res.params)


def test_a_backtest_stays_within_replicates():
    test = sv.SparseVAR(LONG, replicates="run").backtest(10, refit_every=99, fits={"f": FIXED})
    walk = test.forecasts.query("model == 'random_walk' and series == 'a'")
    assert walk["replicate"].value_counts().to_dict() == {"x": 2, "y": 20, "z": 10}
    close(walk["forecast"], LEVELS["a"][list(zip(walk["replicate"], walk["origin"], strict=True))])


@pytest.mark.parametrize(
    ("data", "replicates", "message"),
    [
        (LONG, "Run", "neither a column nor an index level. Choose from 'run'"),
        (PLAIN, LABELS[1:], "61 labels, but endog has 62 rows"),
        (LONG.assign(run=LONG["run"].where(LONG["time"] == 0)), "run", "no label.*ffill"),
        (LONG.assign(run="x"), "run", "duplicate times"),
        (
            pd.concat([LEVELS, LEVELS], keys=list("pq"), names=["arm"]),
            "run",
            "levels 'arm', 'time'",
        ),
    ],
)
def test_bad_labels_are_explained(data, replicates, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(data, replicates=replicates)
