"""Starting a forecast from a history that holds outliers."""

from collections.abc import Callable

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.outliers import BOUND, Effects, Outliers, weigh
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
        removed = _weighed(outliers, process, errors, np.zeros(len(errors), int), lags)[1][::-1]
        carried, new = removed[:lags] * np.eye(lags, 1), np.True_
    carried[0] *= np.where(new, np.minimum(np.abs(outliers.carry.sum(axis=0)), 1), 1.0)
    removed = removed[:lags]
    for step in range(steps if removed.any() else 0):
        following = (carried * outliers.carry).sum(axis=0)
        pushes[step] = following - effect(removed)
        removed, carried = (np.vstack([following, part[:-1]]) for part in (removed, carried))
    return pushes


def without_echoes(
    outliers: Outliers | None, process: Process, errors: Floats, replicate: Ints
) -> Floats:
    """The errors that are left once one-off values no longer serve as lags.

    Only the next row judges an outlier here, so that no error depends on later ones.
    """
    if outliers is None or outliers.odds is None:
        return errors
    return _weighed(outliers, process, errors, replicate, ahead=1)[0]


def _weighed(
    outliers: Outliers, process: Process, errors: Floats, replicate: Ints, ahead: int
) -> tuple[Floats, Floats]:
    """The innovations of these successive rows, and their one-off parts, in the series' units."""
    assert outliers.odds is not None
    scale = outliers.bounds / BOUND
    unit = np.where(scale < np.inf, scale, 0)
    later = np.arange(len(errors))[:, None] + np.arange(1, len(process.coefs) + 1)
    later[later >= np.searchsorted(replicate, replicate, side="right")[:, None]] = -1
    lag, equation, source = process.coefs.nonzero()
    values = process.coefs[lag, equation, source] * unit[source] / scale[equation]
    effects = Effects(lag, equation, source, values)
    found = weigh(errors / scale, later, effects, outliers.odds, ahead)
    return np.where(unit > 0, unit * found.innovations, errors), unit * found.one_off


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
