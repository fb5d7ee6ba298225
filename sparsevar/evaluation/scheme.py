"""A backtest's start, refits and horizons, checked before any work."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.checks import check_integer, check_steps
from sparsevar.inputs.frames import is_calendar, is_number_dtype, row_text
from sparsevar.inputs.panel import Panel


@dataclass(frozen=True)
class Scheme:
    start: int  # The time points up to the first origin.
    end: int  # That origin's tick of the clock.
    horizons: tuple[int, ...]
    refit_every: int

    def refits(self, ticks: Ints) -> Ints:
        """The first origin, and then every so many of the ``ticks`` after it."""
        return np.append(
            self.end, ticks[ticks > self.end][self.refit_every - 1 :: self.refit_every]
        )


def read_scheme(
    panel: Panel, start: Any, horizon: Any, window: int | None, refit_every: Any
) -> Scheme:
    if np.iterable(horizon) and not isinstance(horizon, str):
        horizons = tuple(sorted({check_steps("horizon", step) for step in horizon}))
    else:
        horizons = tuple(range(1, check_steps("horizon", horizon) + 1))
    if not horizons:
        raise ValueError("horizon is empty. List the steps ahead to score.")
    ticks = np.unique(panel.clock)
    size, length = _first_size(panel, ticks, start), len(ticks)
    if size + horizons[-1] > length:
        raise ValueError(
            f"start={start!r} trains on {size} rows, and horizon {horizons[-1]} then needs "
            f"{size + horizons[-1]}, but there are {length}. Use an earlier start (an integer is "
            "a number of time points) or a shorter horizon."
        )
    # If only gaps keep the first window from being full, it grows until it is.
    if window is not None and window > ticks[size - 1] + 1:
        raise ValueError(f"window={window} exceeds the {size} rows up to start. Start later.")
    return Scheme(
        size, int(ticks[size - 1]), horizons, check_integer("refit_every", refit_every, 1)
    )


def _first_size(panel: Panel, ticks: Ints, start: Any) -> int:
    times = panel.times
    if isinstance(start, Integral | Real):
        # A year cannot be taken for a number of rows if there are not that many.
        numbered = panel.timed and is_number_dtype(times.dtype)
        if not (numbered and float(start) > len(ticks) and start in times):
            return check_integer("start", start, 1)
    elif not is_calendar(times):
        raise TypeError(f"start={start!r} needs dated rows. Give the number of training rows.")

    order = times.argsort()
    times = times[order]
    try:
        count = times.slice_locs(end=_as_time(start, times))[1]
    except (AttributeError, KeyError, TypeError, ValueError):
        count = 0
    if count == 0:
        raise ValueError(
            f"start={start!r} is not a date within {row_text(times[0])} to {row_text(times[-1])}."
        )
    return int(np.searchsorted(ticks, panel.clock[order[:count]].max())) + 1


def _as_time(start: Any, times: pd.Index) -> Any:
    """Text stays text, so that "2020" or "2020-06" means the end of that span."""
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) or isinstance(start, str):
        return start
    moment = start.end_time.floor("s") if isinstance(start, pd.Period) else pd.Timestamp(start)
    if isinstance(times, pd.PeriodIndex):
        return moment.tz_localize(None).to_period(times.freq)
    if moment.tz is None or times.tz is None:
        return moment.tz_localize(None).tz_localize(times.tz)
    return moment
