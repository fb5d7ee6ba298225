"""Any kind of time label on a horizontal axis."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.inputs.frames import is_number_dtype, row_text
from sparsevar.plotting.canvas import NORMAL, caption, literal, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
