"""Directed and undirected networks."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting import canvas
from sparsevar.plotting.canvas import GREY, INK, literal, size_in_points

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_EDGES = 600
CLEAR_EDGES = 60  # Beyond this many, and one for each node, the weaker edges fade.
# Unsigned edges are shares of variance, which are hardly ever exactly zero.
UNSIGNED_EDGES_PER_NODE = 3
MOST_NAMES, HUB_NAMES = 50, 25  # Beyond the first number of nodes, only the hubs are named.
MOST_LETTERS, TINY = 800, 6  # Names with more letters in all fit only in this smaller font.
NAME_MARGIN = 45  # Points left free on either side, for the outermost names.
BEND = 0.12  # Of an arrow, which keeps the two directions of a pair apart.
NAMED, UNNAMED = "#3A3F47", "#A9AEB6"
_KINDS = {1: "positive", -1: "negative", 0: "share transmitted"}
_COLOURS = {1: canvas.POSITIVE, -1: canvas.NEGATIVE, 0: canvas.GREY}
_HOLLOW: dict[str, Any] = {"c": "white", "edgecolors": canvas.GREY, "linewidths": 0.8}


class _Edge(NamedTuple):
    source: Hashable
    target: Hashable
    strength: float  # As a share of the graph's strongest.
    sign: int  # 0 where the graph has none.


def plot_network(
    graph: "nx.Graph", title: str, ax: "Axes | None" = None, placed_by: "Sequence[nx.Graph]" = ()
) -> "Figure":
    """Colour shows an edge's sign and width its weight. A node grows with the edges it sends.

    ``placed_by`` lists graphs, this one among them, whose plots put each node in the same place.
    That is given up where the nodes are too many to name, and so to find again.
    """
    if not 0 < len(set().union(*placed_by)) <= MOST_NAMES:
        placed_by = [graph]
    nodes = list(dict.fromkeys(chain(*placed_by)))
    side = float(np.clip(3.5 + 0.7 * math.sqrt(len(nodes)), 5, 10))
    figure, ax = canvas.one_panel(ax, (side, 0.9 * side))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    canvas.set_title(ax, title)

    ties = [edge for each in placed_by for edge in _strongest_edges(each)[0]]
    if not ties:
        _draw_ring(ax, nodes, graph)
        canvas.say(ax, "No edges")
        return figure

    edges, notes = _strongest_edges(graph)
    ends = {end for tie in ties for end in (tie.source, tie.target)}
    apart = [node for node in nodes if node not in ends]
    reason = "without a strong edge" if notes else "without edges"
    if len(placed_by) > 1 and any(node in graph and not graph.degree(node) for node in ends):
        reason += " in either network"
    floor = _draw_apart(ax, apart, graph, reason, len(nodes) <= MOST_NAMES)
    places = _places(ax, [node for node in nodes if node in ends], ties, floor)

    shown = [node for node in places if node in graph]
    points, links = np.reshape([places[node] for node in shown], (-1, 2)), _links(shown, edges)
    radii, named = _draw_nodes(ax, points, edges, links, graph.is_directed())
    _draw_edges(ax, edges, links, points, radii, graph.is_directed())
    names = {i: canvas.caption(shown[i]) for i in named.tolist()}
    size = canvas.NORMAL if len(shown) <= 15 else canvas.SMALL
    if sum(map(len, names.values())) > MOST_LETTERS:
        size = TINY
    name_nodes(ax, points, radii, names, links, BEND * graph.is_directed(), size)
    if len(named) < len(shown):
        notes.append(f"The {HUB_NAMES} largest hubs are named.")
    _add_key(ax, {edge.sign for edge in edges}, " ".join(notes) if edges else "No edges")
    return figure


def _strongest_edges(graph: "nx.Graph") -> tuple[list[_Edge], list[str]]:
    """The edges to draw, weakest first, and a note if some had to go."""
    pairs = [(*ends, data) for *ends, data in graph.edges(data=True) if ends[0] != ends[1]]
    weights = np.abs([data.get("weight", 1.0) for *_, data in pairs])
    strengths = weights / (weights.max(initial=0) or 1.0)
    edges = [
        _Edge(source, target, strength, int(np.sign(data.get("sign", 0))))
        for (source, target, data), strength in zip(pairs, strengths.tolist(), strict=True)
    ]
    edges.sort(key=lambda edge: edge.strength)
    limit = MOST_EDGES
    if not any(edge.sign for edge in edges):
        limit = min(limit, UNSIGNED_EDGES_PER_NODE * len(graph))
    if len(edges) <= limit:
        return edges, []
    return edges[-limit:], [f"The strongest {limit:,} of {len(edges):,} edges are drawn."]


def _links(nodes: list[Hashable], edges: list[_Edge]) -> Ints:
    """The positions in ``nodes`` of each edge's two ends."""
    position = {node: i for i, node in enumerate(nodes)}
    pairs = [(position[edge.source], position[edge.target]) for edge in edges]
    return np.array(pairs, int).reshape(-1, 2)


def _places(
    ax: "Axes", nodes: list[Hashable], ties: list[_Edge], floor: float
) -> dict[Hashable, Floats]:
    """Places in the part of the panel that lies above ``floor``."""
    strength = np.zeros((len(nodes), len(nodes)))
    np.maximum.at(strength, tuple(_links(nodes, ties).T), [max(t.strength, 1e-3) for t in ties])
    width, height = canvas.size_in_points(ax)
    points = place_nodes(np.maximum(strength, strength.T), width / (height * (1 - floor)))
    margin = min(NAME_MARGIN / width, 0.2)
    low, high = np.array([[margin, floor + 0.06], [1 - margin, 0.94]])
    return dict(zip(nodes, low + (high - low) * points, strict=True))


def _draw_ring(ax: "Axes", nodes: list[Hashable], graph: "nx.Graph") -> None:
    """Each of ``nodes`` has a place, and those in ``graph`` are drawn."""
    angles = np.linspace(0, 2 * np.pi, len(nodes), endpoint=False)[[n in graph for n in nodes]]
    x, y, named = np.sin(angles), np.cos(angles), len(nodes) <= MOST_NAMES
    points = 0.5 + 0.33 * np.column_stack([x, y])
    ax.scatter(points[:, 0], points[:, 1], s=40 if named else 12, **_HOLLOW)
    names = [canvas.caption(node) for node in nodes if node in graph]
    for name, point, across, up in zip(names, points, x, y, strict=True) if named else ():
        side = 1 if across > -1e-9 else -1
        # Many names fit only as spokes.
        slope = np.degrees(np.arctan2(side * up, side * across)) if len(nodes) > 12 else 0
        ax.annotate(
            name, tuple(point), (8 * across, 10 * up), textcoords="offset points", va="center",
            ha="left" if side > 0 else "right", rotation=slope, rotation_mode="anchor",
            fontsize=canvas.SMALL, color=canvas.INK, **canvas.literal(name),
        )  # fmt: skip


def _draw_apart(
    ax: "Axes", nodes: list[Hashable], graph: "nx.Graph", reason: str, named: bool
) -> float:
    """Line up ``nodes`` along the bottom, and draw those that are in ``graph``.

    Returns the share of the height that they take.
    """
    if not nodes:
        return 0.0
    width, height = canvas.size_in_points(ax)
    names, size = [canvas.caption(node) for node in nodes], canvas.SMALL
    cell, line = LETTER_WIDTH * size * max(map(len, names)) + 6, 2.8 * size
    named &= math.ceil(len(nodes) / max(width // cell, 1)) * line <= 0.3 * height
    if not named:
        cell = line = min(9.0, math.sqrt(0.2 * width * height / len(nodes)))
    rows = math.ceil(len(nodes) / max(width // cell, 1))
    columns = math.ceil(len(nodes) / rows)
    drawn = np.flatnonzero([node in graph for node in nodes])
    row, column = np.divmod(drawn, columns)
    x = 0.5 + (column - (columns - 1) / 2) * min(cell * 1.3 / width, 1 / columns)
    y = (rows - row - 0.3) * line / height
    ax.scatter(x, y, s=20 if named else 12, **_HOLLOW)
    style: dict[str, Any] = {"ha": "center", "fontsize": size, "color": canvas.GREY}
    for i, *point in zip(drawn, x, y, strict=True) if named else ():
        ax.annotate(
            names[i], (point[0], point[1]), (0, -5), textcoords="offset points", va="top", **style,
            **canvas.literal(names[i]),
        )  # fmt: skip
    top = (rows * line + 4) / height
    if drawn.size:
        ax.text(0.5, top, f"{drawn.size:,} {reason}", va="bottom", style="italic", **style)
    return top + 1.5 * size / height


def _draw_nodes(
    ax: "Axes", points: Floats, edges: list[_Edge], links: Ints, directed: bool
) -> tuple[Floats, Ints]:
    """Returns the nodes' radii in points, and the nodes to name, largest first."""
    n, (width, height) = len(points), canvas.size_in_points(ax)
    senders = links[:, :1] if directed else links
    degree = np.bincount(senders.ravel(), minlength=n)
    sent = np.bincount(senders.ravel(), np.repeat([e.strength for e in edges], senders.shape[1]), n)
    largest = np.clip(0.12 * math.sqrt(width * height / max(n, 1)), 5, 9)
    radii = largest * np.sqrt(0.15 + 0.85 * degree / degree.max(initial=4))
    named = np.lexsort((-sent, -degree))[: HUB_NAMES if n > MOST_NAMES else None]
    # Only the named nodes are dark, so that a name in a crowd has an evident owner.
    colours = np.where(np.isin(np.arange(n), named), NAMED, UNNAMED)
    linked, (x, y) = np.isin(np.arange(n), links), points.T
    ax.scatter(
        x, y, s=(2 * radii) ** 2, c=np.where(linked, colours, "white").tolist(), linewidths=0.8,
        edgecolors=np.where(linked, "white", canvas.GREY).tolist(), zorder=3,
    )  # fmt: skip
    return radii, named


def _draw_edges(
    ax: "Axes", edges: list[_Edge], links: Ints, points: Floats, radii: Floats, directed: bool
) -> None:
    from matplotlib.patches import FancyArrowPatch

    scale = float(np.clip((40 / max(len(edges), 1)) ** 0.25, 0.5, 1))
    faint = len(edges) - max(CLEAR_EDGES, len(points))
    for rank, (edge, (source, target)) in enumerate(zip(edges, links, strict=True)):
        arrow = FancyArrowPatch(
            tuple(points[source]),
            tuple(points[target]),
            arrowstyle="-|>,head_length=0.5,head_width=0.2" if directed else "-",
            connectionstyle=f"arc3,rad={BEND * directed}",
            mutation_scale=(12 + 4 * edge.strength) * scale,
            shrinkA=radii[source],
            shrinkB=radii[target] + directed,
            linewidth=(0.8 + 2.2 * edge.strength) * scale,
            color=_COLOURS[edge.sign],
            alpha=0.15 + 0.4 * (rank / faint) ** 2 if rank < faint else 0.6 + 0.35 * edge.strength,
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


# Deterministic places for a graph's nodes.

ROUNDS = 150
MOST_STRETCH = 3.0  # Of a weak edge's length.
GAP = 1.3  # Between two components, in distances between neighbouring nodes.

LETTER_WIDTH = 0.65  # Of the font size, on average.
DOTS_PER_EDGE = 30
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def place_nodes(strength: Floats, aspect: float) -> Floats:
    """Points in the unit square, for a panel ``aspect`` times as wide as it is high.

    ``strength`` is symmetric, and zero where there is no edge. Components are laid out
    apart and then packed, largest first.
    """
    count, component = connected_components(strength, directed=False)
    members = sorted((np.flatnonzero(component == c) for c in range(count)), key=len, reverse=True)
    shapes = [_component(strength[np.ix_(nodes, nodes)]) for nodes in members]
    corners = _pack(np.array([shape.max(axis=0) + GAP for shape in shapes]), aspect)
    points = np.empty((len(strength), 2))
    for nodes, shape, corner in zip(members, shapes, corners, strict=True):
        points[nodes] = shape + corner
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    # The floor keeps a lone pair from being stretched across the whole panel.
    return 0.5 + points / np.maximum(np.ptp(points, axis=0), 1.5) * [1, -1]


def _distances(points: Floats) -> Floats:
    return np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)


def _component(strength: Floats) -> Floats:
    """Stress majorisation: distances on the page follow those along the edges."""
    linked = strength > 0
    n, degree = len(linked), linked.sum(axis=1)
    # Edges between hubs are longer, which opens up the crowded middle.
    lengths = linked * (np.add.outer(degree, degree) / 2) ** 0.4
    # So is an edge that is weak for both its ends, or it would tie one cluster to another.
    strongest = strength.max(axis=1)
    lengths /= np.maximum(strength / np.minimum.outer(strongest, strongest), 1 / MOST_STRETCH)
    wanted = shortest_path(lengths, directed=False)
    weights = 1 / (wanted + np.eye(n)) ** 2 - np.eye(n)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)

    points = _classical_scaling(wanted)
    for _ in range(ROUNDS):
        pull = weights * wanted / _distances(points)
        points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    points = _spread(points)
    points /= np.median(np.sort(_distances(points), axis=1)[:, 1])
    points = points @ np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2].T
    return points - points.min(axis=0)


def _classical_scaling(distances: Floats) -> Floats:
    centred = distances**2 - (distances**2).mean(axis=0)
    values, vectors = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    # Nodes with the same neighbours coincide, and nothing later would part them.
    return points + np.random.default_rng(0).normal(0, 0.2, points.shape)


def _spread(points: Floats) -> Floats:
    """Push apart the nodes that have much less than their share of the area."""
    room = 0.7 * np.sqrt(np.ptp(points, axis=0).prod() / len(points))
    for _ in range(ROUNDS // 5):
        push = np.maximum(room / _distances(points) - 1, 0)
        np.fill_diagonal(push, 0)
        points = points + 0.3 * (push.sum(axis=1)[:, None] * points - push @ points)
    return points


def _shelves(boxes: Floats, width: float) -> Iterator[Floats]:
    """The boxes' corners in centred rows of at most ``width``."""
    first, top = 0, 0.0
    while first < len(boxes):
        fitting = max(1, int(np.searchsorted(boxes[first:, 0].cumsum(), width + 1e-9)))
        widths, heights = boxes[first : first + fitting].T
        lefts = widths.cumsum() - widths - widths.sum() / 2
        yield np.column_stack([lefts, top + (heights.max() - heights) / 2])
        first, top = first + fitting, top + heights.max()


def _pack(boxes: Floats, aspect: float) -> Floats:
    def side(corners: Floats) -> float:
        width, height = (corners + boxes).max(axis=0) - corners.min(axis=0)
        return max(width / aspect, height)

    widths = np.geomspace(boxes[:, 0].max(), boxes[:, 0].sum(), 20)
    return min((np.vstack(list(_shelves(boxes, width))) for width in widths), key=side)


def name_nodes(
    ax: "Axes",
    points: Floats,
    radii: Floats,
    names: Mapping[int, str],
    links: Ints,
    bend: float,
    size: float,
) -> None:
    """Write ``names`` in their order. ``links`` holds each edge's two nodes, ``bend`` its curve."""
    from matplotlib.patheffects import withStroke

    panel = np.array(size_in_points(ax))
    centres = points * panel
    taken, halves = centres, np.column_stack([radii, radii])
    dots, lengths = _trace(centres[links[:, 0]], centres[links[:, 1]], bend)
    halo: Any = [withStroke(linewidth=2.5, foreground="white")]
    directions = _SIDES / np.linalg.norm(_SIDES, axis=1, keepdims=True)
    for node, name in names.items():
        half = np.array([LETTER_WIDTH * len(name), 1.1]) * size / 2
        offsets = directions * (radii[node] + 2)
        boxes = centres[node] + offsets + _SIDES * half
        overlap = np.maximum(half + halves - np.abs(boxes[:, None] - taken), 0).prod(axis=2)
        outside = np.maximum(np.abs(boxes - panel / 2) + half - panel / 2, 0).sum(axis=1)
        covered = (np.abs(boxes[:, None] - dots) < half).all(axis=2) @ lengths
        cost = 3 * overlap.sum(axis=1) + size * outside + covered
        best = int(np.argmin(cost))
        across, up = _SIDES[best]
        ax.annotate(
            name, tuple(points[node]), tuple(offsets[best]), textcoords="offset points",
            ha=("right", "center", "left")[across + 1], va=("top", "center", "bottom")[up + 1],
            fontsize=size, color=INK if node in links else GREY, path_effects=halo, zorder=4,
            **literal(name),
        )  # fmt: skip
        taken, halves = np.vstack([taken, boxes[best]]), np.vstack([halves, half])


def _trace(starts: Floats, ends: Floats, bend: float) -> tuple[Floats, Floats]:
    """Dots along matplotlib's "arc3" curves, and the length of edge that each stands for."""
    along, chords = np.linspace(0, 1, DOTS_PER_EDGE)[:, None, None], ends - starts
    dots = starts + along * chords + 2 * along * (1 - along) * bend * chords[:, ::-1] * [1, -1]
    lengths = np.linalg.norm(chords, axis=1) / DOTS_PER_EDGE
    return dots.reshape(-1, 2), np.tile(lengths, DOTS_PER_EDGE)
