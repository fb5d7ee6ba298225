"""The seam between models and estimators, and what a problem can carry through it."""

from dataclasses import replace

import numpy as np
import pytest

import sparsevar as sv
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate
from sparsevar.core.sample import PriorMean, Sample
from sparsevar.estimation import pipeline
from sparsevar.estimation.pipeline import ESTIMATORS
from sparsevar.estimation.prior_means import PRIOR_MEANS
from tests import judges

Y, X = judges.regression(40, 6, 3, seed=2)
GROUPS = [0, 0, 1, 1, 2, 2]
PENALTY = judges.terms(judges.within_equations(GROUPS, 3))
PRECISION = judges.some_precision(3)


def ridge(problem, settings, tuning):
    sample = Sample(problem, standardize=True)
    x, y = sample.x, sample.y
    coef = np.linalg.solve(x.T @ x + 10 * np.eye(sample.p), x.T @ y).T
    errors = (y - x @ coef.T) * sample.y_scale
    covariance = Covariance(np.linalg.inv(errors.T @ errors / len(errors)))
    return Estimate.of(problem, coef * sample.y_scale[:, None] / sample.x_scale, covariance)


def ridge_forecast(data):
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    y, x = judges.lagged(data, 2)
    latest = data.to_numpy()[:-3:-1].reshape(1, -1)
    return make_pipeline(StandardScaler(), Ridge(10)).fit(x, y).predict(latest)


def test_a_new_estimator_forecasts_and_backtests(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "ridge", ridge)
    data = judges.chain(60)
    model = sv.SparseVAR(data, 2)
    results = model.fit("ridge")
    np.testing.assert_allclose(results.forecast(1), ridge_forecast(data))
    assert "ridge" in str(results.summary())
    table = model.backtest(58, fits={"toy": {"method": "ridge"}}).forecasts.query("model == 'toy'")
    expected = [ridge_forecast(data[:rows]) for rows in (58, 59)]
    np.testing.assert_allclose(table["forecast"], np.ravel(expected))


def given_precision():
    model = sv.MRCE(Y, X, groups=GROUPS)
    results = model.fit(lambda_coef=0.1, precision=PRECISION, standardize=False, tol=1e-9)
    return results._problem, results._settings


def test_row_weights_give_the_weighted_objective():
    problem, settings = given_precision()
    weights = np.random.default_rng(0).uniform(0.1, 1.9, len(Y))
    weights /= weights.mean()
    estimate = pipeline.fit(replace(problem, row_weights=weights), settings)
    coef, constant = judges.weighted_coefficients(Y, X, PRECISION, 0.1, PENALTY, weights)
    np.testing.assert_allclose(estimate.coef.T, coef, atol=1e-5)
    np.testing.assert_allclose(estimate.intercept, constant, atol=1e-5)


def test_row_weights_count_like_repeated_rows_in_a_tuned_fit():
    results = sv.SparseVAR(judges.chain(60), 2, trend="ct").fit()
    problem, settings = results._problem, results._settings
    counts = np.random.default_rng(0).integers(1, 4, len(problem.y))
    weighted = pipeline.fit(replace(problem, row_weights=1.0 * counts), settings)
    repeated = pipeline.fit(problem.take(np.repeat(np.arange(len(counts)), counts)), settings)
    for name in ("coef", "free_coef", "intercept"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=2e-3)
    np.testing.assert_allclose(
        weighted.covariance.precision, repeated.covariance.precision, atol=2e-3
    )


def test_the_penalty_shrinks_toward_any_centre(monkeypatch):
    problem, settings = given_precision()
    centre = np.random.default_rng(1).standard_normal((6, 3))

    def on_sample(sample):
        """The solvers see series in an order of their own."""
        columns, equations = (
            np.abs(ours.T @ judges.centred(given) / given.std(axis=0)).argmax(axis=1)
            for ours, given in ((sample.x, X), (sample.y, Y))
        )
        values = centre[np.ix_(columns, equations)].T
        return PriorMean(np.arange(3), np.tile(np.arange(6), (3, 1)), values)

    settings = settings.with_shape(settings.shapes.first._replace(centre="given"))
    monkeypatch.setitem(PRIOR_MEANS, "given", on_sample)
    estimate = pipeline.fit(problem, settings)
    moves = judges.best_coefficients(Y - X @ centre, X, PRECISION, 0.1, PENALTY)
    np.testing.assert_allclose(estimate.coef.T, centre + moves, atol=1e-5)


def test_absorbed_degrees_of_freedom_raise_the_variance_and_leave_the_slopes():
    results = sv.MRCE(Y, X).fit(lambda_coef=0, lambda_precision=0)
    estimate = pipeline.fit(replace(results._problem, absorbed=8), results._settings)
    assert estimate.coef == pytest.approx(judges.slopes(results).T)
    assert estimate.covariance.matrix == pytest.approx(results.sigma_u.to_numpy() * 40 / 32)
