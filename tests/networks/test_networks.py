import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sparsevar as sv
from benchmarks import data as public
from benchmarks.networks import average_precision
from sparsevar.design.folds import draw_subsamples
from tests import judges

DATA = judges.chain(500)
RESULTS = sv.SparseVAR(DATA, 2).fit()


def test_edges_point_from_source_to_target_and_carry_their_coefficients():
    graph = RESULTS.directed_graph(self_loops=False)
    assert set(graph.edges) == {("a", "b"), ("b", "c")}
    lags = RESULTS.coefs[:, 2, 1]
    edge = graph.edges["b", "c"]
    assert [edge[key] for key in ("lag1", "lag2", "coefficient", "sign")] == [*lags, lags.sum(), -1]
    assert edge["weight"] == pytest.approx(
        np.hypot(*lags) * DATA["b"].std() / DATA["c"].std(), 0.01
    )
    assert RESULTS.directed_graph().has_edge("a", "a")
    hubs = RESULTS.hubs().loc[list("abc"), ["out_degree", "in_degree"]]
    assert hubs.to_numpy().tolist() == [[1, 0], [1, 1], [0, 1]]


def test_a_contemporaneous_weight_is_the_partial_correlation():
    results = sv.SparseVAR(DATA, 2).fit(lambda_coef=0, lambda_precision=0)
    errors = results.resid
    a, b = (errors[n] - errors["c"] * errors[n].cov(errors["c"]) / errors["c"].var() for n in "ab")
    assert results.contemporaneous_graph().edges["a", "b"]["weight"] == pytest.approx(a.corr(b))


@pytest.mark.parametrize(
    ("write", "read"), [(nx.write_graphml, nx.read_graphml), (nx.write_gexf, nx.read_gexf)]
)
def test_every_graph_is_written_as_it_is(tmp_path, write, read):
    stability = RESULTS.edge_stability(4)
    for graph in (
        RESULTS.directed_graph(),
        RESULTS.contemporaneous_graph(),
        stability.directed_graph(),
        stability.contemporaneous_graph(),
        RESULTS.connectedness().graph(1),
    ):
        write(graph, tmp_path / "graph")
        again = read(tmp_path / "graph")
        assert graph.number_of_edges() > 0
        assert nx.get_edge_attributes(again, "weight") == nx.get_edge_attributes(graph, "weight")


@pytest.mark.parametrize(
    ("write", "read"), [(nx.write_graphml, nx.read_graphml), (nx.write_gexf, nx.read_gexf)]
)
def test_a_name_that_xml_cannot_carry_is_escaped_in_the_file_alone(tmp_path, write, read):
    graph = sv.SparseVAR(DATA.rename(columns={"b": "b\x00\x1b"}), 2).fit().directed_graph()
    assert graph.has_edge("a", "b\x00\x1b")
    write(graph, tmp_path / "graph")
    again = read(tmp_path / "graph")
    assert list(again) == ["a", r"b\x00\x1b", "c"]
    assert again.number_of_edges() == graph.number_of_edges()


def test_prior_knowledge_holds_in_the_fit_the_scores_and_the_resamples():
    prior = sv.Prior(regulators=["a", "c"], forbidden=[("a", "c")], unpenalized=[("c", "a")])
    results = sv.SparseVAR(DATA, 2).fit(prior=prior)
    assert {("c", "a"), ("a", "b"), ("b", "b")} <= set(results.directed_graph().edges)
    stability = results.edge_stability(4).directed
    assert stability.loc["c", "a"] == 1
    for source, target in (("b", "a"), ("b", "c"), ("a", "c")):
        assert not results.directed_graph().has_edge(source, target)
        assert results.edge_scores(n_resamples=2).loc[source, target] == 0
        assert stability.loc[source, target] == 0


def test_scores_rank_the_pairs_that_the_fit_set_to_zero_and_ignore_units_and_order():
    truth = sv.simulate_network(12, 150, seed=1)
    results = sv.SparseVAR(truth.data, 2).fit(lambda_coef=50)
    scores = results.edge_scores(n_resamples=8)
    assert not results.coefs.any()
    assert scores.stack().is_unique
    between = scores.to_numpy() * (1 - np.eye(12))
    assert (truth.coefs[0].T.ravel()[np.argsort(-between.ravel())[:8]] != 0).all()
    changed = sv.SparseVAR((truth.data * np.arange(1, 13)).iloc[:, ::-1], 2).fit(lambda_coef=50)
    np.testing.assert_allclose(
        changed.edge_scores(n_resamples=8).iloc[::-1, ::-1], scores, atol=1e-7
    )


def test_scores_find_effects_that_are_faster_than_the_sampling():
    """The links of a chain show clearly between the errors, and barely in the lags."""
    distance = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    data = sv.simulate_var(0.07 * np.eye(10, k=-1), 1000, sigma_u=0.5**distance, seed=0)
    scores = sv.SparseVAR(data).fit().edge_scores(n_resamples=4).to_numpy() * (distance > 0)
    assert np.mean(distance.ravel()[np.argsort(-scores.ravel())[:18]] == 1) > 0.75


def test_scores_of_a_regression_point_at_the_predictor():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((80, 4)), columns=list("abcd")).assign(e=list("pq") * 40)
    y = pd.DataFrame(rng.standard_normal((80, 2)), columns=["u", "v"])
    y["v"] += x["c"]
    scores = sv.MRCE(y, x, groups=[0, 1, 0, 1, 2]).fit().edge_scores(n_resamples=4)
    assert scores.shape == (5, 2)
    assert scores.stack().idxmax() == ("c", "v")


def test_stability_keeps_true_edges_and_almost_none_on_noise():
    stability = RESULTS.edge_stability(20)
    assert set(stability.directed_graph(self_loops=False).edges) == {("a", "b"), ("b", "c")}
    assert stability.contemporaneous_graph().edges["b", "c"]["sign"] == -1
    survivors = 0
    for seed in range(5):
        noise = sv.SparseVAR(np.random.default_rng(seed).standard_normal((100, 20)), 2)
        stable = noise.fit().edge_stability(30)
        survivors += len(stable.directed_graph(self_loops=False).edges)
        survivors += len(stable.contemporaneous_graph().edges)
    assert survivors < 5


@pytest.mark.parametrize(("courses", "unit"), [(8, 27), (2, 6)])
def test_subsamples_are_whole_replicates_if_there_are_enough_and_else_blocks(courses, unit):
    rows = 216 + courses
    labels = np.arange(rows) * courses // rows
    problem = sv.SparseVAR(DATA[:rows].to_numpy(), 1, replicates=labels)._design[0]
    for chosen in draw_subsamples(problem.rows.units(), 0.5, 3, seed=0):
        assert len(chosen) == 108
        assert set(np.bincount(chosen // unit)) == {0, unit}


def test_bootstrap_bands_match_the_sampling_error_of_least_squares():
    results = sv.SparseVAR(DATA, 2).fit(lambda_coef=0, lambda_precision=0)
    responses = results.irf(3, "unit")
    lower, upper = responses.bands(n_resamples=150)
    errors = results.refit().bse.loc[["L1.a", "L1.b", "L1.c"]].T
    np.testing.assert_allclose((upper - lower)[1] / 3.92, errors, rtol=0.25)
    assert ((lower <= responses.values) & (responses.values <= upper)).all()
    lower, upper = results.fevd(3).bands(n_resamples=30)
    assert lower[1, 2, 0] < results.fevd(3).to_frame().loc[("b", 3), "a"] < upper[1, 2, 0]


def test_connectedness_runs_from_the_driver():
    data = sv.simulate_var([[0.0, 0.0], [1.0, 0.0]], 20_000, seed=0)
    connectedness = sv.SparseVAR(data, 1).fit().connectedness(5)
    np.testing.assert_allclose(connectedness.pairwise, [[100, 0], [50, 50]], atol=1.5)
    assert list(connectedness.graph(5).edges) == [("y1", "y2")]
    assert connectedness.total == pytest.approx(25, abs=1)
    assert connectedness.table.loc["NET", "y1"] == pytest.approx(50, abs=1.5)


@pytest.mark.parametrize(
    ("name", "lags", "kind", "total"),
    [("world_returns", 2, "orthogonalized", 35.53), ("asset_volatility", 4, "generalized", 12.59)],
)
def test_diebold_and_yilmazs_tables(data_dir, name, lags, kind, total):
    results = sv.SparseVAR(public.panel(name), lags).fit(lambda_coef=0, lambda_precision=0)
    connectedness, k = results.connectedness(10, kind), results.neqs
    assert connectedness.total == pytest.approx(total, abs=0.005)
    published = data_dir.parent / "reference" / f"spillover_{name}.csv"
    if not published.exists():
        pytest.skip("the published table is not beside the data")
    cells = pd.read_csv(published, index_col=0).iloc[:k, :k].astype(float)
    np.testing.assert_allclose(connectedness.pairwise, cells, atol=0.01)


@pytest.mark.parametrize(("network", "floor"), [(1, 0.3), (2, 0.2)])
def test_dream4(data_dir, network, floor):
    series, edges = public.dream4(network)
    scores = sv.SparseVAR(series, 2, replicates="run").fit().edge_scores(n_resamples=5)
    assert average_precision(scores, edges) >= floor


def test_responses_of_275_series_need_little_memory(data_dir):
    results = sv.SparseVAR(public.panel("sp500_returns"), 2).fit()
    tracemalloc.start()
    try:
        shapes = [results.irf().values.shape, results.fevd().decomp.shape]
        assert 0 < results.connectedness().total < 100
        assert results.is_stable()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert shapes == [(11, 275, 275), (275, 10, 275)]
    assert peak < 100e6
