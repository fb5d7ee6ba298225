"""A fit's networks as tables of edges, and the graphs and hub tables made from them."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import Estimate, entries
from sparsevar.core.problem import Problem, Projection
from sparsevar.inference.edges import EdgeTests
from sparsevar.inference.regulators import NO_CONTEMPORANEOUS
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import Labels

if TYPE_CHECKING:
    import networkx as nx

NetworkKind = Literal["directed", "contemporaneous"]
NETWORK_KINDS: tuple[NetworkKind, ...] = ("directed", "contemporaneous")
EdgeKind = NetworkKind | Literal["between"]  # A fit of replicates also has one between subjects.
EDGE_KINDS = (*NETWORK_KINDS, "between")
NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def edge_list(
    sources: Sequence[Hashable],
    targets: Sequence[Hashable],
    present: Bools,
    attributes: Mapping[str, Floats],
) -> pd.DataFrame:
    """One row per edge, strongest first. Matrices have the sources in their rows."""
    i, j = np.nonzero(present)
    return edge_table(sources, targets, i, j, {name: a[i, j] for name, a in attributes.items()})


def edge_table(
    sources: Sequence[Hashable],
    targets: Sequence[Hashable],
    i: Ints,
    j: Ints,
    attributes: Mapping[str, Floats],
) -> pd.DataFrame:
    """The same, from the positions of each edge's ends and one value for each edge."""
    order = np.argsort(-np.abs(attributes["weight"]), kind="stable")
    ends = {"source": label_index(sources)[i[order]], "target": label_index(targets)[j[order]]}
    return pd.DataFrame({**ends, **{name: values[order] for name, values in attributes.items()}})


def without_loops(edges: pd.DataFrame) -> pd.DataFrame:
    return edges[edges["source"].astype(object) != edges["target"].astype(object)]


class _EscapedName(str):
    """Equal to the name that it holds, but written with escapes for what XML cannot carry."""

    def __str__(self) -> str:
        return NOT_XML.sub(lambda found: ascii(found[0])[1:-1], self)


def _writable(name: Hashable) -> Hashable:
    return _EscapedName(name) if isinstance(name, str) and NOT_XML.search(name) else name


def to_graph(nodes: Sequence[Hashable], edges: pd.DataFrame, directed: bool) -> "nx.Graph":
    """Attributes become plain Python numbers, which every graph format can write."""
    import networkx as nx

    graph: Any = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(map(_writable, nodes))
    names = list(edges.columns[2:])
    for source, target, *values in zip(*(edges[name].tolist() for name in edges), strict=True):
        attributes = dict(zip(names, values, strict=True))
        graph.add_edge(_writable(source), _writable(target), **attributes)
    return graph


def hub_table(directed: "nx.DiGraph", contemporaneous: "nx.Graph") -> pd.DataFrame:
    nodes = list(directed)
    table = pd.DataFrame(
        {
            "out_degree": [directed.out_degree(node) for node in nodes],
            "in_degree": [directed.in_degree(node) for node in nodes],
            "out_strength": [float(directed.out_degree(node, "weight")) for node in nodes],
            "in_strength": [float(directed.in_degree(node, "weight")) for node in nodes],
            "contemporaneous_degree": [len(contemporaneous.adj.get(node, ())) for node in nodes],
        },
        index=label_index(nodes),
    )
    return table.sort_values(["out_degree", "out_strength"], ascending=False, kind="stable")


def degree_table(graph: "nx.Graph") -> pd.DataFrame:
    """Of an undirected graph, whose weights may be negative."""
    weights = [[edge["weight"] for edge in graph.adj[node].values()] for node in graph]
    table = pd.DataFrame(
        {
            "degree": [len(each) for each in weights],
            "strength": [float(np.abs(each).sum()) for each in weights],
            "expected_influence": [float(np.sum(each)) for each in weights],
        },
        index=label_index(list(graph)),
    )
    return table.sort_values(["degree", "strength"], ascending=False, kind="stable")


def by_node(squares: Any, node: Ints, n_nodes: int) -> Floats:
    """Sum [equation, predictor] over each node's predictors, giving [node, equation]."""
    total, kept = np.zeros((n_nodes, squares.shape[0])), squares[:, np.flatnonzero(node >= 0)]
    np.add.at(total, node[node >= 0], (kept if isinstance(kept, np.ndarray) else kept.toarray()).T)
    return total


def standardized(
    problem: Problem, varying: Bools, equation: Ints, predictor: Ints, value: Floats
) -> Floats:
    """Coefficients in standard deviations of the response per one of the predictor."""
    x, y = (Projection(problem, part) for part in (problem.x, problem.y))
    return value * x.sd[predictor] / np.where(varying & ~y.constant, y.sd, np.inf)[equation]


def standardized_table(problem: Problem, labels: Labels, estimate: Estimate) -> pd.DataFrame:
    """Of the predictors that all equations share, with the equations in rows."""
    columns, equations = np.flatnonzero(problem.shared), np.arange(len(labels.responses))
    coef = estimate.coef[:, columns]
    coef = coef if isinstance(coef, np.ndarray) else coef.toarray()
    values = standardized(problem, estimate.varying, equations[:, None], columns, coef)
    names = label_index([labels.predictors[j] for j in columns])
    return pd.DataFrame(values, labels.responses.copy(), names)


def directed_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    problem, labels, estimate = tests.problem, tests.labels, tests.estimate
    found = entries(estimate.selected_coef if fdr is None else tests.discovered_coef(fdr))
    sizes = standardized(problem, estimate.varying, *found)
    kept = (labels.node[found[1]] >= 0) & (sizes != 0)
    equation, predictor, value, sizes = (part[kept] for part in (*found, sizes))
    q = len(labels.responses)
    pairs, edge = np.unique(labels.node[predictor] * q + equation, return_inverse=True)

    def summed(values: Floats) -> Floats:
        return np.bincount(edge, values).astype(float)

    total = summed(value)
    attributes = {
        "weight": np.sqrt(summed(sizes**2)),
        "coefficient": total,
        "sign": np.where(total < 0, -1, 1),
    }
    for order in np.unique(problem.lag[problem.lag > 0]):
        attributes[f"lag{order}"] = summed(value * (problem.lag[predictor] == order))
    if pvalues:
        place = {name: j for j, name in enumerate(tests.sources)}
        row = np.array([place.get(name, -1) for name in labels.groups])[problem.source[predictor]]
        attributes["pvalue"] = np.full(len(pairs), np.nan)
        tested = np.where(row >= 0, tests.pvalues("directed")[row, equation], np.nan)
        np.fmin.at(attributes["pvalue"], edge, tested)
    return edge_table(labels.nodes, labels.responses.tolist(), *np.divmod(pairs, q), attributes)


def contemporaneous_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    if tests.problem.regulators is not None:
        raise ValueError(NO_CONTEMPORANEOUS)
    names, covariance = tests.labels.responses.tolist(), tests.estimate.covariance
    partial = covariance.partial_correlations if fdr is None else tests.discovered_partials(fdr)
    attributes = {"weight": partial, "sign": np.sign(partial).astype(int)}
    if pvalues:
        attributes["pvalue"] = tests.pvalues("contemporaneous")
    return edge_list(names, names, np.triu(partial != 0, 1), attributes)
