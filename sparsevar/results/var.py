"""``SparseVARResults``."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice, check_flag, check_number, check_steps
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem
from sparsevar.design.specification import chosen_lags, subject_means
from sparsevar.design.timeline import Timeline
from sparsevar.estimation.covariance import ignored_correlation_notes
from sparsevar.evaluation.rolling import RollingConnectedness, roll_connectedness
from sparsevar.evaluation.windows import Windows
from sparsevar.exceptions import warn
from sparsevar.forecasting.forecast import (
    ErrorModel,
    Forecast,
    Forecasting,
    Request,
    steps_come_first,
)
from sparsevar.forecasting.volatility import Volatility
from sparsevar.inference.edges import EdgeTests
from sparsevar.inference.preparation import Sampling
from sparsevar.inference.regulators import RegulatorTests
from sparsevar.inputs.names import named
from sparsevar.networks.graphs import EdgeKind
from sparsevar.networks.scores import padded_problem
from sparsevar.options import CENTRE_NAMES
from sparsevar.process import Process
from sparsevar.results.base import Results
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.smoothing.holes import Holes
from sparsevar.structural.connectedness import Connectedness, Measure, check_band
from sparsevar.structural.history import ADDITIVE_KINDS, AdditiveKind, HistoricalDecomposition
from sparsevar.structural.identification import KINDS, Scheme, Shocks, identify
from sparsevar.structural.responses import (
    RESPONSE_KINDS,
    SHOCK_KINDS,
    ImpulseResponses,
    ResponseKind,
    Series,
    ShockKind,
)
from sparsevar.structural.variance import VarianceDecomposition

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


BandOption = tuple[float, float | None] | None


def _random_walk(centre: str) -> Any:
    return next((option for option, name in CENTRE_NAMES.items() if name == centre), False)


@dataclass(frozen=True, eq=False, repr=False)
class SparseVARResults(Results):
    """A fitted :class:`SparseVAR`, as its ``fit`` and :func:`load` return it.

    Start with :meth:`summary`. The estimates are in ``params``, ``coefs`` and ``sigma_u``.
    :meth:`forecast` and :meth:`get_forecast` look ahead, :meth:`edges` lists the networks, and
    :meth:`irf` follows a shock. Names shared with statsmodels' ``VARResults`` mean the same.
    A result never changes: every table and array that it hands out is a copy.

    Attributes
    ----------
    model : SparseVAR
        The model that was fitted.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
    >>> res.params.index.tolist()
    ['const', 'L1.y1', 'L1.y2']
    >>> res.forecast(3).shape
    (3, 2)
    """

    _fitted: FittedVAR

    @property
    def _timeline(self) -> Timeline:
        return self._fitted.timeline

    @property
    def _process(self) -> Process:
        return self._fitted.process

    @property
    def _latest(self) -> Estimate:
        if self._estimate.level is None:
            return self._estimate
        latest, count = self._forecasting.level.latest, self._estimate.free_coef.shape[1]
        free_coef = latest.input_coefs[:, :count]
        return replace(self._estimate, intercept=latest.intercept, free_coef=free_coef)

    @property
    def _regression(self) -> Problem:
        return self._fitted.around_level(self._problem)

    @property
    def _evidence(self) -> Problem:
        return self._fitted.evidence

    @property
    def _ranked(self) -> Problem:
        several = self._fitted.holes is None and len(self._timeline.lag_orders) > 1
        if not several:
            return self._evidence
        return self._fitted.around_level(padded_problem(self._timeline))

    @property
    def _source_index(self) -> pd.Index:
        return self._labels.responses

    @cached_property
    def _tests(self) -> EdgeTests:
        sampling = Sampling.of(self.model._panel, self._fitted)
        parts = (
            self._regression,
            self._labels,
            self._estimate,
            self._settings.weights,
            self._fitted,
            sampling,
        )
        if self._problem.regulators is None:
            return EdgeTests(*parts)
        return RegulatorTests(*parts, self._settings.n_jobs)

    @cached_property
    def _between_tests(self) -> EdgeTests:
        return self._between_fit(None)._tests.of_independent_rows()

    def _tests_of(self, kind: EdgeKind) -> EdgeTests:
        return self._between_tests if kind == "between" else self._tests

    @cached_property
    def _forecasting(self) -> Forecasting:
        return Forecasting(self.model._panel, self.model._timeline, self._fitted)

    def _request(self, *arguments: Any) -> Request:
        request = Request(*arguments)
        if request.given is not None:
            self._warn_of_ignored_correlation()
        return request

    @cached_property
    def _imputation(self) -> tuple[Floats, Floats]:
        """Values and standard errors, on the panel's rows."""
        holes = self._fitted.holes or Holes(self._timeline, self._settings.memory_limit)
        return holes.imputed(self._process)

    def _shocks(self, kind: str, kinds: tuple[str, ...], identification: Scheme | None) -> Shocks:
        if check_choice("kind", kind, kinds) != "unit":
            self._warn_of_ignored_correlation()
        return identify(kind, identification, self._fitted, self.model._panel)

    def _measure(self, horizon: int, kind: str, band: BandOption) -> Measure:
        horizon, kind = check_steps("horizon", horizon), check_choice("kind", kind, SHOCK_KINDS)
        measure = Measure(horizon, KINDS[kind], check_band(band, horizon))
        self._warn_of_ignored_correlation()
        return measure

    def _warn_of_ignored_correlation(self) -> None:
        if self._settings.method == "separate" and not self._settings.factors:
            warn(ignored_correlation_notes(self._evidence, self._estimate))

    @property
    def _error_scale(self) -> Floats:
        """The size of each row's error over that for one step, which ``_residuals`` are for."""
        decay = self._timeline.decay
        return np.ones((1, self.neqs)) if decay is None else decay.error_scale(self._timeline.gaps)

    @property
    def k_ar(self) -> int:
        """The lag order."""
        return self._timeline.lags

    @property
    def coefs(self) -> Floats:
        """``coefs[l, i, j]`` is series j at lag ``l + 1`` in equation i."""
        return self._process.coefs.copy()

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """One-step predictions on the rows fitted."""
        observed = self._timeline.values[self._timeline.targets]
        return self._by_equation(observed - self._residuals * self._error_scale, self._labels.rows)

    @property
    def level(self) -> pd.DataFrame:
        """Where each modelled series would settle, as known after each row that was fitted.

        It moves with ``trend="local"`` and in an ensemble, and ``intercept`` goes with its last
        row. Seasons are averaged out, and ``exog`` is at zero. An unstable fit has none: it is NaN.

        Examples
        --------
        >>> import numpy as np
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 200, seed=0).data.add(np.arange(200) / 20, axis=0)
        >>> level = sv.SparseVAR(data, trend="local").fit().level
        >>> bool((level.iloc[-1] > level.iloc[0] + 5).all())
        True
        """
        values = self._forecasting.level.values()[self._fitted.rows]
        return self._by_equation(values, self._labels.rows)

    @property
    def own_weight(self) -> float:
        """The factor on the penalty of own lags."""
        return float(self._estimate.tuning.penalties.shape.own_weight)

    @property
    def lag_decay(self) -> float:
        """The exponent by which the penalty grows with the lag."""
        return float(self._estimate.tuning.penalties.shape.lag_decay)

    @property
    def random_walk(self) -> bool | Literal["persistent"]:
        """Which own first lags were shrunk toward one: none, all, or the persistent series'."""
        return _random_walk(self._estimate.tuning.penalties.shape.centre)

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that was scored, in order. Lower is better within one ``stage``.

        ``selected`` marks the rows that gave the two penalties.
        """
        table, shapes = super().selection, [row.shape for row in self._estimate.report.candidates]
        table.insert(3, "own_weight", [shape.own_weight for shape in shapes])
        table.insert(4, "lag_decay", [shape.lag_decay for shape in shapes])
        table.insert(5, "random_walk", [_random_walk(shape.centre) for shape in shapes])
        return table

    def is_stable(self) -> bool:
        """Say whether the effect of every shock dies out.

        Returns
        -------
        bool
            Whether every eigenvalue of the companion matrix lies strictly inside the unit circle.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.is_stable()
        True
        """
        return self._fitted.is_stable

    def summary(self, max_rows: int = 40, *, pvalues: bool = False) -> "Summary":
        """Describe the model, how it was fitted, and its largest coefficients.

        Parameters
        ----------
        max_rows : int
            The most coefficients to list. If there are more, those largest in standard deviations
            are listed, and own lags take at most a quarter of the rows that others could fill.
        pvalues : bool
            Also test the edges of both networks, allowing for their selection.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> "L1.y1" in str(res.summary())
        True
        """
        from sparsevar.results.summary import summarize_var

        return summarize_var(self, self.model._panel, self._fitted, max_rows, pvalues)

    def plot_coefficients(
        self, *, lags: int | list[int] | None = None, series: list[Hashable] | None = None
    ) -> "Figure":
        """Draw the coefficients of lags and exog as heat maps, in standard deviations.

        A row is an equation, and a column is a predictor in it.

        Parameters
        ----------
        lags : int or list of int, optional
            The lags that get a map each. By default all do, if there are at most four. With
            more, one map has each pair's largest coefficient, and bars show each lag's size.
        series : list of labels, optional
            The series to show. By default all, or of more than 150 the 60 most connected.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=6).fit()
        >>> res.plot_coefficients().axes[0].get_title()
        'Largest over 6 lags'
        >>> res.plot_coefficients(lags=[1, 2], series=["y1", "y2"]).axes[0].get_title()
        'Lag 1'
        """
        from sparsevar.plotting.coefficients import plot_lags, plot_matrix
        from sparsevar.results.summary import exog_tables

        lag, standardized = self._problem.lag[self._problem.shared], self._standardized
        orders = chosen_lags(lags, self._timeline.lag_orders)
        chosen = None if series is None else named(series, self.names, "series")
        if self._problem.regulators is not None:
            shown = standardized.loc[:, np.isin(lag, [0, *orders])]
            return plot_matrix(shown if chosen is None else shown.iloc[chosen], False)
        by_lag = {order: standardized.to_numpy()[:, lag == order] for order in orders}
        exog = pd.concat(
            [exog_tables(self, self._timeline.terms)[1], standardized.loc[:, lag == 0]], axis=1
        )
        return plot_lags(
            by_lag, exog, chosen, lags is not None, bool(self._estimate.tuning.members)
        )

    @property
    def transform(self) -> pd.Series:
        """Each series' FRED-MD code, as given or as ``transform="auto"`` chose it.

        1 is the values, 2 their differences, 4 their logs and 5 the differences of the logs. Pass
        it as ``transform=`` to model other rows in the same way.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(3, 200, seed=0).data
        >>> data["y1"] = data["y1"].cumsum()
        >>> sv.SparseVAR(data, transform="auto").fit().transform.tolist()
        [2, 1, 1]
        """
        codes = self.model._timeline.transform.codes
        return pd.Series(codes, self._labels.responses.copy(), name="transform")

    @property
    def imputed(self) -> pd.DataFrame:
        """``endog`` with each hole filled by its expectation given all that was observed.

        It has the rows, the order and the units that were passed. Under a log ``transform`` a
        filled value is a median.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 80, seed=0).data
        >>> data.iloc[-1, :2] = float("nan")
        >>> res = sv.SparseVAR(data, missing="em").fit()
        >>> bool(res.imputed.notna().all().all())
        True
        >>> (res.imputed_se.iloc[-1] > 0).tolist()
        [True, True, False, False]
        """
        return self.model._panel.as_passed(self._imputation[0])

    @property
    def imputed_se(self) -> pd.DataFrame:
        """The standard errors of ``imputed``, which are zero where a cell was observed.

        They take the coefficients as known. Under a log ``transform`` they are the filled value
        times the standard error of its log.
        """
        return self.model._panel.as_passed(self._imputation[1])

    @property
    def em_rounds(self) -> int:
        """How many times ``missing="em"`` filled the holes and fitted; zero if it had no need."""
        return self._estimate.report.em_rounds

    @property
    def em_converged(self) -> bool:
        """Whether the last of those rounds left the fit where it was."""
        return self._estimate.report.em_converged

    @property
    def resid(self) -> pd.DataFrame:
        """Residuals on the rows fitted; NaN where the series was not observed."""
        observed, resid = self._problem.observed, super().resid * self._error_scale
        return resid if observed is None else resid.where(observed)

    @cached_property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the observed cells, without constant series."""
        if (holes := self._fitted.holes) is None:
            return super().llf - float(np.log(self._error_scale[:, self._estimate.varying]).sum())
        return holes.conditional(self._process, np.flatnonzero(self._estimate.varying)).loglike

    @steps_come_first
    def forecast(
        self,
        steps: int = 1,
        *,
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        given: Any = None,
        transformed: bool = False,
    ) -> pd.DataFrame:
        """Point forecasts, in the units of ``endog``.

        The forecast of a logged series is the plain back-transform, which is a median.

        Parameters
        ----------
        steps : int
            How far ahead.
        history : DataFrame or array_like, optional
            Start from the end of these rows instead of the sample's, without refitting. They are
            in the units of ``endog``. With ``missing="em"`` they may have holes.
        exog : DataFrame or array_like, optional
            Its values over the steps ahead, if the model has any.
        replicate : label, optional
            The replicate to continue; by default the last.
        given : DataFrame, mapping or array_like, optional
            Future values to condition on, NaN where free, in the forecast's own units. Rows are
            labelled like the forecast's, or else start at the first step. Series may be left out.
            A sparse fit passes too little on to the other series: use ``fit("minnesota")``.
        transformed : bool
            Forecast the series as the model's ``transform`` made them.

        Returns
        -------
        DataFrame
            One row per step, on the continued calendar.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.forecast(3).shape
        (3, 4)
        >>> res.forecast(2, given={"y1": [1.0, 2.0]})["y1"].tolist()
        [1.0, 2.0]
        """
        request = self._request(steps, history, exog, replicate, given, transformed)
        origin, prediction = self._forecasting.predict(request)
        return self._by_equation(prediction.mean, origin.future)

    @steps_come_first
    def get_forecast(
        self,
        steps: int = 1,
        *,
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        given: Any = None,
        transformed: bool = False,
        volatility: Volatility = "constant",
        errors: ErrorModel = "gaussian",
        n_resamples: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecasts with intervals.

        If ``lambda_coef`` was tuned, the intervals count the error of estimating the model. At a
        given penalty they take the model as known, as statsmodels' do.

        Parameters
        ----------
        steps, history, exog, replicate, given, transformed : optional
            As in :meth:`forecast`.
        volatility : {"constant", "dynamic"}
            The errors' variances are those of ``sigma_u``, or follow the latest errors of the
            sample or of ``history`` by a GARCH recursion for each series.
        errors : {"gaussian", "bootstrap"}
            Future errors are normal, or resampled residual rows.
        n_resamples, seed : int, optional
            For the bootstrap: the number of paths (2,000) and their seed (0).

        Returns
        -------
        Forecast
            The points, standard errors and intervals, and their plot.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.get_forecast(3, volatility="dynamic").conf_int()["upper"].shape
        (3, 4)
        """
        request = self._request(steps, history, exog, replicate, given, transformed, volatility)
        return self._forecasting.forecast(request, errors, n_resamples, seed)

    @steps_come_first
    def forecast_cov(
        self,
        steps: int = 1,
        *,
        cumulative: bool = False,
        volatility: Volatility = "constant",
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        given: Any = None,
        transformed: bool = False,
    ) -> Floats:
        """The covariance of the forecast errors at each step.

        As in statsmodels, the model is taken as known, so that by default the first step's is
        ``sigma_u``. For logged series in their own units it holds to first order.

        Parameters
        ----------
        steps : int
            How far ahead.
        cumulative : bool
            Take the errors' sums from the first step to each one: the risk of a return over
            several periods. Logged series need ``transformed=True`` with it.
        volatility, history, exog, replicate, given, transformed : optional
            As in :meth:`get_forecast`. Future ``exog`` is needed only for logged series.

        Returns
        -------
        ndarray
            Of shape (steps, series, series).

        Examples
        --------
        >>> import numpy as np
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> month = res.forecast_cov(21, cumulative=True, volatility="dynamic")[-1]
        >>> weights = np.full(4, 0.25)
        >>> bool(weights @ month @ weights > 0)
        True
        """
        self._warn_of_ignored_correlation()
        request = Request(steps, history, exog, replicate, given, transformed, volatility)
        return self._forecasting.covariances(request, cumulative)

    @steps_come_first
    def simulate(
        self,
        steps: int,
        *,
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        given: Any = None,
        transformed: bool = False,
        volatility: Volatility = "constant",
        errors: ErrorModel = "gaussian",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """One random future path of the fitted model.

        Parameters
        ----------
        steps, history, exog, replicate, given, transformed, volatility, errors : optional
            As in :meth:`get_forecast`.
        seed : int, optional
            Makes the path repeatable.

        Returns
        -------
        DataFrame
            One row per step. It passes through the cells of ``given``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> res.simulate(12, seed=0).shape
        (12, 4)
        """
        request = self._request(steps, history, exog, replicate, given, transformed, volatility)
        return self._forecasting.simulate(request, errors, seed)

    def irf(
        self,
        periods: int = 10,
        kind: ResponseKind = "orthogonalized",
        *,
        impulse: Series = None,
        cumulative: bool = False,
        identification: Scheme | None = None,
        scale: float | None = None,
        levels: bool = False,
    ) -> ImpulseResponses:
        """Trace how every series responds to a shock.

        A response adds up many small effects, which a sparse fit drops: it is then too small, or
        exactly zero. Use ``fit("minnesota")``, or read the estimate in the responses' ``bands()``.
        A moving ``level`` is held still here, in :meth:`fevd` and in :meth:`connectedness`.

        Parameters
        ----------
        periods : int
            The number of steps after the shock.
        kind : {"orthogonalized", "generalized", "unit"}
            Shocks from a Cholesky factor (the order of the columns matters), to one error with the
            others moving as they usually do (it does not), or of one unit to one error alone.
        impulse : label or list of labels, optional
            The shocks to trace; by default each in turn. Fewer make the bands faster and smaller.
        cumulative : bool
            Sum the responses over the steps so far.
        identification : Recursive, Instrument, Signs or LongRun, optional
            What defines the orthogonalized shocks, in place of the order of the columns.
        scale : float, optional
            The shocked series' own first response, in its units or in logs if it is logged. By
            default a shock is of one standard deviation, or of one unit.
        levels : bool
            Undo the differences that ``transform`` took of each series. A logged series still
            responds in logs, where 0.01 is one per cent.

        Returns
        -------
        ImpulseResponses

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.irf(6, "generalized", impulse="y2", cumulative=True).values.shape
        (7, 4, 1)
        """
        periods = check_steps("periods", periods, 0)
        if scale is not None and not check_number("scale", scale, -np.inf):
            raise ValueError("scale must not be zero.")
        options = check_flag("cumulative", cumulative), scale, check_flag("levels", levels)
        shocks = self._shocks(kind, RESPONSE_KINDS, identification)
        columns = named(impulse, shocks.names, "impulse")
        return ImpulseResponses(self._fitted, self.names, shocks, columns, periods, *options)

    def fevd(
        self,
        periods: int = 10,
        kind: ShockKind = "orthogonalized",
        *,
        identification: Scheme | None = None,
        levels: bool = False,
    ) -> VarianceDecomposition:
        """Split each series' forecast error variance among the shocks.

        A sparse fit credits too much of it to a series' own shocks. Use ``fit("minnesota")``.

        Parameters
        ----------
        periods : int
            The longest horizon.
        kind : {"orthogonalized", "generalized"}
            As in :meth:`irf`. Generalized shares are scaled to sum to one.
        identification, levels : optional
            As in :meth:`irf`. The shares sum to less than one if only some shocks are identified.

        Returns
        -------
        VarianceDecomposition

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> float(res.fevd(6).decomp[0, -1].sum().round(6))
        1.0
        """
        periods, levels = check_steps("periods", periods), check_flag("levels", levels)
        shocks = self._shocks(kind, SHOCK_KINDS, identification)
        return VarianceDecomposition(self._fitted, self.names, shocks, periods, levels)

    def connectedness(
        self, horizon: int = 10, kind: ShockKind = "generalized", *, band: BandOption = None
    ) -> Connectedness:
        """Share out each series' forecast error variance among the shocks of all series.

        A sparse fit drops small spillovers, and understates the total. Use ``fit("minnesota")``.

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
        retune_every: int | None = None,
        min_rows: int | None = None,
        backfill: bool | None = None,
    ) -> RollingConnectedness:
        """Fit the model again on each rolling window, and measure its connectedness.

        No value depends on a later row. Penalties that were given as numbers are kept. What was
        tuned is tuned on the first window and then held, so the result moves only because the data
        do. Series join and leave as in ``SparseVAR.backtest``, and then it is tuned anew.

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
        retune_every : int, optional
            Also tune at every so many windows. The result may jump there.
        min_rows, backfill : optional
            As in ``SparseVAR.backtest``.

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
        windows = Windows.read(self.model._timeline, window, retune_every, min_rows, backfill)
        measure = self._measure(horizon, kind, band)
        return roll_connectedness(self.model._panel, windows, self._plan, measure, step, n_jobs)

    def historical_decomposition(
        self, kind: AdditiveKind = "orthogonalized", *, identification: Scheme | None = None
    ) -> HistoricalDecomposition:
        """Split each series, row by row, into the effects of all the shocks so far.

        A sparse fit credits too much to a series' own shocks. Use ``fit("minnesota")``.

        Parameters
        ----------
        kind : {"orthogonalized", "unit"}
            Cholesky shocks, which credit the earlier column with whatever two errors share, or
            the equations' errors as they are, which do not depend on the order. Generalized shocks
            overlap, so their effects would not add up to the data.
        identification : optional
            As in :meth:`irf`.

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
        self._timeline.require_equal_gaps("historical_decomposition")
        shocks = self._shocks(kind, ADDITIVE_KINDS, identification)
        observed = self._by_equation(
            self._timeline.values[self._timeline.targets], self._labels.rows
        )
        return HistoricalDecomposition(self._fitted, self.names, shocks, observed)

    def between_graph(self, *, lambda_precision: float | None = None) -> "nx.Graph":
        """Build the graph of partial correlations between the subjects' means.

        A subject is what ``center_replicates`` names, or else the first key of ``replicates`` that
        ``center_times`` does not. An edge says that subjects with a high mean in one series have a
        high (or low) one in another, given the rest. Means of few rows also carry some of the
        correlation within subjects.

        Parameters
        ----------
        lambda_precision : float, optional
            The graphical lasso's penalty; by default BIC chooses it. 0 gives every partial
            correlation, and needs more subjects than series.

        Returns
        -------
        networkx.Graph
            An edge's ``weight`` is the partial correlation.

        Examples
        --------
        >>> import numpy as np, sparsevar as sv
        >>> rng = np.random.default_rng(0)
        >>> traits = rng.standard_normal((60, 1, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
        >>> diaries = traits + rng.standard_normal((60, 30, 3))
        >>> list(sv.SparseVAR(diaries, center_replicates=True).fit().between_graph().edges)
        [('y1', 'y2')]
        """
        return self._between_fit(lambda_precision).contemporaneous_graph()

    def _between_fit(self, lambda_precision: float | None) -> "SparseVARResults":
        between = type(self.model)(subject_means(self.model._panel, self._timeline), 0, time=False)
        return between.fit(lambda_precision=lambda_precision, factors=0)

    def test_whiteness(self, nlags: int = 10, signif: float = 0.05, adjusted: bool = False) -> Any:
        """Test that the residuals have no autocorrelation, with the portmanteau statistic.

        Each nonzero lag coefficient costs a degree of freedom, or less if it is shrunk or the
        replicates are short. The autocorrelation that centring causes is allowed for.

        Parameters
        ----------
        nlags : int
            The longest lag tested. It should exceed the model's.
        signif : float
            The level of the test.
        adjusted : bool
            Use the small-sample statistic. Unless there are many more rows than series, the plain
            one hardly ever rejects.

        Returns
        -------
        statsmodels.tsa.vector_ar.hypothesis_test_results.WhitenessTestResults
            With ``test_statistic``, ``pvalue``, ``df`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data, lags=0).fit().test_whiteness(adjusted=True).conclusion
        'reject'
        """
        from sparsevar.inference.residuals import Residuals, whiteness

        return whiteness(
            Residuals.of(self._fitted, self._estimate.varying), nlags, signif, adjusted
        )

    def test_normality(self, signif: float = 0.05) -> Any:
        """Test that the residuals are normal, with the multivariate Jarque-Bera statistic.

        Parameters
        ----------
        signif : float
            The level of the test.

        Returns
        -------
        statsmodels.tsa.vector_ar.hypothesis_test_results.NormalityTestResults
            With ``test_statistic``, ``pvalue``, ``df`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().test_normality().df
        4
        """
        from sparsevar.inference.residuals import normality

        return normality(self._fitted.shocks[:, self._estimate.varying], signif)

    def residual_checks(self, nlags: int = 10) -> pd.DataFrame:
        """Test each series' residuals alone, which works with any number of series.

        Parameters
        ----------
        nlags : int
            The longest lag of the Ljung-Box test.

        Returns
        -------
        DataFrame
            One row per series, with the Ljung-Box test of no autocorrelation and the Jarque-Bera
            test of normality.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> list(sv.SparseVAR(data).fit().residual_checks())
        ['ljung_box', 'ljung_box_pvalue', 'jarque_bera', 'jarque_bera_pvalue']
        """
        from sparsevar.inference.residuals import Residuals, by_series

        checks = by_series(Residuals.of(self._fitted, np.ones(self.neqs, bool)), nlags)
        return checks.set_axis(self._labels.responses)

    def append(self, endog: Any, exog: Any = None, refit: bool = False) -> "SparseVARResults":
        """Make a new result on the sample with later rows added, as in statsmodels.

        Parameters
        ----------
        endog : DataFrame, Series or array_like
            The new rows, in the units of the sample. They continue the replicates that they name,
            or else the last one.
        exog : DataFrame, Series or array_like, optional
            Its values in the new rows, if the model has any.
        refit : bool
            Estimate the coefficients and the covariance again, with ``tuning`` held. By default
            they are kept, and only the residuals and the start of forecasts change.

        Returns
        -------
        SparseVARResults
            This result is left as it was.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 101, seed=0).data
        >>> res = sv.SparseVAR(data[:100], lags=2).fit()
        >>> res.append(data[100:], refit=True).forecast().index.tolist()
        [101]
        """
        model, rows = self.model._extended(endog, exog)
        if check_flag("refit", refit):
            return model._fit(self._plan._replace(tuning=self.tuning._choices))
        fitted = self._fitted.extended(model._timeline, rows, self._settings.memory_limit)
        return model._results(self._plan, fitted)
