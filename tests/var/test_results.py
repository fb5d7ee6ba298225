import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import sparsevar as sv
from benchmarks.forecasting import covered
from tests import judges

DATA = judges.chain(400)
RESULTS = sv.SparseVAR(DATA, 2).fit()


def test_the_default_recovers_an_asymmetric_model():
    np.testing.assert_allclose(RESULTS.coefs, judges.CHAIN, atol=0.12)
    np.testing.assert_allclose(RESULTS.sigma_u, judges.CHAIN_ERRORS, atol=0.25)
    assert RESULTS.params.loc["L1.a", "b"] == RESULTS.coefs[0, 1, 0]
    assert RESULTS.converged
    assert RESULTS.selection.query("selected")["stage"].tolist() == ["precision", "coefficients"]


def test_results_cannot_be_changed():
    data = DATA.copy()
    model = sv.SparseVAR(data, 2)
    results = model.fit()
    data.iloc[:] = 0
    for frame in (results.params, results.precision, results.resid, results.sigma_u):
        frame.iloc[:] = 0
    results.coefs[:] = 0
    model.fit(lambda_coef=5)
    for name in ("params", "precision", "resid", "sigma_u", "coefs"):
        np.testing.assert_array_equal(getattr(results, name), getattr(RESULTS, name))
    pd.testing.assert_frame_equal(results.forecast(2), RESULTS.forecast(2))
    with pytest.raises(dataclasses.FrozenInstanceError):
        results.model = None


def test_the_summary_says_what_was_chosen_and_stays_short():
    summary = RESULTS.summary()
    assert isinstance(summary, Summary)
    for fact in ("chosen by BIC", f"{RESULTS.params.loc['L1.a', 'b']:.4f}", "Own-lag weight"):
        assert fact in str(summary)
    large = str(sv.SparseVAR(sv.simulate_network(120, 150, seed=0).data, 2).fit().summary())
    assert "the 40 largest of" in large
    assert len(large.splitlines()) < 95
    assert max(map(len, large.splitlines())) < 90


def test_penalised_exog_is_selected_and_free_exog_is_not():
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(rng.standard_normal((400, 2)), columns=["cause", "noise"])
    data = DATA.assign(c=DATA["c"] + 2 * exog["cause"])
    chosen = sv.SparseVAR(data, 2, exog=exog, penalize_exog=True).fit().params
    assert (chosen.loc[["cause", "noise"]] != 0).to_numpy().tolist() == [[0, 0, 1], [0, 0, 0]]
    assert sv.SparseVAR(data, 2, exog=exog).fit().params.loc[["cause", "noise"]].all(axis=None)


def test_simulated_paths_have_the_forecasts_mean_and_spread():
    paths = np.array([RESULTS.simulate(3, seed=seed) for seed in range(1000)])
    forecast = RESULTS.get_forecast(3)
    np.testing.assert_allclose(paths.mean(axis=0), forecast.predicted_mean, atol=0.2)
    np.testing.assert_allclose(paths.std(axis=0), forecast.se_mean, rtol=0.08)
    np.testing.assert_array_equal(RESULTS.simulate(3, seed=0), paths[0])


def test_bootstrap_intervals_follow_skewed_errors():
    results = sv.SparseVAR(np.random.default_rng(0).exponential(size=3000), 1).fit()
    bounds = results.get_forecast(errors="bootstrap", n_resamples=20_000).conf_int(0.1)
    np.testing.assert_allclose(bounds.iloc[0], -np.log([0.95, 0.05]), rtol=0.05, atol=0.01)
    with pytest.raises(ValueError, match="no effect"):
        results.get_forecast(seed=1)


def test_intervals_cover():
    shares = np.mean([covered(200, "gaussian", seed) for seed in range(90)], axis=0)
    assert 0.92 <= shares[0] <= 0.97
    assert 0.92 <= shares[3] <= 0.97


def test_a_sparse_order_selection_finds_the_true_order():
    assert sv.select_order(DATA, 5).bic == 2


def test_the_simulated_network_is_wilms_and_crouxs():
    truth = sv.simulate_network(12, 20_000, rho=0.4, seed=3)
    adjacency = truth.coefs[0] / 0.4
    np.testing.assert_allclose(truth.coefs[1], 0.2 * adjacency)
    assert (adjacency.sum(), adjacency.trace(), (adjacency * adjacency.T).sum()) == (12, 0, 2)
    y, x = judges.lagged(truth.data, 2)
    errors = y - x @ np.hstack(truth.coefs).T
    np.testing.assert_allclose(np.cov(errors.T)[0, :3], [1, 0.4, 0.16], atol=0.03)
    assert truth.data.equals(sv.simulate_network(12, 20_000, rho=0.4, seed=3).data)


def test_importing_leaves_the_heavy_libraries_alone():
    heavy = "{'statsmodels', 'networkx', 'matplotlib', 'sklearn', 'scipy.stats'}"
    program = f"import sys, sparsevar; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "lags", "replicates"),
    [("mammary", 2, "replicate"), ("fred_md", 4, None), ("sp500_returns", 1, None)],
)
@pytest.mark.filterwarnings("ignore:The replicates share a time profile")
def test_the_default_runs_on_real_data(data_dir, name, lags, replicates):
    frame = pd.read_csv(data_dir / f"{name}.csv")
    results = sv.SparseVAR(frame, lags, replicates=replicates).fit()
    assert results.converged
    assert "Nonzero coefficients (the 40 largest" in str(results.summary())
    assert np.isfinite(results.forecast(8)).all(axis=None)
    for graph in (results.directed_graph(), results.contemporaneous_graph()):
        assert list(graph) == list(frame.columns[-results.neqs :])
    assert results.directed_graph().number_of_edges() > 0
    assert results.contemporaneous_graph().number_of_edges() > 0 or results.loadings.shape[1] > 0


def test_the_default_runs_on_800_series_of_22_rows(data_dir):
    with pytest.warns(sv.SparseVARWarning):
        results = sv.SparseVAR(pd.read_csv(data_dir / "arth800.csv"), replicates="replicate").fit()
    assert results.converged
    assert np.isfinite([results.bic, *results.forecast(2).to_numpy().ravel()]).all()
    assert np.linalg.eigvalsh(results.precision).min() > 0


def test_likely_slips_are_pointed_out():
    with pytest.warns(sv.DataWarning, match="replicates='run'"):
        sv.SparseVAR(DATA.assign(run=np.arange(400) // 100))
    with pytest.warns(sv.DataWarning, match="adjusted=True"):
        sv.SparseVAR(sv.simulate_network(20, 50, seed=0).data).fit().test_whiteness()


def test_an_array_history_of_a_dated_model_counts_steps():
    dated = sv.SparseVAR(DATA.set_axis(pd.date_range("2020-01-01", periods=400)), 2).fit()
    assert dated.forecast(2, history=DATA.to_numpy()[-2:]).index.tolist() == [1, 2]
