"""A historical decomposition, as stacked bars."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.plotting import canvas
from sparsevar.plotting.timeaxis import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NEGLIGIBLE = 1e-9  # Of the largest part. Such a part is rounding, and gets no place in the key.


def plot_history(parts: pd.DataFrame, name: Hashable, ax: "Axes | None" = None) -> "Figure":
    """Positive parts stack upward and negative ones downward. A line shows their sum."""
    figure, ax = canvas.one_panel(ax, (9, 4.2))
    x, values = place_times(ax, parts.index), parts.to_numpy()
    sizes = np.linalg.norm(values, axis=0)
    largest = np.sort(np.argsort(-sizes, kind="stable")[: len(canvas.PALETTE)])
    largest = largest[sizes[largest] >= NEGLIGIBLE * sizes.max()]
    layers = [
        (values[:, j], canvas.caption(parts.columns[j]), colour)
        for j, colour in zip(largest, canvas.PALETTE, strict=False)
    ]
    if others := np.count_nonzero(np.delete(sizes, largest) > NEGLIGIBLE * sizes.max()):
        rest = np.delete(values, largest, axis=1).sum(axis=1)
        layers.append((rest, f"{others:,} other{'s' * int(others > 1)}", canvas.FAINT))

    entries: list[tuple[Any, str]] = []
    reached = np.zeros((2, len(x)))
    for part, label, colour in layers:
        ends = reached + np.array([part.clip(min=0), part.clip(max=0)])
        for start, end in zip(reached, ends, strict=True):
            bars = ax.fill_between(x, start, end, step="mid", color=colour, linewidth=0)
        entries.append((bars, label))
        reached = ends
    width = float(np.clip(150 / len(x), 0.3, 1.2))  # A thick line would hide narrow bars.
    (line,) = ax.plot(x, values.sum(axis=1), color=canvas.INK, linewidth=width)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    ax.margins(x=0.01)
    ax.set_ylabel("Departure from the baseline", fontsize=canvas.NORMAL)
    canvas.set_title(ax, f"Historical decomposition of {canvas.caption(name)}")
    canvas.add_legend(
        ax, [*entries, (line, "all together")], loc="upper left", bbox_to_anchor=(1, 1)
    )
    canvas.tidy(ax)
    return figure
