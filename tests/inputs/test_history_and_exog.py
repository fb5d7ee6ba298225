"""Rows and columns of a second table meet the right ones of the first."""

import numpy as np
import pandas as pd
import pytest
from input_samples import LEAST_SQUARES, by_hand, close, fit, monthly, regress, series, shuffled

import sparsevar as sv

DATA = monthly()
EXOG = monthly(70, 1)[["a", "b"]].set_axis(["u", "v"], axis=1)
PAST, FUTURE = EXOG[:60], EXOG[60:]
PARAMS = regress(DATA[1:], np.hstack([PAST[1:], DATA[:-1]]))
NEXT = np.r_[1, FUTURE.iloc[0], DATA.iloc[-1]] @ PARAMS


@pytest.mark.parametrize(
    ("endog", "exog"),
    [
        (DATA, shuffled(EXOG)),
        (DATA[::-1], PAST[::-1].to_numpy()),
        (DATA[::-1].reset_index(), PAST[::-1].reset_index(drop=True)),
        (DATA[::-1].reset_index(), EXOG.reset_index()),
        (DATA, EXOG.set_axis(EXOG.index.strftime("%Y-%m-%d"))),
        (DATA, EXOG.assign(Date=EXOG.index.strftime("%Y%m%d").astype(int)).reset_index(drop=True)),
        (DATA[::-1].to_numpy(), PAST[::-1]),
        (DATA[::-1].reset_index(drop=True), PAST[::-1].reset_index()),
        (DATA.reset_index(drop=True), shuffled(EXOG.reset_index(drop=True))),
        (DATA.tz_localize("UTC"), EXOG.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    ],
)
def test_exog_meets_its_rows(endog, exog):
    close(fit(endog, exog=exog).params, PARAMS)
    close(sv.MRCE(endog, exog).fit(**LEAST_SQUARES).params, regress(DATA, PAST))


@pytest.mark.parametrize(
    "exog", [EXOG[5:], PAST.reset_index(drop=True), PAST.to_period("M"), PAST.tz_localize("UTC")]
)
@pytest.mark.parametrize("model", [sv.SparseVAR, sv.MRCE])
def test_exog_on_another_index_is_refused(model, exog):
    with pytest.raises(ValueError, match="60 rows from 2001-01-01 to 2005-12-01"):
        model(DATA, exog=exog)


@pytest.mark.parametrize(
    "exog",
    [FUTURE[["v", "u"]], shuffled(EXOG), FUTURE.reset_index()[::-1], FUTURE.to_numpy(),
     FUTURE.reset_index(drop=True), FUTURE.iloc[0][::-1], FUTURE.iloc[0].to_dict(),
     FUTURE.iloc[0].tolist(), FUTURE.assign(other="text")],
)  # fmt: skip
def test_future_exog_in_any_form(exog):
    close(fit(DATA, exog=PAST).forecast(exog=exog).iloc[0], NEXT)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, r"3 future rows \(2006-01-01 to 2006-03-01\) of 'u', 'v'"),
        (FUTURE[:2], "has 2 rows, but the forecast needs 3"),
        (PAST, "2006-01-01 to 2006-03-01"),
        (FUTURE[1:], "lacks '2006-01-01'"),
        (EXOG.to_numpy(), "starts with the rows fitted"),
        (FUTURE[["u"]], "lacks the columns 'v'"),
    ],
)
def test_wrong_future_exog_is_refused(exog, message):
    with pytest.raises(ValueError, match=message):
        fit(DATA, exog=PAST).forecast(3, exog=exog)


def test_future_exog_on_row_numbers():
    data, exog = DATA.reset_index(drop=True), EXOG.reset_index(drop=True)
    res = fit(data, exog=exog)
    for form in (exog, exog[55:], exog[60:], FUTURE.to_numpy(), FUTURE[::-1]):
        close(res.forecast(exog=form).iloc[0], NEXT)
    close(res.forecast(history=data.to_numpy()[-1:], exog=FUTURE.to_numpy()).iloc[0], NEXT)
    for form in (exog[:60], exog[57:60]):
        with pytest.raises(ValueError, match="lacks '60'"):
            res.forecast(exog=form)


def test_future_exog_tells_the_holidays():
    days = pd.bdate_range("2021-01-04", periods=100).delete([10, 61])
    exog = series(98, 1, days)["a"].rename("u")
    res = fit(series(60, index=days[:60]), exog=exog)
    forecast = res.forecast(3, exog=exog)
    assert forecast.index.tolist() == days[60:63].tolist()
    close(forecast, res.forecast(3, exog=exog.to_numpy()[60:63]))
    with pytest.raises(ValueError, match="different index"):
        res.forecast(3, exog=exog[90:])


@pytest.mark.parametrize(
    "history",
    [DATA[:30][["c", "a", "b"]], DATA[:30][::-1], DATA[:30].assign(d=1.0), DATA.iloc[29][::-1],
     DATA.to_numpy()[29], DATA.iloc[29].to_dict(), DATA[:30].reindex(DATA.index)],
)  # fmt: skip
def test_history_in_any_form(history):
    close(fit(DATA).forecast(history=history).iloc[0], np.r_[1, DATA.iloc[29]] @ by_hand(DATA))


def test_history_under_the_names_given_to_an_array():
    res = fit(DATA.to_numpy())
    ahead = res.forecast(2)
    close(res.forecast(history=ahead[:1][["y3", "y1", "y2"]]), ahead[1:])


def test_two_rows_of_history_newest_first():
    table = series().assign(year=range(1950, 2010))
    res = fit(table, 2)
    history = table[:-3:-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(res.forecast(history=history), res.forecast())


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (DATA[["a", "c"]], "lacks the columns 'b'"),
        (DATA.to_numpy()[:, :2], "has 2 columns, but needs 3"),
        (DATA[:1], "has 1 rows, but a forecast needs the last 2"),
    ],
)
def test_wrong_history_is_refused(history, message):
    with pytest.raises(ValueError, match=message):
        fit(DATA, 2).forecast(history=history)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    ("first", "stop", "as_array"),
    [(0, 30, False), (20, 30, False), (55, 70, False), (75, 80, False),
     (0, 30, True), (20, 30, True), (55, 70, True), (0, 70, True)],
)  # fmt: skip
def test_a_trend_continues_from_where_the_history_ends(first, stop, as_array, dated):
    data = monthly(80) if dated else series(80)
    res, history = fit(data[:60], trend="ctt"), data[first:stop]
    expected = np.r_[1, stop + 1, (stop + 1) ** 2, history.iloc[-1]] @ res.params
    close(res.forecast(history=history.to_numpy() if as_array else history).iloc[0], expected)


def test_a_trend_refuses_a_history_from_nowhere():
    with pytest.raises(ValueError, match="must show where it ends"):
        fit(series(), trend="ct").forecast(history=np.ones((5, 3)))
    with pytest.raises(ValueError, match="must show where it ends"):
        fit(series(), trend="ct").forecast(history=series(5, 1, range(10**7, 10**7 + 5)))


def test_the_statsmodels_call_shows_the_right_one():
    with pytest.raises(TypeError, match=r"res.forecast\(5, history=data"):
        fit(DATA).forecast(DATA.to_numpy(), 5)


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_categories_become_dummies(dtype):
    exog = PAST.assign(site=pd.Series(["n", "s", "w"] * 20, PAST.index, dtype))
    res = sv.MRCE(DATA, exog).fit(**LEAST_SQUARES)
    assert list(res.params.index) == ["const", "u", "v", "site[T.s]", "site[T.w]"]
    close(res.params, regress(DATA, pd.get_dummies(exog, drop_first=True)))
    close(res.predict(exog.iloc[[2], ::-1]), res.fittedvalues.iloc[[2]])
    close(res.predict(exog.iloc[2]), res.fittedvalues.iloc[[2]])
    with pytest.raises(ValueError, match="'e', which the fit never saw"):
        res.predict(exog.assign(site="e"))


def test_dates_made_a_category_are_fixed_effects():
    exog = series(seed=1).assign(wave=pd.Categorical(["2020Q1", "2020Q2"] * 30))
    assert sv.MRCE(series(), exog).fit(**LEAST_SQUARES).params.index[-1] == "wave[T.2020Q2]"


def test_numbers_with_units_do_not_become_dummies():
    with pytest.raises(ValueError, match=r"'mass' of exog has 45 labels, such as '0 kg'"):
        sv.MRCE(DATA, PAST.assign(mass=[f"{i % 45} kg" for i in range(60)]))


@pytest.mark.parametrize(
    "groups",
    [["g", "h", "g"], {"w": "g", "u": "g", "v": "h"}, pd.Series(list("hgg"), list("vwu"))],
)
def test_groups_meet_their_predictors(groups):
    exog = series(200, 1).set_axis(list("uvw"), axis=1)
    endog = exog[["u"]] + 0.1 * series(200)[["a"]].to_numpy()
    res = sv.MRCE(endog, exog, groups=groups).fit("separate", lambda_coef=0.3)
    assert (res.params["u"][1:] != 0).tolist() == [True, False, True]
