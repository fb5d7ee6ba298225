"""The scores that chose the penalties."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_LEVELS = {"coefficients": "lambda_coef", "precision": "lambda_precision"}
_SUBJECTS = {"lambda_coef": "coefficients", "lambda_precision": "partial correlations"}
_VALIDATED = {"CV": "Cross-validated loss", "ValidationSet": "Validation loss"}
_CHOICE: dict[str, Any] = {
    "marker": "o", "markersize": 10, "linestyle": "none", "markerfacecolor": "none",
    "markeredgecolor": canvas.VERMILION, "markeredgewidth": 2,
}  # fmt: skip


def plot_selection(
    table: pd.DataFrame,
    selector: str,
    ax: "Axes | None" = None,
    other_members: Mapping[str, float] | None = None,
) -> "Figure":
    """The surface if pairs were searched, and otherwise the path that gave the penalty.

    ``other_members`` has the scores of an ensemble's dense fits, to set beside the sparse one's.
    """
    figure, ax = canvas.one_panel(ax, (6.4, 4.2))
    score_name = _VALIDATED.get(selector, selector)
    pairs = table[table["stage"] == "both"]
    if len(pairs):
        _draw_surface(ax, pairs, score_name)
    elif (path := _deciding_path(table)) is not None:
        _draw_curve(ax, path, score_name, other_members or {})
    else:
        canvas.say(ax, "No penalty was tuned")
        ax.set_axis_off()
    canvas.tidy(ax)
    return figure


def _paths(table: pd.DataFrame, stage: str) -> list[pd.DataFrame]:
    """A path ends where its penalty stops falling, or anything else about the fit changes."""
    level = _LEVELS[stage]
    fixed = table.drop(columns=[level, "df", "score", "selected"]).to_numpy().astype(str)
    starts = (fixed != np.roll(fixed, 1, axis=0)).any(axis=1) | (table[level].diff() >= 0)
    return [path for _, path in table.groupby(starts.cumsum()) if path["stage"].iloc[0] == stage]


def _deciding_path(table: pd.DataFrame) -> pd.DataFrame | None:
    """``lambda_coef``'s path, unless only ``lambda_precision`` had a choice."""
    paths = [path for stage in _LEVELS for path in reversed(_paths(table, stage))]
    return max(paths, key=lambda path: (path["selected"].any(), len(path) > 1), default=None)


def _log_scale(ax: "Axes", axis: "Axis", levels: Floats) -> None:
    """Logarithmic, with a place for a penalty of zero."""
    from matplotlib import ticker

    set_scale = ax.set_xscale if axis is ax.xaxis else ax.set_yscale
    positive = levels[levels > 0]
    if not positive.size:
        axis.set_ticks([0])
        return
    if positive.size < levels.size:
        set_scale("symlog", linthresh=positive.min(), linscale=0.3)
        distinct = np.unique(levels)
        axis.set_ticks(distinct[:: -(-len(distinct) // 8)])
    else:
        set_scale("log")
        decades = np.log10(positive.max() / positive.min())
        multiples = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else range(1, 10)
        axis.set_major_locator(ticker.LogLocator(subs=list(multiples)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _draw_curve(
    ax: "Axes", path: pd.DataFrame, score_name: str, other_members: Mapping[str, float]
) -> None:
    name = _LEVELS[path["stage"].iloc[0]]
    levels, scores = path[name].to_numpy(dtype=float), path["score"].to_numpy(dtype=float)
    finite = np.isfinite(scores)
    _log_scale(ax, ax.xaxis, levels)
    ax.plot(levels[finite], scores[finite], "o-", color=canvas.BLUE, markersize=4)
    entries: list[tuple[Artist, str]] = []
    for row in path[path["selected"] & finite].to_dict("records"):
        ax.plot(row[name], row["score"], **_CHOICE)
        line = ax.vlines(
            row[name], 0, 0.75, canvas.VERMILION, "dotted", transform=ax.get_xaxis_transform()
        )
        entries.append((line, f"chosen: {row[name]:.3g}"))
    if name == "lambda_coef":
        for (member, score), colour in zip(other_members.items(), canvas.PALETTE[2:], strict=False):
            entries.append((ax.axhline(score, color=colour, linestyle="dashed"), member))
    if not finite.all():
        (crosses,) = ax.plot(
            levels[~finite], np.full((~finite).sum(), 0.98), "x", color=canvas.GREY,
            transform=ax.get_xaxis_transform(),
        )  # fmt: skip
        entries.append((crosses, "no finite score"))
    if entries:
        canvas.add_legend(ax, entries, loc="best")
    whose = "the sparse member's" if other_members else "the"
    canvas.set_title(ax, f"Penalty on {whose} {_SUBJECTS[name]}")
    for side, place, hint in (("left", 0, "← more are kept"), ("right", 1, "fewer are kept →")):
        ax.annotate(
            hint, (place, 0), (0, -21), xycoords="axes fraction", textcoords="offset points",
            ha=side, va="top", fontsize=canvas.SMALL, color=canvas.GREY,
        )  # fmt: skip
    ax.set_xlabel(name, fontsize=canvas.NORMAL, **canvas.literal())
    ax.set_ylabel(f"{score_name} (lower is better)", fontsize=canvas.NORMAL)


def _cell_edges(axis: "Axis", levels: Floats) -> Floats:
    """Halfway between ascending levels, as they lie on the page."""
    scale = axis.get_transform()
    places = scale.transform(levels).ravel()
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.05])
    edges = np.r_[places[0] - halves[0], places + np.r_[halves, halves[-1]][: len(places)]]
    return scale.inverted().transform(edges).ravel()


def _draw_surface(ax: "Axes", pairs: pd.DataFrame, score_name: str) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    _log_scale(ax, ax.xaxis, pairs["lambda_coef"].to_numpy(dtype=float))
    _log_scale(ax, ax.yaxis, pairs["lambda_precision"].to_numpy(dtype=float))
    finite = pairs["score"][np.isfinite(pairs["score"])]
    # A few overfitted cells would otherwise use up the scale and flatten the valley.
    norm = Normalize(finite.min(), finite.quantile(0.9)) if len(finite) else Normalize(0, 1)
    colours = colormaps["Blues_r"].with_extremes(bad=canvas.FAINT)
    rows = pairs.groupby("lambda_precision")
    heights = _cell_edges(ax.yaxis, np.unique(pairs["lambda_precision"]))
    for i, (_, row) in enumerate(rows):  # Each row has its own grid of lambda_coef.
        scores = row.groupby("lambda_coef")["score"].min()
        mesh = ax.pcolormesh(
            _cell_edges(ax.xaxis, scores.index.to_numpy()), heights[i : i + 2],
            np.ma.masked_invalid([scores.to_numpy()]), cmap=colours, norm=norm,
            edgecolors=canvas.FAINT, linewidth=0.4,
        )  # fmt: skip
    bar = ax.figure.colorbar(mesh, ax=ax, extend="max", aspect=30, pad=0.02)
    key = "lower is better" + "; grey is not finite" * (len(finite) < len(pairs))
    bar.set_label(f"{score_name} ({key})", fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)

    title = "Choice of both penalties"
    for pair in pairs.loc[pairs["selected"], ["lambda_coef", "lambda_precision"]].to_numpy():
        ax.plot(*pair, **{**_CHOICE, "markerfacecolor": "white"})
        title += f": {pair[0]:.3g} and {pair[1]:.3g}"
    canvas.set_title(ax, title)
    ax.set_xlabel("lambda_coef", fontsize=canvas.NORMAL, **canvas.literal())
    ax.set_ylabel("lambda_precision", fontsize=canvas.NORMAL, **canvas.literal())
