"""The roots of a large VAR, and the stability of a tuned fit."""

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv
from sparsevar.process import Process


def radius(coefs):
    lags, k, _ = coefs.shape
    companion = np.vstack([np.hstack(list(coefs)), np.eye(k * (lags - 1), k * lags)])
    return np.abs(np.linalg.eigvals(companion)).max()


def process(coefs):
    k = coefs.shape[1]
    return Process(coefs, np.zeros(k), np.zeros((k, 0)), np.eye(k))


@pytest.mark.parametrize("largest", [0.9999, 1.0, 1.2])
@pytest.mark.parametrize(("lags", "k"), [((1, 2, 24, 80), 4), ((1, 2), 160), ((1, 12), 2)])
def test_large_processes_have_the_roots_of_their_companion_matrix(lags, k, largest):
    coefs = np.zeros((max(lags), k, k))
    coefs[np.array(lags) - 1] = np.random.default_rng(k).standard_normal((len(lags), k, k))
    coefs *= (largest / radius(coefs)) ** np.arange(1, len(coefs) + 1)[:, None, None]
    assert process(coefs).spectral_radius() == pytest.approx(largest, abs=1e-9)
    assert process(coefs).is_stable() == (largest < 1)


def test_a_ring_of_equal_roots_is_measured():
    coefs = np.zeros((168, 2, 2))
    coefs[-1] = [[0.6, 0.8], [-0.8, 0.6]]
    assert not process(coefs).is_stable() and process(0.999 * coefs).is_stable()


def test_a_weekly_lag_forms_no_large_companion_matrix(monkeypatch):
    monkeypatch.setattr(np.linalg, "eigvals", lambda _: pytest.fail("a dense matrix was formed"))
    coefs = np.zeros((168, 6, 6))
    coefs[[0, 1, 23, 167]] = np.array([0.6, -0.2, 0.2, 0.1])[:, None, None] * np.eye(6)
    for neighbour, stable in ((0.29, True), (0.31, False)):
        ring = coefs.copy()
        ring[0] += neighbour * np.roll(np.eye(6), 1, axis=0)
        assert process(ring).is_stable() == stable


def test_a_fixed_cycle_is_fitted_as_a_stable_one():
    rng, angle = np.random.default_rng(1), np.pi * np.arange(60)[:, None] / 2
    data = np.sin(angle + rng.random(12)) * np.linspace(1, 2, 60)[:, None]
    model = sv.SparseVAR(data + 0.05 * rng.standard_normal(data.shape), 2)
    with pytest.warns(sv.StabilityWarning):
        model.fit(lambda_coef=0, lambda_precision=0)
    assert radius(model.fit().coefs) == pytest.approx(1 - 1 / 58)


def test_growing_prices_keep_their_root_and_their_warning():
    prices = np.exp((0.02 + 0.01 * np.random.default_rng(0).standard_normal((100, 3))).cumsum(0))
    with pytest.warns(sv.StabilityWarning, match="differencing"):
        sv.SparseVAR(prices).fit()


@pytest.mark.filterwarnings("ignore::sparsevar.DataWarning")
def test_real_stationary_counts_get_a_stable_fit(data_dir):
    bikes = pd.read_csv(data_dir / "panels" / "montreal_bikes.csv").select_dtypes(float)
    assert sv.SparseVAR(bikes, 7).fit().is_stable()
