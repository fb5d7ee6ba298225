import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

GIVEN = {"lambda_coef": 0.02, "lambda_precision": 0.02}
COEFS = [[[0.5, 0, 0], [0.4, -0.3, 0], [0, 0.3, 0.2]], [[0, 0, 0.2], [0, 0.2, 0], [0, 0, 0]]]
SIGMA = [[1, 0.5, 0], [0.5, 2, -0.4], [0, -0.4, 1]]
OIL = pd.DataFrame({"oil": np.random.default_rng(1).standard_normal(60)})
DATA = sv.simulate_var(COEFS, 60, sigma_u=SIGMA, seed=0).add(
    OIL["oil"] + np.arange(60) / 20, axis=0
)


def recursion(coefs, start, pushes):
    path = list(start)
    for push in pushes:
        path.append(push + coefs[0] @ path[-1] + coefs[1] @ path[-2])
    return np.array(path[2:])


@pytest.mark.parametrize("kind", ["orthogonalized", "unit"])
@pytest.mark.parametrize("penalize_exog", [False, True])
def test_each_part_is_the_path_that_its_cause_alone_would_give(kind, penalize_exog):
    res = sv.SparseVAR(DATA, 2, exog=OIL, trend="ct", penalize_exog=penalize_exog).fit(**GIVEN)
    parts = res.historical_decomposition(kind).to_frame()
    impact = np.linalg.cholesky(res.sigma_u) if kind == "orthogonalized" else np.eye(3)
    shocks, params = np.linalg.solve(impact, res.resid.T), res.params
    pushes = {name: np.outer(shocks[j], impact[:, j]) for j, name in enumerate(DATA)}
    pushes["exog"] = np.outer(OIL[2:], params.loc["oil"])
    pushes["baseline"] = res.intercept + np.outer(np.arange(3, 61), params.loc["trend"])
    assert list(parts) == list(pushes)
    for name, push in pushes.items():
        expected = recursion(res.coefs, DATA.to_numpy()[:2] * (name == "baseline"), push)
        np.testing.assert_allclose(parts[name].unstack("series"), expected, atol=1e-9)


def test_replicates_and_gaps_start_anew():
    data = DATA.set_axis(pd.MultiIndex.from_product([["a", "b"], range(30)], names=["run", "time"]))
    data.loc[("b", 10)] = np.nan
    model = sv.SparseVAR(data, 2, replicates="run", center_replicates=True, missing="drop")
    res = model.fit(**GIVEN)
    parts = res.historical_decomposition("unit").to_frame("y2")
    np.testing.assert_allclose(parts.sum(axis=1), data["y2"].loc[parts.index])
    for first in [("a", 2), ("b", 2), ("b", 13)]:
        expected = [0, res.resid.loc[first, "y2"], 0]
        np.testing.assert_allclose(parts.loc[first].iloc[:3], expected, atol=1e-12)


def test_names_stay_apart_and_generalized_shocks_are_refused():
    names = pd.Index(["baseline", ("a", 1), ("a", 2)], tupleize_cols=False)
    res = sv.SparseVAR(DATA.set_axis(names, axis=1), 0).fit(**GIVEN)
    history = res.historical_decomposition()
    assert list(history.to_frame(("a", 1))) == [*names, "baseline_"]
    assert list(history.to_frame().index.unique("series")) == list(names)
    pairs = sv.SparseVAR(DATA.iloc[:, 1:].set_axis(names[1:], axis=1), 0).fit(**GIVEN)
    assert list(pairs.historical_decomposition().to_frame().index.unique(0)) == list(names[1:])
    with pytest.raises(ValueError, match="kind must be"):
        res.historical_decomposition("generalized")


def test_the_plot_gathers_small_parts_and_draws_their_sum():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    res = sv.SparseVAR(sv.simulate_network(9, 60, seed=0).data).fit(**GIVEN)
    history = res.historical_decomposition()
    history.plot("y9", start=20, ax=ax)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "y9" in labels and labels[-2:] == ["3 others", "all together"]
    expected = history.to_frame("y9").drop(columns="baseline").sum(axis=1).loc[20:]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
