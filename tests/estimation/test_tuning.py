"""A tuning that is held, and results that take new rows."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import sparsevar as sv
from sparsevar.selection import scorers

DATA = sv.simulate_network(6, 120, seed=3).data
DATED = DATA.set_axis(pd.period_range("2000-01", periods=120, freq="M"))
HOLED = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.05)
EXOG = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(120), "kind": [*"abc"] * 40})
SPIKED = DATA.add(2 * EXOG["x"], axis=0) + 15 * (np.arange(120)[:, None] == [30, 70, 0, 0, 0, 95])
WIDE = sv.simulate_network(20, 25, seed=1).data
FITS = {
    "default": (sv.SparseVAR(DATA, 2), {}),
    "cv": (sv.SparseVAR(DATA, 2), {"select": "cv"}),
    "ensemble": (sv.SparseVAR(DATA, 2), {"method": "ensemble"}),
    "minnesota": (sv.SparseVAR(SPIKED, exog=EXOG), {"method": "minnesota"}),
    "minnesota with holes": (sv.SparseVAR(HOLED, missing="em"), {"method": "minnesota"}),
    "separate": (sv.SparseVAR(DATA, 2), {"method": "separate"}),
    "approximate": (sv.SparseVAR(DATA, 2), {"method": "approximate"}),
    "pwl": (sv.SparseVAR(DATA, 2), {"method": "pwl"}),
    "each response": (
        sv.SparseVAR(DATA),
        {"method": "pwgl", "penalty": sv.Lasso(per_response=True)},
    ),
    "factors": (sv.SparseVAR(DATA), {"factors": 1}),
    "given penalties": (sv.SparseVAR(DATA), {"lambda_coef": 0.1, "lambda_precision": 0.1}),
    "given precision": (sv.SparseVAR(DATA), {"precision": np.eye(6) + 0.1}),
    "prior": (sv.SparseVAR(DATA), {"prior": sv.Prior(regulators=["y1", "y3"])}),
    "wide": (sv.SparseVAR(WIDE, 2), {"method": sv.Joint(use_precision=True), "adaptive": False}),
    "holes": (sv.SparseVAR(HOLED, missing="em"), {}),
    "outliers and exog": (sv.SparseVAR(SPIKED, exog=EXOG), {}),
    "seasons": (sv.SparseVAR(DATED, seasonal=True), {}),
    "moving level": (sv.SparseVAR(HOLED.cumsum() / 5 + HOLED, trend="local", missing="em"), {}),
    "regression": (
        sv.MRCE(DATA[["y1", "y2", "y3"]], DATA.shift().fillna(0).add_prefix("x")),
        {"select": "cv"},
    ),
}


def forbid_searches(monkeypatch):
    for scorer in (scorers.CriterionScorer, scorers.ValidationScorer):
        for name in ("score_coefficients", "score_precision"):
            monkeypatch.setattr(scorer, name, lambda *_: pytest.fail("a candidate was scored"))


@pytest.mark.parametrize("name", FITS)
def test_a_saved_tuning_repeats_the_fit_without_a_search(name, monkeypatch, tmp_path):
    model, options = FITS[name]
    res = model.fit(**options)
    res.save(tmp_path / "fit")
    forbid_searches(monkeypatch)
    tuning = pickle.loads(pickle.dumps(sv.load(tmp_path / "fit").tuning))
    again = model.fit(tuning=tuning)
    assert tuning == res.tuning == again.tuning
    np.testing.assert_allclose(again.params, res.params, atol=1e-4)
    np.testing.assert_allclose(again.sigma_u, res.sigma_u, rtol=1e-3, atol=1e-4)
    assert again.selection.empty and "held from an earlier fit" in str(again.summary())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sv.SparseVAR(DATA.rename(columns={"y2": "z"}), 2), "series: it lacks 'z' and it has 'y2'"),
        (sv.SparseVAR(DATA.iloc[:, ::-1], 2), "series: they are in another order"),
        (sv.SparseVAR(DATA, 3), "lags: it lacks 'lag 3'"),
        (sv.SparseVAR(DATA, 2, trend="ct"), "terms: it lacks 'trend'"),
        (sv.SparseVAR(DATA, 2, trend="local"), "trends: it lacks 'local'"),
        (sv.SparseVAR(DATA, 2, transform={"y1": "diff"}), "transforms: it lacks 'diff of y1'"),
    ],
)
def test_another_models_tuning_is_refused_by_name(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(tuning=FITS["default"][0].fit().tuning)


def test_options_may_repeat_a_tuning_but_not_contradict_it():
    model = FITS["cv"][0]
    tuning = model.fit(select="cv").tuning
    assert model.fit(select="cv", tuning=tuning).tuning == tuning != model.fit().tuning
    with pytest.raises(ValueError, match="already fixes penalty"):
        model.fit(penalty="lasso", tuning=tuning)
    with pytest.raises(TypeError, match="tuning must be"):
        model.fit(tuning={"lambda_coef": 0.1})


@pytest.mark.parametrize(
    "name", ["format_1/var", "format_1/mrce", "format_2/ensemble", "format_2/diary"]
)
def test_an_older_file_recovers_its_tuning(name):
    res = sv.load(Path(__file__).parents[1] / "storage" / f"{name}.sparsevar")
    before, fresh = res.params, res.model._fit(res._plan)
    np.testing.assert_allclose(res.model.fit(tuning=res.tuning).params, fresh.params, atol=1e-3)
    assert res.params.equals(before)


@pytest.mark.parametrize("rows", [DATA, DATED, DATED.to_timestamp(), DATA.to_numpy()], ids=range(4))
def test_appended_rows_keep_the_parameters_or_refit_them(rows):
    res = sv.SparseVAR(rows[:100], 2, trend="ct").fit(lambda_coef=0, lambda_precision=0)
    kept = res.append(rows[100:110]).append(rows[110:])
    assert (kept.nobs, res.nobs) == (118, 98) and kept.params.equals(res.params)
    pd.testing.assert_frame_equal(kept.forecast(3), res.forecast(3, history=rows))
    judge = VAR(DATA.to_numpy()).fit(2, trend="ct")
    np.testing.assert_allclose(res.append(rows[100:], refit=True).params, judge.params, atol=1e-6)


def test_a_row_a_day_with_exog_searches_nothing(monkeypatch):
    exog = EXOG.set_axis(DATED.index)
    res = first = sv.SparseVAR(DATED[:117], exog=exog[:117], seasonal=True).fit()
    forbid_searches(monkeypatch)
    for row in range(117, 120):
        res = res.append(DATED.iloc[row], exog, refit=True)
    whole = sv.SparseVAR(DATED, exog=exog, seasonal=True).fit(tuning=first.tuning)
    pd.testing.assert_frame_equal(res.params, whole.params)


def test_appended_rows_continue_their_replicates_or_start_new_ones():
    table = DATA.assign(run=np.repeat([*"abc"], 40), hour=np.tile(np.arange(40), 3))
    early = (table["hour"] < 30) & (table["run"] != "c")
    design = {"replicates": "run", "time": "hour"}
    res = sv.SparseVAR(table[early], **design).fit()
    whole = sv.SparseVAR(table, **design).fit(tuning=res.tuning)
    pd.testing.assert_frame_equal(res.append(table[~early], refit=True).resid, whole.resid)
    assert res.append(table[~early]).outliers.index.equals(whole.resid.index)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y"])
@pytest.mark.parametrize("day", ["2024-02-01", "2024-04-01", "2024-05-03"])
def test_an_appended_date_in_text_is_the_one_that_follows_the_sample(day, spelling):
    days = pd.bdate_range(end=day, periods=120)
    table, exog = (part.assign(date=days.strftime(spelling)) for part in (DATA, EXOG))
    res = sv.SparseVAR(table[:-1], exog=exog[:-1]).fit(lambda_coef=0.1, lambda_precision=0.1)
    assert res.append(table[-1:], exog[-1:]).resid.index[-1] == days[-1]


def test_an_empty_appended_row_is_trimmed_and_a_skipped_one_is_named():
    res = sv.SparseVAR(DATED[:-2]).fit(lambda_coef=0.1, lambda_precision=0.1)
    assert res.append(DATED[-2:-1] * np.nan).forecast(2).equals(res.forecast(2))
    with pytest.warns(sv.DataWarning, match="from 2009-10 to 2009-12"):
        res.append(DATED[-1:])


def test_an_appended_row_may_have_holes_and_outliers():
    new = DATED[118:].copy()
    new.iloc[0, 0], new.iloc[1, 1] = np.nan, 50.0
    res = sv.SparseVAR(DATED[:118], missing="em").fit().append(new)
    assert res.imputed_se.iloc[-2, 0] > 0 and res.outliers.iloc[-1, 1]


@pytest.mark.parametrize(
    ("rows", "exog", "message"),
    [
        (DATED[99:101], None, "only later rows"),
        (DATA.to_numpy()[100:], None, "no such times"),
        (DATED[100:].drop(columns="y4"), None, "y4"),
        (DATED[100:], EXOG[100:], "without any"),
    ],
)
def test_rows_that_do_not_continue_the_sample_are_refused(rows, exog, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(DATED[:100]).fit().append(rows, exog)


def test_an_ensemble_uses_the_selector_that_it_is_given():
    model = FITS["ensemble"][0]
    assert model.fit("ensemble", select="bic").lambda_coef == model.fit().lambda_coef
    assert model.fit("ensemble").lambda_coef == model.fit(select="cv").lambda_coef
