"""A loaded result is the saved one."""

import dataclasses
import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal
from pandas.tseries import offsets

import sparsevar as sv

N = 48
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((N, 3)), columns=list("uvw"))
Y = pd.DataFrame(RNG.standard_normal((N, 3)), columns=list("abc")) + 2 * X[["u"]].to_numpy()
Y["b"] += Y["a"].shift(fill_value=0)
FIXED = {"lambda_coef": 0.1, "lambda_precision": 0.1}


def assert_same(first, second, **inputs):
    assert type(first) is type(second)
    for name in ("params", "precision", "resid", "selection"):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    assert first.summary().as_text() == second.summary().as_text()
    np.testing.assert_array_equal(first.lambda_coef, second.lambda_coef)
    for graph in ("directed_graph", "contemporaneous_graph"):
        assert getattr(first, graph)().adj == getattr(second, graph)().adj
    if isinstance(first, sv.MRCEResults):
        assert_frame_equal(first.predict(**inputs), second.predict(**inputs), check_exact=True)
    else:
        frames = (res.get_forecast(3, **inputs).conf_int() for res in (first, second))
        assert_frame_equal(*frames, check_exact=True)


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(res):
        res.save(tmp_path / "fit")
        return sv.load(tmp_path / "fit")

    return save_and_load


def dates(step, zone=None):
    return pd.date_range("2021-03-01", periods=N, freq=step, tz=zone, name="when")


INDEXES = {
    "range": pd.RangeIndex(5, 5 + 2 * N, 2),
    "years": pd.Index(np.arange(1950, 1950 + N), name="year"),
    "floats": pd.Index(np.arange(N) / 4),
    "text": pd.Index([f"t{i}" for i in range(N)]),
    "objects": pd.Index([f"t{i}" for i in range(N)], dtype=object),
    "nullable": pd.Index(range(N), dtype="Int64"),
    "categories": pd.CategoricalIndex([f"t{i}" for i in range(N)], ordered=True),
    "intervals": pd.interval_range(0, N),
    "month ends": dates(offsets.MonthEnd()),
    "fiscal quarters": dates(offsets.QuarterEnd(startingMonth=1)),
    "weeks": dates(offsets.Week(weekday=2)),
    "date offset": dates(pd.DateOffset(months=2)),
    "holidays": dates(offsets.CDay(holidays=["2021-03-10", "2021-05-10"])),
    "own calendar": dates(offsets.CDay(calendar=np.busdaycalendar("1111110"))),
    "business hours": dates(offsets.BusinessHour(start="10:00")),
    "no freq": pd.DatetimeIndex(dates("D").to_numpy()),
    "seconds": dates("D").as_unit("s"),
    "summer time": dates("D", "Europe/Berlin"),
    "hours": dates(offsets.Hour(12), "America/New_York"),
    "utc": dates("D", "UTC"),
    "fixed offset": dates("D", datetime.timezone(-datetime.timedelta(hours=3, minutes=30))),
    "annual periods": pd.period_range("1500", periods=N, freq="Y"),
    "fiscal periods": pd.period_range("2001Q1", periods=N, freq="Q-MAR"),
    "weekly periods": pd.period_range("2001-01-01", periods=N, freq="2W"),
    "durations": pd.timedelta_range(0, periods=N, freq="15min"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_every_index(kind, reloaded):
    y, x = Y.set_axis(INDEXES[kind]), X.set_axis(INDEXES[kind])
    for model in (sv.SparseVAR(y), sv.MRCE(y, x)):
        res = model.fit(**FIXED)
        loaded = reloaded(res)
        assert_same(res, loaded)
    assert_index_equal(loaded.resid.index, y.index)
    assert getattr(loaded.resid.index, "freq", None) == getattr(y.index, "freq", None)


def test_a_dateutil_zone(reloaded):
    try:
        index = dates("D", "dateutil/Europe/London")
    except AttributeError:
        pytest.skip("pandas cannot read this system's zone files through dateutil")
    res = sv.SparseVAR(Y.set_axis(index)).fit(**FIXED)
    assert_same(res, reloaded(res))


@pytest.mark.parametrize(
    "columns",
    [
        pd.MultiIndex.from_tuples([("p", 1), ("p", 2), ("q", 1)], names=["field", None]),
        pd.Index([("p", 1), "物価", 2.5], tupleize_cols=False),
        pd.RangeIndex(3),
        pd.date_range("2020", periods=3, tz="UTC"),
        pd.Index([Decimal("0.25"), datetime.date(2020, 1, 1), datetime.time(9, 30)]),
        pd.Index([b"a", pd.Period("2020Q1"), pd.Timedelta(days=1)]),
    ],
)
def test_every_column_label(columns, reloaded):
    res = sv.SparseVAR(Y.set_axis(columns, axis=1)).fit(**FIXED)
    assert_same(res, reloaded(res))
    exog = X.set_axis(columns, axis=1)
    res = sv.MRCE(Y, exog).fit(**FIXED)
    assert_same(res, reloaded(res), exog=exog.iloc[:, ::-1])


SHARED = [
    {},
    {"method": sv.Joint(use_precision=False), "select": sv.EBIC(gamma=np.float32(0.25))},
    {"method": "separate", "penalty": sv.Lasso(per_response=True)},
    {"method": "pwl", "adaptive": sv.Adaptive(gamma=2, pilot="ols")},
    {"penalty": sv.SparseGroupLasso(mix=0.2), "lambda_coef": np.array([1e-6, 0.1, 50])},
    {"select": sv.CV(2), "method": "pwgl", "standardize": "predictors"},
    {"weights": [[0, 1, np.inf]] * 3, "precision_weights": np.ones((3, 3)), **FIXED},
    {"precision": np.eye(3) + 0.1, "lambda_coef": 0.1, "prescreen": True},
]
VAR_OPTIONS = [
    {"prior": sv.Prior(regulators=["a"], unpenalized=[("a", "b")]), **FIXED},
    {"penalty": sv.HierarchicalLasso(own_weight=0.5, random_walk="persistent"), **FIXED},
]
MRCE_OPTIONS = [{"select": sv.ValidationSet(Y[:20], X[:20].iloc[:, ::-1], sequential=True)}]


@pytest.mark.filterwarnings("ignore::sparsevar.SelectionWarning")
@pytest.mark.parametrize(
    ("is_var", "options"),
    [(True, o) for o in SHARED + VAR_OPTIONS] + [(False, o) for o in SHARED + MRCE_OPTIONS],
)
def test_every_option(is_var, options, reloaded):
    res = (sv.SparseVAR(Y, 2) if is_var else sv.MRCE(Y, X)).fit(**options)
    loaded = reloaded(reloaded(res))
    assert_same(res, loaded)
    assert_frame_equal(res.edge_scores(n_resamples=1), loaded.edge_scores(n_resamples=1))
    assert_same(res, pickle.loads(pickle.dumps(res)))


def test_a_var_with_everything(reloaded):
    data = Y.assign(flat=1.0, run=[("x", 1)] * 20 + [("y", 2)] * 28, time=np.r_[:20, :28])
    data.loc[7, "a"] = np.nan
    model = sv.SparseVAR(
        data, exog=X, trend="ct", replicates="run", missing="drop", center_replicates=True,
        penalize_exog=True,
    )  # fmt: skip
    with pytest.warns(sv.DataWarning, match="'flat'"):
        res, again = model.fit(**FIXED), pickle.loads(pickle.dumps(model)).fit(**FIXED)
    for other in (reloaded(res), again):
        assert_same(res, other, exog=X[:3], replicate=("x", 1))
        assert_same(res, other, exog=X[:3], history=data[:30])


@pytest.mark.parametrize("groups", [None, list("gghhi"), np.arange(15).reshape(5, 3) // 2])
def test_a_regression_with_categories_and_groups(groups, reloaded):
    exog = X.assign(site=["n", "s", "w"] * 16, dose=pd.cut(X["v"] ** 2, 2))
    model = sv.MRCE(Y, exog, groups=groups)
    res = model.fit(**FIXED)
    assert_same(res, reloaded(res), exog=exog[:4])
    assert_same(res, pickle.loads(pickle.dumps(model)).fit(**FIXED))


def test_no_part_of_an_estimate_is_forgotten(reloaded):
    res = sv.SparseVAR(Y).fit()
    saved, loaded = (dataclasses.asdict(each._estimate) for each in (res, reloaded(res)))
    saved["report"] |= {"objectives": (), "notes": ()}  # These only describe the search.
    np.testing.assert_equal(loaded, saved)
