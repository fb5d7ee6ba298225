"""Refitting on successive windows, and forecasting from each origin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimator
from sparsevar.dynamics.fitting import fit_timeline
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline
from sparsevar.evaluation.baselines import baseline_processes
from sparsevar.evaluation.scheme import Scheme
from sparsevar.exceptions import DataWarning
from sparsevar.parallel import parallel_map


@dataclass(frozen=True)
class Outcomes:
    """One entry per origin and horizon with an observed target. Rows are the timeline's."""

    origin: Ints
    target: Ints
    horizon: Ints
    forecast: Floats  # [model, entry, series]; the baselines come last.
    spread: Floats  # Standard errors, likewise.
    notes: list[tuple[str, Warning]]


def _forecast_block(
    timeline: Timeline, scheme: Scheme, fits: Mapping[str, Estimator], size: int
) -> Outcomes:
    """Fit on the first ``size`` positions, and forecast until the next refit."""
    training = scheme.training(timeline, size)
    training.require_rows(f"the window that ends at row {size}")
    fitted = {name: fit_timeline(training, estimator) for name, estimator in fits.items()}
    processes: list[Process] = [fit.process for fit in fitted.values()]
    processes += baseline_processes(training, processes[0].input_coefs.shape[1])

    depth, steps = max(timeline.lags, 1), np.arange(1, max(scheme.horizons) + 1)
    origins = timeline.run_ends(depth)
    ahead = timeline.position[origins] + 1 - size
    origins = origins[(ahead >= 0) & (ahead < scheme.refit_every)]
    origins = origins[np.isin(timeline.replicate[origins], training.replicate)]
    future = timeline.rows_at(
        timeline.replicate[origins, None], timeline.position[origins, None] + steps
    )
    exog = np.where((future >= 0)[..., None], timeline.exog[future], np.nan)
    inputs = timeline.inputs(origins[:, None], steps)
    scored = (future >= 0) & np.isfinite(timeline.values[future]).all(axis=2)
    scored &= np.logical_and.accumulate(np.isfinite(exog).all(axis=2), axis=1)
    entry, step = np.nonzero(scored & np.isin(steps, scheme.horizons))

    means = training.means[timeline.replicate[origins], None]
    history = timeline.values[origins[:, None] + np.arange(1 - depth, 1)] - means
    forecasts, spreads = [], []
    for process in processes:
        path = process.run(history[:, depth - len(process.coefs) :], process.drift(inputs))
        forecasts.append((path + means)[entry, step])
        spreads.append(process.forecast_errors(len(steps))[step])
    notes = [(name, note) for name, fit in fitted.items() for note in fit.estimate.notes]
    return Outcomes(
        origins[entry],
        future[entry, step],
        steps[step],
        np.array(forecasts),
        np.array(spreads),
        notes,
    )


def run_windows(
    timeline: Timeline, scheme: Scheme, fits: Mapping[str, Estimator], n_jobs: int | None
) -> Outcomes:
    first = scheme.training(timeline, scheme.start)
    first.require_rows("the first training window")
    stop = int(timeline.position.max()) + 2 - min(scheme.horizons)
    sizes = range(scheme.start, stop, scheme.refit_every)
    blocks = list(
        parallel_map(_forecast_block, (timeline, scheme, fits), sizes, n_jobs, "backtest")
    )

    def joined(name: str, axis: int = 0) -> Floats:
        return np.concatenate([getattr(block, name) for block in blocks], axis)

    return Outcomes(
        joined("origin"), joined("target"), joined("horizon"), joined("forecast", 1),
        joined("spread", 1), [note for block in blocks for note in block.notes],
    )  # fmt: skip


def condensed(notes: list[tuple[str, Warning]]) -> list[Warning]:
    """One warning per fit and kind of trouble, with the number of windows that had it."""
    groups: dict[tuple, list[Warning]] = {}
    for name, note in notes:
        subject = str(note) if isinstance(note, DataWarning) else ""
        groups.setdefault((name, type(note), subject), []).append(note)
    return [
        kind(f"In {len(same)} window{'s' * (len(same) > 1)} of {name!r}: {same[0]}")
        for (name, kind, _), same in groups.items()
    ]
