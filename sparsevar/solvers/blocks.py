"""Penalties on a block of consecutive predictors, and the minimiser over one block.

``threshold`` is always lambda times the block's weight and size factor.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import inner, keep_loops_plain
from sparsevar.linalg.passes import by_rows
from sparsevar.linalg.vectors import soft_threshold
from sparsevar.solvers.gram import Gram

GROUP, SPARSE_GROUP, HIERARCHICAL = 0, 1, 2
RANK_TOLERANCE = 1e-14  # Below this share of a block's largest, an eigenvalue is rounding noise.
# For many entries in equal blocks up to this size, strided passes beat numpy's reduceat.
FEW_ENTRIES, MOST_STRIDED = 2000, 4
# Newton's method on a block's norm converges quadratically, and the next cycle goes on with it.
NEWTON_TOLERANCE, MAX_NEWTON_STEPS = 0.1, 50


class Nesting(NamedTuple):
    """Penalties on parts of a block. The plain group lasso has None, and compiles none of this."""

    hierarchical: bool
    mix: float  # The lasso's share of a sparse-group penalty.


class Blocks(NamedTuple):
    """A partition of the predictors that all equations share."""

    starts: Ints  # Block j holds predictors starts[j] to starts[j + 1].
    eigenvalues: Floats  # Of each block of the Gram matrix, ascending; rounding noise is zeroed.
    eigenvectors: Floats  # Row starts[j] + e is eigenvector e of block j.
    rms: Floats  # Root mean square of each block's predictors.
    nesting: Nesting | None


def decompose(gram: Gram, starts: Ints, kind: int = GROUP, mix: float = 0.0) -> Blocks:
    """Find each block's eigenbasis, which serves every equation, penalty and precision."""
    sizes = np.diff(starts)
    eigenvalues = np.zeros(starts[-1])
    eigenvectors = np.zeros((starts[-1], sizes.max(initial=1)))
    rms = np.ones(len(sizes))
    for size in set(sizes.tolist()):
        columns = starts[:-1][sizes == size, None] + np.arange(size)
        values, vectors = np.linalg.eigh(gram.diagonal_blocks(columns))
        values[values <= RANK_TOLERANCE * values[:, -1:]] = 0.0
        eigenvalues[columns] = values
        eigenvectors[columns, :size] = vectors.transpose(0, 2, 1)
        rms[sizes == size] = np.sqrt(values.mean(axis=1))
    rms[rms == 0] = 1.0
    nesting = {
        GROUP: None,
        SPARSE_GROUP: Nesting(False, float(mix)),
        HIERARCHICAL: Nesting(True, 0.0),
    }[kind]
    return Blocks(starts, eigenvalues, eigenvectors, rms, nesting)


def block_sums(matrix: Floats, starts: Ints) -> Floats:
    """The sum over each block in each row."""
    size, count = starts[1], len(starts) - 1
    if (
        size > MOST_STRIDED
        or matrix.size < FEW_ENTRIES
        or (starts != size * np.arange(count + 1)).any()
    ):
        return np.add.reduceat(matrix, starts[:-1], axis=1)
    return sum((matrix[:, i::size] for i in range(1, size)), matrix[:, ::size].copy())


def block_norms(matrix: Floats, starts: Ints) -> Floats:
    return by_rows(lambda rows: np.sqrt(block_sums(rows**2, starts)), matrix)


@inner
def extent(block: Any, starts: Ints) -> tuple[Any, Any]:
    """A block's first predictor and its size, unsigned: numba tests signed indexes for a minus."""
    return np.uint32(starts[block]), np.uint32(starts[block + 1] - starts[block])


@inner
def nested_norm(coef: Floats, at: int, size: int, nesting: Nesting) -> float:
    """The penalty on ``coef[at : at + size]``, at a threshold of one."""
    keep_loops_plain()
    squares, absolute, nested = 0.0, 0.0, 0.0
    for i in range(size - 1, -1, -1):
        squares += coef[at + i] * coef[at + i]
        absolute += abs(coef[at + i])
        nested += sqrt(squares * (size - i) / size)
    if nesting.hierarchical:
        return nested
    return (1.0 - nesting.mix) * sqrt(squares) + nesting.mix * absolute / sqrt(size)


@inner
def shrink(point: Floats, size: int, threshold: float, nesting: Nesting) -> None:
    """Apply the penalty's proximal map to ``point[:size]``."""
    keep_loops_plain()
    for i in range(size):
        point[i] = soft_threshold(point[i], threshold * nesting.mix / sqrt(size))
    # Nested groups are shrunk from the innermost outward; the sparse group lasso has one.
    for first in range(size - 1 if nesting.hierarchical else 0, -1, -1):
        cut = threshold * (1.0 - nesting.mix) * sqrt((size - first) / size)
        squares = 0.0
        for i in range(first, size):
            squares += point[i] * point[i]
        factor = 1.0 - cut / sqrt(squares) if squares > cut * cut else 0.0
        for i in range(first, size):
            point[i] *= factor


@inner
def minimize_block(
    eigenvalues: Floats,
    eigenvectors: Floats,
    start: int,
    size: int,
    threshold: float,
    enough: float,
    coef: Floats,
    descent: Floats,
    at: int,
    rotated: Floats,
    out: Floats,
) -> float:
    """Put the group lasso's minimiser over the block at ``at`` in ``out``.

    In the eigenbasis it minimises ``b'Db / 2 - z'b + threshold |b|``, and its norm h solves
    ``sum(z^2 / (D h + threshold)^2) = 1``. The reciprocal square root of the left side is concave
    in h and nearly straight, so Newton's method needs few steps. Returns the squared violation
    that the block had. If that is at most ``enough``, the block stays as it is.
    """
    keep_loops_plain()
    squares, gradient_sq = 0.0, 0.0
    for i in range(size):
        squares += coef[at + i] * coef[at + i]
        gradient_sq += descent[at + i] * descent[at + i]
        out[i] = coef[at + i]
    if squares == 0.0 and gradient_sq <= threshold * threshold:
        return 0.0
    norm, gap = sqrt(squares), 0.0
    factor = threshold / (norm if squares > 0.0 else sqrt(gradient_sq))
    for i in range(size):
        excess = descent[at + i] - factor * (coef[at + i] if squares > 0.0 else descent[at + i])
        gap += excess * excess
    if gap <= enough:
        return gap
    gradient_sq = 0.0
    for e in range(size):
        total, eigenvalue = 0.0, eigenvalues[start + e]
        for i in range(size):
            total += eigenvectors[start + e, i] * (descent[at + i] + eigenvalue * coef[at + i])
        rotated[e], out[e] = total if eigenvalue > 0.0 else 0.0, 0.0
        gradient_sq += rotated[e] * rotated[e]
    if gradient_sq <= threshold * threshold:
        return gap

    lowest = (sqrt(gradient_sq) - threshold) / eigenvalues[start + size - 1]
    for _ in range(MAX_NEWTON_STEPS):
        total, slope = 0.0, 0.0
        for e in range(size):
            inverse = 1.0 / (eigenvalues[start + e] * norm + threshold)
            term = rotated[e] * inverse * rotated[e] * inverse
            total += term
            slope += term * eigenvalues[start + e] * inverse
        step = (sqrt(total) - 1.0) * (total / slope)
        norm = norm + step if norm + step > lowest else lowest
        if not abs(step) > NEWTON_TOLERANCE * norm:  # Without a penalty the norm is not needed.
            break
    for e in range(size):
        if rotated[e] != 0.0:
            shrunk = rotated[e] * norm / (eigenvalues[start + e] * norm + threshold)
            for i in range(size):
                out[i] += eigenvectors[start + e, i] * shrunk
    return gap
