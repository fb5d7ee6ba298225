"""Deterministic places for a graph's nodes."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting.canvas import GREY, INK, literal, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
