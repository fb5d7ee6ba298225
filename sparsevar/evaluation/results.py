"""The labelled outcome of a backtest."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Ints
from sparsevar.checks import check_choice
from sparsevar.evaluation.comparison import Cells, DieboldMariano, diebold_mariano
from sparsevar.evaluation.origins import SKIP_REASONS
from sparsevar.evaluation.scheme import Scheme
from sparsevar.evaluation.windows import Outcomes
from sparsevar.inputs.names import named
from sparsevar.inputs.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


Loss = Literal["squared", "absolute", "relative", "interval"]
_LOSSES = {
    "squared": Cells.squared,
    "absolute": Cells.absolute,
    "relative": Cells.relative,
    "interval": Cells.interval,
}
_POOLED = {
    "mafe": Cells.absolute,
    "rmse": Cells.squared,
    "coverage": Cells.covered,
    "interval_score": Cells.interval,
}
_KEYS = ("model", "series", "horizon")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResults:
    """Out-of-sample forecasts and their scores. Made by ``SparseVAR.backtest()``.

    Attributes
    ----------
    models : tuple of str
        The named fits, then the baselines: "mean", "random_walk", "seasonal_naive" if the model
        has seasons, and "ar".

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
    >>> model.backtest(80, refit_every=40)
    <BacktestResults: 4 models, 40 origins, 0 skipped>
    """

    _panel: Panel
    _scheme: Scheme
    _outcomes: Outcomes
    _alpha: float
    _dynamic: bool
    models: tuple[str, ...]

    def __repr__(self) -> str:
        origins, skipped = len(np.unique(self._outcomes.origin)), len(self._outcomes.skipped)
        return f"<BacktestResults: {len(self.models)} models, {origins} origins, {skipped} skipped>"

    def _cells(self, entries: Bools | slice) -> Cells:
        actual = self._panel.values[self._outcomes.target[entries]]
        point, lower, upper = self._outcomes.predicted[entries].transpose(1, 2, 0, 3)
        actual = np.where(np.isfinite(actual), actual, np.nan)
        return Cells(actual, point, lower, upper, self._alpha, self.models.index("mean"))

    def _origin_columns(self, rows: Ints) -> dict[str, pd.Index]:
        panel, columns = self._panel, {}
        if panel.replicates is not None:
            columns["replicate"] = panel.replicates.to_flat_index()[panel.replicate[rows]]
        return {**columns, "origin": panel.times[rows]}

    @property
    def forecasts(self) -> pd.DataFrame:
        """One row per model, origin, horizon and series whose outcome was observed.

        ``origin`` is the last time observed and ``target`` the time forecast. ``error`` is
        ``actual - forecast``; ``lower`` and ``upper`` bound the Gaussian interval.
        """
        outcomes, cells = self._outcomes, self._cells(slice(None))
        model, entry, series = at = np.nonzero(np.broadcast_to(cells.seen, cells.point.shape))
        return pd.DataFrame(
            {
                "model": pd.Index(self.models)[model],
                **self._origin_columns(outcomes.origin[entry]),
                "target": self._panel.times[outcomes.target[entry]],
                "horizon": outcomes.horizon[entry],
                "series": self._panel.columns.to_flat_index()[series],
                "forecast": cells.point[at],
                "actual": cells.actual[entry, series],
                "error": cells.actual[entry, series] - cells.point[at],
                "lower": cells.lower[at],
                "upper": cells.upper[at],
            }
        )

    @property
    def skipped(self) -> pd.DataFrame:
        """One row for each ``origin`` from which no forecast was scored, with the ``reason``."""
        reasons = pd.Index(SKIP_REASONS)[self._outcomes.reasons]
        return pd.DataFrame({**self._origin_columns(self._outcomes.skipped), "reason": reasons})

    def scores(self, by: str | Sequence[str] = ("model", "horizon")) -> pd.DataFrame:
        """Score the points and the intervals.

        Parameters
        ----------
        by : str or sequence of str
            Any of "model", "series" and "horizon". Models are never pooled.

        Returns
        -------
        DataFrame
            ``mafe`` and ``rmse`` are the mean absolute and root mean squared errors.
            ``relative_mse`` is a series' mean squared error over that of the "mean" baseline,
            averaged over what is pooled. ``coverage`` is the share of outcomes inside their
            interval. ``interval_score`` is the interval's width plus ``2 / alpha`` times any
            miss, and lower is better.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> list(backtest.scores("model"))
        ['mafe', 'rmse', 'relative_mse', 'coverage', 'interval_score']
        """
        keys = [check_choice("by", key, _KEYS) for key in ([by] if isinstance(by, str) else by)]
        keys = list(dict.fromkeys(keys if "model" in keys else ["model", *keys]))
        horizons, layers = np.unique(self._outcomes.horizon), []
        for horizon in horizons:
            cells = self._cells(self._outcomes.horizon == horizon)
            sums = [loss(cells).sum(axis=1, where=cells.seen) for loss in _POOLED.values()]
            count, relative = cells.seen.sum(axis=0), cells.means(cells.relative())
            layers.append(np.stack(np.broadcast_arrays(*sums, count, relative), axis=2))
        levels = [self.models, self._panel.columns.to_flat_index(), horizons]
        index = pd.MultiIndex.from_product(levels, names=_KEYS)
        parts = np.stack(layers, axis=2).reshape(len(index), -1)
        table = pd.DataFrame(parts, index, [*_POOLED, "count", "relative"])
        groups = table.groupby(level=keys if len(keys) > 1 else keys[0], sort=False)
        scores = groups[list(_POOLED)].sum().div(groups["count"].sum(), axis=0)
        scores.insert(2, "relative_mse", groups["relative"].mean())
        return scores.assign(rmse=np.sqrt(scores["rmse"]))

    def losses(
        self, loss: Loss = "relative", *, horizon: int | None = None, series: Hashable = None
    ) -> pd.DataFrame:
        """Each model's mean loss at each target time, as ``arch.bootstrap.MCS`` takes it.

        Replicates are averaged at each time, because they may share their surprises.

        Parameters
        ----------
        loss : {"relative", "squared", "absolute", "interval"}
            "relative" divides each series' squared errors by the "mean" baseline's average one.
            "interval" is the interval score.
        horizon : int, optional
            By default the shortest.
        series : label, optional
            By default the mean over all series.

        Returns
        -------
        DataFrame
            One row per target time and one column per model.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> backtest.losses("absolute", series="y1").shape
        (40, 4)
        """
        check_choice("loss", loss, _LOSSES)
        entries = self._outcomes.horizon == self._horizon(horizon)
        cells = self._cells(entries)
        values, counted = _LOSSES[loss](cells), cells.seen
        if series is not None:
            chosen = named(series, list(self._panel.columns), "series")
            values, counted = values[..., chosen], counted[:, chosen]
        kept = counted.any(axis=1)
        values, counted = values[:, kept], counted[kept]
        counted = counted & ~np.isnan(values).any(axis=0)
        labels, time = self._target_times(self._outcomes.target[entries][kept])
        totals = [np.bincount(time, part.sum(axis=1, where=counted)) for part in values]
        means = np.array(totals) / np.maximum(np.bincount(time, counted.sum(axis=1)), 1)
        return pd.DataFrame(means.T, labels, list(self.models))

    def _target_times(self, targets: Ints) -> tuple[pd.Index, Ints]:
        """The times in order, and each target's. Steps are counted if their labels disagree."""
        clock, labels = self._panel.clock[targets], self._panel.times[targets]
        ticks, first, time = np.unique(clock, return_index=True, return_inverse=True)
        agree = labels[first][time].equals(labels)
        return labels[first] if agree else pd.Index(ticks, name="step"), time

    def _horizon(self, horizon: int | None) -> int:
        available = np.unique(self._outcomes.horizon).tolist()
        return int(available[0] if horizon is None else check_choice("horizon", horizon, available))

    def diebold_mariano(
        self,
        model: str,
        rival: str = "ar",
        loss: Loss = "relative",
        *,
        horizon: int | None = None,
        series: Hashable = None,
    ) -> DieboldMariano:
        """Test whether two models' :meth:`losses` have the same mean.

        Uses Harvey, Leybourne and Newbold's small-sample correction and Student's t.

        Parameters
        ----------
        model, rival : str
            Two of ``models``.
        loss, horizon, series : optional
            As in :meth:`losses`.

        Returns
        -------
        DieboldMariano
            It has ``statistic`` (negative where ``model`` is better), ``pvalue``,
            ``mean_difference`` and ``nobs``, the number of target times.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> backtest.diebold_mariano("sparsevar", "mean").nobs
        40
        """
        table = self.losses(loss, horizon=horizon, series=series)
        first, second = (check_choice("model", name, self.models) for name in (model, rival))
        return diebold_mariano((table[first] - table[second]).to_numpy(), self._horizon(horizon))

    def summary(self) -> "Summary":
        """Scores by horizon and model, each tested against the per-series autoregression.

        Returns
        -------
        statsmodels Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> "relative MSE" in str(backtest.summary())
        True
        """

        from sparsevar.evaluation.summary import facts_table, report

        facts = facts_table(self._panel, self._scheme, self._outcomes)
        horizons = np.unique(self._outcomes.horizon).tolist()
        losses = {horizon: self.losses(horizon=horizon) for horizon in horizons}
        return report(facts, self.scores(), losses, self._alpha, self._dynamic)

    def plot(self, *, horizon: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's relative loss minus the autoregression's, accumulated over time.

        Parameters
        ----------
        horizon : int, optional
            By default the shortest.
        ax : matplotlib Axes, optional
            Draw here.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> figure = backtest.plot()
        """
        from sparsevar.plotting.backtest import plot_backtest

        return plot_backtest(self.losses("relative", horizon=horizon), self._horizon(horizon), ax)
