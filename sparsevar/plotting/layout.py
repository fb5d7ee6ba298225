"""Deterministic places for a graph's nodes."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from sparsevar.arrays import Floats

ROUNDS = 150
MOST_STRETCH = 3.0  # Of a weak edge's length.
GAP = 1.3  # Between two components, in distances between neighbouring nodes.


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
