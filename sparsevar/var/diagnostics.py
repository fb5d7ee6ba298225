"""Checks of a VAR's residuals. They ignore that the coefficients were selected."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.vector_ar.hypothesis_test_results import (
    NormalityTestResults,
    WhitenessTestResults,
)

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_flag, check_integer, check_number
from sparsevar.exceptions import DataWarning, warn
from sparsevar.solvers.precision import cholesky


def _standardized(residuals: Floats) -> Floats:
    centred = residuals - residuals.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, np.nan)


def _whitened(residuals: Floats) -> Floats:
    scaled, (n, k) = _standardized(residuals), residuals.shape
    factor = cholesky(scaled.T @ scaled / n) if 0 < k < n - 1 else None
    if factor is None or factor.diagonal().min() < 1e-6:
        raise ValueError(
            f"A joint test needs a nonsingular residual covariance, which {n} rows of these {k} "
            "series do not give. Use residual_checks(), which tests each series alone."
        )
    return np.linalg.solve(factor, scaled.T).T


def _lagged_pairs(place: Ints, nlags: int) -> list[tuple[Ints, Ints]]:
    """For each lag, the rows that have a residual that far back, and those rows.

    ``place`` ascends, and jumps between replicates by more than any lag.
    """
    pairs = []
    for lag in range(1, check_integer("nlags", nlags, 1) + 1):
        later = np.flatnonzero(np.isin(place - lag, place))
        if not later.size:
            raise ValueError(f"No two residuals are {lag} steps apart. Use nlags below {lag}.")
        pairs.append((later, np.searchsorted(place, place[later] - lag)))
    return pairs


def whiteness(
    residuals: Floats, place: Ints, n_coefficients: int, nlags: int, signif: float, adjusted: bool
) -> Any:
    signif = check_number("signif", signif, 0, 1, strict=True)
    white, (n, k) = _whitened(residuals), residuals.shape
    statistic = 0.0
    for later, earlier in _lagged_pairs(place, nlags):
        squares = np.sum((white[later].T @ white[earlier]) ** 2)
        statistic += squares / (len(later) if check_flag("adjusted", adjusted) else n)
    df = k * k * nlags - n_coefficients
    if df < 1:
        raise ValueError(
            f"nlags={nlags} leaves no degrees of freedom. Use more than the lag order."
        )
    # The plain statistic falls short of its degrees of freedom by about this much.
    if not adjusted and k * k * nlags * (nlags + 1) / (2 * n) > np.sqrt(2 * df):
        message = f"With {k} series and {n} rows this test hardly ever rejects. Use adjusted=True."
        warn([DataWarning(message)])
    critical, pvalue = stats.chi2.isf(signif, df), stats.chi2.sf(statistic, df)
    return WhitenessTestResults(statistic, critical, pvalue, df, signif, nlags, adjusted)


def _jarque_bera(scaled: Floats) -> Floats:
    skewness, excess = np.mean(scaled**3, axis=0), np.mean(scaled**4, axis=0) - 3
    return len(scaled) * (skewness**2 / 6 + excess**2 / 24)


def normality(residuals: Floats, signif: float) -> Any:
    signif = check_number("signif", signif, 0, 1, strict=True)
    statistic, df = float(_jarque_bera(_whitened(residuals)).sum()), 2 * residuals.shape[1]
    critical, pvalue = stats.chi2.isf(signif, df), stats.chi2.sf(statistic, df)
    return NormalityTestResults(statistic, critical, pvalue, df, signif)


def by_series(residuals: Floats, place: Ints, own_lags: Ints, nlags: int) -> pd.DataFrame:
    scaled, n = _standardized(residuals), len(residuals)
    ljung_box = sum(
        (n + 2) / n * np.sum(scaled[later] * scaled[earlier], axis=0) ** 2 / len(later)
        for later, earlier in _lagged_pairs(place, nlags)
    )
    jarque_bera = _jarque_bera(scaled)
    return pd.DataFrame(
        {
            "ljung_box": ljung_box,
            "ljung_box_pvalue": stats.chi2.sf(ljung_box, np.maximum(nlags - own_lags, 1)),
            "jarque_bera": jarque_bera,
            "jarque_bera_pvalue": stats.chi2.sf(jarque_bera, 2),
        }
    )
