"""Density scores, calibration, R2 and the tests of equal accuracy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

import sparsevar as sv
from sparsevar.design.transforms import Transform
from sparsevar.evaluation.scores import score_draws, score_normal
from tests import judges

FIXED = {"lambda_coef": 0.02, "lambda_precision": 0.02}
FITS = {"fit": FIXED}
LEAST_SQUARES = {"ols": {"method": "separate", "lambda_coef": 0}}
DATA = judges.chain(120)
PRICES = 100 * np.exp(DATA.cumsum() / 10)
BACKTEST = sv.SparseVAR(DATA, 2).backtest(70, horizon=2, refit_every=50, fits=FITS)


def crps_by_definition(law, outcome):
    below = integrate.quad(lambda x: law.cdf(x) ** 2, law.ppf(1e-12), outcome)[0]
    return below + integrate.quad(lambda x: law.sf(x) ** 2, outcome, law.isf(1e-12))[0]


@pytest.mark.parametrize(
    ("code", "law"),
    [(1, stats.norm(3, 0.4)), (5, stats.lognorm(0.4, scale=3)), (7, stats.norm(3, 1.2))],
)
def test_closed_forms_and_draws_give_the_scores_of_their_distribution(code, law):
    outcome, point = np.array([law.ppf(0.8)]), np.array([3.0])
    expected = [crps_by_definition(law, outcome[0]), -law.logpdf(outcome[0]), 0.8]
    exact = score_normal(outcome, point, np.array([0.4]), Transform((code,)), 0.1)
    assert_allclose(np.ravel(exact[1:]), [*law.interval(0.9), *expected], rtol=1e-6)
    draws = law.ppf((np.arange(20_000)[::-1, None] + 0.5) / 20_000)
    assert_allclose(score_draws(outcome, point, draws, 0.1), exact, rtol=0.01)


@pytest.mark.parametrize("transformed", [False, True])
def test_a_backtest_scores_the_distribution_that_a_fit_forecasts(transformed):
    data, options = PRICES.copy(), {"transform": "log_diff", "missing": "em"}
    data.iloc[103, 1] = np.nan
    backtest = sv.SparseVAR(data, **options).backtest(
        100, horizon=[2], refit_every=20, transformed=transformed
    )
    res = sv.SparseVAR(data[:100], **options).fit()
    forecast = res.get_forecast(2, history=data[:105], transformed=transformed)
    point, error = forecast.predicted_mean.iloc[1]["b"], forecast.se_mean.iloc[1]["b"]
    law, outcome = stats.lognorm(error / point, scale=point), data["b"][106]
    if transformed:
        law, outcome = stats.norm(point, error), np.log(data["b"]).diff()[106]
    found = [backtest.losses(loss, series="b")["sparsevar"][106] for loss in ("crps", "log_score")]
    assert_allclose(found, [crps_by_definition(law, outcome), -law.logpdf(outcome)], rtol=1e-4)
    assert backtest.pit().loc[(106, "b"), "sparsevar"] == pytest.approx(law.cdf(outcome), abs=1e-4)


def test_scoring_the_modelled_series_is_backtesting_them():
    options = {"horizon": 2, "refit_every": 20, "fits": FITS}
    ours = sv.SparseVAR(PRICES, 2, transform=6).backtest(100, transformed=True, **options)
    by_hand = sv.SparseVAR(np.log(PRICES).diff().diff()[2:], 2).backtest(98, **options)
    pd.testing.assert_frame_equal(ours.scores(), by_hand.scores(), rtol=1e-6)


@pytest.mark.parametrize("errors", ["gaussian", "bootstrap"])
def test_the_pit_of_a_true_model_is_uniform_and_that_of_a_false_one_is_not(errors):
    data = 100 * np.exp(judges.chain(2150).cumsum() / 50)
    draws = {"errors": errors, "n_resamples": 200} if errors == "bootstrap" else {}
    model = sv.SparseVAR(data, 2, transform="log_diff")
    backtest = model.backtest(2000, refit_every=150, fits=LEAST_SQUARES, **draws)
    pit = backtest.pit()
    assert stats.kstest(pit["ols"], "uniform").pvalue > 0.01
    lasting = pit.unstack("series").apply(pd.Series.autocorr).groupby(level=0).max()
    assert lasting["ols"] < 0.2 < lasting["mean"]
    scores = backtest.scores("model")[["crps", "log_score"]]
    assert (scores.idxmin() == "ols").all()


def test_resampled_errors_score_skewed_shocks_better():
    data = np.random.default_rng(0).exponential(size=(460, 2))
    normal, resampled = (
        sv.SparseVAR(data).backtest(400, refit_every=60, fits=FITS, **more)
        for more in ({}, {"errors": "bootstrap", "n_resamples": 400})
    )
    assert (resampled.losses("log_score").mean() < normal.losses("log_score").mean())["fit"]
    assert normal.pit().min()["mean"] > 0.1 > resampled.pit().min()["mean"]


def test_r2_and_the_benchmark_of_relative_scores():
    table = BACKTEST.forecasts.query("horizon == 1")
    squares = (table["error"] ** 2).groupby([table["model"], table["series"]]).sum()
    scores = BACKTEST.scores(["horizon", "series"], relative_to="ar").loc["fit"].loc[1]
    assert_allclose(scores["r2"], 1 - squares["fit"] / squares["mean"])
    assert_allclose(scores["relative_mse"], squares["fit"] / squares["ar"])
    assert_allclose(BACKTEST.scores().xs(1, level=1)["crps"], BACKTEST.losses("crps").mean())
    assert f"{scores['r2'].mean():.2%}" in str(BACKTEST.summary())
    with pytest.raises(ValueError, match="relative_to must be one of"):
        BACKTEST.scores(relative_to="naive")


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_one_sided_diebold_mariano(alternative):
    losses = BACKTEST.losses("crps")
    theirs = stats.ttest_rel(losses["fit"], losses["ar"], alternative=alternative)
    ours = BACKTEST.diebold_mariano("fit", "ar", "crps", alternative=alternative)
    assert ours.pvalue == pytest.approx(theirs.pvalue)


def test_clark_west_is_the_regression_of_the_paper():
    table = BACKTEST.forecasts.query("horizon == 1 and series == 'b'").set_index(
        ["model", "target"]
    )
    large, small = table.loc["fit"], table.loc["ar"]
    adjusted = large["error"] ** 2 - (large["forecast"] - small["forecast"]) ** 2
    theirs = sm.OLS(small["error"] ** 2 - adjusted, np.ones(50)).fit()
    ours = BACKTEST.clark_west("fit", "ar", series="b")
    assert_allclose(ours[:2], [theirs.tvalues.iloc[0], theirs.pvalues.iloc[0] / 2])
    assert ours.pvalue < 0.05


def test_clark_west_holds_its_size_where_diebold_mariano_has_none():
    """Each of 300 independent series is one trial of an autoregression against the true mean."""
    data = np.random.default_rng(0).standard_normal((200, 300))
    fits = {"none": {"method": "separate", "lambda_coef": 10}}
    backtest = sv.SparseVAR(data).backtest(100, refit_every=25, fits=fits)
    nested = np.array([backtest.clark_west("ar", series=j).pvalue for j in range(300)])
    plain = backtest.diebold_mariano("ar", "mean", alternative="less")
    assert 0.03 < np.mean(nested < 0.1) < 0.12
    assert plain.pvalue > 0.99 > backtest.clark_west("ar").pvalue > 0.01


def test_the_calibration_plot_is_the_histogram_of_the_pit():
    pytest.importorskip("matplotlib")
    (ax,) = BACKTEST.plot_calibration(horizon=2).axes
    expected = np.histogram(BACKTEST.pit(horizon=2)["fit"], 10, (0, 1), density=True)[0]
    assert_allclose(ax.patches[0].get_data().values, expected)
