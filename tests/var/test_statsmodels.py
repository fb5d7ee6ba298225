"""With no penalty, everything that statsmodels' VAR also computes."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.api import VAR

import sparsevar as sv
from sparsevar.process import Process
from tests import judges

DATA = judges.chain(120)
EXOG = pd.DataFrame(np.random.default_rng(1).standard_normal((125, 2)), columns=["u", "v"])
FREE = {"lambda_coef": 0, "lambda_precision": 0}
OURS, THEIRS = sv.SparseVAR(DATA, 2).fit(**FREE), VAR(DATA).fit(2)
TO_MLE = np.sqrt(THEIRS.df_resid / THEIRS.nobs)


def same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("exog", [None, "free", "penalised"])
@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_estimates_and_forecasts(trend, exog):
    past, future = (EXOG[:120], EXOG[120:]) if exog else (None, None)
    model = sv.SparseVAR(DATA, 2, exog=past, trend=trend, penalize_exog=exog == "penalised")
    ours, theirs = model.fit(**FREE), VAR(DATA, exog=past).fit(2, trend=trend)
    assert ours.params.index.tolist() == theirs.params.index.tolist()
    for name in ("params", "coefs", "resid", "fittedvalues", "llf", "aic", "bic", "hqic", "nobs"):
        same(getattr(ours, name), getattr(theirs, name))
    same(ours.sigma_u, theirs.sigma_u_mle)
    same(ours.forecast(5, exog=future), theirs.forecast(DATA.to_numpy(), 5, exog_future=future))


def test_names_and_sizes():
    assert (OURS.names, OURS.k_ar, OURS.neqs) == (THEIRS.names, THEIRS.k_ar, THEIRS.neqs)
    same(OURS.intercept, THEIRS.intercept)
    same(OURS.precision @ OURS.sigma_u, np.eye(3))


def test_intervals():
    mean, lower, upper = THEIRS.forecast_interval(DATA.to_numpy(), 6, alpha=0.1)
    forecast = OURS.get_forecast(6)
    same(forecast.conf_int(0.1)["lower"], mean + (lower - mean) * TO_MLE)
    same(forecast.conf_int(0.1)["upper"], mean + (upper - mean) * TO_MLE)
    same(forecast.summary_frame(0.1)["mean_ci_upper"], (mean + (upper - mean) * TO_MLE).ravel())


def test_responses_and_decomposition():
    same(OURS.irf(6).irfs, THEIRS.irf(6).irfs)
    same(OURS.irf(6).orth_irfs, THEIRS.irf(6).orth_irfs * TO_MLE)
    same(OURS.fevd(6).decomp, THEIRS.fevd(6).decomp)


@pytest.mark.parametrize("name", ["a", "b", "c"])
def test_a_generalized_shock_is_a_cholesky_shock_ordered_first(name):
    order = [name, *(other for other in "abc" if other != name)]
    first = pd.DataFrame(VAR(DATA[order]).fit(2).irf(6).orth_irfs[:, :, 0], columns=order)
    same(OURS.irf(6, "generalized").to_frame().loc[name], first[list("abc")] * TO_MLE)


@pytest.mark.parametrize("adjusted", [False, True])
def test_whiteness_and_normality(adjusted):
    for ours, theirs in [
        (OURS.test_whiteness(8, adjusted=adjusted), THEIRS.test_whiteness(8, adjusted=adjusted)),
        (OURS.test_normality(), THEIRS.test_normality()),
    ]:
        same([ours.test_statistic, ours.pvalue], [theirs.test_statistic, theirs.pvalue])


def test_checks_of_single_series():
    box = acorr_ljungbox(OURS.resid["b"], [8], model_df=2).iloc[0]
    same(OURS.residual_checks(8).loc["b"], [*box, *jarque_bera(OURS.resid["b"])[:2]])


def test_order_selection():
    ours, theirs = sv.select_order(DATA, 5, **FREE), VAR(DATA).select_order(5)
    for name in ("aic", "bic", "hqic"):
        same(ours.table[name], theirs.ics[name])
        assert getattr(ours, name) == theirs.selected_orders[name]


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
@pytest.mark.parametrize("radius", [0.9, 1.04])
def test_stability_with_complex_roots(radius):
    rotation = radius * np.array([[0.6, -0.8], [0.8, 0.6]])
    data = sv.simulate_var(rotation, 150, burn_in=0, seed=0)
    stable = sv.SparseVAR(data, 2).fit(**FREE).is_stable()
    assert stable == VAR(data).fit(2).is_stable() == (radius < 1)


@pytest.mark.parametrize("series", [3, 80])
@pytest.mark.parametrize("radius", [0.3, 0.99, 1.01, 3.0])
def test_stability_of_a_process_whose_responses_first_grow(series, radius):
    rng = np.random.default_rng(series)
    triangular = np.diag(radius * np.linspace(-1, 0.5, series))
    triangular[0, 2] = 5.0
    rotation = np.linalg.qr(rng.standard_normal((series, series)))[0]
    coefs = (rotation @ triangular @ rotation.T)[None]
    process = Process(coefs, np.zeros(series), np.empty((series, 0)), np.eye(series))
    assert process.is_stable() == (radius < 1)


def test_a_warning_of_a_fit_points_at_the_caller():
    data = sv.simulate_var(1.05 * np.eye(2), 150, burn_in=0, seed=0)
    with pytest.warns(sv.StabilityWarning) as caught:
        sv.SparseVAR(data, 1).fit(**FREE)
    assert {warning.filename for warning in caught} == {__file__}
