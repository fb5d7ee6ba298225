"""Reading ``exog`` over a forecast's horizon."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.alignment import match_rows, positions_of, select_columns
from sparsevar.inputs.axes import Axes, split_axes
from sparsevar.inputs.calendar import comparable, read_calendar
from sparsevar.inputs.cells import filled_rows, inner_rows, require_complete, to_floats
from sparsevar.inputs.frames import read_source, row_text
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.replicates import has_field


def read_future_exog(
    exog: Any, panel: Panel, past: Panel, replicate: Hashable, last: pd.Index, future: pd.Index
) -> tuple[Floats, pd.Index]:
    """The values for the steps in ``future``, and those steps' labels, which holidays may move.

    ``past`` is the sample or the history, and ``last`` holds its last time.
    """
    steps, columns = len(future), panel.exog_columns
    if not len(columns):
        if exog is not None:
            raise ValueError("exog was given, but the model was fitted without any.")
        return np.empty((steps, 0)), future
    needed = (
        f"{steps} future rows ({row_text(future[0])} to {row_text(future[-1])}) of "
        f"{listing(list(columns))}"
    )
    if exog is None:
        raise ValueError(f"The model has exog, so a forecast needs exog= with {needed}.")
    axes = _axes(exog, panel, replicate)
    values = to_floats(select_columns(axes.data, axes.source, columns, panel.exog_named), "exog")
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
    require_complete(values[rows], given[rows], columns, "exog", "Fill it in.")
    return values[rows], future


def _axes(exog: Any, panel: Panel, replicate: Hashable) -> Axes:
    source = read_source(exog, "exog", panel.exog_columns)
    level = None if panel.replicates is None else panel.index.names[0]
    level = level if has_field(source.frame, level) else None
    series = panel.exog_columns if panel.exog_named else ()
    axes = split_axes(source, level, "even", series, [panel.times.name])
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
    order = given.argsort()
    return order[given[order] > last[0]]


def _only_holidays(panel: Panel, last: pd.Index, later: pd.Index) -> bool:
    """Whether dates are the next trading days. The user knows the coming holidays better."""
    if not panel.calendar.has_holidays or not comparable(panel.times, last):
        return False
    parts = [panel.times, last, later]
    if (zone := getattr(panel.times, "tz", None)) is not None:
        parts = [part.tz_convert(zone) for part in parts]
    linked = np.concatenate([panel.linked, [False], np.ones(len(later), bool)])
    calendar = read_calendar(parts[0].append(parts[1:]), linked)
    return calendar.has_holidays and bool((calendar.strides[-len(later) :] == 1).all())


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
