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
from sparsevar.inputs.calendar import continued
from sparsevar.inputs.cells import require_complete
from sparsevar.inputs.frames import is_number_dtype, row_text, text
from sparsevar.inputs.future import read_future_exog
from sparsevar.inputs.panel import Panel, read_history

FARTHEST = 100  # Sample lengths beyond which a history is taken to be on another clock.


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
        (source, notes), role = read_history(history, panel), "history"
        warn(notes)
    if replicate is not None and panel.replicates is None:
        raise ValueError("replicate= was given, but the model has no replicates.")
    own = _number(source, replicate)
    if source.replicates is not None:
        replicate = source.replicates[own]
    # A history from a new replicate can use the last one's calendar, but not its level.
    labels = [] if panel.replicates is None else panel.replicates
    new = replicate is not None and text(replicate) not in map(text, labels)
    if new and timeline.center:
        raise ValueError(
            f"The level of replicate {replicate!r} is unknown, and center_replicates=True needs "
            "it. Fit a model that includes that replicate."
        )
    fitted = _number(panel, None if new else replicate)
    if replicate is None and panel.replicates is not None:
        replicate = panel.replicates[fitted]

    rows = source.rows_of(own)
    values, times, position = source.values[rows], source.times[rows], source.position[rows]
    if len(values) < lags:
        raise ValueError(f"{role} has {len(values)} rows, but a forecast needs the last {lags}.")
    tail = slice(len(values) - lags, None)
    hint = f"A forecast needs the last {lags} rows whole: pass a history= that has them."
    require_complete(values[tail], times[tail], panel.columns, role, hint)
    for gap in np.flatnonzero(np.diff(position[tail]) > 1):
        raise ValueError(f"{role} skips a time after {row_text(times[tail][gap])}. {hint}")

    last = position[-1]
    if history is not None and len(TRENDS[timeline.trend]) > 1:
        last = _place_in_time(panel, panel.rows_of(fitted), source, rows, new)
    step = (panel if source.shares_clock(panel) else source).calendar.step
    if panel.timed and not source.timed and not is_number_dtype(panel.times.dtype):
        step = None  # An array's row numbers say nothing about a dated model's future.
    future = continued(times, steps, step)
    inputs, future = read_future_exog(exog, panel, source, replicate, times[-1:], future)
    inputs = timeline.inputs(last + np.arange(1, steps + 1), inputs)
    level = timeline.means[fitted]
    return Origin(
        pd.DataFrame(values, times, panel.columns), values[tail] - level, level, future, inputs
    )


def _number(panel: Panel, replicate: Hashable) -> int:
    if replicate is None or panel.replicates is None:
        return int(panel.replicate[-1])
    return int(positions_of([replicate], panel.replicates.tolist(), "No replicate is labelled")[0])


def _place_in_time(panel: Panel, fitted: slice, history: Panel, rows: slice, new: bool) -> int:
    """The position of a history's last row, which a trend needs."""
    sample, position = panel.times[fitted], panel.position[fitted]
    times, own = history.times[rows], history.position[rows]
    # An array's rows are numbered from zero wherever it was cut from.
    labelled = history.timed or times[0] != 0 or len(times) >= len(sample)
    if labelled and history.shares_clock(panel):
        if times[-1] in sample:
            return int(position[sample.get_loc(times[-1])])
        if not new and sample[-1] in times:
            return int(position[-1] + own[-1] - own[times.get_loc(sample[-1])])
        later, step = sample[-1:], None if new else panel.calendar.step
        while step is not None and later[-1] < times[-1] and len(later) < FARTHEST * len(sample):
            later = continued(sample, 2 * len(later), step)
            if times[-1] in later:
                return int(position[-1]) + 1 + int(later.get_loc(times[-1]))
    if new:
        return int(own[-1])

    # Without labels, the values must show it: one shift at which all shared rows agree.
    known, values = panel.values[fitted], history.values[rows]
    inside = np.flatnonzero((known == values[-1]).all(axis=1))
    beyond = len(known) + np.flatnonzero((values[-2::-1] == known[-1]).all(axis=1))
    ends = [end for end in (*inside, *beyond) if _agree(known, values, end)]
    if len(ends) == 1:
        shared = min(ends[0], len(known) - 1)
        return int(position[shared] + ends[0] - shared)
    raise ValueError(
        "The model has a time trend, so history must show where it ends: give it the dates or "
        "row labels of the sample's own calendar, or include the sample's last row in it."
    )


def _agree(known: Floats, values: Floats, end: int) -> bool:
    """Whether ``values`` match the sample if their last row is its row ``end``."""
    rows = np.arange(end + 1 - len(values), end + 1)
    shared = (rows >= 0) & (rows < len(known))
    return np.array_equal(known[rows[shared]], values[shared], equal_nan=True)
