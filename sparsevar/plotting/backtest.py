"""A backtest's accumulated losses, its calibration and its portfolios."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.plotting import canvas
from sparsevar.plotting.canvas import place_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REFERENCE = "ar"
_BASELINE_DASHES = {"mean": "--", "random_walk": ":", "seasonal_naive": "-.", "ar": "-"}
# A baseline may leave the panel once it is this many times as far out as the fits are.
BASELINE_REACH = 3


def _styles(models: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Baselines are grey. Later fits are thinner, so that equal ones do not hide each other."""
    fits = [model for model in models if model not in (*_BASELINE_DASHES, "equal_weights")]
    widths = np.linspace(1.5, min(0.8 + 0.8 * len(fits), 4), len(fits))[::-1]
    looks = zip(fits, cycle(product(("-", "-."), canvas.PALETTE)), widths, strict=False)
    styles = {model: (dashes, colour, width, 3) for model, (dashes, colour), width in looks}
    styles |= {model: (dashes, canvas.GREY, 1.2, 2) for model, dashes in _BASELINE_DASHES.items()}
    styles["equal_weights"] = ("-", canvas.INK, 1.5, 2)
    keys = ("linestyle", "color", "linewidth", "zorder")
    return {model: dict(zip(keys, styles[model], strict=True)) for model in models}


def plot_backtest(losses: pd.DataFrame, horizon: int, ax: "Axes | None" = None) -> "Figure":
    """Each column's running sum minus the autoregression's: a falling line is winning."""
    figure, ax = canvas.one_panel(ax, (8, 4.2))
    excess = losses.sub(losses[REFERENCE], axis=0).drop(columns=REFERENCE).cumsum()
    x, marker = place_times(ax, losses.index), "o" if len(losses) <= 20 else ""
    lines = {
        model: ax.plot(x, excess[model].to_numpy(), marker=marker, markersize=3, **style)[0]
        for model, style in _styles(list(excess)).items()
    }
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


def plot_calibration(pit: pd.DataFrame, horizon: int, ax: "Axes | None" = None) -> "Figure":
    figure, ax = canvas.one_panel(ax, (7, 4))
    edges = np.linspace(0, 1, 21 if len(pit) >= 1000 else 11)
    entries: list[tuple[Any, str]] = []
    for model, style in _styles(list(pit)).items():
        shares = np.histogram(pit[model], edges)[0] * (len(edges) - 1) / max(len(pit), 1)
        entries.append((ax.stairs(shares, edges, baseline=None, **style), canvas.caption(model)))
    entries.append((ax.axhline(1, color=canvas.INK, linewidth=0.8, zorder=1), "calibrated"))
    canvas.add_legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    canvas.set_title(ax, f"Calibration at horizon {horizon}")
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * ax.get_ylim()[1]))
    ax.set_xlabel("Forecast probability of a value below the outcome", fontsize=canvas.NORMAL)
    ax.set_ylabel("Density of outcomes", fontsize=canvas.NORMAL)
    canvas.tidy(ax)
    return figure


def plot_portfolio(wealth: pd.DataFrame, scores: pd.DataFrame, cost: float) -> "Figure":
    figure, (left, right) = canvas.panel_grid(2, 2, (5.5, 3.8))
    x, names = place_times(left, wealth.index), [canvas.caption(model) for model in wealth]
    styles = _styles(list(wealth))
    lines = [left.plot(x, wealth[model].to_numpy(), **style)[0] for model, style in styles.items()]
    canvas.add_legend(left, list(zip(lines, names, strict=True)), loc="best")
    canvas.set_title(left, f"Wealth from 1, after {1e4 * cost:g} basis points on each trade")

    y = np.arange(len(names))
    promised = right.barh(y - 0.2, 100 * scores["promised"], 0.4, color=canvas.FAINT)
    realised = right.barh(y + 0.2, 100 * scores["volatility"], 0.4, color=canvas.INK)
    right.set_yticks(y, names, **canvas.literal(*names))
    right.invert_yaxis()
    entries = [(promised[0], "promised"), (realised[0], "realised")]
    canvas.add_legend(right, entries, loc="upper left", bbox_to_anchor=(1, 1))
    canvas.set_title(right, "Volatility per step, in percent")
    for ax in (left, right):
        canvas.tidy(ax)
    return figure
