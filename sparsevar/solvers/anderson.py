"""Anderson extrapolation of a slowly converging iteration."""

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats
from sparsevar.linalg.compiled import inner, keep_loops_plain
from sparsevar.linalg.vectors import dot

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
def find_mixture(steps: Floats, length: int, system: Floats, mixture: Floats) -> float:
    """``mixture_of`` the first ``MEMORY`` steps, for kernels, times the sum that is returned.

    There is none unless that is positive. ``system`` is scratch, for Gauss-Jordan elimination.
    """
    keep_loops_plain()
    for a in range(MEMORY):
        for b in range(a + 1):
            system[a, b] = system[b, a] = dot(steps[a], steps[b], length)
        system[a, a], system[a, MEMORY] = system[a, a] * (1.0 + RIDGE), 1.0
    for a in range(MEMORY):
        for b in range(MEMORY):
            if b != a:
                factor = system[b, a] / system[a, a]
                for i in range(MEMORY + 1):
                    system[b, i] -= factor * system[a, i]
    total = 0.0
    for a in range(MEMORY):
        mixture[a] = weight = system[a, MEMORY] / system[a, a]
        total += weight
    return total
