"""Anderson extrapolation of a slowly converging iteration."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.solvers.compiled import add_row, inner

MEMORY = 5  # Steps between two extrapolations.


@inner
def extrapolate(history: Floats, length: int, out: Floats) -> bool:
    """Guess the limit of the iterates in the rows of ``history``; False if there is no guess.

    The guess may be worse than the last iterate, so callers check the objective.
    """
    steps = history.shape[0] - 1
    products = np.empty((steps, steps))
    mixture = np.empty(steps)
    for a in range(steps):
        for b in range(a + 1):
            total = 0.0
            for i in range(length):
                total += (history[a + 1, i] - history[a, i]) * (history[b + 1, i] - history[b, i])
            products[a, b] = total
            products[b, a] = total
        products[a, a] *= 1.0 + 1e-9  # Successive steps are nearly parallel.
        mixture[a] = 1.0

    for a in range(steps):
        if not products[a, a] > 0.0:
            return False
        for b in range(a + 1, steps):
            factor = products[b, a] / products[a, a]
            add_row(products[b], -factor, products, a, steps)
            mixture[b] -= factor * mixture[a]
    total = 0.0
    for a in range(steps - 1, -1, -1):
        for b in range(a + 1, steps):
            mixture[a] -= products[a, b] * mixture[b]
        mixture[a] /= products[a, a]
        total += mixture[a]
    if not total > 0.0:
        return False

    for i in range(length):
        out[i] = 0.0
    for a in range(steps):
        add_row(out, mixture[a] / total, history, a + 1, length)
    return True
