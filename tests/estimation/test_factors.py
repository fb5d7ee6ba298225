from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.multivariate.factor import Factor

import sparsevar as sv
from sparsevar.estimation import pipeline


def market(rows, count, seed=0, link=0.0):
    """Returns with unequal betas and units. ``link`` ties the first two beyond the market."""
    rng = np.random.default_rng(seed)
    own = rng.standard_normal((rows, count))
    own[:, 1] += link * own[:, 0]
    common = rng.standard_normal((rows, 1)) * np.linspace(0.6, 1.3, count)
    return pd.DataFrame((own + common) * np.linspace(1, 3, count)).add_prefix("s")


def kept(res):
    return res.sigma_u.to_numpy().mean() / res.resid.mean(axis=1).var(ddof=0)


WIDE = market(30, 45)


def test_a_market_that_the_sparse_precision_loses_becomes_a_factor():
    model = sv.SparseVAR(WIDE)
    res, without = model.fit(), model.fit(factors=0)
    assert kept(without) < 0.2
    assert kept(res) == pytest.approx(1, abs=0.05)
    assert res.loadings.shape == (45, 1) and without.loadings.shape == (45, 0)
    assert (res.loadings["factor1"] > 0).all()
    assert res.converged
    pd.testing.assert_frame_equal(res.params, without.params)
    np.testing.assert_allclose(res.sigma_u @ res.precision, np.eye(45), atol=1e-10)
    np.testing.assert_allclose(np.diag(res.sigma_u), res.resid.var(ddof=0), rtol=1e-5)
    assert "given the factors" in str(res.summary())


def test_the_network_is_that_of_the_errors_given_the_factors():
    res = sv.SparseVAR(market(400, 12, link=0.8)).fit(factors=1)
    assert list(res.contemporaneous_graph().edges) == [("s0", "s1")]
    sparse = np.linalg.inv(res.sigma_u - res.loadings @ res.loadings.T)
    spread = np.sqrt(sparse.diagonal())
    expected = 2 * np.eye(12) - sparse / np.outer(spread, spread)
    np.testing.assert_allclose(res.partial_corr, expected, atol=1e-10)
    assert res.partial_corr.iloc[0, 1] == pytest.approx(0.8 / np.hypot(1, 0.8), abs=0.1)
    chosen = res.selection.query("selected")["lambda_precision"]
    assert chosen.iloc[-1] == res.lambda_precision


def test_factors_beside_a_diagonal_precision_are_those_of_factor_analysis():
    res = sv.SparseVAR(market(300, 10), 0).fit("separate", factors=1)
    theirs = Factor(res.resid, 1, method="ml").fit().loadings
    ours = res.loadings.div(res.resid.std(ddof=0), axis=0)
    np.testing.assert_allclose(ours, np.abs(theirs), atol=2e-3)


def test_given_factors_leave_a_graphical_lasso_at_the_given_penalty():
    res = sv.SparseVAR(market(100, 8, link=1)).fit(factors=2, lambda_coef=0.2, lambda_precision=0.1)
    common = (res.loadings @ res.loadings.T).to_numpy()
    left, fitted = np.cov(res.resid.T, ddof=0) - common, res.sigma_u.to_numpy() - common
    gap = (left - fitted) / np.sqrt(np.outer(left.diagonal(), left.diagonal()))
    signs = np.sign(res.partial_corr.to_numpy()) - np.eye(8)
    assert signs.any() and np.abs(gap).max() < 0.1 + 1e-5
    np.testing.assert_allclose(gap[signs != 0], 0.1 * signs[signs != 0], atol=1e-5)


def test_a_tuned_precision_keeps_its_edges_and_loses_its_bias():
    model = sv.SparseVAR(market(150, 25))
    res, penalised = model.fit(), model.fit(factors=False)
    assert res.loadings.empty
    assert kept(penalised) < 0.9 and 0.94 < kept(res) < 1.02
    pd.testing.assert_frame_equal(res.precision != 0, penalised.precision != 0)


@pytest.mark.parametrize("method", ["joint", "ensemble"])
def test_a_crash_that_the_coefficients_ignore_stays_in_the_covariance(method):
    returns = market(150, 10)
    returns.iloc[70] -= 15 * returns.std()
    res = sv.SparseVAR(returns).fit(method, robust=True)
    assert res.row_weights[70] < 0.5
    assert kept(res) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(np.diag(res.sigma_u), res.resid.var(ddof=0), rtol=1e-4)


def test_noise_gives_no_factor():
    for seed in range(5):
        noise = np.random.default_rng(seed).standard_normal((25, 60))
        assert sv.SparseVAR(noise, 0).fit().loadings.empty


@pytest.mark.parametrize("given", [{"lambda_coef": 0.2}, {"lambda_precision": 0.3}])
def test_a_number_for_either_penalty_leaves_the_precision_alone(given):
    model = sv.SparseVAR(WIDE.iloc[:, :20])
    expected = model.fit(**given, factors=False).precision
    pd.testing.assert_frame_equal(model.fit(**given).precision, expected)


@pytest.mark.parametrize("data", [WIDE, market(120, 10)], ids=["factor", "sparse"])
def test_units_order_and_a_constant_series_change_nothing(data):
    units = pd.Series(np.logspace(-8, 8, data.shape[1]), data.columns)
    res = sv.SparseVAR(data).fit()
    with pytest.warns(sv.DataWarning, match="peg"):
        other = sv.SparseVAR((data * units).assign(peg=2.0).iloc[:, ::-1]).fit()
    sigma_u = other.sigma_u.loc[data.columns, data.columns] / np.outer(units, units)
    np.testing.assert_allclose(sigma_u, res.sigma_u, atol=1e-7)
    loadings = other.loadings.loc[data.columns].div(units, axis=0)
    np.testing.assert_allclose(loadings, res.loadings, atol=1e-7)
    assert not other.loadings.loc["peg"].any() and other.contemporaneous_graph().degree["peg"] == 0


@pytest.mark.parametrize("factors", [0, 1])
def test_row_weights_count_like_repeated_rows(factors, monkeypatch):
    # The two are solved in different orders, so a roughly solved candidate could differ by an edge.
    monkeypatch.setattr("sparsevar.estimation.tuner.PATH_TOL", 0)
    monkeypatch.setattr("sparsevar.estimation.covariance.PROBE_TOL", 1e-7)
    res = sv.SparseVAR(market(60, 8, link=1), 0).fit(factors=factors, robust=False)
    counts = np.arange(60) % 3
    weighted = pipeline.fit(replace(res._problem, row_weights=counts.astype(float)), res._settings)
    repeated = pipeline.fit(res._problem.take(np.repeat(np.arange(60), counts)), res._settings)
    np.testing.assert_allclose(weighted.covariance.matrix, repeated.covariance.matrix, rtol=1e-4)


def test_precision_weights_hold_given_the_factors():
    weights = np.ones((12, 12))
    weights[0, 1] = weights[1, 0] = np.inf
    weights[4, 7] = weights[7, 4] = 0
    res = sv.SparseVAR(market(200, 12, link=0.8)).fit(factors=1, precision_weights=weights)
    assert res.partial_corr.iloc[0, 1] == 0
    assert res.sigma_u.iloc[4, 7] == pytest.approx(res.resid.cov(ddof=0).iloc[4, 7], rel=1e-5)


@pytest.mark.parametrize("select", ["cv", "ebic", "validation"])
def test_a_regression_has_factors_under_every_selector(select, tmp_path):
    x = np.random.default_rng(1).standard_normal((80, 3))
    y = market(80, 8).add(2 * x[:, 0], axis=0)
    select = sv.ValidationSet(y[50:], x[50:]) if select == "validation" else select
    res = sv.MRCE(y[:50], x[:50]).fit("pwgl", select=select, factors=1)
    assert kept(res) == pytest.approx(1, abs=0.06)
    res.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.loadings, res.loadings)
    pd.testing.assert_frame_equal(loaded.partial_corr, res.partial_corr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 4}, "too many for 4 series"),
        ({"factors": -1}, "factors must be at least 0"),
        ({"factors": True}, "factors must be a whole number"),
        ({"factors": 1, "precision": np.eye(4)}, "no room for factors"),
    ],
)
def test_impossible_factors_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sv.SparseVAR(market(50, 4)).fit(**options)


def test_a_long_chain_of_errors_is_no_factor():
    chain = 0.6 ** np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    res = sv.SparseVAR(sv.simulate_var(0 * chain, 200, sigma_u=chain, seed=0), 0).fit()
    assert res.loadings.empty
    assert res.contemporaneous_graph().number_of_edges() < 400
