"""Checks of a VAR's residuals.

A portmanteau statistic adds up squared autocorrelations, and loses a degree of freedom for each
that the fit has forced to zero. Three things change that count. Short runs have fewer pairs of
residuals than the fit had rows, so it removes less from them. Shrunk coefficients remove less than
least squares. And subtracting a mean makes the rows that share it negatively correlated.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.vector_ar.hypothesis_test_results import (
    NormalityTestResults,
    WhitenessTestResults,
)

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_flag, check_integer, check_number
from sparsevar.core.estimate import dense
from sparsevar.core.problem import Projection
from sparsevar.design.timeline import places
from sparsevar.exceptions import DataWarning, warn
from sparsevar.linalg.definite import cholesky
from sparsevar.smoothing.fitting import FittedVAR


def _standardized(residuals: Floats) -> Floats:
    centred = residuals - residuals.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, np.nan)


def _correlation_root(scaled: Floats) -> Floats:
    n, k = scaled.shape
    factor = cholesky(scaled.T @ scaled / n) if 0 < k < n - 1 else None
    if factor is None or factor.diagonal().min() < 1e-6:
        raise ValueError(
            f"A joint test needs a nonsingular residual covariance, which {n} rows of these {k} "
            "series do not give. Use residual_checks(), which tests each series alone."
        )
    return factor


@dataclass(frozen=True)
class Residuals:
    values: Floats  # [row, series]
    place: Ints  # Ascends, and jumps between replicates by more than any lag.
    shares: Floats  # [2, row]: each row's share in its replicate's mean, and in its time's.
    x: Floats  # The predictors, net of the unpenalised terms.
    fitted: Bools  # [series, predictor]: the lag coefficients that are not zero.
    own: Bools  # Likewise: the series' own lags.

    @classmethod
    def of(cls, fitted: FittedVAR, series: Bools) -> "Residuals":
        timeline, problem, estimate = fitted.timeline, fitted.problem, fitted.estimate
        place = places(timeline.replicate, timeline.position, timeline.position.max())
        x = Projection(problem, problem.x)
        return cls(
            (fitted.shocks * estimate.varying)[:, series],
            place[timeline.targets],
            timeline.shares[:, timeline.targets],
            x.remove(problem.free, problem.x) / np.where(x.constant, np.inf, x.sd),
            ((dense(estimate.coef) != 0) & (problem.lag > 0))[series],
            problem.own == np.flatnonzero(series)[:, None],
        )

    def pairs(self, nlags: int) -> list[tuple[Ints, Ints]]:
        """For each lag, the rows that have a residual that far back, and those rows."""
        pairs = []
        for lag in range(1, check_integer("nlags", nlags, 1) + 1):
            later = np.flatnonzero(np.isin(self.place - lag, self.place))
            if not later.size:
                raise ValueError(f"No two residuals are {lag} steps apart. Use nlags below {lag}.")
            pairs.append((later, np.searchsorted(self.place, self.place[later] - lag)))
        return pairs

    def autocorrelations(
        self, scaled: Floats, root: Floats, fitted: Bools, pairs: list[tuple[Ints, Ints]]
    ) -> tuple[Floats, float]:
        """[lag, series, series], each standard normal under the null; and how many are lost.

        ``root`` is the Cholesky factor of the correlations of ``scaled``.
        """
        n, used = len(scaled), fitted.any(axis=0)
        white, x = np.linalg.solve(root, scaled.T).T, self.x[:, used]
        in_group, in_time = self.shares * (self.shares < 1)
        sizes = np.sqrt([len(later) for later, _ in pairs])[:, None, None]
        moments = np.array([scaled[later].T @ white[earlier] for later, earlier in pairs]) / sizes
        reach = np.array([x[later].T @ white[earlier] for later, earlier in pairs]) / sizes
        bias = -np.array([np.sum((in_group / (1 - in_group))[later]) for later, _ in pairs])
        bias = bias[:, None, None] * root / sizes
        lost = unfitted = 0.0
        for i, columns in enumerate(fitted[:, used]):
            inverse = np.linalg.pinv(x[:, columns].T @ x[:, columns], 1e-12, hermitian=True)
            spanned = np.hstack(list(reach[:, columns]))  # [predictor, lag and series]
            absorbed = spanned.T @ inverse @ (spanned @ bias[:, i].ravel())
            moments[:, i] -= bias[:, i] - absorbed.reshape(len(pairs), -1)
            slopes = x[:, columns].T @ scaled[:, i]
            unfitted += slopes @ inverse @ slopes
            count, total = np.count_nonzero(columns), spanned.shape[1]
            if len(pairs[0][0]) < n - 1 and count < n:  # There are several runs.
                left = (total - np.sum(spanned * (inverse @ spanned))) * n / (n - count)
                count = np.clip(total - left, 0, count)
            lost += count
        moments = np.linalg.solve(root, moments) / np.sqrt(np.mean(1 / (1 - in_time)))
        # What least squares would still have removed stays in the statistic, and so is not lost.
        return moments, max(lost - unfitted, 0.0)


def whiteness(residuals: Residuals, nlags: int, signif: float, adjusted: bool) -> Any:
    signif = check_number("signif", signif, 0, 1, strict=True)
    scaled, (n, k) = _standardized(residuals.values), residuals.values.shape
    root, pairs = _correlation_root(scaled), residuals.pairs(nlags)
    moments, lost = residuals.autocorrelations(scaled, root, residuals.fitted, pairs)
    shares = np.array([len(later) / n for later, _ in pairs])
    squares = np.sum(moments**2, axis=(1, 2))
    statistic = float(squares.sum() if check_flag("adjusted", adjusted) else squares @ shares)
    df = k * k * nlags - round(lost)
    if df < 1:
        raise ValueError(
            f"nlags={nlags} leaves no degrees of freedom. Use more than the lag order."
        )
    # The plain statistic falls short of its degrees of freedom by about this much.
    if not adjusted and k * k * np.sum(1 - shares) > np.sqrt(2 * df):
        message = f"With {k} series and {n} rows this test hardly ever rejects. Use adjusted=True."
        warn([DataWarning(message)])
    critical, pvalue = stats.chi2.isf(signif, df), stats.chi2.sf(statistic, df)
    return WhitenessTestResults(statistic, critical, pvalue, df, signif, nlags, adjusted)


def _jarque_bera(scaled: Floats) -> Floats:
    skewness, excess = np.mean(scaled**3, axis=0), np.mean(scaled**4, axis=0) - 3
    return len(scaled) * (skewness**2 / 6 + excess**2 / 24)


def normality(residuals: Floats, signif: float) -> Any:
    signif = check_number("signif", signif, 0, 1, strict=True)
    scaled = _standardized(residuals)
    white = np.linalg.solve(_correlation_root(scaled), scaled.T).T
    statistic, df = float(_jarque_bera(white).sum()), 2 * residuals.shape[1]
    critical, pvalue = stats.chi2.isf(signif, df), stats.chi2.sf(statistic, df)
    return NormalityTestResults(statistic, critical, pvalue, df, signif)


def by_series(residuals: Residuals, nlags: int) -> pd.DataFrame:
    scaled, (n, k) = _standardized(residuals.values), residuals.values.shape
    pairs, own = residuals.pairs(nlags), residuals.fitted & residuals.own
    ljung_box, lost = np.full((2, k), np.nan)
    for i in np.flatnonzero(np.isfinite(scaled[0])):
        moments, lost[i] = residuals.autocorrelations(scaled[:, [i]], np.eye(1), own[[i]], pairs)
        ljung_box[i] = (n + 2) / n * np.sum(moments**2)
    jarque_bera = _jarque_bera(scaled)
    return pd.DataFrame(
        {
            "ljung_box": ljung_box,
            "ljung_box_pvalue": stats.chi2.sf(ljung_box, np.maximum(nlags - lost, 1)),
            "jarque_bera": jarque_bera,
            "jarque_bera_pvalue": stats.chi2.sf(jarque_bera, 2),
        }
    )
