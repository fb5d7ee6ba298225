"""The Minnesota estimator, against its textbook form in dummy observations."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import multigammaln
from scipy.stats import gamma

import sparsevar as sv
from sparsevar.core.estimate import Tightness

COEFS = [[[0.9, 0.0, 0.2], [0.3, 0.6, 0.0], [0.0, -0.1, 0.1]], np.diag([0.05, 0.1, -0.2])]
SIGMA = np.array([[1.0, 0.5, -0.2], [0.5, 2.0, 0.3], [-0.2, 0.3, 0.7]])
DATA = sv.simulate_var(COEFS, 120, sigma_u=SIGMA, seed=1) * [1, 10, 0.1] + [50, -3, 0]
RESULTS = sv.SparseVAR(DATA, 2).fit("minnesota", robust=False)


def textbook(overall, sums, initial):
    """Coefficients, their row covariance, the errors' covariance and the log evidence."""
    values = DATA.to_numpy()
    y, x = values[2:], np.column_stack([np.ones(118), values[1:-1], values[:-2]])
    own = [np.linalg.lstsq(x[:, [0, 1 + j, 4 + j]], y[:, j], None)[1][0] for j in range(3)]
    psi, persistent = np.array(own) * 117 / 118 / 115, np.array([1.0, 1.0, 0.0])
    mean = np.vstack([np.zeros(3), np.diag(persistent), np.zeros((3, 3))])
    variances = np.concatenate([[1e12], overall**2 / psi, overall**2 / psi / 4])
    start = np.where(persistent, values[:2].mean(axis=0), y.mean(axis=0))
    # The second series follows the first, so they share one trend: their principal component.
    trend = y.std(axis=0) * persistent * np.sqrt((1 + np.corrcoef(y.T)[0, 1]) / 2)
    dummy_y = np.vstack([trend / sums, start / initial])
    dummy_x = np.column_stack([[0, 1 / initial], dummy_y, dummy_y])

    def update(y, x):
        information = x.T @ x + np.diag(1 / variances)
        coef = np.linalg.solve(information, x.T @ y + mean / variances[:, None])
        errors, distance, df = y - x @ coef, coef - mean, len(y) + 3
        scatter = np.diag(psi) + errors.T @ errors + distance.T / variances @ distance
        evidence = multigammaln(df / 2, 3) - 1.5 * np.linalg.slogdet(information)[1]
        return coef, information, scatter, evidence - df / 2 * np.linalg.slogdet(scatter)[1]

    coef, information, scatter, whole = update(np.vstack([y, dummy_y]), np.vstack([x, dummy_x]))
    evidence = whole - update(dummy_y, dummy_x)[3]
    return coef, np.linalg.inv(information), scatter / 119, evidence


def log_posterior(tightness):
    shapes, scales = [1.64, 2.618, 2.618], [0.3123, 0.618, 0.618]
    prior = gamma.logpdf(tightness, shapes, scale=scales) + np.log(tightness)
    return textbook(*tightness)[3] + prior.sum()


def test_the_fit_is_the_posterior_mean():
    coef, _, covariance, _ = textbook(*RESULTS._estimate.tuning.tightness)
    np.testing.assert_allclose(RESULTS.params, coef, rtol=1e-5)
    np.testing.assert_allclose(RESULTS.sigma_u, covariance, rtol=1e-5)


def test_the_tightness_maximises_the_marginal_likelihood_times_its_prior():
    best = np.array(RESULTS._estimate.tuning.tightness)
    for factors in np.exp(0.05 * np.vstack([np.eye(3), -np.eye(3)])):
        assert log_posterior(best * factors) < log_posterior(best)
    posterior, one, other = RESULTS._estimate.posterior, (0.1, 0.3, 2.0), (0.7, 1.5, 0.2)
    ours = [posterior.given(Tightness(*each)).log_evidence for each in (one, other)]
    assert ours[0] - ours[1] == pytest.approx(textbook(*one)[3] - textbook(*other)[3], abs=1e-3)


def test_draws_have_the_moments_of_the_mixture_over_tightnesses():
    rng, best = np.random.default_rng(0), np.array(RESULTS._estimate.tuning.tightness)
    tightnesses = best * np.exp(rng.uniform(-1, 1, (400, 3)) * [0.9, 2.5, 2.5])
    weights = np.exp([log_posterior(each) - log_posterior(best) for each in tightnesses])
    coefs, rows, covariances, _ = map(np.array, zip(*map(textbook, *tightnesses.T), strict=True))
    mean = np.average(coefs, 0, weights)
    within = np.einsum("dii,djj->dij", rows, covariances)
    deviation = np.sqrt(np.average(within + (coefs - mean) ** 2, 0, weights))

    draws = [RESULTS._fitted.sampler(rng) for _ in range(1000)]
    drawn = np.array([np.vstack([draw.intercept, draw.coef.T]) for draw in draws])
    assert np.abs((drawn.mean(axis=0) - mean) / deviation).max() < 0.15
    np.testing.assert_allclose(drawn.std(axis=0), deviation, rtol=0.08)
    matrices = np.array([draw.covariance.matrix for draw in draws])
    np.testing.assert_allclose(
        matrices.mean(axis=0), np.average(covariances, 0, weights), rtol=0.05
    )
    assert matrices[:, 0, 0].std() / matrices[:, 0, 0].mean() == pytest.approx(0.13, abs=0.015)


def test_intervals_and_paths_are_the_posterior_predictive():
    _, rows, covariance, _ = textbook(*RESULTS._estimate.tuning.tightness)
    far = DATA[-2:] + 6 * DATA.std() * [1, -1, 1]  # Here the coefficients' error matters.
    x = np.append(1, far.to_numpy()[::-1])
    expected = np.sqrt((1 + x @ rows @ x) * covariance.diagonal())
    assert x @ rows @ x > 1
    np.testing.assert_allclose(RESULTS.get_forecast(1, history=far).se_mean.iloc[0], expected, 0.12)
    drawn = RESULTS.get_forecast(1, history=far, errors="bootstrap", n_resamples=1000)
    np.testing.assert_allclose(drawn.se_mean.iloc[0], expected, rtol=0.1)


def test_a_backtest_has_the_same_intervals():
    backtest = RESULTS.model.backtest(
        118, horizon=2, refit_every=2, fits={"m": {"method": "minnesota"}}
    )
    first = backtest.forecasts.query("model == 'm' and origin == 117 and series == 'y1'")
    bounds = sv.SparseVAR(DATA[:118], 2).fit("minnesota").get_forecast(2).conf_int()
    np.testing.assert_allclose(first["upper"], bounds["upper", "y1"], rtol=1e-6)


def test_units_origins_and_the_order_of_columns_change_nothing():
    scale = np.array([1e4, 1e-3, 1.0])
    other = sv.SparseVAR((DATA * scale + [1e7, 5, -40]).iloc[:, ::-1], 2).fit("minnesota")
    expected = RESULTS.coefs * scale[:, None] / scale
    np.testing.assert_allclose(other.coefs[:, ::-1, ::-1], expected, rtol=1e-4)


def test_a_spread_stays_tied_through_a_typing_error():
    level, spread = sv.simulate_var(np.diag([0.8, 0.5]), 300, seed=0).to_numpy().T
    data = pd.DataFrame({"short": level, "long": level + 0.2 * spread})
    clean = sv.SparseVAR(data, 4).fit("minnesota")
    data.iloc[200, 0] += 300
    results, weights = sv.SparseVAR(data, 4).fit("minnesota"), np.array([-1, 1])
    assert np.sqrt(weights @ results.forecast_cov(100)[-1] @ weights) < 0.35  # Truly 0.23.
    assert results.outliers.loc[200, "short"] and results.row_weights[[200, 201]].max() < 0.01
    assert (clean.row_weights == 1).all()
    np.testing.assert_allclose(results.irf(12).values, clean.irf(12).values, atol=0.1)


def test_cointegrated_series_share_a_trend_and_others_do_not():
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((300, 6)).cumsum(axis=0)
    spread = 0.2 * sv.simulate_var([[0.7]], 300, seed=rng).to_numpy()
    data = np.hstack([walks[:, :1] + spread, walks])
    assert len(sv.SparseVAR(data, 4).fit("minnesota")._estimate.posterior.sums) == 6
    covariance = sv.SparseVAR(data[:, :2], 4).fit("minnesota").forecast_cov(100)[-1]
    assert np.sqrt([1, -1] @ covariance @ [1, -1]) < 0.5  # Truly 0.28, and 2.2 if untied.


def test_an_outlier_is_found_among_many_series_with_holes():
    data = sv.simulate_network(25, 100, seed=0).data
    data.iloc[50, 3] += 20
    data.iloc[30:70, 0] = np.nan
    weights = sv.SparseVAR(data, missing="em").fit("minnesota").row_weights
    assert weights[50] < 0.1 and (weights < 1).sum() <= 3


def test_rare_events_are_no_outliers():
    data = DATA.assign(event=1.0 * (np.arange(120) % 70 == 30))
    assert (sv.SparseVAR(data, 2).fit("minnesota").row_weights == 1).all()


def test_holes_exog_and_seasons_and_a_saved_file(tmp_path):
    rng = np.random.default_rng(0)
    exog = pd.DataFrame({"x": rng.standard_normal(120)})
    data = DATA.assign(y3=DATA["y3"] + exog["x"]).mask(rng.random((120, 3)) < [0.3, 0, 0])
    model = sv.SparseVAR(data, 2, exog=exog, missing="em", seasonal=True, period=4)
    results = model.fit("minnesota")
    assert results.converged and results.params.loc["x", "y3"] == pytest.approx(1, abs=0.05)
    results.save(tmp_path / "fit.npz")
    loaded = sv.load(tmp_path / "fit.npz")
    assert loaded.tuning == results.tuning
    one, other = (each.irf(3).bands(n_resamples=5) for each in (results, loaded))
    np.testing.assert_array_equal(one, other)


def test_filled_cells_do_not_narrow_the_posterior():
    holes = np.random.default_rng(0).random(DATA.shape) < [0, 0, 0.5]
    holed = sv.SparseVAR(DATA.mask(holes), 2, missing="em").fit("minnesota")
    whole, partial = (
        np.ptp(each.irf(1, "unit").bands(0.3, n_resamples=100), axis=0)[1, 2, 2]
        for each in (RESULTS, holed)
    )
    assert partial > 1.15 * whole


def test_a_held_tuning_gives_the_same_fit_and_is_kept_on_more_rows():
    first = sv.SparseVAR(DATA[:100], 2).fit("minnesota")
    assert first.model.fit(tuning=first.tuning).params.equals(first.params)
    longer = first.append(DATA[100:], refit=True)
    assert longer.tuning == first.tuning != RESULTS.tuning
    assert "held from an earlier fit" in longer.summary().as_text()


@pytest.mark.parametrize(
    "option", [{"penalty": "lasso"}, {"lambda_coef": 0.1}, {"select": "cv"}, {"factors": 1}]
)
def test_options_of_the_penalty_are_refused_by_name(option):
    with pytest.raises(ValueError, match=f"minnesota.*{next(iter(option))}"):
        RESULTS.model.fit("minnesota", **option)


def test_what_needs_lags_or_selection_is_refused():
    with pytest.raises(ValueError, match="SparseVAR"):
        sv.MRCE(DATA[["y1"]], DATA[["y2"]]).fit("minnesota")
    with pytest.raises(ValueError, match="keeps every edge"):
        RESULTS.edge_stability()
