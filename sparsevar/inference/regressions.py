"""Many small least-squares problems on the same columns, solved together."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from sparsevar.arrays import Bools, Floats, Ints

RIDGE = 1e-12  # Above a Gram matrix's rounding, so that dependent columns can be factorised.
COLLINEAR = 1e-9  # A column with less of its variance left is counted as dependent.


def positions(mask: Bools) -> Ints:
    """Where each row is true, padded with -1 to the longest."""
    count = mask.sum(axis=1)
    found = np.full((len(mask), count.max(initial=0)), -1)
    found[np.arange(found.shape[1]) < count[:, None]] = np.nonzero(mask)[1]
    return found


def thinned(padded: Ints, kept: Bools) -> Ints:
    """Rows of ``positions`` with only the ``kept`` ones, and no more padding than they need."""
    ordered = -np.sort(-np.where(kept, padded, -1), axis=1)
    return ordered[:, : np.count_nonzero((ordered >= 0).any(axis=0))]


def bordered(gram: Floats) -> Floats:
    """With a last row and column of zeros, at which the padding of ``positions`` points."""
    return np.pad(gram, (0, 1))


def cholesky(grams: Floats) -> Floats:
    return np.linalg.cholesky(grams + RIDGE * np.eye(grams.shape[-1]))


def independent(factors: Floats) -> Bools:
    """Which columns of Cholesky factors add something to those before them."""
    return np.diagonal(factors, axis1=-2, axis2=-1) ** 2 > COLLINEAR


def partial_factors(gram: Floats, shared: Ints, columns: Ints) -> tuple[Floats, int]:
    """The Cholesky factor of each row of ``columns`` given the ``shared`` ones, and their rank.

    Row i of a factor splits column i into what each column before it adds, and a remainder.
    """
    blocks = gram[columns[:, :, None], columns[:, None, :]]
    if not len(shared):
        return cholesky(blocks), 0
    common = cholesky(gram[np.ix_(shared, shared)])
    explained = solve_triangular(common, gram[shared], lower=True, check_finite=False).T[columns]
    return cholesky(blocks - explained @ explained.swapaxes(1, 2)), int(independent(common).sum())


def _equal_rows(support: Bools) -> list[tuple[Ints, Ints]]:
    """Each distinct row's columns, and the rows that have them."""
    rows: dict[bytes, list[int]] = {}
    for row, mask in enumerate(support):
        rows.setdefault(mask.tobytes(), []).append(row)
    return [(np.flatnonzero(support[same[0]]), np.array(same)) for same in rows.values()]


def least_squares(gram: Floats, cross: Floats, support: Bools, ridge: float = 0.0) -> Floats:
    """[response, predictor]: coefficients, each response on the predictors of its ``support``."""
    coef = np.zeros(support.shape)
    for used, rows in _equal_rows(support):
        block = gram[used[:, None], used] + (RIDGE + ridge) * np.eye(len(used))
        cells = np.ix_(rows, used)
        coef[cells] = np.linalg.solve(block, cross[cells].T).T
    return coef


def bases(x: Floats, gram: Floats, support: Bools) -> Iterator[tuple[Floats, Ints]]:
    """An orthonormal basis of each distinct regression's predictors, and its responses."""
    for used, responses in _equal_rows(support):
        yield x[:, used] @ np.linalg.inv(cholesky(gram[used[:, None], used])).T, responses


def leverages(x: Floats, gram: Floats, support: Bools) -> Floats:
    """[row, response]: the diagonal of each regression's hat matrix."""
    found = np.zeros((len(x), len(support)))
    for basis, responses in bases(x, gram, support):
        found[:, responses] = np.einsum("ij,ij->i", basis, basis)[:, None]
    return found


def orthogonalized(columns: Floats) -> Floats:
    """[set, column, row]: what each column adds to those before it, at length one or zero."""
    factors = cholesky(columns @ columns.swapaxes(1, 2))
    return (np.linalg.inv(factors) * independent(factors)[..., None]) @ columns


def membership(group: Ints, weights: Floats | None = None) -> sparse.csc_array:
    """[group, row], for groups of rows that are numbered from zero."""
    n = len(group)
    weights = np.ones(n) if weights is None else weights
    return sparse.csc_array((weights, group, np.arange(n + 1)), (group.max() + 1, n))


def group_sums(values: Floats, group: Ints, weights: Floats | None = None) -> Floats:
    return membership(group, weights) @ values
