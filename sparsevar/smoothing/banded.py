"""Least squares in which each equation touches only unknowns that lie close together.

The triangular factor is built by orthogonal steps, one *front* of neighbouring unknowns at a time.
The normal equations would square the condition number, which long runs of levels cannot afford.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats, Ints

REFLECTORS = 32  # Applied together, as LAPACK does by default.


class Front(NamedTuple):
    """Unknowns ``start`` to ``stop``. No later equation touches those before ``done``."""

    start: int
    done: int
    stop: int


@dataclass(frozen=True, eq=False)
class BandedFactor:
    """R of ``J = QR``. The unknowns have precision ``R'R``, and R times their mean is target."""

    fronts: list[Front]
    rows: list[Floats]  # Of R, for each front: unknowns start to done, by start to stop.
    target: Floats

    @classmethod
    def of(cls, fronts: list[Front], equations: Iterable[Floats]) -> "BandedFactor":
        """``equations`` holds each front's rows of J, with their right-hand side as last column."""
        rows, targets, carried = [], [np.empty(0)], np.empty((0, 1))
        for (start, done, stop), block in zip(fronts, equations, strict=True):
            width, settled = stop - start, done - start
            triangle = np.zeros((width + 1, width + 1), order="F")
            triangle[: len(carried), : len(carried)] = carried[:, :-1]
            triangle[: len(carried), -1] = carried[:, -1]
            if len(block):
                triangle = lapack.dtpqrt(0, min(REFLECTORS, width), triangle, block, True)[0]
            rows.append(triangle[:settled, :-1].copy())
            targets.append(triangle[:settled, -1].copy())
            carried = triangle[settled:-1, settled:]
        return cls(fronts, rows, np.concatenate(targets))

    @property
    def log_determinant(self) -> float:
        """Of R."""
        return float(sum(np.log(np.abs(rows.diagonal())).sum() for rows in self.rows))

    def solve(self, right: Floats) -> Floats:
        """``inv(R) @ right``."""
        result = right.copy()
        for (start, done, stop), rows in zip(self.fronts[::-1], self.rows[::-1], strict=True):
            rest = result[start:done] - rows[:, done - start :] @ result[done:stop]
            result[start:done] = _solve_triangle(rows, rest)
        return result

    def solve_transposed(self, right: Floats) -> Floats:
        """``inv(R).T @ right``."""
        result = right.copy()
        for (start, done, stop), rows in zip(self.fronts, self.rows, strict=True):
            result[start:done] = _solve_triangle(rows, result[start:done], transposed=True)
            result[done:stop] -= rows[:, done - start :].T @ result[start:done]
        return result

    def covariances(self) -> Iterator[tuple[Front, Floats]]:
        """The covariance of each front's unknowns, from the last front to the first."""
        covariance = np.empty((0, 0))
        for (start, done, stop), rows in zip(self.fronts[::-1], self.rows[::-1], strict=True):
            later = covariance[: stop - done, : stop - done]
            inverse = _solve_triangle(rows, np.eye(done - start))
            slopes = -inverse @ rows[:, done - start :]
            cross = slopes @ later
            own = inverse @ inverse.T + cross @ slopes.T
            own = (own + own.T) / 2  # Any asymmetry from rounding would grow from front to front.
            covariance = np.vstack([np.hstack([own, cross]), np.hstack([cross.T, later])])
            yield Front(start, done, stop), covariance

    def running_covariances(self, weights: Floats, ends: Ints) -> Floats:
        """The covariance of ``weights[:end].T @ unknowns[:end]`` for each of the ascending ends.

        All the sums share one forward substitution, up to the front in which each ends.
        """
        found, count = np.zeros((len(ends), *weights.shape[1:] * 2)), 0
        settled, carried = np.zeros(found.shape[1:]), np.zeros(weights.shape)
        fronts = zip(list(self.covariances())[::-1], self.rows, strict=True)
        for ((start, done, stop), covariance), rows in fronts:
            while count < len(ends) and ends[count] <= stop:
                rest = carried[start:stop].copy()
                rest[: ends[count] - start] += weights[start : ends[count]]
                found[count] = settled + rest.T @ covariance @ rest
                count += 1
            root = _solve_triangle(rows, weights[start:done] + carried[start:done], transposed=True)
            carried[done:stop] -= rows[:, done - start :].T @ root
            settled += root.T @ root
        return found


def _solve_triangle(rows: Floats, right: Floats, transposed: bool = False) -> Floats:
    if not right.size:
        return right
    return lapack.dtrtrs(rows[:, : len(rows)], right, trans=transposed)[0]
