"""Where a forecast starts: the sample's end, a replicate's end, or the end of a new history."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.dynamics.timeline import TRENDS, Timeline
from sparsevar.exceptions import warn
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.calendar import continued, read_calendar
from sparsevar.inputs.frames import require_complete, row_text
from sparsevar.inputs.panel import Panel, read_future_exog, read_panel


@dataclass(frozen=True, eq=False)
class Origin:
    observed: pd.DataFrame
    recent: Floats  # The last ``lags`` rows, net of ``level``.
    level: Floats
    future: pd.Index
    inputs: Floats


def find_origin(
    panel: Panel, timeline: Timeline, steps: int, history: Any, exog: Any, replicate: Hashable
) -> Origin:
    lags, source, role = timeline.lags, panel, "endog"
    if history is not None:
        source, role = _read_history(history, panel, lags), "history"
    if replicate is not None and panel.replicates is None:
        raise ValueError("replicate= was given, but the model has no replicates.")
    own = 0 if source.replicates is None else _position(source, replicate)
    rows = source.rows_of(own)
    if source.replicates is not None:
        replicate = source.replicates[own]
    # A history from a new replicate can use the last one's calendar, but not its level.
    known = panel.replicates is not None and replicate in panel.replicates.tolist()
    fitted = _position(panel, replicate if known or timeline.center else None)

    values, times, position = source.values[rows], source.times[rows], source.position[rows]
    if len(values) < lags:
        raise ValueError(f"{role} has {len(values)} rows, but a forecast needs the last {lags}.")
    tail = slice(len(values) - lags, None)
    hint = f"A forecast needs the last {lags} rows whole: pass a history= that has them."
    require_complete(values[tail], times[tail], panel.columns, role, hint)
    if (np.diff(position[tail]) > 1).any():
        raise ValueError(f"{role} skips a time just before {row_text(times[-1])}. {hint}")

    sample_times = panel.times[panel.rows_of(fitted)]
    step = read_calendar(sample_times).step if times.dtype == sample_times.dtype else None
    last = position[-1]
    if history is not None and len(TRENDS[timeline.trend]) > 1:
        last = _place_in_time(panel, fitted, times, values)
    future = continued(times, steps, step)
    inputs = timeline.inputs(last + np.arange(1, steps + 1), read_future_exog(exog, panel, future))
    level = timeline.levels[fitted]
    return Origin(
        pd.DataFrame(values, times, panel.columns), values[tail] - level, level, future, inputs
    )


def _position(panel: Panel, replicate: Hashable) -> int:
    if replicate is None or panel.replicates is None:
        return int(panel.replicate[-1])
    return int(positions_of([replicate], panel.replicates.tolist(), "No replicate is labelled")[0])


def _read_history(history: Any, panel: Panel, lags: int) -> Panel:
    k = len(panel.columns)
    if np.ndim(history) == 1 and len(history) == k > 1 and lags <= 1:  # One observation.
        history = history.to_frame().T if isinstance(history, pd.Series) else np.array([history])
    name = None if panel.replicates is None else panel.replicates.name
    if name is not None and isinstance(history, pd.DataFrame):
        name = name if name in history.columns or name in history.index.names else None
    elif (
        isinstance(history, pd.DataFrame)
        and history.index.nlevels > 1
        and panel.replicates is not None
    ):
        name = history.index.names[0]
    else:
        name = None
    # Only the last rows are used, so gaps before them do no harm.
    source, notes = read_panel(history, None, name, "keep", "history", like=panel)
    warn(notes)
    return source


def _place_in_time(panel: Panel, replicate: int, times: pd.Index, values: Floats) -> int:
    """The position of a history's last row, which a trend needs."""
    rows = panel.rows_of(replicate)
    sample, position = panel.times[rows], panel.position[rows]
    shared = min(len(values), len(sample))
    if np.array_equal(values[:shared], panel.values[rows][:shared], equal_nan=True) and (
        len(values) >= len(sample) or times[-1] == sample[len(values) - 1]
    ):
        return int(position[shared - 1]) + len(values) - shared
    counted_from_zero = isinstance(times, pd.RangeIndex) and times.start == 0
    if times.dtype == sample.dtype and not (counted_from_zero and len(times) < len(sample)):
        if times[-1] in sample:
            return int(position[sample.get_loc(times[-1])])
        if sample[-1] in times:
            return int(position[-1]) + len(times) - 1 - int(times.get_loc(sample[-1]))
        for reach in (len(times) + 100, 100 * len(sample)):
            if read_calendar(sample).step is not None and times[-1] in (
                later := continued(sample, reach)
            ):
                return int(position[-1]) + 1 + int(later.get_loc(times[-1]))
    raise ValueError(
        "The model has a time trend, so history must show where it ends: give it the dates or "
        "row labels of the sample's own calendar, or start it at the sample's first row."
    )
