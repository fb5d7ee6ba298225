"""All that a forecast starts from, as arrays with one row for each step."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.design.seasons import dated_seasons
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import Transform
from sparsevar.exceptions import listing
from sparsevar.forecasting.past import Past, read_past
from sparsevar.inputs.axes import Axes
from sparsevar.inputs.cells import filled_rows, inner_rows, require_complete, to_floats
from sparsevar.inputs.coding import exog_axes
from sparsevar.inputs.frames import read_source, row_text
from sparsevar.inputs.keys import key_names
from sparsevar.inputs.names import match_rows, positions_of
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.calendar import LONGEST_HOLIDAY, comparable, continued


@dataclass(frozen=True, eq=False)
class Origin:
    """The past has one row for each step, NaN where nothing was observed."""

    values: Floats  # The past, in the user's units.
    inputs: Floats  # Over the past and the future. Past exog that is unknown is NaN.
    offsets: Floats  # What centring subtracts from the modelled series, likewise.
    times: pd.Index
    future: pd.Index
    role: str  # "endog" or "history".
    rows: Ints  # The steps of the past for which the table had a row.
    replicate: int | None  # The sample's replicate that the past continues, if any.
    first_position: Callable[[], int | None]  # On the sample's axis, if anything shows it.

    def require_whole(self, count: int, names: Any) -> None:
        """Refuse a past whose last ``count`` steps were not all observed in full."""
        if len(self.rows) < count:
            raise ValueError(
                f"{self.role} has {len(self.rows)} rows, but a forecast needs the last {count}."
            )
        if np.isfinite(self.values[len(self.values) - count :]).all():
            return
        rows = self.rows[-count:]
        hint = (
            f"A forecast needs the last {count} rows whole: pass a history= that has them, or fit "
            "with missing='em'."
        )
        require_complete(self.values[rows], self.times[rows], names, self.role, hint)
        last = self.times[rows[np.argmax(np.diff(rows) > 1)]]
        raise ValueError(f"{self.role} skips a time after {row_text(last)}. {hint}")


def find_origin(
    panel: Panel,
    timeline: Timeline,
    steps: int,
    history: Any,
    exog: Any,
    replicate: Hashable,
    needs_future: bool = True,
) -> Origin:
    """Without ``needs_future``, what is unknown of the future is no error."""
    past = read_past(panel, timeline, history, replicate)
    on_grid = continued(past.times, steps, past.calendar.step)
    future = on_grid if past.calendar.names_dates else continued(past.times, steps, None)
    position = past.last_position + np.arange(1 - past.length, steps + 1)
    regressors = np.full((len(position), panel.exog.shape[1]), np.nan)
    if regressors.size:
        if needs_future or exog is not None:
            regressors[past.known(steps)], future = read_future_exog(
                exog, panel, past.table, past.replicate, past.times, future
            )
        regressors = timeline.terms.lagged_exog(_with_past_exog(regressors, past), position)
        if needs_future and np.isnan(regressors[past.length :]).any():
            raise ValueError(
                f"exog_lags needs {listing(panel.coding.columns.tolist())} at the last "
                f"{max(timeline.terms.exog_lags)} times before the forecast too. Put those rows in "
                "exog=, with their dates, or those columns in history=."
            )
    elif exog is not None:
        raise ValueError("exog was given, but the model was fitted without any.")

    season = position
    if past.has_dated_seasons:
        dates = future if past.calendar.names_dates else on_grid
        seasons = np.concatenate([dated_seasons(panel, part) for part in (past.times, dates)])
        season = np.interp(np.arange(len(position)), past.known(steps), seasons).round()
    offsets = timeline.means[past.centred_like, None].repeat(len(position), axis=0)
    if timeline.profile is not None and (condition := timeline.centring.condition) is not None:
        profile = timeline.profile[condition[past.centred_like]]
        offsets += _profile(past, profile, position, needs_future)
    values, times = np.where(np.isfinite(past.values), past.values, np.nan), past.times
    if past.length > len(values):
        values, times = _with_skipped(past, values)
    inputs = timeline.terms.inputs(position, season, regressors)
    inputs -= timeline.input_means[past.centred_like]

    def first_position() -> int | None:
        return None if past.placed is None else past.placed + 1 - past.length

    return Origin(
        values, inputs, offsets, times, future, past.role, past.steps, past.fitted, first_position
    )


def _with_skipped(past: Past, values: Floats) -> tuple[Floats, pd.Index]:
    """The values and labels of all steps, also of those that had no row."""
    every = np.full((past.length, values.shape[1]), np.nan)
    every[past.steps] = values
    times, spans = past.times, np.diff(past.steps)
    for row in np.flatnonzero(spans > 1)[::-1]:
        skipped = continued(times[: row + 1], spans[row] - 1, past.calendar.step or 1)
        times = times[: row + 1].append([skipped, times[row + 1 :]])
    return every, times


def _with_past_exog(regressors: Floats, past: Past) -> Floats:
    """Complete what ``exog=`` gave with the history's own columns, and then with the sample's."""
    known = regressors[past.steps]
    if past.table.exog.size:
        known = np.where(np.isnan(known), past.table.exog[past.rows], known)
    if past.fitted is not None and past.placed is not None:
        rows = past.timeline.rows_at(
            np.array(past.fitted), past.placed - past.steps[-1] + past.steps
        )
        known = np.where(np.isnan(known) & (rows >= 0)[:, None], past.sample.exog[rows], known)
    regressors[past.steps] = known
    return regressors


def _profile(past: Past, profile: Floats, position: Ints, needs_future: bool) -> Floats:
    """The mean over the sample's replicates at each position, NaN where the past has none."""
    panel, ticks, last = past.sample, position.copy(), past.length - 1
    if not np.array_equal(panel.clock, panel.position):
        by_time = pd.Series(panel.clock, panel.times).groupby(level=0).first()
        ticks[past.steps] = by_time.reindex(past.times, fill_value=len(profile))
        ticks[last:] = ticks[last] + np.arange(len(ticks) - last)
    inside = (ticks >= 0) & (ticks < len(profile))
    means = np.where(inside[:, None], profile[ticks * inside], np.nan)
    if needs_future and np.isnan(means[last:]).any():
        raise ValueError(
            "center_times=True knows the replicates' mean only at the sample's times, and this "
            f"forecast from {row_text(past.times[-1])} goes beyond them. Forecast within those "
            "times from a history=, or fit without center_times."
        )
    means[last + 1 :] = np.nan_to_num(means[last + 1 :])
    return means


# Reading ``given``: the future cells that a forecast must pass through.


def read_given(given: Any, panel: Panel, future: pd.Index, transform: Transform) -> Floats:
    """[step, series], NaN where free. Any of the series and any of the steps may be left out."""
    frame, columns = _table(given, panel, future)
    values = to_floats(frame, "given")
    bounded = np.where(np.isnan(values), 0.0, values)
    require_complete(bounded, frame.index, frame.columns, "given", "Use NaN for a free cell.")
    used = filled_rows(values)
    cells = np.full((len(future), len(panel.columns)), np.nan)
    cells[np.ix_(_steps(frame.index, used, future), columns)] = values[used]
    transform.check(cells, lambda i, j: f"given's {panel.columns[j]!r} at {row_text(future[i])}")
    return cells


def _table(given: Any, panel: Panel, future: pd.Index) -> tuple[pd.DataFrame, Ints]:
    """The cells, and each column's place among the series."""
    if isinstance(given, Mapping):  # Its series may be given for different numbers of steps.
        given = pd.DataFrame({name: pd.Series(cells) for name, cells in given.items()})
    source = read_source(given, "given", panel.columns)
    frame, series = source.frame, list(panel.columns)
    if future.name in frame.columns and future.name not in series:
        frame = frame.set_index(future.name)
    by_name = source.named and (panel.named or frame.columns.isin(series).all())
    if by_name:
        return frame, positions_of(list(frame), series, "In given, no series is named")
    if frame.shape[1] != len(series):
        raise ValueError(
            f"given has {frame.shape[1]} unnamed columns, and there are {len(series)} series. "
            f"Name them, as in given={{{series[0]!r}: [...]}}, or fill the others with NaN."
        )
    return frame, np.arange(len(series))


def _steps(labels: pd.Index, used: Bools, future: pd.Index) -> Ints:
    """The step of each row that is ``used``. Rows numbered from zero start at the first step."""
    if labels.equals(pd.RangeIndex(len(labels))):
        steps, past = np.where(labels < len(future), labels, -1)[used], np.zeros(used.sum(), bool)
    else:
        steps, past = _match(labels[used], future)
    span = f"the forecast's rows are {row_text(future[0])} to {row_text(future[-1])}"
    if past.any():
        strays = [row_text(label) for label in labels[used][past]]
        raise ValueError(
            f"given has values at {listing(strays, 4)}, which is not in the future: {span}. "
            "Put earlier values in the data, or in history."
        )
    if (steps < 0).any():
        strays = [row_text(label) for label in labels[used][steps < 0]]
        raise ValueError(
            f"given has values at {listing(strays, 4)}, but {span}. "
            "Label them as the forecast does, or ask for more steps."
        )
    if len(set(steps)) < len(steps):
        repeated = future[np.bincount(steps).argmax()]
        raise ValueError(f"given has several rows for {row_text(repeated)}. Keep one.")
    return steps


def _match(labels: pd.Index, future: pd.Index) -> tuple[Ints, Bools]:
    """Where each label lies in ``future``, or -1, and whether it comes before all of it.

    Dates, periods and their text are alike.
    """
    steps, past = np.full(len(labels), -1), np.zeros(len(labels), bool)
    with suppress(TypeError, ValueError):
        if isinstance(future, pd.PeriodIndex) and not isinstance(labels, pd.PeriodIndex):
            labels = pd.PeriodIndex(labels.astype(str), freq=future.freq)
        elif isinstance(future, pd.DatetimeIndex) and isinstance(labels, pd.PeriodIndex):
            future = future.tz_localize(None).to_period(labels.freq)
        elif isinstance(future, pd.DatetimeIndex) and not isinstance(labels, pd.DatetimeIndex):
            labels = pd.DatetimeIndex(labels.astype(str), tz=future.tz)
        if future.is_unique and labels.nlevels == 1:
            steps = future.get_indexer(labels)
            past = (steps < 0) & np.asarray(labels < future[0])
    return steps, past


# Reading ``exog`` over a forecast's horizon.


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
