"""Forecast losses, accumulated over time."""

from itertools import cycle, product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.plotting import canvas
from sparsevar.plotting.timeaxis import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REFERENCE = "ar"
_BASELINE_DASHES = {"mean": "--", "random_walk": ":", "seasonal_naive": "-."}
# A baseline may leave the panel once it is this many times as far out as the fits are.
BASELINE_REACH = 3


def plot_backtest(losses: pd.DataFrame, horizon: int, ax: "Axes | None" = None) -> "Figure":
    """Each column's running sum minus the autoregression's: a falling line is winning."""
    figure, ax = canvas.one_panel(ax, (8, 4.2))
    excess = losses.sub(losses[REFERENCE], axis=0).drop(columns=REFERENCE).cumsum()
    x, marker = place_times(ax, losses.index), "o" if len(losses) <= 20 else ""
    styles = cycle(product(("-", "-."), canvas.PALETTE))
    # Later fits are thinner, so that those with the same forecasts do not hide each other.
    count = sum(model not in _BASELINE_DASHES for model in excess)
    widths = iter(np.linspace(1.5, min(0.8 + 0.8 * count, 4), count)[::-1])
    lines = {}
    for model in excess:
        baseline = model in _BASELINE_DASHES
        dashes, colour = (_BASELINE_DASHES[model], canvas.GREY) if baseline else next(styles)
        (lines[model],) = ax.plot(
            x, excess[model].to_numpy(), color=colour, linestyle=dashes, marker=marker,
            markersize=3, linewidth=1.2 if baseline else next(widths),
        )  # fmt: skip
    lines[REFERENCE] = ax.axhline(0, color=canvas.INK, linewidth=0.8, zorder=1)

    cut = _keep_fits_in_view(ax, excess)
    entries = [
        (line, canvas.caption(model) + " (off the scale)" * (model in cut))
        for model, line in lines.items()
    ]
    canvas.add_legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    canvas.set_title(ax, f"Backtest at horizon {horizon}")
    ax.set_ylabel("Cumulative relative loss minus ar's\n(lower is better)", fontsize=canvas.NORMAL)
    canvas.tidy(ax)
    return figure


def _keep_fits_in_view(ax: "Axes", excess: pd.DataFrame) -> list[str]:
    """Cut off hopeless baselines, which would flatten everything else. Returns their names."""
    fits = excess.drop(columns=list(_BASELINE_DASHES), errors="ignore")
    ceiling = BASELINE_REACH * fits.abs().max().max()
    cut = [model for model in excess if excess[model].max() > ceiling > 0]
    if cut:
        low = min(excess.min().min(), 0)
        high = max(excess.drop(columns=cut).max().max(), ceiling / BASELINE_REACH)
        ax.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))
    return cut
