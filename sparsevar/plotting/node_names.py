"""Names beside a network's nodes, each on the side where it hides least."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting.canvas import GREY, INK, literal, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LETTER_WIDTH = 0.65  # Of the font size, on average.
DOTS_PER_EDGE = 30
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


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
