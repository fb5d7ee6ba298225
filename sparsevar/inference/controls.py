"""Choosing the controls of a test by forward selection, for many regressions at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.regressions import COLLINEAR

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
