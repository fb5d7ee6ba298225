"""Subjects or replicates as the units of a test's variance.

Where subjects differ in an effect, its estimate varies more than the number of rows suggests. The
ratio is the design effect. Each pair's is estimated from the units' contributions to the estimate,
and all pairs together say how much of that is noise.

References
----------
Bell and McCaffrey (2002), "Bias reduction in standard errors for linear regression with
multi-stage samples", Survey Methodology 28.
Ignatiadis and Sen (2023), "Empirical partially Bayes multiple testing and compound chi-squared
decisions", arXiv:2303.02887.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.design import unit_columns
from sparsevar.inference.ftests import FTests
from sparsevar.inference.regressions import COLLINEAR, group_sums, membership

DESIGN_EFFECTS = np.geomspace(1, 1000, 30)  # The values that the prior may take. None is below one.
PRIOR_ROUNDS = 100
BINOMIAL_SERIES = (1 / 2, 3 / 8, 5 / 16)  # Of (1 - h) ** -1/2. Cut short, it stays finite at one.


class UnitVariances(NamedTuple):
    """Arrays of the tests' shape."""

    ratio: Floats  # The variance between units, over what independent rows would give.
    df: Floats  # Its degrees of freedom, which are fewer if a few units hold most of the evidence.

    def beyond(self, plain: FTests, corrected: FTests) -> "UnitVariances":
        """Without the part for which the tests have been corrected already."""
        tiny = 1e-300
        kept = np.maximum(corrected.statistic, tiny) / np.maximum(plain.statistic, tiny)
        return self._replace(ratio=self.ratio * kept)


def unshrunk(residuals: Floats, regressions: Iterable[tuple[Floats, Ints]], unit: Ints) -> Floats:
    """Residuals of length one, with what each unit's own rows took out of them put back.

    Each regression is an orthonormal basis and the columns fitted on it. A unit's rows are
    multiplied by (I - H) ** -1/2, with H its block of the hat matrix, as Bell and McCaffrey do.
    Without that, a variance between 125 people is a fifth too small.
    """
    restored, members = residuals.copy(), membership(unit)
    for basis, columns in regressions:
        for k in columns:
            term = residuals[:, k]
            for weight in BINOMIAL_SERIES:
                term = np.einsum("tc,tc->t", basis, (members @ (basis * term[:, None]))[unit])
                restored[:, k] += weight * term
    return unit_columns(restored)[0]


def _between_units(sums: Floats, shares: Floats) -> UnitVariances:
    """From each unit's standardised score ``sums`` and its ``shares`` of the information.

    Both have the units on their first axis. The degrees of freedom are Bell and McCaffrey's.
    """
    rest = np.maximum(1 - shares, COLLINEAR)
    ratio = np.sum((sums - shares * sums.sum(axis=0)) ** 2 / rest, axis=0)
    odds = shares**2 / rest
    pairs = 2 * np.sum(odds[1:] * np.cumsum(odds, axis=0)[:-1], axis=0)
    df = 1 / np.maximum(np.sum(shares**2, axis=0) + pairs, 1 / len(shares))
    return UnitVariances(ratio, np.broadcast_to(df, ratio.shape))


def slope_variances(news: Floats, basis: Floats, errors: Floats, unit: Ints) -> UnitVariances:
    """[equation], for the effect of the orthonormal ``news`` on ``unshrunk`` errors.

    ``basis`` spans the news and their controls.
    """
    if not news.size:
        return UnitVariances(*np.ones((2, errors.shape[1])))
    shares, every = group_sums(news**2, unit), np.arange(news.shape[1])
    columns = unshrunk(news, [(basis, every)], unit) * np.sqrt(len(news))
    each = [_between_units(group_sums(errors, unit, columns[:, j]), shares[:, [j]]) for j in every]
    return UnitVariances(*np.mean(each, axis=0))


def correlation_variances(remainders: Floats, unit: Ints) -> UnitVariances:
    """[series, series], for the correlations of ``unshrunk`` remainders."""
    (n, q), squares = remainders.shape, group_sums(remainders**2, unit)
    found = np.empty((2, q, q))
    for j, column in enumerate(remainders.T):
        products = group_sums(remainders, unit, column)
        correlation = products.sum(axis=0)
        influence = products - correlation * (squares[:, [j]] + squares) / 2
        scale = np.sqrt(n) / np.maximum(1 - correlation**2, COLLINEAR)
        sizes = np.sqrt(squares[:, [j]] * squares)
        found[:, j] = _between_units(influence * scale, sizes / np.maximum(sizes.sum(0), COLLINEAR))
    return UnitVariances(*found)


def _directions(width: Floats, effect: Floats) -> Floats:
    """Satterthwaite's count of a test's degrees of freedom, if one of them has all the excess."""
    return (width * effect) ** 2 / ((1 + width * (effect - 1)) ** 2 + width - 1)


def over_units(tests: FTests, found: UnitVariances, made: Bools) -> FTests:
    """Divide each test that was ``made`` by its design effect, by empirical Bayes.

    The prior is fitted to all pairs by maximum likelihood, and one more pair is spread over all its
    values. If units differ only by chance, the tests stay nearly as they are. If they differ by
    much, each becomes a t test over units.
    """
    made = made & (tests.df_num > 0)
    widths, kind = np.unique(tests.df_num[made], return_inverse=True)
    shape = found.df[made][:, None] * _directions(widths[:, None], DESIGN_EFFECTS)[kind] / 2
    scaled = shape * np.maximum(found.ratio[made], COLLINEAR)[:, None] / DESIGN_EFFECTS
    logs = shape * np.log(scaled) - scaled - (gammaln(shape) if widths.max(initial=1) > 1 else 0)
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    prior = flat = np.full(len(DESIGN_EFFECTS), 1 / len(DESIGN_EFFECTS))
    for _ in range(PRIOR_ROUNDS):
        prior = (prior * (1 / (likelihood @ prior) @ likelihood) + flat) / (len(likelihood) + 1)
    total, mean, square = (likelihood @ (prior / DESIGN_EFFECTS**power) for power in range(3))
    # A chi-squared distribution is matched to the posterior of the design effect's reciprocal.
    effect, df = total / mean, 2 / np.maximum(square * total / mean**2 - 1, COLLINEAR)
    statistic, df_num, df_denom = (np.array(part, float) for part in tests)
    statistic[made] /= effect
    df_num[made] = _directions(df_num[made], effect)
    df_denom[made] = np.minimum(df_denom[made], df)
    return FTests(statistic, df_num, df_denom)
