import networkx as nx
import numpy as np
import pytest

from sparsevar.plotting.networks import plot_network

figures = pytest.importorskip("matplotlib.figure")


def drawn(graph, placed_by=()):
    ax = figures.Figure().subplots()
    plot_network(graph, "", ax, placed_by)
    return ax


def places(ax):
    return {text.get_text(): text.xy for text in ax.texts if hasattr(text, "xy")}


def network(kind, nodes, edges=()):
    graph = kind()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges, weight=0.5, sign=1)
    return graph


@pytest.mark.parametrize(
    ("directed", "nodes", "undirected"),
    [
        (["ab", "ac"], "abcde", ["cd"]),
        (["ab", "ac"], "abcde", []),
        ([], "abcde", []),
        (["ac", "ad"], "cde", ["cd"]),  # As in a regression, whose predictors have no errors.
        ([], "cde", []),
    ],
)
def test_graphs_that_are_placed_together_keep_their_nodes_in_place(directed, nodes, undirected):
    both = network(nx.DiGraph, "abcde", directed), network(nx.Graph, nodes, undirected)
    first, second = (places(drawn(graph, both)) for graph in both)
    assert set(second) == set(nodes)
    assert len(set(first.values())) == 5
    assert second == {name: first[name] for name in nodes}


def test_weak_edges_fade_in_a_crowd_and_do_not_pull_clusters_together():
    graph = nx.complete_graph(20)
    for source, target, data in graph.edges(data=True):
        data.update(weight=1.0 if source // 5 == target // 5 else 0.05, sign=1)
    ax = drawn(graph)
    opacity = np.sort([arrow.get_alpha() for arrow in ax.patches])
    assert len(opacity) == 190
    assert opacity[50] < 0.3 and opacity[-40] > 0.9
    points = np.array([places(ax)[str(node)] for node in graph])
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1]
    np.testing.assert_array_equal(nearest // 5, np.arange(20) // 5)
