"""What shocks do: impulse responses, historical decompositions and connectedness."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.plotting import canvas
from sparsevar.plotting.canvas import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 5  # Along a side of the grid, unless the user names more.
UNREACHED = "no edge was selected"


class ResponseCurves(NamedTuple):
    values: Floats  # [step, response, impulse]
    bands: tuple[Floats, Floats] | None
    estimate: Floats | None  # What the bands are centred on.
    unreached: Bools  # [response, impulse]: zero after the impact, for want of selected edges.
    names: Sequence[Hashable]
    impulses: Sequence[Hashable]
    shocked: Ints  # The series that each impulse hits.
    units: Floats  # [response, impulse]: a response of one standard deviation to one.
    title: str
    cumulative: bool


def plot_responses(
    curves: ResponseCurves, impulses: Ints | None, responses: Ints | None, ax: "Axes | None"
) -> "Figure":
    """Responses in rows and impulses in columns."""
    names, shocks, title = curves.names, curves.shocked, curves.title
    if impulses is None and not np.array_equal(shocks, np.arange(len(names))):
        impulses = np.arange(len(shocks))
    if len(names) > MOST_SERIES and (impulses is None or responses is None):
        title += f"\nThe {MOST_SERIES} of {len(names):,} series with the largest effects"
    columns, rows = _choose(_effects(curves), shocks, impulses, responses)

    count = len(rows) * len(columns)
    # A single row or column of panels wraps around, because each has a title of its own.
    across = len(columns) if min(len(rows), len(columns)) > 1 else min(count, 3)
    size = (5.5, 3.2) if count == 1 else (2.5, 1.8) if across > 3 else (3.2, 2.2)
    if ax is None:
        figure, axes = canvas.panel_grid(count, across, size, (0.2, 0.6))
        figure.suptitle(title, fontsize=canvas.LARGE, wrap=True)
    elif count == 1:
        figure, axes = canvas.one_panel(ax, size)[0], [ax]
    else:
        raise ValueError(f"ax holds one panel, not {count}. Name one impulse and one response.")
    first_of_row: dict[int, Axes] = {}
    for place, (ax, (i, j)) in enumerate(zip(axes, product(rows, columns), strict=True)):
        if first_of_row.setdefault(i, ax) is not ax:  # One response has one unit.
            ax.sharey(first_of_row[i])
        _draw_response(ax, curves, i, j)
        impulse, response = canvas.caption(curves.impulses[j]), canvas.caption(names[i])
        gap = " " if len(impulse + response) <= 28 else "\n"
        canvas.set_title(ax, f"{impulse} →{gap}{response}", canvas.NORMAL)
        if place + across >= count:
            ax.set_xlabel("Steps after the shock", fontsize=canvas.SMALL)
    if curves.estimate is not None:
        fit, _, centre = axes[0].lines[-3:]
        canvas.add_legend(axes[0], [(fit, "the fit"), (centre, "centre of the band")])
    return figure


def _effects(curves: ResponseCurves) -> Floats:
    """[response, impulse]: the peak effect on another series, in standard deviations."""
    values, shocks = curves.values, curves.shocked
    # Effects at the moment of the shock only break ties: their panels are flat afterwards.
    later = values[1:] - values[0] * curves.cumulative
    peaks = np.abs(later).max(axis=0, initial=0) + 1e-3 * np.abs(values[0])
    effects = peaks / np.where(curves.units > 0, curves.units, np.inf)
    effects[shocks, np.arange(len(shocks))] = 0
    return effects


def _choose(
    effects: Floats, shocks: Ints, impulses: Ints | None, responses: Ints | None
) -> tuple[Ints, Ints]:
    def largest(totals: Floats) -> Ints:
        return np.sort(np.argsort(-totals, kind="stable")[:MOST_SERIES])

    own_first = effects + effects.sum() * np.eye(len(effects))[:, shocks]
    if impulses is not None:
        return impulses, largest(own_first[:, impulses].sum(1)) if responses is None else responses
    if responses is not None:
        return largest(own_first[responses].sum(0)), responses
    # Grow the set from the strongest pair, so that its members affect each other.
    mutual = effects + effects.T
    chosen = [int(mutual.max(axis=1).argmax())]
    while len(chosen) < min(MOST_SERIES, len(mutual)):
        ties = mutual[chosen].sum(axis=0) + 1e-9 * mutual.max(axis=0)
        ties[chosen] = -1
        chosen.append(int(ties.argmax()))
    return np.sort(chosen), np.sort(chosen)


def _draw_response(ax: "Axes", curves: ResponseCurves, i: int, j: int) -> None:
    from matplotlib.ticker import MaxNLocator

    values, steps = curves.values[:, i, j], np.arange(len(curves.values))
    ax.plot(steps, values, color=canvas.BLUE, marker="o" if len(steps) <= 13 else "", markersize=3)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    if curves.bands is not None:
        lower, upper = (limit[:, i, j] for limit in curves.bands)
        ax.fill_between(steps, lower, upper, color=canvas.BLUE, alpha=0.2)
    if curves.estimate is not None:
        ax.plot(steps, curves.estimate[:, i, j], "--", color=canvas.INK, linewidth=1)
    if curves.unreached[i, j]:
        corner = ax.text(0.98, 0.04, UNREACHED, transform=ax.transAxes, ha="right")
        corner.set(color=canvas.VERMILION, fontsize=canvas.SMALL)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(4))
    canvas.tidy(ax)


# A historical decomposition, as stacked bars.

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


# Connectedness through time.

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
