"""The predictors' Gram matrix, whole or row by row on demand."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.passes import by_rows, rescaled
from sparsevar.linalg.products import sparse_product
from sparsevar.linalg.threads import product, second_moments

ABSENT, WANTED = -1, -2  # Slots of rows that have not been computed.
MOST_CHEAP_PREDICTORS = 2000  # Up to these, the whole matrix takes a fraction of a second.
PREDICTORS_PER_ROW = 4  # An equation uses at most as many predictors as there are rows.
PREDICTORS_PER_EQUATION = 20  # Along a path it uses at least these, as a rule.


def is_wide(n_rows: int, n_predictors: int, n_equations: int) -> bool:
    """Whether a sparse fit would leave most rows of the Gram matrix unused."""
    usable = max(PREDICTORS_PER_ROW * n_rows, PREDICTORS_PER_EQUATION * n_equations)
    return n_predictors > max(MOST_CHEAP_PREDICTORS, usable)


class Gram:
    """``X'X / n``. Row ``j`` is ``rows[slot[j]]``, where that slot is not negative."""

    def __init__(self, x: Floats, n_equations: int = 1, whole: Floats | None = None) -> None:
        n, p = x.shape
        self.x = x
        self.lazy = whole is None and is_wide(n, p, n_equations)
        if self.lazy:
            self.rows = np.empty((0, p))
            self.slot = np.full(p, ABSENT)
        else:
            self.rows = second_moments(x) if whole is None else whole
            self.slot = np.arange(p)

    def supply(self) -> bool:
        """Compute the rows that a kernel has marked as wanted, and say if there were any."""
        new = np.flatnonzero(self.slot == WANTED) if self.lazy else ()
        if len(new):
            self.slot[new] = len(self.rows) + np.arange(len(new))
            self.rows = np.vstack([self.rows, product(self.x[:, new].T, self.x) / len(self.x)])
        return len(new) > 0

    def submatrix(self, columns: Ints) -> Floats:
        if self.lazy:
            return second_moments(self.x[:, columns])
        return self.rows[np.ix_(columns, columns)]

    def diagonal_blocks(self, columns: Ints) -> Floats:
        """The square block of each row of column numbers."""
        if not self.lazy:
            return self.rows[columns[:, :, None], columns[:, None, :]]
        chosen = self.x[:, columns]
        return np.einsum("nja,njb->jab", chosen, chosen) / len(self.x)

    def multiply(self, coef: Floats, taken_from: Floats | None = None) -> Floats:
        """``coef @ X'X / n``, or ``taken_from`` less that."""
        if not self.lazy:
            return sparse_product(coef, self.rows, taken_from)
        result = product(sparse_product(coef, self.x.T), self.x) / len(self.x)
        return result if taken_from is None else taken_from - result

    def scaled(self, factors: Floats) -> "Gram":
        """The Gram matrix of ``X * factors``."""
        x = by_rows(np.multiply, self.x.T, factors[:, None]).T
        if self.lazy:
            return Gram(x)
        return Gram(x, whole=rescaled(self.rows, factors))
