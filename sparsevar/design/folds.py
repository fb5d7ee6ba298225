"""Splitting rows that follow each other in time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.design.centring import group_means
from sparsevar.options import CV

ENOUGH_REPLICATES = 6  # Fewer have under 20 different halves.


@dataclass(frozen=True)
class OrderedRows:
    time: Ints
    replicate: Ints  # Replicates that share one mean have one number.
    centred: bool  # Whether those means were subtracted.
    subject: Ints  # Numbers the independent time courses: the outer key of nested replicates.
    place: Ints  # Counts steps within a replicate, and jumps between two by more than any lag.
    course: Ints  # Numbers the replicates themselves.

    def take(self, rows: Ints) -> "OrderedRows":
        by_row = ("time", "replicate", "subject", "place", "course")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def earlier(self, lags: Ints) -> Ints:
        places, first = np.unique(self.place, return_index=True)
        wanted = self.place[:, None] - lags
        found = np.searchsorted(places, wanted)
        return np.where(places[found] == wanted, first[found], -1)

    def steps(self) -> tuple[Ints, Bools]:
        steps = np.flatnonzero(np.diff(self.place, prepend=-1))
        return steps, np.diff(self.course[steps], prepend=-1) != 0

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
            rows = _centred_on(problem, self.replicate, train) if self.centred else problem
            yield rows.take(train), rows.take(test)

    def units(self, block_length: int | None = None) -> Ints:
        """Whole replicates if there are enough, and otherwise blocks of time."""
        n = len(self.time)
        _, subject, sizes = np.unique(self.subject, return_inverse=True, return_counts=True)
        if block_length is None and len(sizes) >= ENOUGH_REPLICATES:
            return subject
        rank = np.argsort(np.argsort(subject, kind="stable")) - (np.cumsum(sizes) - sizes)[subject]
        block = rank // (block_length or round(n ** (1 / 3)))
        return np.unique(subject * n + block, return_inverse=True)[1]


def _centred_on(problem: Problem, group: Ints, train: Ints) -> Problem:
    """A group's mean over all its rows would tell a fold about its holdout."""

    def means(values: Floats) -> Floats:
        present = np.ones(values[train].shape, bool)
        found = group_means(values[train], present, group[train], group.max() + 1)
        return np.nan_to_num(found)[group]

    shifts = means(problem.y)
    # Fewer rows now pay for each mean. ``take`` will scale this by the share of the rows.
    absorbed = max(len(np.unique(group[train])) * len(group) / len(train) - 1, problem.absorbed)
    x = problem.x - np.where(problem.own >= 0, shifts[:, problem.own], means(problem.x))
    free = problem.free - means(problem.free)
    free[:, problem.seasonal] = problem.free[:, problem.seasonal]
    return replace(problem, y=problem.y - shifts, x=x, free=free, absorbed=absorbed)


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

    def steps(self) -> tuple[Ints, Bools]:
        return np.arange(self.count), np.ones(self.count, bool)

    def units(self, block_length: int | None = None) -> Ints:
        return np.arange(self.count) // (block_length or 1)


def draw_subsamples(units: Ints, share: float, count: int, seed: int) -> list[Ints]:
    """Rows of ``count`` subsamples, each that ``share`` of the units, drawn without replacement."""
    rng, n_units = np.random.default_rng(seed), int(units.max()) + 1
    size = int(np.ceil(share * n_units - 1e-9))
    return [np.flatnonzero(rng.permutation(n_units)[units] < size) for _ in range(count)]
