"""Given some cells of a VAR's path, the Gaussian distribution of the others.

Filling holes, nowcasting and forecasting under a scenario are all this one operation. The errors
are linear in the unknown cells, so this is a least-squares problem. An error involves
only a few successive rows, so the problem is banded, and its cost is linear in the rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.memory import DEFAULT_LIMIT, MemoryLimitError
from sparsevar.design.transforms import lag_polynomial
from sparsevar.process import Process
from sparsevar.smoothing.first_rows import Prior, first_row_priors

FRONT_WORK = 400_000  # Rows share a front until its arithmetic costs as much as Python's overhead.
FRONT_COPIES = 6  # Square matrices of the widest front that are alive at once.
FIRST_ROW_COPIES = 8  # Likewise, of all cells of a run's first rows.
PATH_COPIES = 8  # Likewise, of the whole path.


class Pattern:
    """Where a path's unknown cells lie, and how they are grouped into fronts.

    The first ``depth`` rows of each run have no equation. Cells are numbered row by row.
    """

    def __init__(self, unknown: Bools, depth: int, firsts: Ints) -> None:
        self.unknown, self.depth, self.firsts = unknown, depth, firsts
        rows = np.arange(len(unknown))
        self.age = rows - firsts[np.searchsorted(firsts, rows, side="right") - 1]
        self.before = np.append(0, np.cumsum(unknown.sum(axis=1)))  # Cells before each row.
        starts, stops = self.before[rows - np.minimum(self.age, depth)], self.before[1:]
        self.groups: list[list[int]] = []  # The rows of each front.
        for row in np.flatnonzero(stops > starts).tolist():
            group = self.groups[-1] if self.groups else []
            width = int(stops[row] - starts[group[0]]) if group else np.inf
            if (len(group) + 1) * unknown.shape[1] * width**2 <= FRONT_WORK:
                group.append(row)
            else:
                self.groups.append([row])
        edges = [*(int(starts[group[0]]) for group in self.groups), int(self.before[-1])]
        self.fronts = [
            Front(edges[i], edges[i + 1], int(stops[group[-1]]))
            for i, group in enumerate(self.groups)
        ]

    def require_memory(self, limit: float) -> float:
        """The gigabytes that the factor needs. More than ``limit`` are refused."""
        k = self.unknown.shape[1]
        widest = max((stop - start for start, _, stop in self.fronts), default=0)
        numbers = sum((done - start) * (stop - start) for start, done, stop in self.fronts)
        numbers += FRONT_COPIES * widest * max(widest, k) + PATH_COPIES * self.unknown.size
        if self.unknown[self.age < self.depth].any():
            numbers += FIRST_ROW_COPIES * (self.depth * k) ** 2
        if (needed := 8 * numbers / 1e9) > limit:
            raise MemoryLimitError(
                f"Filling {self.before[-1]:,} unknown cells, up to {widest:,} of them within "
                f"{self.depth + 1} rows, needs about {needed:.3g} GB of memory, and the limit is "
                f"{limit:g} GB. Use fewer lags, leave out the emptiest series or rows, or raise "
                "fit(memory_limit=...)."
            )
        return needed


class Conditional:
    """The distribution of a path given its known cells. Made by :func:`condition`."""

    def __init__(
        self,
        process: Process,
        path: Floats,
        drift: Floats,
        differences: Ints,
        scale: Floats,
        pattern: Pattern,
        priors: dict[int, Prior],
    ) -> None:
        self._pattern, self._drift, self._scale = pattern, drift, scale
        self._cell_row, self._cell_series = np.nonzero(pattern.unknown)
        self._equations = np.flatnonzero(pattern.age >= pattern.depth)
        self._polynomial = lag_polynomial(process.coefs, differences)
        self._terms = [(lag, matrix) for lag, matrix in enumerate(self._polynomial) if matrix.any()]
        self._whitening = solve_triangular(process.cholesky(), np.eye(path.shape[1]), lower=True)
        self._priors = priors
        self.mean: Floats = np.where(pattern.unknown, 0.0, path)
        self._factor = BandedFactor.of(pattern.fronts, self._blocks(self._errors(self.mean)))
        self.mean[pattern.unknown] = self._factor.solve(self._factor.target)

    def _errors(self, path: Floats) -> Floats:
        """Whitened, and zero in rows with no equation."""
        rows, errors = self._equations, np.zeros(path.shape)
        filtered = sum(path[rows - lag] @ matrix.T for lag, matrix in self._terms)
        errors[rows] = (filtered - self._drift[rows]) / self._scale[rows] @ self._whitening.T
        return errors

    def _prior_cells(self, first: int) -> slice:
        start = self._pattern.before[first]
        return slice(start, start + len(self._priors[first].root))

    def _blocks(self, errors: Floats) -> Iterator[Floats]:
        """Each front's equations, given the errors that zeros in the unknown cells leave."""
        pattern = self._pattern
        # A prior joins the front that holds the row of its last cell.
        prior_at = {self._cell_row[self._prior_cells(row).stop - 1]: row for row in self._priors}
        for group, front in zip(pattern.groups, pattern.fronts, strict=True):
            rows = np.array(group)[pattern.age[group] >= pattern.depth]
            lags = rows[:, None] - self._cell_row[front.start : front.stop]
            within = (lags >= 0) & (lags <= pattern.depth)
            slopes = self._polynomial[lags * within, :, self._cell_series[front.start : front.stop]]
            slopes *= within[..., None] / self._scale[rows, None]
            slopes = self._whitening @ slopes.transpose(0, 2, 1)
            block = np.concatenate([slopes, -errors[rows, :, None]], axis=2)
            parts = [block.reshape(-1, block.shape[2])]
            for first in (prior_at[row] for row in group if row in prior_at):
                prior, cells = self._priors[first], self._prior_cells(first)
                part = np.zeros((len(prior.root), block.shape[2]))
                part[:, cells.start - front.start : cells.stop - front.start] = prior.root
                part[:, -1] = prior.target
                parts.append(part)
            yield np.vstack(parts)

    @cached_property
    def loglike(self) -> float:
        """The log density of the known cells, given those in each run's first rows."""
        rows, cells = self._equations, self.mean[self._pattern.unknown]
        squares = (self._errors(self.mean) ** 2).sum()
        volume = len(rows) * np.log(self._whitening.diagonal()).sum()
        volume -= np.log(self._scale[rows]).sum() + self._factor.log_determinant
        for first, prior in self._priors.items():
            squares += ((prior.root @ cells[self._prior_cells(first)] - prior.target) ** 2).sum()
            volume += np.log(np.abs(prior.root.diagonal())).sum()
        known = np.count_nonzero(~self._pattern.unknown[rows])
        return float(volume - (squares + known * np.log(2 * np.pi)) / 2)

    def variances(self) -> Floats:
        """[row, series]; zero where known."""
        cells = np.zeros(len(self._cell_row))
        for front, covariance in self._factor.covariances():
            cells[front.start : front.stop] = covariance.diagonal()
        variances = np.zeros(self.mean.shape)
        variances[self._pattern.unknown] = cells
        return variances

    def covariances(self, first_row: int = 0) -> Floats:
        """[row, series, series], from ``first_row`` on."""
        rows, k = self.mean.shape
        covariances = np.zeros((rows - first_row, k, k))
        for front, covariance in self._factor.covariances():
            row = self._cell_row[front.start : front.stop] - first_row
            series = self._cell_series[front.start : front.stop]
            if row[-1] < 0:
                break
            i, j = np.nonzero((row[:, None] == row) & (row >= 0))
            covariances[row[i], series[i], series[j]] = covariance[i, j]
        return covariances

    def summed_covariance(self, rows: Ints, lags: Ints, series: Ints) -> Floats:
        """The covariance of the cells ``path[row - lags, series]``, summed over ``rows``.

        Those cells are distinct, and lie within the reach of the row's equation.
        """
        pattern, total = self._pattern, np.zeros((len(lags), len(lags)))
        number = np.full(pattern.unknown.shape, -1)
        number[pattern.unknown] = np.arange(len(self._cell_row))
        wanted = np.isin(np.arange(len(number)), rows)
        fronts = zip(pattern.groups[::-1], self._factor.covariances(), strict=True)
        for group, (front, covariance) in fronts:
            for row in np.array(group)[wanted[group]]:
                cells = number[row - lags, series]
                holes = np.flatnonzero(cells >= 0)
                cells = cells[holes] - front.start
                total[holes[:, None], holes] += covariance[cells[:, None], cells]
        return total

    def cumulative_covariances(self, first_row: int) -> Floats:
        """[row, series, series]: of the path's sums from ``first_row`` to each row."""
        weights = np.eye(self.mean.shape[1])[self._cell_series]
        weights[self._cell_row < first_row] = 0.0
        return self._factor.running_covariances(weights, self._pattern.before[first_row + 1 :])

    def draws(
        self,
        count: int,
        rng: np.random.Generator,
        shocks: Floats | None = None,
        run_keys: Floats | None = None,
    ) -> Floats:
        """[draw, row, series]: random paths through the known cells.

        Each is the path whose errors lie closest to its ``shocks`` [draw, row, series] times
        ``scale``. By default those are Gaussian, and the paths then have this distribution.
        The runs take their random numbers in the order of their ``run_keys``.
        """
        unknown, rows, firsts = self._pattern.unknown, self._equations, self._pattern.firsts
        keys = np.repeat(firsts if run_keys is None else run_keys, np.diff([*firsts, len(unknown)]))
        if shocks is None:
            noise = rng.standard_normal((count, len(rows), unknown.shape[1]))
            noise[:, np.argsort(keys[rows], kind="stable")] = noise.copy()
        else:
            noise = shocks[:, rows] @ self._whitening.T
        noise = noise @ self._whitening / self._scale[rows]
        series = np.flatnonzero(unknown.any(axis=0))
        right = np.zeros((count, len(unknown), len(series)))
        for lag, matrix in self._terms:
            right[:, rows - lag] += noise @ matrix[:, series]
        right = right[:, unknown[:, series]].T
        for first, prior in sorted(self._priors.items(), key=lambda item: keys[item[0]]):
            noise = rng.standard_normal((len(prior.root), count))
            right[self._prior_cells(first)] += prior.root.T @ noise
        paths = np.tile(self.mean, (count, 1, 1))
        paths[:, unknown] += self._factor.solve(self._factor.solve_transposed(right)).T
        return paths


def condition(
    process: Process,
    path: Floats,
    drift: Floats,
    *,
    differences: Ints | None = None,
    firsts: Sequence[int] | Ints = (0,),
    scale: Floats | None = None,
    rough: bool = False,
    memory_limit: float = DEFAULT_LIMIT,
) -> Conditional:
    """The distribution of the cells of ``path`` that are NaN, given the others.

    Parameters
    ----------
    process : Process
        The VAR of the modelled series.
    path : ndarray
        [row, series], in levels.
    drift : ndarray
        What is added to each row besides its lags and its error; broadcast to ``path``.
    differences : ndarray, optional
        How many times each series' levels are differenced to give the modelled series.
    firsts : sequence of int
        The first row of each independent run. The rows that the lags and the differences use up
        at its start are only conditioned on.
    scale : ndarray, optional
        Factors on the errors' standard deviations; broadcast to ``path``.
    rough : bool
        Whether a large process may approximate the first rows' distribution.
    memory_limit : float
        In gigabytes. A pattern that needs more is refused before any work.

    Returns
    -------
    Conditional
        Its ``mean`` is the path with each unknown cell at its conditional mean.
    """
    differences = np.zeros(path.shape[1], int) if differences is None else differences
    unknown = ~np.isfinite(path)
    pattern = Pattern(unknown, len(process.coefs) + differences.max(initial=0), np.asarray(firsts))
    pattern.require_memory(memory_limit)
    drift = np.broadcast_to(drift, path.shape)
    scale = np.broadcast_to(1.0 if scale is None else scale, path.shape)
    path = np.where(unknown, np.nan, path)
    priors = first_row_priors(process, path, drift, differences, pattern.firsts, rough)
    return Conditional(process, path, drift, differences, scale, pattern, priors)


# Least squares in which each equation touches only unknowns that lie close together.
#
# The triangular factor is built by orthogonal steps, one *front* of neighbouring unknowns at a
# time. The normal equations would square the condition number, which long runs of levels cannot
# afford.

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
