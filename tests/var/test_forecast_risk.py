"""Forecast covariances, dynamic volatility, and estimation error."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

import sparsevar as sv
from benchmarks.forecasting import covered
from tests import judges

LEAST_SQUARES = {"lambda_coef": 0, "lambda_precision": 0}
DATA = judges.chain(300)
RESULTS = sv.SparseVAR(DATA, 2).fit(**LEAST_SQUARES)
ROUGH = pd.concat([DATA[:-10], DATA.mean() + 4 * (DATA[-10:] - DATA.mean())])


def variances(covariances):
    return np.einsum("tii->ti", covariances)


def test_covariances_are_statsmodels():
    theirs = VAR(DATA).fit(2)
    shrink = theirs.df_resid / theirs.nobs
    assert_allclose(RESULTS.forecast_cov(5), shrink * theirs.forecast_cov(5), rtol=1e-5)
    sums = np.cumsum(theirs.ma_rep(4), axis=0)
    expected = np.cumsum(sums @ theirs.sigma_u_mle.to_numpy() @ sums.transpose(0, 2, 1), axis=0)
    assert_allclose(RESULTS.forecast_cov(5, cumulative=True), expected, rtol=1e-5)
    assert_allclose(RESULTS.get_forecast(5).se_mean ** 2, variances(RESULTS.forecast_cov(5)))


def test_covariances_need_no_future_exog():
    res = sv.SparseVAR(DATA[["a", "b"]], 2, exog=DATA["c"]).fit()
    assert_allclose(res.forecast_cov(3)[0], res.sigma_u)
    assert_allclose(
        res.forecast_cov(3, volatility="dynamic"),
        res.forecast_cov(3, volatility="dynamic", exog=np.ones(3)),
    )


def test_a_fit_that_ignores_correlation_says_so_where_it_matters():
    res = sv.SparseVAR(DATA, 2).fit("separate")
    with pytest.warns(sv.DataWarning, match="diagonal"):
        res.forecast_cov(2)
    with pytest.warns(sv.DataWarning, match="diagonal"):
        res.forecast(2, given={"a": [1.0]})


def test_dynamic_variances_of_one_series_are_archs():
    model = arch_model(None, mean="AR", lags=1)
    model.distribution = type(model.distribution)(seed=np.random.default_rng(0))
    series = model.simulate([0.1, 0.5, 0.1, 0.12, 0.8], 4000)["data"]
    res = sv.SparseVAR(series, 1).fit(**LEAST_SQUARES)
    model = arch_model(series, mean="AR", lags=1)

    theirs = model.fit(disp="off").forecast(start=3000).variance["h.1"]
    for row in (theirs.idxmin(), theirs.idxmax()):
        ours = res.forecast_cov(history=series[: row + 1], volatility="dynamic")
        assert ours.item() == pytest.approx(theirs[row], rel=0.12)


def test_volatility_follows_the_history_and_then_fades():
    constant = RESULTS.forecast_cov(2000)
    dynamic = RESULTS.forecast_cov(2000, history=ROUGH, volatility="dynamic")
    assert (variances(dynamic)[0] > 2 * variances(constant)[0]).all()
    assert_allclose(dynamic[-1], constant[-1], rtol=1e-3)
    forecast = RESULTS.get_forecast(3, history=ROUGH, volatility="dynamic")
    assert_array_equal(forecast.predicted_mean, RESULTS.forecast(3, history=ROUGH))


def test_a_one_off_value_and_its_echoes_leave_the_fan_within_a_few_rows():
    spiked = DATA.copy()
    spiked.iloc[-8] += 70
    calm, after = (
        sv.SparseVAR(data, 6).fit().get_forecast(12, volatility="dynamic").se_mean
        for data in (DATA, spiked)
    )
    assert_allclose(after, calm, rtol=0.2)


def test_cumulative_covariances_under_a_scenario_are_the_gaussian_ones():
    steps, psi = 150, RESULTS.irf(149).irfs
    blocks = [[psi[t - s] * (s <= t) for s in range(steps)] for t in range(steps)]
    root = np.block(blocks) @ np.kron(np.eye(steps), np.linalg.cholesky(RESULTS.sigma_u))
    given = np.where(np.random.default_rng(0).random((steps, 3)) < 0.2, 0.0, np.nan)
    pinned = root[~np.isnan(given).ravel()]
    sums = (root - root @ np.linalg.pinv(pinned) @ pinned).reshape(steps, 3, -1).cumsum(axis=0)
    ours = RESULTS.forecast_cov(steps, cumulative=True, given=given)
    assert_allclose(ours, sums @ sums.transpose(0, 2, 1), atol=1e-8)


def test_a_broken_peg_leaves_the_others_volatility_alone():
    with pytest.warns(sv.DataWarning, match="constant"):
        res = sv.SparseVAR(DATA.assign(peg=0.1), 2).fit(**LEAST_SQUARES)
    history = ROUGH.assign(peg=np.where(np.arange(300) < 295, 0.1, 0.2))
    with_peg = res.forecast_cov(2, history=history, volatility="dynamic")
    without = RESULTS.forecast_cov(2, history=ROUGH, volatility="dynamic")
    assert_allclose(with_peg[:, :3, :3], without, rtol=1e-3)


def test_dynamic_paths_have_the_dynamic_variances():
    options = {"history": ROUGH, "volatility": "dynamic"}
    drawn = RESULTS.get_forecast(5, errors="bootstrap", n_resamples=10_000, **options)
    assert_allclose(drawn.se_mean, RESULTS.get_forecast(5, **options).se_mean, rtol=0.05)


def test_a_distant_scenario_leaves_the_dynamic_variances_alone():
    options = {"history": ROUGH, "volatility": "dynamic"}
    free = RESULTS.forecast_cov(40, **options)
    pinned = RESULTS.forecast_cov(40, given={"a": {339: 0.0}}, **options)
    assert_allclose(pinned[:10], free[:10], rtol=0.01)


def test_dynamic_volatility_needs_the_historys_exog():
    res = sv.SparseVAR(DATA[["a", "b"]], 2, exog=DATA["c"]).fit()
    history = judges.chain(50, seed=1).to_numpy()[:, :2]
    with pytest.raises(ValueError, match="exog"):
        res.get_forecast(history=history, exog=[0.0], volatility="dynamic")


def test_an_outlier_in_the_history_does_not_throw_the_other_series():
    spiked = DATA.copy()
    spiked.iloc[-1, 0] += 100
    robust, plain = (sv.SparseVAR(DATA, 2).fit(robust=flag) for flag in (True, False))
    thrown = [
        (res.forecast(history=spiked) - res.forecast())["b"].item() for res in (robust, plain)
    ]
    assert abs(thrown[0]) < 2
    assert thrown[1] == pytest.approx(100 * plain.coefs[0, 1, 0])


def test_the_effect_of_unknown_exog_is_not_taken_for_an_outlier():
    exog = np.zeros(300)
    exog[[50, 120, 200, 299]] = 1
    data = DATA.assign(a=DATA["a"] + 30 * exog)
    res = sv.SparseVAR(data, 2, exog=exog).fit()
    history = data.to_numpy()[-20:] + 0.01  # No row of the sample, so its exog is unknown.
    expected = res.intercept + res.coefs[0] @ history[-1] + res.coefs[1] @ history[-2]
    assert_allclose(res.forecast(history=history, exog=[0.0]).iloc[0], expected)


def test_a_tuned_mean_gets_the_predictive_variance():
    data = DATA[:30].to_numpy()
    forecast = sv.SparseVAR(data, 0).fit().get_forecast(2)
    assert_allclose(forecast.se_mean**2, [data.var(axis=0, ddof=1) * (1 + 1 / 30) * 29 / 27] * 2)


def test_intervals_cover_in_short_samples():
    chances = np.mean([covered(50, "gaussian", seed) for seed in range(15)], axis=0)
    assert ((chances > 0.935) & (chances < 0.965)).all()


def test_the_error_in_a_drift_builds_up():
    changes, steps = DATA["a"][:31].to_numpy(), np.arange(1, 13)
    forecast = sv.SparseVAR(changes.cumsum(), 0, transform="diff").fit().get_forecast(12)
    expected = changes[1:].var(ddof=1) * (steps + steps**2 / 30) * 29 / 27
    assert_allclose(forecast.se_mean.iloc[:, 0] ** 2, expected)


def test_the_error_in_a_trend_grows_with_the_distance():
    x, y = np.vander(np.arange(40.0), 2), DATA["a"][:30].to_numpy()
    forecast = sv.SparseVAR(y, 0, trend="ct").fit().get_forecast(10)
    leverage = np.einsum("ti,ij,tj->t", x[30:], np.linalg.inv(x[:30].T @ x[:30]), x[30:])
    variance = np.linalg.lstsq(x[:30], y, rcond=None)[1] / 28
    assert_allclose(forecast.se_mean.iloc[:, 0] ** 2, variance * (1 + leverage) * 28 / 26)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RESULTS.forecast_cov(10**9), "steps"),
        (lambda: RESULTS.get_forecast(10**5, errors="bootstrap"), "steps=100000 with n_resamples"),
        (lambda: RESULTS.simulate(2, volatility="garch"), "'constant', 'dynamic'"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
