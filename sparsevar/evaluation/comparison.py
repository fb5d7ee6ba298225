"""Tests of equal accuracy."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats

# The sign of the mean difference under each alternative, in scipy's words and in statsmodels'.
ALTERNATIVES = {"two-sided": 0, "less": -1, "greater": 1, "smaller": -1, "larger": 1}


class AccuracyTest(NamedTuple):
    """A test of equal accuracy. Made by a backtest's ``diebold_mariano()`` and ``clark_west()``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
    >>> test = model.backtest(80, refit_every=40).diebold_mariano("sparsevar", "mean")
    >>> test.statistic < 0  # The first model's losses are smaller.
    True
    """

    statistic: float
    pvalue: float
    mean_difference: float
    nobs: int


DieboldMariano = AccuracyTest  # Its name in earlier releases.


def zero_mean_test(differences: Floats, horizon: int, alternative: str) -> AccuracyTest:
    """A t test that allows for overlapping forecasts (Harvey, Leybourne and Newbold, 1997)."""
    from scipy.special import stdtr

    n = len(differences)
    if n <= horizon:
        raise ValueError(
            f"The test needs more than {horizon} forecasts at horizon {horizon}, and there are "
            f"{n}. Start the backtest earlier."
        )
    mean = float(differences.mean())
    centred, lags = differences - mean, np.arange(1, horizon)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = centred @ centred + 2 * products.sum()
    if variance <= 0:  # Equal weights can give a negative sum; Bartlett's cannot.
        variance = centred @ centred + 2 * products @ (1 - lags / horizon)
    if variance <= 0:
        statistic = 0.0 if mean == 0 else float(np.copysign(np.inf, mean))
    else:
        correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
        statistic = float(mean * n * np.sqrt(correction / variance))
    side = ALTERNATIVES[alternative]
    pvalue = stdtr(n - 1, -side * statistic) if side else 2 * stdtr(n - 1, -abs(statistic))
    return AccuracyTest(statistic, float(pvalue), mean, n)
