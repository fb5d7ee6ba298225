"""Which forecasts a backtest makes, and why it makes no others."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_integer, check_steps
from sparsevar.design.timeline import Timeline
from sparsevar.evaluation.windows import Window
from sparsevar.inputs.frames import is_calendar, is_number_dtype, row_text
from sparsevar.inputs.panel import Panel

SKIP_REASONS = (
    "lags missing",
    "replicate's mean unknown",
    "outcome missing",
    "exog missing",
    "too few rows to fit",
)


@dataclass(frozen=True, eq=False)
class Origins:
    """Rows of the timeline that forecasts start from, and those that they cannot start from."""

    rows: Ints
    targets: Ints  # [origin, step]: the row forecast, or -1.
    actual: Floats  # [origin, step, series]; NaN where nothing is scored.
    traded: Bools  # Whether a portfolio is held from each origin.
    skipped: Ints  # [row, (its number, its place in SKIP_REASONS)]


def served_rows(timeline: Timeline, window: Window, steps: int) -> Ints:
    """The rows up to the next refit whose replicates go on for ``steps`` more."""
    replicate, position, clock = timeline.replicate, timeline.position, timeline.clock
    remaining = position[np.searchsorted(replicate, replicate, side="right") - 1] - position
    return np.flatnonzero((clock >= window.end) & (clock < window.until) & (remaining >= steps))


def find_origins(
    timeline: Timeline,
    outcomes: Floats,
    window: Window,
    horizons: tuple[int, ...],
    means: Floats,
    trades: bool,
) -> Origins:
    """Those served by a fit that subtracted ``means``. ``outcomes`` are the rows' scored values.

    With ``trades``, an origin is kept even if the next row has holes, which it cannot foresee.
    """
    replicate, position = timeline.replicate, timeline.position
    rows, steps = served_rows(timeline, window, horizons[0]), np.arange(1, horizons[-1] + 1)
    targets = timeline.rows_at(replicate[rows, None], position[rows, None] + steps)
    seen: Bools = (
        np.isfinite(outcomes[targets]) & ((targets >= 0) & np.isin(steps, horizons))[..., None]
    )
    if timeline.missing == "em":
        elapsed = position[rows] - position[np.searchsorted(replicate, replicate[rows])]
        has_lags = elapsed + 1 >= max(timeline.lags, 1) + timeline.transform.depth
        has_outcome = np.asarray(seen.any(axis=2))
    else:
        has_lags = np.isin(rows, timeline.run_ends(max(timeline.lags, 1)))
        has_outcome = np.asarray(seen.all(axis=2))
    has_inputs = np.asarray(np.isfinite(timeline.inputs(rows[:, None], steps)).all(axis=2))
    scored: Bools = has_outcome & np.logical_and.accumulate(has_inputs, axis=1)

    has_mean = np.isfinite(means[replicate[rows]]).all(axis=1)
    passed = np.array([has_lags, has_mean, has_outcome.any(axis=1), scored.any(axis=1)])
    traded = trades & has_lags & has_inputs[:, 0] & seen[:, 0].any(axis=1)
    failed = ~passed.all(axis=0)
    kept, skipped = traded | ~failed, np.column_stack([rows, passed.argmin(axis=0)])[failed]
    actual = np.where(seen & scored[..., None], outcomes[targets], np.nan)
    return Origins(rows[kept], targets[kept], actual[kept], traded[kept], skipped)


@dataclass(frozen=True, eq=False)
class Track:
    """The replicates that have origins, end to end on a gapless clock, with room between them."""

    values: Floats  # In the user's units; NaN in holes and after a replicate's last origin.
    inputs: Floats
    replicate: Ints
    starts: Ints  # For each origin, the first row of its past.
    ends: Ints  # For each origin, the row after it.
    places: Ints  # [origin, (replicate, position)]
    steps: int  # The longest horizon.

    def latest(self) -> Floats:
        """[origin, series]: the last value that was observed."""
        return pd.DataFrame(self.values).ffill().to_numpy()[self.ends - 1]


def lay_track(timeline: Timeline, origins: Ints, since: int, steps: int, fitted: Timeline) -> Track:
    """Each replicate's rows from the clock's tick ``since``, or from its first origin's lags.

    The inputs are centred as they were in the ``fitted`` rows.
    """
    replicate, position = timeline.replicate, timeline.position
    codes, first, run = np.unique(replicate[origins], return_index=True, return_inverse=True)
    last = origins[np.append(first[1:], len(origins)) - 1]
    in_window = np.flatnonzero(timeline.clock >= since)
    anchor = in_window[np.searchsorted(replicate[in_window], codes)]
    depth = timeline.lags + timeline.transform.depth
    begin = np.minimum(position[anchor], position[origins[first]] + 1 - depth)

    room = timeline.period or 0  # For the lags of the seasonal naive forecast.
    lengths = room + position[last] + 1 - begin + steps
    starts = np.cumsum(lengths) - lengths + room
    owner = np.repeat(np.arange(len(codes)), lengths)
    place = begin[owner] + np.arange(len(owner)) - starts[owner]
    rows = timeline.rows_at(codes[owner], place)
    used = (rows >= 0) & (place >= begin[owner]) & (rows <= last[owner])
    values = timeline.original[rows]
    values[~(used[:, None] & np.isfinite(values))] = np.nan
    inputs = timeline.inputs(anchor[owner], place - position[anchor[owner]])
    inputs += (timeline.input_means - fitted.input_means)[codes[owner]]
    ends = starts[run] + position[origins] + 1 - begin[run]
    places = np.column_stack([replicate[origins], position[origins]])
    return Track(values, inputs, codes[owner], starts[run], ends, places, steps)


# A backtest's start, refits and horizons, checked before any work.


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
