"""The predictors' Gram matrix, whole or row by row on demand."""

import numpy as np

from sparsevar.arrays import Bools, Floats


def is_wide(n_rows: int, n_predictors: int) -> bool:
    """Whether most rows of the Gram matrix would never be used by a sparse fit."""
    return n_predictors > max(2000, 4 * n_rows)


class Gram:
    """``X'X / n``. Row ``j`` is ``rows[slot[j]]``, once ``require`` has been asked for it."""

    def __init__(self, x: Floats, whole: Floats | None = None) -> None:
        n, p = x.shape
        self.x = x
        self.lazy = is_wide(n, p)
        if self.lazy:
            self.rows = np.empty((0, p))
            self.slot = np.full(p, -1)
        else:
            self.rows = x.T @ x / n if whole is None else whole
            self.slot = np.arange(p)

    def require(self, columns: Bools) -> None:
        new = np.flatnonzero(columns & (self.slot < 0))
        if new.size:
            self.slot[new] = len(self.rows) + np.arange(new.size)
            self.rows = np.vstack([self.rows, self.x[:, new].T @ self.x / len(self.x)])

    def diagonal_blocks(self, columns: Floats) -> Floats:
        """The square block of each row of column numbers."""
        if not self.lazy:
            return self.rows[columns[:, :, None], columns[:, None, :]]
        chosen = self.x[:, columns]
        return np.einsum("nja,njb->jab", chosen, chosen) / len(self.x)

    def multiply(self, coef: Floats) -> Floats:
        """``coef @ X'X / n``."""
        return (coef @ self.x.T) @ self.x / len(self.x) if self.lazy else coef @ self.rows

    def scaled(self, factors: Floats) -> "Gram":
        """The Gram matrix of ``X * factors``."""
        whole = None if self.lazy else self.rows * factors * factors[:, None]
        return Gram(self.x * factors, whole)
