"""Finding where a history lies on a sample's axis, which trends and seasons need to know."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.detection import is_dated

FARTHEST = 100  # Sample lengths beyond which mere numbers are taken to be on another axis.


def last_position(panel: Panel, fitted: int | None, history: Panel, rows: slice) -> int | None:
    """The position of the last of ``rows``, if their labels or values show it.

    ``fitted`` numbers the sample's replicate that they continue, and is None for a new one.
    """
    times, own = history.times[rows], history.position[rows]
    comparable = history.shares_clock(panel) and panel.time is not False
    if fitted is None:
        shared = comparable and panel.timed and (is_dated(times) or times[0] in panel.times)
        longest = panel.rows_of(int(np.bincount(panel.replicate).argmax()))
        last = _by_labels(panel, longest, times, own) if shared else None
        return int(own[-1] - own[0]) if last is None else last
    sample = panel.rows_of(fitted)
    labelled = _by_labels(panel, sample, times, own) if comparable else None
    # An array's rows are numbered from zero wherever it was cut from.
    if labelled is not None and (history.timed or times[0] != 0):
        return labelled
    last = _by_values(panel.values[sample], panel.position[sample], history.values[rows])
    return labelled if last is None and len(times) >= sample.stop - sample.start else last


def _by_labels(panel: Panel, rows: slice, times: pd.Index, own: Ints) -> int | None:
    sample, position = panel.times[rows], panel.position[rows]
    if times[-1] in sample:
        return int(position[sample.get_loc(times[-1])])
    if sample[-1] in times:
        return int(position[-1] + own[-1] - own[times.get_loc(sample[-1])])
    if panel.calendar.step is None:
        return None
    nearest = max(int(sample.searchsorted(times[-1])) - 1, 0)
    steps = panel.calendar.places(times[-1:], sample[nearest])[0]
    on_grid = abs(steps - round(steps)) < 0.02
    near = is_dated(times) or abs(steps) < FARTHEST * len(sample)
    return int(position[nearest] + round(steps)) if on_grid and near else None


def _by_values(known: Floats, position: Ints, values: Floats) -> int | None:
    """The one shift at which all the rows that both have agree."""
    inside = np.flatnonzero(_same(known, values[-1]).all(axis=1))
    beyond = len(known) + np.flatnonzero(_same(values[-2::-1], known[-1]).all(axis=1))
    ends = [end for end in (*inside, *beyond) if _agree(known, values, end)]
    if len(ends) != 1:
        return None
    shared = min(ends[0], len(known) - 1)
    return int(position[shared] + ends[0] - shared)


def _same(first: Floats, second: Floats) -> Floats:
    return (first == second) | (np.isnan(first) & np.isnan(second))


def _agree(known: Floats, values: Floats, end: int) -> bool:
    """Whether ``values`` match the sample if their last row is its row ``end``."""
    rows = np.arange(end + 1 - len(values), end + 1)
    shared = (rows >= 0) & (rows < len(known))
    return bool(_same(known[rows[shared]], values[shared]).all())
