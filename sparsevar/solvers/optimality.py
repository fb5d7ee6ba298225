"""The coefficient step's optimality score, which both screens blocks and stops the solver."""

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.solvers.blocks import GROUP, Blocks, penalty_value, shrink
from sparsevar.solvers.compiled import add_row, kernel
from sparsevar.solvers.sweeps import Coupling


@kernel
def sparse_product(coupling: Coupling, cross: Floats, out: Floats) -> None:
    """``out = precision @ cross``."""
    starts, neighbours, values, _ = coupling
    for k in range(len(out)):
        target = out[k]
        for i in range(len(target)):
            target[i] = 0.0
        for entry in range(starts[k], starts[k + 1]):
            add_row(target, values[entry], cross, neighbours[entry], len(target))


@kernel
def screen(
    coef: Floats,
    descent: Floats,
    blocks: Blocks,
    weights: Floats,
    level: float,
    diagonal: Floats,
    noise: Floats,
    chosen: Bools,
) -> float:
    """Return the largest violation of the KKT conditions, and mark the next working set.

    A violation is measured as a correlation between a predictor and an equation's noise.
    The working set holds the nonzero blocks and, to keep it small, only the worst violators.
    """
    starts, eigenvalues, eigenvectors, spread, kind, mix = blocks
    q, n_blocks = weights.shape
    point, excess = np.empty(eigenvectors.shape[1]), np.empty(n_blocks)
    worst = 0.0
    for k in range(q):
        n_active, n_waiting, highest = 0, 0, 0.0
        for j in range(n_blocks):
            chosen[k, j], excess[j] = False, 0.0
            if weights[k, j] == np.inf:
                continue
            start, threshold = np.uint64(starts[j]), level * weights[k, j]
            size = np.uint64(starts[j + 1] - starts[j])
            squares, pull = 0.0, 0.0
            for i in range(start, start + size):
                squares += coef[k, i] ** 2
                pull += descent[k, i] ** 2
            if squares == 0.0 and pull <= (threshold * (1.0 - mix)) ** 2:
                continue
            curvature = eigenvalues[starts[j + 1] - 1] * diagonal[k]
            if curvature == 0.0:
                continue
            gap = 0.0
            if kind != GROUP:  # The proximal step is zero exactly at the optimum.
                for i in range(size):
                    point[i] = curvature * coef[k, start + i] + descent[k, start + i]
                shrink(point, starts[j + 1] - starts[j], threshold, kind, mix)
                for i in range(size):
                    gap += (point[i] - curvature * coef[k, start + i]) ** 2
            elif squares == 0.0:
                gap = (np.sqrt(pull) - threshold) ** 2
            else:
                factor = threshold / np.sqrt(squares)
                for i in range(start, start + size):
                    gap += (descent[k, i] - factor * coef[k, i]) ** 2
            violation = np.sqrt(gap) / (spread[j] * diagonal[k] * noise[k])
            worst = max(worst, violation)
            if squares > 0.0:
                chosen[k, j] = True
                n_active += 1
            elif violation > 0.0:
                excess[j] = violation
                n_waiting += 1
                highest = max(highest, violation)

        cutoff = 0.0
        while n_waiting > max(10, n_active) and cutoff < 0.99 * highest:
            cutoff += 0.2 * (highest - cutoff)
            n_waiting = 0
            for j in range(n_blocks):
                n_waiting += excess[j] > cutoff
        for j in range(n_blocks):
            chosen[k, j] |= excess[j] > cutoff
    return worst


@kernel
def degrees_of_freedom(
    coef: Floats, blocks: Blocks, weights: Floats, level: float, diagonal: Floats
) -> Floats:
    """Per equation: one for each nonzero block, and its other entries in proportion to how
    little they are shrunk (Yuan and Lin, 2006)."""
    starts, eigenvalues, _, _, _, mix = blocks
    total = np.empty(len(coef))
    for k in range(len(coef)):
        total[k] = 0.0
        for j in range(weights.shape[1]):
            squares, count = 0.0, 0
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                squares += coef[k, i] ** 2
                count += coef[k, i] != 0.0
            if count == 0:
                continue
            ridge = level * weights[k, j] * (1.0 - mix) / (np.sqrt(squares) * diagonal[k])
            kept = 0.0
            for i in range(starts[j], starts[j + 1]):
                if eigenvalues[i] > 0.0:
                    kept += eigenvalues[i] / (eigenvalues[i] + ridge)
            total[k] += 1.0 + (count - 1) * kept / (starts[j + 1] - starts[j])
    return total


@kernel
def penalty_sum(coef: Floats, blocks: Blocks, weights: Floats) -> float:
    starts, total = blocks.starts, 0.0
    for k in range(len(coef)):
        row = coef[k]
        for j in range(weights.shape[1]):
            size = starts[j + 1] - starts[j]
            total += penalty_value(row, starts[j], size, weights[k, j], blocks.kind, blocks.mix)
    return total
