"""What the tests add to a model: own lags, patterns, and allowances for odd kinds of data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsevar as sv
from benchmarks import negative_controls as controls
from benchmarks.negative_controls import UNTUNED, autoregress, discovered


def further_controls(results):
    (line,) = (
        row for row in str(results.summary(1, pvalues=True)).splitlines() if "Further" in row
    )
    return line.removeprefix("Further controls").strip()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("monthly seasons", "seasons"),
        ("seasons without dates", "a cycle of"),
        ("mild trends", "a trend"),
        ("a slow cycle", "a cycle of"),
        ("levels of 30 subjects", "the level of each replicate"),
        ("a faint shared profile", "the time points' means"),
        ("two conditions with their own profiles", "in each condition"),
    ],
)
@pytest.mark.filterwarnings("ignore:The dates have a period")
def test_a_shared_pattern_is_named_and_makes_no_edges(name, words):
    results = controls.SIMULATED[name](np.random.default_rng(0))[0].fit(**UNTUNED)
    assert sum(discovered(results, kind).sum() for kind in controls.KINDS) <= 2
    assert words in further_controls(results)


def test_a_season_that_is_found_gives_the_test_with_dummies_and_keeps_a_real_edge():
    rng, month = np.random.default_rng(1), np.arange(360) % 12
    values = sv.simulate_var([[0.3, 0.0], [0.25, 0.3]], 360, seed=rng).to_numpy()
    values = values + 2 * rng.standard_normal((12, 2))[month]
    table = pd.DataFrame(values, pd.period_range("1990", periods=360, freq="M"))
    with pytest.warns(sv.DataWarning, match="seasonal=True"):
        results = sv.SparseVAR(table).fit(**UNTUNED)
    judge = sm.OLS(values[1:, 1], np.hstack([values[:-1], np.eye(12)[month[1:]]])).fit()
    assert results.test_causality(1, 0).test_statistic == pytest.approx(judge.tvalues[0] ** 2, 0.02)
    assert discovered(results, "directed").tolist() == [[False, True], [False, False]]


def test_levels_of_short_courses_are_removed_with_a_warning():
    results = controls.levels(np.random.default_rng(0), 60, 8)[0].fit(**UNTUNED)
    with pytest.warns(sv.DataWarning, match="level of its own.*center_replicates=True"):
        assert discovered(results, "directed").sum() <= 1


@pytest.mark.parametrize("shape", [(1, 300), (40, 12)])
def test_a_persistent_network_gets_no_further_controls(shape):
    coefs = 0.7 * np.eye(8)
    coefs[1:5, 0] = 0.5
    shocks = np.random.default_rng(0).standard_normal((shape[0], 30 + shape[1], 8))
    results = sv.SparseVAR(autoregress(shocks, coefs)[:, 30:]).fit(**UNTUNED)
    assert further_controls(results) == "none"


def test_with_too_few_lags_the_test_is_that_given_the_longer_past():
    """y2 follows y1, whose second lag is left out. y2 then stands in for it."""
    coefs = [[[0.3, 0.0], [0.8, 0.0]], [[0.5, 0.0], [0.0, 0.0]]]
    data = sv.simulate_var(coefs, 3000, seed=0)
    own = [data["y1"].shift(lag) for lag in (1, 2, 3)]
    short, long = (
        sm.OLS(data["y1"], sm.add_constant(pd.concat([data["y2"].shift(), *lags], axis=1)), "drop")
        for lags in (own[:1], own)
    )
    assert short.fit().pvalues["y2"] < 1e-20
    test = sv.SparseVAR(data).fit(**UNTUNED).test_causality("y1", "y2")
    assert test.pvalue == pytest.approx(long.fit().pvalues["y2"], abs=0.05)


def test_noisy_measurements_make_few_false_edges():
    runs = np.array([controls.outcome(controls.measurement_noise, seed) for seed in range(4)])
    false, true = runs[:, [1, 6]].sum(axis=0)
    assert true >= 44
    assert false <= 0.2 * true


@pytest.mark.filterwarnings("ignore:The series .* are linearly dependent")
@pytest.mark.parametrize("events", [1, 2, 3])
def test_coincidences_are_about_as_rare_as_fishers_exact_test_says(events):
    values = np.random.default_rng(0).standard_normal((200, 5))
    values[:, :4], times = 0.0, 20 + 50 * np.arange(events)
    values[times, 0] = values[times + 1, 1] = values[times + 20, 2] = values[times + 20, 3] = 1
    results = sv.SparseVAR(values).fit(**UNTUNED)
    exact = stats.hypergeom.sf(events - 1, 199, events, events)
    found = (
        results.edge_pvalues().loc["y1", "y2"],
        results.test_causality("y2").pvalue,
        results.edge_pvalues("contemporaneous").loc["y3", "y4"],
    )
    assert all(exact / 2 < pvalue < 30 * exact**0.8 for pvalue in found)


@pytest.mark.parametrize("form", ["shares", "log counts", "centred logs"])
@pytest.mark.filterwarnings("ignore:The series .* are linearly dependent")
def test_normalised_samples_keep_their_real_edges_and_get_few_others(form):
    rng = np.random.default_rng(0)
    coefs, shocks = 0.3 * np.eye(15), rng.standard_normal((300, 15))
    coefs[1, 0], shocks[:, 3] = 0.5, shocks[:, 3] + 0.7 * shocks[:, 2]
    logs = rng.normal(0, 0.5, 15) + 0.2 * autoregress(shocks, coefs)
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    values = {
        "shares": shares,
        "log counts": np.log2(1e6 * shares + 1),
        "centred logs": logs - logs.mean(axis=1, keepdims=True),
    }
    results = sv.SparseVAR(values[form]).fit(**UNTUNED)
    with pytest.warns(sv.DataWarning, match="normalised"):
        directed, together = (discovered(results, kind) for kind in controls.KINDS)
    assert directed[0, 1]
    assert together[2, 3]
    assert directed.sum() + together.sum() <= 5
