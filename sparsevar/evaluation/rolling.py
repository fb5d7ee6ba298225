"""Connectedness over rolling windows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_integer, check_jobs
from sparsevar.core.estimate import Tuning
from sparsevar.core.memory import DEFAULT_LIMIT
from sparsevar.core.problem import Problem
from sparsevar.design.timeline import Timeline
from sparsevar.estimation import pipeline
from sparsevar.estimation.common_variance import Errors
from sparsevar.estimation.covariance import count_factors, with_factors
from sparsevar.estimation.settings import Plan, Settings
from sparsevar.exceptions import warn_of_failed_refits
from sparsevar.inputs.alignment import take_rows
from sparsevar.inputs.names import named
from sparsevar.inputs.panel import Panel
from sparsevar.networks.graphs import label_index
from sparsevar.options import AIC, Lasso
from sparsevar.parallel import parallel_map
from sparsevar.selection.grid import AUTOMATIC, Grid
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline
from sparsevar.smoothing.holes import Holes
from sparsevar.structural.connectedness import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TUNING_WINDOWS = 7  # Enough to meet a long crisis, and for a median that it does not move.


def _typical(lambdas: list) -> Grid:
    """The median, over the windows in which there was anything to fit."""
    found = np.array(lambdas, float)
    return Grid.at(float(np.median(found[found >= 0])) if (found >= 0).any() else 1.0)


def _typical_tuning(windows: Sequence[Problem], settings: Settings) -> tuple[Settings, Tuning]:
    """A stand-in for the tuned ``settings``, at the penalties that are typical of ``windows``.

    Tuning is a choice among candidates, so its result jumps. What is left here is convex: separate
    equations at one penalty, and then the covariance of their residuals at another.
    """
    penalty, given_precision = settings.penalty, settings.precision is not None
    # Adaptive weights come from a tuned pilot. Without them, BIC would shrink far too much.
    plain = replace(settings, select=AIC(), adaptive=None, prescreen=False)
    separate = replace(
        plain,
        method="joint" if given_precision else "separate",
        penalty=replace(penalty, per_response=False) if isinstance(penalty, Lasso) else penalty,
        lambda_coef=AUTOMATIC,
        factors=False,
    )
    fits = [pipeline.fit(window, separate) for window in windows]
    separate = replace(
        separate, lambda_coef=_typical([fit.tuning.penalties.lambda_coef for fit in fits])
    )
    count = settings.factors or 0
    if given_precision or settings.method == "separate":
        return separate, Tuning(factors=None if given_precision else count)
    # The refit that removes the penalty's bias jumps whenever an edge enters, so any common
    # variance is carried by factors, even if only one crisis has it.
    varying = [pair for pair in zip(windows, fits, strict=True) if pair[1].varying.any()]
    if settings.factors is None:
        counts = [count_factors(Errors(*pair)) for pair in varying]
        count = max(int(np.median(counts)), 1) if any(counts) else 0
    level = settings.lambda_precision
    if not level.fixed:
        search = replace(plain, lambda_precision=AUTOMATIC)
        pairs = [(window, pipeline.fit(window, separate)) for window, _ in varying]
        level = _typical(
            [
                with_factors(*pair, Errors(*pair), search, count).tuning.lambda_precision
                for pair in pairs
            ]
        )
    return replace(separate, method="pwgl", lambda_precision=level), Tuning(factors=count)


@dataclass(frozen=True)
class Windows:
    """Stretches of ``length`` ticks of the clock, each named by its last."""

    timeline: Timeline
    length: int

    def ending(self, end: int) -> Timeline:
        return self.timeline.window(end + 1 - self.length, end + 1)

    def usable(self, ends: Ints) -> Ints:
        """Those of ``ends`` whose windows have enough rows between any gaps. Raises if none do."""
        found, shortage, what = [], None, f"window={self.length}"
        for end in ends:
            window = self.ending(end)
            try:
                if window.missing == "em":
                    Holes(window, DEFAULT_LIMIT).require_observations(what)
                else:
                    window.require_rows(what)
                found.append(end)
            except ValueError as error:
                shortage = error
        if shortage and not found:
            raise shortage
        return np.array(found)

    def for_tuning(self, ends: Ints) -> list[Problem]:
        """A few windows, spread evenly over ``ends``."""
        chosen = np.linspace(0, len(ends) - 1, TUNING_WINDOWS).round().astype(int)
        return [self.ending(end).problem() for end in ends[np.unique(chosen)]]


def _measure_window(
    windows: Windows, settings: Settings, tuning: Tuning, measure: Measure, end: int
) -> tuple[Floats, bool]:
    fitted = fit_timeline(windows.ending(end), settings, tuning)
    table = measure.of(fitted, fitted.timeline.names)
    given, taken, _ = table.directional.to_numpy().T
    return np.concatenate([[table.total], given, taken]), fitted.estimate.report.converged


def roll_connectedness(
    panel: Panel,
    timeline: Timeline,
    fitted: FittedVAR,
    plan: Plan,
    measure: Measure,
    window: int,
    step: int,
    n_jobs: int | None,
) -> "RollingConnectedness":
    """``timeline`` is the model's, with any holes left open."""
    windows = Windows(timeline, check_integer("window", window, 1))
    step, n_jobs = check_integer("step", step, 1), check_jobs(n_jobs)
    ticks, rows = np.unique(panel.clock, return_index=True)
    chosen = np.flatnonzero(ticks >= ticks[0] + window - 1)[::step]
    if not chosen.size:
        raise ValueError(f"window={window} exceeds the sample's {np.ptp(ticks) + 1} rows.")
    usable, tuning = windows.usable(ticks[chosen]), fitted.estimate.tuning
    settings = plan.settings.with_shape(tuning.penalties.shape)
    if not settings.lambda_coef.fixed:
        problems = Windows(fitted.timeline, window).for_tuning(usable)
        settings, tuning = _typical_tuning(problems, settings)
    elif not tuning.complete:
        tuning = fit_timeline(timeline, settings).estimate.tuning
    shared = (windows, settings, replace(tuning, guide=None), measure)
    outcomes = list(parallel_map(_measure_window, shared, usable.tolist(), n_jobs, "windows"))
    warn_of_failed_refits(sum(not converged for _, converged in outcomes), len(outcomes))
    values = np.full((len(chosen), 1 + 2 * len(panel.columns)), np.nan)
    values[np.isin(ticks[chosen], usable)] = [row for row, _ in outcomes]
    dates = take_rows(panel.times, rows[chosen])
    return RollingConnectedness(values, dates, panel.columns.tolist(), measure, window)


@dataclass(frozen=True, eq=False, repr=False)
class RollingConnectedness:
    """Connectedness in percent, by the last date of each window.

    Made by ``results.rolling_connectedness()``. A window with too few complete rows holds NaN.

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
        from sparsevar.plotting.connectedness import plot_directional, plot_total

        title = f"{self._measure.title}, in windows of {self.window:,} rows"
        if series is None:
            return plot_total(self.total, title, ax)
        chosen = named(series, self._names, "series")
        given, taken = self.to_others.iloc[:, chosen], self.from_others.iloc[:, chosen]
        return plot_directional(given, taken, title, ax)
