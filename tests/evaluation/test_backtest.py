import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

import sparsevar as sv
from tests import judges

DATA = judges.chain(90).set_axis(pd.period_range("2000-01", periods=90, freq="M"))
BACKTEST = sv.SparseVAR(DATA, 2).backtest(50, horizon=3, refit_every=10)


def made_at(backtest, model, origin, column="forecast"):
    rows = backtest.forecasts.query("model == @model and origin == @origin")
    return rows.pivot(index="target", columns="series", values=column)


@pytest.mark.parametrize("window", [None, 45])
def test_forecasts_are_those_of_a_fit_on_the_window(window):
    exog = pd.DataFrame({"u": np.random.default_rng(0).standard_normal(90)}, DATA.index)
    model = sv.SparseVAR(DATA, 2, exog=exog, trend="ct")
    backtest = model.backtest(50, horizon=3, refit_every=10, window=window, alpha=0.2)
    rows = slice(60 - (window or 60), 60)
    results = sv.SparseVAR(DATA[rows], 2, exog=exog[rows], trend="ct").fit()
    expected = results.get_forecast(3, history=DATA[:64], exog=exog[64:67])
    origin = DATA.index[63]
    np.testing.assert_allclose(
        made_at(backtest, "sparsevar", origin), expected.predicted_mean, atol=1e-6
    )
    upper = made_at(backtest, "sparsevar", origin, "upper")
    np.testing.assert_allclose(upper, expected.conf_int(0.2)["upper"], atol=1e-6)
    np.testing.assert_array_equal(made_at(backtest, "sparsevar", origin, "actual"), DATA[64:67])


def test_the_baselines():
    origin = DATA.index[59]
    np.testing.assert_allclose(made_at(BACKTEST, "mean", origin), [DATA[:60].mean()] * 3)
    np.testing.assert_allclose(made_at(BACKTEST, "random_walk", origin), [DATA.iloc[59]] * 3)
    theirs = AutoReg(DATA["b"][:60], 2).fit().get_prediction(60, 62)
    np.testing.assert_allclose(made_at(BACKTEST, "ar", origin)["b"], theirs.predicted_mean)
    np.testing.assert_allclose(
        made_at(BACKTEST, "ar", origin, "lower")["b"], theirs.conf_int()["lower"]
    )


@pytest.mark.parametrize("centre", [False, True])
def test_the_future_changes_no_forecast(centre):
    fits = {select: {"select": select} for select in ("bic", "ebic", "aic", "cv")}
    values, late = judges.chain(120).to_numpy(), np.arange(120) % 60 >= 50
    changed = np.where(late[:, None], 10 * values + 5, values)
    tables = [
        sv.SparseVAR(data, 2, replicates=np.arange(120) // 60, center_replicates=centre)
        .backtest(44, horizon=2, refit_every=3, fits=fits)
        .forecasts
        for data in (values, changed)
    ]
    before = (tables[0]["origin"] % 60 < 50).to_numpy()
    first, second = (table[["forecast", "lower"]].to_numpy() for table in tables)
    np.testing.assert_array_equal(first[before], second[before])
    assert np.abs(first - second)[~before].max() > 1


def test_scores_follow_from_the_forecasts():
    table = BACKTEST.forecasts.assign(
        absolute=lambda t: t["error"].abs(),
        squared=lambda t: t["error"] ** 2,
        covered=lambda t: t["actual"].between(t["lower"], t["upper"]),
    )
    keys = ["model", "series", "horizon"]
    means = table.groupby(keys, sort=False)[["absolute", "squared", "covered"]].mean()
    scores = BACKTEST.scores(keys).loc[means.index]
    np.testing.assert_allclose(scores[["mafe", "coverage"]], means[["absolute", "covered"]])
    np.testing.assert_allclose(scores["rmse"] ** 2, means["squared"])
    squared = means["squared"].unstack("model")
    relative = (squared["ar"] / squared["mean"]).groupby("horizon").mean()
    np.testing.assert_allclose(BACKTEST.scores().loc["ar", "relative_mse"], relative)
    assert table.groupby("horizon").size().tolist() == [4 * 3 * count for count in (40, 39, 38)]
    assert f"{relative[2]:.4f}" in str(BACKTEST.summary())


def test_diebold_mariano_at_one_step_is_the_paired_t_test():
    losses = BACKTEST.losses("absolute", series="b")
    theirs = stats.ttest_rel(losses["sparsevar"], losses["mean"])
    ours = BACKTEST.diebold_mariano("sparsevar", "mean", "absolute", series="b")
    np.testing.assert_allclose(ours[:2], [theirs.statistic, theirs.pvalue])
    assert ours.statistic < 0


def test_diebold_mariano_at_three_steps_allows_for_overlap():
    losses = BACKTEST.losses(horizon=3)
    gaps = (losses["ar"] - losses["random_walk"]).to_numpy()
    kernel = {"maxlags": 2, "kernel": "uniform", "use_correction": False}
    plain = sm.OLS(gaps, np.ones(38)).fit(cov_type="HAC", cov_kwds=kernel).tvalues[0]
    ours = BACKTEST.diebold_mariano("ar", "random_walk", horizon=3)
    assert ours.statistic == pytest.approx(plain * np.sqrt((38 + 1 - 6 + 6 / 38) / 38))


def test_the_losses_go_into_a_model_confidence_set():
    confidence_set = MCS(BACKTEST.losses("relative"), size=0.1, seed=0)
    confidence_set.compute()
    assert "sparsevar" in confidence_set.included
    assert "random_walk" in confidence_set.excluded


def test_warnings_from_many_windows_are_given_once():
    with pytest.warns(sv.ConvergenceWarning, match="In 4 windows of 'rough'") as caught:
        sv.SparseVAR(DATA, 2).backtest(50, refit_every=10, fits={"rough": {"max_iter": 1}})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 90}, "earlier start"),
        ({"start": 3}, "Too few rows"),
        ({"start": 50, "window": 60}, "exceeds"),
        ({"start": 50, "fits": {"ar": {}}}, "baseline"),
        ({"start": 50, "fits": {"x": {"lags": 3}}}, "must be one of"),
        ({"start": 5, "fits": {"x": {"select": "cv"}}}, "Rolling-origin"),
    ],
)
def test_bad_schemes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(DATA, 2).backtest(**options)


def test_a_constant_series_stays_out_of_the_relative_scores():
    with pytest.warns(sv.DataWarning, match="'flat': constant"):
        backtest = sv.SparseVAR(DATA.assign(flat=0.1), 2).backtest(50, horizon=3, refit_every=10)
    np.testing.assert_allclose(backtest.scores()["relative_mse"], BACKTEST.scores()["relative_mse"])
    np.testing.assert_allclose(backtest.losses("relative"), BACKTEST.losses("relative"))
