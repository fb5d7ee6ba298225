"""A fit's moving level along its sample, and where a forecast takes it up."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.design.timeline import Timeline
from sparsevar.process import Process


@dataclass(frozen=True, eq=False)
class SampleLevel:
    """``timeline`` is the model's, with any holes left open."""

    timeline: Timeline
    process: Process

    @cached_property
    def _grid(self) -> tuple[Timeline, Ints]:
        return self.timeline.gapless()

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The errors and the inputs on the grid."""
        grid = self._grid[0]
        inputs = grid.inputs(np.arange(len(grid.values)))
        first = np.searchsorted(grid.replicate, grid.replicate) + grid.transform.depth
        return self.process.level_errors(grid.values - grid.offsets, inputs, first), inputs

    def state(self, replicate: int | None, before: float = np.inf) -> Floats:
        """After a replicate's rows ``before`` that position. A new replicate has none."""
        level, grid = self.process.level, self._grid[0]
        assert level is not None
        rows, state = (grid.replicate == replicate) & (grid.position < before), level.first_state()
        errors, inputs = self._rows
        level.follow(errors[rows], inputs[rows], state=state)
        return state

    @cached_property
    def latest(self) -> Process:
        """The process with the constant and the dummies that the last row leaves."""
        process, level = self.process, self.process.level
        assert level is not None
        state, inputs = self.state(int(self.timeline.replicate[-1])), process.input_coefs.copy()
        inputs[:, level.dummies] += (state[2:] - state[1]).T
        return replace(
            process, intercept=process.intercept + state[0] + state[1], input_coefs=inputs
        )

    def values(self) -> Floats:
        """[row, series]: where the series would settle after each row, on average over seasons."""
        process, level, terms = self.process, self.process.level, self.timeline.terms
        grid, rows = self._grid
        if not process.is_stable():
            return np.full(self.timeline.values.shape, np.nan)
        inputs = grid.inputs(np.arange(len(grid.values)))
        inputs[:, terms.seasonal_columns] = 1 / (terms.period or 1)
        inputs[:, terms.seasonal_columns.stop :] = 0.0
        constants = process.drift(inputs)
        if level is not None:
            errors, restart = self._rows[0], np.diff(grid.replicate, prepend=-1) != 0
            innovations = np.nan_to_num(errors - level.follow(*self._rows, restart))
            moves = pd.DataFrame(np.clip(innovations, -level.bound, level.bound))
            gain = level.gain + level.season_gain / level.period
            constants += gain * moves.groupby(grid.replicate).cumsum().to_numpy()
        multiplier = np.eye(len(process.intercept)) - process.coefs.sum(axis=0)
        return (np.linalg.solve(multiplier, constants.T).T + grid.offsets)[rows]
