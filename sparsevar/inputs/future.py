"""Reading ``exog`` over a forecast's horizon."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.axes import Axes
from sparsevar.inputs.cells import filled_rows, inner_rows, require_complete
from sparsevar.inputs.coding import exog_axes
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.keys import key_names
from sparsevar.inputs.names import match_rows, positions_of
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.calendar import LONGEST_HOLIDAY, comparable


def read_future_exog(
    exog: Any, panel: Panel, past: Panel, replicate: Hashable, times: pd.Index, future: pd.Index
) -> tuple[Floats, pd.Index]:
    """The values at ``times`` and in ``future``, and the labels of that, which holidays may move.

    ``past`` is the sample or the history that has ``times``. Values there are NaN if not given.
    """
    steps, columns, last = len(future), panel.coding.columns, times[-1:]
    needed = (
        f"{steps} future rows ({row_text(future[0])} to {row_text(future[-1])}) of "
        f"{listing(list(columns))}"
    )
    if exog is None:
        raise ValueError(f"The model has exog, so a forecast needs exog= with {needed}.")
    axes = _axes(exog, panel, replicate)
    values = panel.coding.encode(axes.data)
    kept = inner_rows(filled_rows(values))
    if np.count_nonzero(kept) < steps:
        raise ValueError(f"exog has {kept.sum()} rows, but the forecast needs {needed}.")

    given = axes.rows
    on_calendar = future.name != "step" or last.name == "step"
    if axes.timed and past.timed:
        later = _later_rows(given, last)[:steps]
        if len(later) == steps and (not on_calendar or _only_holidays(panel, last, given[later])):
            rows, future = later, given[later].rename(future.name) if on_calendar else future
        elif on_calendar:
            rows = match_rows(future, given, "exog")
        else:
            raise ValueError(f"exog needs {steps} rows later than {row_text(last[0])}.")
    elif _repeats_sample(values, panel) or (on_calendar and _continues_labels(axes, past, future)):
        if past.timed or axes.timed or not on_calendar:
            raise ValueError(f"exog starts with the rows fitted. Pass only the {needed}.")
        rows = match_rows(future, given, "exog")
    else:
        rows = (given.argsort() if axes.timed else np.arange(len(given)))[:steps]
    require_complete(values[rows], given[rows], columns[panel.coding.origin], "exog", "Fill it in.")
    earlier = np.full((len(times), values.shape[1]), np.nan)
    if axes.timed == past.timed and comparable(given, times) and given.is_unique:
        found = given.get_indexer(times)
        known = (found >= 0) & ~np.isin(found, rows) & (axes.timed or rows[0] > 0)
        earlier[known] = values[found[known]]
    return np.vstack([earlier, values[rows]]), future


def _axes(exog: Any, panel: Panel, replicate: Hashable) -> Axes:
    axes = exog_axes(exog, panel.coding, key_names(panel.replicates), panel.time, panel.times)
    if axes.replicates is not None:
        codes, labels = pd.factorize(axes.replicates)
        own = codes == positions_of([replicate], labels.tolist(), "exog lacks the replicate")[0]
        axes = replace(axes, data=axes.data[own], rows=axes.rows[own])
    if isinstance(axes.rows, pd.MultiIndex):
        raise ValueError("exog has several index levels. Pass one time course's future rows.")
    return axes


def _later_rows(given: pd.Index, last: pd.Index) -> Ints:
    if not comparable(given, last) or given.has_duplicates:
        return np.empty(0, int)
    return given.argsort()[given.sort_values() > last[0]]


def _only_holidays(panel: Panel, last: pd.Index, later: pd.Index) -> bool:
    """Whether dates are the next trading days. The user knows the coming holidays better."""
    if not panel.calendar.has_holidays or not comparable(panel.times, last):
        return False
    places = panel.calendar.places(later, last[0])
    return bool(np.diff(places, prepend=0).max() <= LONGEST_HOLIDAY and (np.diff(places) > 0).all())


def _repeats_sample(values: Floats, panel: Panel) -> bool:
    """Whether exog is the whole table again, whose first rows are not the future."""
    spare = range(min(len(values) - len(panel.exog), 24) + 1)  # Trimming may have cut its start.
    return any(np.array_equal(values[i : i + len(panel.exog)], panel.exog, True) for i in spare)


def _continues_labels(axes: Axes, past: Panel, future: pd.Index) -> bool:
    """Whether exog's row numbers continue the past's, and so say which row is due."""
    given = axes.rows
    if past.timed or past.replicates is not None or not comparable(given, future) or given[0] == 0:
        return False
    return bool(given.isin(future).any() or given.isin(past.times).any())
