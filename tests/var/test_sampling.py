"""Uneven gaps, and samples that are not paired through time."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.linalg import expm, solve_continuous_lyapunov

import sparsevar as sv

DRIFT = np.array([[-0.3, 0.0, 0.0], [0.35, -0.6, 0.0], [0.0, -0.3, -0.4]])
HOURS = np.array([0, 0.5, 1, 2, 4, 8, 24])
KEYS = {"replicates": "run", "time": "hour"}
PLAIN = {"lambda_coef": 0, "lambda_precision": 0}


def courses(count, hours=HOURS, seed=0):
    """Exact draws of a stationary process in continuous time, around a mean of 10."""
    rng, steady = np.random.default_rng(seed), solve_continuous_lyapunov(DRIFT, -np.eye(3))
    states = [rng.multivariate_normal(np.zeros(3), steady, count)]
    for move in (expm(DRIFT * gap) for gap in np.diff(hours)):
        noise = rng.multivariate_normal(np.zeros(3), steady - move @ steady @ move.T, count)
        states.append(states[-1] @ move.T + noise)
    index = pd.MultiIndex.from_product([range(count), hours], names=["run", "hour"])
    return pd.DataFrame(10 + np.stack(states, axis=1).reshape(-1, 3), index, list("abc"))


DATA = courses(40)


@pytest.mark.parametrize("step", [0.5, 1, 2])
def test_coefficients_are_the_transition_over_one_step(step):
    results = sv.SparseVAR(courses(1000), step=step, **KEYS).fit(**PLAIN)
    move, steady = expm(DRIFT * step), solve_continuous_lyapunov(DRIFT, -np.eye(3))
    np.testing.assert_allclose(results.coefs[0], move, atol=0.04)
    variances = np.diag(steady - move @ steady @ move.T)
    np.testing.assert_allclose(np.diag(results.sigma_u), variances, rtol=0.12)
    np.testing.assert_allclose(results.forecast(80).iloc[-1], 10, atol=0.1)
    assert results.forecast(2).index.tolist() == [24 + step, 24 + 2 * step]


def test_an_input_that_is_held_over_a_gap_has_its_effect_per_step():
    data = courses(500)[["a"]]
    dose = pd.Series(np.repeat(np.arange(500) % 3, len(HOURS)), data.index, name="dose")
    results = sv.SparseVAR(data.add(2 * dose, axis=0), exog=dose, step=1, **KEYS).fit(**PLAIN)
    assert results.params.loc["dose", "a"] == pytest.approx(2 * (1 - np.exp(-0.3)), abs=0.06)


def test_residuals_are_in_the_units_of_each_gap():
    results = sv.SparseVAR(DATA, step=1, **KEYS).fit()
    assert_frame_equal(results.fittedvalues + results.resid, DATA.loc[results.resid.index])
    sizes = results.resid["a"].groupby("hour").std()
    assert sizes[24] > 1.4 * sizes[0.5]
    np.testing.assert_allclose(results.fittedvalues.xs(24, level="hour"), 10, atol=0.4)
    with pytest.warns(sv.DataWarning, match="step='median'"):
        assert results.llf > sv.SparseVAR(DATA, **KEYS).fit().llf + 20


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (pd.Index(np.arange(60) / 10, name="time"), 0.1),
        (pd.date_range("2020-01-01", periods=60, freq="MS"), "median"),
        (pd.date_range("2020-03-01", periods=60, freq="D", tz="Europe/Paris"), "1D"),
        (pd.period_range("2020-01", periods=60, freq="M"), 1),
        (pd.timedelta_range(0, periods=60, freq="90min"), np.timedelta64(90, "m")),
    ],
)
def test_equal_gaps_give_the_ordinary_fit(index, step):
    data = DATA[:60].set_axis(index)
    stepped, plain = sv.SparseVAR(data, step=step).fit(), sv.SparseVAR(data).fit()
    assert_frame_equal(stepped.params, plain.params, check_exact=True)
    assert_frame_equal(stepped.forecast(3), plain.forecast(3), check_freq=False)


def test_only_the_ratio_of_gaps_to_the_step_matters():
    expected = sv.SparseVAR(DATA, step=1, **KEYS).fit().params
    dated = DATA.reset_index()
    dated["hour"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(dated["hour"], unit="D")
    assert_frame_equal(sv.SparseVAR(dated, step="24h", **KEYS).fit().params, expected)
    nearer = DATA.rename({24: 9}, level="hour")
    assert not np.allclose(sv.SparseVAR(nearer, step=1, **KEYS).fit().params, expected, atol=0.01)


def test_a_weekend_is_a_gap_of_three_days():
    data = DATA[:59].set_axis(pd.bdate_range("2024-01-01", periods=59))
    results = sv.SparseVAR(data, step="1D").fit()
    days = data.set_axis(pd.Index((data.index - data.index[0]).days, name="time"))
    assert_frame_equal(results.params, sv.SparseVAR(days, step=1).fit().params)
    assert results.forecast(2).index.day_name().tolist() == ["Friday", "Saturday"]


def test_an_absent_sample_is_a_longer_gap():
    emptied = DATA.copy()
    emptied.iloc[3::10] = np.nan
    results = sv.SparseVAR(emptied, step=1, **KEYS).fit()
    assert results.nobs == len(emptied.dropna()) - 40
    assert_frame_equal(results.params, sv.SparseVAR(emptied.dropna(), step=1, **KEYS).fit().params)


def test_a_constant_series_stays_constant_over_uneven_gaps():
    with pytest.warns(sv.DataWarning, match="'flat'"):
        results = sv.SparseVAR(DATA.assign(flat=0.1), step=1, **KEYS).fit()
    np.testing.assert_allclose(results.forecast(2)["flat"], 0.1)
    assert not results.coefs[0, 3].any()


def test_the_step_is_saved_and_holds_for_appended_rows(tmp_path):
    early = DATA.query("hour < 24")
    sv.SparseVAR(early, step="median", **KEYS).fit(**PLAIN).save(tmp_path / "fit")
    longer = sv.load(tmp_path / "fit").append(DATA.query("hour == 24"), refit=True)
    assert_frame_equal(longer.params, sv.SparseVAR(DATA, step=1, **KEYS).fit(**PLAIN).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 2}, "one lag"),
        ({"step": "1h"}, "times are numbers"),
        ({"step": 0}, "above 0"),
        ({"step": 3600}, "Check its unit"),
        ({"trend": "ct"}, "trend='ct' needs equal gaps"),
        ({"transform": "diff"}, "differences needs equal gaps"),
        ({"paired": False, "center_times": True}, "center_times does not work with paired"),
        ({"paired": False, "center_replicates": True}, "paired=False.*center_replicates"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sv.SparseVAR(DATA, **{"step": 1, **KEYS, **options})


def test_a_step_needs_times_of_its_own_kind():
    with pytest.raises(ValueError, match="time="):
        sv.SparseVAR(DATA.to_numpy(), step="median")
    with pytest.raises(ValueError, match="such as '2h'"):
        sv.SparseVAR(DATA.set_axis(pd.date_range("2020", periods=len(DATA))), step=2)


def test_a_backtest_forecasts_each_sample_across_its_own_gap():
    data = courses(500, np.array([0, 1, 3, 4, 4.5, 14.5]))
    options = {"start": 4, "horizon": 2, "fits": {"var": PLAIN}}
    table = sv.SparseVAR(data, step=1, **KEYS).backtest(**options).forecasts
    for target in (4.5, 14.5):
        own = table.query("model == 'var' and origin == 4 and target == @target")
        expected = 10 + (data.xs(4, level="hour") - 10) @ expm(DRIFT * (target - 4)).T
        assert np.abs(own["forecast"].to_numpy() - np.ravel(expected)).mean() < 0.08
        assert own["actual"].between(own["lower"], own["upper"]).mean() == pytest.approx(
            0.95, abs=0.03
        )
    logs = sv.SparseVAR(np.exp(data), step=1, transform="log", **KEYS).backtest(**options)
    np.testing.assert_allclose(np.log(logs.forecasts["upper"]), table["upper"])


def test_methods_that_count_rows_as_steps_refuse_uneven_gaps():
    results = sv.SparseVAR(DATA, step=1, **KEYS).fit()
    for call in (
        results.historical_decomposition,
        lambda: results.irf(2).bands(),
        lambda: results.get_forecast(2, volatility="dynamic"),
        lambda: results.model.backtest(5, errors="bootstrap"),
    ):
        with pytest.raises(ValueError, match="step="):
            call()


def test_unpaired_samples_give_the_fit_of_their_means_whatever_their_labels(tmp_path):
    rng = np.random.default_rng(0)
    samples = (
        DATA.reset_index().assign(arm=lambda table: table["run"] % 4).sample(200, random_state=0)
    )
    means = samples.groupby(["arm", "hour"])[list("abc")].mean()
    expected = sv.SparseVAR(means, replicates="arm", time="hour", step=1).fit()
    options = {"replicates": ["arm", "run"], "time": "hour", "step": 1, "paired": False}
    results = sv.SparseVAR(samples, **options).fit()
    assert results.nobs == 4 * (len(HOURS) - 1)
    assert_frame_equal(results.edge_pvalues(), expected.edge_pvalues())
    relabelled = samples.assign(run=rng.permutation(200)).iloc[::-1]
    unlabelled = sv.SparseVAR(samples.drop(columns="run"), **{**options, "replicates": "arm"})
    results.save(tmp_path / "fit")
    for other in (
        sv.SparseVAR(relabelled, **options).fit(),
        unlabelled.fit(),
        sv.load(tmp_path / "fit"),
    ):
        assert_frame_equal(other.params, results.params, check_exact=True)
        assert "unpaired" in str(other.summary())


def test_unpaired_samples_may_be_stacked_and_have_holes_and_exog():
    cube = courses(3, np.arange(30)).to_numpy().reshape(3, 30, 3).copy()
    np.testing.assert_allclose(
        sv.SparseVAR(cube, paired=False).fit().params, sv.SparseVAR(cube.mean(axis=0)).fit().params
    )
    orders = sv.select_order(cube, 2, paired=False), sv.select_order(cube.mean(axis=0), 2)
    assert orders[0].selected_orders == orders[1].selected_orders
    cube[1, 5, 2], exog = np.nan, np.random.default_rng(0).random((90, 1))
    with pytest.raises(ValueError, match="missing='drop'"):
        sv.SparseVAR(cube, paired=False)
    results = sv.SparseVAR(cube, exog=exog, paired=False, missing="drop").fit()
    expected = sv.SparseVAR(np.nanmean(cube, axis=0), exog=exog.reshape(3, 30).mean(axis=0)).fit()
    np.testing.assert_allclose(results.params, expected.params)


def test_uneven_gaps_get_no_advice_that_they_would_refuse():
    growing = DATA.mul(np.exp(0.1 * DATA.index.get_level_values("hour")), axis=0)
    with pytest.warns(UserWarning) as caught:
        sv.SparseVAR(growing, step=1, **KEYS).fit(**PLAIN).edge_pvalues()
    said = " ".join(str(warning.message) for warning in caught)
    assert "not stable" in said and "unit root" in said and "diff" not in said
    with pytest.raises(ValueError, match="Pass missing='drop'"):
        sv.SparseVAR(DATA.replace(DATA.iloc[3, 0], np.nan), step=1, **KEYS)
