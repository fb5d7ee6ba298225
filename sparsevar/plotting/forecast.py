"""Fan charts."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.plotting import canvas
from sparsevar.plotting.canvas import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
SHORTEST_HISTORY, HISTORY_PER_STEP = 30, 4  # More rows would squeeze the fan into a sliver.


def plot_fan(
    observed: pd.DataFrame,
    mean: pd.DataFrame,
    bands: Mapping[float, tuple[Floats, Floats]],
    filled: Floats,
    given: Bools,
    chosen: Sequence[int] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The latest rows of the ``chosen`` columns, then their forecasts with bands by coverage.

    ``filled`` is the last few of ``observed`` without holes, and ``given`` marks cells of ``mean``.
    """
    total = mean.shape[1]
    series = range(min(total, MOST_PANELS)) if chosen is None else chosen
    if not series:
        raise ValueError("series is empty. Name at least one.")
    if len(series) == 1:
        figure, ax = canvas.one_panel(ax, (7, 4))
        axes, columns = [ax], 1
    elif ax is None:
        columns = 2 if len(series) in (2, 4) else max(3, math.isqrt(len(series)))
        figure, axes = canvas.panel_grid(len(series), columns, (3.8, 2.3), (0, 0.4))
    else:
        raise ValueError("ax holds a single series. Name one, as in plot('gdp', ax=ax).")

    recent = observed.iloc[-max(SHORTEST_HISTORY, HISTORY_PER_STEP * len(mean)) :]
    times = _joined(recent.index, mean.index)
    filled = np.concatenate([np.full(recent.shape, np.nan), filled])[-len(recent) :]
    labelled: dict[str, Any] = {}
    for panel, j in zip(axes, series, strict=True):
        bounds = {level: (lower[:, j], upper[:, j]) for level, (lower, upper) in bands.items()}
        past, ahead = recent.iloc[:, j].to_numpy(), mean.iloc[:, j].to_numpy()
        x = place_times(panel, times)
        labelled |= _draw_fan(panel, x, past, ahead, bounds)
        labelled |= _draw_filled(panel, x[: len(past)], past, filled[:, j])
        labelled |= _draw_given(panel, x[len(past) :], ahead, given[:, j])
        canvas.set_title(panel, canvas.caption(mean.columns[j]))
        canvas.tidy(panel)
    for panel in axes[:-columns]:
        panel.set_xlabel("")

    entries = [(artist, label) for label, artist in labelled.items()]
    if len(axes) == 1:
        low, high = axes[0].get_ylim()
        axes[0].set_ylim(low, high + 0.15 * (high - low))  # Room for the legend.
        canvas.add_legend(axes[0], entries, loc="upper left", ncols=len(entries), columnspacing=1.0,
                          handlelength=1.2, handletextpad=0.5)  # fmt: skip
    else:
        figure.legend(
            *zip(*entries, strict=True), loc="outside lower center", ncols=len(entries),
            frameon=False, fontsize=canvas.NORMAL,
        )  # fmt: skip
    if chosen is None and total > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {total:,} series", fontsize=canvas.LARGE)
    return figure


def _joined(past: pd.Index, future: pd.Index) -> pd.Index:
    """Without a calendar, the past is counted back from the last observation."""
    if future.name == "step" and future.equals(pd.RangeIndex(1, len(future) + 1)):
        return pd.RangeIndex(1 - len(past), len(future) + 1, name="step")
    return past.append(future)


def _draw_fan(
    ax: "Axes", x: Floats, past: Floats, mean: Floats, bands: Mapping[float, tuple[Floats, Floats]]
) -> dict[str, Any]:
    """Returns the legend's entries, as the next two functions do."""
    from matplotlib.colors import to_rgb

    def from_last_value(values: Floats) -> Floats:
        # Where the last value is missing, the fan starts level, so that one step has a width.
        return np.r_[past[-1] if np.isfinite(past[-1]) else values[0], values]

    ahead = x[len(past) - 1 :]
    entries: dict[str, Any] = {}
    for level, depth in zip(sorted(bands)[::-1], np.linspace(0.15, 0.5, len(bands)), strict=True):
        shade = 1 - depth * (1 - np.array(to_rgb(canvas.BLUE)))
        lower, upper = map(from_last_value, bands[level])
        band = ax.fill_between(ahead, lower, upper, color=tuple(shade), linewidth=0)
        entries = {f"{level:.0%}": band, **entries}
    (history,) = ax.plot(x[: len(past)], past, color=canvas.INK, linewidth=1.1)
    (forecast,) = ax.plot(ahead, from_last_value(mean), color=canvas.BLUE, linewidth=1.8)
    ax.margins(x=0.01)
    return {"observed": history, "forecast": forecast, **entries}


def _draw_filled(ax: "Axes", x: Floats, past: Floats, filled: Floats) -> dict[str, Any]:
    holes = np.isnan(past) & ~np.isnan(filled)
    if not holes.any():
        return {}
    ax.plot(x, filled, ":", color=canvas.GREY, linewidth=1.1, zorder=1)
    (dots,) = ax.plot(x[holes], filled[holes], "o", color=canvas.GREY, markersize=3.5, mfc="white")
    return {"filled": dots}


def _draw_given(ax: "Axes", x: Floats, mean: Floats, given: Bools) -> dict[str, Any]:
    if not given.any():
        return {}
    (dots,) = ax.plot(x[given], mean[given], "o", color=canvas.VERMILION, markersize=4)
    return {"given": dots}
