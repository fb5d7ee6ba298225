"""Which forecasts one window of a backtest makes, and why it makes no others."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.design.timeline import Timeline
from sparsevar.evaluation.scheme import Scheme

SKIP_REASONS = ("lags missing", "replicate's mean unknown", "outcome missing", "exog missing")


@dataclass(frozen=True, eq=False)
class Origins:
    """Rows of the timeline that forecasts start from, and those that they cannot start from."""

    rows: Ints
    targets: Ints  # [origin, step]: the row forecast, or -1.
    scored: Bools  # [origin, step]
    skipped: Ints
    reasons: Ints  # Each skipped row's place in SKIP_REASONS.


def find_origins(timeline: Timeline, scheme: Scheme, size: int, means: Floats) -> Origins:
    """Those served by the fit on the first ``size`` time points, which subtracted ``means``."""
    replicate, position = timeline.replicate, timeline.position
    elapsed = position - position[np.searchsorted(replicate, replicate)]
    remaining = position[np.searchsorted(replicate, replicate, side="right") - 1] - position
    since = timeline.clock + 1 - size
    due = (since >= 0) & (since < scheme.refit_every) & (remaining >= scheme.horizons[0])
    rows, steps = np.flatnonzero(due), np.arange(1, scheme.horizons[-1] + 1)

    targets = timeline.rows_at(replicate[rows, None], position[rows, None] + steps)
    cells = np.isfinite(timeline.original).sum(axis=1)[targets]
    if timeline.missing == "em":
        has_lags = elapsed[rows] + 1 >= max(timeline.lags, 1) + timeline.transform.depth
        has_outcome = cells > 0
    else:
        has_lags = np.isin(rows, timeline.run_ends(max(timeline.lags, 1)))
        has_outcome = cells == len(timeline.names)
    has_outcome &= (targets >= 0) & np.isin(steps, scheme.horizons)
    has_inputs = np.isfinite(timeline.inputs(rows[:, None], steps)).all(axis=2)
    scored = has_outcome & np.logical_and.accumulate(has_inputs, axis=1)

    has_mean = np.isfinite(means[replicate[rows]]).all(axis=1)
    passed = np.array([has_lags, has_mean, has_outcome.any(axis=1), scored.any(axis=1)])
    kept = passed.all(axis=0)
    return Origins(
        rows[kept], targets[kept], scored[kept], rows[~kept], passed.argmin(axis=0)[~kept]
    )


@dataclass(frozen=True, eq=False)
class Track:
    """The replicates that have origins, end to end on a gapless clock, with room between them."""

    values: Floats  # In the user's units; NaN in holes and after a replicate's last origin.
    inputs: Floats
    replicate: Ints
    starts: Ints  # For each origin, the first row of its past.
    ends: Ints  # For each origin, the row after it.


def lay_track(timeline: Timeline, origins: Ints, since: int, steps: int) -> Track:
    """Each replicate's rows from the clock's tick ``since``, or from its first origin's lags."""
    replicate, position = timeline.replicate, timeline.position
    codes, first, run = np.unique(replicate[origins], return_index=True, return_inverse=True)
    last = origins[np.append(first[1:], len(origins)) - 1]
    in_window = np.flatnonzero(timeline.clock >= since)
    anchor = in_window[np.searchsorted(replicate[in_window], codes)]
    depth = timeline.lags + timeline.transform.depth
    begin = np.minimum(position[anchor], position[origins[first]] + 1 - depth)

    room = timeline.period or 0  # For the lags of the seasonal naive forecast.
    lengths = room + position[last] + 1 - begin + steps
    starts = np.cumsum(lengths) - lengths + room
    owner = np.repeat(np.arange(len(codes)), lengths)
    place = begin[owner] + np.arange(len(owner)) - starts[owner]
    rows = timeline.rows_at(codes[owner], place)
    used = (rows >= 0) & (place >= begin[owner]) & (rows <= last[owner])
    values = timeline.original[rows]
    values[~(used[:, None] & np.isfinite(values))] = np.nan
    inputs = timeline.inputs(anchor[owner], place - position[anchor[owner]])
    ends = starts[run] + position[origins] + 1 - begin[run]
    return Track(values, inputs, codes[owner], starts[run], ends)
