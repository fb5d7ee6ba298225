"""Backtests of replicates, seasons, holes, transforms and changing volatility."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.ar_model import AutoReg

import sparsevar as sv
from tests import judges

FIXED = {"lambda_coef": 0.02, "lambda_precision": 0.02}
FITS = {"fit": FIXED}
MONTHS = pd.period_range("2000-01", periods=120, freq="M")
DATA = judges.chain(120).set_axis(MONTHS)
PRICES = 100 * np.exp(DATA.cumsum() / 100)
HOLED = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.15)
SPIKED = DATA.copy()
SPIKED.iloc[[30, 104], 0] += 40
SPIKED.iloc[109:, 1] -= 30


def made_at(backtest, model, row, column="forecast"):
    table = backtest.forecasts
    table = table[(table["model"] == model) & (table["origin"] == MONTHS[row])]
    return table.pivot(index="target", columns="series", values=column)


def stacked(parts):
    return pd.concat(dict(enumerate(parts)), names=["run", "month"])


@pytest.mark.parametrize("volatility", ["constant", "dynamic"])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (DATA, {"lags": [1, 3], "seasonal": True}),
        (PRICES, {"lags": 2, "transform": {"a": "log_diff", "b": 7, "c": 6}}),
        (HOLED, {"lags": 2, "missing": "em"}),
        (SPIKED, {"lags": 2}),
    ],
    ids=["seasons", "transform", "holes", "outliers"],
)
def test_a_backtest_forecasts_as_a_fit_on_its_window_does(data, options, volatility):
    model = sv.SparseVAR(data, **options)
    backtest = model.backtest(100, horizon=3, refit_every=20, volatility=volatility)
    res = sv.SparseVAR(data[:100], **options).fit()
    for row in (99, 104, 111):
        expected = res.get_forecast(3, history=data[: row + 1], volatility=volatility)
        seen = data[row + 1 : row + 4].notna()
        columns = {"forecast": expected.predicted_mean, "lower": expected.conf_int()["lower"]}
        for column, values in columns.items():
            found = made_at(backtest, "sparsevar", row, column).reindex_like(values)
            assert_allclose(found, values.where(seen), rtol=1e-5, atol=1e-5)


def test_holes_are_filled_from_the_past_alone_and_never_scored():
    changed = pd.concat([HOLED[:110], 10 * HOLED[110:] + 5])
    before, after = (
        sv.SparseVAR(data, 2, missing="em").backtest(
            100, refit_every=20, fits=FITS, volatility="dynamic"
        )
        for data in (HOLED, changed)
    )
    table = before.forecasts
    early = table["origin"] < MONTHS[110]
    columns = ["forecast", "upper"]
    assert_allclose(table.loc[early, columns], after.forecasts.loc[early, columns], rtol=1e-12)
    own = table[table["model"] == "fit"]
    assert len(own) == HOLED[100:].count().sum()
    assert before.scores("model").loc["fit", "mafe"] == pytest.approx(own["error"].abs().mean())
    assert_allclose(
        before.losses("squared")["fit"], (own["error"] ** 2).groupby(own["target"]).mean()
    )
    walk = table[table["model"] == "random_walk"]
    assert_allclose(
        walk["forecast"], HOLED.ffill().shift()[100:].where(HOLED.notna()).stack().dropna()
    )


def test_baselines_of_a_transformed_model_are_in_the_units_passed():
    model = sv.SparseVAR(PRICES, 2, transform="log_diff")
    backtest = model.backtest(100, horizon=3, refit_every=20, fits=FITS)
    last, returns = PRICES.iloc[99], np.log(PRICES[:100]).diff()[1:]
    assert_allclose(made_at(backtest, "fit", 99, "actual"), PRICES[100:103])
    assert_allclose(made_at(backtest, "random_walk", 99), [last] * 3)
    assert_allclose(made_at(backtest, "mean", 99).iloc[2], last * np.exp(3 * returns.mean()))
    growth = AutoReg(returns["b"], 2).fit().forecast(3).cumsum()
    assert_allclose(made_at(backtest, "ar", 99)["b"], last["b"] * np.exp(growth))


def test_seasonal_baselines():
    model = sv.SparseVAR(DATA, [1, 3], seasonal=True)
    backtest = model.backtest(100, horizon=14, refit_every=20, fits=FITS)
    assert backtest.models == ("fit", "mean", "random_walk", "seasonal_naive", "ar")
    repeated = DATA.iloc[[*range(88, 100), 88, 89]]
    assert_allclose(made_at(backtest, "seasonal_naive", 99), repeated)
    theirs = AutoReg(DATA["b"][:100], [1, 3], seasonal=True).fit().get_prediction(100, 113)
    assert_allclose(made_at(backtest, "ar", 99)["b"], theirs.predicted_mean)
    assert_allclose(made_at(backtest, "ar", 99, "upper")["b"], theirs.conf_int()["upper"])


def test_the_seasonal_naive_forecast_reaches_past_a_hole():
    data = DATA.drop(MONTHS[90])
    backtest = sv.SparseVAR(data, seasonal=True, missing="drop").backtest(
        100, refit_every=20, fits=FITS
    )
    assert_allclose(made_at(backtest, "seasonal_naive", 101).iloc[0], DATA.iloc[78])


def test_the_interval_score_is_the_quantile_loss_of_both_ends():
    backtest = sv.SparseVAR(DATA, 2).backtest(80, refit_every=40, fits=FITS, alpha=0.2)
    table = backtest.forecasts
    gaps = {0.1: table["actual"] - table["lower"], 0.9: table["actual"] - table["upper"]}
    pinball = sum(gap * (level - (gap < 0)) for level, gap in gaps.items())
    expected = 10 * pinball.groupby(table["model"], sort=False).mean()
    assert_allclose(backtest.scores("model")["interval_score"], expected)
    assert_allclose(backtest.losses("interval").mean(), expected)


def test_skipped_origins_are_listed_with_their_reasons():
    data, exog = DATA[["a", "b"]].copy(), DATA["c"].copy()
    data.iloc[105, 0] = exog.iloc[115] = np.nan
    backtest = sv.SparseVAR(data, 2, exog=exog, missing="drop").backtest(
        100, refit_every=9, fits=FITS
    )
    reasons = {
        104: "outcome missing",
        105: "lags missing",
        106: "lags missing",
        114: "exog missing",
    }
    assert backtest.skipped.to_numpy().tolist() == [[MONTHS[i], why] for i, why in reasons.items()]
    assert backtest.forecasts["origin"].nunique() == 16
    assert "2, lags missing" in str(backtest.summary())


@pytest.mark.parametrize("start", [40, "2003-04"])
def test_replicates_that_start_apart_advance_by_date(start):
    data = stacked([DATA[:80], judges.chain(90, seed=1).set_axis(MONTHS[30:]), DATA[70:]])
    later = data.index.get_level_values("month") > MONTHS[49]
    first, second = (
        sv.SparseVAR(part, replicates="run").backtest(start, refit_every=10, fits=FITS).forecasts
        for part in (data, data.add(5 * later, axis=0))
    )
    early = first["origin"] <= MONTHS[49]
    assert_array_equal(first.loc[early, "forecast"], second.loc[early, "forecast"])
    assert first.groupby("replicate")["origin"].min().tolist() == list(MONTHS[[39, 39, 70]])


def test_no_replicate_forecasts_from_another_ones_rows():
    parts = [HOLED, 3 * DATA[98:]]
    options = {"lags": 1, "seasonal": True, "missing": "em", "replicates": "run"}
    backtest = sv.SparseVAR(stacked(parts), **options).backtest(
        100, refit_every=20, fits=FITS, volatility="dynamic"
    )
    res = sv.SparseVAR(stacked([HOLED[:100], parts[1][:2]]), **options).fit(**FIXED)
    expected = res.get_forecast(history=parts[1][:7], replicate=1, volatility="dynamic")
    table = backtest.forecasts.query("replicate == 1")
    table = table[table["origin"] == MONTHS[104]].set_index("model")
    assert_allclose(table.loc["fit", "upper"], expected.conf_int()["upper"].iloc[0], rtol=1e-5)
    seen = stacked([HOLED[:100], parts[1][:2]]).mean()
    assert_allclose(table.loc["seasonal_naive", "forecast"], seen)


@pytest.mark.parametrize("missing", ["raise", "em"])
def test_centred_trends_and_exog_come_from_the_window(missing):
    source = HOLED if missing == "em" else DATA
    data = stacked([source[["a", "b"]], source[["a", "b"]][40:] + 9])
    exog = stacked([DATA["c"], DATA["c"][40:] + 2])
    options = {"trend": "ct", "replicates": "run", "center_replicates": True, "missing": missing}
    backtest = sv.SparseVAR(data, exog=exog, **options).backtest(100, refit_every=20)
    early = data.index.get_level_values("month") < MONTHS[100]
    res = sv.SparseVAR(data[early], exog=exog[early], **options).fit()
    expected = res.forecast(replicate=1, exog=exog[1][MONTHS[[100]]]).iloc[0]
    table = backtest.forecasts.query("model == 'sparsevar' and replicate == 1")
    table = table[table["origin"] == MONTHS[99]]
    assert_allclose(table["forecast"], expected[table["series"]], rtol=1e-5)


def test_a_replicate_waits_for_its_mean():
    model = sv.SparseVAR(stacked([DATA, DATA[95:]]), replicates="run", center_replicates=True)
    skipped = model.backtest(90, refit_every=15, fits=FITS).skipped
    assert skipped["origin"].tolist() == list(MONTHS[95:104])
    assert set(skipped["reason"]) == {"replicate's mean unknown"}


def test_copies_on_the_same_dates_add_no_evidence():
    alone, copies = (
        model.backtest(80, refit_every=40, fits=FITS).diebold_mariano("random_walk", "mean")
        for model in (sv.SparseVAR(DATA), sv.SparseVAR(stacked([DATA] * 4), replicates="run"))
    )
    assert_allclose(copies, alone)
