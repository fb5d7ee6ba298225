"""The historical decomposition: which shocks made each series what it was."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_size
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import named, one_named, unused_name
from sparsevar.structural.bands import Bands, quantile_bands, simulated
from sparsevar.structural.draws import Draw
from sparsevar.structural.identification import Identified, residuals_under

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AdditiveKind = Literal["orthogonalized", "unit"]
ADDITIVE_KINDS = ("orthogonalized", "unit")


@dataclass(frozen=True, eq=False, repr=False)
class HistoricalDecomposition(Identified):
    """Each series, as it is modelled and on the rows fitted, as a sum of parts.

    Made by ``results.historical_decomposition()``. There is a part for each shock, ``other shocks``
    if only some are identified, ``exog`` for all the exogenous columns if there are any, and
    ``baseline``: the path that the series would have taken from its first rows with only its
    constant or moving level, trend, seasons and any means that were subtracted. Each replicate
    starts anew, and so do the rows after a gap.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
    >>> list(res.historical_decomposition().to_frame("y2").columns)
    ['y1', 'y2', 'y3', 'baseline']
    """

    _observed: pd.DataFrame

    def __repr__(self) -> str:
        rows, series = self._observed.shape
        return f"<HistoricalDecomposition: {series} series, {rows} rows, {self._shocks.title}>"

    def _shock_series(self, draw: Draw) -> Floats:
        """[row, shock]: what the draw's impact matrix turns into its residuals."""
        scale = np.linalg.norm(draw.impact, axis=1)
        inverse = np.linalg.pinv(draw.impact / scale[:, None])
        return residuals_under(self._fitted, draw.coefs) / scale @ inverse.T

    @cached_property
    def _point_shocks(self) -> Floats:
        return self._shock_series(self._point)

    @cached_property
    def _runs(self) -> list[slice]:
        """The unbroken stretches of the rows fitted."""
        timeline = self._fitted.timeline
        replicate, position = (v[timeline.targets] for v in (timeline.replicate, timeline.position))
        cuts = np.flatnonzero((np.diff(replicate) != 0) | (np.diff(position) != 1)) + 1
        return [slice(*ends) for ends in zip([0, *cuts], [*cuts, len(position)], strict=True)]

    @cached_property
    def _exog_pushes(self) -> Floats | None:
        timeline, coefs = self._fitted.timeline, self._fitted.process.input_coefs
        count = timeline.exog.shape[1]
        return timeline.exog[timeline.targets] @ coefs[:, -count:].T if count else None

    def _reach(self, draw: Draw, series: int) -> Floats:
        """[step, error]: the responses of one series to a unit of each error."""
        longest = max(run.stop - run.start for run in self._runs)
        return draw.transposed().responses(longest - 1, np.array([series]))[..., 0]

    def _accumulated(self, effects: Floats, pushes: Floats) -> Floats:
        from scipy.signal import fftconvolve

        runs = [pushes[run] for run in self._runs]
        return np.vstack([fftconvolve(effects[: len(p)], p, axes=0)[: len(p)] for p in runs])

    def _parts(self, series: int) -> pd.DataFrame:
        reach, names = self._reach(self._point, series), self._shocks.names
        effects = self._accumulated(reach @ self._shocks.impact, self._point_shocks)
        parts, labels = [effects[:, : len(names)]], []
        if effects.shape[1] > len(names):
            parts.append(effects[:, len(names) :].sum(axis=1))
            labels.append("other shocks")
        if self._exog_pushes is not None:
            parts.append(self._accumulated(reach, self._exog_pushes).sum(axis=1))
            labels.append("exog")
        values = np.column_stack(parts)
        baseline = self._observed.iloc[:, series].to_numpy() - values.sum(axis=1)
        columns = [*names, *(unused_name(name, names) for name in (*labels, "baseline"))]
        return pd.DataFrame(
            np.column_stack([values, baseline]), self._observed.index.copy(), label_index(columns)
        )

    def to_frame(self, series: Hashable | None = None) -> pd.DataFrame:
        """Tabulate the parts, in the data's units. Each row adds up to the series' value.

        Parameters
        ----------
        series : label, optional
            The series to decompose. By default all are, under an outer index level ``series``.

        Returns
        -------
        DataFrame
            One row for each row fitted, and one column for each part.

        Examples
        --------
        >>> import numpy as np
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(3, 100, seed=0).data
        >>> parts = sv.SparseVAR(data).fit().historical_decomposition().to_frame("y1")
        >>> np.allclose(parts.sum(axis=1), data["y1"][1:])
        True
        """
        if series is not None:
            return self._parts(one_named(series, self._names, "series"))
        check_size(self._observed.size * len(self._names), "to_frame() of every series")
        whole = pd.concat(dict(enumerate(map(self._parts, range(len(self._names))))))
        rows = whole.index
        levels, names = [label_index(self._names), *rows.levels[1:]], ["series", *rows.names[1:]]
        return whole.set_axis(pd.MultiIndex(levels, rows.codes, names=names))

    def bands(
        self,
        alpha: float = 0.05,
        *,
        series: Any = None,
        n_resamples: int = 200,
        seed: int = 0,
        n_jobs: int | None = 1,
    ) -> Bands:
        """Intervals for the part of each identified shock.

        Parameters
        ----------
        alpha : float
            The share of true parts that the bands may miss.
        series : label or list of labels, optional
            The series to decompose; by default all.
        n_resamples, seed, n_jobs : optional
            As in :meth:`ImpulseResponses.bands`.

        Returns
        -------
        Bands
            Its arrays are laid out as ``[series, row, shock]``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit("minnesota")
        >>> bands = res.historical_decomposition().bands(0.1, series="y2", n_resamples=40)
        >>> bands.to_frame().loc["y2", "y1"].shape
        (99, 3)
        """
        chosen, rows = named(series, self._names, "series"), self._observed.index
        columns = np.arange(len(self._shocks.names))

        def parts(draw: Draw) -> Floats:
            impact, shocks = draw.impact[:, columns], self._shock_series(draw)[:, columns]
            return np.array(
                [self._accumulated(self._reach(draw, i) @ impact, shocks) for i in chosen]
            )

        shape, options = (len(chosen), len(rows), len(columns)), (alpha, n_resamples, seed, n_jobs)
        draws = simulated(parts, shape, self._fitted, self._shocks, columns, *options)
        axes = {
            0: label_index([self._names[i] for i in chosen], "series"),
            2: label_index(self._shocks.names, "shock"),
            1: rows.to_flat_index(),
        }
        return quantile_bands(draws, alpha, axes)

    def plot(
        self,
        series: Hashable | None = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a series' departure from its baseline, with the parts that make it up.

        Parameters
        ----------
        series : label, optional
            The series to draw; by default the first.
        start, end : label, optional
            The first and the last row to draw, as in ``DataFrame.loc``: dates, or replicates.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on. Where there are many parts, the smaller ones are drawn as one.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
        >>> figure = res.historical_decomposition().plot("y2", start=60)
        """
        from sparsevar.plotting.structural import plot_history

        position = 0 if series is None else one_named(series, self._names, "series")
        parts = self._parts(position).iloc[:, :-1].loc[start:end]
        if parts.empty:
            raise ValueError(f"No fitted row lies between start={start!r} and end={end!r}.")
        return plot_history(parts, self._names[position], ax)
