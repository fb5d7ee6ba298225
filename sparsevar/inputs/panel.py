"""A VAR's data: series in time order within replicates, with their labels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.axes import Axes, pair_rows, split_axes
from sparsevar.inputs.cells import LARGEST, filled_rows, refuse_empty_columns, to_floats
from sparsevar.inputs.coding import NO_EXOG, Coding, exog_axes
from sparsevar.inputs.frames import is_calendar, is_number_dtype, read_source, row_text, text
from sparsevar.inputs.keys import has_fields, key_names, row_keys, time_in
from sparsevar.inputs.names import match_rows, select_columns, take_rows
from sparsevar.inputs.time import ordering
from sparsevar.inputs.time.calendar import Calendar, comparable, read_calendar
from sparsevar.inputs.time.detection import is_dated
from sparsevar.inputs.time.ordering import read_step, stepped_calendar, time_point_means


@dataclass(frozen=True, eq=False)
class Layout:
    """A table as it was passed: each of its rows' label, and its place in the panel."""

    index: pd.Index
    rows: Ints
    columns: pd.Index
    keys: tuple[pd.Index, ...]  # The columns that are no series.


@dataclass(frozen=True, eq=False)
class Panel:
    values: Floats
    columns: pd.Index
    named: bool  # Whether the columns' labels are the user's.
    times: pd.Index
    timed: bool  # Whether ``times`` are more than row labels.
    position: Ints  # Steps along the axis that the replicates share.
    clock: Ints  # Orders the rows of all replicates; see ``one_clock``.
    replicate: Ints  # Numbers each row's replicate, in ascending order.
    replicates: pd.Index | None  # With one level for each key.
    exog: Floats
    coding: Coding = NO_EXOG
    time: tuple[Hashable, ...] | Literal[False] = ()  # What ``times`` came from, if not the index.
    layout: Layout | None = None
    step: float | None = None  # The time that a lag stands for. ``position`` then counts samples.
    paired: bool = True  # If not, each row is the mean of a time point's samples.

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
        ignored = self.time is False and not isinstance(self.times, pd.RangeIndex)
        own = Calendar() if ignored else read_calendar(self.times, self.linked)
        return stepped_calendar(own, self.times, self.linked, self.step) if self.step else own

    @cached_property
    def elapsed(self) -> Floats | None:
        """Each row's time in steps, if gaps count at their length and some is not one step."""
        if not self.step:
            return None
        elapsed = self.calendar.places(self.times, self.times.min())
        return None if np.allclose(np.diff(elapsed)[self.linked], 1, rtol=1e-6) else elapsed

    @cached_property
    def joined_rows(self) -> Ints:
        """The rows after which an uneven step is treated as an ordinary one."""
        strides, steps = self.calendar.strides(self.times, self.linked), np.diff(self.position)
        uneven = ((strides >= 1.5) | (strides <= 1 / 1.5)) & (self.step is None)
        return np.flatnonzero(self.linked)[uneven & (steps[self.linked] == 1)]

    def rows_of(self, replicate: int) -> slice:
        first, stop = np.searchsorted(self.replicate, [replicate, replicate + 1])
        return slice(int(first), int(stop))

    def shares_clock(self, other: "Panel") -> bool:
        return self.timed == other.timed and comparable(self.times, other.times)

    def as_passed(self, values: Floats) -> pd.DataFrame:
        """An array like ``values``, laid out as the user's table if its layout was kept."""
        if (layout := self.layout) is None:
            return pd.DataFrame(values, self.index.copy(), self.columns.copy(), copy=True)
        frame = pd.DataFrame(values[layout.rows], layout.index.copy(), self.columns)
        for key in layout.keys:
            frame[key.name] = key.array
        return frame[layout.columns]


def _arrange(
    axes: Axes,
    data: pd.DataFrame,
    keep_gaps: bool,
    empty: Literal["keep", "trim", "drop"],
    like: Panel | None = None,
) -> tuple[Panel, Ints]:
    """The panel with no exog yet, and the rows of ``axes`` that it holds.

    ``empty`` rows are kept, trimmed from each replicate's ends, or dropped everywhere.
    """
    values = to_floats(data, axes.source.role)
    filled = filled_rows(values)
    order, replicate, labels, blank = ordering.order_rows(axes, filled, empty != "keep")
    if empty == "drop":
        order, replicate = order[filled[order]], replicate[filled[order]]
    times, linked = take_rows(axes.rows, order), np.diff(replicate) == 0
    numbered = not axes.timed and is_number_dtype(times.dtype) and linked.any()
    if numbered and np.median(np.diff(order)[linked]) > 1:  # Interleaved, so no sign of gaps.
        times = pd.RangeIndex(len(order))
    if axes.time is not False:
        ordering.refuse_repeats(axes, times, replicate, labels)
    panel = Panel(
        values[order], data.columns.copy(), axes.source.named, times, axes.timed, order, order,
        replicate, labels, np.empty((len(order), 0)), time=axes.time,
    )  # fmt: skip
    # A few rows cannot show their own gaps.
    calendar = (like if like and panel.timed and panel.shares_clock(like) else panel).calendar
    elapsed = ordering.elapsed_steps(calendar, times, linked, keep_gaps)
    position, clock = ordering.one_clock(calendar, times, replicate, labels, elapsed, blank)
    return replace(panel, position=position, clock=clock), order


def read_panel(
    endog: Any,
    exog: Any,
    replicates: Any,
    time: Any,
    missing: str,
    step: Any = None,
    paired: bool = True,
) -> Panel:
    """Missing cells are left for the caller to judge. Under "em", empty ends are kept."""
    axes, inputs = split_axes(read_source(endog, "endog"), replicates, time), None
    if exog is not None:
        inputs = exog_axes(exog, None, key_names(axes.replicates), axes.time, axes.rows)
        if inputs.timed and not axes.timed:  # Its times are endog's too.
            rows = pair_rows(axes, np.arange(len(axes.rows)), inputs)
            axes = replace(axes, rows=take_rows(inputs.rows, rows), timed=True, time=inputs.time)
    refuse_empty_columns(axes.data, "endog")
    if not paired:
        return _with_step(_unpaired(axes, inputs, missing, step), step)
    panel, order = _arranged_sample(axes, missing, step)
    panel = _with_step(panel, step)
    if missing == "em":
        table = axes.source.frame.iloc[np.sort(axes.kept[order])]
        keys = [pd.Index(table[name]) for name in table if name not in panel.columns]
        panel = replace(panel, layout=Layout(table.index, order.argsort(), table.columns, (*keys,)))
    exog, coding = _exog_rows(axes, order, inputs)
    return replace(panel, exog=exog, coding=coding)


def _arranged_sample(axes: Axes, missing: str, step: Any) -> tuple[Panel, Ints]:
    if step is not None:  # An absent sample is only a longer gap.
        return _arrange(axes, axes.data, False, "drop")
    return _arrange(axes, axes.data, missing != "raise", "keep" if missing == "em" else "trim")


def _with_step(panel: Panel, step: Any) -> Panel:
    if step is None:
        return panel
    size = read_step(step, panel.times, panel.timed, panel.linked, panel.time is False)
    return replace(panel, step=size, timed=True)


def _unpaired(axes: Axes, inputs: Axes | None, missing: str, step: Any) -> Panel:
    exog, coding = _exog_rows(axes, np.arange(len(axes.rows)), inputs)
    axes, exog = time_point_means(axes, to_floats(axes.data, "endog"), exog, missing != "raise")
    panel, order = _arranged_sample(axes, missing, step)
    return replace(panel, exog=exog[order], coding=coding, paired=False)


def _exog_rows(axes: Axes, rows: Ints, inputs: Axes | None) -> tuple[Floats, Coding]:
    if inputs is None:
        return np.empty((len(rows), 0)), NO_EXOG
    frame = inputs.data.iloc[pair_rows(axes, rows, inputs)]
    refuse_empty_columns(frame, "exog")
    coding = Coding.of(frame, inputs.source.named)
    return coding.encode(frame), coding


def read_history(history: Any, like: Panel) -> Panel:
    """New rows of a model's series. Missing cells and gaps are left for the caller to judge."""
    if (panel := _read_rows(history, like, "history", like.times)) is None:
        raise ValueError("history has only missing values.")
    return panel


def _read_rows(history: Any, like: Panel, role: str, near: pd.Index) -> Panel | None:
    """None if every row is empty. Dates in text are read so as to lie beside ``near``."""
    if (panel := _clean_history(history, like)) is not None:
        return panel
    source = read_source(history, role, like.columns)
    frame, names = source.frame, key_names(like.replicates)[source.stacked :]
    keys: Any = names if has_fields(frame, names) else None
    if names and keys is None and frame.index.nlevels > 1 + source.stacked:
        keys = frame.index.get_level_values(0)
    series = [*(like.columns if like.named else ()), *like.coding.columns]
    axes = split_axes(source, keys, time_in(frame, like.time), "any", series, near)
    data = select_columns(axes.data, source, like.columns, like.named)
    if not data.notna().any(axis=None):
        return None
    panel, order = _arrange(
        axes, data, not like.joined_rows.size, "drop" if like.step else "trim", like
    )
    if has_fields(axes.data, like.coding.columns.tolist()):
        return replace(panel, exog=like.coding.encode(axes.data[like.coding.columns].iloc[order]))
    return panel


def _clean_history(history: Any, like: Panel) -> Panel | None:
    """The short way for a complete float table of the model's series, with its rows in order."""
    if type(history) is np.ndarray and history.ndim == 2:
        values, times = history, pd.RangeIndex(len(history))
    elif isinstance(history, pd.DataFrame) and history.columns.equals(like.columns):
        values, times = history.to_numpy(), history.index
    else:
        return None
    n, timed = len(values), is_calendar(times)
    sound = n and values.dtype == float and values.shape[1] == len(like.columns)
    if not sound or like.time is False or not np.vdot(values.T, values.T) < LARGEST**2:
        return None
    position = np.arange(n)
    if timed and like.timed and comparable(times, like.times):
        if not ordering.has_step(times, like.calendar):
            if not (times.is_monotonic_increasing and times.is_unique):
                return None
            linked, keep_gaps = np.ones(n - 1, bool), not like.joined_rows.size
            position = ordering.elapsed_steps(like.calendar, times, linked, keep_gaps)
    elif not isinstance(times, pd.RangeIndex) or times.step != 1 or times.name or is_dated(times):
        return None
    return Panel(
        values, like.columns, like.named, times, timed, position, position,
        np.zeros(n, int), None, np.empty((n, 0)),
    )  # fmt: skip


# Adding later rows to a panel.


def appended(panel: Panel, endog: Any, exog: Any, missing: str) -> tuple[Panel, Ints]:
    """The longer panel, and where the old rows are in it."""
    if not panel.paired:
        raise ValueError(
            "append does not work with paired=False, because new samples may change a time "
            "point's mean. Fit the whole table, with fit(tuning=res.tuning) to skip the search."
        )
    # Only the latest times tell 12/01 from 01/12, since the sample may hold the other reading.
    stop = np.searchsorted(panel.replicate, panel.replicate, side="right")
    latest = panel.times[np.arange(len(stop)) >= stop - 2]
    if (new := _read_rows(endog, panel, "endog", latest)) is None:  # Such as a market holiday.
        return panel, np.arange(len(panel.values))
    labels, replicate = _replicates(panel, new)
    both = np.append(panel.replicate, replicate)
    order = np.argsort(both, kind="stable")
    last = np.searchsorted(panel.replicate, replicate, side="right") - 1  # Of each new row's own.
    continues = panel.replicate[last] == replicate
    longer = replace(
        panel,
        values=np.vstack([panel.values, new.values])[order],
        exog=np.vstack([panel.exog, _exog(panel, new, exog, latest)])[order],
        replicate=both[order],
        replicates=labels,
        layout=None,
    )
    if panel.timed:
        times = panel.times.append(_later_times(panel, new, last, continues))[order]
        longer = _placed(replace(longer, times=times.rename(panel.times.name)), missing)
    else:
        steps = new.position - new.position[np.searchsorted(new.replicate, new.replicate)]
        position, clock = (
            np.append(old, steps + continues * (old[last] + 1))[order]
            for old in (panel.position, panel.clock)
        )
        longer = replace(
            longer, times=take_rows(_row_labels(panel, new), order), position=position, clock=clock
        )
    return longer, np.argsort(order)[: len(panel.values)]


def _replicates(panel: Panel, new: Panel) -> tuple[pd.Index | None, Ints]:
    """The labels of all replicates, and the number of each new row's. By default it is the last."""
    if new.replicates is None:
        return panel.replicates, np.full(len(new.values), panel.replicate[-1])
    if panel.replicates is None:
        raise ValueError("The new rows hold several replicates, but the model has none.")
    known = pd.Index([text(label) for label in panel.replicates])
    numbers = known.get_indexer([text(label) for label in new.replicates])
    fresh = numbers < 0
    numbers[fresh] = len(known) + np.arange(fresh.sum())
    labels = panel.replicates.append(new.replicates[fresh]).set_names(panel.replicates.names)
    return labels, numbers[new.replicate]


def _later_times(panel: Panel, new: Panel, last: Ints, continues: Ints) -> pd.Index:
    if not new.shares_clock(panel):
        raise ValueError(
            f"The sample ends at {row_text(panel.times[-1])}, and the new rows have no such times. "
            f"Label them as the sample's rows are: with {panel.times.dtype}, not {new.times.dtype}."
        )
    times = new.times
    if getattr(panel.times, "tz", None) is not None:
        times = times.tz_convert(panel.times.tz)
    for row in np.flatnonzero(continues & np.asarray(times <= panel.times[last]))[:1]:
        raise ValueError(
            f"append takes only later rows, and {row_text(times[row])} is not after the sample's "
            f"last, {row_text(panel.times[last[row]])}. To revise rows, fit the whole table with "
            "fit(tuning=res.tuning)."
        )
    return times


def _placed(panel: Panel, missing: str) -> Panel:
    """With the positions that its times would get if the whole table were read at once."""
    table = pd.DataFrame({"row": np.zeros(len(panel.values))}, panel.times.rename("time"))
    replicates = None if panel.replicates is None else panel.replicate
    read = read_panel(table, None, replicates, "time", "raise" if panel.step else missing)
    return replace(panel, position=read.position, clock=read.clock)


def _row_labels(panel: Panel, new: Panel) -> pd.Index:
    """Row numbers go on counting, whatever the new rows were numbered."""
    times = panel.times
    if not is_number_dtype(times.dtype):
        return times.append(new.times)
    first = int(times.max()) + 1
    return times.append(pd.RangeIndex(first, first + len(new.values))).rename(times.name)


def _exog(panel: Panel, new: Panel, exog: Any, near: pd.Index) -> Floats:
    coding = panel.coding
    if exog is None:
        if new.exog.shape[1] < panel.exog.shape[1]:
            columns = listing(coding.columns.tolist())
            raise ValueError(f"The model has exog, so the new rows need exog= with {columns}.")
        return new.exog
    if not len(coding.columns):
        raise ValueError("exog was given, but the model was fitted without any.")
    axes = exog_axes(exog, coding, key_names(panel.replicates), panel.time, near)
    values = coding.encode(axes.data)
    if axes.timed and new.timed:
        wanted = new.times if axes.replicates is None else new.index
        return values[match_rows(wanted, row_keys(axes.replicates, axes.rows), "exog")]
    if len(values) != len(new.values):
        raise ValueError(f"exog has {len(values)} rows, but needs endog's {len(new.values)}.")
    return values
