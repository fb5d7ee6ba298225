"""The look that all plots share, and the figures and time axes they draw on.

Only this module checks for matplotlib, so the others import it inside their functions, once they
have a figure.
"""

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.inputs.frames import is_number_dtype, row_text, text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, VERMILION = "#0072B2", "#D55E00"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
POSITIVE, NEGATIVE = BLUE, VERMILION
INK, GREY, FAINT = "#2B2B2B", "#737373", "#D9D9D9"
SMALL, NORMAL, LARGE = 8, 9, 11  # Font sizes.

LONGEST_NAME = 32
# matplotlib's own font has no East Asian, Indic or Thai letters.
_WIDER_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans Devanagari", "Noto Sans Thai",
    "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "WenQuanYi Zen Hei",
)  # fmt: skip


def _new_figure(size: tuple[float, float]) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'sparsevar[plot]'") from error
    return pyplot.figure(figsize=size, layout="constrained")


def one_panel(ax: "Axes | None", size: tuple[float, float]) -> "tuple[Figure, Axes]":
    """The user's axes with their figure, or new ones of ``size`` inches."""
    if ax is None:
        ax = _new_figure(size).add_subplot()
    elif not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    # The second step leads out of a subfigure, which cannot be saved.
    return cast("Figure", ax.figure.figure), ax


def panel_grid(
    count: int, columns: int, size: tuple[float, float], margin: tuple[float, float] = (0, 0)
) -> "tuple[Figure, list[Axes]]":
    """``count`` panels of ``size`` inches each, row by row."""
    rows = math.ceil(count / columns)
    figure = _new_figure((columns * size[0] + margin[0], rows * size[1] + margin[1]))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def size_in_points(ax: "Axes") -> tuple[float, float]:
    scale = 72 / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def caption(label: Hashable) -> str:
    """A label as text. A long one loses its middle, because names often differ only at the end."""
    name, half = text(label), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def literal(*names: str) -> dict[str, Any]:
    """Text properties under which the user's names appear as typed."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if not all(name.isascii() for name in names):
        from matplotlib import font_manager, rcParams

        installed = set(font_manager.get_font_names())
        fallbacks = [font for font in _WIDER_FONTS if font in installed]
        properties["fontfamily"] = [*rcParams["font.family"], *fallbacks]
    return properties


def set_title(ax: "Axes", title: str, size: float = LARGE) -> None:
    ax.set_title(title, fontsize=size, **literal(title))


def add_legend(ax: "Axes", entries: "Sequence[tuple[Artist, str]]", **placement: Any) -> None:
    # matplotlib drops a label that starts with an underscore, so the names go in afterwards.
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["."] * len(handles), frameon=False, fontsize=SMALL, **placement)
    for slot, (_, name) in zip(legend.get_texts(), entries, strict=True):
        slot.set(text=name, **literal(name))


def tidy(ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", labelsize=SMALL, color=GREY)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(SMALL)


def say(ax: "Axes", message: str) -> None:
    """Explain a panel that has nothing to show."""
    ax.text(
        0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY,
        fontsize=NORMAL,
    )  # fmt: skip


# Any kind of time label on a horizontal axis.

POINTS_PER_TICK = 55


def place_times(ax: "Axes", times: pd.Index) -> Floats:
    """Set up the ticks for ``times``, and return where each of them lies."""
    from matplotlib import dates, ticker

    ticks = int(np.clip(size_in_points(ax)[0] / POINTS_PER_TICK, 4, 8))
    if name := ", ".join(caption(name) for name in times.names if name is not None):
        ax.set_xlabel(name, fontsize=NORMAL, **literal(name))
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()

    if isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing:
        ax.xaxis_date(times.tz)
        locator = dates.AutoDateLocator(times.tz, minticks=2, maxticks=ticks + 3)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, times.tz))
        return dates.date2num((times if times.tz is None else times.tz_convert(None)).to_numpy())

    if is_number_dtype(times.dtype) and times.is_monotonic_increasing:
        places = times.to_numpy(dtype=float)
        whole = bool((places == places.round()).all())
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
        ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        return places

    shown = range(0, len(times), -(-len(times) // ticks))
    names = [caption(row_text(times[i])) for i in shown]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, names)) > 8 else {}
    ax.set_xticks(shown, names, **slant, **literal(*names))
    return np.arange(len(times), dtype=float)
