"""missing="em" through the public interface."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VARMAX

import sparsevar as sv
from sparsevar.smoothing import em

COEFS = np.array([[0.6, 0.0, 0.0], [0.5, 0.3, 0.0], [0.0, -0.4, 0.5]])
SIGMA = np.array([[1.0, 0.5, 0.0], [0.5, 1.0, 0.3], [0.0, 0.3, 1.0]])
UNPENALISED = {"lambda_coef": 0, "lambda_precision": 0}


def sample(rows=150, seed=0):
    data = sv.simulate_var(COEFS, rows, sigma_u=SIGMA, intercept=[1.0, 0.0, -1.0], seed=seed)
    return data.set_axis(pd.date_range("2000-01-01", periods=rows, freq="D"))


def holed(data, share=0.15):
    return data.mask(np.random.default_rng(1).random(data.shape) < share)


def fit(data, options=UNPENALISED, **model):
    return sv.SparseVAR(data, missing="em", **model).fit(**options)


def state_space(data, res):
    """statsmodels' model of the data, and its parameters at our fit."""
    root = np.linalg.cholesky(res.sigma_u)[np.tril_indices(res.neqs)]
    params = np.concatenate([res.intercept, np.hstack(list(res.coefs)).ravel(), root])
    return VARMAX(data, order=(res.k_ar, 0), tolerance=0), params


def test_filled_cells_and_likelihood_are_the_kalman_smoothers():
    data = holed(sample())
    data.iloc[:20, 0] = data.iloc[50:53] = data.iloc[-2:, 1:] = np.nan
    res = fit(data, {}, lags=2)
    model, params = state_space(data, res)
    smoothed = model.smooth(params, return_ssm=True)
    assert_allclose(res.imputed, smoothed.smoothed_state[:3].T, atol=1e-7)
    assert_allclose(res.imputed_se**2, smoothed.smoothed_state_cov.diagonal()[:, :3], atol=1e-7)
    assert res.llf == pytest.approx(smoothed.llf_obs[2:].sum())


def test_a_scenario_after_a_ragged_end_is_the_kalman_smoothers():
    data = holed(sample(83), 0.1)
    data.iloc[-5:, 1:] = data.iloc[-3:-1] = np.nan
    data.iloc[-5:-3, 0], data.iloc[-1, 0] = 1.0, 6.0
    res = fit(data[:80], {"lambda_coef": 0.05}, lags=2)
    forecast = res.get_forecast(3, given=data[80:])
    model, params = state_space(data, res)
    smoothed = model.smooth(params, return_ssm=True)
    assert_allclose(forecast.predicted_mean, smoothed.smoothed_state[:3, 80:].T, atol=1e-7)
    assert_allclose(forecast.se_mean**2, smoothed.smoothed_state_cov.diagonal()[80:, :3], atol=1e-7)


def test_without_penalties_em_nearly_maximises_the_likelihood():
    data = holed(sample(300), 0.2)
    res = fit(data)
    model, params = state_space(data, res)
    model.loglikelihood_burn = 1
    best = model.fit(params, disp=False, cov_type="none")
    assert best.llf - res.llf < 0.5  # Of some 9 that the truth falls short by.
    assert_allclose(res.sigma_u, best.filter_results.state_cov[..., 0], atol=0.05)


def test_results_count_only_what_was_observed():
    data = holed(sample())
    data.iloc[60] = np.nan
    res = fit(data)
    fitted = data[1:].dropna(how="all")
    assert res.nobs == len(fitted)
    pd.testing.assert_frame_equal(res.resid + res.fittedvalues, fitted, check_freq=False)
    pd.testing.assert_frame_equal(res.imputed.mask(data.isna()), data)
    assert ((res.imputed_se > 0) == data.isna()).all().all()
    assert f"{res.em_rounds} rounds, converged" in str(res.summary())


def test_complete_data_are_fitted_as_without_em():
    data = sample().diff()
    data.iloc[-1] = np.nan
    res, plain = fit(data, {}), sv.SparseVAR(data).fit()
    assert res.em_rounds == 0
    pd.testing.assert_frame_equal(res.params, plain.params)
    pd.testing.assert_frame_equal(res.forecast(2), plain.forecast(2))
    assert_allclose(res.imputed.iloc[-1], plain.forecast(1).iloc[0])


def test_absent_dates_are_empty_rows_and_imputed_keeps_the_order_passed():
    data = holed(sample())
    data.iloc[[30, 31, 90]] = np.nan
    shuffled = data.drop(data.index[[30, 31, 90]]).sample(frac=1, random_state=0)
    res, expected = fit(shuffled), fit(data)
    pd.testing.assert_frame_equal(res.imputed, expected.imputed.loc[shuffled.index])
    pd.testing.assert_frame_equal(res.resid, expected.resid, check_freq=False)


def test_order_and_units_of_the_columns_do_not_matter():
    data, units = holed(sample()), np.array([1e6, 1.0, 1e-6])
    other = fit((data * units).iloc[:, ::-1], {}).imputed.iloc[:, ::-1] / units
    assert_allclose(other, fit(data, {}).imputed, atol=1e-5)


def test_a_late_series_keeps_its_error_variance_and_its_edge():
    data = sample(600)
    data.iloc[:420, 1] = np.nan
    res = fit(data, {})
    assert res.sigma_u.iloc[1, 1] == pytest.approx(1.0, abs=0.2)
    assert res.coefs[0, 1, 0] == pytest.approx(0.5, abs=0.15)


def test_a_gap_in_prices_is_filled_between_its_ends():
    steps = np.random.default_rng(0).normal(0, 0.02, 200)
    prices = pd.Series(50 * np.exp(steps.cumsum()), name="price")
    prices[100:103] = np.nan
    res = fit(prices, {}, lags=0, transform="log_diff")
    filled = res.imputed["price"]
    assert_allclose(np.log(filled), np.log(prices).interpolate())
    bridge = np.sqrt(res.sigma_u.iloc[0, 0] * np.array([3, 4, 3]) / 4)
    assert_allclose(res.imputed_se["price"][100:103], filled[100:103] * bridge)


def test_exog_trend_and_seasons_enter_the_fill():
    data, rng = sample(200), np.random.default_rng(2)
    exog = pd.Series(rng.normal(size=200), data.index, name="x")
    pushes = 10 * exog + 0.5 * np.arange(200) + 20 * (data.index.day_of_week == 0)
    data["y4"] = pushes + rng.normal(size=200)
    gappy = holed(data, 0.1)
    exog.iloc[77] = gappy.iloc[77, 3] = np.nan
    res = fit(gappy, exog=exog, trend="ct", seasonal=True, period=7)
    errors = (res.imputed - data)["y4"][gappy["y4"].isna()].drop(
        data.index[[0, 77]], errors="ignore"
    )
    assert errors.abs().max() < 4
    assert res.imputed_se["y4"].iloc[77] == pytest.approx(10, rel=0.3)


def test_a_diary_is_filled_around_each_persons_mean():
    keys = pd.MultiIndex.from_product([range(8), range(10), range(4)], names=["ID", "Day", "beep"])
    days = [sv.simulate_var(COEFS, 4, sigma_u=SIGMA, burn_in=20, seed=day) for day in range(80)]
    data = pd.concat(days).set_axis(keys) + 100.0 * keys.codes[0][:, None]
    gappy = data.copy()
    gappy[np.random.default_rng(0).random(320) < 0.15] = gappy.iloc[8:12] = np.nan
    res = fit(gappy.reset_index(), replicates=["ID", "Day"], time="beep", center_replicates="ID")
    imputed, se = (table.set_index(keys.names) for table in (res.imputed, res.imputed_se))
    scores = ((imputed - data) / se).to_numpy()[gappy.isna()]
    assert scores.std() == pytest.approx(1, abs=0.2)
    assert_allclose(res.coefs[0], COEFS, atol=0.2)


def test_centring_costs_its_degrees_of_freedom_once():
    runs = [sample(30, seed).reset_index(drop=True) for seed in range(3)]
    complete = sv.SparseVAR(runs, center_times=True).fit(**UNPENALISED)
    for number, run in enumerate(runs):
        run.iloc[5 + number :: 9, number] = np.nan
    assert_allclose(np.diag(fit(runs, center_times=True).sigma_u), np.diag(complete.sigma_u), 0.2)


def test_a_constant_series_stays_constant():
    data = holed(sample().assign(flat=7.0))
    with pytest.warns(sv.DataWarning, match="'flat': constant"):
        res = fit(data, {})
    assert_allclose(res.imputed["flat"], 7.0)
    assert not res.coefs[:, 3].any()
    assert res.llf == pytest.approx(fit(data.drop(columns="flat"), {}).llf, rel=0.05)


@pytest.mark.parametrize("options", [{"select": "cv"}, {"factors": 1}, {"method": "ensemble"}])
def test_other_estimators_fill_as_well(options):
    data = sample(200)
    gappy = holed(data)
    res = fit(gappy, options)
    assert res.converged
    errors = [((each.imputed - data) ** 2).sum().sum() for each in (res, fit(gappy))]
    assert errors[0] < 1.1 * errors[1]


def test_a_rolling_window_of_centred_differences_sees_only_its_own_rows():
    runs = [holed(sample(60, seed).cumsum(), 0.1) for seed in range(2)]
    changed = [run.copy() for run in runs]
    for run in changed:
        run.iloc[:10] *= 2
        run.iloc[-1] += 5
    forecasts = [
        sv.SparseVAR(data, missing="em", transform="diff", center_replicates=True)
        .backtest(59, window=49, fits={"plain": UNPENALISED})
        .forecasts.query("model == 'plain'")["forecast"]
        for data in (runs, changed)
    ]
    assert forecasts[0].notna().all()
    assert_allclose(*forecasts)


def test_a_saved_fit_fills_the_same(tmp_path):
    res = fit(np.exp(holed(sample()).iloc[::-1].drop("2000-02-01")), transform="log")
    res.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    for name in ("imputed", "imputed_se", "resid"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(res, name))
    assert str(loaded.summary()) == str(res.summary())


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(em, "TOLERANCE", 0.0)
    monkeypatch.setattr(em, "MOST_ROUNDS", 20)
    with pytest.warns(sv.ConvergenceWarning, match="still moving after 20 rounds"):
        res = fit(holed(sample()))
    assert not res.em_converged
    assert not res.converged
    assert "NOT converged" in str(res.summary())


def test_a_series_with_too_few_observations_is_named():
    data = sample()
    data.iloc[:-2, 2] = np.nan
    with pytest.raises(ValueError, match="Too few observations of 'y3'"):
        fit(data)


def test_holes_past_the_memory_limit_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(em, "_dense_start", None)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 30)))
    data.iloc[100:-100] = np.nan
    with pytest.raises(ValueError, match=r"84,000 unknown cells.*memory_limit"):
        fit(data, {"memory_limit": 0.08}, lags=4)


def test_a_huge_gap_in_the_calendar_is_refused():
    data = sample().set_axis(pd.Index(np.arange(150) + 10**10 * (np.arange(150) > 70), name="t"))
    with pytest.raises(ValueError, match="absent from the calendar"):
        fit(data, time="t")


def test_the_default_offers_em_and_mrce_refuses_it():
    data = holed(sample())
    with pytest.raises(ValueError, match="missing='em'"):
        sv.SparseVAR(data)
    with pytest.raises(ValueError, match=r"missing='em'.*'drop'"):
        sv.MRCE(data[["y1"]], data[["y2", "y3"]], missing="em")


def test_a_series_of_lower_frequency_is_pointed_out():
    data = sv.simulate_network(3, 90, seed=0).data
    data.loc[data.index % 3 > 0, "y2"] = np.nan
    with pytest.warns(sv.DataWarning, match="'y2': never observed in two successive rows"):
        sv.SparseVAR(data, missing="em")
