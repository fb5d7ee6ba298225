"""Splitting rows for validation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsevar.arrays import Ints
from sparsevar.estimation.problem import MIN_ROWS, Problem
from sparsevar.options import CV


def split(problem: Problem, cv: CV) -> list[tuple[Ints, Ints]]:
    """Training and validation rows of each fold."""
    needed = MIN_ROWS + problem.free.shape[1]
    if problem.time is None:
        return _k_fold(len(problem.y), cv, needed)
    return _rolling_origin(problem.time, cv.folds, needed)


def fold_problems(problem: Problem, cv: CV) -> Iterator[tuple[Problem, Problem]]:
    for train, test in split(problem, cv):
        rows = _centred_on(problem, train) if problem.centred else problem
        yield rows.take(train), rows.take(test)


def _centred_on(problem: Problem, train: Ints) -> Problem:
    """A replicate's mean over all its rows would tell a fold about its holdout."""
    assert problem.replicate is not None
    replicate, q = problem.replicate, problem.y.shape[1]
    means = np.zeros((replicate.max() + 1, q + 1))  # The last column serves for exog.
    np.add.at(means[:, :q], replicate[train], problem.y[train])
    means /= np.maximum(np.bincount(replicate[train], minlength=len(means)), 1)[:, None]
    shifts = means[replicate]
    x = problem.x - shifts[:, np.minimum(problem.source, q)]
    return replace(problem, y=problem.y - shifts[:, :q], x=x)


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
