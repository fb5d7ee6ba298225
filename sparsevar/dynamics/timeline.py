"""Observed series, and the regression of each row on the rows before it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import MIN_ROWS, Problem
from sparsevar.dynamics.centres import CENTRES
from sparsevar.dynamics.folds import OrderedRows
from sparsevar.dynamics.process import Process

TRENDS = {"n": [], "c": ["const"], "ct": ["const", "trend"], "ctt": ["const", "trend", "trend**2"]}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows are sorted by replicate and then by position. NaN marks a missing cell."""

    values: Floats
    exog: Floats
    replicate: Ints
    position: Ints
    names: tuple[str, ...]
    lags: int
    trend: str
    center: bool
    penalize_exog: bool

    @cached_property
    def targets(self) -> Ints:
        """Rows that can be regressed on their lags."""
        rows = self.run_ends(self.lags + 1)
        return rows[np.isfinite(self.exog[rows]).all(axis=1)]

    def run_ends(self, length: int) -> Ints:
        """Rows that end an unbroken run of ``length`` complete rows."""
        last = np.arange(length - 1, len(self.values))
        first = last - (length - 1)
        holes = np.append(0, np.cumsum(~np.isfinite(self.values).all(axis=1)))
        unbroken = self.position[last] - self.position[first] == length - 1
        unbroken &= self.replicate[last] == self.replicate[first]
        return last[unbroken & (holes[last + 1] == holes[first])]

    def rows_at(self, replicate: Ints, position: Ints) -> Ints:
        """The row at each place, or -1 where there is none."""
        stride = max(self.position.max(), position.max(initial=0)) + 1
        keys, wanted = self.replicate * stride + self.position, replicate * stride + position
        rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[rows] == wanted, rows, -1)

    @cached_property
    def means(self) -> Floats:
        """What is subtracted from each replicate."""
        means = np.zeros((self.replicate.max(initial=0) + 1, self.values.shape[1]))
        for code in np.unique(self.replicate) if self.center else ():
            part = self.values[self.replicate == code]
            present = np.isfinite(part)
            means[code] = part.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
            # Rounding must not turn a constant into a series of tiny values.
            flat = part.min(axis=0, where=present, initial=np.inf)
            constant = flat == part.max(axis=0, where=present, initial=-np.inf)
            means[code, constant] = flat[constant]
        return means

    def require_rows(self, what: str = "endog") -> None:
        needed = MIN_ROWS + max(len(TRENDS[self.trend]) - 1, 0) + self.exog.shape[1]
        if len(self.targets) < needed:
            courses = len(np.unique(self.replicate))
            where = f" in {courses} replicates" if courses > 1 else ""
            raise ValueError(
                f"Too few rows: with {self.lags} lags, {what} needs at least {needed + self.lags} "
                f"complete rows in a run, or shorter runs that leave {needed} rows after lagging. "
                f"Its {len(self.values)} rows{where} leave {len(self.targets)}. Use fewer lags or "
                "more data."
            )

    def window(self, first: int, stop: int) -> "Timeline":
        """Positions ``first`` to ``stop`` of every replicate."""
        rows = (self.position >= first) & (self.position < stop)
        return replace(
            self,
            values=self.values[rows],
            exog=self.exog[rows],
            replicate=self.replicate[rows],
            position=self.position[rows],
        )

    def trends(self, position: Ints) -> Floats:
        """The terms after the constant. Time counts from one at a replicate's first row."""
        return (position[..., None] + 1.0) ** np.arange(1, len(TRENDS[self.trend]))

    def problem(self) -> Problem:
        rows = self.targets
        k, m = self.values.shape[1], self.exog.shape[1] * self.penalize_exog
        values = self.values - self.means[self.replicate] if self.center else self.values
        exog = self.exog[rows]
        return Problem(
            y=values[rows],
            x=np.hstack([exog[:, :m], *(values[rows - lag] for lag in range(1, self.lags + 1))]),
            free=np.hstack([self.trends(self.position[rows]), exog[:, m:]]),
            intercept=self.trend != "n",
            source=np.concatenate([k + np.arange(m), np.tile(np.arange(k), self.lags)]),
            names=self.names,
            lag=np.concatenate([np.zeros(m, int), np.repeat(np.arange(1, self.lags + 1), k)]),
            own=np.concatenate([np.full(m, -1), np.tile(np.arange(k), self.lags)]),
            rows=OrderedRows(self.position[rows], self.replicate[rows], self.center),
            centres=CENTRES,
        )

    def process(self, estimate: Estimate) -> Process:
        k = len(self.names)
        others = estimate.coef.shape[1] - k * self.lags
        coefs = estimate.coef[:, others:].reshape(k, self.lags, k).transpose(1, 0, 2)
        inputs = np.hstack([estimate.free_coef, estimate.coef[:, :others]])
        return Process(np.ascontiguousarray(coefs), estimate.intercept, inputs, estimate.covariance)

    def inputs(self, position: Ints, exog: Floats) -> Floats:
        """What a process's ``input_coefs`` multiply."""
        return np.concatenate([self.trends(position), exog], axis=-1)
