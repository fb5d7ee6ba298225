"""Block coordinate descent within one equation, on its working set alone.

With the other equations held fixed, and after dividing by its diagonal entry of the precision,
an equation is an ordinary penalised least-squares problem.
"""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.anderson import MEMORY, extrapolate
from sparsevar.solvers.blocks import GROUP, Blocks, penalty_value, shrink, solve_in_eigenbasis
from sparsevar.solvers.compiled import add_row, inner, soft_threshold


class Equation(NamedTuple):
    """A compact copy of one equation's problem. Its arrays are reused by the next equation."""

    hessian: Floats
    coef: Floats
    descent: Floats  # The negative gradient.
    history: Floats
    proposal: Floats
    rotated: Floats


@inner
def cycle(equation: Equation, blocks: Blocks, members: Ints, thresholds: Floats, n: int) -> float:
    """Update each block once, and return the largest change on the scale of the gradient."""
    hessian, coef, descent, _, proposal, rotated = equation
    starts, eigenvalues, eigenvectors, spread, kind, mix = blocks
    largest, at = 0.0, 0
    for position in range(len(members)):
        block, threshold = members[position], thresholds[position]
        start = starts[block]
        size = starts[block + 1] - start
        top = eigenvalues[start + size - 1]
        if size == 1:
            proposal[0] = soft_threshold(descent[at] + top * coef[at], threshold) / top
        elif kind == GROUP:
            squares = 0.0
            for e in range(size):
                total = 0.0
                for i in range(size):
                    partial = descent[at + i] + eigenvalues[start + e] * coef[at + i]
                    total += eigenvectors[start + e, i] * partial
                rotated[e] = total
                squares += coef[at + e] ** 2
            solve_in_eigenbasis(rotated, eigenvalues, start, size, threshold, np.sqrt(squares))
            for i in range(size):
                total = 0.0
                for e in range(size):
                    total += eigenvectors[start + e, i] * rotated[e]
                proposal[i] = total
        else:
            for i in range(size):
                proposal[i] = coef[at + i] + descent[at + i] / top
            shrink(proposal, size, threshold / top, kind, mix)
        for i in range(size):
            change = proposal[i] - coef[at + i]
            if change != 0.0:
                coef[at + i] = proposal[i]
                add_row(descent, -change, hessian, at + i, n)
                largest = max(largest, abs(change) * spread[block])
        at += size
    return largest


@inner
def total_penalty(coef: Floats, blocks: Blocks, members: Ints, thresholds: Floats) -> float:
    """The penalty on the blocks ``members``, whose coefficients are packed in ``coef``."""
    starts, total, at = blocks.starts, 0.0, 0
    for position in range(len(members)):
        size = starts[members[position] + 1] - starts[members[position]]
        total += penalty_value(coef, at, size, thresholds[position], blocks.kind, blocks.mix)
        at += size
    return total


@inner
def minimize(
    equation: Equation,
    blocks: Blocks,
    members: Ints,
    thresholds: Floats,
    n: int,
    tol: float,
    reduction: float,
    max_cycles: int,
) -> tuple[float, float, int]:
    """Cycle until changes fall below ``tol``, or below ``reduction`` times the first one.

    Returns the first and the last change, and the number of cycles.
    """
    hessian, coef, descent, history, proposal, moved = equation
    first, last, cycles = 0.0, 0.0, 0
    while cycles < max_cycles:
        last = cycle(equation, blocks, members, thresholds, n)
        if cycles == 0:
            first = last
        row = cycles % (MEMORY + 1)
        cycles += 1
        if last <= max(tol, reduction * first):
            break
        for i in range(n):
            history[row, i] = coef[i]
        if row == MEMORY and cycles < max_cycles and extrapolate(history, n, proposal):
            for i in range(n):
                moved[i] = descent[i]
            for i in range(n):
                add_row(moved, coef[i] - proposal[i], hessian, i, n)
            gain = total_penalty(coef, blocks, members, thresholds)
            gain -= total_penalty(proposal, blocks, members, thresholds)
            for i in range(n):
                gain += 0.5 * (proposal[i] - coef[i]) * (descent[i] + moved[i])
            if gain > 0.0:
                for i in range(n):
                    coef[i] = proposal[i]
                    descent[i] = moved[i]
    return first, last, cycles
