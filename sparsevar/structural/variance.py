"""Forecast error variance decompositions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_size
from sparsevar.inputs.frames import label_index
from sparsevar.structural.bands import Bands, quantile_bands, simulated
from sparsevar.structural.draws import Draw
from sparsevar.structural.identification import Identified


@dataclass(frozen=True, eq=False, repr=False)
class VarianceDecomposition(Identified):
    """Forecast error variance shares at horizons 1 to ``periods``. Made by ``results.fevd()``.

    Attributes
    ----------
    periods : int
        The last horizon.
    levels : bool
        Whether the variances are those of the levels, and not of their differences.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
    >>> res.fevd(6).decomp.shape
    (4, 6, 4)
    """

    periods: int
    levels: bool

    def __repr__(self) -> str:
        return f"<VarianceDecomposition: {self.periods} horizons; {self._shocks.title}>"

    def _responses(self, draw: Draw) -> Floats:
        responses = draw.responses(self.periods - 1)
        return self._fitted.timeline.transform.accumulate(responses) if self.levels else responses

    def _shares(self, responses: Floats, noise: Floats | float = 0.0) -> Floats:
        """[series, horizon - 1, shock], after ``noise`` is taken from the squared responses."""
        parts, at_impact = np.cumsum(responses**2 - noise, axis=0), np.sum(responses[0] ** 2, 1)
        totals = np.maximum(parts.sum(axis=2), at_impact)[..., None]
        return np.clip(parts[..., : len(self._shocks.names)] / totals, 0, 1).swapaxes(0, 1)

    @property
    def decomp(self) -> Floats:
        """As in statsmodels: ``[series, horizon - 1, shock]``. Unidentified shocks are left out."""
        check_size(self.periods * self._shocks.impact.size, f"periods={self.periods:,}")
        return self._shares(self._responses(self._point))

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
        return pd.DataFrame(
            self.decomp.reshape(len(rows), -1), rows, label_index(self._shocks.names)
        )

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> Bands:
        """Intervals for the true shares, one for each of ``decomp``.

        Parameters
        ----------
        alpha, n_resamples, seed, n_jobs : optional
            As in :meth:`ImpulseResponses.bands`.

        Returns
        -------
        Bands
            It unpacks as the lower and the upper limits, each shaped like ``decomp``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> lower, upper = res.fevd(6).bands(n_resamples=40)
        >>> bool((lower <= upper).all())
        True
        """
        fitted, shocks = self._fitted, self._shocks
        shape, columns = (self.periods, *shocks.impact.shape), np.arange(len(shocks.names))
        options = (alpha, n_resamples, seed, n_jobs)
        draws = simulated(self._responses, shape, fitted, shocks, columns, *options)
        # A squared bootstrap draw is too large by twice the variance: once for the estimate and
        # once for the draw. A posterior's variance, or that among rotations, is no such error.
        noisy = fitted.sampler is None and shocks.share_kept is None
        noise = 2 * draws.var(axis=0) if noisy else 0.0
        shares = draws[..., : len(columns)].swapaxes(1, 2)
        for share, draw in zip(shares, draws, strict=True):
            share[:] = self._shares(draw, noise)
        axes = {
            0: label_index(self._names, "series"),
            2: label_index(shocks.names, "shock"),
            1: pd.RangeIndex(1, self.periods + 1, name="horizon"),
        }
        return quantile_bands(shares, alpha, axes)
