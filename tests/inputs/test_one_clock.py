"""Replicates share one clock, may be nested, and pay for the means that centring takes."""

import numpy as np
import pandas as pd
import pytest
from input_samples import FIXED, LEAST_SQUARES, by_hand, close, fit, regress, series, shuffled

import sparsevar as sv

MONTHS = pd.period_range("2000-01", periods=120, freq="M")
AXES = {
    "months": MONTHS,
    "dates": MONTHS.to_timestamp(),
    "trading days": pd.bdate_range("2021-01-04", periods=123).delete([4, 9, 33]),
    "years": pd.Index(range(1900, 2020)),
    "steps": pd.Index(range(120), name="time"),
}


@pytest.mark.parametrize("kind", AXES)
def test_a_trend_follows_the_shared_axis(kind):
    starts = {"x": 25, "y": 0, "z": 80}
    runs = {
        key: series(40, first)
        .add(0.3 * np.arange(first, first + 40), axis=0)
        .set_axis(AXES[kind][first : first + 40])
        for key, first in starts.items()
    }
    res = fit(runs, 0, trend="ct")
    time = np.concatenate([first + np.arange(1, 41) for first in starts.values()])
    close(res.params, regress(pd.concat(runs), time))
    close(res.forecast(replicate="x").iloc[0], np.r_[1, 66] @ res.params)
    close(res.forecast(history={"new": runs["z"][:5]}).iloc[0], np.r_[1, 86] @ res.params)


def test_blank_first_rows_count_as_steps():
    runs = np.stack([series(30, seed) for seed in range(2)])
    runs[1, :10] = np.nan
    expected = regress(np.vstack([runs[0], runs[1, 10:]]), np.r_[1:31, 11:31])
    close(fit(runs, 0, trend="ct").params, expected)


def test_replicates_with_their_own_holidays_keep_their_lags_and_never_see_ahead():
    days = pd.bdate_range("2021-01-04", periods=66)
    runs = {"x": series(60, 1, days.delete(range(3, 33, 5))), "y": series(66, 2, days)}
    model = sv.SparseVAR(runs)
    close(model.fit(**LEAST_SQUARES).params, by_hand(*runs.values()))
    problem, labels = model._design
    dates = dict(zip(problem.y[:, 0], labels.rows.get_level_values(1), strict=True))
    for train, test in problem.rows.folds(problem, sv.CV()):
        assert max(map(dates.get, train.y[:, 0])) < min(map(dates.get, test.y[:, 0]))


@pytest.mark.parametrize("form", ["list", "mapping", "array", "nested lists", "reordered columns"])
def test_replicates_one_by_one(form):
    runs, doses = (
        [series(20, seed) for seed in range(3)],
        [series(20, 9 - s)[["a"]] for s in range(3)],
    )
    convert = {
        "list": list,
        "mapping": lambda tables: dict(zip("pqr", tables, strict=True)),
        "array": np.array,
        "nested lists": lambda tables: np.array(tables).tolist(),
        "reordered columns": lambda tables: [tables[0], *(t.iloc[:, ::-1] for t in tables[1:])],
    }[form]
    res = fit(convert(runs))
    close(res.params, by_hand(*runs))
    close(res.forecast(history=convert(runs)), res.forecast())
    x = np.vstack([np.hstack([dose[1:], run[:-1]]) for run, dose in zip(runs, doses, strict=True)])
    close(
        fit(convert(runs), exog=convert(doses)).params, regress(np.vstack([r[1:] for r in runs]), x)
    )


def test_an_array_with_time_last_is_pointed_out():
    epochs = np.stack([series(50, seed).T for seed in range(4)])
    with pytest.warns(sv.DataWarning, match=r"MNE.*transpose\(0, 2, 1\)"):
        sv.SparseVAR(epochs)
    sv.SparseVAR(epochs.transpose(0, 2, 1))


def diary(subjects=6, days=5, beeps=4):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [range(subjects), range(1, days + 1), range(1, beeps + 1)], names=["ID", "Day", "beep"]
    )
    traits = rng.standard_normal((subjects, 3)) @ [[3, 3, 0], [0, 1, 0], [0, 0, 3]]
    return series(len(index), 1, index) + traits.repeat(days * beeps, axis=0)


@pytest.mark.parametrize("as_columns", [False, True])
def test_nested_replicates_are_centred_by_the_key_named(as_columns, tmp_path):
    data = diary()
    table = shuffled(data.reset_index() if as_columns else data)
    res = fit(table, replicates=["ID", "Day"], time="beep", center_replicates="ID")
    means = data.groupby("ID").mean()
    params = by_hand(*(day for _, day in data.sub(means, level="ID").groupby(["ID", "Day"])))
    close(res.params, params)
    assert res.resid.index.names == ["ID", "Day", "beep"]
    expected = np.r_[1, data.loc[2, 5, 4] - means.loc[2]] @ params + means.loc[2]
    new_day = data.loc[[(2, 5, 4)]].rename({5: 6}, level="Day")
    res.save(tmp_path / "fit")
    for options in ({"replicate": (2, 5)}, {"replicate": 2}, {"history": new_day}):
        close(sv.load(tmp_path / "fit").forecast(**options).iloc[0], expected)


def test_days_follow_each_other_on_the_clock():
    data = diary()
    res = fit(data, 0, replicates=["ID", "Day"], time="beep", trend="ct")
    close(res.params, regress(data, np.tile(np.arange(1, 21), 6)))


def test_centring_short_runs_warns_and_names_the_outer_key():
    with pytest.warns(sv.DataWarning, match="about 4 rows.*center_replicates='ID'"):
        sv.SparseVAR(diary(), replicates=["ID", "Day"], center_replicates=True)


def test_centring_pays_its_degrees_of_freedom():
    runs = np.random.default_rng(0).standard_normal((50, 4, 2))
    res = fit(runs, 0, center_replicates=True)
    within = runs.var(axis=1, ddof=1).mean(axis=0)
    close(np.diag(res.sigma_u), within * 150 / 151)  # The constant's is not paid, as elsewhere.


def test_the_between_graph_is_of_the_subjects_means():
    data = diary(subjects=40)
    res = sv.SparseVAR(data, replicates=["ID", "Day"], center_replicates="ID").fit(**FIXED)
    precision = np.linalg.inv(data.groupby("ID").mean().cov())
    expected = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    close(res.between_graph(lambda_precision=0)["a"]["b"]["weight"], expected, 1e-5)
    assert res.between_graph()["a"]["b"]["weight"] > 0.7
    with pytest.raises(ValueError, match="needs replicates="):
        fit(series()).between_graph()


def test_duplicate_times_name_their_replicate():
    table = diary().reset_index()
    with pytest.raises(
        ValueError, match=r"such as 2 in replicate \(1, 3\).*\['ID', 'Day', 'beep'\]"
    ):
        sv.SparseVAR(pd.concat([table, table[29:30]]), replicates=["ID", "Day"], time="beep")


RUNS = np.stack([series(20, seed) for seed in range(5)]) + 4 * np.sin(np.arange(20))[:, None]


def test_center_times_removes_the_shared_course_and_forecasts_within_it(tmp_path):
    fit(RUNS, center_times=True).save(tmp_path / "fit")
    res, course = sv.load(tmp_path / "fit"), RUNS.mean(axis=0)
    params = by_hand(*(RUNS - course))
    close(res.params, params)
    close(res.fittedvalues + res.resid, RUNS[:, 1:].reshape(-1, 3))
    expected = np.r_[1, RUNS[4, 9] - course[9]] @ params + course[10]
    close(res.forecast(history=RUNS[4, :10]).iloc[0], expected)
    for call in (res.forecast, lambda: res.model.backtest(10)):
        with pytest.raises(ValueError, match="center_times"):
            call()


def test_both_means_are_two_way_fixed_effects_in_an_unbalanced_table():
    table = pd.concat(dict(enumerate(map(pd.DataFrame, RUNS))), names=["run", "time"]).iloc[4:-3]
    res = fit(table, 0, replicates="run", center_replicates=True, center_times=True)
    dummies = pd.get_dummies(table.index.to_frame().astype(str)).to_numpy(float)
    close(res.resid, table - dummies @ np.linalg.lstsq(dummies, table, rcond=None)[0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RUNS[0], {"center_times": True}, "needs replicates="),
        (RUNS, {"center_times": True, "trend": "ct"}, "already removes every trend"),
        (RUNS, {"center_replicates": "ID"}, "a key of replicates="),
    ],
)
def test_centring_that_cannot_work_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(data, **options)


def test_centred_replicates_have_the_slopes_of_fixed_effects():
    firsts = [0, 20, 45]
    doses = [series(40, 7 + f, MONTHS[f : f + 40])[["a"]] + f for f in firsts]
    runs = [
        series(40, f, dose.index).add(2 * dose["a"] + 0.5 * np.arange(40), axis=0)
        for f, dose in zip(firsts, doses, strict=True)
    ]
    res = fit(runs, 0, exog=doses, trend="ct", center_replicates=True)
    time = np.concatenate([f + np.arange(1, 41) for f in firsts])
    effects = np.eye(3).repeat(40, axis=0)[:, 1:]
    params = regress(np.vstack(runs), np.column_stack([time, np.vstack(doses), effects]))
    close(res.params[1:], params[1:3])
    close(res.forecast(exog=[3.0], replicate=1).iloc[0], np.r_[1, 61, 3, 1, 0] @ params)
