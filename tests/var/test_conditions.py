"""Time points' means within conditions, and the network between subjects."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

FIXED = {"lambda_coef": 0.05, "lambda_precision": 0.1}
KEYS = {"replicates": ["condition", "run"], "center_times": "condition"}
RNG = np.random.default_rng(0)
INDEX = pd.MultiIndex.from_product(
    [["treated", "control"], range(4), range(10)], names=["condition", "run", "time"]
)
COURSES = np.repeat(3 * RNG.standard_normal((2, 10, 3)), 4, axis=0).reshape(-1, 3)
TABLE = pd.DataFrame(COURSES + RNG.standard_normal((80, 3)), INDEX, list("abc"))
MEANS = TABLE.groupby(["condition", "time"]).transform("mean")


def test_each_condition_loses_its_own_course_and_forecasts_get_it_back(tmp_path):
    results = sv.SparseVAR(TABLE, **KEYS).fit(lambda_coef=0, lambda_precision=0)
    by_hand = sv.SparseVAR(TABLE - MEANS, replicates=["condition", "run"])
    by_hand = by_hand.fit(lambda_coef=0, lambda_precision=0)
    np.testing.assert_allclose(results.params, by_hand.params, atol=1e-5)
    np.testing.assert_allclose(results.sigma_u, by_hand.sigma_u * 72 / (72 - 17), rtol=1e-4)
    assert "centred by time within condition" in str(results.summary())

    results.save(tmp_path / "fit")
    for condition in ("treated", "control"):
        past, usual = TABLE.loc[condition, 0][:5], MEANS.loc[condition, 0]
        expected = usual.loc[5] + results.intercept + results.coefs[0] @ (past - usual).loc[4]
        new_run = {"history": past, "replicate": (condition, 99)}
        np.testing.assert_allclose(sv.load(tmp_path / "fit").forecast(**new_run).iloc[0], expected)
    with pytest.raises(ValueError, match="center_times needs it"):
        results.forecast(history=past, replicate=("heated", 0))


@pytest.mark.parametrize(
    ("key", "words"),
    [("batch", "a key of replicates= .*'condition'"), (["condition", "run"], "several in each")],
)
def test_a_key_that_cannot_have_a_course_is_refused(key, words):
    with pytest.raises(ValueError, match=words):
        sv.SparseVAR(TABLE, replicates=["condition", "run"], center_times=key)


def test_a_time_that_no_replicate_has_lies_between_its_neighbours():
    holes = TABLE.copy()
    holes.loc[(slice(None), slice(None), 4)] = np.nan
    imputed = sv.SparseVAR(holes, missing="em", **KEYS).fit(**FIXED).imputed
    means = imputed.groupby(["condition", "time"]).mean().loc["control"]
    np.testing.assert_allclose(means.loc[4], means.loc[[3, 5]].mean(), atol=0.1)


def test_edges_hubs_and_the_plot_take_the_network_between_subjects():
    traits = RNG.standard_normal((60, 1, 4))
    traits[..., 1:3] += traits[..., :1] * [1, -1]
    diaries = traits + RNG.standard_normal((60, 70, 4))
    results = sv.SparseVAR(diaries, center_replicates=True).fit(**FIXED)
    edges = results.edges("between")
    assert set(zip(edges["source"], edges["target"], strict=True)) == set(
        results.between_graph().edges
    )

    precision = np.linalg.inv(np.cov(diaries.mean(axis=1).T))
    partial = -precision[0, 1:3] / np.sqrt(precision[0, 0] * precision.diagonal()[1:3])
    hubs = results.hubs(kind="between", fdr=0.01)
    assert hubs["degree"].to_dict() == {"y1": 2, "y2": 1, "y3": 1, "y4": 0}
    assert hubs.loc["y1"].tolist() == pytest.approx([2, np.abs(partial).sum(), partial.sum()])
    figure = results.plot_network("between", fdr=0.01)
    assert figure.axes[0].get_title().startswith("Network between subjects")
    plt.close(figure)
    with pytest.raises(ValueError, match="replicates="):
        sv.MRCE(diaries[0], diaries[1]).fit(**FIXED).edges("between")
