"""Two fits' edges against each other."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting import canvas
from sparsevar.plotting.networks import name_nodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 12
RADIUS = 3.0  # Of a marked point, in points.


def plot_differences(
    first: Floats,
    second: Floats,
    differ: Ints,
    names: Sequence[Hashable],
    kind: str,
    fdr: float,
    ax: "Axes | None",
) -> "Figure":
    """The estimates are [source, target]. ``differ`` lists pairs, the most significant first."""
    figure, ax = canvas.one_panel(ax, (5.5, 5.5))
    shown = ~np.isnan(first)
    values = np.concatenate([first[shown], second[shown], [-0.1, 0.1]])
    margin = 0.15 * np.ptp(values)
    limits = values.min() - margin, values.max() + margin
    ax.plot(limits, limits, color=canvas.GREY, linewidth=0.8, zorder=1)
    for line in (ax.axhline, ax.axvline):
        line(0, color=canvas.FAINT, linewidth=0.8, zorder=0)
    pairs = tuple(differ.T)
    shown[pairs] = False
    rest = ax.scatter(first[shown], second[shown], s=12, color=canvas.GREY, alpha=0.5, linewidths=0)
    marked = ax.scatter(first[pairs], second[pairs], s=(2 * RADIUS) ** 2, color=canvas.VERMILION)
    directed = kind == "directed"
    measure = "standardised coefficient" if directed else "partial correlation"
    ax.set(xlim=limits, ylim=limits)
    ax.set_xlabel(f"{measure} in the first fit", fontsize=canvas.NORMAL)
    ax.set_ylabel(f"{measure} in the second fit", fontsize=canvas.NORMAL)
    canvas.set_title(ax, f"{kind.capitalize()} networks compared")
    canvas.tidy(ax)
    entries = [
        (marked, f"differ at a false discovery rate of {fdr:g} ({len(differ):,})"),
        (rest, f"other pairs ({np.count_nonzero(shown):,})"),
    ]
    canvas.add_legend(ax, entries, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2)
    captions = {
        i: (" → " if directed else " and ").join(canvas.caption(names[end]) for end in pair)
        for i, pair in enumerate(differ[:MOST_NAMED])
    }
    points = np.column_stack([first[pairs], second[pairs]])
    if captions:
        places, no_links = (points - limits[0]) / np.ptp(limits), np.empty((0, 2), int)
        name_nodes(ax, places, np.full(len(points), RADIUS), captions, no_links, 0, canvas.SMALL)
    return figure
