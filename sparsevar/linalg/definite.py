"""Factoring symmetric matrices that should be positive definite."""

from math import isfinite

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.passes import by_rows, nonzero_entries

# A sparse factorisation wins on matrices this large, while their rows have so few entries that
# little fills in.
SPARSE_SIZE, SPARSE_ROW = 400, 5
FIRST_BOOST = 1e-10  # Of the diagonal: just above what rounding takes from an eigenvalue.


def cholesky(matrix: Floats) -> Floats | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    return None if failed or not isfinite(factor[-1, -1]) else factor


def inverse_from_cholesky(factor: Floats) -> Floats:
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = np.ascontiguousarray(lower + lower.T)
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def symmetrized(matrix: Floats) -> Floats:
    return by_rows(lambda rows, columns: (rows + columns) / 2, matrix, matrix.T)


class Factored:
    """A matrix's log-determinant, which is NaN unless it is positive definite, and its inverse."""

    def __init__(self, matrix: Floats) -> None:
        self._size, self._dense, self._sparse = len(matrix), None, None
        pivots = None
        entries = nonzero_entries(matrix) if self._size >= SPARSE_SIZE else None
        if entries is not None and len(entries) <= SPARSE_ROW * self._size:
            pivots = self._factor_sparse(matrix, entries)
        elif (factor := cholesky(matrix)) is not None:
            self._dense, pivots = factor, np.square(factor.diagonal())
        self.definite = pivots is not None
        self.log_det = np.nan if pivots is None else float(np.add.reduce(np.log(pivots)))

    def _factor_sparse(self, matrix: Floats, entries: Ints) -> Floats | None:
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        rows, columns = np.divmod(entries, self._size)
        starts = rows.searchsorted(np.arange(self._size + 1))  # By symmetry, of the columns too.
        compressed = csc_matrix((matrix[rows, columns], columns, starts), matrix.shape)
        try:  # With pivots on the diagonal alone, they are all positive just if it is definite.
            factors = splu(compressed, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        self._sparse, pivots = factors, factors.U.diagonal()
        symmetric = np.array_equal(factors.perm_r, factors.perm_c)
        return pivots if symmetric and ((pivots > 0) & (pivots < np.inf)).all() else None

    def solve(self, vector: Floats) -> Floats:
        if self._sparse is not None:
            return self._sparse.solve(vector)
        return lapack.dpotrs(self._dense, vector, lower=True)[0]

    def inverse(self) -> Floats:
        if self._dense is not None:
            return inverse_from_cholesky(self._dense)
        places = np.arange(self._size)

        def columns(chosen: Ints) -> Floats:
            return self.solve(1.0 * (chosen[:, None] == places).T).T

        return symmetrized(by_rows(columns, places, row_size=self._size))


def is_definite(matrix: Floats) -> bool:
    return cholesky(matrix) is not None if len(matrix) < SPARSE_SIZE else Factored(matrix).definite


def inverse(matrix: Floats) -> Floats:
    """Of a symmetric matrix, as accurate in any units as on the correlation scale."""
    factored = Factored(matrix)
    if factored.definite:
        return factored.inverse()
    sd = np.sqrt(matrix.diagonal())  # Rounding has made it indefinite.
    units = sd * sd[:, None]
    result = np.linalg.inv(matrix / units) / units
    return (result + result.T) / 2


def made_definite(matrix: Floats, units: Floats) -> tuple[Floats, Factored]:
    """Raise the diagonal, which is at least about ``units``, until the matrix can be factored."""
    matrix, boost = np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0), FIRST_BOOST
    while not (factored := Factored(matrix)).definite:
        matrix = matrix + np.diag(boost * np.maximum(matrix.diagonal(), units))
        boost *= 10
    return matrix, factored
