"""Seasons, chosen lags and lagged exog, judged by statsmodels and by least squares."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import ARDL, AutoReg

import sparsevar as sv

EXACT = {"method": "separate", "lambda_coef": 0.0, "tol": 1e-11}
PATTERN = np.array([3.0, -1, 0, 2, -2, 1, 0, -3, 1, 2, -1, 6])
MONTHS = pd.date_range("2001-03-01", periods=150, freq="MS")
NOISE = sv.simulate_var([[0.5, 0.0], [0.4, 0.2]], 150, seed=0).set_axis(MONTHS)
DATA = NOISE.add(PATTERN[MONTHS.month - 1], axis=0)
EXOG = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(150)}, MONTHS)


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_unpenalised_seasons_and_listed_lags_are_autoregs(trend):
    y = DATA["y1"]
    ours = sv.SparseVAR(y, [12, 1], trend=trend, seasonal=True).fit(**EXACT)
    theirs = AutoReg(y, [1, 12], trend=trend, seasonal=True).fit()
    same(ours.params["y1"], theirs.params)
    assert list(ours.params.index) == [*theirs.params.index[:-2], "L1.y1", "L12.y1"]
    same(ours.forecast(15)["y1"], theirs.forecast(15))
    assert ours.coefs.shape == (12, 1, 1) and not ours.coefs[1:11].any()


@pytest.mark.parametrize("exog_lags", [2, [1, 3]])
def test_lagged_exog_is_an_ardl(exog_lags, tmp_path):
    y = NOISE["y1"]
    sv.SparseVAR(y[:120], 1, exog=EXOG, exog_lags=exog_lags).fit(**EXACT).save(tmp_path / "fit")
    ours = sv.load(tmp_path / "fit")
    theirs = ARDL(y[:120], 1, EXOG[:120], exog_lags, hold_back=np.max(exog_lags)).fit()
    same(ours.params["y1"], theirs.params.iloc[np.r_[0, 2 : len(theirs.params), 1]])
    lags = np.arange(3) if exog_lags == 2 else np.array(exog_lags)
    for end, history, exog in [
        (120, None, EXOG[120:].to_numpy()),
        (60, y[50:60], EXOG[60:].to_numpy()),
        (140, y[135:140], EXOG),
        (140, NOISE.join(EXOG)[135:140], EXOG[140:]),
    ]:
        expected = np.r_[1, EXOG["x"].iloc[end - lags], y.iloc[end - 1]] @ ours.params
        same(ours.forecast(history=history, exog=exog).iloc[0], expected)
    with pytest.raises(ValueError, match="exog_lags needs 'x'"):
        ours.forecast(history=y[135:140], exog=EXOG[140:])


@pytest.mark.parametrize(
    ("first", "stop", "form"),
    [(0, 5, "dates"), (40, 47, "dates"), (140, 143, "dates"), (40, 47, "array"),
     (110, 133, "array"), (0, 5, "numbers"), (140, 143, "numbers")],
)  # fmt: skip
def test_seasons_continue_from_any_history(first, stop, form):
    data = DATA.set_axis(range(1, 151)) if form == "numbers" else DATA
    res = sv.SparseVAR(data[24:120], seasonal=True, period=12).fit(**EXACT)
    history = data[first:stop].to_numpy() if form == "array" else data[first:stop]
    expected = np.r_[1, np.eye(12)[stop % 12, 1:], data.iloc[stop - 1]] @ res.params
    same(res.forecast(history=history).iloc[0], expected)


def test_a_holiday_does_not_shift_the_weekdays():
    days = pd.bdate_range("2021-01-04", periods=103).delete([7, 30, 31])
    y = NOISE[:100].set_axis(days).add(10 * (days.day_of_week == 4), axis=0)
    res = sv.SparseVAR(y, 0, seasonal=True).fit(**EXACT)
    forecast = res.forecast(5)
    same(forecast, y.groupby(days.day_of_week).mean().loc[forecast.index.day_of_week])


@pytest.mark.parametrize(
    ("step", "period"), [("QS", 4), ("7D", 52), ("D", 7), ("B", 5), ("60min", 24), ("30min", 48)]
)
def test_the_period_comes_from_the_dates(step, period):
    data = NOISE.set_axis(pd.date_range("2001-01-01", periods=150, freq=step).tolist())
    assert sv.SparseVAR(data, seasonal=True).fit(**EXACT).params.index[1] == f"s(2,{period})"


def pattern_error(rows, pattern, **options):
    period, k = len(pattern), 6
    noise = np.random.default_rng(0).standard_normal((rows, k))
    data = noise + pattern[np.arange(rows) % period, None]
    res = sv.SparseVAR(data, 0, seasonal=True, period=period).fit(**options)
    return np.mean((res.forecast(period).to_numpy() - pattern[:, None]) ** 2), res


def test_a_smooth_pattern_from_three_years_of_weeks_beats_dummies():
    wave = 2 * np.sin(2 * np.pi * np.arange(52) / 52)
    shrunk, res = pattern_error(156, wave)
    assert shrunk < 0.25 * pattern_error(156, wave, **EXACT)[0]
    assert res.get_forecast().se_mean.mean(axis=None) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("trend", ["c", "n"])
def test_with_many_rows_a_spiky_pattern_is_as_good_as_dummies(trend):
    assert pattern_error(600, PATTERN)[0] < 1.05 * pattern_error(600, PATTERN, **EXACT)[0]
    model = sv.SparseVAR(DATA, seasonal=True, trend=trend)
    np.testing.assert_allclose(model.fit().forecast(12), model.fit(**EXACT).forecast(12), atol=0.3)


def test_seasons_left_in_the_residuals_are_pointed_out():
    with pytest.warns(sv.DataWarning, match="period of 12.*'y1'.*seasonal=True"):
        sv.SparseVAR(DATA).fit()
    sv.SparseVAR(NOISE).fit()


def test_select_order_takes_the_models_options():
    assert sv.select_order(DATA.reset_index(), 3, time="index", seasonal=True, **EXACT).bic == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seasonal": True}, "needs period="),
        ({"period": 4}, "without seasonal=True"),
        ({"seasonal": True, "period": 500}, "longer than endog"),
        ({"seasonal": True, "period": 10**9}, "period is limited"),
        ({"lags": [1, 1]}, "each only once"),
        ({"lags": [0, 1]}, "at least 1"),
        ({"lags": 10**9}, "steps back"),
        ({"exog_lags": 1}, "needs exog="),
    ],
)
def test_unusable_terms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(DATA.to_numpy(), **options)


def test_a_long_period_is_shrunk_nearly_as_the_exact_posterior_is(monkeypatch):
    wave = np.sin(2 * np.pi * np.arange(700) / 45)[:, None]
    data = wave + np.random.default_rng(0).standard_normal((700, 2))
    model = sv.SparseVAR(data, 0, seasonal=True, period=450)
    quick = model.fit().forecast(450).to_numpy()
    monkeypatch.setattr("sparsevar.estimation.seasons.LONGEST_EXACT", 450)
    exact, truth = model.fit().forecast(450).to_numpy(), wave[250:]
    assert np.mean((quick - truth) ** 2) < 1.2 * np.mean((exact - truth) ** 2) < 0.25


def test_long_groups_get_a_coarser_search_and_as_good_a_fit(monkeypatch):
    coefs = np.zeros((36, 3, 3))
    coefs[0], coefs[23, 1, 0], coefs[23, 2, 2] = 0.4 * np.eye(3), 0.6, 0.4
    model = sv.SparseVAR(sv.simulate_var(coefs, 900, seed=0), 36)
    quick = model.fit()
    monkeypatch.setattr("sparsevar.estimation.tuner.LONG_GROUP", 37)
    fine = model.fit()
    assert quick.converged and len(quick.selection) < len(fine.selection)
    assert np.array_equal(quick.coefs.any(axis=0), coefs.any(axis=0))
    assert np.sum((quick.coefs - coefs) ** 2) < 1.1 * np.sum((fine.coefs - coefs) ** 2)
