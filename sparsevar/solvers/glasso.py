"""Kernels of the graphical lasso: block ascent on the covariance W, one column at a time."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import CALL_WORK, inner, keep_loops_plain, kernel
from sparsevar.solvers.vectors import (
    LANES,
    add_rows,
    aligned,
    combine,
    dot,
    gather,
    largest_excess,
    padded_width,
    soft_threshold,
)

INNER_SHARE = 0.1  # A column's lasso is solved to this share of the last sweep's change.
MAX_REVIEWS, MAX_CYCLES = 20, 100  # Of a column's active set, and on one active set.
RETRIES, RETRY_SHARE = 4, 0.05  # A column that would leave W indefinite is solved more finely.
LEAST_UNEXPLAINED = 1e-14  # Below this share of a variance lies only rounding.
COORDINATE_WORK = 100  # A coordinate's own update takes as long as this many multiply-adds.
MULTIPLIER, INCREMENT = 1664525, 1013904223  # A linear congruential generator, modulo 2**32.


class Dual(NamedTuple):
    """The problem on the correlation scale, with the diagonal penalty folded into the diagonal."""

    correlation: Floats
    penalty: Floats
    covariance: Floats  # W, which stays within ``penalty`` of the correlation.
    slopes: Floats  # Row j is the lasso regression of variable j on the others, under W.
    hessian: Floats  # This and the rest are scratch.
    vectors: Floats
    indexes: Ints

    @classmethod
    def allocate(cls, q: int) -> "Dual":
        width = padded_width(q + 1)
        correlation, penalty, covariance, slopes = np.zeros((4, q, q))
        scratch = aligned(width, width), aligned(5, width), np.zeros((2, width), np.uint32)
        scratch[1].fill(0.0)
        return cls(correlation, penalty, covariance, slopes, *scratch)


@kernel
def load_rows(
    first: int, stop: int, scatter: Floats, penalty: Floats, scales: Floats, dual: Dual, out: Floats
) -> None:
    """Scale a problem into ``dual``, and move W as little as needed to lie within its bounds.

    For each row, ``out`` gets the largest and the total move.
    """
    keep_loops_plain()
    correlation, bounds, covariance, slopes, _, _, _ = dual
    for j in range(first, stop):
        largest, total = 0.0, 0.0
        for i in range(len(scales)):
            scale = scales[j] * scales[i]
            centre, bound = (1.0, 0.0) if i == j else (scatter[j, i] * scale, penalty[j, i] * scale)
            correlation[j, i], bounds[j, i] = centre, bound
            move = soft_threshold(covariance[j, i] - centre, bound)
            covariance[j, i] -= move
            largest = abs(move) if abs(move) > largest else largest
            total += abs(move)
            if bound == np.inf:
                slopes[j, i] = 0.0
        out[0, j], out[1, j] = largest, total


@inner
def regress_column(j: int, dual: Dual, tol: float) -> float:
    """Solve variable j's lasso, leave ``W @ slopes[j]`` in the first vector, and return the work.

    Coordinates take their turns in a fresh order in each cycle. With a common factor in W, any
    fixed order converges far more slowly.
    """
    keep_loops_plain()
    correlation, penalty, slopes = dual.correlation[j], dual.penalty[j], dual.slopes[j]
    _, _, covariance, _, hessian, vectors, indexes = dual
    column, descent, local, bounds = vectors[0], vectors[1], vectors[2], vectors[3]
    active, order, q, work, seed = indexes[0], indexes[1], len(slopes), 0.0, j
    for _ in range(MAX_REVIEWS):
        n = 0
        for i in range(q):
            active[n], column[i] = i, 0.0
            n += slopes[i] != 0.0
        padded = (n + LANES - 1) & -LANES  # Whole vectors, filled up with the first variable.
        for a in range(padded):
            m = active[a] = active[a if a < n else 0]
            descent[a], local[a], bounds[a] = correlation[m], slopes[m], penalty[m]
        gather(hessian, covariance, active, active, n, padded)
        for a in range(n):
            add_rows(descent, (-local[a],), hessian, (a,), padded)
        for _ in range(MAX_CYCLES):
            for a in range(n):
                seed = (seed * MULTIPLIER + INCREMENT) & 0xFFFFFFFF
                b = np.uint32((seed * (a + 1)) >> 32)
                order[a] = order[b]
                order[b] = a
            largest = 0.0
            for a in range(n):  # The diagonal of W is one.
                m = order[a]
                step = local[m] - soft_threshold(local[m] + descent[m], bounds[m])
                local[m] -= step
                add_rows(descent, (step,), hessian, (m,), padded)
                largest = abs(step) if abs(step) > largest else largest
            work += n * (n + COORDINATE_WORK)
            if largest <= tol:
                break

        for a in range(n):
            slopes[active[a]] = local[a]
        combine(column, local, covariance, active, np.intp(0), np.intp(n), q)
        column[j], largest = 1.0, 0.0
        work += (n + LANES) * q
        if largest_excess(correlation, column, penalty, q) > tol:
            for i in range(q):
                gap = correlation[i] - column[i]
                if abs(gap) > penalty[i] and slopes[i] == 0.0:
                    slopes[i] = step = soft_threshold(gap, penalty[i])
                    add_rows(column, (step,), covariance, (i,), q)
                    column[j], largest = 1.0, abs(step) if abs(step) > largest else largest
        if largest <= tol:
            break
    return work


@kernel
def ascend(dual: Dual, tol: float, change: float, max_sweeps: int) -> tuple[float, int]:
    """Sweep until W changes by less than ``tol``. Returns the last change and the sweeps made."""
    keep_loops_plain()
    covariance, column, zeros = dual.covariance, dual.vectors[0], dual.vectors[4]
    q, work, sweeps = len(covariance), 0.0, 0
    while sweeps < max_sweeps and work < CALL_WORK:
        sweeps += 1
        inner_tol, change = INNER_SHARE * (change if change > tol else tol), 0.0
        for j in range(q):
            accuracy, moved = inner_tol, 2.0 * tol
            for _ in range(RETRIES):
                work += regress_column(j, dual, accuracy)
                if dot(column, dual.slopes[j], q) < 1.0:
                    moved = largest_excess(column, covariance[j], zeros, q)
                    for i in range(q if moved > 0.0 else 0):
                        covariance[j, i] = covariance[i, j] = column[i]
                    break
                accuracy *= RETRY_SHARE
            change = moved if moved > change else change
        if change <= tol:
            break
    return change, sweeps


@kernel
def assemble_precision(covariance: Floats, slopes: Floats, scales: Floats, out: Floats) -> float:
    """Add the precision that the regressions imply, made symmetric and unscaled, to ``out``.

    Returns the largest absolute row sum of the regressions' own, which bounds its eigenvalues.
    """
    keep_loops_plain()
    q, largest = len(scales), 0.0
    for j in range(q):
        unexplained, total = 1.0 - dot(covariance[j], slopes[j], q), 1.0
        diagonal = 1.0 / (unexplained if unexplained > LEAST_UNEXPLAINED else LEAST_UNEXPLAINED)
        out[j, j] = diagonal * scales[j] * scales[j]
        for i in range(q):
            if slopes[j, i] != 0.0:
                half = 0.5 * slopes[j, i] * diagonal * scales[j] * scales[i]
                out[j, i] = out[i, j] = out[j, i] - half
                total += abs(slopes[j, i])
        largest = total * diagonal if total * diagonal > largest else largest
    return largest
