"""Connectedness over rolling windows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_integer, check_jobs
from sparsevar.core.estimate import Tuning
from sparsevar.estimation.covariance import Errors, count_factors, with_factors
from sparsevar.estimation.settings import Plan
from sparsevar.evaluation.windows import Fit, Fits, Window, Windows, map_windows
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import named, take_rows
from sparsevar.inputs.panel import Panel
from sparsevar.options import AIC, Lasso
from sparsevar.selection.grid import AUTOMATIC, Grid
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.connectedness import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _tune_convex(fit: Fit, plan: Plan) -> tuple[FittedVAR, Plan]:
    """Tune on one window, for an index that moves only because the data do.

    A tuned fit would keep its zeros for ever, and its covariance jumps whenever an edge enters. So
    separate equations at one penalty stand in for it, and their residuals' covariance at another.
    """
    settings = plan.settings
    if settings.lambda_coef.fixed or settings.method == "minnesota":  # These select nothing anew.
        fitted = fit(plan)
        return fitted, plan._replace(tuning=replace(fitted.estimate.tuning, guide=None))
    penalty, given_precision = settings.penalty, settings.precision is not None
    # Without adaptive weights, BIC would shrink far too much.
    plain = replace(settings, select=AIC(), adaptive=None, prescreen=False)
    separate = replace(
        plain,
        method="joint" if given_precision else "separate",
        penalty=replace(penalty, per_response=False) if isinstance(penalty, Lasso) else penalty,
        factors=False,
    )
    pilot = fit(plan._replace(settings=separate))
    chosen, varying = pilot.estimate.tuning.penalties, np.count_nonzero(pilot.estimate.varying)
    held = separate.with_shape(chosen.shape)
    held = replace(held, lambda_coef=Grid.at(float(chosen.lambda_coef) if varying else 1.0))
    count, level = settings.factors or 0, settings.lambda_precision
    if not given_precision and settings.method != "separate":
        if varying > 2:
            errors = Errors(pilot.evidence, pilot.estimate)
            if settings.factors is None:  # Even after a calm start, a crisis will need one.
                count = max(count_factors(errors), 1)
            if not level.fixed:
                search = replace(plain, lambda_precision=AUTOMATIC)
                rest = with_factors(pilot.evidence, pilot.estimate, errors, search, count)
                level = Grid.at(rest.tuning.lambda_precision or 0.0)
        held = replace(held, method="pwgl", lambda_precision=level if level.fixed else Grid.at(0.0))
    tuning = Tuning(factors=None if given_precision else count, gain=pilot.estimate.tuning.gain)
    plan = Plan(plan.options, held, tuning)
    return fit(plan), plan


def _measure(measure: Measure, count: int, window: Window, fits: Fits) -> Floats:
    """The total, what each of ``count`` series transmits, and what it receives."""
    (fitted,), row = fits.values(), np.full(1 + 2 * count, np.nan)
    if len(window.members) >= min(count, 2):  # One series alone does not show a calm market.
        table = measure.of(fitted, fitted.timeline.names)
        given, taken, _ = table.directional.to_numpy().T
        row[0], row[1 + window.members], row[1 + count + window.members] = table.total, given, taken
    return row


def roll_connectedness(
    panel: Panel, windows: Windows, plan: Plan, measure: Measure, step: int, n_jobs: int | None
) -> "RollingConnectedness":
    length, count = check_integer("window", windows.length, 1), len(panel.columns)
    ends = windows.ticks[length - 1 :: check_integer("step", step, 1)]
    if not ends.size:
        raise ValueError(f"window={length} exceeds the sample's {len(windows.ticks)} rows.")
    # Any tuning in the plan has seen the whole sample.
    plans, use = (
        {"rolling_connectedness": plan._replace(tuning=None)},
        partial(_measure, measure, count),
    )
    schedule = windows.schedule(ends, strict=False)
    found = map_windows(use, windows, schedule, plans, check_jobs(n_jobs), _tune_convex)
    values = np.full((len(ends), 1 + 2 * count), np.nan)
    values[np.isin(ends, list(found))] = list(found.values())
    ticks, rows = np.unique(panel.clock, return_index=True)
    dates = take_rows(panel.times, rows[np.searchsorted(ticks, ends)])
    return RollingConnectedness(values, dates, panel.columns.tolist(), measure, length)


@dataclass(frozen=True, eq=False, repr=False)
class RollingConnectedness:
    """Connectedness in percent, by the last date of each window.

    Made by ``results.rolling_connectedness()``. A window with too few rows holds NaN, and so does
    a series in the windows that it is not in.

    Attributes
    ----------
    window : int
        The rows in each window.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
    >>> rolling = res.rolling_connectedness(60, step=20)
    >>> list(rolling.total.index), rolling.net.shape
    ([59, 79, 99], (3, 3))
    """

    _values: Floats
    _dates: pd.Index
    _names: Sequence[Hashable]
    _measure: Measure
    window: int

    def __repr__(self) -> str:
        return f"<{self._measure.title}: {len(self._dates):,} windows of {self.window:,} rows>"

    def _by_series(self, part: int) -> pd.DataFrame:
        values = np.hsplit(self._values[:, 1:], 2)[part]
        return pd.DataFrame(values, self._dates.copy(), label_index(self._names), copy=True)

    @property
    def total(self) -> pd.Series:
        """The mean share of a series' forecast error variance that comes from the others."""
        return pd.Series(self._values[:, 0].copy(), self._dates.copy(), name="total")

    @property
    def to_others(self) -> pd.DataFrame:
        """What each series, in the columns, transmits to all the others."""
        return self._by_series(0)

    @property
    def from_others(self) -> pd.DataFrame:
        """What each series, in the columns, receives from all the others."""
        return self._by_series(1)

    @property
    def net(self) -> pd.DataFrame:
        """``to_others`` less ``from_others``."""
        return self.to_others - self.from_others

    def plot(
        self, series: Hashable | list[Hashable] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the total, or what some series transmit and receive.

        Parameters
        ----------
        series : label or list of labels, optional
            Give each of these a panel, instead of drawing the total.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single panel; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
        >>> figure = res.rolling_connectedness(60, step=10).plot(["y1", "y2"])
        """
        from sparsevar.plotting.structural import plot_directional, plot_total

        title = f"{self._measure.title}, in windows of {self.window:,} rows"
        if series is None:
            return plot_total(self.total, title, ax)
        chosen = named(series, self._names, "series")
        given, taken = self.to_others.iloc[:, chosen], self.from_others.iloc[:, chosen]
        return plot_directional(given, taken, title, ax)
