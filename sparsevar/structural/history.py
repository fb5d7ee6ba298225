"""The historical decomposition: which shocks made each series what it was."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_size
from sparsevar.inputs.names import one_named, unused_name
from sparsevar.networks.graphs import label_index
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.identification import Identification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AdditiveKind = Literal["orthogonalized", "unit"]
ADDITIVE_KINDS = ("orthogonalized", "unit")


@dataclass(frozen=True, eq=False, repr=False)
class HistoricalDecomposition:
    """Each series, as it is modelled and on the rows fitted, as a sum of parts.

    Made by ``results.historical_decomposition()``. There is a part for the shocks of each series,
    ``exog`` for all the exogenous columns if there are any, and ``baseline``: the path that the
    series would have taken from its first rows with only its constant, trend, seasons and any
    means that were subtracted. Each replicate starts anew, and so do the rows after a gap.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
    >>> list(res.historical_decomposition().to_frame("y2").columns)
    ['y1', 'y2', 'y3', 'baseline']
    """

    _fitted: FittedVAR
    _observed: pd.DataFrame
    _names: Sequence[Hashable]
    _identification: Identification

    @property
    def kind(self) -> str:
        """The kind of shocks."""
        return self._identification.kind

    def __repr__(self) -> str:
        rows, series = self._observed.shape
        return f"<HistoricalDecomposition: {series} series, {rows} rows, {self.kind} shocks>"

    @cached_property
    def _shocks(self) -> Floats:
        """The rows that ``impact`` turns into the residuals."""
        from scipy.linalg import solve_triangular

        fitted = self._fitted
        residuals = fitted.estimate.residuals(fitted.problem) * fitted.estimate.varying
        return solve_triangular(
            self._identification.impact(fitted.process), residuals.T, lower=True
        ).T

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

    def _parts(self, series: int) -> pd.DataFrame:
        from scipy.signal import fftconvolve

        process, k = self._fitted.process, len(self._names)
        # The transposed VAR gives one row of each moving-average matrix, without the other rows.
        transposed = replace(process, coefs=process.coefs.transpose(0, 2, 1))
        longest = max(run.stop - run.start for run in self._runs)
        reach = np.array(list(transposed.responses(np.eye(k)[series], longest)))

        def accumulated(effects: Floats, pushes: Floats) -> Floats:
            runs = [pushes[run] for run in self._runs]
            return np.vstack([fftconvolve(effects[: len(p)], p, axes=0)[: len(p)] for p in runs])

        parts, labels = (
            [accumulated(reach @ self._identification.impact(process), self._shocks)],
            [],
        )
        if self._exog_pushes is not None:
            parts.append(accumulated(reach, self._exog_pushes).sum(axis=1))
            labels.append("exog")
        values = np.column_stack(parts)
        baseline = self._observed.iloc[:, series].to_numpy() - values.sum(axis=1)
        columns = [
            *self._names,
            *(unused_name(name, self._names) for name in (*labels, "baseline")),
        ]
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
        from sparsevar.plotting.history import plot_history

        position = 0 if series is None else one_named(series, self._names, "series")
        parts = self._parts(position).iloc[:, :-1].loc[start:end]
        if parts.empty:
            raise ValueError(f"No fitted row lies between start={start!r} and end={end!r}.")
        return plot_history(parts, self._names[position], ax)
