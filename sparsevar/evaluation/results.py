"""The labelled outcome of a backtest."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.checks import check_choice
from sparsevar.evaluation.comparison import DieboldMariano, diebold_mariano
from sparsevar.evaluation.scheme import Scheme
from sparsevar.evaluation.windows import Outcomes
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

Loss = Literal["squared", "absolute", "relative"]
_KEYS = ("model", "series", "horizon")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResults:
    """Out-of-sample forecasts and their scores. Made by ``SparseVAR.backtest()``.

    The named fits are followed by the baselines "mean", "random_walk" and "ar".
    """

    _panel: Panel
    _scheme: Scheme
    _outcomes: Outcomes
    _alpha: float
    models: tuple[str, ...]

    @property
    def _errors(self) -> Floats:
        return self._panel.values[self._outcomes.target] - self._outcomes.forecast

    def _relative(self, squares: Floats, rows: Bools) -> Floats:
        """[..., series] over the training mean's squared error; NaN where that is only rounding."""
        actual = self._panel.values[self._outcomes.target[rows]]
        benchmark = np.mean(
            (actual - self._outcomes.forecast[self.models.index("mean"), rows]) ** 2, axis=0
        )
        return squares / np.where(benchmark > 1e-26 * np.mean(actual**2, axis=0), benchmark, np.nan)

    @property
    def _margins(self) -> Floats:
        return NormalDist().inv_cdf(1 - self._alpha / 2) * self._outcomes.spread

    @property
    def forecasts(self) -> pd.DataFrame:
        """One row per model, origin, horizon and series.

        ``origin`` is the last time observed and ``target`` the time forecast. ``error`` is
        ``actual - forecast``; ``lower`` and ``upper`` bound the Gaussian interval.
        """
        panel, outcomes = self._panel, self._outcomes
        model, entry, series = np.indices(outcomes.forecast.shape).reshape(3, -1)
        origin = outcomes.origin[entry]
        columns: dict[str, object] = {"model": pd.Index(self.models)[model]}
        if panel.replicates is not None:
            columns["replicate"] = panel.replicates[panel.replicate[origin]]
        forecast, margin = outcomes.forecast.flatten(), self._margins.ravel()
        return pd.DataFrame(
            {
                **columns,
                "origin": panel.times[origin],
                "target": panel.times[outcomes.target[entry]],
                "horizon": outcomes.horizon[entry],
                "series": panel.columns.to_flat_index()[series],
                "forecast": forecast,
                "actual": panel.values[outcomes.target[entry], series],
                "error": self._errors.ravel(),
                "lower": forecast - margin,
                "upper": forecast + margin,
            }
        )

    def scores(self, by: str | Sequence[str] = ("model", "horizon")) -> pd.DataFrame:
        """MAFE, RMSE, relative MSE and interval coverage.

        ``relative_mse`` is a series' mean squared error over that of its training mean, averaged
        over series and horizons where those are pooled. It alone does not depend on the units.

        Parameters
        ----------
        by : str or sequence of str
            Any of "model", "series" and "horizon". Models are never pooled.
        """
        keys = [check_choice("by", key, _KEYS) for key in ([by] if isinstance(by, str) else by)]
        keys = list(dict.fromkeys(keys if "model" in keys else ["model", *keys]))
        errors, horizons = self._errors, np.unique(self._outcomes.horizon)
        rows = [self._outcomes.horizon == horizon for horizon in horizons]

        def sums(values: Floats) -> Floats:
            return np.stack([values[:, chosen].sum(axis=1) for chosen in rows], axis=2)

        squares = sums(errors**2)
        relative = [self._relative(np.mean(errors[:, at] ** 2, axis=1), at) for at in rows]
        parts = {
            "count": sums(np.ones(errors.shape)),
            "absolute": sums(np.abs(errors)),
            "squares": squares,
            "covered": sums(np.abs(errors) <= self._margins),
            "relative": np.stack(relative, axis=2),
        }
        levels = [self.models, self._panel.columns.to_flat_index(), horizons]
        index = pd.MultiIndex.from_product(levels, names=_KEYS)
        cells = pd.DataFrame({name: part.ravel() for name, part in parts.items()}, index)
        groups = cells.groupby(level=keys if len(keys) > 1 else keys[0], sort=False)
        total = groups.sum()
        return pd.DataFrame(
            {
                "mafe": total["absolute"] / total["count"],
                "rmse": np.sqrt(total["squares"] / total["count"]),
                "relative_mse": groups["relative"].mean(),
                "coverage": total["covered"] / total["count"],
            }
        )

    def losses(
        self, loss: Loss = "relative", *, horizon: int | None = None, series: Hashable = None
    ) -> pd.DataFrame:
        """One row per target time and one column per model, as ``arch.bootstrap.MCS`` takes.

        Parameters
        ----------
        loss : {"relative", "squared", "absolute"}
            "relative" divides each series' squared errors by the training mean's average one.
        horizon : int, optional
            By default the shortest.
        series : label, optional
            By default the mean over all series.
        """
        check_choice("loss", loss, ("squared", "absolute", "relative"))
        chosen = self._outcomes.horizon == self._horizon(horizon)
        errors = self._errors[:, chosen]
        values = np.abs(errors) if loss == "absolute" else errors**2
        if loss == "relative":
            values = self._relative(values, chosen)
        if series is not None:
            names = list(self._panel.columns)
            values = values[..., positions_of([series], names, "No series is named")]
        values = values[..., ~np.isnan(values).any(axis=(0, 1))]
        targets = self._outcomes.target[chosen]
        order = np.argsort(targets)
        means = values.sum(axis=2) / max(values.shape[2], 1)
        return pd.DataFrame(means.T[order], self._panel.index[targets[order]], list(self.models))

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

        Uses Harvey, Leybourne and Newbold's small-sample correction and Student's t. The result
        has ``statistic`` (negative where ``model`` is better), ``pvalue``, ``mean_difference``
        and ``nobs``.
        """
        table = self.losses(loss, horizon=horizon, series=series)
        first, second = (check_choice("model", name, self.models) for name in (model, rival))
        return diebold_mariano((table[first] - table[second]).to_numpy(), self._horizon(horizon))

    def summary(self) -> "Summary":
        """Scores by horizon and model, each tested against the per-series autoregression."""
        from sparsevar.reporting.tables import Report, Table, number

        scheme, outcomes = self._scheme, self._outcomes
        targets = self._panel.times[[outcomes.target.min(), outcomes.target.max()]]
        window = (
            f"expanding from {scheme.start:,}"
            if scheme.window is None
            else f"rolling, {scheme.window:,}"
        )
        facts = [
            ["Targets", " to ".join(map(row_text, targets))],
            ["Series", f"{len(self._panel.columns):,}"],
            ["Origins", f"{len(np.unique(outcomes.origin)):,}"],
            ["Window", f"{window} rows"],
            ["Refit every", f"{scheme.refit_every:,}"],
        ]
        scores, rows = self.scores(), []
        for horizon in np.unique(outcomes.horizon).tolist():
            testable = np.count_nonzero(outcomes.horizon == horizon) > horizon
            for model in self.models:
                mafe, rmse, relative, coverage = scores.loc[(model, horizon)]
                pvalue = ""
                if testable and model != "ar":
                    test = self.diebold_mariano(model, "ar", "relative", horizon=horizon)
                    pvalue = f"{test.pvalue:.3f}"
                first = str(horizon) if model == self.models[0] else ""
                rows.append(
                    [first, model, *map(number, (mafe, rmse, relative)), f"{coverage:.1%}", pvalue]
                )
        headers = ["horizon", "model", "MAFE", "RMSE", "relative MSE", "coverage", "p vs ar"]
        notes = [
            f"Relative MSE is against the training mean. Intervals aim at {1 - self._alpha:.0%}.",
            "p is the Diebold-Mariano test's, two-sided, on relative squared errors.",
        ]
        return Report(
            [Table("Backtest", None, facts, "ll"), Table("Scores", headers, rows, "rlrrrrr")], notes
        )

    def plot(self, *, horizon: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's relative loss minus the autoregression's, accumulated over time."""
        from sparsevar.plotting.backtest import plot_backtest

        return plot_backtest(self.losses("relative", horizon=horizon), self._horizon(horizon), ax)
