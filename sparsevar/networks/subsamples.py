"""Subsamples of a problem's rows that respect its dependence."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.estimation.problem import Problem

ENOUGH_REPLICATES = 6  # Fewer have under 20 different halves.


def resampling_units(problem: Problem, block_length: int | None = None) -> Ints:
    """Number each row's unit: its replicate, its block of time, or in a regression itself."""
    n = len(problem.y)
    if problem.replicate is None:
        return np.arange(n) // (block_length or 1)
    first_rows, replicate = np.unique(problem.replicate, return_index=True, return_inverse=True)[1:]
    if block_length is None and len(first_rows) >= ENOUGH_REPLICATES:
        return replicate
    block = (np.arange(n) - first_rows[replicate]) // (block_length or round(n ** (1 / 3)))
    return np.unique(replicate * n + block, return_inverse=True)[1]


def draw_subsamples(units: Ints, share: float, count: int, seed: int) -> list[Ints]:
    """Rows of ``count`` subsamples, each that ``share`` of the units, drawn without replacement."""
    rng, n_units = np.random.default_rng(seed), int(units.max()) + 1
    size = int(np.ceil(share * n_units - 1e-9))
    return [np.flatnonzero(rng.permutation(n_units)[units] < size) for _ in range(count)]


def by_node(squares: Floats, node: Ints, n_nodes: int) -> Floats:
    """Sum [equation, predictor] over each node's predictors, giving [node, equation]."""
    total = np.zeros((n_nodes, len(squares)))
    np.add.at(total, node[node >= 0], squares.T[node >= 0])
    return total
