"""``trend="local"``, and the moving level of an ensemble."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import ExponentialSmoothing, SimpleExpSmoothing

import sparsevar as sv

COEFS = np.array([[0.4, 0.0, 0.0], [0.5, 0.2, 0.0], [0.0, 0.0, -0.3]])
PLAIN = {"lambda_coef": 0, "lambda_precision": 0}


def drifting(rows, gain=0.15, seed=0, pushes=0.0):
    """A VAR whose constants take up the share ``gain`` of each innovation."""
    shocks = np.random.default_rng(seed).standard_normal((rows, 3)) @ np.triu(np.ones((3, 3)) / 2)
    values = 5 + shocks + gain * (shocks.cumsum(axis=0) - shocks) + pushes
    for row in range(1, rows):
        values[row] += COEFS @ values[row - 1]
    index = pd.period_range("1980-01", periods=rows + 20, freq="M")[20:]
    return pd.DataFrame(values[:rows], index, list("abc"))[20:]


DATA = drifting(420)
LOCAL = sv.SparseVAR(DATA[:360], 2, trend="local").fit()
FITS = {"local": LOCAL, "ensemble": sv.SparseVAR(DATA[:360], 2).fit("ensemble")}
each_fit = pytest.mark.parametrize("res", FITS.values(), ids=FITS)


def test_without_lags_it_is_exponential_smoothing():
    series = drifting(900, 0.3)["c"].to_numpy()
    res = sv.SparseVAR(series, 0, trend="local").fit(**PLAIN)
    gain = res._estimate.level.gain[0]
    best = SimpleExpSmoothing(series, initialization_method="estimated").fit()
    assert gain == pytest.approx(best.params["smoothing_level"], abs=0.05)
    judge = best.model.fit(smoothing_level=gain)
    np.testing.assert_allclose(res.level.iloc[:, 0], judge.level, atol=1e-3)
    np.testing.assert_allclose(res.resid.iloc[:, 0], judge.resid, atol=1e-3)
    variances = res.sigma_u.iloc[0, 0] * (1 + gain**2 * np.arange(6))
    np.testing.assert_allclose(res.forecast_cov(6).ravel(), variances)


def test_the_coefficients_are_those_around_the_level():
    fixed = sv.SparseVAR(DATA[:360], 2).fit()
    np.testing.assert_allclose(LOCAL.coefs, [COEFS, 0 * COEFS], atol=0.16)
    assert np.abs(fixed.coefs - [COEFS, 0 * COEFS]).max() > 0.25
    tested = LOCAL.edges(fdr=0.05).query("source != target")
    assert list(zip(tested["source"], tested["target"], strict=True)) == [("a", "b")]
    assert abs(LOCAL.refit().params.loc["L1.c", "c"] + 0.3) < 0.1
    assert "a moving level" in str(LOCAL.summary())


def test_a_level_that_does_not_drift_stays_put():
    data = drifting(600, 0.0)
    assert (sv.SparseVAR(data, trend="local").fit().level.std() < 0.25 * data.std()).all()
    np.testing.assert_allclose(sv.SparseVAR(data).fit().level.iloc[-1], data.mean(), atol=0.05)


@each_fit
def test_params_hold_the_last_level(res):
    path = list(DATA[:360].to_numpy())
    for _ in range(3):
        path.append(np.concatenate([[1], path[-1], path[-2]]) @ res.params.to_numpy())
    np.testing.assert_allclose(res.forecast(3), path[-3:])
    np.testing.assert_allclose(res.forecast(2000).iloc[-1], res.level.iloc[-1])


@each_fit
def test_a_short_history_takes_up_the_level_of_its_time(res):
    for end in (200, 360, 361):
        whole = res.forecast(2, history=DATA[:end])
        np.testing.assert_allclose(res.forecast(2, history=DATA[end - 3 : end]), whole)
        np.testing.assert_allclose(res.forecast(2, history=DATA.to_numpy()[end - 3 : end]), whole)
    np.testing.assert_allclose(res.forecast(history=DATA[:200]), res.fittedvalues[198:199])
    elsewhere = DATA.to_numpy()[-2:] + 1
    by_hand = np.concatenate([[1], *elsewhere[::-1]]) @ res.params
    np.testing.assert_allclose(res.forecast(history=elsewhere).iloc[0], by_hand)


@each_fit
def test_appended_rows_and_saved_files_carry_the_level_on(res, tmp_path):
    res.save(tmp_path / "fit")
    longer = sv.load(tmp_path / "fit").append(DATA[360:])
    pd.testing.assert_frame_equal(longer.forecast(3), res.forecast(3, history=DATA))
    pd.testing.assert_frame_equal(longer.level[:358], res.level)
    assert not np.allclose(longer.intercept, res.intercept)


@each_fit
def test_a_scenario_is_the_gaussian_conditional_of_the_paths(res):
    """A given row moves the level as an observed one does, which gives the exact joint law."""
    free, steps = res.forecast(4), 4
    responses = np.zeros((steps, 3, 3))
    for j in range(3):
        nudged = pd.concat([DATA[:360], free[:1] + 0.1 * np.eye(3)[j]])
        later = (res.forecast(steps - 1, history=nudged) - free[1:]) / 0.1
        responses[:, :, j] = np.vstack([np.eye(3)[j], later])
    mixing = sum(np.kron(np.eye(steps, k=-s), responses[s]) for s in range(steps))
    joint = mixing @ np.kron(np.eye(steps), res.sigma_u) @ mixing.T
    np.testing.assert_allclose(res.forecast_cov(steps)[-1], joint[-3:, -3:])
    given = {"a": {free.index[2]: free.iloc[2, 0] + 1}}
    expected = free.to_numpy().ravel() + joint[6] / joint[6, 6]
    np.testing.assert_allclose(res.forecast(steps, given=given).to_numpy().ravel(), expected)
    left = joint - np.outer(joint[6], joint[6]) / joint[6, 6]
    np.testing.assert_allclose(res.forecast_cov(steps, given=given)[-1], left[-3:, -3:])


def test_random_paths_spread_as_the_intervals_say():
    normal, drawn = (LOCAL.get_forecast(30, errors=kind) for kind in ("gaussian", "bootstrap"))
    np.testing.assert_allclose(drawn.se_mean.iloc[-1], normal.se_mean.iloc[-1], rtol=0.08)


def test_a_backtest_follows_the_level_between_refits():
    backtest = sv.SparseVAR(DATA, 2, trend="local").backtest(360, horizon=3, refit_every=100)
    ours = backtest.forecasts.query("model == 'sparsevar' and horizon == 3")
    for end in (360, 390):
        found = ours.loc[ours["origin"] == DATA.index[end - 1], "forecast"]
        np.testing.assert_allclose(found, LOCAL.forecast(3, history=DATA[:end]).iloc[-1])


def test_holes_are_filled_at_the_level_of_their_time():
    holed = DATA.mask(np.random.default_rng(1).random(DATA.shape) < 0.1)
    holed.iloc[-2:, 0] = np.nan
    res = sv.SparseVAR(holed, trend="local", missing="em").fit()
    fixed = sv.SparseVAR(holed, missing="em").fit()
    assert ((res.imputed - DATA) ** 2).sum().sum() < ((fixed.imputed - DATA) ** 2).sum().sum()
    complete = sv.SparseVAR(DATA, trend="local").fit()
    np.testing.assert_allclose(res.level.iloc[-1], complete.level.iloc[-1], atol=0.5)
    ragged, whole = (each.get_forecast(1).se_mean.iloc[0, 0] for each in (res, complete))
    assert whole < ragged < 1.5 * whole


def test_each_replicate_has_its_own_level():
    runs = {name: drifting(150, seed=seed).to_numpy() + 4 * seed for seed, name in enumerate("xyz")}
    res = sv.SparseVAR(runs, trend="local").fit()
    for name, run in runs.items():
        far = res.forecast(200, replicate=name).iloc[-1]
        np.testing.assert_allclose(far, res.level.loc[name].iloc[-1])
        np.testing.assert_allclose(far, run[-10:].mean(axis=0), atol=1.5)


def test_a_persistent_regressor_keeps_its_effect():
    x = np.sin(np.arange(420) / 4) + (np.arange(420) > 200)
    data = drifting(420, pushes=x[:, None] * [2.0, 0.0, -1.0])
    res = sv.SparseVAR(data, exog=pd.Series(x[20:], data.index, name="x"), trend="local").fit()
    np.testing.assert_allclose(res.params.loc["x"], [2, 0, -1], atol=0.3)


def test_an_outlier_hardly_moves_the_level():
    spiked = DATA[:360].copy()
    spiked.iloc[-5, 2] += 60
    moved = sv.SparseVAR(spiked, 2, trend="local").fit().level - LOCAL.level
    assert moved.iloc[-1].abs().max() < 1


def test_a_seasonal_pattern_moves_too():
    rng, rows = np.random.default_rng(0), 240
    pattern = (0.5 * rng.standard_normal((rows // 4, 4, 3))).cumsum(axis=0).reshape(rows, 3)
    data, seasons = pattern + rng.standard_normal((rows, 3)), {"seasonal": True, "period": 4}
    res = sv.SparseVAR(data, 0, trend="local", **seasons).fit()
    for j in range(3):
        judge = ExponentialSmoothing(data[:, j], seasonal="add", seasonal_periods=4).fit()
        np.testing.assert_allclose(res.forecast(4).iloc[:, j], judge.forecast(4), atol=0.6)
    dummies = np.vstack([np.zeros(3), res.params[1:]])
    np.testing.assert_allclose(res.forecast(4), res.intercept + dummies)
    variances = res.forecast_cov(5)[:, 0, 0]
    assert variances[4] - variances[3] > 10 * (variances[3] - variances[2])


def test_a_level_of_differences_starts_at_the_first_row_fitted():
    res = sv.SparseVAR(DATA[:40].cumsum(), 2, trend="local", transform="diff").fit(**PLAIN)
    ahead = res.forecast(history=DATA[:39].cumsum()) - DATA[:39].sum()
    np.testing.assert_allclose(ahead, res.fittedvalues[-1:])


def test_rolling_connectedness_is_that_around_the_level():
    noise = np.random.default_rng(0).standard_normal((200, 3))
    data = noise + np.arange(200)[:, None] / 20  # Only the drift connects these series.
    local, fixed = (
        sv.SparseVAR(data, trend=trend).fit().rolling_connectedness(180, step=20).total
        for trend in ("local", "c")
    )
    assert (local < fixed / 2).all()


def test_a_ranking_with_several_lags_is_made_around_the_level():
    scores = LOCAL.edge_scores().to_numpy()
    false = scores[[0, 1, 1, 2, 2], [2, 0, 2, 0, 1]]
    assert scores[0, 1] > 3 * false.max()


def test_the_order_is_chosen_around_the_level_whatever_is_done_about_holes():
    plain, em = (sv.select_order(DATA[:120], 1, trend="local", missing=m) for m in ("drop", "em"))
    np.testing.assert_allclose(em.table, plain.table)
