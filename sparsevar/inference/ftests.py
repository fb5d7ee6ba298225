"""F tests that allow for unequal error variances, and discoveries among many of them.

References
----------
Bell and McCaffrey (2002), "Bias reduction in standard errors for linear regression with
multi-stage samples", Survey Methodology 28.
Ignatiadis and Sen (2023), "Empirical partially Bayes multiple testing and compound chi-squared
decisions", arXiv:2303.02887.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, fdtrc, gammainc, gammaln

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.design import unit_columns
from sparsevar.inference.regressions import COLLINEAR, group_sums, membership

LEAST_RESIDUAL_SHARE = 0.01  # A row that its own fit explains entirely says nothing of its error.
SLIGHT_EXCESS = 0.1  # Left uncorrected, it raises the size of a 5% test to about 6%.


class FTests(NamedTuple):
    """Arrays of one shape. A test without degrees of freedom has found no evidence."""

    statistic: Floats
    df_num: Floats
    df_denom: Floats

    @property
    def pvalues(self) -> Floats:
        possible = (self.df_num > 0) & (self.df_denom > 0)
        return np.where(possible, fdtrc(self.df_num, self.df_denom, self.statistic), 1.0)

    def critical_values(self, level: float | Floats) -> Floats:
        """The statistics whose p-value is ``level``."""
        # By the beta quantile, because older scipy's F quantile takes a tiny level for zero.
        denom, num = np.maximum(self.df_denom, 1), np.maximum(self.df_num, 1)
        return denom / num * (1 / betaincinv(denom / 2, num / 2, level) - 1)

    def at(self, index: Any) -> "FTests":
        return FTests(*(part[index] for part in self))

    def divided(self, inflation: Floats) -> "FTests":
        return self._replace(statistic=self.statistic / inflation)

    def deflated(self, influence: Floats, variances: Floats, cautious: bool) -> "FTests":
        """Allow for errors that are larger in the rows on which a test draws most.

        The statistic is divided by the mean of ``variances`` [row, test] weighted by ``influence``
        [row, 1 or test], where that exceeds one (Rao and Scott's first-order correction). The noise
        of that mean costs degrees of freedom (Satterthwaite's). Unless ``cautious``, an excess is
        first shrunk by its own sampling variance, so that with equal variances most tests stay
        exactly as they are.
        """
        weights = _shares(influence)
        if weights.shape[1] == 1:
            mean, square = weights[:, 0] @ variances, weights[:, 0] ** 2 @ variances**2
        else:
            terms = weights * variances
            mean, square = terms.sum(axis=0), np.einsum("tk,tk->k", terms, terms)
        excess = np.maximum(mean - 1, 1e-100)
        chance = np.maximum(2 * len(weights) * weights.var(axis=0), SLIGHT_EXCESS**2)
        noise = 0.0 if cautious else chance
        trust = np.maximum(1 - noise / excess**2, 0.0) * (excess > 1e-100)
        inflation = 1 + trust * excess
        # A normal error's fourth power averages three squared variances.
        unsteadiness = (trust / inflation) ** 2 * square / 3
        df_denom = self.df_denom / np.maximum(self.df_denom * unsteadiness, 1.0)
        return FTests(self.statistic / inflation, self.df_num, df_denom)

    def no_rarer_than_coincidence(self, plain: "FTests", kurtosis: Floats) -> "FTests":
        """Raise each p-value to the chance of as many coincidences of rare events.

        The score of the ``plain`` test is a sum over rows, with this excess ``kurtosis``. Where
        few rows matter, it is like a Poisson count whose mean is the kurtosis's reciprocal.
        """
        rare = (kurtosis > 0) & (plain.df_num > 0) & (plain.df_denom > 0)
        plain, tests, expected = plain.at(rare), self.at(rare), 1 / kurtosis[rare]
        explained = plain.statistic * plain.df_num
        squared_score = (plain.df_denom + plain.df_num) * explained / (plain.df_denom + explained)
        chance = gammainc(expected + np.sqrt(squared_score * expected), expected)
        chance = -np.expm1(plain.df_num * np.log1p(-np.minimum(chance, 0.999)))
        raised = chance > tests.pvalues
        rare[rare], statistic = raised, self.statistic.copy()
        statistic[rare] = tests.at(raised).critical_values(chance[raised])
        return self._replace(statistic=statistic)

    def simes(self) -> "FTests":
        """One test that all these hypotheses hold, stated on the scale of the strongest."""
        pvalues = self.pvalues
        combined, strongest = simes_pvalue(pvalues), self.at(pvalues.argmin())
        if combined == pvalues.min():
            return strongest
        return strongest._replace(statistic=strongest.critical_values(combined))


def relative_variances(residuals: Floats, leverage: Floats) -> Floats:
    """[row, response]: each row's estimate of its error variance, over the usual common one."""
    return _shares(residuals**2) / _shares(np.maximum(1 - leverage, LEAST_RESIDUAL_SHARE))


def _shares(columns: Floats) -> Floats:
    total = columns.sum(axis=0)
    return columns / np.where(total > 0, total, np.inf)


def excess_kurtosis(columns: Floats) -> Floats:
    """Of columns of length one and mean zero, less twice its standard error if they are normal."""
    n, squares = len(columns), columns * columns
    return np.maximum(n * np.sum(squares * squares, axis=0) - 3 - 2 * np.sqrt(24 / n), 0.0)


def effective_series(errors: Floats) -> float:
    """How many independent series the columns of ``errors`` are worth in a mean of squares."""
    unit = errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
    n, q = len(unit), max(int(unit.any(axis=0).sum()), 1)
    gram = unit.T @ unit if q <= n else unit @ unit.T
    # Chance alone gives each pair a squared correlation of 1 / n. The rest bounds the largest
    # eigenvalue, which decides the far tail.
    return q / (1 + np.sqrt(max(np.sum(gram**2) - q - q * (q - 1) / n, 0.0)))


def pooled_pvalue(statistics: Floats, df_num: float, df_denom: float, worth: float) -> float:
    """One p-value from each series' F statistic, for an effect that is strong or widespread."""
    strongest = len(statistics) * fdtrc(df_num, df_denom, statistics.max())
    # With few degrees of freedom, a mean of F statistics lies above one.
    mean = statistics.mean() * max(df_denom - 2, 0) / df_denom
    return 2 * min(strongest, fdtrc(df_num * worth, df_denom * worth, mean))


def simes_pvalue(pvalues: Floats) -> float:
    """Of the hypothesis that all the hypotheses hold. NaN marks a test not made."""
    ordered = np.sort(pvalues[~np.isnan(pvalues)])
    return float(np.min(ordered * len(ordered) / np.arange(1, len(ordered) + 1), initial=1.0))


def discoveries(pvalues: Floats, fdr: float) -> Bools:
    """Which tests Benjamini and Hochberg's procedure rejects. NaN marks a test not made."""
    from statsmodels.stats.multitest import multipletests

    made, rejected = ~np.isnan(pvalues), np.zeros(pvalues.shape, bool)
    if made.any():
        rejected[made] = multipletests(pvalues[made], fdr, "fdr_bh")[0]
    return rejected


# Subjects or replicates as the units of a test's variance.
#
# Where subjects differ in an effect, its estimate varies more than the number of rows suggests. The
# ratio is the design effect. Each pair's is estimated from the units' contributions to the
# estimate, and all pairs together say how much of that is noise.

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
