"""Impulse responses, one panel per pair."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 5  # Along a side of the grid, unless the user names more.
_TITLES = {
    "unit": "Responses to unit shocks",
    "orthogonalized": "Orthogonalized impulse responses",
    "generalized": "Generalized impulse responses",
}


def plot_responses(
    values: Floats,
    names: Sequence[Hashable],
    spread: Floats,
    kind: str,
    impulses: Sequence[int] | None = None,
    responses: Sequence[int] | None = None,
    bands: tuple[Floats, Floats] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Responses in rows and impulses in columns, from ``values[step, response, impulse]``.

    ``spread`` holds the errors' standard deviations, which make the series comparable.
    """
    title = _TITLES[kind]
    if len(names) > MOST_SERIES and (impulses is None or responses is None):
        title += f"\nThe {MOST_SERIES} of {len(names):,} series with the largest effects"
    columns, rows = _choose(_effects(values, spread, kind), impulses, responses)
    if not columns or not rows:
        raise ValueError("impulse and response must each name at least one series.")

    count = len(rows) * len(columns)
    # A single row or column of panels wraps around, because each has a title of its own.
    across = len(columns) if min(len(rows), len(columns)) > 1 else min(count, 3)
    size = (5.5, 3.2) if count == 1 else (2.5, 1.8) if across > 3 else (3.2, 2.2)
    if ax is None:
        figure, axes = canvas.panel_grid(count, across, size, (0.2, 0.6))
        figure.suptitle(title, fontsize=canvas.LARGE)
    elif count == 1:
        figure, axes = canvas.one_panel(ax, size)[0], [ax]
    else:
        raise ValueError(f"ax holds one panel, not {count}. Name one impulse and one response.")
    bounds = None if bands is None else np.asarray(bands)
    first_of_row: dict[int, Axes] = {}
    for place, (ax, (i, j)) in enumerate(zip(axes, product(rows, columns), strict=True)):
        if first_of_row.setdefault(i, ax) is not ax:  # One response has one unit.
            ax.sharey(first_of_row[i])
        _draw_response(ax, values[:, i, j], None if bounds is None else bounds[..., i, j])
        impulse, response = canvas.caption(names[j]), canvas.caption(names[i])
        gap = " " if len(impulse + response) <= 28 else "\n"
        canvas.set_title(ax, f"{impulse} →{gap}{response}", canvas.NORMAL)
        if place + across >= count:
            ax.set_xlabel("Steps after the shock", fontsize=canvas.SMALL)
    return figure


def _effects(values: Floats, spread: Floats, kind: str) -> Floats:
    """[response, impulse]: the peak effect on another series, in standard deviations."""
    # Effects at the moment of the shock only break ties: their panels are flat afterwards.
    peaks = np.abs(values[1:]).max(axis=0, initial=0) + 1e-3 * np.abs(values[0])
    effects = peaks / np.where(spread > 0, spread, np.inf)[:, None]
    np.fill_diagonal(effects, 0)
    return effects * spread if kind == "unit" else effects


def _choose(
    effects: Floats, impulses: Sequence[int] | None, responses: Sequence[int] | None
) -> tuple[Sequence[int], Sequence[int]]:
    def largest(totals: Floats) -> list[int]:
        return sorted(np.argsort(-totals, kind="stable")[:MOST_SERIES].tolist())

    own_first = effects + effects.sum() * np.eye(len(effects))
    if impulses is not None:
        return impulses, largest(own_first[:, impulses].sum(1)) if responses is None else responses
    if responses is not None:
        return largest(own_first[list(responses)].sum(0)), responses
    # Grow the set from the strongest pair, so that its members affect each other.
    mutual = effects + effects.T
    chosen = [int(mutual.max(axis=1).argmax())]
    while len(chosen) < min(MOST_SERIES, len(mutual)):
        ties = mutual[chosen].sum(axis=0) + 1e-9 * mutual.max(axis=0)
        ties[chosen] = -1
        chosen.append(int(ties.argmax()))
    return sorted(chosen), sorted(chosen)


def _draw_response(ax: "Axes", values: Floats, bounds: Floats | None) -> None:
    from matplotlib.ticker import MaxNLocator

    steps = np.arange(len(values))
    ax.plot(steps, values, color=canvas.BLUE, marker="o" if len(steps) <= 13 else "", markersize=3)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    if bounds is not None:
        ax.fill_between(steps, bounds[0], bounds[1], color=canvas.BLUE, alpha=0.2)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(4))
    canvas.tidy(ax)
