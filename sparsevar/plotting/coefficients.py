"""Heat maps of coefficients."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MOST_GRID_LINES = 60


def plot_coefficients(
    panels: Mapping[str, Floats],
    equations: Sequence[Hashable],
    predictors: Sequence[Hashable],
    ax: "Axes | None" = None,
) -> "Figure":
    """One map per titled matrix, with the equations in rows, all on one colour scale."""
    count = len(panels)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    widest = 9.0 if count == 1 else 15.0 / columns
    width, height = (
        min(max(1.6 + 0.13 * len(names), 3.8), widest) for names in (predictors, equations)
    )
    if ax is None:
        figure, axes = canvas.panel_grid(count, columns, (width, height), (1.2, 0.4))
    else:
        figure, ax = canvas.one_panel(ax, (width, height))
        axes = [ax]

    activity = np.abs(list(panels.values())).max(axis=0)
    limit = float(activity.max(initial=0)) or 1.0
    for i, (panel, (title, matrix)) in enumerate(zip(axes, panels.items(), strict=True)):
        image = panel.imshow(
            np.ma.masked_equal(matrix, 0), _colours(), vmin=-limit, vmax=limit, aspect="auto",
            interpolation="nearest", origin="upper",
        )  # fmt: skip
        canvas.set_title(panel, title)
        _name_cells(panel, activity, equations, predictors)
        if i % columns == 0:
            panel.set_ylabel("Equation", fontsize=canvas.NORMAL)
        if i + columns >= count:
            panel.set_xlabel("Predictor", fontsize=canvas.NORMAL)
        if not matrix.any():
            canvas.say(panel, "All zero")
    bar = axes[0].figure.colorbar(image, ax=axes, shrink=0.8, aspect=30, pad=0.02)
    bar.set_label("Standardised coefficient (white is zero)", fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    return figure


def _colours() -> "Colormap":
    """The scale jumps at zero, so that the smallest coefficient still shows, with its sign."""
    from matplotlib.colors import LinearSegmentedColormap

    stops = [
        (0.0, "#7A3000"), (0.25, canvas.NEGATIVE), (0.4999, "#F6CDAB"),
        (0.5001, "#AED5EC"), (0.75, canvas.POSITIVE), (1.0, "#00385C"),
    ]  # fmt: skip
    return LinearSegmentedColormap.from_list("signs", stops).with_extremes(bad="white")


def _name_cells(
    ax: "Axes", activity: Floats, rows: Sequence[Hashable], columns: Sequence[Hashable]
) -> None:
    width, height = canvas.size_in_points(ax)
    _name_axis(ax.xaxis, columns, activity.sum(axis=0), width, rotation=90)
    _name_axis(ax.yaxis, rows, activity.sum(axis=1), height)
    ax.tick_params(length=2, color=canvas.GREY)
    ax.spines[:].set_color(canvas.GREY)
    if max(len(rows), len(columns)) <= MOST_GRID_LINES:
        lines: dict[str, Any] = {"color": "#EBEBEB", "linewidth": 0.5}
        ax.hlines(np.arange(1, len(rows)) - 0.5, -0.5, len(columns) - 0.5, **lines)
        ax.vlines(np.arange(1, len(columns)) - 0.5, -0.5, len(rows) - 0.5, **lines)
    ax.grid(False)


def _name_axis(
    axis: "Axis", labels: Sequence[Hashable], activity: Floats, length: float, **style: Any
) -> None:
    """Name every cell if that can be read, and otherwise the most active that keep a distance."""
    room = length / max(len(labels), 1)
    distance = 1 if room >= 6.5 else math.ceil(11 / room)
    free, shown = np.ones(len(labels), dtype=bool), []
    for i in np.argsort(-activity, kind="stable").tolist():
        if free[i]:
            shown.append(i)
            free[max(i - distance + 1, 0) : i + distance] = False
    shown.sort()
    names = [canvas.caption(labels[i]) for i in shown]
    size = min(canvas.SMALL, 0.85 * room * distance)
    axis.set_ticks(shown, names, fontsize=size, **style, **canvas.literal(*names))
