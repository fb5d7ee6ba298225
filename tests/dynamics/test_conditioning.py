"""The conditional law of a path, against statsmodels' Kalman smoother and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import sparsevar as sv
from sparsevar.design.transforms import Transform
from sparsevar.process import Process
from sparsevar.smoothing.conditioning import condition

COEFS = np.array(
    [
        [[0.5, 0.3, 0.0], [0.0, 0.2, -0.4], [0.1, 0.0, 0.6]],
        [[0.1, 0.0, 0.2], [-0.2, 0.1, 0.0], [0.0, 0.0, -0.1]],
    ]
)
SIGMA = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.2], [-0.3, 0.2, 0.5]])
PROCESS = Process(COEFS, np.array([1.0, -2.0, 0.5]), np.empty((3, 0)), SIGMA)


def holed_path(rows=120, whole_rows=0, seed=0):
    """Scattered holes, a late start, an empty row, a ragged end, and a scenario."""
    data = sv.simulate_var(COEFS, rows, sigma_u=SIGMA, intercept=PROCESS.intercept, seed=seed)
    complete = data.to_numpy()
    holes = np.random.default_rng(seed).random(complete.shape) < 0.3
    holes[:15, 1] = holes[20] = holes[-6:] = True
    holes[-3, 0] = holes[:whole_rows] = False
    return np.where(holes, np.nan, complete)


def kalman(process, path, first_state=None, scale=None):
    """Stationary at the start, unless the state before ``path`` is given, latest row first."""
    k, size = path.shape[1], path.shape[1] * len(process.coefs)
    smoother = KalmanSmoother(k, size, k, tolerance=0)
    smoother.bind(path.copy())
    transition = np.vstack([np.hstack(list(process.coefs)), np.eye(size - k, size)])
    intercept, selection = np.append(process.intercept, np.zeros(size - k)), np.eye(size, k)
    scale = np.ones(path.shape) if scale is None else scale
    covariances = process.covariance * scale[:, None] * scale[..., None]
    smoother["design"], smoother["selection"] = selection.T, selection
    smoother["transition"], smoother["state_intercept"] = transition, intercept
    smoother["state_cov"] = np.roll(covariances, -1, axis=0).T.copy()
    if first_state is None:
        smoother.initialize_stationary()
    else:
        mean = intercept + transition @ first_state.ravel()
        smoother.initialize_known(mean, selection @ covariances[0] @ selection.T)
    result = smoother.smooth()
    return result.smoothed_state.T, result.smoothed_state_cov.T, result.llf_obs


def test_agrees_with_the_kalman_smoother_from_the_first_row_on():
    path = holed_path()
    law = condition(PROCESS, path, PROCESS.intercept)
    means, covariances, densities = kalman(PROCESS, path)
    assert_allclose(law.mean, means[:, :3], atol=1e-8)
    assert_allclose(law.covariances(), covariances[:, :3, :3], atol=1e-8)
    assert_allclose(law.covariances(110), covariances[110:, :3, :3], atol=1e-8)
    assert_allclose(law.variances(), np.einsum("tii->ti", covariances)[:, :3], atol=1e-8)
    assert law.loglike == pytest.approx(densities[2:].sum(), abs=1e-7)
    both = np.tile(np.eye(3), 2)
    assert_allclose(
        law.cumulative_covariances(len(path) - 2)[-1], both @ covariances[-1] @ both.T, atol=1e-8
    )


def test_levels_with_changing_volatility_agree_with_the_kalman_smoother():
    transform, path = Transform((1, 2, 3)), holed_path(60, whole_rows=4)
    scale = np.random.default_rng(1).uniform(0.5, 2, path.shape)
    law = condition(
        PROCESS, path, PROCESS.intercept, differences=transform.differences, scale=scale
    )
    means, covariances, densities = kalman(
        transform.integrate(PROCESS), path[4:], path[3::-1], scale[4:]
    )
    assert_allclose(law.mean[4:], means[:, :3], atol=1e-7)
    assert law.loglike == pytest.approx(densities.sum(), abs=1e-6)
    assert_allclose(law.covariances(4), covariances[:, :3, :3], atol=1e-7)


def test_a_late_series_in_levels_is_filled_as_its_differences_would_be():
    changes = sv.simulate_var(COEFS, 50, sigma_u=SIGMA, seed=2).to_numpy().copy()
    levels = 1000 + changes.cumsum(axis=0)
    levels[:10, 0] = changes[:11, 0] = np.nan
    law = condition(PROCESS, levels, PROCESS.intercept, differences=np.ones(3, int))
    assert_allclose(np.diff(law.mean, axis=0), kalman(PROCESS, changes[1:])[0][:, :3], atol=1e-6)


def test_runs_are_independent():
    parts = [holed_path(40, seed=1), holed_path(40, seed=2)[:1], holed_path(30, seed=3)]
    law = condition(PROCESS, np.vstack(parts), PROCESS.intercept, firsts=[0, 40, 41])
    alone = [kalman(PROCESS, part) for part in parts]
    assert_allclose(law.mean, np.vstack([means[:, :3] for means, _, _ in alone]), atol=1e-8)
    assert_allclose(law.covariances(), np.vstack([c[:, :3, :3] for _, c, _ in alone]), atol=1e-8)


def test_without_lags_a_row_is_regressed_on_its_known_cells():
    law = condition(replace(PROCESS, coefs=COEFS[:0]), np.array([[2.0, np.nan, np.nan]]), 0.0)
    assert_allclose(law.mean, [[2.0, 1.2, -0.6]])
    assert_allclose(law.variances(), [[0.0, 2 - 0.36, 0.5 - 0.09]])


def test_draws_have_the_law():
    law = condition(PROCESS, holed_path(30), PROCESS.intercept)
    draws = law.draws(4000, np.random.default_rng(0))
    assert_allclose(draws.mean(axis=0), law.mean, atol=0.1)
    assert_allclose(draws.var(axis=0), law.variances(), rtol=0.1, atol=1e-12)


def test_given_shocks_drive_a_free_future():
    rng = np.random.default_rng(0)
    history, shocks = rng.normal(size=(2, 3)), rng.normal(size=(4, 7, 3))
    law = condition(PROCESS, np.vstack([history, np.full((5, 3), np.nan)]), PROCESS.intercept)
    expected = PROCESS.run(history, PROCESS.intercept + shocks[:, 2:])
    assert_allclose(law.draws(4, rng, shocks)[:, 2:], expected, atol=1e-10)


def test_a_long_twice_integrated_future_keeps_its_digits():
    noise = Process(np.zeros((0, 1, 1)), np.zeros(1), np.empty((1, 0)), np.eye(1))
    path = np.append([1.0, 2.0], np.full(3000, np.nan))[:, None]
    law = condition(noise, path, 0.0, differences=np.array([2]))
    assert_allclose(law.mean[:, 0], np.arange(1, 3003), rtol=1e-7)
    assert_allclose(law.variances()[2:, 0], np.cumsum(np.arange(1, 3001) ** 2.0), rtol=1e-7)


def test_many_twice_integrated_series_that_start_late_keep_their_variances():
    k, rng = 30, np.random.default_rng(0)
    covariance = np.corrcoef(rng.normal(size=(k, 3 * k)))
    noise = Process(np.zeros((0, k, k)), np.zeros(k), np.empty((k, 0)), covariance)
    path = np.vstack([np.full((200, k), np.nan), np.zeros((2, k))])
    variances = condition(noise, path, 0.0, differences=np.full(k, 2)).variances()
    assert_allclose(variances[199::-1, 0], np.cumsum(np.arange(1, 201) ** 2.0), rtol=1e-4)


def test_units_do_not_matter():
    units, path = np.array([1e9, 1.0, 1e-9]), holed_path(40)
    scaled = replace(
        PROCESS, coefs=COEFS * units[:, None] / units, covariance=SIGMA * np.outer(units, units)
    )
    law = condition(scaled, path * units, PROCESS.intercept * units)
    assert_allclose(law.mean / units, condition(PROCESS, path, PROCESS.intercept).mean, atol=1e-9)


@pytest.mark.parametrize("root", [1.0, 1.05])
def test_an_unstable_process_starts_near_its_first_known_value(root):
    walk = Process(np.full((1, 1, 1), root), np.zeros(1), np.empty((1, 0)), np.eye(1))
    path = np.append(np.nan, 100 + np.arange(30.0))[:, None]
    assert condition(walk, path, 0.0).mean[0, 0] == pytest.approx(100 / root, abs=0.5)


def test_a_pattern_past_the_memory_limit_is_refused():
    k = 1000
    process = Process(np.broadcast_to(0.0, (12, k, k)), np.zeros(k), np.empty((k, 0)), np.eye(k))
    with pytest.raises(ValueError, match=r"GB of memory.*memory_limit"):
        condition(process, np.full((200, k), np.nan), 0.0)
