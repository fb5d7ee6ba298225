"""Impulse responses, and their confidence bands."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_flag, check_size
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import named
from sparsevar.structural.bands import Bands, quantile_bands, simulated
from sparsevar.structural.draws import Draw
from sparsevar.structural.identification import KINDS, Identified, Shocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ShockKind = Literal["orthogonalized", "generalized"]
ResponseKind = Literal["unit", "orthogonalized", "generalized"]
SHOCK_KINDS = ("orthogonalized", "generalized")
RESPONSE_KINDS = ("unit", *SHOCK_KINDS)

Series = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponses(Identified):
    """Responses to shocks over ``periods`` steps. Made by ``results.irf()``.

    Arrays are laid out as in statsmodels: ``[step, responding series, shocked series]``, with
    step 0 the moment of the shock. The last axis holds the impulses that were asked for.

    Attributes
    ----------
    periods : int
        The last step.
    cumulative : bool
        Whether ``values`` are summed over the steps so far.
    scale : float or None
        The first response in ``values`` of each shocked series, if that was set.
    levels : bool
        Whether all the arrays hold the responses of the levels, and not of their differences.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
    >>> res.irf(6).values.shape
    (7, 4, 4)
    """

    _columns: Ints  # The shocks that were asked for.
    periods: int
    cumulative: bool
    scale: float | None
    levels: bool

    def __post_init__(self) -> None:
        if self.scale is not None:
            hit = self._shocks.series[self._columns]
            still = (self._shocks.impact[hit, self._columns] == 0) | ~self._fitted.estimate.varying[
                hit
            ]
            if still.any():
                name = self._names[hit[still][0]]
                raise ValueError(
                    f"scale= needs a shock that moves its series, and {name!r} is still."
                )

    def __repr__(self) -> str:
        return f"<ImpulseResponses: {self.periods} steps; {self._shocks.title}>"

    def _of(self, draw: Draw) -> Floats:
        responses = draw.responses(self.periods, self._columns)
        if self.scale is not None:
            first = draw.impact[self._shocks.series[self._columns], self._columns]
            responses = responses / first * self.scale
        if self.levels:
            responses = self._fitted.timeline.transform.accumulate(responses)
        return responses.cumsum(axis=0) if self.cumulative else responses

    def _plain(self, kind: str, cumulative: bool = False) -> "ImpulseResponses":
        """To shocks of this kind and of their usual size. Identified shocks are orthogonal."""
        plain = replace(self, cumulative=cumulative, scale=None)
        if kind == self.kind:
            return plain
        shocks = Shocks.of_each_series(KINDS[kind], self._fitted.process, self._names)
        return replace(plain, _shocks=shocks, _columns=self._shocks.series[self._columns])

    @property
    def _impulses(self) -> list[Hashable]:
        return [self._shocks.names[j] for j in self._columns]

    @property
    def _unreached(self) -> Bools:
        """[response, impulse]: zero after the impact, because no selected edge leads there."""
        fitted = self._fitted
        later = replace(self, cumulative=False, levels=False).values[1:]
        possible = fitted.estimate.varying[:, None] & bool(self.periods and fitted.timeline.lags)
        return ~later.any(axis=0) & possible

    @property
    def values(self) -> Floats:
        """The responses that were asked for, with all the options of ``irf``."""
        count = (self.periods + 1) * len(self._names) * len(self._columns)
        check_size(count, f"periods={self.periods:,}")
        with np.errstate(over="ignore", invalid="ignore"):  # An explosive fit may overflow.
            return self._of(self._point)

    @property
    def irfs(self) -> Floats:
        """Responses to one unit of a single series' error."""
        return self._plain("unit").values

    @property
    def orth_irfs(self) -> Floats:
        """Responses to one standard deviation of the identified shocks, or else of Cholesky's."""
        return self._plain("orthogonalized").values

    @property
    def generalized_irfs(self) -> Floats:
        """Responses to one standard deviation of an error, with the others moving as they do."""
        return self._plain("generalized").values

    @property
    def cum_effects(self) -> Floats:
        """``irfs`` summed over the steps so far."""
        return self._plain("unit", cumulative=True).values

    @property
    def orth_cum_effects(self) -> Floats:
        """``orth_irfs`` summed over the steps so far."""
        return self._plain("orthogonalized", cumulative=True).values

    def to_frame(self) -> pd.DataFrame:
        """Lay ``values`` out as a table.

        Returns
        -------
        DataFrame
            One row per (impulse, step) and one column per response. If some responses are zero
            only because no edge was selected, it prints with a note, kept in ``attrs["note"]``.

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
        frame = pd.DataFrame(values, rows, label_index(self._names))
        if not (unreached := self._unreached).any():
            return frame
        return NotedFrame.of(
            frame,
            f"After step 0, {unreached.sum():,} of the {unreached.size:,} responses get exactly "
            "nothing, only because no edge was selected. That does not show that there is no "
            "effect: see bands(), or use fit('minnesota').",
        )

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> Bands:
        """Intervals for the true responses, one for each of ``values``.

        After ``fit("minnesota")`` they come from its posterior. After other fits they come from a
        bootstrap of an estimate that undoes the penalty's shrinkage, so they are centred on their
        own ``estimate``, and may leave ``values`` out. With series in levels that takes 1.5 rows
        for each predictor.

        Parameters
        ----------
        alpha : float
            The share of true responses that the bands may miss.
        n_resamples : int
            The number of draws.
        seed : int
            Fixes the draws.
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        Bands
            It unpacks as the lower and the upper limits, each shaped like ``values``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> lower, upper = res.irf(6, impulse="y1").bands(0.1, n_resamples=40)
        >>> lower.shape
        (7, 4, 1)
        """
        shape = (self.periods + 1, len(self._names), len(self._columns))
        options = (alpha, n_resamples, seed, n_jobs)
        draws = simulated(self._of, shape, self._fitted, self._shocks, self._columns, *options)
        axes = {
            2: label_index(self._impulses, "impulse"),
            1: label_index(self._names, "response"),
            0: pd.RangeIndex(self.periods + 1, name="step"),
        }
        return quantile_bands(draws, alpha, axes)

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
        bands : Bands, optional
            From :meth:`bands`. The estimate that they are centred on is drawn as a dashed line.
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
        from sparsevar.plotting.structural import ResponseCurves, plot_responses

        values, spread = self.values, self._fitted.process.error_sd
        if bands is not None and np.shape(bands) != (2, *values.shape):
            raise ValueError("bands must be the pair that this object's bands() returned.")
        what = "Cumulative responses" if self.cumulative else "Responses"
        hit = self._shocks.series[self._columns]
        curves = ResponseCurves(
            values=values,
            bands=bands,
            estimate=bands.estimate if isinstance(bands, Bands) else None,
            unreached=self._unreached,
            names=self._names,
            impulses=self._impulses,
            shocked=hit,
            units=spread[:, None]
            * (1 if self.kind != "unit" and self.scale is None else 1 / spread[hit]),
            title=f"{what}{' of the levels' * self.levels} to {self._shocks.title}",
            cumulative=self.cumulative,
        )
        impulses = None if impulse is None else named(impulse, self._impulses, "impulse")
        responses = None if response is None else named(response, self._names, "response")
        return plot_responses(curves, impulses, responses, ax)

    def plot_cum_effects(
        self, *, orth: bool = False, impulse: Series = None, response: Series = None
    ) -> "Figure":
        """Draw ``cum_effects``, as statsmodels does.

        To sum ``values`` instead, or for bands, use ``irf(cumulative=True)`` and :meth:`plot`.

        Parameters
        ----------
        orth : bool
            Draw ``orth_cum_effects``.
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
        kind = "orthogonalized" if check_flag("orth", orth) else "unit"
        return self._plain(kind, cumulative=True).plot(impulse, response)


# A table that prints with a note.


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows its ``attrs["note"]`` below itself, as do the slices of it."""

    @classmethod
    def of(cls, frame: pd.DataFrame, note: str) -> "NotedFrame":
        noted = cls(frame)
        noted.attrs["note"] = note
        return noted

    @property
    def _constructor(self) -> "type[NotedFrame]":
        return NotedFrame

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{fill(self.attrs.get('note', ''), 96)}".rstrip("\n")

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"{table}<p>{escape(self.attrs.get('note', ''))}</p>"
