import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sparsevar as sv
from benchmarks.designs import categorical_design
from sparsevar.sklearn import MRCERegressor
from tests import judges


def test_a_categorical_column_is_one_group_and_one_node():
    y, factors, coef = categorical_design(5, "sparse", seed=0, n=300)
    results = sv.MRCE(y, factors).fit()
    assert results.params.index[:3].tolist() == ["const", "c0[T.low]", "c0[T.high]"]
    np.testing.assert_allclose(judges.slopes(results), coef, atol=0.3)
    np.testing.assert_array_equal(
        judges.slopes(results)[::2] != 0, judges.slopes(results)[1::2] != 0
    )
    assert set(results.directed_graph().edges) == {(f"c{k}", f"y{k + 1}") for k in range(5)}
    assert results.edge_scores(n_resamples=3).idxmax().tolist() == list(factors)


def test_predictions_follow_params():
    y, x = judges.regression(50, 4, 3)
    results, new = sv.MRCE(y, x).fit(), np.arange(8.0).reshape(2, 4)
    np.testing.assert_allclose(
        results.predict(new), sm.add_constant(new) @ results.params.to_numpy()
    )
    np.testing.assert_allclose(results.predict() + results.resid, y)


def test_refit_is_least_squares_on_the_support():
    y, x = judges.regression(60, 6, 3)
    results = sv.MRCE(y, x).fit()
    refit, design = results.refit(), sm.add_constant(x)
    assert refit.bse.isna().any(axis=None)
    for k, name in enumerate(results.names):
        used = (results.params[name] != 0).to_numpy()
        ols = sm.OLS(y[:, k], design[:, used]).fit()
        np.testing.assert_allclose(refit.params[name][used], ols.params)
        np.testing.assert_allclose(refit.bse[name][used], ols.bse)
        assert refit.df_resid[name] == ols.df_resid
        assert not refit.params[name][~used].any()
    assert "conditional on the selection" in str(refit.summary())


@pytest.mark.filterwarnings("ignore::sparsevar.DataWarning", "ignore:Skipping check")
def test_the_regressor_passes_scikit_learns_checks():
    outcomes = [check["status"] for check in check_estimator(MRCERegressor())]
    assert outcomes.count("passed") > 40
    assert "failed" not in outcomes


def test_the_regressor_works_in_a_pipeline():
    y, x = judges.regression(60, 6, 3)
    pipeline = make_pipeline(StandardScaler(), MRCERegressor(penalty="lasso")).fit(
        pd.DataFrame(x), y
    )
    expected = sv.MRCE(y, x).fit(penalty="lasso").predict(x)
    np.testing.assert_allclose(pipeline.predict(pd.DataFrame(x)), expected, atol=1e-6)


def test_the_scikit_learn_regressor_keeps_names_and_every_column():
    pytest.importorskip("sklearn")
    from sparsevar.sklearn import MRCERegressor

    x = sv.simulate_network(2, 40, seed=0).data.assign(index=np.arange(40))
    y = sv.simulate_network(2, 40, seed=1).data.add_prefix("next ")
    params = MRCERegressor().fit(x, y).results_.params
    assert (list(params.index), list(params)) == (["const", *x], list(y))
