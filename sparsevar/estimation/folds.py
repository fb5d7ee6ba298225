"""Splitting rows for validation."""

import numpy as np

from sparsevar.arrays import Ints
from sparsevar.estimation.problem import Problem
from sparsevar.options import CV

MIN_TRAINING_ROWS = 3


def split(problem: Problem, cv: CV) -> list[tuple[Ints, Ints]]:
    """Training and validation rows of each fold."""
    needed = MIN_TRAINING_ROWS + problem.free.shape[1]
    if problem.time is None:
        return _k_fold(len(problem.y), cv, needed)
    return _rolling_origin(problem.time, cv.folds, needed)


def _k_fold(n: int, cv: CV, needed: int) -> list[tuple[Ints, Ints]]:
    if cv.folds > n or n - -(-n // cv.folds) < needed:
        raise ValueError(
            f"{n} rows cannot be split into {cv.folds} folds that each train on {needed} rows or "
            "more. Change CV(folds=...), or use select='bic'."
        )
    rows = np.random.default_rng(cv.seed).permutation(n) if cv.shuffle else np.arange(n)
    held_out = np.split(rows, np.arange(1, cv.folds) * n // cv.folds)
    return [(np.setdiff1d(rows, part), part) for part in held_out]


def _rolling_origin(time: Ints, folds: int, needed: int) -> list[tuple[Ints, Ints]]:
    """Stretches of the later half, each after all of its training rows in every replicate."""
    moments, counts = np.unique(time, return_counts=True)
    first = max(len(moments) // 2, int(np.searchsorted(np.cumsum(counts), needed)) + 1)
    if first >= len(moments):
        raise ValueError(
            f"Rolling-origin validation needs {needed} training rows and one later time point, "
            f"but lagging leaves {len(time)} rows at {len(moments)} time points. Use fewer lags, "
            "or select='bic'."
        )
    stretches = np.array_split(moments[first:], min(folds, len(moments) - first))
    return [
        (np.flatnonzero(time < stretch[0]), np.flatnonzero(np.isin(time, stretch)))
        for stretch in stretches
    ]
