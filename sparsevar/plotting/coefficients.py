"""Heat maps of standardised coefficients. Every frame here has the equations in its rows."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MOST_LAG_MAPS = 4  # More are too small to read, and too many to compare.
MOST_CELLS = 150  # Along one side. Beyond that a cell is a speck, so only a part is drawn.
NAMED_CELLS = 60  # As many as can each have a name and a grid line.
CELL_INCHES, LETTER_INCHES = 0.13, 0.07

Inches = tuple[float, float]


def plot_lags(
    by_lag: Mapping[int, Floats], exog: pd.DataFrame, chosen: Ints | None,
    each_lag: bool, dense: bool,
) -> "Figure":  # fmt: skip
    """A map of each lag, or one of them all with a profile by lag, and a map of any ``exog``.

    The rows of ``exog`` name the series, and ``chosen`` has the positions of those to draw.
    """
    names, heading = exog.index, "The ensemble's average" if dense else ""
    coefs = np.reshape([*by_lag.values()], (len(by_lag), len(names), len(names)))
    if chosen is None:
        links = (coefs**2).sum(axis=0) * ~np.eye(len(names), dtype=bool)
        chosen = _most_active(links.sum(axis=0) + links.sum(axis=1))
        if len(chosen) < len(names):
            part = f"{len(chosen)} most connected of {len(names):,} series (series= names others)"
            heading = f"{heading or 'Coefficients'} among the {part}"

    together = len(by_lag) > MOST_LAG_MAPS and not each_lag
    if together:
        largest = np.take_along_axis(coefs, np.abs(coefs).argmax(axis=0)[None], axis=0)[0]
        matrices = {f"Largest over {len(by_lag)} lags": largest}
    else:
        matrices = {f"Lag {lag}": matrix for lag, matrix in zip(by_lag, coefs, strict=True)}
    maps = {
        title: pd.DataFrame(matrix, names, names).iloc[chosen, chosen]
        for title, matrix in (matrices or {"No lags": coefs.sum(axis=0)}).items()
    }
    if exog.shape[1]:
        maps["Exog"] = exog.iloc[chosen, _most_active(np.square(exog.to_numpy()).sum(axis=0))]

    count = len(maps) + together
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    figure, axes = canvas.panel_grid(count, columns, *_sizes(list(maps.values()), columns))
    _draw_maps(axes[: len(maps)], maps, dense)
    if together:
        _draw_profile(axes[-1], list(by_lag), coefs[:, chosen][:, :, chosen])
    if heading:
        figure.suptitle(heading, fontsize=canvas.LARGE)
    return figure


def plot_matrix(coef: pd.DataFrame, dense: bool, ax: "Axes | None" = None) -> "Figure":
    """The one map of a regression."""
    squares = np.square(coef.to_numpy())
    shown = coef.iloc[_most_active(squares.sum(axis=1)), _most_active(squares.sum(axis=0))]
    title = "The ensemble's average" if dense else "Coefficients"
    for count, total, kind in zip(
        shown.shape, coef.shape, ("responses", "predictors"), strict=True
    ):
        title += f"\nthe {count} of {total:,} {kind} with the largest" * (count < total)
    figure, ax = canvas.one_panel(ax, np.add(*_sizes([shown], 1)).tolist())
    _draw_maps([ax], {title: shown}, dense)
    return figure


def _most_active(activity: Floats) -> Ints:
    """The positions to draw, in their own order."""
    count = len(activity) if len(activity) <= MOST_CELLS else NAMED_CELLS
    return np.sort(np.argsort(-activity, kind="stable")[:count])


def _sizes(maps: Sequence[pd.DataFrame], columns: int) -> tuple[Inches, Inches]:
    """Of one panel with the names below it, and of the margin that all panels share."""
    rows, predictors = maps[0].axes
    width, height = (
        min(max(0.8 + CELL_INCHES * len(names), 3.2), 8.0, 14.0 / columns)
        for names in (predictors, rows)
    )
    left, below = (
        LETTER_INCHES * max(len(canvas.caption(name)) for name in names)
        for names in (rows, [name for frame in maps for name in frame])
    )
    return (width, height + below), (1.4 + left, 0.4)


def _draw_maps(axes: "Sequence[Axes]", maps: Mapping[str, pd.DataFrame], dense: bool) -> None:
    """All on one colour scale. Only the first map of each row names the equations."""
    sizes = [np.abs(frame.to_numpy()) for frame in maps.values()]
    limit, by_row = float(np.hstack(sizes).max()) or 1.0, np.hstack(sizes).sum(axis=1)
    for ax, (title, frame), size in zip(axes, maps.items(), sizes, strict=True):
        image = ax.imshow(
            np.ma.masked_equal(frame.to_numpy(), 0), _colours(dense), vmin=-limit, vmax=limit,
            aspect="auto", interpolation="nearest", origin="upper",
        )  # fmt: skip
        canvas.set_title(ax, title)
        width, height = canvas.size_in_points(ax)
        _name_axis(ax.xaxis, list(frame.columns), size.sum(axis=0), width, rotation=90)
        _name_axis(ax.yaxis, list(frame.index), by_row, height)
        _rule_cells(ax, *frame.shape)
        ax.set_xlabel("Predictor", fontsize=canvas.NORMAL)
        place = ax.get_subplotspec()
        if ax is axes[0] or (place and place.is_first_col()):
            ax.set_ylabel("Equation", fontsize=canvas.NORMAL)
        else:
            ax.tick_params(labelleft=False)
        if not size.any():
            canvas.say(ax, "All zero")
    bar = axes[0].figure.colorbar(image, ax=axes, shrink=0.8, aspect=30, pad=0.02)
    bar.set_label("Standardised coefficient (white is zero)", fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)


def _draw_profile(ax: "Axes", lags: Sequence[int], coefs: Floats) -> None:
    """The size of each lag's coefficients in a typical equation."""
    from matplotlib.ticker import MaxNLocator

    own = np.eye(coefs.shape[1], dtype=bool)
    parts = {"own lags": (own, -0.2, canvas.INK), "other series": (~own, 0.2, canvas.PALETTE[2])}
    entries = []
    for name, (cells, offset, colour) in parts.items():
        size = np.sqrt((coefs[:, cells] ** 2).sum(axis=1) / len(own))
        entries.append((ax.bar(np.add(lags, offset), size, 0.4, color=colour)[0], name))
    canvas.add_legend(ax, entries, loc="best")
    canvas.set_title(ax, "Size by lag")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 4, 6, 10]))
    ax.set_xlim(min(lags) - 0.8, max(lags) + 0.8)
    ax.set_xlabel("Lag", fontsize=canvas.NORMAL)
    ax.set_ylabel("Root sum of squares per equation", fontsize=canvas.NORMAL)
    canvas.tidy(ax)


def _colours(dense: bool) -> "Colormap":
    """Where coefficients were selected the scale jumps at zero, so that the smallest shows."""
    from matplotlib.colors import LinearSegmentedColormap

    middle = [(0.5, "white")] if dense else [(0.4999, "#F6CDAB"), (0.5001, "#AED5EC")]
    stops = [
        (0.0, "#7A3000"), (0.25, canvas.NEGATIVE), *middle, (0.75, canvas.POSITIVE),
        (1.0, "#00385C"),
    ]  # fmt: skip
    return LinearSegmentedColormap.from_list("signs", stops).with_extremes(bad="white")


def _rule_cells(ax: "Axes", rows: int, columns: int) -> None:
    ax.tick_params(length=2, color=canvas.GREY)
    ax.spines[:].set_color(canvas.GREY)
    if max(rows, columns) <= NAMED_CELLS:
        lines: dict[str, Any] = {"color": "#EBEBEB", "linewidth": 0.5}
        ax.hlines(np.arange(1, rows) - 0.5, -0.5, columns - 0.5, **lines)
        ax.vlines(np.arange(1, columns) - 0.5, -0.5, rows - 0.5, **lines)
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
