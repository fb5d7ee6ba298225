"""Which rows, series and tuning each window has, and that none of them depends on the future."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparsevar as sv
from tests import judges

FIXED = {"lambda_coef": 0.02, "lambda_precision": 0.02}
FITS = {"fit": FIXED}
DATA = judges.chain(160)
STAGGERED = DATA.copy()
STAGGERED.loc[:69, "a"] = STAGGERED.loc[125:, "c"] = np.nan


def points(backtest, model, origin):
    table = backtest.forecasts.query("model == @model and origin == @origin and horizon == 1")
    return table.set_index("series")["forecast"]


@pytest.mark.filterwarnings("ignore:Missing cells leave")
@pytest.mark.parametrize("missing", ["em", "drop"])
def test_series_join_with_enough_rows_and_leave_when_they_end(missing):
    backtest = sv.SparseVAR(STAGGERED, missing=missing).backtest(60, refit_every=20, fits=FITS)
    universe = backtest.universe
    assert universe.index[universe["a"]].tolist() == list(range(99, 159))
    assert universe.index[universe["c"]].tolist() == list(range(59, 135))
    for origin, names in {79: ["b", "c"], 99: ["a", "b", "c"], 135: ["a", "b"]}.items():
        res = sv.SparseVAR(STAGGERED.loc[:origin, names], missing=missing).fit(**FIXED)
        assert_allclose(points(backtest, "fit", origin), res.forecast().iloc[0], atol=1e-6)
    cells = backtest.forecasts.groupby(["origin", "series"]).size()
    assert (cells == len(backtest.models)).all()
    assert "of which 2 to 3 at a time" in str(backtest.summary())


def test_min_rows_delays_a_series_and_one_that_never_joins_is_named():
    model = sv.SparseVAR(STAGGERED[:125], missing="em")
    universe = model.backtest(100, refit_every=10, fits=FITS, min_rows=45).universe
    assert universe["a"].idxmax() == 119
    rare = DATA.assign(c=DATA["c"].where(DATA.index % 30 < 2))
    with pytest.warns(sv.DataWarning, match="'c': in no window"):
        sv.SparseVAR(rare, missing="em").backtest(140, refit_every=20, fits=FITS)


def test_options_by_name_follow_the_universe():
    covariance = pd.DataFrame(np.eye(3) + 0.4, list("abc"), list("abc"))
    options = {"lambda_coef": 0.02, "prior": sv.Prior(forbidden=[("b", "c")])}
    fits = {"fit": options | {"precision": np.linalg.inv(covariance)}}
    backtest = sv.SparseVAR(STAGGERED[:80], 2, missing="em").backtest(70, refit_every=10, fits=fits)
    res = sv.SparseVAR(DATA.loc[:69, ["b", "c"]], 2).fit(
        precision=np.linalg.inv(covariance.iloc[1:, 1:]), **options
    )
    assert_allclose(points(backtest, "fit", 69), res.forecast().iloc[0], atol=1e-6)


def test_a_plain_fit_warns_only_of_a_series_that_ended_long_ago():
    with pytest.warns(sv.DataWarning, match="'c': no value in the last 35 rows"):
        sv.SparseVAR(STAGGERED, missing="em").fit(**FIXED)
    sv.SparseVAR(STAGGERED[:135], missing="em").fit(**FIXED)


def test_a_backfill_keeps_a_late_series_dynamics_and_correlations():
    sigma_u = 0.5 + 0.5 * np.eye(4)
    data = sv.simulate_var(np.diag([0.8, 0.0, 0.3, -0.3]), 901, sigma_u=sigma_u, seed=0).cumsum()
    data.iloc[:750, 0] = np.nan
    seen = []
    backtest = sv.SparseVAR(np.exp(data / 100), missing="em", transform="log_diff").backtest(
        900, backfill=True, portfolio=lambda mean, risk: seen.append(risk) or np.ones(4)
    )
    changes = data.diff()[:900]
    innovations = changes - changes.shift() * [0.8, 0.0, 0.3, -0.3]
    assert_allclose(1e4 * seen[0], innovations.cov(), atol=0.12)
    change = 100 * np.log(points(backtest, "sparsevar", 899)["y1"]) - data["y1"][899]
    assert change == pytest.approx(0.8 * data["y1"].diff()[899], abs=0.25)
    with pytest.raises(ValueError, match="backfill=True needs missing='em'"):
        sv.SparseVAR(DATA).backtest(100, backfill=True)


@pytest.mark.filterwarnings("ignore:Missing cells leave")
@pytest.mark.parametrize("nights", ["absent", "empty"])
def test_windows_count_the_rows_that_exist(nights):
    hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 16)][:160]
    data = DATA.set_axis(hours)
    model = sv.SparseVAR(data if nights == "absent" else data.asfreq("h"), missing="drop")
    backtest = model.backtest(hours[59], window=60, refit_every=25, fits=FITS)
    assert "4, of which 4 tuned" in str(backtest.summary())
    res = sv.SparseVAR(data[25:85], missing="drop").fit(**FIXED)
    assert_allclose(points(backtest, "fit", hours[84]), res.forecast().iloc[0], atol=1e-6)
    total = model.fit(**FIXED).rolling_connectedness(60, step=25).total
    assert total.index.tolist() == hours[59::25].tolist()
    assert total.iloc[1] == pytest.approx(res.connectedness().total, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Missing cells leave")
def test_a_window_with_too_few_rows_is_skipped():
    data = DATA.copy()
    data.iloc[60:90:2, 0] = np.nan
    backtest = sv.SparseVAR(data, missing="drop").backtest(60, window=30, refit_every=30, fits=FITS)
    unfitted = backtest.skipped.query("reason == 'too few rows to fit'")["origin"]
    assert unfitted.tolist() == list(range(89, 119))
    assert backtest.forecasts["origin"].min() == 119


def test_refits_between_tunings_hold_the_last_one_on_any_number_of_workers():
    model, options = sv.SparseVAR(DATA, 2), {"refit_every": 10, "retune_every": 3}
    backtest = model.backtest(110, **options)
    tuning = sv.SparseVAR(DATA[:110], 2).fit().tuning
    for rows, held in {110: None, 130: tuning, 140: None}.items():
        res = sv.SparseVAR(DATA[:rows], 2).fit(tuning=held)
        assert_allclose(points(backtest, "sparsevar", rows - 1), res.forecast().iloc[0], atol=1e-9)
    with joblib.parallel_config(backend="threading"):
        assert model.backtest(110, n_jobs=3, **options).forecasts.equals(backtest.forecasts)


def test_each_tuning_chooses_its_own_transform():
    data = DATA.copy()
    data.loc[70:, "a"] = 3 * data.loc[70:, "a"].cumsum()
    backtest = sv.SparseVAR(data, transform="auto").backtest(70, refit_every=80, fits=FITS)
    fits = [sv.SparseVAR(data[:rows], transform="auto").fit(**FIXED) for rows in (70, 150)]
    assert fits[0].transform["a"] != fits[1].transform["a"]
    for origin, res in zip((69, 149), fits, strict=True):
        assert_allclose(points(backtest, "fit", origin), res.forecast().iloc[0], atol=1e-6)
    with pytest.raises(ValueError, match="transform='auto'"):
        fits[0].model.backtest(60, transformed=True)


def test_a_short_series_spoils_no_baseline():
    data = DATA[:60].copy()
    data.iloc[:43, 0] = np.nan
    model = sv.SparseVAR(data, 3, seasonal=True, period=4, missing="em")
    table = model.backtest(54, refit_every=6, volatility="dynamic", min_rows=1, fits=FITS).forecasts
    widths = (table["upper"] - table["lower"]).groupby([table["model"], table["series"]])
    assert len(widths) == 15
    assert 1 < widths.min().drop("fit").min() < widths.max().max() < 30


@pytest.mark.parametrize("code", [3, 6, 7])
def test_no_baseline_of_a_series_differenced_twice_extrapolates_a_jump(code):
    money = 100 + DATA[["a", "b"]].cumsum() / 10 + 300 * (DATA.index >= 130)[:, None]
    model = sv.SparseVAR(money, transform=code)
    scores = model.backtest(120, horizon=[12], refit_every=40, fits=FITS).scores("model")
    assert scores.drop("fit")["relative_mse"].between(0.9, 3).all()


def random_study(rng):
    """A model's options and a backtest's."""

    def pick(**choices):
        return {name: values[rng.integers(len(values))] for name, values in choices.items()}

    model = pick(lags=[1, [1, 3]], trend=["c", "ct", "local"], missing=["em", "em", "drop"])
    model |= pick(transform=[None, "log_diff"], period=[None, None, 4])
    model["seasonal"] = bool(model["period"])
    options = pick(
        window=[None, 50],
        refit_every=[7, 11],
        retune_every=[1, 2, None],
        volatility=["constant", "dynamic"],
        transformed=[False, True],
        portfolio=["minimum_variance", "mean_variance"],
        backfill=[False, model["missing"] == "em"],
        fits=[{"fit": {}}, {"fit": FIXED | {"robust": True}}, {"fit": {"penalty": "lasso"}}],
    )
    options |= pick(more=[{}, {"errors": "bootstrap", "n_resamples": 20}])["more"]
    options["rivals"] = {"median": lambda past, steps: [past.median()] * steps}
    return model, options


PLAIN = {"trend": "c", "lags": 1, "seasonal": False, "period": None, "missing": "drop"}
NO_RISK = {"portfolio": None, "volatility": "constant", "errors": "gaussian", "n_resamples": None}
# What a study fixes of the model's options and of the backtest's. The rest is drawn.
STUDIES = [
    *[({}, {})] * 2,
    ({"trend": "local"}, {}),
    (
        PLAIN,
        {
            "fits": {"fit": {"method": "minnesota"}},
            "backfill": False,
            "errors": "gaussian",
            "n_resamples": None,
        },
    ),
    ({"transform": "auto"}, {"portfolio": None, "transformed": False}),
    (PLAIN | {"regulators": ["d"]}, {"fits": {"fit": {}}, "backfill": False}),
    (PLAIN | {"step": 1.3, "transform": None}, NO_RISK | {"backfill": False}),
]


@pytest.mark.parametrize("seed", range(len(STUDIES)))
def test_nothing_at_an_origin_depends_on_later_rows(seed):
    rng = np.random.default_rng(seed)
    model_options, options = map(dict.__or__, random_study(rng), STUDIES[seed])
    data, origin = judges.chain(100, seed=seed) / 100, int(rng.integers(78, 92))
    data["d"] = 0.01 * rng.standard_normal(100)
    data.iloc[: rng.integers(35, 55), 0] = data.iloc[rng.integers(55, 66) :, 3] = np.nan
    data.iloc[[20, origin - 1], 1] += 0.15
    if "step" in model_options:
        data.index = pd.Index(np.arange(100) - rng.uniform(0, 0.8, 100), name="time")
    # The later rows are wilder, one series ends in them, and the one that had ended comes back.
    changed = data.copy()
    changed.iloc[origin + 1 :] = 0.1 * rng.standard_normal((99 - origin, 4))
    changed.iloc[origin + rng.integers(1, 4) :, 2] = np.nan

    def known_at_the_origin(returns):
        table = np.exp(returns.cumsum()) if model_options["transform"] else returns
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sv.SparseVARWarning)
            model = sv.SparseVAR(table, **model_options)
            backtest = model.backtest(72, horizon=2, **options)
            res = model.fit(**options["fits"]["fit"])
            rolling = res.rolling_connectedness(50, step=28, backfill=options["backfill"])
        forecasts = backtest.forecasts.set_index(["origin", "model", "horizon", "series"])
        parts = [backtest.universe, rolling.net]
        parts += [backtest.portfolio.weights.swaplevel()] if options["portfolio"] else []
        parts.append(forecasts[["forecast", "lower", "upper"]])
        return [part[part.index.get_level_values(0) <= data.index[origin]] for part in parts]

    (*before, forecasts), (*after, others) = map(known_at_the_origin, (data, changed))
    for one, other in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=1e-12)
    scored = forecasts.index.intersection(others.index)  # Only observed outcomes are listed.
    assert len(scored) > 100
    assert_allclose(forecasts.loc[scored], others.loc[scored], rtol=1e-9, atol=1e-12)
