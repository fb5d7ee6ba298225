import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from sparsevar.forecasting.volatility import FAST_RATE, SLOW_RATE, Garch, fit_garch

ONES = np.ones(2)
GARCH = Garch(ONES > 0, ONES, ONES, 0.9 * ONES, 0.25 * ONES, 0 * ONES)
NOISE = np.random.default_rng(0).standard_normal((3000, 2)).clip(-3.5, 3.5)


def test_the_variance_weighs_pandas_exponential_averages():
    squares = pd.DataFrame(np.vstack([ONES, NOISE**2]))
    slow, fast = (squares.ewm(alpha=rate, adjust=False).mean() for rate in (SLOW_RATE, FAST_RATE))
    assert_allclose(GARCH.states(NOISE)[:, 1], 0.75 * (0.1 + 0.9 * slow) + 0.25 * fast)


def test_each_series_gets_its_own_weights():
    spells = np.repeat(np.exp(np.random.default_rng(1).standard_normal(30)), 100)
    errors = NOISE * np.column_stack([spells, np.ones(3000)])
    garch = fit_garch(errors / errors.std(axis=0), np.zeros(3000, int))
    assert garch.slow[0] > 0.9 > 0.3 > garch.slow[1]
    variances = garch.states(errors / errors.std(axis=0))[99::100, 1]
    assert np.corrcoef(np.log(variances[:, 0]), np.log(spells[::100]))[0, 1] > 0.9
    assert variances[:, 1].std() < 0.15


def test_a_lone_outlier_is_forgotten_and_a_run_of_them_is_followed():
    errors = np.ones((60, 2))
    errors[20, 0] = errors[20:, 1] = 50
    lone, run = GARCH.states(errors)[:, 1].T
    assert lone[21] > 1.5
    assert lone[28] < 1.2
    assert run[28] > 300


def test_one_wild_series_does_not_inflate_the_others():
    errors = np.ones((60, 2)) * [1, 1e3]
    shared = Garch(ONES > 0, ONES, ONES, 0.9 * ONES, 0.25 * ONES, 0.3 * ONES)
    assert shared.states(errors)[-1, 1, 0] < 2


def test_paths_have_the_expected_variances_and_cluster():
    state = np.array([[2.0, 0.3], [6.0, 0.1]])
    errors = GARCH.simulate(state, np.random.default_rng(0).standard_normal((40_000, 8, 2)))
    assert_allclose(errors.var(axis=0), GARCH.expected(state, 8), rtol=0.04)
    assert np.corrcoef(errors[:, 3, 0] ** 2, errors[:, 4, 0] ** 2)[0, 1] > 0.05


def test_no_volatility_crosses_from_one_replicate_to_the_next():
    apart = [GARCH.states(part)[:-1, 1] for part in np.split(3 * NOISE[:28], 4)]
    assert_allclose(GARCH.within_replicates(3 * NOISE[:28], np.arange(28) // 7), np.vstack(apart))


def test_an_empty_row_changes_no_variance():
    gapped = GARCH.states(np.insert(NOISE[:20], 12, np.nan, axis=0))
    assert_allclose(np.delete(gapped, 12, axis=0), GARCH.states(NOISE[:20]))
