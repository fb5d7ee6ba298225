import numpy as np
from arch import arch_model

from sparsevar.forecasting.volatility import Garch, fit_garch

TRUTH = Garch(reaction=0.15, memory=0.75, common=0.6)


def shocks_of(garch, rows, count, seed=0):
    draws = np.random.default_rng(seed).standard_t(8, (rows, count)) * np.sqrt(6 / 8)
    return garch.simulate(np.ones(count), draws), draws


def test_one_series_follows_archs_recursion():
    shocks, _ = shocks_of(TRUTH, 300, 1)
    theirs = arch_model(shocks[:, 0], mean="Zero").fix([0.1, 0.15, 0.75])
    ours = TRUTH.variances(shocks)[:, 0]
    np.testing.assert_allclose(ours[100:-1], theirs.conditional_volatility[100:] ** 2)
    np.testing.assert_allclose(ours[-1], theirs.forecast().variance.iloc[-1, 0])


def test_one_series_gets_archs_estimates():
    shocks, _ = shocks_of(TRUTH, 8000, 1)
    theirs = arch_model(shocks[:, 0], mean="Zero", dist="t").fit(disp="off").params
    ours = fit_garch(shocks, np.zeros(8000, int))
    np.testing.assert_allclose(
        [ours.reaction, ours.memory], theirs[["alpha[1]", "beta[1]"]], atol=0.025
    )


def test_a_panel_with_holes_gives_back_its_recursion():
    shocks, _ = shocks_of(TRUTH, 10_000, 4)
    shocks[np.random.default_rng(1).random(shocks.shape) < 0.05] = np.nan
    fitted = fit_garch(shocks, np.zeros(10_000, int))
    np.testing.assert_allclose([fitted.reaction, fitted.memory], [0.15, 0.75], atol=0.04)
    assert abs(fitted.common - 0.6) < 0.12


def test_no_volatility_crosses_from_one_replicate_to_the_next():
    shocks, draws = zip(*(shocks_of(TRUTH, 7, 3, seed) for seed in range(4)), strict=True)
    variances = TRUTH.within_replicates(np.vstack(shocks), np.arange(28) // 7)
    np.testing.assert_allclose(np.sqrt(variances) * np.vstack(draws), np.vstack(shocks))


def test_an_empty_row_changes_no_variance():
    shocks, _ = shocks_of(TRUTH, 20, 2)
    gapped = TRUTH.variances(np.insert(shocks, 12, np.nan, axis=0))
    np.testing.assert_allclose(np.delete(gapped, 12, axis=0), TRUTH.variances(shocks))
