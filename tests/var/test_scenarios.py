"""Forecasts through given cells and holes, and in the units passed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import sparsevar as sv
from tests import judges

pytestmark = pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")

FIXED = {"lambda_coef": 0.02, "lambda_precision": 0.02}
DATA = judges.chain(200).set_axis(pd.period_range("2000-01", periods=200, freq="M"))
FUTURE = pd.period_range("2016-09", periods=4, freq="M")
GIVEN = pd.DataFrame(np.nan, FUTURE, list("abc"))
GIVEN.iloc[0, 0], GIVEN.iloc[2, 1], GIVEN.iloc[2, 2] = 4.0, -3.0, 1.0
RESULTS = sv.SparseVAR(DATA, 2, missing="em").fit(**FIXED)
PRICES = 100 * np.exp(DATA.cumsum() / 100)


def smoothed(res, history, future):
    """The means and covariances of the states: each a future row and the three before it."""
    smoother = KalmanSmoother(3, 12, 3, tolerance=0)
    smoother.bind(np.ascontiguousarray(np.vstack([history, future])))
    transition = np.eye(12, k=-3)
    transition[:3, :6] = np.hstack(list(res.coefs))
    smoother["design"], smoother["selection"] = np.eye(3, 12), np.eye(12, 3)
    smoother["transition"], smoother["state_cov"] = transition, res.sigma_u.to_numpy()
    smoother["state_intercept"] = np.append(res.intercept, np.zeros(9))
    smoother.initialize_stationary()
    states = smoother.smooth()
    return states.smoothed_state.T[-len(future) :], states.smoothed_state_cov.T[-len(future) :]


def with_holes(data, kind):
    holes = np.zeros(data.shape, bool)
    if kind == "ragged":
        holes[-1, :2] = holes[-2, 1] = True
    elif kind == "scattered":  # No row is complete.
        holes[np.arange(len(data)), np.random.default_rng(0).integers(3, size=len(data))] = True
    elif kind == "ended":
        holes[40:, 0] = True
    return data.mask(holes)


@pytest.mark.parametrize("given", [GIVEN, GIVEN * np.nan], ids=["given", "free"])
@pytest.mark.parametrize("holes", ["none", "ragged", "scattered", "ended"])
def test_forecasts_agree_with_the_kalman_smoother(holes, given):
    options = {"history": with_holes(DATA, holes), "given": given}
    means, covariances = smoothed(RESULTS, options["history"], given)
    forecast = RESULTS.get_forecast(4, **options)
    assert_allclose(RESULTS.forecast(4, **options), means[:, :3], atol=1e-8)
    assert_allclose(forecast.se_mean**2, np.einsum("tii->ti", covariances)[:, :3], atol=1e-8)
    assert_allclose(RESULTS.forecast_cov(4, **options), covariances[:, :3, :3], atol=1e-8)
    total = covariances[-1].reshape(4, 3, 4, 3).sum(axis=(0, 2))
    assert_allclose(RESULTS.forecast_cov(4, cumulative=True, **options)[-1], total, atol=1e-8)


def test_a_ragged_sample_is_forecast_from_its_observed_cells():
    ragged = with_holes(DATA, "ragged")
    res = sv.SparseVAR(ragged, 2, missing="em").fit(**FIXED)
    means, covariances = smoothed(res, ragged, GIVEN * np.nan)
    assert_allclose(res.forecast(4), means[:, :3], atol=1e-8)
    assert_allclose(res.forecast_cov(4), covariances[:, :3, :3], atol=1e-8)
    assert (res.get_forecast().se_mean > res.get_forecast(history=DATA).se_mean).all(axis=None)


def test_holes_need_the_model_to_allow_them():
    with pytest.raises(ValueError, match=r"'b' at row 2016-07.*missing='em'"):
        sv.SparseVAR(DATA, 2).fit(**FIXED).forecast(history=with_holes(DATA, "ragged"))


def test_random_paths_pass_through_the_given_cells_with_the_right_spread():
    options = {"history": with_holes(DATA, "ragged"), "given": GIVEN}
    exact = RESULTS.get_forecast(4, **options)
    drawn = RESULTS.get_forecast(4, errors="bootstrap", n_resamples=5000, **options)
    assert_allclose(drawn.se_mean, exact.se_mean, rtol=0.06, atol=1e-12)
    assert_allclose(drawn.conf_int(0.5), exact.conf_int(0.5), atol=0.15)
    path = RESULTS.simulate(4, seed=0, volatility="dynamic", **options)
    pd.testing.assert_frame_equal(path.where(GIVEN.notna()), GIVEN)


@pytest.mark.parametrize(
    "given",
    [
        GIVEN.to_numpy()[:3],
        GIVEN.iloc[[2, 0], ::-1],
        GIVEN.to_timestamp(),
        GIVEN.set_axis(FUTURE.astype(str)),
        {"a": [4.0], "b": [None, None, -3], "c": [np.nan, np.nan, 1]},
        {"a": {"2016-09": 4.0}, "b": {"2016-11": -3}, "c": {"2016-11": 1}},
    ],
)
def test_given_is_read_by_label_or_from_the_first_step(given):
    assert_array_equal(RESULTS.forecast(4, given=given), RESULTS.forecast(4, given=GIVEN))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"d": [1.0]}, "no series is named 'd'"),
        ({"a": [1.0] * 5}, "more steps"),
        ({"a": {"2016-08": 1.0}}, "2016-08.*not in the future.*2016-09 to 2016-12"),
        ({"a": [np.inf]}, "infinite"),
        (np.ones((4, 2)), "2 unnamed columns"),
        (GIVEN.iloc[[0, 0]], "several rows for 2016-09"),
    ],
)
def test_a_bad_scenario_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        RESULTS.forecast(4, given=given)


def test_log_differences_are_forecast_in_the_units_passed():
    res = sv.SparseVAR(PRICES, 2, transform="log_diff").fit(**FIXED)
    by_hand = sv.SparseVAR(np.log(PRICES).diff(), 2).fit(**FIXED)
    median = PRICES.iloc[-1] * np.exp(by_hand.forecast(6).cumsum())
    spread = np.sqrt(np.einsum("tii->ti", by_hand.forecast_cov(6, cumulative=True)))
    forecast = res.get_forecast(6)
    assert_allclose(forecast.predicted_mean, median)
    assert_allclose(forecast.conf_int()["lower"], median * np.exp(-1.959964 * spread))
    assert_allclose(forecast.se_mean**2, np.einsum("tii->ti", res.forecast_cov(6)))
    assert_allclose(
        res.get_forecast(6, transformed=True).conf_int(), by_hand.get_forecast(6).conf_int()
    )
    path = PRICES.iloc[-1] * np.exp(by_hand.simulate(6, seed=1, volatility="dynamic").cumsum())
    assert_allclose(res.simulate(6, seed=1, volatility="dynamic"), path, rtol=1e-5)
    with pytest.raises(ValueError, match="transformed=True"):
        res.forecast_cov(6, cumulative=True)


def test_a_scenario_is_in_the_forecasts_own_units():
    res = sv.SparseVAR(PRICES, 2, transform="log_diff").fit(**FIXED)
    levels = res.forecast(3, given={"a": [1.05 * PRICES["a"].iloc[-1]]})
    growth = res.forecast(3, given={"a": [np.log(1.05)]}, transformed=True)
    assert_allclose(levels, PRICES.iloc[-1] * np.exp(growth.cumsum()))
    with pytest.raises(ValueError, match="given's 'a' at 2016-09"):
        res.forecast(3, given={"a": [-1.0]})


def test_both_units_agree_across_holes():
    res = sv.SparseVAR(DATA.cumsum(), 2, transform="diff", missing="em").fit(**FIXED)
    history = with_holes(DATA.cumsum(), "scattered")
    changes = res.forecast(4, history=history, transformed=True)
    assert_allclose(changes[1:], res.forecast(4, history=history).diff()[1:], atol=1e-6)


def test_mixed_codes_and_centred_replicates_undo_their_transforms():
    data = pd.DataFrame({"a": PRICES["a"], "b": DATA["b"].cumsum(), "c": PRICES["c"]})
    codes, runs = {"a": 7, "b": 2, "c": 6}, np.arange(200) // 100
    res = sv.SparseVAR(data, 2, transform=codes, replicates=runs, center_replicates=True).fit()
    path = pd.concat([data[:100], res.forecast(3, replicate=0)])
    modelled = [path["a"].pct_change().diff(), path["b"].diff(), np.log(path["c"]).diff().diff()]
    expected = res.forecast(3, replicate=0, transformed=True)
    assert_allclose(np.transpose(modelled)[-3:], expected, atol=1e-9)


def test_the_plot_marks_given_and_filled_cells():
    history = with_holes(DATA, "ragged")
    (ax,) = RESULTS.get_forecast(4, history=history, given=GIVEN).plot("b").axes
    filled, given = (line.get_ydata() for line in ax.lines if line.get_marker() == "o")
    assert_allclose(filled, smoothed(RESULTS, history, GIVEN)[0][0, [7, 4]])
    assert_array_equal(given, [-3.0])
    assert [text.get_text() for text in ax.get_legend().get_texts()][-2:] == ["filled", "given"]
