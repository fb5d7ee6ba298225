"""Keeping an outlier in a forecast's history from throwing the other series."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.outliers import Outliers, excesses
from sparsevar.dynamics.process import Process

LOOK_BACK = 50  # Rows. A move that has lasted longer is the new normal.


def correction(
    outliers: Outliers, process: Process, series: Floats, surprises: Floats, steps: int
) -> Floats:
    """What to add to the pushes [step, k] after ``series``.

    The forecast is then the VAR's from the believed history, plus each series' own excess as its
    autoregression carries it on. ``surprises`` are the one-step errors, and NaN where unknown.
    """
    lags, k = outliers.carry.shape
    pushes = np.zeros((steps, k))
    if not lags or not (np.abs(surprises) > outliers.bounds).any():
        return pushes
    earlier = np.maximum(np.arange(len(series))[:, None] - np.arange(1, lags + 1), -1)

    def effect(latest_first: Floats) -> Floats:
        return sum((matrix @ latest_first[lag - 1] for lag, matrix in process.terms), np.zeros(k))

    excess = excesses(series, surprises, outliers.bounds, earlier, effect)
    recent = excess[np.maximum(len(series) - np.arange(1, lags + 2), -1)]
    whole, carried = recent[:lags], recent[:lags].copy()
    # A new excess may be a blip, which is the less likely the more its series' past matters.
    new = recent[0] * recent[1] <= 0
    carried[0] *= np.where(new, np.minimum(np.abs(outliers.carry.sum(axis=0)), 1), 1.0)
    for step in range(steps if whole.any() else 0):
        following = (carried * outliers.carry).sum(axis=0)
        pushes[step] = following - effect(whole)
        whole, carried = (np.vstack([following, part[:-1]]) for part in (whole, carried))
    return pushes
