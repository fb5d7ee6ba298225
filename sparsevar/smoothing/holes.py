"""A timeline's missing cells, and their distribution under a process."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.memory import MemoryLimitError
from sparsevar.core.problem import row_marks
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import difference
from sparsevar.exceptions import listing
from sparsevar.process import Process
from sparsevar.smoothing.conditioning import PATH_COPIES, Conditional, Pattern, condition


@dataclass(frozen=True, eq=False)
class UsualInputs:
    """An unknown input is taken at its mean, and its usual effect is added to that row's error."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> "UsualInputs":
        inputs = timeline.inputs(np.arange(len(timeline.values)))
        known = np.isfinite(inputs)
        return cls(inputs.mean(axis=0, where=known), inputs.var(axis=0, where=known))

    def drift(
        self, process: Process, inputs: Floats, offsets: Floats, first: Ints | int = 0
    ) -> Floats:
        """Of series that still hold their ``offsets``. ``first`` is where each row's run begins."""
        drift = process.drift(np.where(np.isfinite(inputs), inputs, self.mean)) + offsets
        for lag, matrix in process.terms if offsets.any() else ():
            drift -= offsets[np.maximum(np.arange(len(drift)) - lag, first)] @ matrix.T
        return drift

    def scale(self, process: Process, inputs: Floats) -> Floats:
        """The factors [row, series] on the errors' standard deviations."""
        unknown = (~np.isfinite(inputs) * self.variance) @ process.input_coefs.T**2
        return np.sqrt(1 + unknown / process.covariance.diagonal())


class Holes:
    """``grid`` is the timeline with a row for every absent time; ``rows`` finds the given ones."""

    def __init__(self, timeline: Timeline, memory_limit: float) -> None:
        steps = np.diff(timeline.position)[np.diff(timeline.replicate) == 0]
        _require_room_for_gaps(int((steps - 1).sum()), len(timeline.names), memory_limit)
        self.grid, self.rows = timeline.gapless()
        self.memory_limit, self.transform = memory_limit, timeline.transform
        self.linked = np.diff(self.grid.replicate) == 0
        self.firsts = np.append(0, 1 + np.flatnonzero(~self.linked))
        self.levels = np.vstack([*map(self.transform.to_levels, self._runs(self.grid.original))])
        # A window may begin with differences from levels that it does not hold.
        self.grid = replace(self.grid, values=np.where(self._undefined, np.nan, self.grid.values))
        self.observed = np.isfinite(self.grid.values)
        depth = timeline.lags + self.transform.depth
        pattern = Pattern(np.isnan(self.levels), depth, self.firsts)
        self.gigabytes = pattern.require_memory(memory_limit)

    def _runs(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, self.firsts[1:])

    @cached_property
    def _undefined(self) -> Bools:
        """Modelled cells from before a replicate's first data, which no fit should use."""
        seen = self._runs(np.isfinite(self.levels).any(axis=1))
        rows_since = np.concatenate([np.cumsum(np.logical_or.accumulate(run)) for run in seen])
        return rows_since[:, None] <= self.transform.differences

    @cached_property
    def constants(self) -> Floats:
        """The value of each series that never varies, and NaN for the others."""
        lowest = self.grid.values.min(axis=0, where=self.observed, initial=np.inf)
        highest = self.grid.values.max(axis=0, where=self.observed, initial=-np.inf)
        return np.where(lowest == highest, lowest, np.nan)

    def completed(self, levels: Floats) -> Timeline:
        """The grid, with its holes taken from a complete path of levels."""
        filled = difference(levels, self.transform.differences, self.linked)
        filled = np.where(np.isnan(self.constants), filled, self.constants)
        values = np.where(self.observed, self.grid.values, filled)
        values[self._undefined] = np.nan
        return replace(self.grid, values=values, observed=self.observed)

    @cached_property
    def _outline(self) -> Timeline:
        """The completed grid's rows and terms, which do not depend on what is filled in."""
        return self.completed(np.nan_to_num(self.levels))

    @cached_property
    def touched(self) -> Bools:
        """Which of the rows to be fitted have a hole, themselves or among their lags."""
        rows = self._outline.targets[:, None] - np.arange(self.grid.lags + 1)
        return np.count_nonzero(~self.observed, axis=1)[rows].sum(axis=1) > 0

    @cached_property
    def seen(self) -> Floats:
        """The share of the rows to be fitted in which each series was observed."""
        return self.observed[self._outline.targets].mean(axis=0)

    def require_observations(self, what: str) -> None:
        """Each equation needs as many observed values as a fit of complete data needs rows."""
        outline = self._outline
        outline.require_rows(what)
        counts, needed = self.observed[outline.targets].sum(axis=0), outline.problem().min_rows
        if (counts < needed).any():
            names = [self.grid.names[k] for k in np.flatnonzero(counts < needed)]
            differenced = bool(self.transform.differences[counts < needed].any())
            raise ValueError(
                f"Too few observations of {listing(names)}: missing='em' needs {needed} values of "
                f"each series after the first {self.grid.lags} rows, and {what} has "
                f"{counts.min()}. "
                + "A difference counts only where successive values are known, which a quarterly "
                "series among monthly ones never has. "
                * differenced
                + "Leave the series out, or use more rows; in a backtest, a later start."
            )

    def _drift_and_scale(self, process: Process) -> tuple[Floats, Floats]:
        rows, usual = np.arange(len(self.levels)), UsualInputs.of(self.grid)
        inputs, offsets = self.grid.inputs(rows), self.grid.offsets
        centred = np.isfinite(offsets)  # A replicate without data is taken to be like the others.
        offsets = np.where(centred, offsets, offsets.mean(axis=0, where=centred))
        first = self.firsts[np.searchsorted(self.firsts, rows, side="right") - 1]
        drift = usual.drift(process, inputs, offsets, first)
        if process.level is not None:
            errors = process.level_errors(self.grid.values - offsets, inputs, first)
            drift += process.level.follow(errors, inputs, rows == first)
        return drift, usual.scale(process, inputs)

    def conditional(
        self, process: Process, order: Ints | None = None, rough: bool = False
    ) -> Conditional:
        """The distribution of the grid's levels, with the series taken in ``order``."""
        order = np.arange(self.levels.shape[1]) if order is None else order
        drift, scale = self._drift_and_scale(process)
        coefs, covariance = process.coefs[:, order[:, None], order], process.covariance
        return condition(
            replace(process, coefs=coefs, covariance=covariance[order[:, None], order]),
            self.levels[:, order],
            drift[:, order],
            differences=self.transform.differences[order],
            firsts=self.firsts,
            scale=scale[:, order],
            rough=rough,
            memory_limit=self.memory_limit,
        )

    @cached_property
    def _standardized(self) -> Floats:
        values = np.where(self.observed, self.grid.values, 0.0)
        values -= self.observed * values.mean(axis=0, where=self.observed)
        sizes = np.sqrt(np.mean(values**2, axis=0)) * np.isnan(self.constants)
        return values / np.where(sizes > 0, sizes, np.inf)

    @cached_property
    def emptiest_first(self) -> Ints:
        """The series. Ties go by the data, so the order is the same wherever a column stands."""
        signature = np.abs(row_marks(self._standardized) @ self._standardized)
        return np.lexsort((signature, self.observed.sum(axis=0)))

    def draws(self, conditional: Conditional, count: int) -> Floats:
        """Fixed draws from a distribution of the series taken ``emptiest_first``.

        Replicates too get their random numbers in an order that only their data decide.
        """
        signature = np.add.reduceat(row_marks(self._standardized), self.firsts)
        return conditional.draws(count, np.random.default_rng(0), run_keys=signature)

    def imputed(self, process: Process) -> tuple[Floats, Floats]:
        """The given rows' values and their standard errors, in the user's units."""
        conditional = self.conditional(process)
        values = self._in_user_units(conditional.mean)
        return values, np.sqrt(conditional.variances()[self.rows]) * self.transform.slopes(values)

    def _in_user_units(self, levels: Floats) -> Floats:
        """A complete path of the grid's levels, as values of the given rows.

        Differences do not tell the level of a series that a replicate lacks. It starts at the
        median of that series' observed values.
        """
        paths, transform = [], self.transform
        for run, values in zip(self._runs(levels), self._runs(self.grid.original), strict=True):
            if (lacking := ~np.isfinite(values).any(axis=0) & (transform.differences > 0)).any():
                values = values.copy()
                values[0, lacking] = np.nanmedian(self.grid.original[:, lacking], axis=0)
                run = np.where(lacking, run - run[0] + transform.to_levels(values[:1]), run)
            paths.append(transform.from_levels(run, values))
        return np.vstack(paths)[self.rows]


def _require_room_for_gaps(absent: int, series: int, limit: float) -> None:
    if (needed := 8 * PATH_COPIES * absent * series / 1e9) > limit:
        raise MemoryLimitError(
            f"missing='em' would fill {absent:,} times that are absent from the calendar, which "
            f"needs more than {needed:.3g} GB of memory, and memory_limit is {limit:g} GB. Check "
            "the times, or give the stretches on either side of a long gap as replicates."
        )
