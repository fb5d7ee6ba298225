"""Splitting rows that follow each other in time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Ints
from sparsevar.core.problem import Problem
from sparsevar.options import CV

ENOUGH_REPLICATES = 6  # Fewer have under 20 different halves.


@dataclass(frozen=True)
class OrderedRows:
    time: Ints
    replicate: Ints
    centred: bool  # Whether each replicate's mean was subtracted.

    def take(self, rows: Ints) -> "OrderedRows":
        return replace(self, time=self.time[rows], replicate=self.replicate[rows])

    def folds(self, problem: Problem, cv: CV) -> Iterator[tuple[Problem, Problem]]:
        """Stretches of the later half, each after all of its training rows in every replicate."""
        time, needed = self.time, problem.min_rows
        moments, counts = np.unique(time, return_counts=True)
        first = max(len(moments) // 2, int(np.searchsorted(np.cumsum(counts), needed)) + 1)
        if first >= len(moments):
            raise ValueError(
                f"Rolling-origin validation needs {needed} training rows and one later time "
                f"point, but lagging leaves {len(time)} rows at {len(moments)} time points. Use "
                "fewer lags, or select='bic'."
            )
        for stretch in np.array_split(moments[first:], min(cv.folds, len(moments) - first)):
            train, test = np.flatnonzero(time < stretch[0]), np.flatnonzero(np.isin(time, stretch))
            rows = self._centred_on(problem, train) if self.centred else problem
            yield rows.take(train), rows.take(test)

    def _centred_on(self, problem: Problem, train: Ints) -> Problem:
        """A replicate's mean over all its rows would tell a fold about its holdout."""
        replicate, q = self.replicate, problem.y.shape[1]
        means = np.zeros((replicate.max() + 1, q + 1))  # The last column serves for exog.
        np.add.at(means[:, :q], replicate[train], problem.y[train])
        means /= np.maximum(np.bincount(replicate[train], minlength=len(means)), 1)[:, None]
        shifts = means[replicate]
        return replace(problem, y=problem.y - shifts[:, :q], x=problem.x - shifts[:, problem.own])

    def units(self, block_length: int | None = None) -> Ints:
        """Whole replicates if there are enough, and otherwise blocks of time."""
        n = len(self.time)
        _, first_rows, replicate = np.unique(self.replicate, True, True)
        if block_length is None and len(first_rows) >= ENOUGH_REPLICATES:
            return replicate
        block = (np.arange(n) - first_rows[replicate]) // (block_length or round(n ** (1 / 3)))
        return np.unique(replicate * n + block, return_inverse=True)[1]
