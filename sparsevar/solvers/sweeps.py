"""Sweeps over the equations, which the precision couples, on a fixed working set."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.solvers.anderson import MEMORY, extrapolate
from sparsevar.solvers.blocks import Blocks
from sparsevar.solvers.compiled import WORK_BUDGET, add_row, inner, kernel
from sparsevar.solvers.equation import Equation, minimize, total_penalty


class Coupling(NamedTuple):
    """The precision in compressed rows, diagonal included."""

    starts: Ints
    neighbours: Ints
    values: Floats
    diagonal: Floats


class WorkingSet(NamedTuple):
    """The blocks that may move, equation after equation."""

    block_starts: Ints
    members: Ints
    thresholds: Floats  # Divided by the equation's diagonal entry of the precision.
    column_starts: Ints
    columns: Ints


@inner
def pack(
    chosen: Bools, starts: Ints, weights: Floats, level: float, diagonal: Floats
) -> WorkingSet:
    q, n_blocks = chosen.shape
    block_starts = np.empty(q + 1, np.int64)
    column_starts = np.empty(q + 1, np.int64)
    n_members, n_columns = 0, 0
    for k in range(q):
        for j in range(n_blocks):
            n_members += chosen[k, j]
            n_columns += chosen[k, j] * (starts[j + 1] - starts[j])
    members, columns = np.empty(n_members, np.int64), np.empty(n_columns, np.int64)
    thresholds = np.empty(n_members)
    n_members, n_columns = 0, 0
    for k in range(q):
        block_starts[k], column_starts[k] = n_members, n_columns
        for j in range(n_blocks):
            if chosen[k, j]:
                members[n_members] = j
                thresholds[n_members] = level * weights[k, j] / diagonal[k]
                n_members += 1
                for column in range(starts[j], starts[j + 1]):
                    columns[n_columns] = column
                    n_columns += 1
    block_starts[q], column_starts[q] = n_members, n_columns
    return WorkingSet(block_starts, members, thresholds, column_starts, columns)


@inner
def gather_descent(
    k: int, columns: Ints, cross: Floats, coupling: Coupling, out: Floats, scratch: Floats
) -> None:
    """Equation k's negative gradient at ``columns``, divided by its diagonal precision."""
    starts, neighbours, values, diagonal = coupling
    p, n = cross.shape[1], len(columns)
    if 6 * n > p and starts[k + 1] - starts[k] > 2:  # Whole rows vectorise; picked entries do not.
        for i in range(p):
            scratch[i] = 0.0
        for entry in range(starts[k], starts[k + 1]):
            add_row(scratch, values[entry], cross, neighbours[entry], p)
        for i in range(n):
            out[i] = scratch[columns[i]] / diagonal[k]
        return
    for i in range(n):
        out[i] = 0.0
    for entry in range(starts[k], starts[k + 1]):
        factor, neighbour = values[entry] / diagonal[k], np.uint64(neighbours[entry])
        for i in range(n):
            out[i] += factor * cross[neighbour, np.uint64(columns[i])]


@inner
def assign(
    k: int, columns: Ints, new: Floats, coef: Floats, cross: Floats, gram: Floats, slot: Ints
) -> None:
    """Give equation k new coefficients at ``columns``, and keep ``cross`` in step."""
    target = cross[k]
    for i in range(len(columns)):
        change = new[i] - coef[k, columns[i]]
        if change != 0.0:
            coef[k, columns[i]] = new[i]
            add_row(target, -change, gram, slot[columns[i]], len(target))


@inner
def try_jump(
    old: Floats,
    new: Floats,
    coef: Floats,
    cross: Floats,
    gram: Floats,
    slot: Ints,
    coupling: Coupling,
    blocks: Blocks,
    working: WorkingSet,
) -> None:
    """Move all equations from ``old`` to ``new``, and back again if the objective rose."""
    block_starts, members, thresholds, column_starts, columns = working
    descent, scratch = np.empty(cross.shape[1]), np.empty(cross.shape[1])
    gain = 0.0
    for side in range(2):
        # The loss is quadratic, so its change is the step times the mean of the two gradients.
        for k in range(len(coef)):
            a, b = column_starts[k], column_starts[k + 1]
            gather_descent(k, columns[a:b], cross, coupling, descent, scratch)
            part = 0.0
            for i in range(b - a):
                part += 0.5 * (new[a + i] - old[a + i]) * descent[i]
            c, d = block_starts[k], block_starts[k + 1]
            point = new[a:b] if side else old[a:b]
            part += (1 - 2 * side) * total_penalty(point, blocks, members[c:d], thresholds[c:d])
            gain += coupling.diagonal[k] * part
        if side == 1 and gain > 0.0:
            return
        for k in range(len(coef)):
            a, b = column_starts[k], column_starts[k + 1]
            assign(k, columns[a:b], old[a:b] if side else new[a:b], coef, cross, gram, slot)


@kernel
def descend(
    coef: Floats,
    cross: Floats,
    gram: Floats,
    slot: Ints,
    coupling: Coupling,
    blocks: Blocks,
    weights: Floats,
    level: float,
    chosen: Bools,
    noise: Floats,
    tol: float,
    max_sweeps: int,
) -> int:
    """Minimise over the ``chosen`` blocks, and return the number of sweeps made."""
    q, p = coef.shape
    working = pack(chosen, blocks.starts, weights, level, coupling.diagonal)
    block_starts, members, thresholds, column_starts, all_columns = working
    widest = 1
    for k in range(q):
        widest = max(widest, column_starts[k + 1] - column_starts[k])
    hessian, local, descent = np.empty((widest, widest)), np.empty(widest), np.empty(widest)
    equation = Equation(
        hessian, local, descent, np.empty((MEMORY + 1, widest)), np.empty(widest), np.empty(widest)
    )
    history, guess = np.empty((MEMORY + 1, len(all_columns))), np.empty(len(all_columns))
    scratch, work = np.empty(p), 0.0

    for sweep in range(max_sweeps):
        largest, row = 0.0, sweep % (MEMORY + 1)
        for k in range(q):
            columns = all_columns[column_starts[k] : column_starts[k + 1]]
            n, degree = len(columns), coupling.starts[k + 1] - coupling.starts[k]
            if n == 0:
                continue
            gather_descent(k, columns, cross, coupling, descent, scratch)
            for i in range(n):
                local[i] = coef[k, columns[i]]
                source = np.uint64(slot[columns[i]])
                for j in range(n):
                    hessian[i, j] = gram[source, np.uint64(columns[j])]
            a, b = block_starts[k], block_starts[k + 1]
            # Solving a coupled equation exactly is wasted: its neighbours are about to move.
            reduction = 0.3 if degree > 1 else 0.0
            max_cycles = int(max(MEMORY + 2, min(200.0, 5 * WORK_BUDGET / (q * n * n))))
            first, last, cycles = minimize(
                equation, blocks, members[a:b], thresholds[a:b], n, tol * noise[k], reduction,
                max_cycles,
            )  # fmt: skip
            assign(k, columns, local, coef, cross, gram, slot)
            for i in range(n):
                history[row, column_starts[k] + i] = local[i]
            largest = max(largest, (first if degree > 1 else last) / noise[k])
            work += n * (p + degree + cycles * (n + 50.0))
        if largest <= tol or sweep + 1 == max_sweeps or work > 10 * WORK_BUDGET:
            return sweep + 1
        if row == MEMORY and extrapolate(history, len(guess), guess):
            try_jump(history[row], guess, coef, cross, gram, slot, coupling, blocks, working)
    return max_sweeps
