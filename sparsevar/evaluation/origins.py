"""Which forecasts one window of a backtest makes, and why it makes no others."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.dynamics.timeline import Timeline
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
    seen = np.isfinite(timeline.original)
    if timeline.missing == "em":
        has_lags = elapsed[rows] + 1 >= max(timeline.lags, 1) + timeline.transform.depth
        has_outcome = seen.any(axis=1)[targets]
    else:
        has_lags = np.isin(rows, timeline.run_ends(max(timeline.lags, 1)))
        has_outcome = seen.all(axis=1)[targets]
    has_outcome &= (targets >= 0) & np.isin(steps, scheme.horizons)
    has_inputs = np.isfinite(timeline.inputs(rows[:, None], steps)).all(axis=2)
    scored = has_outcome & np.logical_and.accumulate(has_inputs, axis=1)

    has_mean = np.isfinite(means[replicate[rows]]).all(axis=1)
    passed = np.array([has_lags, has_mean, has_outcome.any(axis=1), scored.any(axis=1)])
    kept = passed.all(axis=0)
    return Origins(
        rows[kept], targets[kept], scored[kept], rows[~kept], passed.argmin(axis=0)[~kept]
    )
