"""A level that moves: each equation's constant takes up a share of every innovation.

With innovations e, the constant follows ``c[t + 1] = c[t] + gain * e[t]``, and the dummy of the
row's season does the same with its own gain. That is exponential smoothing in its innovations form
(Hyndman et al., 2008), applied to what the lags leave. Future innovations have mean zero, so a
point forecast is that of a plain VAR with the latest constant and dummies.
"""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.linalg.compiled import kernel, plain_matrix


@kernel
def _follow(
    errors: Floats, season: Ints, restart: Bools, settings: Floats, state: Floats, shifts: Floats
) -> None:
    gain, season_gain, bound = settings[0], settings[1], settings[2]
    for row in range(len(errors)):
        for part in range(len(state) if restart[row] else 0):
            for k in range(len(gain)):
                state[part, k] = 0.0
        level, pattern = state[0], state[1 + season[row]]
        for k in range(len(gain)):
            shifts[row, k] = level[k] + pattern[k]
            innovation = errors[row, k] - shifts[row, k]
            if innovation == innovation:  # It is NaN in a hole.
                innovation = min(max(innovation, -bound[k]), bound[k])
                level[k] += gain[k] * innovation
                pattern[k] += season_gain[k] * innovation


@dataclass(frozen=True, eq=False)
class Level:
    """How a fit's constant and dummies move away from their first values.

    A *state* [1 + period, series] holds how far they have moved: the constant, then each season.
    """

    gain: Floats
    season_gain: Floats
    bound: Floats  # A larger innovation is an outlier, and moves the level only as one this large.
    means: Floats  # Of the series. They stand in for the lags of one that has not been seen yet.
    dummies: tuple[int, ...] = ()  # The seasonal columns among the unpenalised inputs.

    @classmethod
    def at_rate(cls, gain: float, count: int) -> "Level":
        """The plain exponential average of ``count`` columns."""
        zeros = np.zeros(count)
        return cls(zeros + gain, zeros, zeros + np.inf, zeros)

    @property
    def period(self) -> int:
        return len(self.dummies) + 1

    def first_state(self) -> Floats:
        return np.zeros((1 + self.period, len(self.gain)))

    def seasons(self, inputs: Floats) -> Ints:
        """Each row's season, read from its dummies."""
        first = self.dummies[0] if self.dummies else 0
        dummies = inputs[..., first : first + len(self.dummies)]
        return (dummies @ np.arange(1.0, self.period)).round().astype(np.intp)

    def shifts_in(self, state: Floats, inputs: Floats) -> Floats:
        """What a ``state`` adds to the equations of rows with these inputs."""
        return state[0] + state[1 + self.seasons(inputs)]

    def follow(
        self,
        errors: Floats,
        inputs: Floats,
        restart: Bools | None = None,
        state: Floats | None = None,
    ) -> Floats:
        """What the level adds to each row, given the ``errors`` of the earlier ones without it.

        It returns to its first value at each ``restart``. A ``state`` is moved along in place.
        """
        shifts = np.empty(errors.shape)
        _follow(
            plain_matrix(errors),
            self.seasons(inputs),
            np.zeros(len(errors), bool) if restart is None else restart,
            np.array([self.gain, self.season_gain, self.bound]),
            self.first_state() if state is None else state,
            shifts,
        )
        return shifts

    def innovations(self, problem: Problem, errors: Floats) -> Floats:
        """What the level leaves of ``errors`` on a problem's rows."""
        steps, restart = problem.rows.steps()
        if len(steps) == len(errors):
            return errors - self.follow(errors, problem.free, restart)
        copies = np.diff(steps, append=len(errors))  # EM repeats a row, around its expectation.
        expected = np.add.reduceat(errors, steps) / copies[:, None]
        return errors - self.follow(expected, problem.free[steps], restart).repeat(copies, axis=0)

    def carried(self, count: int) -> Floats:
        """[step, series]: the share of an innovation that is added again so many steps later."""
        steps = np.arange(count)[:, None]
        return np.where(steps > 0, self.gain + self.season_gain * (steps % self.period == 0), 1.0)

    def pushes(self, shocks: Floats) -> Floats:
        """Future ``shocks`` [..., step, series], each with what the earlier ones add to it."""
        pushes = shocks + self.gain * (shocks.cumsum(axis=-2) - shocks)
        for first in range(min(self.period, shocks.shape[-2]) if self.dummies else 0):
            own = shocks[..., first :: self.period, :]
            pushes[..., first :: self.period, :] += self.season_gain * (own.cumsum(axis=-2) - own)
        return pushes
