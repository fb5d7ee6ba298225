"""``fit("ensemble")`` and its dense members."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge as ReferenceRidge

import sparsevar as sv
from sparsevar.core.sample import Sample
from sparsevar.estimation.ensemble import GaussianPrior, Ridge
from tests import judges


def noisy_factor(rows, seed=0):
    """Every series helps a little to forecast every other."""
    factor = sv.simulate_var([[0.8]], rows, seed=seed).to_numpy()
    return factor + 2 * np.random.default_rng(seed).standard_normal((rows, 25))


MODEL = sv.SparseVAR(noisy_factor(120), 2)
RESULTS = MODEL.fit("ensemble")


@pytest.mark.parametrize("predictors", [6, 45])
def test_a_dense_member_is_a_ridge_regression(predictors):
    y, x = judges.regression(30, predictors, 3)
    sample = Sample(sv.MRCE(y, x)._design[0], standardize=True)
    judge = ReferenceRidge(predictors / 0.5, fit_intercept=False).fit(sample.x, sample.y)
    np.testing.assert_allclose(
        Ridge(sample, "Minnesota ridge").coef(GaussianPrior("zero", 0.5)), judge.coef_, atol=1e-10
    )


def test_it_beats_the_sparse_fit_where_predictability_is_dense():
    fits = {"cv": {"select": "cv"}, "ensemble": {"method": "ensemble"}}
    backtest = sv.SparseVAR(noisy_factor(400), 2).backtest(80, window=80, refit_every=80, fits=fits)
    rmse = backtest.scores("model")["rmse"]
    assert rmse["ensemble"] < rmse["cv"] < rmse["ar"]


def test_dense_members_are_dropped_where_they_fail():
    model = sv.SparseVAR(sv.simulate_var(0.9 * np.eye(30, k=1), 100, seed=0))
    np.testing.assert_allclose(model.fit("ensemble").coefs, model.fit(select="cv").coefs)


def test_its_graphs_are_the_sparse_members_and_its_summary_lists_the_members():
    assert RESULTS.coefs.all()
    assert RESULTS.edges().equals(MODEL.fit(select="cv").edges())
    for name in ("sparse", "Minnesota ridge", "innovation ridge"):
        assert name in str(RESULTS.summary())


def test_it_is_a_var_like_any_other(tmp_path):
    plain = MODEL.fit("ensemble", robust=False)
    latest = noisy_factor(120)[:-3:-1]
    by_hand = plain.intercept + np.einsum("lij,lj->i", plain.coefs, latest)
    np.testing.assert_allclose(plain.forecast().iloc[0], by_hand)
    np.testing.assert_allclose(plain.irf(1, "unit").values[1], plain.coefs[0])
    RESULTS.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(RESULTS.summary())
    assert loaded.get_forecast(3).conf_int().equals(RESULTS.get_forecast(3).conf_int())
    assert loaded.edge_stability(2).directed.shape == (25, 25)


def test_units_and_order_change_no_forecast():
    data, units = judges.chain(80), np.array([1e6, 1, 1e-4])
    moved = sv.SparseVAR((data * units + 5)[["c", "a", "b"]], 2).fit("ensemble").forecast(2)
    expected = sv.SparseVAR(data, 2).fit("ensemble").forecast(2)
    np.testing.assert_allclose((moved[data.columns] - 5) / units, expected, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"lambda_coef": 0.1}, {"prior": sv.Prior(regulators=["y1"])}],
    ids=str,
)
def test_options_that_dense_members_cannot_follow_are_refused(options):
    with pytest.raises(ValueError, match="method='ensemble'"):
        MODEL.fit("ensemble", **options)


def test_a_regression_has_an_ensemble_too():
    y, x = judges.regression(200, 6, 3)
    results = sv.MRCE(y, x).fit("ensemble")
    expected = sv.MRCE(y, x).fit(lambda_coef=0, lambda_precision=0)
    np.testing.assert_allclose(results.params, expected.params, atol=0.2)
