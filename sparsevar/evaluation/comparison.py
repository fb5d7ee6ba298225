"""The Diebold-Mariano test of equal accuracy."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats


class DieboldMariano(NamedTuple):
    """A two-sided test of equal accuracy. Made by ``BacktestResults.diebold_mariano()``.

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


def diebold_mariano(differences: Floats, horizon: int) -> DieboldMariano:
    """With the small-sample correction of Harvey, Leybourne and Newbold (1997)."""
    from scipy.special import stdtr

    n, mean = len(differences), float(differences.mean())
    if n <= horizon:
        raise ValueError(
            f"The test needs more than {horizon} forecasts at horizon {horizon}, and there are "
            f"{n}. Start the backtest earlier."
        )
    centred = differences - mean
    lags = np.arange(1, horizon)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = centred @ centred + 2 * products.sum()
    if variance <= 0:  # Equal weights can give a negative sum; Bartlett's cannot.
        variance = centred @ centred + 2 * products @ (1 - lags / horizon)
    if variance <= 0:
        statistic = 0.0 if mean == 0 else float(np.copysign(np.inf, mean))
    else:
        correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
        statistic = float(mean * n * np.sqrt(correction / variance))
    return DieboldMariano(statistic, float(2 * stdtr(n - 1, -abs(statistic))), mean, n)
