"""``Forecast.quantiles`` and ``Forecast.paths``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sparsevar as sv
from tests import judges

DATA = judges.chain(60).set_axis(pd.period_range("2000-01", periods=60, freq="M"))
PRICES = sv.SparseVAR(100 * np.exp(DATA.cumsum() / 20), 2, transform="log_diff").fit()
LEVELS = [0.9, 0.1, 0.5]


def test_quantiles_are_the_normal_distributions():
    forecast = sv.SparseVAR(DATA, 2).fit().get_forecast(3)
    table = forecast.quantiles(LEVELS)
    for level in LEVELS:
        expected = stats.norm.ppf(level, forecast.predicted_mean, forecast.se_mean)
        assert_allclose(table[level], expected)
    pd.testing.assert_frame_equal(forecast.quantiles(0.5), forecast.predicted_mean)


@pytest.mark.parametrize(
    "options",
    [{}, {"volatility": "dynamic"}, {"errors": "bootstrap"}, {"given": {"a": [np.nan, 90.0]}}],
)
def test_paths_have_the_quantiles_with_their_estimation_error(options):
    forecast = PRICES.get_forecast(6, **options)
    paths, table = forecast.paths(8000, seed=1), forecast.quantiles(LEVELS)
    free = forecast.se_mean.to_numpy() > 1e-9
    for level in LEVELS:
        below = (paths.to_numpy().reshape(8000, 6, 3) <= table[level].to_numpy()).mean(axis=0)
        assert_allclose(below[free], level, atol=0.035)
    assert paths["a"].unstack().columns.equals(forecast.predicted_mean.index)
    assert "given" not in options or (paths["a"].unstack().iloc[:, 1] == 90).all()


def test_paths_are_joint_over_steps_and_series():
    res = sv.SparseVAR(DATA, 2).fit(lambda_coef=0, lambda_precision=0)
    sums = res.get_forecast(4).paths(20_000, seed=0).groupby("path").sum()
    expected = res.forecast_cov(4, cumulative=True)[-1]
    assert_allclose(sums.cov(), expected, atol=0.04 * expected.max())


def test_a_seed_repeats_the_paths_also_after_pickling():
    forecast = PRICES.get_forecast(2)
    assert forecast.paths(5, seed=3).equals(pickle.loads(pickle.dumps(forecast)).paths(5, seed=3))
    assert not forecast.paths(5).equals(forecast.paths(5))


@pytest.mark.parametrize("levels", [[], [0.1, 0.1], [10, 90], 1.0])
def test_bad_levels_are_refused(levels):
    with pytest.raises(ValueError, match="levels"):
        PRICES.get_forecast(2).quantiles(levels)


def test_too_many_paths_are_refused_at_once():
    with pytest.raises(ValueError, match="paths"):
        PRICES.get_forecast(12).paths(10**9)
