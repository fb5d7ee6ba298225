"""Kernels of the graphical lasso: block ascent on the covariance W, one column at a time."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import (
    CALL_WORK,
    DRAWN,
    FINISHED,
    ZERO,
    Fields,
    fetch_add,
    inner,
    keep_loops_plain,
    kernel,
    wait_for,
)
from sparsevar.linalg.threads import Spares, together
from sparsevar.linalg.vectors import (
    LANES,
    add_row,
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
MULTIPLIER, INCREMENT = 1664525, 1013904223  # A linear congruential generator, modulo 2**32.
BATCH, PARTS = 32, 8  # Columns that are found together, and the pieces that threads draw of them.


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

    @classmethod
    def allocate(cls, q: int) -> "Dual":
        correlation, penalty = np.empty((2, q, q))
        covariance, slopes = aligned(q, padded_width(q)), np.zeros((q, q))
        np.fill_diagonal(covariance, 1.0)
        members, allowed = (np.empty((q, size), np.uint32) for size in (q + LANES, q // FEW + 1))
        counts, n_allowed = np.zeros((2, q), int)
        return cls(correlation, penalty, covariance, slopes, members, counts, allowed, n_allowed)


class Workspace(NamedTuple):
    """One column's lasso."""

    hessian: Floats  # The part of W that belongs to the active set, and
    fitted: Floats  # that times the active slopes.
    local: Floats  # The active slopes.
    column: Floats  # W times all the slopes.
    zeros: Floats
    order: Ints

    @classmethod
    def allocate(cls, q: int) -> "Workspace":
        width = padded_width(q)
        most = padded_width(q // ROW_PER_ACTIVE)
        fitted, local, column, zeros = aligned(4, width)
        return cls(aligned(most, most), fitted, local, column, zeros, np.zeros(q, np.uint32))


@kernel
def load_rows(
    first: int,
    stop: int,
    scatter: Floats,
    penalty: Floats,
    scales: Floats,
    dual: Fields,
    out: Floats,
) -> None:
    """Scale a problem into ``dual``, and move W as little as needed to lie within its bounds.

    For each row, ``out`` gets the largest and the total move, and the number of entries moved.
    """
    keep_loops_plain()
    dual = Dual(*dual)
    correlation, bounds, covariance = dual.correlation, dual.penalty, dual.covariance
    for j in range(first, stop):
        largest, total, count, listed = 0.0, 0.0, 0, 0
        for i in range(np.uint32(len(scales))):
            scale = scales[j] * scales[i]
            entry, bound = (1.0, 0.0) if i == j else (scatter[j, i] * scale, penalty[j, i] * scale)
            correlation[j, i], bounds[j, i] = entry, bound
            move = soft_threshold(covariance[j, i] - entry, bound)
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
def fitted_by(j: int, dual: Dual, column: Floats) -> float:
    """``slopes[j] @ column``."""
    keep_loops_plain()
    total = 0.0
    for a in range(dual.counts[j]):
        total += column[dual.members[j, a]] * dual.slopes[j, dual.members[j, a]]
    return total


@inner
def find_column(
    j: int, dual: Dual, workspace: Workspace, tol: float, column: Floats
) -> tuple[float, float]:
    """Solve variable j's lasso, and put ``W @ slopes[j]`` in ``column``.

    Returns how far that moves the column, or infinity if it would cost W its definiteness; and the
    work. Coordinates take their turns in a fresh order in each cycle. With a common factor in W,
    any fixed order converges far more slowly.
    """
    keep_loops_plain()
    correlation, penalty, slopes = dual.correlation[j], dual.penalty[j], dual.slopes[j]
    hessian, compact_fit, local, _, zeros, order = workspace
    covariance, active, q, work, seed = dual.covariance, dual.members[j], len(slopes), 0.0, j
    whole, known, retries = (q + LANES - 1) & -LANES, False, 0
    for review in range(MAX_REVIEWS * RETRIES):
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
            combine(fitted, local[:n], matrix, active if direct else order, length)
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
                add_row(fitted, step, matrix[at], length)
                largest = abs(step) if abs(step) > largest else largest
            work += n * (length + COORDINATE_WORK)
            if largest <= tol:
                break
        if not direct:
            clear(column, whole)
            combine(column, local[:n], covariance, active, whole)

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
                add_row(column, step, covariance[i], whole)
                active[count], column[j] = i, 1.0
                count += 1
                largest = abs(step) if abs(step) > largest else largest
        dual.counts[j] = count
        work += (count + LANES) * q
        if largest <= tol or review % MAX_REVIEWS == MAX_REVIEWS - 1:
            if fitted_by(j, dual, column) < 1.0:
                return largest_excess(column, covariance[j], zeros, whole), work
            tol, known, retries = tol * RETRY_SHARE, False, retries + 1
            if retries == RETRIES:
                break
    return np.inf, work


@kernel
def ascend(
    dual: Fields, workspace: Fields, tol: float, change: float, max_sweeps: int
) -> tuple[float, int]:
    """Sweep until W changes by less than ``tol``. Returns the last change and the sweeps made."""
    keep_loops_plain()
    dual, workspace = Dual(*dual), Workspace(*workspace)
    covariance, column = dual.covariance, workspace.column
    q, work, sweeps = len(covariance), 0.0, 0
    while sweeps < max_sweeps and work < CALL_WORK:
        sweeps += 1
        inner_tol, change = INNER_SHARE * (change if change > tol else tol), 0.0
        for j in range(q):
            moved, spent = find_column(j, dual, workspace, inner_tol, column)
            work += spent
            if moved < np.inf:
                copy(covariance[j], column, (q + LANES - 1) & -LANES)
                for i in range(q):
                    covariance[i, j] = column[i]
            else:
                moved = 2.0 * tol
            change = moved if moved > change else change
        if change <= tol:
            break
    return change, sweeps


@kernel
def assemble_precision(dual: Fields, scales: Floats, out: Floats) -> float:
    """Add the precision that the regressions imply, made symmetric and unscaled, to ``out``.

    Returns the largest absolute row sum of the regressions' own, which bounds its eigenvalues.
    """
    keep_loops_plain()
    dual, largest = Dual(*dual), 0.0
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


class Batch(NamedTuple):
    columns: Floats  # In its rows.
    changes: Floats  # Of every column of W. Infinite for one that could not be found.
    counters: Ints


@inner
def _store_batch(dual: Dual, columns: Floats, first: int, stop: int, part: int) -> None:
    """Put one part of the new columns ``first`` to ``stop`` in W, as rows and as columns."""
    keep_loops_plain()
    covariance, q = dual.covariance, len(dual.covariance)
    for j in range(first + part, stop, PARTS):
        copy(covariance[j], columns[j - first], q)
        for i in range(first, stop):
            # Where two cross, the later one is made to agree with the earlier, unless it is bound.
            earlier, later = (i, j) if i < j else (j, i)
            crossing = columns[later - first, earlier]
            if i != j and dual.slopes[later, earlier] == 0.0:
                crossing = fitted_by(later, dual, columns[earlier - first])
            covariance[j, i] = crossing
    for i in range(np.uint32(part * q // PARTS), np.uint32((part + 1) * q // PARTS)):
        if not first <= i < stop:
            row = covariance[i, first:stop]
            for j in range(len(row)):
                row[j] = columns[j, i]


@kernel
def _sweep_batches(dual: Dual, workspace: Workspace, batch: Batch, tol: float) -> None:
    """For each batch, one stage finds its columns and the next stores them."""
    keep_loops_plain()
    columns, changes, counters = batch
    q = len(changes)
    while True:
        ticket = fetch_add(counters, DRAWN, 1)
        stage, part = ticket // PARTS, ticket % PARTS
        first = stage // 2 * BATCH
        stop = first + BATCH if first + BATCH < q else q
        if first >= q:
            return
        wait_for(counters, ticket - part)
        if stage % 2:
            _store_batch(dual, columns, first, stop, part)
        elif first == 0 or changes[first - BATCH + part] < np.inf:  # Else the sweep is lost anyway.
            for j in range(first + part, stop, PARTS):
                changes[j] = find_column(j, dual, workspace, tol, columns[j - first])[0]
        fetch_add(counters, FINISHED, 1)


def ascend_in_batches(
    dual: Dual, workspaces: Spares[Workspace], tol: float, change: float
) -> float:
    """Make one sweep and return its change, which is infinite if W has to be given up.

    Few columns of a large, sparse problem depend on each other, so threads find a batch of them
    from the same W. That has the same fixed point, but does not guarantee that W stays definite.
    """
    q = len(dual.covariance)
    batch = Batch(aligned(BATCH, padded_width(q)), np.full(q, np.inf), np.zeros(2, int))

    def take_part() -> None:
        workspace = workspaces.take()
        _sweep_batches(dual, workspace, batch, INNER_SHARE * max(change, tol))
        workspaces.append(workspace)

    together(take_part, PARTS, np.inf)
    return float(batch.changes.max())
