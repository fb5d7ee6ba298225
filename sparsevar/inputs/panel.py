"""A VAR's data: series in time order within replicates, with their labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.alignment import select_columns, take_rows
from sparsevar.inputs.axes import Axes, pair_rows, split_axes
from sparsevar.inputs.calendar import Calendar, comparable, read_calendar
from sparsevar.inputs.cells import filled_rows, refuse_empty_columns, require_complete, to_floats
from sparsevar.inputs.clocks import doubtful_clocks
from sparsevar.inputs.frames import is_number_dtype, read_source
from sparsevar.inputs.ordering import (
    check_labels,
    inner_rows_by,
    order_rows,
    positions,
    spacing_notes,
)
from sparsevar.inputs.replicates import has_field, row_keys

_MISSING_HINT = "Fill it in, or pass missing='drop' to skip the rows that need it."


@dataclass(frozen=True, eq=False)
class Panel:
    values: Floats
    columns: pd.Index
    named: bool  # Whether the columns' labels are the user's.
    times: pd.Index
    timed: bool  # Whether ``times`` are more than row labels.
    position: Ints  # Steps since the start of the row's replicate.
    replicate: Ints  # Numbers each row's replicate, in ascending order.
    replicates: pd.Index | None
    exog: Floats
    exog_columns: pd.Index
    exog_named: bool = False

    @cached_property
    def index(self) -> pd.Index:
        labels = None if self.replicates is None else self.replicates[self.replicate]
        return row_keys(labels, self.times)

    @property
    def linked(self) -> Bools:
        """Whether each row but the last is followed by one of the same replicate."""
        return np.diff(self.replicate) == 0

    @cached_property
    def calendar(self) -> Calendar:
        return read_calendar(self.times, self.linked)

    def rows_of(self, replicate: int) -> slice:
        first, stop = np.searchsorted(self.replicate, [replicate, replicate + 1])
        return slice(int(first), int(stop))

    def shares_clock(self, other: "Panel") -> bool:
        return self.timed == other.timed and comparable(self.times, other.times)


def _arrange(axes: Axes, data: pd.DataFrame) -> tuple[Panel, Ints, list[Warning]]:
    """The panel with no exog and no gaps yet, and the rows of ``axes`` that it holds."""
    values = to_floats(data, axes.source.role)
    refuse_empty_columns(values, data.columns, axes.source.role)
    order, replicate, labels = order_rows(axes, filled_rows(values))
    times = take_rows(axes.rows, order)
    notes = check_labels(axes, times, replicate)
    linked = np.diff(replicate) == 0
    if not axes.timed and is_number_dtype(times.dtype) and linked.any():
        interleaved = np.median(np.diff(order)[linked]) > 1
        if interleaved:  # The row numbers then say nothing about gaps.
            times = pd.RangeIndex(len(order))
    panel = Panel(
        values=values[order],
        columns=data.columns.copy(),
        named=axes.source.named,
        times=times,
        timed=axes.timed,
        position=np.empty(0, int),
        replicate=replicate,
        replicates=labels,
        exog=np.empty((len(order), 0)),
        exog_columns=pd.Index([], dtype=object),
    )
    return panel, order, notes


def read_panel(
    endog: Any, exog: Any = None, replicates: Any = None, missing: str = "raise"
) -> tuple[Panel, list[Warning]]:
    axes = split_axes(read_source(endog, "endog"), replicates)
    inputs = None if exog is None else _exog_axes(exog, axes)
    if inputs is not None and inputs.timed and not axes.timed:  # Its times are endog's too.
        rows = pair_rows(axes, np.arange(len(axes.rows)), inputs)
        axes = replace(axes, rows=take_rows(inputs.rows, rows), timed=True)
    panel, order, notes = _arrange(axes, axes.data)
    calendar, linked = panel.calendar, panel.linked
    panel = replace(panel, position=positions(calendar, linked, keep_gaps=missing == "drop"))
    notes += spacing_notes(calendar, panel.times, linked, panel.position)
    if panel.named and not panel.timed and (names := doubtful_clocks(panel.values, panel.columns)):
        notes.append(
            DataWarning(
                f"{listing(names)} is modelled as a series, and the rows are taken as they stand. "
                "If it is the time axis, pass set_index(...).sort_index(); if not, ignore this."
            )
        )
    if missing == "raise":
        require_complete(panel.values, panel.index, panel.columns, "endog", _MISSING_HINT)
    return panel if inputs is None else _with_exog(panel, inputs, axes, order, missing), notes


def _exog_axes(exog: Any, endog: Axes) -> Axes:
    source = read_source(exog, "exog")
    level = None if endog.replicates is None else endog.replicates.name
    level = level if has_field(source.frame, level) else None
    return split_axes(source, level, "dates", clock=(*endog.clock, endog.rows.name))


def _with_exog(panel: Panel, exog: Axes, endog: Axes, order: Ints, missing: str) -> Panel:
    columns = exog.data.columns.copy()
    values = to_floats(exog.data, "exog")[pair_rows(endog, order, exog)]
    refuse_empty_columns(values, columns, "exog")
    if missing == "raise":
        # Where exog's own ends are empty, as after shift(), endog's rows still serve as lags.
        rows = inner_rows_by(panel.replicate, filled_rows(values))
        require_complete(values[rows], panel.index[rows], columns, "exog", _MISSING_HINT)
    return replace(panel, exog=values, exog_columns=columns, exog_named=exog.source.named)


def read_history(history: Any, like: Panel) -> tuple[Panel, list[Warning]]:
    """New rows of a model's series. Missing cells and gaps are left for the caller to judge."""
    source = read_source(history, "history", like.columns)
    level = None
    if like.replicates is not None:
        # Unnamed labels come back as "replicate", in the index of residuals.
        level = next((n for n in like.index.names[:1] if has_field(source.frame, n)), None)
        if level is None and source.frame.index.nlevels > 1:
            level = source.frame.index.get_level_values(0)
    axes = split_axes(source, level, "any", like.columns if like.named else (), [like.times.name])
    panel, _, notes = _arrange(axes, select_columns(axes.data, source, like.columns, like.named))

    calendar, linked = panel.calendar, panel.linked
    if panel.timed and panel.shares_clock(like):  # A few rows cannot show their own gaps.
        zone = getattr(like.times, "tz", None)
        times = like.times.append(panel.times if zone is None else panel.times.tz_convert(zone))
        both = read_calendar(times, np.concatenate([like.linked, [False], linked]))
        calendar = Calendar(both.step, both.strides[np.count_nonzero(like.linked) :])
    fit_joined_gaps = spacing_notes(like.calendar, like.times, like.linked, like.position)
    return replace(panel, position=positions(calendar, linked, not fit_joined_gaps)), notes
