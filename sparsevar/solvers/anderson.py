"""Anderson extrapolation of a slowly converging iteration."""

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats
from sparsevar.solvers.compiled import inner, keep_loops_plain
from sparsevar.solvers.vectors import dot

MEMORY = 5  # Steps that an extrapolation looks back on.
RIDGE = 1e-9  # Successive steps are nearly parallel.


def mixture_of(steps: Floats) -> Floats | None:
    """Weights that sum to one and make the mixed ``steps`` shortest, or None if there are none.

    The same mixture of the iterates guesses their limit. It may be worse than the last iterate,
    so callers check the objective.
    """
    products = steps.dot(steps.T)
    products.ravel()[:: len(steps) + 1] *= 1.0 + RIDGE
    _, mixture, failed = lapack.dposv(products, np.ones(len(steps)))
    total = mixture.sum()
    return mixture / total if not failed and 0 < total < np.inf else None


@inner
def find_mixture(steps: Floats, length: int, products: Floats, mixture: Floats) -> bool:
    """``mixture_of`` the first ``MEMORY`` steps, for kernels. False if there is none."""
    keep_loops_plain()
    for a in range(MEMORY):
        for b in range(a, MEMORY):
            products[a, b] = dot(steps[a], steps[b], length)
        products[a, a] *= 1.0 + RIDGE
        mixture[a] = 1.0
    for a in range(MEMORY):
        for b in range(a + 1, MEMORY):
            factor = products[a, b] / products[a, a]
            mixture[b] -= factor * mixture[a]
            for c in range(b, MEMORY):
                products[b, c] -= factor * products[a, c]
    total = 0.0
    for a in range(MEMORY - 1, -1, -1):
        for b in range(a + 1, MEMORY):
            mixture[a] -= products[a, b] * mixture[b]
        mixture[a] /= products[a, a]
        total += mixture[a]
    for a in range(MEMORY):
        mixture[a] /= total
    return total > 0.0
