"""Many small least-squares problems on the same columns, selected and solved together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import chdtri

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


# Choosing the controls of a test by forward selection, for many regressions at once.

# Useless controls that a selection admits on average. One chosen to explain the response takes
# noise out of the residuals, which makes tests too eager. One chosen to explain the tested
# predictors costs only a little power.
STRICT, LENIENT = 0.2, 1.0
# A further lag (or dummy) of a chosen source needs only to raise the adjusted R-squared.
FOLLOWER_PRICE = 1.0
SUSPECT = 0.2  # A pick counts as useless unless under a fifth of useless ones would be as strong.
ROWS_PER_CONTROL = 4  # Two selections together then leave half of the rows to test with.
CHUNK_CELLS = 5e6  # Bounds the working memory.


class Selection(NamedTuple):
    """Each is [response, predictor]."""

    entries: Floats  # The step at which a predictor entered, and inf if it never did.
    luck: Floats  # Its cut in the log residual variance, so far as it may be useless.

    @property
    def chosen(self) -> Bools:
        return self.entries < np.inf

    def flattery(self, tested: Bools) -> Floats:
        """[response]: the luck of the controls that entered after the ``tested`` predictors.

        Those were picked to suit them, so they inflate the very statistics that are already large.
        """
        first, flattery = self.entries[:, tested].min(axis=1), np.zeros(len(self.luck))
        rows = np.flatnonzero(first < np.inf)
        later = (self.entries[rows] > first[rows, None]) & ~tested
        flattery[rows] = np.sum(self.luck[rows] * later, axis=1)
        return flattery


def most_controls(df: int) -> int:
    return max(df // ROWS_PER_CONTROL, 0)


def price(false_picks: float, candidates: int) -> float:
    """The likelihood ratio that about ``false_picks`` of so many useless candidates exceed."""
    return float(chdtri(1, false_picks / (candidates + 1)))


def neighbours(gram: Floats, df: int, false_picks: float) -> Selection:
    """For each column, the others that explain it."""
    prices = np.where(np.eye(len(gram), dtype=bool), np.inf, price(false_picks, len(gram)))
    return forward_selection(gram, gram, df, prices, np.arange(len(gram)))


def forward_selection(
    gram: Floats, cross: Floats, df: int, prices: Floats, group: Ints
) -> Selection:
    """Choose predictors for each response, one at a time.

    ``gram`` and ``cross`` [response, predictor] are the inner products of columns of length one.
    A predictor enters if its likelihood ratio exceeds its price [response, predictor].
    """
    p = len(gram)
    entries, luck = np.full(cross.shape, np.inf), np.zeros(cross.shape)
    limit = min(most_controls(df), p)
    size = max(int(CHUNK_CELLS / max(limit * p, 1)), 1)
    for first in range(0, len(cross) if limit else 0, size):
        rows = slice(first, first + size)
        entries[rows], luck[rows] = _select(gram, cross[rows], prices[rows], df, group, limit)
    return Selection(entries, luck)


def _select(
    gram: Floats, cross: Floats, price: Floats, df: int, group: Ints, limit: int
) -> Selection:
    """Grow one Cholesky factor for each response, until no likelihood ratio pays its price.

    ``cross`` and ``variance`` are kept conditional on the predictors that have entered.
    """
    live, unexplained = np.arange(len(cross)), np.ones(len(cross))
    entries, luck = np.full(cross.shape, np.inf), np.zeros(cross.shape)
    variance = np.where(price < np.inf, gram.diagonal(), 0.0)
    factor = np.empty((len(cross), 0, len(gram)))
    for step in range(limit):
        gain = cross**2 / np.where(variance > COLLINEAR, variance, np.inf)
        gain[gain <= unexplained[:, None] * -np.expm1(-price / (df - step))] = 0.0
        going = gain.any(axis=1) & (unexplained > COLLINEAR)
        if not going.any():
            break
        live, unexplained, price, factor, cross, variance, gain = (
            part[going] for part in (live, unexplained, price, factor, cross, variance, gain)
        )
        each, best = np.arange(len(live)), gain.argmax(axis=1)
        drop, paid = (
            -np.log(np.maximum(1 - gain[each, best] / unexplained, COLLINEAR)),
            price[each, best],
        )
        # A useless predictor that clears the bar does so by an exponential margin, of mean two.
        false = np.exp((paid - (df - step) * drop) / 2) * (paid > FOLLOWER_PRICE)
        entries[live, best], luck[live, best] = step, drop * np.minimum(false / SUSPECT, 1)
        price = np.where(
            (group[best, None] == group) & (price < np.inf), price.clip(0, FOLLOWER_PRICE), price
        )
        pivot = np.sqrt(variance[each, best])[:, None]
        column = (gram[best] - (factor[each, :, best][:, None] @ factor)[:, 0]) / pivot
        factor = np.concatenate([factor, column[:, None]], axis=1)
        cross -= column * cross[each, best, None] / pivot
        variance -= column**2
        unexplained -= gain[each, best]
    return Selection(entries, luck)
