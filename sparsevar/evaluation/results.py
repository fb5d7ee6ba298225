"""The labelled outcome of a backtest."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_choice
from sparsevar.evaluation.backtest import Backtest, Outcomes
from sparsevar.evaluation.comparison import ALTERNATIVES, AccuracyTest, zero_mean_test
from sparsevar.evaluation.origins import SKIP_REASONS
from sparsevar.evaluation.portfolio import Portfolio
from sparsevar.evaluation.scores import Cells, Scored
from sparsevar.evaluation.weights import EQUAL
from sparsevar.evaluation.windows import Window
from sparsevar.inputs.names import named
from sparsevar.inputs.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

Loss = Literal["squared", "absolute", "relative", "interval", "crps", "log_score"]
_LOSSES = ("squared", "absolute", "relative", "interval", "crps", "log_score")  # Methods of Cells.
_POOLED = {
    "mafe": Cells.absolute,
    "rmse": Cells.squared,
    "coverage": Cells.covered,
    "interval_score": Cells.interval,
    "crps": Cells.crps,
    "log_score": Cells.log_score,
}
_KEYS = ("model", "series", "horizon")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResults:
    """Out-of-sample forecasts and their scores. Made by ``SparseVAR.backtest()``.

    Attributes
    ----------
    models : tuple of str
        The named fits, the rivals, and then the baselines: "mean", "random_walk",
        "seasonal_naive" if the model has seasons, and "ar".

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
    >>> model.backtest(80, refit_every=40)
    <BacktestResults: 4 models, 40 origins, 0 skipped>
    """

    _backtest: Backtest
    _schedule: list[Window]
    _skipped: Ints
    _outcomes: Outcomes
    models: tuple[str, ...]

    @classmethod
    def _of(cls, backtest: Backtest, n_jobs: int | None) -> "BacktestResults":
        return cls(backtest.without_functions(), *backtest.run(n_jobs), backtest.models)

    def __repr__(self) -> str:
        origins, skipped = len(np.unique(self._outcomes.origin)), len(self._skipped)
        return f"<BacktestResults: {len(self.models)} models, {origins} origins, {skipped} skipped>"

    @property
    def _panel(self) -> Panel:
        return self._backtest.panel

    def _place(self, argument: str, model: str) -> int:
        return self.models.index(check_choice(argument, model, self.models))

    def _cells(self, entries: Bools | slice, series: Hashable = None) -> Cells:
        actual, forecasts = self._outcomes.actual[entries], self._outcomes.forecasts[entries]
        if series is not None:
            chosen = named(series, list(self._panel.columns), "series")
            actual = np.where(np.isin(range(actual.shape[1]), chosen), actual, np.nan)
        scored = Scored(*forecasts.transpose(1, 2, 0, 3))
        return Cells(actual, scored, self._backtest.scoring.alpha, self.models.index("mean"))

    def _origin_columns(self, rows: Ints) -> dict[str, pd.Index]:
        panel, columns = self._panel, {}
        if panel.replicates is not None:
            columns["replicate"] = panel.replicates.to_flat_index()[panel.replicate[rows]]
        return {**columns, "origin": panel.times[rows]}

    @property
    def forecasts(self) -> pd.DataFrame:
        """One row per model, origin, horizon and series whose outcome was scored.

        ``origin`` is the last time observed and ``target`` the time forecast. ``error`` is
        ``actual - forecast``; ``lower`` and ``upper`` bound the interval, and are NaN for a rival.
        """
        outcomes, cells = self._outcomes, self._cells(slice(None))
        point, lower, upper, *_ = cells.forecasts
        model, entry, series = at = np.nonzero(np.broadcast_to(cells.seen, point.shape))
        return pd.DataFrame(
            {
                "model": pd.Index(self.models)[model],
                **self._origin_columns(outcomes.origin[entry]),
                "target": self._panel.times[outcomes.target[entry]],
                "horizon": outcomes.horizon[entry],
                "series": self._panel.columns.to_flat_index()[series],
                "forecast": point[at],
                "actual": cells.actual[entry, series],
                "error": cells.actual[entry, series] - point[at],
                "lower": lower[at],
                "upper": upper[at],
            }
        )

    @property
    def skipped(self) -> pd.DataFrame:
        """One row for each ``origin`` from which no forecast was scored, with the ``reason``."""
        rows, reasons = self._skipped.T
        reasons = pd.Index(SKIP_REASONS)[reasons]
        return pd.DataFrame({**self._origin_columns(rows), "reason": reasons})

    @property
    def universe(self) -> pd.DataFrame:
        """Whether each series, in the columns, was in the models at each origin."""
        rows = np.union1d(self._outcomes.origin, self._skipped[:, 0])
        members = np.zeros((len(self._schedule), len(self._panel.columns)), bool)
        for own, window in zip(members, self._schedule, strict=True):
            own[window.members] = window.tuned_at is not None
        ends = [window.end for window in self._schedule]
        members = members[np.searchsorted(ends, self._panel.clock[rows], side="right") - 1]
        return pd.DataFrame(members, self._panel.index[rows], self._panel.columns.copy())

    @cached_property
    def portfolio(self) -> Portfolio | None:
        """The weights and what they earned, if the backtest had a ``portfolio``."""
        investor, outcomes, panel = self._backtest.investor, self._outcomes, self._panel
        if investor is None:
            return None
        timeline = self._backtest.windows.timeline
        values = timeline.values
        if not timeline.transform.is_identity:  # Over a holiday a price moves from its last value.
            values = timeline.transform.apply(pd.DataFrame(timeline.original).ffill().to_numpy())
        values = values[outcomes.traded + 1]
        returns = investor.simple(np.where(np.isfinite(values), values, 0.0))
        times = panel.times[outcomes.traded], panel.times[outcomes.traded + 1]
        models = (*self.models, EQUAL)
        return Portfolio(
            investor, outcomes.weights, outcomes.promised, returns, *times, panel.columns, models
        )

    def scores(
        self, by: str | Sequence[str] = ("model", "horizon"), *, relative_to: str = "mean"
    ) -> pd.DataFrame:
        """Score the points, the intervals and the densities.

        Parameters
        ----------
        by : str or sequence of str
            Any of "model", "series" and "horizon". Models are never pooled.
        relative_to : str
            The model that ``relative_mse`` divides by.

        Returns
        -------
        DataFrame
            ``mafe`` and ``rmse`` are the mean absolute and root mean squared errors.
            ``relative_mse`` is a series' mean squared error over that of ``relative_to``,
            averaged over what is pooled. ``coverage`` is the share of outcomes inside their
            interval. ``interval_score`` is the interval's width plus ``2 / alpha`` times any
            miss. ``crps`` is the continuous ranked probability score, and ``log_score`` is minus
            the log density at the outcome. Lower is better for all three, and a rival has none.
            ``r2`` is one minus the ``relative_mse`` against the "mean" baseline.

        References
        ----------
        Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation.
        Journal of the American Statistical Association 102.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> list(backtest.scores("model"))
        ['mafe', 'rmse', 'relative_mse', 'coverage', 'interval_score', 'crps', 'log_score', 'r2']
        """
        keys = [check_choice("by", key, _KEYS) for key in ([by] if isinstance(by, str) else by)]
        keys = list(dict.fromkeys(keys if "model" in keys else ["model", *keys]))
        benchmarks = self._place("relative_to", relative_to), self.models.index("mean")
        horizons, layers = np.unique(self._outcomes.horizon), []
        for horizon in horizons:
            cells = self._cells(self._outcomes.horizon == horizon)
            sums, counts = [], []
            for losses in (loss(cells) for loss in _POOLED.values()):
                counted = cells.counted(losses)
                sums.append(losses.sum(axis=1, where=counted))
                counts.append(counted.sum(axis=0))
            ratios = map(cells.relative_mse, benchmarks)
            layers.append(np.stack(np.broadcast_arrays(*sums, *counts, *ratios), axis=2))
        levels = [self.models, self._panel.columns.to_flat_index(), horizons]
        index = pd.MultiIndex.from_product(levels, names=_KEYS)
        table = pd.DataFrame(np.stack(layers, axis=2).reshape(len(index), -1), index)
        groups, n = (
            table.groupby(level=keys if len(keys) > 1 else keys[0], sort=False),
            len(_POOLED),
        )
        totals, means = groups.sum(min_count=1), groups.mean()
        scores = (totals.iloc[:, :n] / totals.iloc[:, n : 2 * n].to_numpy()).set_axis(
            list(_POOLED), axis=1
        )
        scores.insert(2, "relative_mse", means.iloc[:, -2])
        scores = scores.assign(rmse=np.sqrt(scores["rmse"]), r2=1 - means.iloc[:, -1])
        scores.loc[scores.index.isin(list(self._backtest.rivals), "model"), list(_POOLED)[2:]] = (
            np.nan
        )
        return scores

    def losses(
        self, loss: Loss = "relative", *, horizon: int | None = None, series: Hashable = None
    ) -> pd.DataFrame:
        """Each model's mean loss at each target time, as ``arch.bootstrap.MCS`` takes it.

        Replicates are averaged at each time, because they may share their shocks.

        Parameters
        ----------
        loss : {"relative", "squared", "absolute", "interval", "crps", "log_score"}
            "relative" divides each series' squared errors by the "mean" baseline's average one.
            The last three are those of :meth:`scores`, and NaN for a rival.
        horizon : int, optional
            By default the shortest.
        series : label or list of labels, optional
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
        entries = self._outcomes.horizon == self._horizon(horizon)
        cells = self._cells(entries, series)
        losses = getattr(cells, check_choice("loss", loss, _LOSSES))()
        times, means = self._by_time(losses, cells.counted(losses), entries)
        return pd.DataFrame(means.T, times, list(self.models))

    def _by_time(self, values: Floats, counted: Bools, entries: Bools) -> tuple[pd.Index, Floats]:
        """The means [any, time] of ``values`` [any, entry, series] over the ``counted`` cells."""
        kept = counted.any(axis=1)
        labels, time = self._target_times(self._outcomes.target[entries][kept])
        totals = [np.bincount(time, part.sum(axis=1, where=counted)[kept]) for part in values]
        return labels, np.array(totals) / np.bincount(time, counted.sum(axis=1)[kept])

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
        alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    ) -> AccuracyTest:
        """Test whether two models' :meth:`losses` have the same mean.

        Uses Harvey, Leybourne and Newbold's small-sample correction and Student's t. Where
        one model is a special case of the other, see :meth:`clark_west`.

        Parameters
        ----------
        model, rival : str
            Two of ``models``.
        loss, horizon, series : optional
            As in :meth:`losses`.
        alternative : {"two-sided", "less", "greater"}
            "less" is that ``model`` has the smaller losses.

        Returns
        -------
        AccuracyTest
            It has ``statistic`` (negative where ``model`` is better), ``pvalue``,
            ``mean_difference`` and ``nobs``, the number of target times.

        References
        ----------
        Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business and Economic
        Statistics 13.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> backtest = model.backtest(80, refit_every=40)
        >>> backtest.diebold_mariano("sparsevar", "mean").nobs
        40
        """
        table = self.losses(loss, horizon=horizon, series=series)
        pair = [self.models[self._place("model", name)] for name in (model, rival)]
        if loss in _LOSSES[3:] and (pointwise := set(pair) & set(self._backtest.rivals)):
            raise ValueError(
                f"The rival {min(pointwise)!r} gives only points, so no {loss!r} loss."
            )
        differences = (table[pair[0]] - table[pair[1]]).to_numpy()
        alternative = check_choice("alternative", alternative, ALTERNATIVES)
        return zero_mean_test(differences, self._horizon(horizon), alternative)

    def clark_west(
        self,
        model: str,
        rival: str = "mean",
        *,
        horizon: int | None = None,
        series: Hashable = None,
    ) -> AccuracyTest:
        """Test whether ``model`` has any predictive content beyond a special case of itself.

        Estimating coefficients that are truly zero adds noise, so the larger model is expected to
        lose. The test takes that noise off its squared errors. It can therefore reject although
        ``model`` forecasts worse.

        Parameters
        ----------
        model, rival : str
            The larger of two ``models``, and the one that is nested in it.
        horizon, series : optional
            As in :meth:`losses`, whose "relative" scale it uses.

        Returns
        -------
        AccuracyTest
            Its ``statistic`` is positive where ``model`` adds something, and ``pvalue`` is
            one-sided.

        References
        ----------
        Clark and West (2007). Approximately normal tests for equal predictive accuracy in nested
        models. Journal of Econometrics 138.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> model.backtest(80, refit_every=40).clark_west("sparsevar", "mean").pvalue < 0.05
        True
        """
        horizon = self._horizon(horizon)
        entries = self._outcomes.horizon == horizon
        cells = self._cells(entries, series)
        larger, nested = cells.forecasts.point[
            [self._place("model", name) for name in (model, rival)]
        ]
        # The nested model's squared error, less the larger one's, plus their squared difference.
        gains = 2 * (cells.actual - nested) * (larger - nested) / cells.mse(cells.mean)
        gains = self._by_time(gains[None], cells.counted(cells.relative()), entries)[1][0]
        return zero_mean_test(gains, horizon, "greater")

    def pit(self, *, horizon: int | None = None, series: Hashable = None) -> pd.DataFrame:
        """The probability that each model gave to values below the outcome.

        These probability integral transforms are uniform if the forecast distributions are right,
        and at one step also independent over time.

        Parameters
        ----------
        horizon, series : optional
            As in :meth:`losses`.

        Returns
        -------
        DataFrame
            One row per target time and series, and one column per model that is no rival.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> model.backtest(80, refit_every=40).pit().shape
        (160, 4)
        """
        entries = self._outcomes.horizon == self._horizon(horizon)
        cells = self._cells(entries, series)
        entry, column = np.nonzero(cells.counted(cells.forecasts.pit))
        keys = self._origin_columns(self._outcomes.target[entries][entry])
        keys["target"], keys["series"] = (
            keys.pop("origin"),
            self._panel.columns.to_flat_index()[column],
        )
        rows = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
        table = pd.DataFrame(cells.forecasts.pit[:, entry, column].T, rows, list(self.models))
        return table.drop(columns=list(self._backtest.rivals))

    def summary(self, *, relative_to: str = "mean") -> "Summary":
        """Scores and tests by horizon and model, and the table of any portfolios.

        Parameters
        ----------
        relative_to : str
            As in :meth:`scores`.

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
        from sparsevar.evaluation.summary import backtest_report, facts_table

        scores = self.scores(["horizon", "model"], relative_to=relative_to)
        horizons = np.unique(self._outcomes.horizon).tolist()
        scores = scores.reindex(pd.MultiIndex.from_product([horizons, self.models]))
        scores = scores.assign(diebold_mariano=np.nan, clark_west=np.nan)
        for horizon in horizons:
            losses = self.losses(horizon=horizon)
            for model in self.models if len(losses) > horizon else ():
                if model != "ar":
                    differences = (losses[model] - losses["ar"]).to_numpy()
                    test = zero_mean_test(differences, horizon, "two-sided")
                    scores.loc[(horizon, model), "diebold_mariano"] = test.pvalue
                if model in (*self._backtest.plans, "ar"):  # These nest the mean.
                    test = self.clark_west(model, horizon=horizon)
                    scores.loc[(horizon, model), "clark_west"] = test.pvalue
        facts = facts_table(self._backtest, self._schedule, self._skipped, self._outcomes)
        report = backtest_report(self._backtest, facts, scores, relative_to)
        if self.portfolio is not None:
            portfolios = self.portfolio.summary()
            report.tables += portfolios.tables
            report.notes += portfolios.notes
        return report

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

    def plot_calibration(
        self, *, horizon: int | None = None, series: Hashable = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each model's histogram of :meth:`pit`, which is flat if it is calibrated.

        A hump shows distributions that are too wide, a U too narrow, and a slope a bias.

        Parameters
        ----------
        horizon, series : optional
            As in :meth:`losses`.
        ax : matplotlib Axes, optional
            Draw here.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data)
        >>> figure = model.backtest(80, refit_every=40).plot_calibration()
        """
        from sparsevar.plotting.backtest import plot_calibration

        return plot_calibration(
            self.pit(horizon=horizon, series=series), self._horizon(horizon), ax
        )
