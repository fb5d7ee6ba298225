"""Warnings come where edges mislead. Any other warning fails a test, so silence is checked too."""

import numpy as np
import pytest

import sparsevar as sv

UNTUNED = {"lambda_coef": 0.3, "lambda_precision": 0.3}
RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((12, 10, 6))
WAVES = 2 * np.sin(0.6 * np.arange(10)[:, None] + RNG.uniform(0, 6, 6))
NETWORK_METHODS = [
    lambda results: results.directed_graph(),
    lambda results: results.edge_pvalues(),
    lambda results: results.test_causality(0, 1),
    lambda results: results.edge_scores(n_resamples=1),
    lambda results: results.edge_stability(2),
]


@pytest.mark.parametrize("method", NETWORK_METHODS)
def test_a_shared_time_profile_warns_until_it_is_removed(method):
    with pytest.warns(sv.DataWarning, match="center_times=True"):
        method(sv.SparseVAR(NOISE + WAVES).fit(**UNTUNED))
    method(sv.SparseVAR(NOISE + WAVES, center_times=True).fit(**UNTUNED))


def test_a_trend_in_the_model_and_replicates_that_merely_drift_do_not_warn():
    sv.SparseVAR(NOISE + np.arange(10)[:, None], trend="ct").fit(**UNTUNED).edges()
    for seed in range(10):
        runs = [sv.simulate_var(0.9 * np.eye(8), 40, seed=2 * seed + run) for run in range(2)]
        sv.SparseVAR(runs).fit(**UNTUNED).edges()


def test_a_unit_root_warns_in_the_tests_that_involve_it():
    data = sv.simulate_var(np.diag([0.5, 0.7, 1.0]), 200, seed=0)
    results = sv.SparseVAR(data, 2).fit(**UNTUNED)
    results.test_causality("y1", "y2")
    for method in (results.edge_pvalues, lambda: results.irf(1).bands(n_resamples=2)):
        with pytest.warns(sv.StabilityWarning, match="^'y3': at or near a unit root"):
            method()


@pytest.mark.filterwarnings("ignore:center_replicates takes each mean")
def test_centring_warns_only_if_the_replicates_are_many_and_short():
    values = np.random.default_rng(1).standard_normal((40, 6, 3))
    with pytest.warns(sv.DataWarning, match="Centring"):
        sv.SparseVAR(values, center_replicates=True).fit(**UNTUNED).edge_pvalues()
    sv.SparseVAR(values.swapaxes(0, 1), center_replicates=True).fit(**UNTUNED).edge_pvalues()
