"""Where a forecast starts: the sample's end, a replicate's end, or the end of a new history."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.dynamics.terms import TRENDS
from sparsevar.dynamics.timeline import Timeline
from sparsevar.exceptions import listing, warn
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.cells import filled_rows, require_complete
from sparsevar.inputs.frames import is_number_dtype, row_text, text
from sparsevar.inputs.future import read_future_exog
from sparsevar.inputs.panel import Panel, read_history
from sparsevar.inputs.time.calendar import continued
from sparsevar.screening.labels import row_label_notes
from sparsevar.screening.values import code_notes
from sparsevar.var.placement import last_position
from sparsevar.var.seasons import dated_seasons, follows_dates
from sparsevar.var.specification import check_transform

LONGEST_GAP = 10_000  # Steps after which earlier rows say nothing, and would only fill the memory.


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
    past, role = (panel, "endog") if history is None else (read_history(history, panel), "history")
    if replicate is not None and panel.replicates is None:
        raise ValueError("replicate= was given, but the model has no replicates.")
    own = _number(past, replicate)
    replicate = replicate if past.replicates is None else past.replicates[own]
    fitted, mean = _fitted_replicate(panel, timeline, replicate)
    if replicate is None and panel.replicates is not None:
        replicate = panel.replicates[fitted]

    rows = _informative_rows(past, own)
    values, times, position = past.values[rows], past.times[rows], past.position[rows]
    if history is not None:
        check_transform(timeline.transform, values, times, panel.columns, role)
        warn([*row_label_notes(past, role), *code_notes(values, panel.columns, role)])
    # An array's row numbers say nothing about a dated model's future.
    undated = panel.timed and not past.timed and not is_number_dtype(panel.times.dtype)
    step = None if undated else (panel if past.shares_clock(panel) else past).calendar.step
    future = continued(times, steps, step)

    seen = position - position[0]
    length, terms = seen[-1] + 1, timeline.terms
    known = np.append(seen, length + np.arange(steps))
    regressors = np.full((length + steps, panel.exog.shape[1]), np.nan)
    if regressors.size and (needs_future or exog is not None):
        regressors[known], future = read_future_exog(exog, panel, past, replicate, times, future)
    elif exog is not None:
        raise ValueError("exog was given, but the model was fitted without any.")

    dated = follows_dates(panel, terms.period) and past.shares_clock(panel)
    last = int(position[-1]) if history is None else None
    needs = _what_needs_the_position(timeline, dated)
    if history is not None and (needs or regressors.size):
        last = last_position(panel, fitted, past, rows)
    if last is None and needs:
        raise ValueError(
            f"The model has {needs}, so history must show where it ends: give it the dates or "
            "row labels of the sample's own calendar, or include the sample's last row in it."
        )
    position = (last or 0) + np.arange(1 - length, steps + 1)
    if regressors.size:
        if history is not None and last is not None and fitted is not None:
            sample = timeline.rows_at(np.array(fitted), position[:length])
            _fill(regressors, np.flatnonzero(sample >= 0), panel.exog[sample[sample >= 0]])
        if past.exog.size:
            _fill(regressors, seen, past.exog[rows])
        regressors = terms.lagged_exog(regressors, position)
        if needs_future:
            _require_lagged_exog(regressors[length:], panel, max(terms.exog_lags))

    season = position
    if dated:
        seasons = [dated_seasons(panel, part) for part in (times, future)]
        season = np.round(np.interp(np.arange(len(position)), known, np.concatenate(seasons)))
    offsets = np.broadcast_to(mean, (len(position), len(mean)))
    if timeline.profile is not None:
        profile = _profile(panel, timeline.profile, position, seen, times, steps)
        if not needs_future:
            profile[length:] = np.nan_to_num(profile[length:])
        elif np.isnan(profile[length - 1 :]).any():
            raise ValueError(
                "center_times=True knows the replicates' mean only at the sample's times, and this "
                f"forecast from {row_text(times[-1])} goes beyond them. Forecast within those "
                "times from a history=, or fit without center_times."
            )
        offsets = offsets + profile
    gapless = np.full((length, values.shape[1]), np.nan)
    gapless[seen] = np.where(np.isfinite(values), values, np.nan)
    inputs = terms.inputs(position, season, regressors)
    return Origin(gapless, inputs, offsets, _with_skipped(times, seen, step), future, role, seen)


def _with_skipped(times: pd.Index, seen: Ints, step: Any) -> pd.Index:
    """The labels of all steps, of which ``times`` label those ``seen``."""
    for row in np.flatnonzero(np.diff(seen) > 1)[::-1]:
        skipped = continued(times[: row + 1], seen[row + 1] - seen[row] - 1, step or 1)
        times = times[: row + 1].append([skipped, times[row + 1 :]])
    return times


def _number(panel: Panel, replicate: Hashable) -> int:
    if replicate is None or panel.replicates is None:
        return int(panel.replicate[-1])
    return int(positions_of([replicate], panel.replicates.tolist(), "No replicate is labelled")[0])


def _fitted_replicate(panel: Panel, timeline: Timeline, label: Any) -> tuple[int | None, Floats]:
    """A replicate's number in the sample, or None for a new one; and its mean."""
    labels, centred = panel.replicates, timeline.centring.keys
    if label is None or labels is None or text(label) in map(text, labels):
        number = _number(panel, label)
        return number, timeline.means[number]
    if not centred:
        return None, timeline.means[0]
    if isinstance(label, tuple) and len(label) == labels.nlevels > 1:
        for number, other in enumerate(labels):  # It may be a new day of a known subject.
            if all(other[key] == label[key] for key in centred):
                return None, timeline.means[number]
    raise ValueError(
        f"The level of replicate {label!r} is unknown, and center_replicates needs it. Choose from "
        f"{listing(labels.tolist(), 3)}, or fit a model that includes that replicate."
    )


def _informative_rows(panel: Panel, replicate: int) -> slice:
    """A replicate's rows, without empty last ones or any before a very long gap."""
    rows = panel.rows_of(replicate)
    filled = np.flatnonzero(filled_rows(panel.values[rows]))
    stop = rows.start + filled[-1] + 1 if filled.size else rows.stop
    gaps = np.flatnonzero(np.diff(panel.position[rows.start : stop]) > LONGEST_GAP)
    return slice(rows.start + (gaps[-1] + 1 if gaps.size else 0), stop)


def _what_needs_the_position(timeline: Timeline, dated: bool) -> str | None:
    if len(TRENDS[timeline.terms.trend]) > 1:
        return "a time trend"
    if timeline.period and not dated:
        return "seasons"
    return "center_times=True" if timeline.centring.times else None


def _fill(target: Floats, rows: Ints, values: Floats) -> None:
    target[rows] = np.where(np.isnan(target[rows]), values, target[rows])


def _require_lagged_exog(future: Floats, panel: Panel, lags: int) -> None:
    if np.isnan(future).any():
        raise ValueError(
            f"exog_lags needs {listing(panel.coding.columns.tolist())} at the last {lags} times "
            "before the forecast too. Put those rows in exog=, with their dates, or those columns "
            "in history=."
        )


def _profile(
    panel: Panel, profile: Floats, position: Ints, seen: Ints, times: pd.Index, steps: int
) -> Floats:
    """The sample's mean at each step, NaN where it has none."""
    ticks = position.copy()
    if not np.array_equal(panel.clock, panel.position):
        by_time = pd.Series(panel.clock, panel.times).groupby(level=0).first()
        ticks[seen] = by_time.reindex(times, fill_value=len(profile))
        ticks[-steps:] = ticks[seen[-1]] + np.arange(1, steps + 1)
    inside = (ticks >= 0) & (ticks < len(profile))
    return np.where(inside[:, None], profile[ticks * inside], np.nan)
