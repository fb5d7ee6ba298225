"""Block coordinate descent within one equation, on its working set alone.

With the other equations held fixed, and after dividing by its diagonal entry of the precision,
an equation is an ordinary penalised least-squares problem.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import inner, keep_loops_plain
from sparsevar.linalg.vectors import add_rows, aligned, clear, copy, padded_width, soft_threshold
from sparsevar.solvers.anderson import MEMORY, find_mixture
from sparsevar.solvers.blocks import Blocks, Nesting, extent, minimize_block, nested_norm, shrink

NEGLIGIBLE = 0.5  # A block whose violation is below this share of the goal is left as it is.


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
        top, spread = blocks.eigenvalues[start + size - 1], blocks.spread[block]
        unit = spread * spread
        gap, moved = 0.0, 0.0
        if size == 1:  # The next block waits for this, so it stays in registers.
            new = soft_threshold(descent[at] + top * coef[at], threshold) * (1.0 / top)
            step[at] = change = coef[at] - new
            add_rows(descent, (change,), hessian, (at,), n)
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
                for pair in range(size >> 1):
                    i = at + 2 * pair
                    add_rows(descent, (step[i], step[i + 1]), hessian, (i, i + 1), n)
                if size & 1:
                    add_rows(descent, (step[at + size - 1],), hessian, (at + size - 1,), n)
        # A proximal step, times the curvature, is itself the measure of the violation.
        gap = (gap if gap > 0.0 and moved != 0.0 else moved * top * top) / unit
        largest = gap if gap > largest else largest
        at = np.uint32(at + size)
    return sqrt(largest)


@inner
def extrapolate(
    equation: Equation, blocks: Blocks, nesting: Nesting | None, count: int, n: int
) -> None:
    """Jump to where the last cycles are heading, if the objective is lower there."""
    keep_loops_plain()
    members, thresholds, _, coef, descent, history, scratch = equation
    mixture, guess, guess_descent = scratch[MEMORY], scratch[MEMORY + 1], scratch[MEMORY + 2]
    total = find_mixture(history, n, scratch, mixture)
    if not total > 0.0:
        return
    clear(guess, n)
    clear(guess_descent, n)
    for a in range(MEMORY):  # The gradient is linear, so it mixes as the iterates do.
        weight = (mixture[a] / total,)
        add_rows(guess, weight, history, (MEMORY + a,), n)
        add_rows(guess_descent, weight, history, (2 * MEMORY + a,), n)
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
