"""All that a forecast starts from, as arrays with one row for each step."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.design.seasons import dated_seasons
from sparsevar.design.timeline import Timeline
from sparsevar.exceptions import listing
from sparsevar.forecasting.past import Past, read_past
from sparsevar.inputs.cells import require_complete
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.future import read_future_exog
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.calendar import continued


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
