"""A VAR's data: series in time order within replicates, with their labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.alignment import match_rows, select_columns
from sparsevar.inputs.axes import Axes, split_axes
from sparsevar.inputs.calendar import read_calendar
from sparsevar.inputs.frames import (
    as_frame,
    has_names,
    is_number_dtype,
    refuse_empty_columns,
    require_complete,
    row_text,
    to_floats,
)

_MISSING_HINT = "Fill it in, or pass missing='drop' to skip the rows that need it."


@dataclass(frozen=True, eq=False)
class Panel:
    values: Floats
    columns: pd.Index
    named: bool  # Whether the columns' labels are the user's.
    times: pd.Index
    position: Ints  # Steps since the start of the row's replicate.
    replicate: Ints  # Numbers each row's replicate, in ascending order.
    replicates: pd.Index | None
    exog: Floats
    exog_columns: pd.Index
    exog_named: bool = False

    @cached_property
    def index(self) -> pd.Index:
        if self.replicates is None:
            return self.times
        return _row_keys(self.replicates[self.replicate], self.times)

    def rows_of(self, replicate: int) -> slice:
        first, stop = np.searchsorted(self.replicate, [replicate, replicate + 1])
        return slice(int(first), int(stop))


def _row_keys(replicates: pd.Index | None, times: pd.Index) -> pd.Index:
    if replicates is None:
        return times
    names = ["replicate" if replicates.name is None else replicates.name, times.name]
    return pd.MultiIndex.from_arrays([replicates, times.to_flat_index()], names=names)


def read_panel(
    endog: Any,
    exog: Any = None,
    replicates: Any = None,
    missing: str = "raise",
    role: str = "endog",
    like: Panel | None = None,
) -> tuple[Panel, list[Warning]]:
    """``like`` is the panel whose columns a history must have.

    Besides the user's two choices, ``missing="keep"`` leaves gaps for the caller to judge.
    """
    frame = as_frame(endog, role, "y")
    by_name = has_names(endog)
    axes = split_axes(frame, role, replicates, numeric_time=by_name)
    data = axes.data
    if like is not None:
        data = select_columns(data, like.columns, by_name and like.named, role)
    values = to_floats(data, role)
    refuse_empty_columns(values, data.columns, role)

    notes: list[Warning] = []
    order, codes, labels = _order_rows(axes, ~np.isnan(values).all(axis=1), role, notes)
    times = axes.rows
    if not np.array_equal(order, np.arange(order[0], order[-1] + 1)):
        times = times[order]
    else:  # A slice keeps the frequency.
        times = times[order[0] : order[-1] + 1]
    panel = Panel(
        values=values[order],
        columns=data.columns.copy(),
        named=by_name,
        times=times,
        position=np.empty(len(order), int),
        replicate=codes,
        replicates=labels,
        exog=np.empty((len(order), 0)),
        exog_columns=pd.Index([]),
    )
    _set_positions(panel, axes, missing, notes)
    if exog is not None:
        panel = _with_exog(panel, exog, frame, axes, order)
    if missing == "raise":
        require_complete(panel.values, panel.index, panel.columns, role, _MISSING_HINT)
        require_complete(panel.exog, panel.index, panel.exog_columns, "exog", _MISSING_HINT)
    return panel, notes


def _order_rows(
    axes: Axes, filled: Any, role: str, notes: list[Warning]
) -> tuple[Ints, Ints, pd.Index | None]:
    """Sort by replicate and time, and trim each replicate's empty ends."""
    n, labels = len(axes.rows), None
    codes = np.zeros(n, int)
    if axes.replicates is not None:
        unlabelled = np.flatnonzero(axes.replicates.isna() & filled)
        if unlabelled.size:
            row = row_text(axes.rows[unlabelled[0]])
            raise ValueError(f"replicates has no label for row {row}. Give every row one.")
        codes, labels = pd.factorize(axes.replicates)
    rank = pd.factorize(axes.rows, sort=True)[0] if axes.timed else np.arange(n)
    order = np.lexsort((rank, codes))
    if labels is not None and (np.diff(order) < 0).any():
        # The rows had to be sorted, so the order in which replicates appear means nothing.
        codes, labels = pd.factorize(axes.replicates, sort=True)
        order = np.lexsort((rank, codes))

    parts = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        present = np.flatnonzero(filled[rows])
        if present.size:
            parts.append(rows[present[0] : present[-1] + 1])
            _check_row_labels(axes, parts[-1], role, notes)
    order = np.concatenate(parts)
    kept, renumbered = np.unique(codes[order], return_inverse=True)
    if labels is not None and axes.replicates is not None:
        labels = pd.Index(labels[kept].tolist(), name=axes.replicates.name, tupleize_cols=False)
    return order, renumbered, labels


def _check_row_labels(axes: Axes, rows: Ints, role: str, notes: list[Warning]) -> None:
    labels = axes.rows[rows]
    if isinstance(labels, pd.MultiIndex) and axes.replicates is None:
        raise ValueError(
            f"{role} has the index levels {listing(labels.names)}. Name the one that tells the "
            "time courses apart with replicates=, or reduce the index to one time axis."
        )
    if labels.has_duplicates:
        repeated = row_text(labels[labels.duplicated()][0])
        way_out = "If the rows are several time courses, label them with replicates=; otherwise"
        if axes.replicates is not None:
            way_out = "Check the labels in replicates=, or"
        raise ValueError(
            f"{role} has duplicate times, such as {repeated}. {way_out} drop the repeated rows."
        )
    unordered = is_number_dtype(labels.dtype) and not labels.is_monotonic_increasing
    if unordered and not axes.timed:
        notes.append(
            DataWarning(
                f"The row numbers of {role} are not in order, and the rows were taken as they "
                "stand, oldest first. Use sort_index() if the numbers are the times, and "
                "reset_index(drop=True) if they are not."
            )
        )


def _set_positions(panel: Panel, axes: Axes, missing: str, notes: list[Warning]) -> None:
    uneven = None
    for replicate in range(panel.replicate[-1] + 1):
        rows = panel.rows_of(replicate)
        times = panel.times[rows]
        calendar = read_calendar(times)
        strides = np.ones(len(times) - 1)
        if missing != "raise" and calendar.step is not None:  # Absent rows are missing rows.
            strides = np.maximum(np.round(calendar.strides), 1)
        elif (
            missing != "keep" and calendar.uneven.any() and (axes.timed or panel.replicates is None)
        ):
            first = int(np.argmax(calendar.uneven))
            uneven = uneven or (row_text(times[first]), row_text(times[first + 1]), calendar.step)
        panel.position[rows] = np.append(0, np.cumsum(strides))
    if uneven:
        way_out = " Pass missing='drop' to keep lags from crossing gaps." if uneven[2] else ""
        notes.append(
            DataWarning(
                f"The times are unevenly spaced (as from {uneven[0]} to {uneven[1]}), but all "
                f"steps are treated as equal.{way_out}"
            )
        )


def _with_exog(panel: Panel, exog: Any, endog: pd.DataFrame, axes: Axes, order: Ints) -> Panel:
    """``order`` picks the panel's rows from ``axes``."""
    frame = as_frame(exog, "exog", "x")
    level = None if axes.replicates is None else axes.replicates.name
    has_level = level is not None and (level in frame.columns or level in frame.index.names)
    time_name = axes.rows.name
    shares_clock = time_name is not None and time_name in frame.columns
    if shares_clock:
        frame = frame.set_index(time_name, append=has_level and level in frame.index.names)
    own = split_axes(frame, "exog", level if has_level else None, numeric_time=False)
    values = to_floats(own.data, "exog")

    has_index = isinstance(exog, pd.Series | pd.DataFrame)
    own_clock = shares_clock or own.data.shape[1] + has_level < frame.shape[1]
    if not own_clock and (not has_index or frame.index.equals(endog.index)):
        if len(values) not in (len(endog), len(axes.rows)):
            raise ValueError(f"exog has {len(values)} rows, but needs endog's {len(endog)}.")
        if len(values) != len(axes.rows):  # Blank rows were dropped from endog.
            values = values[endog.index.get_indexer(axes.data.index)]
        rows = order
    elif own.timed or not axes.timed:
        wanted = panel.index if has_level else panel.times
        rows = match_rows(wanted, _row_keys(own.replicates, own.rows), "exog")
    else:
        rows = match_rows(axes.data.index[order], own.data.index, "exog")
    refuse_empty_columns(values[rows], own.data.columns, "exog")
    columns = own.data.columns.copy()
    return replace(panel, exog=values[rows], exog_columns=columns, exog_named=has_names(exog))


def read_future_exog(exog: Any, panel: Panel, future: pd.Index) -> Floats:
    """The rows of ``exog`` for the times in ``future``."""
    steps, columns = len(future), panel.exog_columns
    if not len(columns):
        if exog is not None:
            raise ValueError("exog was given, but the model was fitted without any.")
        return np.empty((steps, 0))
    needed = (
        f"{steps} future rows ({row_text(future[0])} to {row_text(future[-1])}) of "
        f"{listing(list(columns))}"
    )
    if exog is None:
        raise ValueError(f"The model has exog, so a forecast needs exog= with {needed}.")
    frame = as_frame(exog, "exog", "x")
    if steps == 1 and not has_names(exog) and frame.shape == (len(columns), 1):
        frame = frame.T
    if future.name in frame.columns and future.name not in columns:
        frame = frame.set_index(future.name)
    axes = split_axes(frame, "exog", numeric_time=False)
    data = select_columns(axes.data, columns, has_names(exog) and panel.exog_named, "exog")
    if len(data) < steps:
        raise ValueError(f"exog has {len(data)} rows, but the forecast needs {needed}.")
    rows = _future_rows(axes, future, panel.times)
    values = to_floats(data, "exog")[rows]
    require_complete(values, axes.rows[rows], columns, "exog", "Fill it in.")
    return values


def _future_rows(axes: Axes, future: pd.Index, past: pd.Index) -> Ints:
    steps, given = len(future), axes.rows
    counted = future.name == "step" and past.name != "step"
    if not axes.timed:
        covered = not counted and given.is_unique and future.isin(given).all()
        return given.get_indexer(future) if covered else np.arange(steps)
    trading = isinstance(given, pd.DatetimeIndex) and getattr(future, "freqstr", None) == "B"
    if counted or trading:  # The user knows the coming dates, and their holidays, better.
        order = given.argsort()
        if type(given) is type(past):
            order = order[given[order] > past[-1]] if counted else order[given[order] >= future[0]]
        if len(order) >= steps:
            return order[:steps]
    return match_rows(future, given, "exog")
