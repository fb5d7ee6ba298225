"""Splitting rows that do not depend on each other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Ints
from sparsevar.core.problem import Problem
from sparsevar.options import CV


@dataclass(frozen=True)
class IndependentRows:
    count: int

    def take(self, rows: Ints) -> "IndependentRows":
        return IndependentRows(len(rows))

    def folds(self, problem: Problem, cv: CV) -> Iterator[tuple[Problem, Problem]]:
        n, needed = self.count, problem.min_rows
        if cv.folds > n or n - -(-n // cv.folds) < needed:
            raise ValueError(
                f"{n} rows cannot be split into {cv.folds} folds that each train on {needed} rows "
                "or more. Change CV(folds=...), or use select='bic'."
            )
        rows = np.random.default_rng(cv.seed).permutation(n) if cv.shuffle else np.arange(n)
        for held_out in np.split(rows, np.arange(1, cv.folds) * n // cv.folds):
            yield problem.take(np.setdiff1d(rows, held_out)), problem.take(held_out)

    def earlier(self, lags: Ints) -> Ints:
        return np.where(lags == 0, np.arange(self.count)[:, None], -1)

    def units(self, block_length: int | None = None) -> Ints:
        return np.arange(self.count) // (block_length or 1)
