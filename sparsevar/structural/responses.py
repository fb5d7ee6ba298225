"""Impulse responses, and their confidence bands."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_number, check_size
from sparsevar.inputs.names import named
from sparsevar.networks.graphs import label_index
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.bands import confidence_limits, draw_responses
from sparsevar.structural.identification import KINDS, Identification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ShockKind = Literal["orthogonalized", "generalized"]
ResponseKind = Literal["unit", "orthogonalized", "generalized"]
SHOCK_KINDS = ("orthogonalized", "generalized")
RESPONSE_KINDS = ("unit", *SHOCK_KINDS)

Series = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponses:
    """Responses to shocks over ``periods`` steps. Made by ``results.irf()``.

    Arrays are laid out as in statsmodels: ``[step, responding series, shocked series]``, with
    step 0 the moment of the shock. The last axis holds the impulses that were asked for.

    Attributes
    ----------
    periods : int
        The last step.
    cumulative : bool
        Whether ``values`` are summed over the steps so far.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
    >>> res.irf(6).values.shape
    (7, 4, 4)
    """

    _fitted: FittedVAR
    _names: Sequence[Hashable]
    _shocks: Ints
    periods: int
    _identification: Identification
    cumulative: bool

    @property
    def kind(self) -> str:
        """The kind of shock behind ``values``."""
        return self._identification.kind

    def _responses(self, identification: Identification, cumulative: bool = False) -> Floats:
        process = self._fitted.process
        impact = identification.impact(process)[:, self._shocks]
        check_size((self.periods + 1) * impact.size, f"periods={self.periods:,}")
        responses = np.array(list(process.responses(impact, self.periods + 1)))
        return responses.cumsum(axis=0) if cumulative else responses

    @property
    def _impulses(self) -> list[Hashable]:
        return [self._names[j] for j in self._shocks]

    @property
    def values(self) -> Floats:
        """The responses that were asked for: of that ``kind``, and ``cumulative`` or not."""
        return self._responses(self._identification, self.cumulative)

    @property
    def irfs(self) -> Floats:
        """Responses to one unit of a single series' error."""
        return self._responses(KINDS["unit"])

    @property
    def orth_irfs(self) -> Floats:
        """Responses to one standard deviation of Cholesky shocks, in the order of the columns."""
        return self._responses(KINDS["orthogonalized"])

    @property
    def generalized_irfs(self) -> Floats:
        """Responses to one standard deviation of an error, with the others moving as they do."""
        return self._responses(KINDS["generalized"])

    @property
    def cum_effects(self) -> Floats:
        """``irfs`` summed over the steps so far."""
        return self._responses(KINDS["unit"], cumulative=True)

    @property
    def orth_cum_effects(self) -> Floats:
        """``orth_irfs`` summed over the steps so far."""
        return self._responses(KINDS["orthogonalized"], cumulative=True)

    def to_frame(self) -> pd.DataFrame:
        """Lay ``values`` out as a table.

        Returns
        -------
        DataFrame
            One row per (impulse, step) and one column per response.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.irf(6).to_frame().loc["y1"].shape
        (7, 4)
        """
        rows = pd.MultiIndex.from_product(
            [label_index(self._impulses), range(self.periods + 1)], names=["impulse", "step"]
        )
        values = self.values.transpose(2, 0, 1).reshape(len(rows), -1)
        return pd.DataFrame(values, rows, label_index(self._names))

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> tuple[Floats, Floats]:
        """Confidence intervals for the true responses, one for each of ``values``.

        They come from a bootstrap of an estimate that undoes the penalty's shrinkage, so they are
        not centred on ``values``. They leave a value out only where it is exactly zero and the
        data say otherwise.

        Parameters
        ----------
        alpha : float
            The share of true responses that the bands may miss.
        n_resamples : int
            The number of bootstrap samples.
        seed : int
            Fixes the samples.
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        tuple of ndarray
            The lower and the upper limits, each shaped like ``values``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> lower, upper = res.irf(6, impulse="y1").bands(0.1, n_resamples=40)
        >>> lower.shape
        (7, 4, 1)
        """
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        draws = draw_responses(
            self._fitted,
            self._identification,
            self._shocks,
            self.periods,
            n_resamples,
            seed,
            n_jobs,
        )
        if self.cumulative:
            np.cumsum(draws, axis=1, out=draws)
        return confidence_limits(draws, self.values, alpha)

    def plot(
        self,
        impulse: Series = None,
        response: Series = None,
        *,
        bands: tuple[Floats, Floats] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw ``values``, one panel per pair.

        Parameters
        ----------
        impulse, response : label or list of labels, optional
            The series to show. Where there are too many and none are named, those with the largest
            effects on each other are shown.
        bands : tuple of ndarray, optional
            From :meth:`bands`.
        ax : Axes, optional
            Where to draw a single pair.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> len(res.irf(6, cumulative=True).plot("y1").axes)
        4
        """
        from sparsevar.plotting.responses import ResponseCurves, plot_responses

        values, spread = self.values, self._fitted.process.error_spread
        if bands is not None and np.shape(bands) != (2, *values.shape):
            raise ValueError("bands must be the pair that this object's bands() returned.")
        curves = ResponseCurves(
            values, bands, self._names, self._shocks, spread, self.kind, self.cumulative
        )
        impulses = None if impulse is None else named(impulse, self._impulses, "impulse")
        responses = None if response is None else named(response, self._names, "response")
        return plot_responses(curves, impulses, responses, ax)

    def plot_cum_effects(self, *, impulse: Series = None, response: Series = None) -> "Figure":
        """Draw the responses summed over the steps so far, under statsmodels' name for it.

        For bands as well, use ``irf(cumulative=True)`` and :meth:`plot`.

        Parameters
        ----------
        impulse, response : label or list of labels, optional
            As in :meth:`plot`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> len(res.irf(6).plot_cum_effects(impulse="y1", response="y2").axes)
        1
        """
        return replace(self, cumulative=True).plot(impulse, response)
