"""Whose shocks drive whom: over the sample, by frequency, through time, and row by row."""

import numpy as np

from sparsevar.arrays import Ints
from sparsevar.checks import check_choice, check_integer, check_jobs, check_steps
from sparsevar.core.estimate import Estimator
from sparsevar.dynamics.fitting import fit_timeline
from sparsevar.estimators.held import held_for
from sparsevar.inputs.alignment import take_rows
from sparsevar.networks.connectedness import Connectedness, Measure
from sparsevar.networks.frequencies import check_band
from sparsevar.networks.history import ADDITIVE_KINDS, AdditiveKind, HistoricalDecomposition
from sparsevar.networks.responses import SHOCK_KINDS, ShockKind
from sparsevar.networks.rolling import RollingConnectedness, Windows, measure_windows
from sparsevar.var.covariance_results import CovarianceResults

BandOption = tuple[float, float | None] | None


class ConnectednessResults(CovarianceResults):
    def connectedness(
        self, horizon: int = 10, kind: ShockKind = "generalized", *, band: BandOption = None
    ) -> Connectedness:
        """Share out each series' forecast error variance among the shocks of all series.

        Parameters
        ----------
        horizon : int
            The steps ahead of the forecasts, which count the responses 0 to ``horizon - 1``.
        kind : {"generalized", "orthogonalized"}
            The shocks of Diebold and Yilmaz (2012), or those of their 2009 paper, which depend on
            the order of the columns.
        band : (float, float or None), optional
            Count only one band of frequencies, as Barunik and Krehlik (2018) do: the cycles that
            last more than the first number of rows and at most the second. Bands such as
            ``(2, 8)`` and ``(8, None)`` add up to the whole table. They need a long horizon: that
            paper's responses 0 to 100 are ``horizon=101``.

        Returns
        -------
        Connectedness
            The table in percent, with its margins, total and graph.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> fast, slow = (res.connectedness(101, band=band) for band in [(2, 8), (8, None)])
        >>> abs(fast.total + slow.total - res.connectedness(101).total) < 1e-10
        True
        """
        return self._measure(horizon, kind, band).of(self._fitted, self.names)

    def rolling_connectedness(
        self,
        window: int,
        horizon: int = 10,
        kind: ShockKind = "generalized",
        *,
        band: BandOption = None,
        step: int = 1,
        n_jobs: int | None = 1,
    ) -> RollingConnectedness:
        """Fit the model again on each rolling window, and measure its connectedness.

        Nothing is tuned window by window, so the result moves only because the data do. Penalties
        that were given as numbers are kept. If ``lambda_coef`` was tuned, both penalties and the
        number of factors are chosen once, on a few windows spread over the whole sample.

        Parameters
        ----------
        window : int
            The rows in each window (of each replicate), those that serve only as lags included.
        horizon, kind, band : optional
            As in :meth:`connectedness`.
        step : int
            The rows from one window to the next.
        n_jobs : int or None
            Workers that share the windows, through joblib.

        Returns
        -------
        RollingConnectedness
            The total, and each series' ``to_others``, ``from_others`` and ``net``, by date.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
        >>> res.rolling_connectedness(80, step=5).total.shape
        (5,)
        """
        windows = Windows(self.model._timeline, check_integer("window", window, 1))
        step, n_jobs = check_integer("step", step, 1), check_jobs(n_jobs)
        measure = self._measure(horizon, kind, band)
        ticks, rows = np.unique(self._panel.clock, return_index=True)
        chosen = np.flatnonzero(ticks >= ticks[0] + window - 1)[::step]
        if not chosen.size:
            raise ValueError(f"window={window} exceeds the sample's {np.ptp(ticks) + 1} rows.")
        ends = ticks[chosen]
        usable = windows.usable(ends)
        estimator = self._held_estimator(window, usable)
        values = np.full((len(ends), 1 + 2 * self.neqs), np.nan)
        values[np.isin(ends, usable)] = measure_windows(windows, usable, estimator, measure, n_jobs)
        dates = take_rows(self._panel.times, rows[chosen])
        return RollingConnectedness(values, dates, self.names, measure, window)

    def historical_decomposition(
        self, kind: AdditiveKind = "orthogonalized"
    ) -> HistoricalDecomposition:
        """Split each series, row by row, into the effects of all the shocks so far.

        Parameters
        ----------
        kind : {"orthogonalized", "unit"}
            Cholesky shocks, which credit the earlier column with whatever two errors share, or
            the equations' errors as they are, which do not depend on the order. Generalized shocks
            overlap, so their effects would not add up to the data.

        Returns
        -------
        HistoricalDecomposition
            The parts, as a table or a plot.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
        >>> res.historical_decomposition().to_frame("y3").shape
        (99, 4)
        """
        if check_choice("kind", kind, ADDITIVE_KINDS) == "orthogonalized":
            self._warn_of_ignored_correlation()
        observed = self._timeline.values[self._timeline.targets]
        return HistoricalDecomposition(
            self._fitted, self._by_equation(observed, self._labels.rows), self.names, kind
        )

    def _measure(self, horizon: int, kind: str, band: BandOption) -> Measure:
        horizon, kind = check_steps("horizon", horizon), check_choice("kind", kind, SHOCK_KINDS)
        measure = Measure(horizon, kind, check_band(band, horizon))
        self._warn_of_ignored_correlation()
        return measure

    def _held_estimator(self, window: int, ends: Ints) -> Estimator:
        if not self._settings.lambda_coef.fixed:
            problems = Windows(self._timeline, window).for_tuning(ends)  # With any holes filled.
            return held_for(problems, self._settings.with_shape(self._estimate.shape))
        estimate = self._estimate
        if estimate.settled is None:  # It was loaded from a file.
            estimate = fit_timeline(self.model._timeline, self._estimator).estimate
        return estimate.settled or self._estimator
