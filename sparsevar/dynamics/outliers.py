"""Keeping an outlier in a forecast's history from throwing the other series."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.outliers import Outliers, excesses
from sparsevar.dynamics.process import Process

LOOK_BACK = 50  # Rows. A move that has lasted longer is the new normal.


def corrections(
    outliers: Outliers, process: Process, series: Floats, surprises: Floats, ends: Ints, steps: int
) -> Floats:
    """What to add to the pushes [end, step, k] after each of ``ends``.

    The forecast is then the VAR's from the believed history, plus each series' own excess as its
    autoregression carries it on. ``surprises`` are the one-step errors, and NaN where unknown.
    """
    lags, k = outliers.carry.shape
    if not lags or not (np.abs(surprises) > outliers.bounds).any():
        return np.zeros((len(ends), steps, k))
    earlier = np.maximum(np.arange(len(series))[:, None] - np.arange(1, lags + 1), -1)
    stacked = process.coefs.transpose(0, 2, 1).reshape(-1, k)
    excess = excesses(
        series, surprises, outliers.bounds, earlier, lambda past: past.ravel() @ stacked
    )
    recent = excess[np.maximum(ends[:, None] - np.arange(1, lags + 2), -1)]  # [end, lag, k]
    # A new excess may be a blip, which is the less likely the more persistent its series is.
    new = recent[:, 0] * recent[:, 1] <= 0
    share = np.where(new, np.clip(outliers.carry.sum(axis=0), 0, 1), 1.0)
    whole = recent[:, :lags]
    carried = np.concatenate([whole[:, :1] * share[:, None], whole[:, 1:]], axis=1)
    pushes = np.empty((len(ends), steps, k))
    for step in range(steps):
        following = np.einsum("elk,lk->ek", carried, outliers.carry)[:, None]
        pushes[:, step] = following[:, 0] - whole.reshape(len(ends), -1) @ stacked
        whole, carried = (
            np.concatenate([following, part[:, :-1]], axis=1) for part in (whole, carried)
        )
    return pushes
