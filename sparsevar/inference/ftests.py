"""F tests that allow for unequal error variances, and discoveries among many of them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri

from sparsevar.arrays import Bools, Floats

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

    def critical_values(self, level: float) -> Floats:
        """The statistics whose p-value is ``level``. The reciprocal keeps the far tail accurate."""
        return 1 / fdtri(np.maximum(self.df_denom, 1), np.maximum(self.df_num, 1), level)

    def at(self, index: Any) -> "FTests":
        return FTests(*(part[index] for part in self))

    def deflated(self, influence: Floats, variances: Floats, cautious: bool) -> "FTests":
        """Allow for errors that are larger in the rows on which a test draws most.

        The statistic is divided by the mean of ``variances`` [row, test] weighted by ``influence``
        [row, 1 or test], where that exceeds one (Rao and Scott's first-order correction). The noise
        of that mean costs degrees of freedom (Satterthwaite's). Unless ``cautious``, an excess is
        first shrunk by its own sampling variance, so that with equal variances most tests stay
        exactly as they are.
        """
        weights = _shares(influence)
        terms = weights * variances
        excess = np.maximum(terms.sum(axis=0) - 1, 1e-100)
        chance = np.maximum(2 * len(weights) * weights.var(axis=0), SLIGHT_EXCESS**2)
        noise = 0.0 if cautious else chance
        trust = np.maximum(1 - noise / excess**2, 0.0) * (excess > 1e-100)
        inflation = 1 + trust * excess
        # A normal error's fourth power averages three squared variances.
        unsteadiness = (trust / inflation) ** 2 * (terms**2).sum(axis=0) / 3
        df_denom = self.df_denom / np.maximum(self.df_denom * unsteadiness, 1.0)
        return FTests(self.statistic / inflation, self.df_num, df_denom)

    def simes(self) -> "FTests":
        """One test that all these hypotheses hold, stated on the scale of the strongest."""
        pvalues = self.pvalues
        order = np.argsort(pvalues)
        combined = np.min(pvalues[order] * len(order) / np.arange(1, len(order) + 1))
        strongest = self.at(order[0])
        if combined == pvalues.min():
            return strongest
        return strongest._replace(statistic=strongest.critical_values(combined))


def relative_variances(residuals: Floats, leverage: Floats) -> Floats:
    """[row, response]: each row's estimate of its error variance, over the usual common one."""
    return _shares(residuals**2) / _shares(np.maximum(1 - leverage, LEAST_RESIDUAL_SHARE))


def _shares(columns: Floats) -> Floats:
    total = columns.sum(axis=0)
    return columns / np.where(total > 0, total, np.inf)


def discoveries(pvalues: Floats, fdr: float) -> Bools:
    """Which tests Benjamini and Hochberg's procedure rejects. NaN marks a test not made."""
    from statsmodels.stats.multitest import multipletests

    made, rejected = ~np.isnan(pvalues), np.zeros(pvalues.shape, bool)
    if made.any():
        rejected[made] = multipletests(pvalues[made], fdr, "fdr_bh")[0]
    return rejected
