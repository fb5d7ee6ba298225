"""Own lags are shrunk toward a pooled autoregression, where there is one."""

import numpy as np
import pytest

import sparsevar as sv

CENTRE_ONLY = {"method": "separate", "lambda_coef": [1e6], "adaptive": False, "robust": False}


def own_lags(results):
    return results.coefs[0].diagonal()


def panel(own, rows, seed=0):
    return sv.simulate_var(np.diag(own), rows, seed=seed)


def test_pooling_removes_the_noise_and_the_bias_of_short_autoregressions():
    data = panel(np.full(200, 0.7), 25).to_numpy()
    separate = np.array([np.polyfit(series[:-1], series[1:], 1)[0] for series in data.T])
    pooled = own_lags(sv.SparseVAR(data).fit(**CENTRE_ONLY))
    assert separate.mean() < 0.6
    assert pooled.mean() == pytest.approx(0.7, abs=0.08)
    assert np.mean((pooled - 0.7) ** 2) < 0.3 * np.mean((separate - 0.7) ** 2)


def test_long_series_keep_their_own_differences():
    own = np.linspace(-0.6, 0.9, 6)
    results = sv.SparseVAR(panel(own, 4000)).fit(**CENTRE_ONLY)
    np.testing.assert_allclose(own_lags(results), own, atol=0.04)


def test_white_noise_among_autoregressions_has_no_self_loop():
    own = np.tile([0.6, 0.0], 10)
    graph = sv.SparseVAR(panel(own, 200), 2).fit().directed_graph()
    loops = np.array([graph.has_edge(name, name) for name in graph])
    assert loops[own > 0].all()
    assert loops[own == 0].sum() <= 1


def test_series_that_others_drive_are_autocorrelated_but_get_no_own_lags():
    truth = sv.simulate_network(60, 300, structure="dense", seed=0)
    assert max(truth.data[name].autocorr() for name in truth.data) > 0.3
    assert np.count_nonzero(own_lags(sv.SparseVAR(truth.data, 2).fit())) <= 1


def test_wide_stationary_data_get_no_unit_roots():
    results = sv.SparseVAR(panel(np.full(120, 0.4), 20), 2).fit()
    assert results.is_stable()
    assert np.median(own_lags(results)) == pytest.approx(0.4, abs=0.12)


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_short_random_walks_are_forecast_nearly_as_such():
    walks = np.random.default_rng(0).standard_normal((60, 30)).cumsum(axis=0)
    backtest = sv.SparseVAR(walks, 2).backtest(25, window=25, refit_every=5)
    rmse = backtest.scores("model")["rmse"]
    assert rmse["sparsevar"] < min(1.12 * rmse["random_walk"], 0.96 * rmse["ar"])


def test_a_forbidden_own_lag_is_not_centred():
    prior = sv.Prior(forbidden=[("y1", "y1")])
    results = sv.SparseVAR(panel(np.full(4, 0.7), 100)).fit(prior=prior)
    assert (own_lags(results) != 0).tolist() == [False, True, True, True]
