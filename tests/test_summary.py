"""What ``summary()`` lists, and what a notebook shows."""

import numpy as np
import pytest

import sparsevar as sv

FIXED = {"lambda_coef": 0.05, "lambda_precision": 0.1}
DATA = sv.simulate_var(0.6 * np.eye(8) + 0.2 * np.eye(8, k=1), 300, seed=0)


def listed(summary, title):
    """(equation, predictor) -> the coefficient and its standardised value, as printed."""
    (table,) = (table for table in summary.tables if table.title.startswith(title))
    found, equation = {}, None
    for name, predictor, *values in table.cells:
        equation = name or equation
        found[equation, predictor] = [float(value) for value in values]
    return found


@pytest.mark.parametrize("seasons", [{}, {"trend": "ct", "seasonal": True, "period": 4}])
def test_exog_coefficients_are_listed(seasons):
    oil = 10 * DATA[["y8"]].set_axis(["oil"], axis=1)
    endog = DATA[["y1", "y2"]].assign(y2=DATA["y2"] + 0.3 * oil["oil"])
    results = sv.SparseVAR(endog, exog=oil, **seasons).fit(**FIXED)
    coef, standardized = listed(results.summary(), "Exog")["y2", "oil"]
    assert coef == pytest.approx(results.params.loc["oil", "y2"], abs=1e-4)
    assert standardized == pytest.approx(coef * oil["oil"].std() / endog["y2"].std(), rel=0.02)


def test_own_lags_leave_room_for_other_series():
    summary = sv.SparseVAR(DATA).fit(**FIXED).summary(8)
    own = [predictor == f"L1.{equation}" for equation, predictor in listed(summary, "Nonzero")]
    assert (len(own), sum(own)) == (8, 2)
    assert "only 2 of the own lags shown" in str(summary)


def test_an_ensemble_lists_only_what_its_sparse_member_selected():
    results = sv.SparseVAR(DATA).fit("ensemble")
    shown = listed(results.summary(100), "Coefficients that the sparse member")
    assert set(shown) == {
        (edge.target, f"L1.{edge.source}") for edge in results.edges().itertuples()
    }
    assert len(shown) < np.count_nonzero(results.coefs)
    for (equation, predictor), (coef, _) in shown.items():
        assert coef == pytest.approx(results.params.loc[predictor, equation], abs=1e-4)
    counted = (results.bic - results.aic) * results.nobs / (np.log(results.nobs) - 2)
    assert 8 < counted < np.count_nonzero(results.params)


def test_a_notebook_shows_a_summary_in_which_names_stay_text():
    data = DATA.iloc[:, :3].set_axis(["<b>a", "<b>b", "<b>c"], axis=1)
    var = sv.SparseVAR(data).fit(**FIXED)
    regression = sv.MRCE(data.iloc[:, :2], data.iloc[:, 2:]).fit(**FIXED)
    for results in (var, regression, var.refit()):
        page = results._repr_html_()
        assert "&lt;b&gt;c" in page and "<b>" not in page
