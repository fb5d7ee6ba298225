"""Sweeps over the equations, which the precision couples."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.anderson import MEMORY
from sparsevar.solvers.blocks import Blocks, Nesting
from sparsevar.solvers.compiled import CALL_WORK, keep_loops_plain, kernel
from sparsevar.solvers.coupling import Coupling
from sparsevar.solvers.equation import Equation, cycle, extrapolate
from sparsevar.solvers.gram import WANTED
from sparsevar.solvers.screening import CERTIFIED, SETTLED, UNCHECKED, State, check
from sparsevar.solvers.vectors import LANES, combine, gather

# Solving a coupled equation exactly is wasted, because its neighbours are about to move. It is
# left once its violation has shrunk to this share.
COUPLED_REDUCTION = 0.3
CAUTION = 0.8  # Later blocks disturb earlier ones, so a cycle aims a little below the tolerance.
MAX_CYCLES = 6 * MEMORY + 1  # Of one visit. After these the working set is due for a review.
VISIT_WORK = CALL_WORK / 5  # A visit stops early after these, so that a sweep stays short.
COLUMN_WORK = 100  # A column's own update takes as long as this many multiply-adds.


class Workspace(NamedTuple):
    """One thread's scratch arrays."""

    equation: Equation
    descent: Floats
    columns: Ints  # Of the working set, and
    rows: Ints  # their slots in the Gram matrix.

    @classmethod
    def allocate(cls, capacity: int, n_predictors: int, n_blocks: int) -> "Workspace":
        columns, rows = np.empty((2, n_predictors + LANES), np.uint32)
        return cls(Equation.allocate(capacity, n_blocks), np.empty(2 * n_predictors), columns, rows)


@kernel
def sweep(
    equations: Ints,
    state: State,
    coupling: Coupling,
    gram: Floats,
    slot: Ints,
    blocks: Blocks,
    nesting: Nesting | None,
    workspace: Workspace,
    lambda_: float,
    tol: float,
    repeats: int,
) -> int:
    """Visit each equation that is not certified, ``repeats`` times, and improve it beyond ``tol``.

    An equation is passed over if its working set lacks rows of the Gram matrix, or room in the
    workspace. Returns the most columns that did not fit.
    """
    keep_loops_plain()
    equation, descent, columns, rows = workspace
    members, thresholds, hessian, local, local_descent, history, _ = equation
    status, work, overflow = state.status, 0.0, 0
    for _ in range(repeats):
        if work > CALL_WORK:
            break
        for k in equations:
            if status[k] == CERTIFIED:
                continue
            count = check(
                k, state, coupling, blocks, nesting, lambda_, tol, descent, members, thresholds
            )
            if count == 0:
                continue

            n, ready, coef = 0, True, state.coef[k]
            for position in range(count):
                for column in range(
                    blocks.starts[members[position]], blocks.starts[members[position] + 1]
                ):
                    if slot[column] < 0:
                        slot[column], ready = WANTED, False
                    columns[n], rows[n] = column, slot[column]
                    n += 1
            if n > len(local):
                overflow, ready = n, False
            if not ready:
                continue
            padded = (n + LANES - 1) & -LANES  # Whole vectors, filled up with the first column.
            for i in range(padded):
                if i >= n:
                    columns[i], rows[i] = columns[0], rows[0]
                local[i], local_descent[i] = coef[columns[i]], descent[columns[i]]
            gather(hessian, gram, rows, columns, n, padded)

            alone = coupling.starts[k + 1] - coupling.starts[k] == 1
            goal = 0.0 if alone else COUPLED_REDUCTION * state.violations[k]
            goal = state.noise[k] * (goal if goal > CAUTION * tol else CAUTION * tol)
            spent, turn = 0.0, 0
            for _ in range(MAX_CYCLES):
                spent += n * (n + COLUMN_WORK)
                violation = cycle(equation, blocks, nesting, count, padded, history[turn])
                if violation <= goal or (turn == 0 and spent > VISIT_WORK):
                    break
                for i in range(n):
                    history[MEMORY + turn, i] = local[i]
                    history[2 * MEMORY + turn, i] = local_descent[i]
                turn += 1
                if turn == MEMORY:
                    extrapolate(equation, blocks, nesting, count, n)
                    turn = 0

            changed = 0
            for i in range(n):
                descent[changed], rows[changed] = coef[columns[i]] - local[i], rows[i]
                changed += local[i] != coef[columns[i]]
                coef[columns[i]] = local[i]
            combine(state.cross[k], descent, gram, rows, np.intp(0), np.intp(changed), len(coef))
            spent += changed * len(coef)
            state.effort[k] += spent
            work += spent
            for entry in range(coupling.starts[k], coupling.starts[k + 1]):
                status[coupling.neighbours[entry]] = SETTLED if alone else UNCHECKED
    return overflow
