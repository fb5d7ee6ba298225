"""Directed and undirected networks."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting import canvas
from sparsevar.plotting.layout import place_nodes
from sparsevar.plotting.node_names import LETTER_WIDTH, name_nodes

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_EDGES = 600
# Unsigned edges are shares of variance, which are hardly ever exactly zero.
UNSIGNED_EDGES_PER_NODE = 3
MOST_NAMES, HUB_NAMES = 50, 25  # Beyond the first number of nodes, only the hubs are named.
BEND = 0.12  # Of an arrow, which keeps the two directions of a pair apart.
_KINDS = {1: "positive", -1: "negative", 0: "share transmitted"}
_COLOURS = {1: canvas.POSITIVE, -1: canvas.NEGATIVE, 0: canvas.GREY}
_HOLLOW: dict[str, Any] = {"c": "white", "edgecolors": canvas.GREY, "linewidths": 0.8}


class _Edge(NamedTuple):
    source: Hashable
    target: Hashable
    strength: float
    sign: int  # 0 where the graph has none.


def plot_network(graph: "nx.Graph", title: str, ax: "Axes | None" = None) -> "Figure":
    """Colour shows an edge's sign and width its weight. A node grows with the edges it sends."""
    side = float(np.clip(3.5 + 0.7 * math.sqrt(len(graph)), 5, 10))
    figure, ax = canvas.one_panel(ax, (side, 0.9 * side))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    canvas.set_title(ax, title)

    edges, notes = _strongest_edges(graph)
    if not edges:
        _draw_ring(ax, list(graph))
        canvas.say(ax, "No edges")
        return figure

    ends = {end for edge in edges for end in (edge.source, edge.target)}
    linked = [node for node in graph if node in ends]
    apart = [node for node in graph if node not in ends]
    floor = _draw_apart(ax, apart, "without a strong edge" if notes else "without edges")

    position = {node: i for i, node in enumerate(linked)}
    links = np.array([(position[edge.source], position[edge.target]) for edge in edges])
    points, radii = _draw_nodes(ax, links, graph.is_directed(), floor)
    _draw_edges(ax, edges, links, points, radii, graph.is_directed())

    crowded = len(linked) > MOST_NAMES
    named = np.argsort(-radii, kind="stable")[: HUB_NAMES if crowded else None].tolist()
    size = canvas.NORMAL if len(linked) <= 15 else canvas.SMALL
    names = {i: canvas.caption(linked[i]) for i in named}
    name_nodes(ax, points, radii, names, links, BEND * graph.is_directed(), size)
    if crowded:
        notes.append(f"The {HUB_NAMES} largest hubs are named.")
    _add_key(ax, {edge.sign for edge in edges}, " ".join(notes))
    return figure


def _strongest_edges(graph: "nx.Graph") -> tuple[list[_Edge], list[str]]:
    """The edges to draw, weakest first, and a note if some had to go."""
    edges = [
        _Edge(source, target, abs(data.get("weight", 1.0)), int(np.sign(data.get("sign", 0))))
        for source, target, data in graph.edges(data=True)
        if source != target
    ]
    edges.sort(key=lambda edge: edge.strength)
    limit = MOST_EDGES
    if not any(edge.sign for edge in edges):
        limit = min(limit, UNSIGNED_EDGES_PER_NODE * len(graph))
    if len(edges) <= limit:
        return edges, []
    return edges[-limit:], [f"The strongest {limit:,} of {len(edges):,} edges are drawn."]


def _draw_ring(ax: "Axes", nodes: list[Hashable]) -> None:
    angles = np.linspace(0, 2 * np.pi, len(nodes), endpoint=False)
    x, y, named = np.sin(angles), np.cos(angles), len(nodes) <= MOST_NAMES
    points = 0.5 + 0.33 * np.column_stack([x, y])
    ax.scatter(points[:, 0], points[:, 1], s=40 if named else 12, **_HOLLOW)
    for node, point, across, up in zip(nodes, points, x, y, strict=True) if named else ():
        name, side = canvas.caption(node), 1 if across > -1e-9 else -1
        # Many names fit only as spokes.
        slope = np.degrees(np.arctan2(side * up, side * across)) if len(nodes) > 12 else 0
        ax.annotate(
            name, tuple(point), (8 * across, 10 * up), textcoords="offset points", va="center",
            ha="left" if side > 0 else "right", rotation=slope, rotation_mode="anchor",
            fontsize=canvas.SMALL, color=canvas.INK, **canvas.literal(name),
        )  # fmt: skip


def _draw_apart(ax: "Axes", nodes: list[Hashable], reason: str) -> float:
    """Line up the unlinked nodes along the bottom. Returns the share of the height they take."""
    if not nodes:
        return 0.0
    width, height = canvas.size_in_points(ax)
    names, size = [canvas.caption(node) for node in nodes], canvas.SMALL
    cell, line = LETTER_WIDTH * size * max(map(len, names)) + 6, 2.8 * size
    named = math.ceil(len(nodes) / max(width // cell, 1)) * line <= 0.3 * height
    if not named:
        cell = line = min(9.0, math.sqrt(0.2 * width * height / len(nodes)))
    rows = math.ceil(len(nodes) / max(width // cell, 1))
    columns = math.ceil(len(nodes) / rows)
    row, column = np.divmod(np.arange(len(nodes)), columns)
    x = 0.5 + (column - (columns - 1) / 2) * min(cell * 1.3 / width, 1 / columns)
    y = (rows - row - 0.3) * line / height
    ax.scatter(x, y, s=20 if named else 12, **_HOLLOW)
    style: dict[str, Any] = {"ha": "center", "fontsize": size, "color": canvas.GREY}
    for name, *point in zip(names, x, y, strict=True) if named else ():
        ax.annotate(
            name, (point[0], point[1]), (0, -5), textcoords="offset points", va="top", **style,
            **canvas.literal(name),
        )  # fmt: skip
    top = (rows * line + 4) / height
    ax.text(0.5, top, f"{len(nodes):,} {reason}", va="bottom", style="italic", **style)
    return top + 1.5 * size / height


def _draw_nodes(ax: "Axes", links: Ints, directed: bool, floor: float) -> tuple[Floats, Floats]:
    """Returns the nodes' places, and their radii in points."""
    n, (width, height) = int(links.max()) + 1, canvas.size_in_points(ax)
    adjacent = np.zeros((n, n), dtype=bool)
    adjacent[links[:, 0], links[:, 1]] = True
    low = np.array([0.08, floor + 0.06])
    extent = np.array([0.92, 0.94]) - low
    points = low + extent * place_nodes(adjacent | adjacent.T, width / (height * (1 - floor)))

    degree = (adjacent if directed else adjacent | adjacent.T).sum(axis=1)
    largest = np.clip(0.12 * math.sqrt(width * height / n), 3, 9)
    radii = largest * np.sqrt(0.15 + 0.85 * degree / max(degree.max(), 4))
    x, y = points.T
    ax.scatter(x, y, s=(2 * radii) ** 2, c="#4A4F57", edgecolors="white", linewidths=0.8, zorder=3)
    return points, radii


def _draw_edges(
    ax: "Axes", edges: list[_Edge], links: Ints, points: Floats, radii: Floats, directed: bool
) -> None:
    from matplotlib.patches import FancyArrowPatch

    scale = float(np.clip((40 / len(edges)) ** 0.25, 0.5, 1))
    strongest = edges[-1].strength or 1.0
    for edge, (source, target) in zip(edges, links, strict=True):
        share = edge.strength / strongest
        arrow = FancyArrowPatch(
            tuple(points[source]),
            tuple(points[target]),
            arrowstyle="-|>,head_length=0.5,head_width=0.2" if directed else "-",
            connectionstyle=f"arc3,rad={BEND * directed}",
            mutation_scale=(12 + 4 * share) * scale,
            shrinkA=radii[source],
            shrinkB=radii[target] + directed,
            linewidth=(0.8 + 2.2 * share) * scale,
            color=_COLOURS[edge.sign],
            alpha=0.55 + 0.4 * share,
            in_layout=False,
        )
        ax.add_artist(arrow)


def _add_key(ax: "Axes", signs: set[int], note: str) -> None:
    from matplotlib.lines import Line2D

    entries = [
        (Line2D([], [], color=_COLOURS[sign], linewidth=2), name)
        for sign, name in _KINDS.items()
        if sign in signs
    ]
    canvas.add_legend(
        ax, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, borderaxespad=0.2,
        title=note or None, title_fontsize=canvas.SMALL,
    )  # fmt: skip
