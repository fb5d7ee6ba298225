"""What the ranking adds to lagged effects: moves within a step, early rows, and evidence."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.metrics import average_precision_score

import sparsevar as sv
from sparsevar.networks import scores as ranking

REGULATORS = [f"r{i}" for i in range(12)]
TARGETS = [f"g{i}" for i in range(96)]
TRUTH = pd.DataFrame(np.arange(96) % 12 == np.arange(12)[:, None], REGULATORS, TARGETS)


def genes(lagged, same_step, rows=40, seed=0):
    rng = np.random.default_rng(seed)
    drivers = sv.simulate_var(0.3 * np.eye(12), rows + 1, seed=rng).to_numpy()
    driven = (lagged * drivers[:-1] + same_step * drivers[1:]) @ TRUTH.to_numpy()
    values = np.hstack([drivers[1:], driven + rng.standard_normal(driven.shape)])
    return pd.DataFrame(values, columns=REGULATORS + TARGETS)


def precision(scores):
    return average_precision_score(np.ravel(TRUTH), np.ravel(scores.loc[REGULATORS, TARGETS]))


def scored(data, **options):
    return sv.SparseVAR(data, regulators=REGULATORS).fit(**options).edge_scores(n_resamples=5)


WEAK = genes(0.3, 0)
EVIDENCE = 1.0 * (np.random.default_rng(1).random(TRUTH.shape) < 0.03 + 0.47 * TRUTH)


def test_regulators_that_act_within_a_step_are_found_without_any_lagged_effect():
    assert precision(scored(genes(0, 1))) > 0.8


def test_a_common_factor_does_not_displace_clear_lagged_effects():
    data = genes(0.7, 0, rows=300)
    factor = np.random.default_rng(2).standard_normal((300, 1))
    assert precision(scored(data + 1.5 * factor)) > 0.95


def test_scores_of_regulators_do_not_depend_on_the_blocks_or_on_the_order(monkeypatch):
    whole = scored(WEAK)
    assert whole.index.tolist() == REGULATORS
    monkeypatch.setattr(ranking, "BLOCK_SIZE", 25)
    assert_frame_equal(scored(WEAK.iloc[:, ::-1])[whole.columns], whole, atol=1e-4)


def test_surplus_lags_lose_none_of_the_rows_in_which_a_stimulus_acts():
    truth, rng = sv.simulate_network(12, seed=0).coefs[0], np.random.default_rng(0)
    runs = [8 * rng.standard_normal((8, 12))]
    for _ in range(7):
        runs.append(runs[-1] @ truth.T + rng.standard_normal((8, 12)))
    scores = sv.SparseVAR(np.stack(runs, axis=1), 5).fit().edge_scores(n_resamples=5)
    other = ~np.eye(12, dtype=bool)
    assert average_precision_score(truth.T[other] != 0, scores.to_numpy()[other]) > 0.9


def test_good_evidence_beats_both_itself_and_the_data_and_survives_saving(tmp_path):
    model = sv.SparseVAR(WEAK, regulators=REGULATORS)
    results = model.fit(prior=sv.Prior(evidence=EVIDENCE))
    scores = results.edge_scores(n_resamples=5)
    assert precision(scores) > max(precision(EVIDENCE), precision(scored(WEAK))) + 0.1
    precisions = [
        np.mean(
            [TRUTH.stack().get(edge, False) for edge in fit.directed_graph(self_loops=False).edges]
        )
        for fit in (results, model.fit())
    ]
    assert precisions[0] > precisions[1] + 0.1
    assert_frame_equal(results.edge_pvalues(), model.fit().edge_pvalues())
    assert re.search(r"Evidence +used", str(results.summary()))
    results.save(tmp_path / "fit")
    for again in (sv.load(tmp_path / "fit"), model.fit(tuning=results.tuning)):
        assert_frame_equal(again.edge_scores(n_resamples=5), scores)


@pytest.mark.parametrize("axis", [0, 1])
def test_evidence_with_shuffled_names_is_ignored(axis):
    shuffled = EVIDENCE.set_axis(np.roll(EVIDENCE.axes[axis], 1), axis=axis)
    assert precision(scored(WEAK, prior=sv.Prior(evidence=shuffled))) > 0.95 * precision(
        scored(WEAK)
    )


def test_only_the_order_of_evidence_matters_and_its_names_are_aligned():
    expected = scored(WEAK, prior=sv.Prior(evidence=EVIDENCE))
    other = (-7 * EVIDENCE).replace(0, np.nan).iloc[::-1].assign(unmeasured=1.0)
    assert_frame_equal(scored(WEAK, prior=sv.Prior(evidence=other)), expected)


def test_evidence_serves_a_regression_and_a_var_without_regulators():
    prior = sv.Prior(evidence=EVIDENCE)
    for model in (sv.MRCE(WEAK[TARGETS][1:], WEAK[REGULATORS].shift()[1:]), sv.SparseVAR(WEAK)):
        plain, informed = (
            precision(model.fit("separate", prior=given).edge_scores(n_resamples=3))
            for given in (None, prior)
        )
        assert informed > plain + 0.05


def test_evidence_that_cannot_be_meant_is_refused():
    model = sv.SparseVAR(WEAK, regulators=REGULATORS)
    with pytest.raises(ValueError, match="Transpose"):
        model.fit(prior=sv.Prior(evidence=EVIDENCE.T))
    with pytest.raises(ValueError, match="same identifiers"):
        model.fit(prior=sv.Prior(evidence=EVIDENCE.rename(str.upper)))
    with pytest.raises(TypeError, match="crosstab"):
        sv.Prior(evidence=pd.DataFrame({"source": ["r1"], "target": ["g1"]}))
    with pytest.raises(ValueError, match="'r0' twice"):
        sv.Prior(evidence=EVIDENCE.iloc[[0, 0]])
    with pytest.raises(ValueError, match=r"backtest.*evidence"):
        sv.SparseVAR(WEAK).backtest(35, fits={"informed": {"prior": sv.Prior(evidence=EVIDENCE)}})


def test_weights_may_list_only_some_sources():
    data = WEAK[["r0", "r1", "g0", "g1"]]
    some = pd.DataFrame([[np.inf, 0, 5, 1, 1]], ["r1"], ["g0", "g1", "absent", "r0", "r1"])
    whole = some.reindex(index=data.columns, columns=data.columns, fill_value=1)
    results = sv.SparseVAR(data).fit(weights=some)
    assert_frame_equal(results.params, sv.SparseVAR(data).fit(weights=whole).params)
    assert (
        results.params.loc["L1.r1", "g1"] != 0 == results.edge_scores(n_resamples=2).loc["r1", "g0"]
    )
    with pytest.warns(sv.DataWarning, match="'r9'"):
        sv.SparseVAR(data, regulators=["r1"]).fit(weights=some.reindex(["r9", "r1"], fill_value=1))
