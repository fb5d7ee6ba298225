"""Block coordinate descent: sweeps over the equations, and cycles over one equation's blocks.

With the other equations held fixed, and after dividing by its diagonal entry of the precision,
an equation is an ordinary penalised least-squares problem.
"""

from math import sqrt
from typing import Any, NamedTuple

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
from sparsevar.linalg.vectors import (
    LANES,
    add_row,
    add_two_rows,
    aligned,
    combine,
    copy,
    gather,
    padded_width,
    soft_threshold,
)
from sparsevar.solvers.anderson import MEMORY, find_mixture
from sparsevar.solvers.blocks import Blocks, Nesting, extent, minimize_block, nested_norm, shrink
from sparsevar.solvers.gram import WANTED
from sparsevar.solvers.solution import CERTIFIED, SETTLED, UNCHECKED, Coupling, State, check

PIECE = 4  # Equations. A thread that finds a stage used up waits for at most so many.
NEGLIGIBLE = 0.5  # A block whose violation is below this share of the goal is left as it is.
# Solving a coupled equation exactly is wasted, because its neighbours are about to move. It is
# left once its violation has shrunk to this share.
COUPLED_REDUCTION = 0.3
# Equations that still move after a few sweeps are strongly coupled. Over-relaxation, which
# anticipates the neighbours' next move, then saves a third to a half of the sweeps.
PLAIN_SWEEPS, OVERSHOOT = 3, 0.4
CAUTION = 0.8  # Later blocks disturb earlier ones, so a cycle aims a little below the tolerance.
MAX_CYCLES = 6 * MEMORY + 1  # Of one visit. After these the working set is due for a review.
VISIT_WORK = CALL_WORK / 5  # A visit stops early after these, so that a sweep stays short.
COLUMN_WORK = 100  # A column's own update takes as long as this many multiply-adds.


class Schedule(NamedTuple):
    """The order in which a sweep visits the equations, and how threads share it.

    Stages follow each other, and the pieces of one stage do not affect each other. A stage is often
    over before Python could wake a thread, so threads draw the pieces from a counter instead.
    """

    equations: Ints
    cuts: Ints  # Piece i holds ``equations[cuts[i] : cuts[i + 1]]``.
    earlier: Ints  # For each piece, the number of pieces in the stages before its own.
    counters: Ints  # Of the pieces DRAWN and FINISHED.

    @classmethod
    def in_one_piece(cls, q: int) -> "Schedule":
        return cls(np.arange(q), np.array([0, q]), np.zeros(1, int), np.zeros(2, int))

    @classmethod
    def in_stages(cls, stages: list[Ints]) -> "Schedule":
        cuts, earlier = [0], list[int]()
        for stage in stages:
            ends = [*range(PIECE, len(stage), PIECE), len(stage)]
            earlier += [len(earlier)] * len(ends)
            cuts += [cuts[-1] + end for end in ends]
        return cls(np.concatenate(stages), np.array(cuts), np.array(earlier), np.zeros(2, int))


class Equation(NamedTuple):
    """A compact copy of one equation's problem. Its arrays are reused by the next equation."""

    members: Ints  # The blocks of the working set.
    thresholds: Floats
    hessian: Floats
    coef: Floats
    descent: Floats  # The negative gradient.
    history: Floats  # The last MEMORY steps, then as many iterates, and as many descents.
    scratch: Floats

    @classmethod
    def allocate(cls, n_columns: int, n_blocks: int) -> "Equation":
        width = padded_width(n_columns)
        rows = aligned(width + 4 * MEMORY + 5, width)
        return cls(
            members=np.empty(n_blocks + 1, np.uint32),
            thresholds=np.empty(n_blocks),
            hessian=rows[:width],
            coef=rows[width],
            descent=rows[width + 1],
            history=rows[width + 2 : -MEMORY - 3],
            scratch=rows[-MEMORY - 3 :],
        )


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
def cycle(
    equation: Equation,
    blocks: Blocks,
    nesting: Nesting | None,
    count: int,
    n: int,
    goal: float,
    step: Floats,
) -> float:
    """Update each block once, and return the largest violation that one had when its turn came."""
    keep_loops_plain()
    members, thresholds, hessian, coef, descent, _, scratch = equation
    proposal, rotated = scratch[0], scratch[1]
    largest, enough = 0.0, NEGLIGIBLE * goal * NEGLIGIBLE * goal
    at: Any = np.uint32(0)
    for position in range(count):
        block, threshold = members[position], thresholds[position]
        start, size = extent(block, blocks.starts)
        top, rms = blocks.eigenvalues[start + size - 1], blocks.rms[block]
        unit = rms * rms
        gap, moved = 0.0, 0.0
        if size == 1:  # The next block waits for this, so it stays in registers.
            new = soft_threshold(descent[at] + top * coef[at], threshold) * (1.0 / top)
            step[at] = change = coef[at] - new
            add_row(descent, change, hessian[at], n)
            coef[at], moved = new, change * change
        else:
            if nesting is None:
                gap = minimize_block(
                    blocks.eigenvalues, blocks.eigenvectors, start, size, threshold,
                    enough * unit, coef, descent, at, rotated, proposal,
                )  # fmt: skip
            else:
                for i in range(size):
                    proposal[i] = coef[at + i] + descent[at + i] / top
                shrink(proposal, size, threshold / top, nesting)
            for i in range(size):
                step[at + i] = coef[at + i] - proposal[i]
                coef[at + i] = proposal[i]
                moved += step[at + i] * step[at + i]
            if moved != 0.0:
                for pair in range((size + 1) >> 1):  # An odd last row is paired with itself.
                    i, whole = at + 2 * pair, 2 * pair + 1 < size
                    j = i + whole
                    add_two_rows(descent, step[i], hessian[i], whole * step[j], hessian[j], n)
        # A proximal step, times the curvature, is itself the measure of the violation.
        gap = (gap if gap > 0.0 and moved != 0.0 else moved * top * top) / unit
        largest = gap if gap > largest else largest
        at = np.uint32(at + size)
    return sqrt(largest)


@inner
def extrapolate(
    equation: Equation, blocks: Blocks, nesting: Nesting | None, count: int, n: int
) -> None:
    """Jump to the last cycles' extrapolated limit, if the objective is lower there."""
    keep_loops_plain()
    members, thresholds, _, coef, descent, history, scratch = equation
    mixture, guess, guess_descent = scratch[MEMORY], scratch[MEMORY + 1], scratch[MEMORY + 2]
    total = find_mixture(history, n, scratch, mixture)
    if not total > 0.0:
        return
    for i in range(n):  # The gradient is linear, so it mixes as the iterates do.
        mixed, mixed_descent = 0.0, 0.0
        for a in range(MEMORY):
            mixed += mixture[a] * history[MEMORY + a, i]
            mixed_descent += mixture[a] * history[2 * MEMORY + a, i]
        guess[i], guess_descent[i] = mixed / total, mixed_descent / total
    gain, at = 0.0, 0
    for position in range(count):
        size = extent(members[position], blocks.starts)[1]
        before, after = 0.0, 0.0
        for i in range(at, at + size):
            # The loss is quadratic, so its change is the step times the mean of the gradients.
            gain += 0.5 * (guess[i] - coef[i]) * (descent[i] + guess_descent[i])
            before += coef[i] * coef[i]
            after += guess[i] * guess[i]
        if nesting is None:
            saved = sqrt(before) - sqrt(after)
        else:
            saved = nested_norm(coef, at, size, nesting) - nested_norm(guess, at, size, nesting)
        gain += thresholds[position] * saved
        at += size
    if gain > 0.0:
        copy(coef, guess, n)
        copy(descent, guess_descent, n)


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
        ticket = fetch_add(counters, DRAWN, 1)
        round_ = ticket // len(earlier)
        if round_ >= rounds:
            break
        piece, work = ticket - round_ * len(earlier), 0.0
        wait_for(counters, ticket - piece + earlier[piece])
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
            combine(state.cross[k], descent[:changed], gram, rows, len(coef))
            spent += changed * len(coef)
            state.effort[k] += spent
            work += spent
            for entry in range(start, end):
                status[coupling.neighbours[entry]] = SETTLED if alone else UNCHECKED
        total += work
        fetch_add(counters, FINISHED, 1)
    return overflow
