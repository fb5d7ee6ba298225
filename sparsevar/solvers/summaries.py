"""What is read off a solution of the coefficient step, in one pass over its nonzero blocks."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.solvers.blocks import Blocks, Nesting, nested_norm
from sparsevar.solvers.compiled import keep_loops_plain, kernel
from sparsevar.solvers.coupling import Coupling
from sparsevar.solvers.screening import State
from sparsevar.solvers.threads import panels, share

DEGREES_OF_FREEDOM, EXPLAINED, LOSS_REDUCTION, PENALTY = range(4)


@kernel
def _add_up(
    first: int,
    stop: int,
    state: State,
    target: Floats,
    coupling: Coupling,
    blocks: Blocks,
    nesting: Nesting | None,
    lambda_: float,
    out: Floats,
) -> None:
    """Add the part of each equation from ``first`` to ``stop`` to its column of ``out``.

    A nonzero block has one degree of freedom, and its other entries count in proportion to how
    little they are shrunk (Yuan and Lin, 2006).
    """
    keep_loops_plain()
    starts, eigenvalues, cross = blocks.starts, blocks.eigenvalues, state.cross
    for k in range(first, stop):
        coef = state.coef[k]
        for j in range(len(starts) - 1):
            if not state.watched[k, j]:
                continue
            start, end = starts[j], starts[j + 1]
            squares, count = 0.0, 0
            for i in range(start, end):
                squares += coef[i] * coef[i]
                count += coef[i] != 0.0
            if count == 0:
                continue
            norm = np.sqrt(squares)
            ridge = lambda_ * state.weights[k, j] / (norm * coupling.diagonal[k])
            if nesting is not None:
                ridge *= 1.0 - nesting.mix
                norm = nested_norm(coef, np.intp(start), np.intp(end - start), nesting)
            kept, explained, reduction = 0.0, 0.0, 0.0
            for i in range(start, end):
                if eigenvalues[i] > 0.0:
                    kept += eigenvalues[i] / (eigenvalues[i] + ridge)
                explained += coef[i] * (target[k, i] + cross[k, i])
                for entry in range(coupling.starts[k], coupling.starts[k + 1]):
                    other = coupling.neighbours[entry]
                    reduction += (
                        coef[i] * coupling.ratios[entry] * (target[other, i] + cross[other, i])
                    )
            out[DEGREES_OF_FREEDOM, k] += 1.0 + (count - 1) * kept / (end - start)
            out[EXPLAINED, k] += explained
            out[LOSS_REDUCTION, k] += reduction * coupling.diagonal[k]
            out[PENALTY, k] += state.weights[k, j] * norm


def summarize(
    state: State, target: Floats, coupling: Coupling, blocks: Blocks, lambda_: float
) -> Floats:
    """A column for each equation, and the rows that are named above."""
    q = len(target)
    out = np.zeros((4, q))

    def add(rows: slice) -> None:
        stop = min(rows.stop, q)
        _add_up(rows.start, stop, state, target, coupling, blocks, blocks.nesting, lambda_, out)

    share(add, panels(q), 2 * target.size)
    return out
