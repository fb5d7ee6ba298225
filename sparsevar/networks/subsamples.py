"""Subsamples of a problem's rows that respect its dependence."""

import numpy as np

from sparsevar.arrays import Floats, Ints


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
