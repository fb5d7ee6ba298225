"""Starting a forecast from a history that holds outliers."""

from collections.abc import Callable

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.outliers import BOUND, Effects, Outliers, one_offs
from sparsevar.process import Process

LOOK_BACK = 50  # Rows before the lags. What earlier outliers were no longer matters.


def correction(
    outliers: Outliers, process: Process, series: Floats, errors: Floats, steps: int
) -> Floats:
    """What to add to the drift [step, k] after ``series``, whose ``errors`` are NaN if unknown.

    The forecast is then the VAR's from the history without its one-off values. Nothing has followed
    the last row yet, so a series also carries on its own part of that, as far as it is persistent.
    """
    lags, k = outliers.carry.shape
    pushes = np.zeros((steps, k))
    if not lags or not (np.abs(errors) > outliers.bounds).any():
        return pushes

    def effect(latest_first: Floats) -> Floats:
        return sum((matrix @ latest_first[lag - 1] for lag, matrix in process.terms), np.zeros(k))

    if outliers.odds is None:
        removed = _format_2_excesses(outliers.bounds, series, errors, lags, effect)[::-1]
        carried, new = removed[:lags].copy(), removed[0] * removed[1] <= 0
    else:
        removed = one_off_values(outliers, process, errors)[::-1]
        carried, new = np.vstack([removed[:1], np.zeros((lags - 1, k))]), np.True_
    carried[0] *= np.where(new, np.minimum(np.abs(outliers.carry.sum(axis=0)), 1), 1.0)
    removed = removed[:lags]
    for step in range(steps if removed.any() else 0):
        following = (carried * outliers.carry).sum(axis=0)
        pushes[step] = following - effect(removed)
        removed, carried = (np.vstack([following, part[:-1]]) for part in (removed, carried))
    return pushes


def one_off_values(outliers: Outliers, process: Process, errors: Floats) -> Floats:
    """The expected one-off part of each of these successive rows."""
    assert outliers.odds is not None
    scale, rows = outliers.bounds / BOUND, np.arange(len(errors))
    unit = np.where(scale < np.inf, scale, 0)
    later = rows[:, None] + np.arange(1, len(process.coefs) + 1)
    lag, equation, source = process.coefs.nonzero()
    values = process.coefs[lag, equation, source] * unit[source] / scale[equation]
    effects, later = Effects(lag, equation, source, values), np.where(later < len(rows), later, -1)
    return unit * one_offs(errors / scale, later, effects, outliers.odds)[0]


def _format_2_excesses(
    bounds: Floats, series: Floats, errors: Floats, lags: int, effect: Callable[[Floats], Floats]
) -> Floats:
    """A file of format 2 keeps the filter that it was saved with, and so its forecasts."""
    excess = np.zeros((lags + len(series), len(bounds)))
    lowest, highest = np.fmin.accumulate(series), np.fmax.accumulate(series)
    for row, value in enumerate(series):
        past = excess[row : row + lags][::-1]
        error = errors[row] + effect(past)
        if (beyond := np.abs(error) > bounds).any():
            kept = np.clip(error, -bounds, bounds)
            new = beyond & (past[0] * error <= 0)
            kept[new] = bounds[new] ** 2 / error[new]
            part = np.fmax(np.fmin(error - kept, value - lowest[row]), value - highest[row])
            excess[lags + row] = np.where(np.isnan(error), 0.0, part)
    return excess
