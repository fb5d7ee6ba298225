"""The rows that a forecast continues: the sample's, one replicate's, or those of a new history."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.design.seasons import follows_dates
from sparsevar.design.specification import check_transform
from sparsevar.design.timeline import TRENDS, Timeline
from sparsevar.exceptions import listing, warn
from sparsevar.inputs.cells import filled_rows
from sparsevar.inputs.frames import is_number_dtype, text
from sparsevar.inputs.names import positions_of
from sparsevar.inputs.panel import Panel, read_history
from sparsevar.inputs.time.calendar import Calendar
from sparsevar.inputs.time.detection import is_dated
from sparsevar.screening import code_notes, row_label_notes

FARTHEST = 100  # Sample lengths beyond which mere numbers are taken to be on another axis.

LONGEST_GAP = 10_000  # Steps after which earlier rows say nothing, and would only fill the memory.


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


@dataclass(frozen=True, eq=False)
class Past:
    sample: Panel
    timeline: Timeline  # The sample's.
    table: Panel  # The sample again, or the history.
    rows: slice  # Of ``table``.
    values: Floats
    times: pd.Index
    steps: Ints  # Of each row, since the first.
    replicate: Hashable
    fitted: int | None  # The replicate's number in the sample; None for a new one.

    @property
    def role(self) -> str:
        return "endog" if self.table is self.sample else "history"

    @property
    def length(self) -> int:
        return int(self.steps[-1]) + 1

    def known(self, ahead: int) -> Ints:
        """The steps that have a row, and those ``ahead``."""
        return np.append(self.steps, self.length + np.arange(ahead))

    @cached_property
    def calendar(self) -> Calendar:
        """What leads from one label to the next, if anything does."""
        sample, table = self.sample, self.table
        if sample.timed and not table.timed and not is_number_dtype(sample.times.dtype):
            return Calendar()  # An array's row numbers say nothing about a dated model's future.
        return (sample if table.shares_clock(sample) else table).calendar

    @cached_property
    def has_dated_seasons(self) -> bool:
        sample = self.sample
        return follows_dates(sample, self.timeline.period) and self.table.shares_clock(sample)

    @cached_property
    def placed(self) -> int | None:
        """The last row's position on the sample's axis, if anything shows it."""
        if self.table is self.sample:
            return int(self.sample.position[self.rows][-1])
        return last_position(self.sample, self.fitted, self.table, self.rows)

    @property
    def last_position(self) -> int:
        """That position where the model depends on it; otherwise any will do."""
        timeline = self.timeline
        needs = {
            "a time trend": len(TRENDS[timeline.terms.trend]) > 1,
            "seasons": timeline.period and not self.has_dated_seasons,
            "center_times=True": timeline.centring.times,
        }
        if not any(needs.values()):
            return 0
        if self.placed is None:
            raise ValueError(
                f"The model has {next(filter(needs.get, needs))}, so history must show where it "
                "ends: give it the dates or row labels of the sample's own calendar, or include "
                "the sample's last row in it."
            )
        return self.placed

    @property
    def centred_like(self) -> int:
        """The sample's replicate whose means are this one's."""
        centring = self.timeline.centring
        keys, option = (
            centring.keys + centring.condition_keys,
            "center_replicates" if centring.keys else "center_times",
        )
        if self.fitted is not None or not keys:
            return self.fitted or 0
        label, labels = self.replicate, self.sample.replicates
        assert labels is not None
        if isinstance(label, tuple) and len(label) == labels.nlevels > 1:
            for number, other in enumerate(labels):  # It may be a new day of a known subject.
                if all(other[key] == label[key] for key in keys):
                    return number
        raise ValueError(
            f"The level of replicate {label!r} is unknown, and {option} needs it. Choose "
            f"from {listing(labels.tolist(), 3)}, or fit a model that includes that replicate."
        )


def read_past(sample: Panel, timeline: Timeline, history: Any, replicate: Hashable) -> Past:
    table = sample if history is None else read_history(history, sample)
    if replicate is not None and sample.replicates is None:
        raise ValueError("replicate= was given, but the model has no replicates.")
    own, fitted = _number(table, replicate), None
    if table.replicates is not None:
        replicate = table.replicates[own]
    if sample.replicates is None:
        fitted = 0
    elif replicate is None or text(replicate) in _labels(sample, replicate):
        fitted = _number(sample, replicate)
        replicate = sample.replicates[fitted]

    rows = _informative_rows(table, own)
    values, position = table.values[rows], table.position[rows]
    times = table.times if len(values) == len(table.values) else table.times[rows]
    if history is not None:
        check_transform(timeline.transform, values, times, sample.columns, "history")
        warn([*row_label_notes(table, "history"), *_code_notes(values, sample, timeline)])
    steps = position - position[0]
    return Past(sample, timeline, table, rows, values, times, steps, replicate, fitted)


def _number(panel: Panel, replicate: Hashable) -> int:
    """By default the last replicate."""
    if replicate is None or panel.replicates is None:
        return int(panel.replicate[-1])
    return int(positions_of([replicate], _labels(panel, replicate), "No replicate is labelled")[0])


def _labels(panel: Panel, like: Hashable) -> list[str]:
    """Of the replicates, or of their subjects, so that a subject stands for its last replicate."""
    assert panel.replicates is not None
    labels = panel.replicates if isinstance(like, tuple) else panel.replicates.get_level_values(0)
    return [text(label) for label in labels]


def _informative_rows(panel: Panel, replicate: int) -> slice:
    """A replicate's rows, without empty last ones or any before a very long gap."""
    rows = slice(0, len(panel.values)) if panel.replicates is None else panel.rows_of(replicate)
    first, stop = rows.start, rows.stop
    if np.isnan(panel.values[stop - 1]).all():
        stop -= int(np.argmax(filled_rows(panel.values[rows])[::-1]))
    if panel.position[stop - 1] - panel.position[first] > LONGEST_GAP:
        gaps = np.flatnonzero(np.diff(panel.position[first:stop]) > LONGEST_GAP)
        first += gaps[-1] + 1 if gaps.size else 0
    return slice(first, stop)


def _code_notes(values: Floats, sample: Panel, timeline: Timeline) -> list[Warning]:
    """Judge a history beside the sample. Only values far beyond its range are worth the time."""
    least, greatest = timeline.extent
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    far = (abs(ends - (least + greatest) / 2) > greatest - least) & (abs(ends) >= 9)
    if not far.any():
        return []
    columns = far.any(axis=0)
    both = np.vstack([sample.values[:, columns], values[:, columns]])
    return code_notes(both, sample.columns[columns], "history")
