import os

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

pytest.importorskip("sktime")
from sktime.utils.estimator_checks import check_estimator

from sparsevar.sktime import SparseVARForecaster

GIVEN = {"lambda_coef": 0.05, "lambda_precision": 0.05}
INDEXES = {
    "periods": pd.period_range("2010-01", periods=90, freq="M"),
    "dates": pd.date_range("2010-01-04", periods=90, freq="B"),
    "rows": pd.RangeIndex(90),
    "years": pd.Index(np.arange(1930, 2020)),
}


def sample(index):
    exog = pd.DataFrame({"oil": np.random.default_rng(1).standard_normal(90)}, index)
    data = sv.simulate_network(3, 90, seed=0).data.set_axis(index)
    return data.add(exog["oil"] + exog["oil"].shift(fill_value=0), axis=0) + 20, exog


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_forecasts_and_intervals_are_the_models(index):
    y, X = sample(index)
    model = {"lags": 2, "trend": "ct", "exog_lags": 1, "transform": "log"}
    forecaster = SparseVARForecaster(**model, **GIVEN).fit(y[:70], X[:70])
    res = sv.SparseVAR(y[:70], exog=X[:70], **model).fit(**GIVEN)
    expected = res.get_forecast(3, exog=X[70:73])
    predicted = forecaster.predict([1, 3], X[70:73])
    pd.testing.assert_index_equal(predicted.index, index[[70, 72]], exact=False)
    np.testing.assert_allclose(predicted, expected.predicted_mean[::2])
    intervals = forecaster.predict_interval(X=X[70:73], coverage=0.8)
    for side in ("lower", "upper"):
        bounds = intervals.xs(side, axis=1, level=2)
        np.testing.assert_allclose(bounds, expected.conf_int(0.2)[side][::2])
    np.testing.assert_allclose(forecaster.predict_var(X=X[70:73]), expected.se_mean[::2] ** 2)
    within = forecaster.predict([-69, -68, -67, 0])
    assert within[:2].isna().all(axis=None)
    np.testing.assert_allclose(np.log(within[2:]), res.fittedvalues.iloc[[0, -1]])


@pytest.mark.parametrize(("index", "refit"), [("rows", False), ("dates", False), ("years", True)])
def test_update_moves_the_origin_and_refits_only_if_asked(index, refit):
    y, X = sample(INDEXES[index])
    forecaster = SparseVARForecaster(trend="ct", volatility="dynamic", **GIVEN).fit(y[:60], X[:60])
    forecaster.update(y[55:80], X[55:80], update_params=refit)
    rows = 80 if refit else 60
    res = sv.SparseVAR(y[:rows], exog=X[:rows], trend="ct").fit(**GIVEN)
    expected = res.get_forecast(2, history=y.join(X)[:80], exog=X[80:82], volatility="dynamic")
    np.testing.assert_allclose(forecaster.predict([1, 2], X[80:82]), expected.predicted_mean)
    np.testing.assert_allclose(forecaster.predict_var(X=X[80:82]), expected.se_mean**2)


def test_holes_are_filled_and_absent_exog_is_named():
    y, X = sample(INDEXES["periods"])
    y.iloc[[30, 79], 0] = np.nan
    forecaster = SparseVARForecaster(missing="em", **GIVEN).fit(y[:80], X[:80])
    assert np.isfinite(forecaster.predict(1, X[80:81])).all(axis=None)
    with pytest.raises(ValueError, match="X has no row for 2016-10"):
        forecaster.predict(2, X[80:81])
    with pytest.raises(ValueError, match="update needs X"):
        forecaster.update(y[80:])


@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks():
    """A few of them, unless SPARSEVAR_SKTIME_CHECKS=all asks for the several hundred."""
    few = ["test_constructor", "test_get_params", "test_predict_residuals"]
    names = None if os.environ.get("SPARSEVAR_SKTIME_CHECKS") == "all" else few
    outcomes = check_estimator(SparseVARForecaster, True, names, verbose=False)
    assert set(outcomes.values()) == {"PASSED"}
