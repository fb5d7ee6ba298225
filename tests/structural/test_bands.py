"""Impulse responses, and how often their bands hold the truth."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

import sparsevar as sv
from sparsevar.structural.bootstrap import rebuilt_timelines
from sparsevar.structural.draws import Draw

LEAST_SQUARES = {"lambda_coef": 0, "lambda_precision": 0}
COEFS = [[[0.5, 0.0, 0.1], [0.3, 0.2, 0.0], [0.0, -0.4, 0.3]], np.diag([0.1, 0.0, -0.2])]
DATA = sv.simulate_var(COEFS, 500, sigma_u=0.4 + 0.6 * np.eye(3), seed=0) * [1, 10, 0.1]
RESULTS = sv.SparseVAR(DATA, 2).fit(**LEAST_SQUARES)
JUDGE = VAR(DATA).fit(2)


def test_cumulative_responses_are_statsmodels():
    ours, theirs = RESULTS.irf(5), JUDGE.irf(5)
    np.testing.assert_allclose(ours.cum_effects, theirs.cum_effects, rtol=1e-4)
    np.testing.assert_allclose(ours.orth_cum_effects, theirs.orth_cum_effects, rtol=0.01)
    np.testing.assert_array_equal(RESULTS.irf(5, cumulative=True).values, ours.orth_cum_effects)


@pytest.mark.parametrize("kind", ["unit", "orthogonalized"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_with_many_rows_the_bands_are_as_wide_as_the_delta_methods(kind, cumulative):
    lower, upper = RESULTS.irf(2, kind, cumulative=cumulative).bands(n_resamples=300)
    judge = JUDGE.irf(2)
    errors = (judge.cum_effect_stderr if cumulative else judge.stderr)(orth=kind != "unit")
    np.testing.assert_allclose((upper - lower) / 3.92, errors, rtol=0.25, atol=1e-9)


def test_one_impulse_is_a_slice_of_all():
    everything, one = RESULTS.irf(4), RESULTS.irf(4, impulse="y2")
    np.testing.assert_allclose(one.values, everything.values[..., [1]])
    expected = np.array(everything.bands(n_resamples=30))[..., [1]]
    np.testing.assert_allclose(one.bands(n_resamples=30), expected, atol=1e-12)
    assert one.to_frame().index.unique("impulse").tolist() == ["y2"]
    (ax,) = one.plot_cum_effects(response="y3").axes
    assert ax.get_title() == "y2 → y3"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), JUDGE.irf(4).cum_effects[:, 2, 1], 1e-4)
    (ax,) = one.plot_cum_effects(orth=True, response="y3").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), everything.orth_cum_effects[:, 2, 1])
    with pytest.raises(ValueError, match="'y7'"):
        RESULTS.irf(impulse="y7")


@pytest.mark.parametrize(("series", "rows", "runs"), [(8, 150, 10), (40, 70, 1)])
def test_bands_cover_responses_that_the_penalty_has_shrunk(series, rows, runs):
    covered, large = [], []
    for seed in range(runs):
        truth = sv.simulate_network(series, rows, seed=seed)
        true = VARProcess(truth.coefs, None, truth.sigma_u).ma_rep(4)[1:]
        responses = sv.SparseVAR(truth.data, 2).fit(lambda_coef=0.5).irf(4, "unit")
        lower, upper = np.array(responses.bands(0.1, n_resamples=60))[:, 1:]
        covered.append((lower <= true) & (true <= upper))
        large.append(np.abs(true) > 0.1)
    assert 0.85 < np.mean(covered) < 0.97
    assert np.mean(covered, where=large) > 0.75


def test_bands_carry_their_own_estimate_and_do_not_reach_for_a_shrunken_one():
    responses = sv.SparseVAR(DATA, 2).fit(lambda_coef=0.3).irf(2, "unit", impulse="y1")
    lower, upper = bands = pickle.loads(pickle.dumps(responses.bands(n_resamples=60)))
    assert 0 < responses.values[1, 0, 0] < lower[1, 0, 0] < 0.5 < upper[1, 0, 0]
    assert bands.estimate[1, 0, 0] == pytest.approx(JUDGE.coefs[0, 0, 0], abs=0.02)
    row = bands.to_frame().loc["y1", "y2"].loc[1]
    assert row.tolist() == [each[1, 1, 0] for each in (bands.estimate, lower, upper)]
    (ax,) = responses.plot(response="y2", bands=bands).axes
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), bands.estimate[:, 1, 0])


def test_a_zero_for_want_of_an_edge_says_so_and_has_a_band():
    responses = sv.SparseVAR(DATA).fit(lambda_coef=50).irf(5, "unit")
    assert np.ptp(responses.bands(n_resamples=20), axis=0)[1:].min() > 0
    table = responses.to_frame().loc["y1"].round(2)
    assert "no edge" in repr(table) and "no edge" in table._repr_html_()
    assert "no edge" in responses.plot("y1", "y2").axes[0].texts[0].get_text()
    assert "edge" not in repr(RESULTS.irf(5).to_frame())
    assert not RESULTS.irf(5).plot("y3", "y1").axes[0].texts


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_bands_in_levels_stay_near_the_truth_or_are_refused():
    levels = np.random.default_rng(0).normal(0.3, 1, (160, 6)).cumsum(axis=0)
    responses = sv.SparseVAR(levels, 8).fit(lambda_coef=0.01).irf(48, "unit", impulse="y1")
    assert np.abs(responses.bands(0.1, n_resamples=40)).max() < 4
    with pytest.raises(ValueError, match="minnesota"):
        sv.SparseVAR(levels, 20).fit(lambda_coef=0.1).irf().bands()


def test_posterior_bands_cover_the_responses_of_persistent_series():
    coefs, covered = np.array([[[0.97, 0.0, -0.1], [0.1, 0.85, 0.0], [0.05, 0.1, 0.7]]]), []
    true = VARProcess(coefs, None, 0.4 + 0.6 * np.eye(3)).orth_ma_rep(12)[1:]
    for seed in range(10):
        data = sv.simulate_var(coefs, 200, sigma_u=0.4 + 0.6 * np.eye(3), seed=seed)
        responses = sv.SparseVAR(data, 2).fit("minnesota").irf(12)
        lower, upper = np.array(responses.bands(0.1, n_resamples=60))[:, 1:]
        covered.append((lower <= true) & (true <= upper))
    assert 0.78 < np.mean(covered) < 0.97


def test_bands_of_variance_shares_cover_zero_shares_too():
    coefs, covered = np.array([[[0.5, 0.0], [0.4, 0.2]]]), []
    squares = np.cumsum(VARProcess(coefs, None, np.eye(2)).ma_rep(2) ** 2, axis=0)
    true = (squares / squares.sum(axis=2, keepdims=True)).swapaxes(0, 1)
    for seed in range(12):
        results = sv.SparseVAR(sv.simulate_var(coefs, 150, seed=seed)).fit(**LEAST_SQUARES)
        lower, upper = results.fevd(3).bands(0.1, n_resamples=40)
        covered.append((lower <= true + 1e-12) & (true <= upper + 1e-12))
        assert (upper - lower).max() < 0.4
    assert np.mean(covered) > 0.8


def test_responses_are_linear_in_the_corrections():
    coefs, corrections = 0.3 * np.random.default_rng(0).standard_normal((2, 2, 3, 3))
    exact, nudged = (
        VARProcess(coefs + step * corrections, None, np.eye(3)).ma_rep(5) for step in (0, 1e-7)
    )
    found = Draw(coefs, np.eye(3), corrections, Draw(coefs, np.eye(3))).responses(5)
    np.testing.assert_allclose(found, exact + (nudged - exact) / 1e-7, atol=1e-5)


def test_a_rebuilt_sample_has_the_errors_that_were_drawn():
    data = pd.concat({"a": DATA[:60], "b": DATA[100:150]}, names=["run", "time"])
    data.iloc[[20, 70]] = np.nan
    model = sv.SparseVAR(data, [1, 3], trend="ct", replicates="run", missing="drop")
    fitted = model.fit(**LEAST_SQUARES)._fitted
    errors = np.random.default_rng(0).standard_normal((1, *fitted.problem.y.shape))
    (rebuilt,) = rebuilt_timelines(fitted, errors)
    again = replace(fitted, timeline=rebuilt, problem=rebuilt.problem())
    np.testing.assert_allclose(again.shocks, errors[0], atol=1e-9)


def test_holes_widen_the_bands():
    holes = np.random.default_rng(0).random((150, 3)) < [0.4, 0.0, 0.0]
    models = sv.SparseVAR(DATA[:150]), sv.SparseVAR(DATA[:150].mask(holes), missing="em")
    whole, holed = (
        np.ptp(model.fit(**LEAST_SQUARES).irf(1, "unit").bands(0.3, n_resamples=16), axis=0)
        for model in models
    )
    assert np.mean(holed[1, 0] / whole[1, 0]) > 1.1


def test_too_few_rows_for_a_cholesky_factor_warn():
    results = sv.SparseVAR(np.random.default_rng(0).standard_normal((20, 25))).fit()
    assert np.isfinite(results.irf(2, "generalized").bands(n_resamples=5)).all()
    with pytest.warns(sv.DataWarning, match="orthogonalize"):
        assert np.isfinite(results.irf(2).bands(n_resamples=5)).all()


@pytest.mark.parametrize("option", [{"trend": "local"}, {"regulators": ["y1"]}], ids=str)
def test_models_that_the_bootstrap_cannot_rebuild_are_refused_by_name(option):
    model, name = sv.SparseVAR(DATA[:100], **option), next(iter(option))
    with pytest.raises(ValueError, match=name):
        model.fit().irf(2).bands()
    with pytest.raises(ValueError, match=name):
        model.fit("minnesota")
