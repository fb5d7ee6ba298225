"""Forecast error variance decompositions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_number, check_size
from sparsevar.networks.graphs import label_index
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.bands import confidence_limits, draw_responses, variance_shares
from sparsevar.structural.identification import Identification


@dataclass(frozen=True, eq=False, repr=False)
class VarianceDecomposition:
    """Forecast error variance shares at horizons 1 to ``periods``. Made by ``results.fevd()``.

    Attributes
    ----------
    periods : int
        The last horizon.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
    >>> res.fevd(6).decomp.shape
    (4, 6, 4)
    """

    _fitted: FittedVAR
    _names: Sequence[Hashable]
    periods: int
    _identification: Identification

    @property
    def kind(self) -> str:
        """The kind of shocks."""
        return self._identification.kind

    @property
    def decomp(self) -> Floats:
        """As in statsmodels: ``[series, horizon - 1, shock]``. The last axis sums to one."""
        check_size(self.periods * len(self._names) ** 2, f"periods={self.periods:,}")
        process = self._fitted.process
        shares = process.variance_shares(self.periods, self._identification.impact(process))
        return np.stack(list(shares), axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Lay ``decomp`` out as a table.

        Returns
        -------
        DataFrame
            One row per (series, horizon) and one column per shock.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.fevd(6).to_frame().loc["y1"].shape
        (6, 4)
        """
        names, horizons = label_index(self._names), range(1, self.periods + 1)
        rows = pd.MultiIndex.from_product([names, horizons], names=["series", "horizon"])
        return pd.DataFrame(self.decomp.reshape(len(rows), -1), rows, names)

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> tuple[Floats, Floats]:
        """Confidence intervals for the true shares, one for each of ``decomp``.

        Parameters
        ----------
        alpha, n_resamples, seed, n_jobs : optional
            As in :meth:`ImpulseResponses.bands`.

        Returns
        -------
        tuple of ndarray
            The lower and the upper limits, each shaped like ``decomp``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> lower, upper = res.fevd(6).bands(n_resamples=40)
        >>> bool((lower <= upper).all())
        True
        """
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        shocks = np.arange(len(self._names))
        draws = draw_responses(
            self._fitted, self._identification, shocks, self.periods - 1, n_resamples, seed, n_jobs
        )
        return confidence_limits(variance_shares(draws).swapaxes(1, 2), self.decomp, alpha)
