"""Sweeps over the equations, which the precision couples."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import CALL_WORK, ZERO, Fields, inner, keep_loops_plain, kernel
from sparsevar.linalg.tickets import DRAWN, FINISHED, count_up, wait_for
from sparsevar.linalg.vectors import LANES, combine, copy, gather
from sparsevar.solvers.anderson import MEMORY
from sparsevar.solvers.blocks import Blocks, Nesting
from sparsevar.solvers.coupling import Coupling
from sparsevar.solvers.equation import Equation, cycle, extrapolate
from sparsevar.solvers.gram import WANTED
from sparsevar.solvers.screening import CERTIFIED, SETTLED, UNCHECKED, State, check

# Solving a coupled equation exactly is wasted, because its neighbours are about to move. It is
# left once its violation has shrunk to this share.
COUPLED_REDUCTION = 0.3
# Equations that still move after a few sweeps are strongly coupled. Over-relaxation, which
# anticipates the neighbours' answer, then saves a third to a half of the sweeps.
PLAIN_SWEEPS, OVERSHOOT = 3, 0.4
CAUTION = 0.8  # Later blocks disturb earlier ones, so a cycle aims a little below the tolerance.
MAX_CYCLES = 6 * MEMORY + 1  # Of one visit. After these the working set is due for a review.
VISIT_WORK = CALL_WORK / 5  # A visit stops early after these, so that a sweep stays short.
COLUMN_WORK = 100  # A column's own update takes as long as this many multiply-adds.


class Workspace(NamedTuple):
    """One thread's scratch arrays."""

    equation: Fields
    descent: Floats
    columns: Ints  # Of the working set, and
    rows: Ints  # their slots in the Gram matrix.

    @classmethod
    def allocate(cls, capacity: int, n_predictors: int, n_blocks: int) -> "Workspace":
        columns, rows = np.empty((2, n_predictors + LANES), np.uint32)
        equation = Equation.allocate(capacity, n_blocks)
        return cls(equation[:], np.empty(2 * n_predictors), columns, rows)


@inner
def list_columns(
    members: Ints, count: int, starts: Ints, slot: Ints, columns: Ints, rows: Ints
) -> int:
    """List the working set's columns and count them, or ask for missing Gram rows and return 0.

    The lists are filled up to whole vectors with the first column.
    """
    keep_loops_plain()
    n, ready = 0, True
    for position in range(count):
        block = members[position]
        for column in range(starts[block], starts[block + 1]):
            if slot[column] < 0:
                slot[column], ready = WANTED, False
            columns[n], rows[n] = column, slot[column]
            n += 1
    for i in range(n, n + LANES):
        columns[i], rows[i] = columns[0], rows[0]
    return n * ready


@inner
def store(
    new: Floats, n: int, overshoot: float, coef: Floats, columns: Ints, rows: Ints, changes: Floats
) -> int:
    """Write an equation's coefficients. List what they fell by, with the ``rows`` that go with it.

    They move further by the share ``overshoot``, unless one has just entered or left.
    """
    keep_loops_plain()
    for i in range(n):
        if (new[i] == 0.0) != (coef[columns[i]] == 0.0):
            overshoot = 0.0
    changed = 0
    for i in range(n):
        change = coef[columns[i]] - new[i]
        coef[columns[i]] = new[i] - overshoot * change
        changes[changed], rows[changed] = (1.0 + overshoot) * change, rows[i]
        changed += change != 0.0
    return changed


@kernel
def sweep(
    schedule: Fields,
    state: Fields,
    coupling: Fields,
    gram: Floats,
    slot: Ints,
    blocks: Fields,
    nesting: Nesting | None,
    workspace: Fields,
    lambda_: float,
    tol: float,
    first: int,
    stop: int,
) -> int:
    """Make sweeps number ``first`` to ``stop``, improving each equation that violates ``tol``.

    An equation is passed over if its working set lacks rows of the Gram matrix, or room in the
    workspace. Returns the most columns that did not fit, or zero. Any number of threads can make
    this call together. It is due again until more pieces are drawn than finished.
    """
    keep_loops_plain()
    state, coupling, blocks = State(*state), Coupling(*coupling), Blocks(*blocks)
    fields, descent, columns, rows = workspace
    equation = Equation(*fields)
    members, thresholds, hessian, local, local_descent, history, _ = equation
    equations, cuts, earlier, counters = schedule
    status, total, overflow = state.status, 0.0, 0
    # With one stage no piece waits for another, so each makes all its sweeps at once.
    rounds, repeats = (stop - first, 1) if earlier[-1] else (1, stop - first)
    while total < CALL_WORK:
        ticket = count_up(counters, DRAWN)
        round_ = ticket // len(earlier)
        if round_ >= rounds:
            break
        piece, work = ticket - round_ * len(earlier), 0.0
        wait_for(counters, FINISHED, ticket - piece + earlier[piece])
        length = np.uint32(cuts[piece + 1] - cuts[piece])
        for step in range(repeats * length):
            k = equations[cuts[piece] + np.uint32(step) % length]
            if status[k] == CERTIFIED or work > CALL_WORK:
                continue
            count = check(
                k, state, coupling, blocks, nesting, lambda_, tol, descent, members, thresholds
            )
            n = list_columns(members, count, blocks.starts, slot, columns, rows) if count else ZERO
            overflow = n if n > len(local) and n > overflow else overflow
            if not 0 < n <= len(local):
                continue
            coef, padded = state.coef[k], (n + LANES - 1) & -LANES
            for i in range(padded):
                local[i], local_descent[i] = coef[columns[i]], descent[columns[i]]
            gather(hessian, gram, rows, columns, n, padded)

            start, end = coupling.starts[k], coupling.starts[k + 1]
            alone = end - start == 1
            goal = 0.0 if alone else COUPLED_REDUCTION * state.violations[k]
            goal = state.noise[k] * (goal if goal > CAUTION * tol else CAUTION * tol)
            spent, turn = 0.0, 0
            for _ in range(MAX_CYCLES):
                spent += n * (n + COLUMN_WORK)
                violation = cycle(equation, blocks, nesting, count, padded, goal, history[turn])
                if violation <= goal or (turn == 0 and spent > VISIT_WORK):
                    break
                copy(history[MEMORY + turn], local, n)
                copy(history[2 * MEMORY + turn], local_descent, n)
                turn += 1
                if turn == MEMORY:
                    extrapolate(equation, blocks, nesting, count, n)
                    turn = 0

            number = first + round_ + np.uint32(step) // length
            overshoot = 0.0 if alone or number < PLAIN_SWEEPS else OVERSHOOT
            changed = store(local, n, overshoot, coef, columns, rows, descent)
            combine(state.cross[k], descent, gram, rows, 0, changed, len(coef))
            spent += changed * len(coef)
            state.effort[k] += spent
            work += spent
            for entry in range(start, end):
                status[coupling.neighbours[entry]] = SETTLED if alone else UNCHECKED
        total += work
        count_up(counters, FINISHED)
    return overflow
