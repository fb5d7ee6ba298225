"""What is read off a solution of the coefficient step, in one pass over its nonzero blocks."""

from math import sqrt

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.compiled import Fields, keep_loops_plain, kernel
from sparsevar.linalg.passes import each_panel
from sparsevar.solvers.blocks import Blocks, Nesting, nested_norm
from sparsevar.solvers.coupling import Coupling
from sparsevar.solvers.screening import State

DEGREES_OF_FREEDOM, EXPLAINED, LOSS_REDUCTION, PENALTY = range(4)


@kernel
def _add_up(
    first: int,
    stop: int,
    solution: tuple[Floats, Floats, Floats, Floats],
    watched: Bools,
    coupling: Fields,
    starts: Ints,
    eigenvalues: Floats,
    nesting: Nesting | None,
    lambda_: float,
    out: Floats,
) -> None:
    """Put the part of each equation from ``first`` to ``stop`` in its column of ``out``.

    A nonzero block has one degree of freedom, and its other entries count in proportion to how
    little they are shrunk (Yuan and Lin, 2006).
    """
    keep_loops_plain()
    coef, cross, target, weights = solution
    coupling = Coupling(*coupling)
    for k in range(first, stop):
        diagonal = coupling.diagonal[k]
        freedom, explained, reduction, penalty = 0.0, 0.0, 0.0, 0.0
        for j in range(watched.shape[1]):
            if not watched[k, j]:
                continue
            start, end = starts[j], starts[j + 1]
            squares, count = 0.0, 0
            for i in range(start, end):
                value = coef[k, i]
                if value == 0.0:
                    continue
                squares += value * value
                count += 1
                for entry in range(coupling.starts[k], coupling.starts[k + 1]):
                    other = coupling.neighbours[entry]
                    part = value * (target[other, i] + cross[other, i])
                    reduction += coupling.ratios[entry] * part
                    explained += part * (other == k)
            if count == 0:
                continue
            norm, weight, kept = sqrt(squares), weights[k, j], 0.0
            ridge = lambda_ * weight / (norm * diagonal)
            if nesting is not None:
                ridge *= 1.0 - nesting.mix
                norm = nested_norm(coef[k], start, end - start, nesting)
            for i in range(start, end):
                eigenvalue = eigenvalues[i]
                kept += eigenvalue / (eigenvalue + ridge) if eigenvalue > 0.0 else 0.0
            freedom += 1.0 + (count - 1) * kept / (end - start)
            penalty += weight * norm
        out[DEGREES_OF_FREEDOM, k], out[EXPLAINED, k] = freedom, explained
        out[LOSS_REDUCTION, k], out[PENALTY, k] = reduction * diagonal, penalty


def summarize(
    state: State, target: Floats, coupling: Coupling, blocks: Blocks, lambda_: float
) -> Floats:
    """A column for each equation, and the rows that are named above."""
    q = len(target)
    out, solution = np.empty((4, q)), (state.coef, state.cross, target, state.weights)

    def add(rows: slice) -> None:
        _add_up(
            rows.start, rows.stop, solution, state.watched, coupling[:], blocks.starts,
            blocks.eigenvalues, blocks.nesting, lambda_, out,
        )  # fmt: skip

    each_panel(add, *state.watched.shape)
    return out
