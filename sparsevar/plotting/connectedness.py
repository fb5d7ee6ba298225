"""Connectedness through time."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from sparsevar.plotting import canvas
from sparsevar.plotting.timeaxis import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW_WINDOWS = 30  # Up to this many, each is marked: a line alone would not show a single one.


def _marker(windows: int) -> str:
    return "." if windows <= FEW_WINDOWS else ""


def plot_total(total: pd.Series, title: str, ax: "Axes | None" = None) -> "Figure":
    figure, ax = canvas.one_panel(ax, (8, 3.8))
    x = place_times(ax, total.index)
    ax.plot(x, total.to_numpy(), color=canvas.BLUE, linewidth=1.4, marker=_marker(len(x)))
    ax.set_ylabel("Total, in percent", fontsize=canvas.NORMAL)
    ax.margins(x=0.01)
    canvas.set_title(ax, title)
    canvas.tidy(ax)
    return figure


def plot_directional(
    given: pd.DataFrame, taken: pd.DataFrame, title: str, ax: "Axes | None" = None
) -> "Figure":
    """One panel for each column: what it transmits, what it receives, and the difference."""
    count = given.shape[1]
    if not count:
        raise ValueError("series is empty. Name at least one.")
    if ax is None:
        columns = math.ceil(math.sqrt(count))
        figure, axes = canvas.panel_grid(count, columns, (8, 3.8) if count == 1 else (4.2, 2.6))
        figure.suptitle(title, fontsize=canvas.LARGE)
    elif count == 1:
        figure, axes, columns = canvas.one_panel(ax, (8, 3.8))[0], [ax], 1
    else:
        raise ValueError(f"ax holds one panel, not {count}. Name one series.")
    for j, panel in enumerate(axes):
        x, sent, received = place_times(panel, given.index), given.iloc[:, j], taken.iloc[:, j]
        net = panel.fill_between(x, sent - received, color=canvas.FAINT, linewidth=0)
        style: dict[str, Any] = {"linewidth": 1.1, "marker": _marker(len(x))}
        lines = panel.plot(
            x, sent.to_numpy(), canvas.BLUE, x, received.to_numpy(), canvas.VERMILION, **style
        )
        panel.axhline(0, color=canvas.GREY, linewidth=0.6)
        panel.margins(x=0.01, y=0.15)
        if j:
            panel.sharey(axes[0])
        else:
            entries = list(zip([*lines, net], ("to others", "from others", "net"), strict=True))
            canvas.add_legend(panel, entries, loc="upper left", ncols=3)
        if j % columns == 0:
            panel.set_ylabel("Percent", fontsize=canvas.NORMAL)
        canvas.set_title(panel, canvas.caption(given.columns[j]), canvas.NORMAL)
        canvas.tidy(panel)
    return figure
