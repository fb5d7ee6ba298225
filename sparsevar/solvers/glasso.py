"""Kernels of the graphical lasso: block ascent on the covariance W, one column at a time.

In a large, sparse problem few columns depend on each other, so a batch of them can be found from
the same W, by several threads.
"""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import CALL_WORK, ZERO, inner, keep_loops_plain, kernel
from sparsevar.solvers.schedule import DRAWN, FINISHED, count_up, wait_for
from sparsevar.solvers.vectors import (
    LANES,
    add_rows,
    aligned,
    clear,
    combine,
    copy,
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
# Descent works on the rows of W themselves while those are at most this long, plus this many times
# the active set. Beyond that it pays to copy out the active set's part.
SHORT_ROW, ROW_PER_ACTIVE = 48, 3
FEW = 16  # If under one in so many entries is allowed, a list of them beats a pass over all.
BATCH, PARTS = 32, 8  # Columns that are found together, and the pieces that threads draw of them.
MULTIPLIER, INCREMENT = 1664525, 1013904223  # A linear congruential generator, modulo 2**32.


class Dual(NamedTuple):
    """The problem on the correlation scale, with the diagonal penalty folded into the diagonal."""

    correlation: Floats
    penalty: Floats
    covariance: Floats  # W, which stays within ``penalty`` of the correlation. Rows are padded.
    slopes: Floats  # Row j is the lasso regression of variable j on the others, under W.
    members: Ints  # Row j lists the places of its nonzero slopes, and perhaps of a few zeros.
    counts: Ints  # The lengths of those lists.
    allowed: Ints  # Row j lists the places whose penalty is finite, if it has room to spare.
    n_allowed: Ints
    batch: Floats  # New columns of W, in its rows.
    changes: Floats  # Of each column, in the last sweep.
    counters: Ints  # Of a sweep's pieces.

    @classmethod
    def allocate(cls, q: int) -> "Dual":
        correlation, penalty = np.empty((2, q, q))
        covariance, batch = (aligned(rows, padded_width(q)) for rows in (q, min(BATCH, q)))
        np.einsum("jj->j", covariance[:, :q])[:] = 1.0
        members, allowed = (np.empty((q, size), np.uint32) for size in (q + LANES, q // FEW + 1))
        counts, n_allowed = np.zeros((2, q), int)
        return cls(
            correlation, penalty, covariance, np.zeros((q, q)), members, counts, allowed, n_allowed,
            batch, changes=np.zeros(q), counters=np.zeros(2, int),
        )  # fmt: skip


class Workspace(NamedTuple):
    """One column's lasso."""

    hessian: Floats  # The part of W that belongs to the active set, and
    fitted: Floats  # that times the active slopes.
    local: Floats  # The active slopes.
    zeros: Floats
    order: Ints

    @classmethod
    def allocate(cls, q: int) -> "Workspace":
        width = padded_width(q)
        most = padded_width(q // ROW_PER_ACTIVE)
        return cls(aligned(most, most), *aligned(3, width), np.zeros(q, np.uint32))


@kernel
def load_rows(
    first: int, stop: int, scatter: Floats, penalty: Floats, scales: Floats, dual: Dual, out: Floats
) -> None:
    """Scale a problem into ``dual``, and move W as little as needed to lie within its bounds.

    For each row, ``out`` gets the largest and the total move, and the number of entries moved.
    """
    keep_loops_plain()
    correlation, bounds, covariance = dual.correlation, dual.penalty, dual.covariance
    for j in range(first, stop):
        largest, total, count, listed = 0.0, 0.0, 0, 0
        for i in range(np.uint32(len(scales))):
            scale = scales[j] * scales[i]
            centre, bound = (1.0, 0.0) if i == j else (scatter[j, i] * scale, penalty[j, i] * scale)
            correlation[j, i], bounds[j, i] = centre, bound
            move = soft_threshold(covariance[j, i] - centre, bound)
            covariance[j, i] -= move
            largest = abs(move) if abs(move) > largest else largest
            total += abs(move)
            count += move != 0.0
            if bound < np.inf and listed < dual.allowed.shape[1]:
                dual.allowed[j, listed] = i
                listed += 1
        dual.n_allowed[j] = listed
        for a in range(dual.counts[j]):
            if bounds[j, dual.members[j, a]] == np.inf:
                dual.slopes[j, dual.members[j, a]] = 0.0
        out[0, j], out[1, j], out[2, j] = largest, total, count


@inner
def regress_column(j: int, dual: Dual, workspace: Workspace, tol: float, column: Floats) -> float:
    """Solve variable j's lasso, leave ``W @ slopes[j]`` in ``column``, and return the work.

    Coordinates take their turns in a fresh order in each cycle. With a common factor in W, any
    fixed order converges far more slowly.
    """
    keep_loops_plain()
    correlation, penalty, slopes = dual.correlation[j], dual.penalty[j], dual.slopes[j]
    hessian, compact_fit, local, _, order = workspace
    covariance, active, q, work, seed = dual.covariance, dual.members[j], len(slopes), 0.0, j
    whole, known = (q + LANES - 1) & -LANES, False
    for _ in range(MAX_REVIEWS):
        n = ZERO
        for a in range(dual.counts[j]):
            m = active[n] = active[a]
            local[n], order[a] = slopes[m], a
            n += slopes[m] != 0.0
        direct = q <= SHORT_ROW + ROW_PER_ACTIVE * n
        matrix, fitted, length = covariance, column, whole
        if not direct:
            matrix, fitted, length = hessian, compact_fit, (n + LANES - 1) & -LANES
            for a in range(n, length):  # Whole vectors, filled up with the first variable.
                active[a] = active[0]
            gather(hessian, covariance, active, active, n, length)
        if not (direct and known):
            clear(fitted, length)
            combine(fitted, local, matrix, active if direct else order, 0, n, length)
        for _ in range(MAX_CYCLES):
            largest = 0.0
            for turn in range(n):  # The diagonal of W is one.
                seed = (seed * MULTIPLIER + INCREMENT) & 0xFFFFFFFF
                drawn = np.uint32(turn + ((seed * (n - turn)) >> 32))
                a = order[drawn]
                order[drawn], order[turn] = order[turn], a
                m = active[a]
                at = m if direct else a
                step = soft_threshold(local[a] + correlation[m] - fitted[at], penalty[m]) - local[a]
                slopes[m] = local[a] = local[a] + step
                add_rows(fitted, (step,), matrix, (at,), length)
                largest = abs(step) if abs(step) > largest else largest
            work += n * (length + COORDINATE_WORK)
            if largest <= tol:
                break
        if not direct:
            clear(column, whole)
            combine(column, local, covariance, active, 0, n, whole)

        count, largest, column[j], known = 0, 0.0, 1.0, True
        for a in range(n):
            active[count] = active[a]
            count += local[a] != 0.0
        n = dual.n_allowed[j]
        listed = n < dual.allowed.shape[1]
        if not listed:
            n = q if largest_excess(correlation, column, penalty, q) > tol else 0
        for a in range(n):
            i = dual.allowed[j, a] if listed else np.uint32(a)
            gap = correlation[i] - column[i]
            if abs(gap) > penalty[i] and slopes[i] == 0.0:
                slopes[i] = step = soft_threshold(gap, penalty[i])
                add_rows(column, (step,), covariance, (i,), whole)
                active[count], column[j] = i, 1.0
                count += 1
                largest = abs(step) if abs(step) > largest else largest
        dual.counts[j] = count
        work += (count + LANES) * q
        if largest <= tol:
            break
    return work


@inner
def fitted_by(j: int, dual: Dual, column: Floats) -> float:
    """``slopes[j] @ column``."""
    keep_loops_plain()
    total = 0.0
    for a in range(dual.counts[j]):
        total += column[dual.members[j, a]] * dual.slopes[j, dual.members[j, a]]
    return total


@inner
def store_batch(dual: Dual, first: int, stop: int, part: int, parts: int) -> None:
    """Put one part of the new columns ``first`` to ``stop`` in W, as rows and as columns."""
    keep_loops_plain()
    covariance, batch = dual.covariance, dual.batch
    q = len(covariance)
    slab = (q + parts - 1) // parts
    for j in range(first + part, stop, parts):
        copy(covariance[j], batch[j - first], q)
        for i in range(first, stop):
            # Where two cross, the later one is made to agree with the earlier, unless it is bound.
            earlier, later = (i, j) if i < j else (j, i)
            crossing = batch[later - first, earlier]
            if i != j and dual.slopes[later, earlier] == 0.0:
                crossing = fitted_by(later, dual, batch[earlier - first])
            covariance[j, i] = crossing
    low, high = part * slab, (part + 1) * slab if (part + 1) * slab < q else q
    for j in range(first, stop):
        column = batch[j - first]
        for i in range(np.uint32(low), np.uint32(high if high < first else first)):
            covariance[i, j] = column[i]
        for i in range(np.uint32(low if low > stop else stop), np.uint32(high)):
            covariance[i, j] = column[i]


@kernel
def ascend(
    dual: Dual, workspace: Workspace, in_batches: bool, tol: float, change: float, max_sweeps: int
) -> tuple[float, int]:
    """Sweep until W changes by less than ``tol``. Returns the last change and the sweeps made.

    ``in_batches`` it makes one sweep, which any number of threads can share, but which may cost W
    its definiteness.
    """
    keep_loops_plain()
    covariance, batch, counters = dual.covariance, dual.batch, dual.counters
    q, work, sweeps = len(covariance), 0.0, 0
    size, parts = (BATCH, PARTS) if in_batches else (1, 1)
    whole = (q + LANES - 1) & -LANES
    n_pieces = (q + size - 1) // size * 2 * parts  # A stage finds a batch, and the next stores it.
    while sweeps < max_sweeps and work < CALL_WORK:
        sweeps += 1
        inner_tol = INNER_SHARE * (change if change > tol else tol)
        while True:
            ticket = count_up(counters, DRAWN)
            if ticket >= n_pieces:
                break
            stage = np.intp(np.uint32(ticket) // np.uint32(parts))
            part, first = ticket - stage * parts, (stage >> 1) * size
            stop = first + size if first + size < q else q
            wait_for(counters, FINISHED, ticket - part)
            if stage & 1:
                store_batch(dual, first, stop, part, parts)
            else:
                for j in range(first + part, stop, parts):
                    column, accuracy, found = batch[j - first], inner_tol, False
                    for _ in range(RETRIES):
                        work += regress_column(j, dual, workspace, accuracy, column)
                        found = fitted_by(j, dual, column) < 1.0
                        if found:
                            break
                        accuracy *= RETRY_SHARE
                    if not found:
                        copy(column, covariance[j], whole)
                    moved = largest_excess(column, covariance[j], workspace.zeros, whole)
                    dual.changes[j] = moved if found else 2.0 * tol
            count_up(counters, FINISHED)
        wait_for(counters, FINISHED, n_pieces)
        change = largest_excess(dual.changes, workspace.zeros, workspace.zeros, q)
        if in_batches or change <= tol:
            break
        counters[DRAWN] = counters[FINISHED] = 0
    return change, sweeps


@kernel
def assemble_precision(dual: Dual, scales: Floats, out: Floats) -> float:
    """Add the precision that the regressions imply, made symmetric and unscaled, to ``out``.

    Returns the largest absolute row sum of the regressions' own, which bounds its eigenvalues.
    """
    keep_loops_plain()
    largest = 0.0
    for j in range(len(scales)):
        slopes, unexplained, total = dual.slopes[j], 1.0, 1.0
        for a in range(dual.counts[j]):
            i = dual.members[j, a]
            unexplained -= dual.covariance[j, i] * slopes[i]
            total += abs(slopes[i])
        diagonal = 1.0 / (unexplained if unexplained > LEAST_UNEXPLAINED else LEAST_UNEXPLAINED)
        largest = total * diagonal if total * diagonal > largest else largest
        out[j, j] = diagonal * scales[j] * scales[j]
        for a in range(dual.counts[j]):
            i = dual.members[j, a]
            out[j, i] = out[i, j] = out[j, i] - 0.5 * slopes[i] * diagonal * scales[j] * scales[i]
    return largest
