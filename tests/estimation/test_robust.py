"""``robust=``: outliers neither bend a fit nor throw other series' forecasts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsevar as sv
from sparsevar.core.outliers import Effects, weigh
from sparsevar.estimation.outliers import without_outliers
from tests import judges

DATA = judges.chain(300).set_axis(pd.period_range("2000-01", periods=300, freq="M"))
CLEAN = sv.SparseVAR(DATA, 2).fit()
LEAST_SQUARES = {"lambda_coef": 0, "lambda_precision": 0}


def distance(results, truth=CLEAN):
    return np.abs(results.params - truth.params).max(axis=None)


def with_outliers(where, size=40):
    data = DATA.copy()
    data.iloc[where] += size
    return data


def test_gaussian_data_pass_through():
    plain = sv.SparseVAR(DATA, 2).fit(robust=False)
    assert distance(plain) < 0.01
    np.testing.assert_allclose(CLEAN.forecast(3), plain.forecast(3), atol=0.01)
    assert (CLEAN.row_weights == 1).all()


@pytest.mark.parametrize("size", [40, -1e4])
@pytest.mark.parametrize(
    "where", [(150, 0), 150, (0, 1), (slice(20, None, 40), 1)], ids=["cell", "row", "first", "many"]
)
def test_outliers_do_not_bend_the_coefficients(where, size):
    model, truth = sv.SparseVAR(with_outliers(where, size), 2), sv.SparseVAR(DATA, 2)
    truth = truth.fit(**LEAST_SQUARES)
    lags = slice(1, None)
    bent = [
        np.abs(model.fit(robust=robust, **LEAST_SQUARES).params - truth.params)[lags].max(axis=None)
        for robust in (True, False)
    ]
    assert bent[0] < 0.12 < 0.15 < bent[1]


def test_the_results_name_what_was_discounted():
    data = with_outliers(150)
    data.iloc[60, 2] += 20
    results = sv.SparseVAR(data, 2).fit()
    assert results.row_weights[results.row_weights < 0.5].index.tolist() == [DATA.index[150]]
    assert results.outliers.loc[DATA.index[60]].tolist() == [False, False, True]
    assert "2012-07" in str(results.summary())
    assert not sv.SparseVAR(data, 2).fit(robust=False).outliers.any(axis=None)


def test_an_outlier_in_the_history_reaches_only_its_own_series():
    history = with_outliers((-1, 0))
    moved = (CLEAN.forecast(3, history=history) - CLEAN.forecast(3)).abs().max()
    linear = sv.SparseVAR(DATA, 2).fit(robust=False)
    assert (linear.forecast(1, history=history) - linear.forecast(1))["b"].item() > 20
    assert moved[["b", "c"]].max() < 1.5 < moved["a"]


def test_a_backtest_forecasts_as_the_results_do():
    data = with_outliers((252, 0))
    table = sv.SparseVAR(data, 2).backtest(250, refit_every=50).forecasts
    results = sv.SparseVAR(data[:250], 2).fit()
    for rows in (253, 254):
        ours = table[(table["model"] == "sparsevar") & (table["target"] == data.index[rows])]
        np.testing.assert_allclose(ours["forecast"], results.forecast(history=data[:rows]).iloc[0])


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_cointegrated_levels_are_not_clipped_for_trending():
    rng = np.random.default_rng(0)
    leader = (0.5 + rng.standard_normal(501)).cumsum()
    levels = np.column_stack([leader[1:], leader[:-1] + 0.3 * rng.standard_normal(500)])
    robust, plain = (sv.SparseVAR(levels[:200]).fit(robust=flag) for flag in (True, False))
    assert not robust.outliers.any(axis=None)
    forecasts = [results.forecast(history=levels) for results in (robust, plain)]
    np.testing.assert_allclose(*forecasts, atol=0.05)


def test_an_extreme_last_row_is_pointed_out():
    with pytest.warns(sv.DataWarning, match="last row is an extreme outlier"):
        sv.SparseVAR(with_outliers(-1), 2).fit()


@pytest.mark.parametrize("table", ["y", "x"])
def test_a_regression_resists_an_outlier_on_either_side(table):
    y, x = judges.regression(120, 5, 3, seed=1)
    truth = sv.MRCE(y, x).fit()
    {"y": y, "x": x}[table][7] += 300
    assert (
        distance(sv.MRCE(y, x).fit(), truth)
        < 0.15
        < 0.5
        < distance(sv.MRCE(y, x).fit(robust=False), truth)
    )


def test_a_large_effect_of_a_rare_predictor_is_no_outlier():
    event = pd.DataFrame({"event": 1.0 * (np.arange(300) % 100 == 50)}, DATA.index)
    data = DATA.assign(c=DATA["c"] + 30 * event["event"])
    results = sv.SparseVAR(data, 2, exog=event, penalize_exog=True).fit()
    assert results.params.loc["event", "c"] == pytest.approx(30, rel=0.1)


@pytest.mark.filterwarnings("ignore::sparsevar.SparseVARWarning")
def test_rows_that_are_mostly_zero_are_not_taken_for_evidence():
    """Independent counts that are all zero outside a few common weeks."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, (80, 30)) * (np.arange(80) % 40 < 8)[:, None]
    edges = [
        sv.SparseVAR(np.log1p(counts), 2)
        .fit("separate", robust=flag)
        .directed_graph(self_loops=False)
        for flag in (True, False)
    ]
    assert edges[0].number_of_edges() < 0.3 * edges[1].number_of_edges()


def test_the_variances_stay_those_of_the_real_residuals():
    for method in ("joint", "separate"):
        results = sv.SparseVAR(with_outliers(150), 2).fit(method)
        np.testing.assert_allclose(np.diag(results.sigma_u), (results.resid**2).mean(), rtol=0.05)


def driven_by(cause, effect):
    noise = np.random.default_rng(1).standard_normal((len(cause), 2))
    return np.column_stack([cause, noise[:, 0] + effect * np.roll(cause, 1), noise[:, 1]])


RNG = np.random.default_rng(0)
CAUSES = {
    "rare events": (1.0 * (RNG.random(400) < 0.05), 8),
    "rain": (RNG.exponential(10, 400) * (RNG.random(400) < 0.3), 0.5),
    "spikes": (RNG.standard_normal(400) + 12 * (RNG.random(400) < 0.08), 1),
    "regimes": (np.cumsum(RNG.random(400) < 0.04) % 2.0, 2),
}


@pytest.mark.parametrize("name", CAUSES)
def test_recurring_events_keep_their_mean_and_their_effect(name):
    data = driven_by(*CAUSES[name])
    robust, plain = (sv.SparseVAR(data).fit(robust=flag) for flag in (True, False))
    assert robust.coefs[0, 1, 0] == pytest.approx(CAUSES[name][1], rel=0.15)
    history = data[: data[50:, 0].argmax() + 51]
    forecasts = [results.forecast(5, history=history) for results in (robust, plain)]
    np.testing.assert_allclose(*forecasts, rtol=0.1, atol=0.1)


def test_replicates_that_start_far_from_rest_keep_those_rows():
    rng, coefs = np.random.default_rng(0), judges.CHAIN[0]
    runs = 0.2 * rng.standard_normal((12, 25, 3))
    runs[:, 0] *= 50
    for t in range(1, 25):
        runs[:, t] += runs[:, t - 1] @ coefs.T
    np.testing.assert_allclose(sv.SparseVAR(runs).fit().coefs[0], coefs, atol=0.02)


def test_a_constant_without_a_first_lag_or_an_intercept_is_still_forecast():
    with pytest.warns(sv.SparseVARWarning):
        results = sv.SparseVAR(DATA.assign(peg=3.0), [2, 3], trend="n").fit()
    assert results.forecast(4)["peg"].tolist() == [3.0] * 4


@pytest.mark.filterwarnings("ignore::sparsevar.DataWarning")
def test_residuals_of_low_rank_still_get_a_certificate():
    counts = np.random.default_rng(0).poisson(2, (80, 30)) * (np.arange(80) % 40 < 7)[:, None]
    assert sv.SparseVAR(np.log1p(counts), 2).fit().converged


def test_a_spike_in_a_series_that_reverses_is_still_expected_to_reverse():
    data = sv.simulate_var(-0.8 * np.eye(2), 400, seed=0)
    results, history = sv.SparseVAR(data).fit(), data.copy()
    history.iloc[-1, 0] += 20
    moved = results.forecast(history=history) - results.forecast()
    assert -16 < moved["y1"].item() < -10


def continued(shock, rows=2):
    """The sample, with a jump in ``a`` that the process passes on or not, and later rows."""
    data, jump = DATA.copy(), np.array([25.0, 0, 0])
    data.iloc[-1 - rows :] += CLEAN.irf(rows).irfs @ jump if shock else np.eye(rows + 1, 1) * jump
    return data


@pytest.mark.parametrize("rows", [1, 2])
def test_what_follows_tells_a_one_off_value_from_a_shock(rows):
    shock = continued(True, rows).to_numpy()
    linear = CLEAN.intercept + CLEAN.coefs[0] @ shock[-1] + CLEAN.coefs[1] @ shock[-2]
    assert np.abs(linear - CLEAN.forecast().iloc[0]).max() > 3
    np.testing.assert_allclose(CLEAN.forecast(history=shock).iloc[0], linear, atol=0.05)
    one_off = CLEAN.forecast(history=continued(False, rows))
    np.testing.assert_allclose(one_off, CLEAN.forecast(), atol=0.5)


def test_the_weighing_is_bayes_rule_with_students_density():
    z, phi = np.array([[9.0], [3.0]]), 0.6
    effects = Effects(*np.zeros((3, 1), int), np.array([phi]))
    parts = weigh(z, np.array([[1], [-1]]), effects, np.ones(1), 1).one_off
    shock, one_off = 16 / 81 * stats.t.pdf(3, 4), 65 / 81 * stats.t.pdf(3 + phi * 9, 4)
    assert parts[0, 0] == pytest.approx(9 * one_off / (shock + one_off))


def test_a_random_walk_keeps_its_jump_and_drops_its_blip():
    walks = np.random.default_rng(0).standard_normal((300, 2)).cumsum(axis=0)
    walks[-3:, 0] += 30
    walks[-2, 1] += 30
    with pytest.warns(sv.StabilityWarning):
        results = sv.SparseVAR(walks, 3).fit(penalty=sv.GroupLasso(random_walk=True))
    np.testing.assert_allclose(results.forecast().iloc[0], walks[-1], atol=1)
    assert np.argwhere(results.outliers.to_numpy()).tolist() == [[294, 0], [295, 1]]


def test_a_crisis_in_every_series_is_found_and_not_replayed_through_long_lags():
    data = judges.chain(300)
    calm = sv.SparseVAR(data, 12).fit()
    data.iloc[-6:-1] += np.array([-8, -70, 12, 18, 8])[:, None]
    results = sv.SparseVAR(data, 12).fit()
    assert results.outliers.iloc[-5].all()
    assert np.abs(results.forecast(12) - calm.forecast(12)).max(axis=None) < 3


def test_cleaning_ignores_order_precision_and_rounding():
    rng = np.random.default_rng(0)
    runs = rng.standard_t(2, (6, 40, 4))
    runs[..., 3] = 0.1 + 3.0 * (rng.random((6, 40)) < 0.04)
    runs[:, 1:, 0] += 2 * runs[:, :-1, 3] + runs[:, :-1, 1]

    def cleaned(values):
        clean, outliers = without_outliers(sv.SparseVAR(values)._design[0])
        assert outliers.cells.any()
        return np.stack([clean.x, clean.y]).reshape(2, 6, 39, 4)

    expected = cleaned(runs)
    np.testing.assert_allclose(expected[0, ..., 3], runs[:, :-1, 3])
    np.testing.assert_allclose(cleaned(runs[::-1, :, ::-1])[:, ::-1, :, ::-1], expected, atol=1e-8)
    for values in (runs.astype("f4"), runs + 1e-10 * rng.standard_normal(runs.shape)):
        np.testing.assert_allclose(cleaned(values), expected, atol=1e-4)


def test_a_file_of_format_2_forecasts_from_its_outliers_as_it_did():
    results = sv.load(Path(__file__).parents[1] / "storage/format_2/outliers.sparsevar")
    expected = [[-18.56114193, -2.5749428, 2.3750953], [-16.45780804, -1.9315749, 2.23948776]]
    np.testing.assert_allclose(results.forecast(2), expected, atol=1e-7)


def test_a_gross_value_does_not_move_its_season():
    forecasts = [
        sv.SparseVAR(data, 2, seasonal=True).fit().forecast(12)
        for data in (DATA, with_outliers((150, 0), 1e4))
    ]
    np.testing.assert_allclose(*forecasts, atol=0.15)


def test_peaks_that_return_at_a_seasonal_lag_are_forecast():
    data = DATA.to_numpy() + 30 * (np.arange(300) % 24 == 5)[:, None]
    forecast = sv.SparseVAR(data[:-30], [1, 24]).fit().forecast(30)
    assert np.abs(forecast - data[-30:]).max(axis=None) < 6


def test_heavy_tailed_predictors_make_no_outliers_of_their_effects():
    rng = np.random.default_rng(0)
    x = rng.standard_t(2, (200, 20))
    model = sv.MRCE(x @ rng.standard_normal((20, 4)) + rng.standard_normal((200, 4)), x)
    assert distance(model.fit(), model.fit(robust=False)) < 0.01


def test_an_outlier_in_the_last_row_is_not_carried_through_long_lags():
    growth = sv.simulate_var(np.full((4, 1, 1), 0.2), 600, seed=0)
    results, history = sv.SparseVAR(growth, 4).fit(), growth.copy()
    history.iloc[-1] -= 70
    assert -10 < (results.forecast(12, history=history) - results.forecast(12)).sum().item() < 0
