"""Penalties on a block of consecutive predictors, and the minimiser over one block.

``threshold`` is always the penalty level times the block's weight and size factor.
"""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import inner, soft_threshold
from sparsevar.solvers.gram import Gram

GROUP, SPARSE_GROUP, HIERARCHICAL = 0, 1, 2


class Blocks(NamedTuple):
    """A partition of the predictors that all equations share."""

    starts: Ints  # Block j holds predictors starts[j] to starts[j + 1].
    eigenvalues: Floats  # Of each block of the Gram matrix, ascending; rounding noise is zeroed.
    eigenvectors: Floats  # Row starts[j] + e is eigenvector e of block j.
    spread: Floats  # Root mean square of each block's predictors.
    kind: int
    mix: float  # The lasso's share of a sparse-group penalty.


def decompose(gram: Gram, starts: Ints, kind: int = GROUP, mix: float = 0.0) -> Blocks:
    """Find each block's eigenbasis, which serves every equation, penalty and precision."""
    sizes = np.diff(starts)
    eigenvalues = np.zeros(starts[-1])
    eigenvectors = np.zeros((starts[-1], sizes.max(initial=1)))
    spread = np.ones(len(sizes))
    for size in set(sizes.tolist()):
        columns = starts[:-1][sizes == size, None] + np.arange(size)
        values, vectors = np.linalg.eigh(gram.diagonal_blocks(columns))
        values[values <= 1e-14 * values[:, -1:]] = 0.0
        eigenvalues[columns] = values
        eigenvectors[columns, :size] = vectors.transpose(0, 2, 1)
        spread[sizes == size] = np.sqrt(values.mean(axis=1))
    spread[spread == 0] = 1.0
    return Blocks(starts, eigenvalues, eigenvectors, spread, kind, float(mix))


@inner
def penalty_value(
    coef: Floats, at: int, size: int, threshold: float, kind: int, mix: float
) -> float:
    """The penalty on ``coef[at : at + size]``."""
    squares, absolute, nested = 0.0, 0.0, 0.0
    for i in range(size - 1, -1, -1):
        squares += coef[at + i] ** 2
        absolute += abs(coef[at + i])
        if kind == HIERARCHICAL:
            nested += np.sqrt(squares * (size - i) / size)
    if squares == 0.0:
        return 0.0
    if kind == HIERARCHICAL:
        return threshold * nested
    return threshold * ((1.0 - mix) * np.sqrt(squares) + mix * absolute / np.sqrt(size))


@inner
def shrink(point: Floats, size: int, threshold: float, kind: int, mix: float) -> None:
    """Apply the penalty's proximal map to ``point[:size]``."""
    if kind == SPARSE_GROUP:
        for i in range(size):
            point[i] = soft_threshold(point[i], threshold * mix / np.sqrt(size))
    # Nested groups are shrunk from the innermost outward; the other kinds have one group.
    for first in range(size - 1 if kind == HIERARCHICAL else 0, -1, -1):
        level = threshold * (1.0 - mix) * np.sqrt((size - first) / size)
        squares = 0.0
        for i in range(first, size):
            squares += point[i] ** 2
        factor = 1.0 - level / np.sqrt(squares) if squares > level * level else 0.0
        for i in range(first, size):
            point[i] *= factor


@inner
def solve_in_eigenbasis(
    linear: Floats, eigenvalues: Floats, start: int, size: int, threshold: float, guess: float
) -> None:
    """Overwrite ``linear`` with the minimiser of ``b'Db / 2 - linear'b + threshold |b|``.

    Its norm h solves ``sum(linear^2 / (D h + threshold)^2) = 1``. The reciprocal square root of
    the left side is concave in h and nearly straight, so Newton's method needs few steps.
    """
    squares = 0.0
    for e in range(size):
        if eigenvalues[start + e] == 0.0:
            linear[e] = 0.0
        squares += linear[e] ** 2
    if squares <= threshold * threshold:
        for e in range(size):
            linear[e] = 0.0
        return
    lowest = (np.sqrt(squares) - threshold) / eigenvalues[start + size - 1]
    norm = max(guess, lowest)
    for _ in range(50 if threshold > 0.0 else 0):
        total, slope = 0.0, 0.0
        for e in range(size):
            inverse = 1.0 / (eigenvalues[start + e] * norm + threshold)
            term = (linear[e] * inverse) ** 2
            total += term
            slope += term * eigenvalues[start + e] * inverse
        step = total * (np.sqrt(total) - 1.0) / slope
        norm = max(norm + step, lowest)
        if abs(step) <= 1e-3 * norm:  # It converges quadratically, and the next cycle goes on.
            break
    for e in range(size):
        if linear[e] != 0.0:
            linear[e] *= norm / (eigenvalues[start + e] * norm + threshold)
