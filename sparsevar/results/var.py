"""``SparseVARResults``."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_jobs,
    check_resamples,
    check_size,
    check_steps,
)
from sparsevar.core.estimate import Estimator
from sparsevar.core.memory import DEFAULT_LIMIT
from sparsevar.core.problem import MIN_ROWS, Problem, Projection
from sparsevar.design.centring import Centring
from sparsevar.design.timeline import Timeline, places
from sparsevar.estimation.common_variance import Errors
from sparsevar.evaluation.rolling import RollingConnectedness, Windows, held_for, measure_windows
from sparsevar.exceptions import DataWarning, warn
from sparsevar.forecasting.forecast import Forecast, steps_come_first
from sparsevar.forecasting.forecaster import Course, Forecaster
from sparsevar.forecasting.given import read_given
from sparsevar.forecasting.origin import Origin, find_origin
from sparsevar.forecasting.prediction import Prediction, Sampler, gaussian_sampler, residual_sampler
from sparsevar.forecasting.volatility import VOLATILITIES, Volatility
from sparsevar.inference.completion import Completion
from sparsevar.inputs.alignment import positions_of, take_rows
from sparsevar.inputs.frames import text
from sparsevar.inputs.names import Labels
from sparsevar.inputs.panel import Panel
from sparsevar.options import CENTRE_NAMES
from sparsevar.process import Process
from sparsevar.results.base import NOTEBOOK_ROWS, NetworkResults
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline
from sparsevar.smoothing.holes import Holes
from sparsevar.storage import archive, records
from sparsevar.structural.connectedness import Connectedness, Measure, check_band
from sparsevar.structural.history import ADDITIVE_KINDS, AdditiveKind, HistoricalDecomposition
from sparsevar.structural.responses import (
    RESPONSE_KINDS,
    SHOCK_KINDS,
    ImpulseResponses,
    ResponseKind,
    Series,
    ShockKind,
    series_positions,
)
from sparsevar.structural.variance import VarianceDecomposition

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from sparsevar.inference.residuals import Residuals
    from sparsevar.models.var import SparseVAR

ErrorModel = Literal["gaussian", "bootstrap"]
ERROR_MODELS = ("gaussian", "bootstrap")
DEFAULT_PATHS = 2000  # Fifty of them lie beyond each end of a 95% interval.

BandOption = tuple[float, float | None] | None

_SHRUNK_TOWARD = {
    "zero": "zero",
    "autoregression": "an autoregression pooled over the series",
    "first_lag": "an autoregression on one lag, pooled over the series",
    "random_walk": "a random walk",
    "persistent": "a random walk where persistent, or else zero",
}


@dataclass(frozen=True, eq=False, repr=False)
class ProcessResults(NetworkResults):
    model: "SparseVAR"
    _panel: Panel
    _fitted: FittedVAR

    @property
    def _problem(self) -> Problem:
        return self._fitted.problem

    @property
    def _timeline(self) -> Timeline:
        return self._fitted.timeline

    @property
    def _process(self) -> Process:
        return self._fitted.process

    @property
    def _source_index(self) -> pd.Index:
        return self._labels.responses


class CovarianceResults(ProcessResults):
    def _warn_of_ignored_correlation(self) -> None:
        estimate = self._estimate
        if self._settings.method != "separate" or self._settings.factors:
            return
        if estimate.varying.any() and Errors(self._fitted.evidence, estimate).correlated:
            note = DataWarning(
                "The residuals are correlated, but method='separate' takes their covariance to be "
                "diagonal, so this leaves out all that happens within a period. Use the default "
                "method, or 'pwgl' for separate equations with an estimated covariance."
            )
            warn([note])


class EvidenceResults(ProcessResults):
    @property
    def _evidence(self) -> Problem:
        return self._fitted.evidence

    @cached_property
    def _completion(self) -> Completion:
        return Completion.of(self._fitted)


class ImputationResults(ProcessResults):
    @cached_property
    def _labels(self) -> Labels:
        return replace(super()._labels, rows=take_rows(self._panel.index, self._fitted.rows))

    @cached_property
    def _imputation(self) -> tuple[Floats, Floats]:
        """Values and standard errors, on the panel's rows."""
        holes = self._fitted.holes or Holes(self._timeline, DEFAULT_LIMIT)
        law = holes.law(self._process)
        values = holes.in_user_units(law.mean)
        return values, np.sqrt(law.variances()[holes.rows]) * holes.transform.slopes(values)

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
        return self._panel.as_passed(self._imputation[0])

    @property
    def imputed_se(self) -> pd.DataFrame:
        """The standard errors of ``imputed``, which are zero where a cell was observed.

        They take the coefficients as known. Under a log ``transform`` they are the filled value
        times the standard error of its log.
        """
        return self._panel.as_passed(self._imputation[1])

    @property
    def em_rounds(self) -> int:
        """How many times ``missing="em"`` filled the holes and fitted; zero if it had no need."""
        return self._estimate.em_rounds

    @property
    def em_converged(self) -> bool:
        """Whether the last of those rounds left the fit where it was."""
        return self._estimate.em_converged

    @property
    def resid(self) -> pd.DataFrame:
        """Residuals on the rows fitted; NaN where the series was not observed."""
        observed = self._problem.observed
        return super().resid if observed is None else super().resid.where(observed)

    @cached_property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the observed cells, without constant series."""
        if (holes := self._fitted.holes) is None:
            return super().llf
        return holes.law(self._process, np.flatnonzero(self._estimate.varying)).loglike

    @property
    def _imputation_facts(self) -> list[tuple[str, str]]:
        """Rows of the summary."""
        if (holes := self._fitted.holes) is None:
            return []
        missing = np.isnan(holes.levels)
        verdict = "converged" if self.em_converged else "NOT converged"
        return [
            ("Missing cells", f"{missing.sum():,} of {missing.size:,} ({missing.mean():.1%})"),
            ("Filled by EM", f"{self.em_rounds} rounds, {verdict}"),
        ]


class ForecastResults(CovarianceResults):
    @cached_property
    def _constant_forecaster(self) -> Forecaster:
        return Forecaster.of(self._fitted)

    @cached_property
    def _dynamic_forecaster(self) -> Forecaster:
        return Forecaster.of(self._fitted, dynamic=True)

    def _forecaster(self, volatility: Volatility) -> Forecaster:
        dynamic = check_choice("volatility", volatility, VOLATILITIES) == "dynamic"
        return self._dynamic_forecaster if dynamic else self._constant_forecaster

    def _predict(
        self,
        steps: int,
        history: Any,
        exog: Any,
        replicate: Hashable,
        given: Any,
        transformed: bool,
        volatility: Volatility = "constant",
        needs_future: bool = True,
    ) -> tuple[Origin, Prediction]:
        steps = check_steps("steps", steps)
        check_size(steps * self.neqs, f"steps={steps}")
        forecaster = self._forecaster(volatility)
        origin = find_origin(
            self._panel,
            self.model._timeline,
            steps,
            history,
            exog,
            replicate,
            needs_future=needs_future,
        )
        self._require_start(origin, forecaster)
        course = Course(origin.values, origin.inputs, origin.offsets)
        if check_flag("transformed", transformed):
            forecaster, course = forecaster.of_modelled_series(course)
        if given is not None:
            self._warn_of_ignored_correlation()
            given = read_given(given, self._panel, origin.future, forecaster.transform)
        return origin, forecaster.predict(course, given)

    def _require_start(self, origin: Origin, forecaster: Forecaster) -> None:
        """Refuse a past that lacks what the forecast starts from."""
        rows, depth = len(origin.values), forecaster.depth
        if self._timeline.missing != "em" or rows < depth:
            origin.require_whole(depth, self._panel.columns)
        if origin.role != "history" or not np.isnan(origin.inputs[rows - 1]).any():
            return
        if forecaster.garch is not None or np.isnan(origin.values[rows - depth :]).any():
            what = "Filling its holes" if forecaster.garch is None else "volatility='dynamic'"
            raise ValueError(
                f"history's rows lack their exog. {what} needs it: put those columns in history=, "
                "or those rows in exog=, with their dates."
            )

    def _sampler(self, errors: str, volatility: Volatility, rng: np.random.Generator) -> Sampler:
        if errors == "gaussian":
            return gaussian_sampler(self._process, rng)
        return residual_sampler(self._fitted, self._forecaster(volatility).garch, rng)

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
        origin, prediction = self._predict(steps, history, exog, replicate, given, transformed)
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
            sample or of ``history`` by a GARCH(1, 1) recursion.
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
        gaussian = check_choice("errors", errors, ERROR_MODELS) == "gaussian"
        if gaussian and (n_resamples is not None or seed is not None):
            raise ValueError("n_resamples and seed have no effect without errors='bootstrap'.")
        origin, prediction = self._predict(
            steps, history, exog, replicate, given, transformed, volatility
        )
        paths = None
        if not gaussian:
            count = DEFAULT_PATHS if n_resamples is None else check_resamples(n_resamples)
            check_size(count * steps * self.neqs, f"steps={steps} with n_resamples={count}")
            rng = np.random.default_rng(0 if seed is None else check_integer("seed", seed, 0))
            normal = gaussian_sampler(self._process, rng)
            paths = prediction.draws(count, self._sampler(errors, volatility, rng), rng, normal)
        values = self._timeline.transform.apply(origin.values) if transformed else origin.values
        observed = pd.DataFrame(values, origin.times, self._labels.responses)
        return Forecast(observed, origin.future, prediction, paths)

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
        check_size(check_steps("steps", steps) * self.neqs**2, f"steps={steps}")
        linear = transformed or self._timeline.transform.is_linear
        if check_flag("cumulative", cumulative) and not linear:
            raise ValueError(
                "cumulative=True does not sum series that transform= logs. Add transformed=True "
                "to sum the modelled series, such as log returns."
            )
        _, prediction = self._predict(
            steps, history, exog, replicate, given, transformed, volatility, not linear
        )
        if given is None:
            self._warn_of_ignored_correlation()
        return prediction.covariances(bool(cumulative))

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
        check_choice("errors", errors, ERROR_MODELS)
        origin, prediction = self._predict(
            steps, history, exog, replicate, given, transformed, volatility
        )
        rng = np.random.default_rng(None if seed is None else check_integer("seed", seed, 0))
        (path,) = prediction.draws(1, self._sampler(errors, volatility, rng), rng)
        return self._by_equation(path, origin.future)


class ReplicateResults(ProcessResults):
    def between_graph(self, *, lambda_precision: float | None = None) -> "nx.Graph":
        """Build the graph of partial correlations between the subjects' means.

        A subject is what ``center_replicates`` names, or else the first key of ``replicates``. An
        edge says that subjects with a high mean in one series have a high (or low) one in another,
        given the rest. Means of few rows also carry some of the correlation within subjects.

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
        timeline = self._timeline
        subject = timeline.subject if timeline.centring.group is None else timeline.centring.group
        means = replace(timeline, centring=Centring(subject, times=timeline.centring.times)).means
        means = means[np.unique(subject, return_index=True)[1]]
        means = means[np.isfinite(means).all(axis=1)]
        if len(means) < MIN_ROWS:
            raise ValueError(
                f"between_graph needs replicates= with at least {MIN_ROWS} subjects, and the model "
                f"has {len(means)}."
            )
        between = type(self.model)(pd.DataFrame(means, columns=self._panel.columns), 0, time=False)
        return between.fit(lambda_precision=lambda_precision, factors=0).contemporaneous_graph()


class DiagnosticResults(ReplicateResults):
    def _residuals_of(self, series: Bools) -> "Residuals":
        from sparsevar.inference.residuals import Residuals

        timeline, problem = self._timeline, self._problem
        place = places(timeline.replicate, timeline.position, timeline.position.max())
        x = Projection(problem, problem.x)
        return Residuals(
            (self._fitted.shocks * self._estimate.varying)[:, series],
            place[timeline.targets],
            timeline.shares[:, timeline.targets],
            x.remove(problem.free, problem.x) / np.where(x.constant, np.inf, x.spread),
            ((self._estimate.coef != 0) & (problem.lag > 0))[series],
            problem.own == np.flatnonzero(series)[:, None],
        )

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
        from sparsevar.inference.residuals import whiteness

        return whiteness(self._residuals_of(self._estimate.varying), nlags, signif, adjusted)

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
        from sparsevar.inference.residuals import by_series

        checks = by_series(self._residuals_of(np.ones(self.neqs, bool)), nlags)
        return checks.set_axis(self._labels.responses)


class ResponseResults(EvidenceResults, CovarianceResults):
    def irf(
        self,
        periods: int = 10,
        kind: ResponseKind = "orthogonalized",
        *,
        impulse: Series = None,
        cumulative: bool = False,
    ) -> ImpulseResponses:
        """Trace how every series responds to a shock.

        Parameters
        ----------
        periods : int
            The number of steps after the shock.
        kind : {"orthogonalized", "generalized", "unit"}
            Shocks from a Cholesky factor (the order of the columns matters), to one error with the
            others moving as they usually do (it does not), or of one unit to one error alone.
        impulse : label or list of labels, optional
            The series to shock; by default each in turn. Fewer make the bands faster and smaller.
        cumulative : bool
            Sum the responses over the steps so far. For a differenced series that is the response
            of its level.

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
        if check_choice("kind", kind, RESPONSE_KINDS) != "unit":
            self._warn_of_ignored_correlation()
        shocks = series_positions(impulse, self.names, "impulse")
        return ImpulseResponses(
            self._fitted,
            self.names,
            np.arange(self.neqs) if shocks is None else shocks,
            check_steps("periods", periods, 0),
            kind,
            check_flag("cumulative", cumulative),
        )

    def fevd(self, periods: int = 10, kind: ShockKind = "orthogonalized") -> VarianceDecomposition:
        """Split each series' forecast error variance among the shocks.

        Parameters
        ----------
        periods : int
            The longest horizon.
        kind : {"orthogonalized", "generalized"}
            As in :meth:`irf`. Generalized shares are scaled to sum to one.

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
        periods = check_steps("periods", periods)
        kind = check_choice("kind", kind, SHOCK_KINDS)
        self._warn_of_ignored_correlation()
        return VarianceDecomposition(self._fitted, self.names, periods, kind)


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


def _random_walk(centre: str) -> Any:
    return next((option for option, name in CENTRE_NAMES.items() if name == centre), False)


def _chosen(argument: str, wanted: Any, known: list[Any], complaint: str) -> Ints:
    """The positions of one label, or of several."""
    several = pd.api.types.is_list_like(wanted) and not (
        isinstance(wanted, tuple) and wanted in known
    )
    labels = list(wanted) if several else [wanted]
    if not labels:
        raise ValueError(f"{argument} must name at least one.")
    return np.array(positions_of(labels, known, complaint))


class SparseVARResults(
    ImputationResults, ForecastResults, DiagnosticResults, ResponseResults, ConnectednessResults
):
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
        return self._by_equation(observed - self._residuals, self._labels.rows)

    @property
    def own_weight(self) -> float:
        """The factor on the penalty of own lags."""
        return float(self._estimate.shape.own_weight)

    @property
    def lag_decay(self) -> float:
        """The exponent by which the penalty grows with the lag."""
        return float(self._estimate.shape.lag_decay)

    @property
    def random_walk(self) -> bool | Literal["persistent"]:
        """Which own first lags were shrunk toward one: none, all, or the persistent series'."""
        return _random_walk(self._estimate.shape.centre)

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that was scored, in order. Lower is better within one ``stage``.

        ``selected`` marks the rows that gave the two penalties.
        """
        table, shapes = super().selection, [row.shape for row in self._estimate.candidates]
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
        return self._process.is_stable()

    def _exog(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Unpenalised exog's coefficients by equation, as they are and standardised."""
        problem, terms = self._problem, self._timeline.terms
        first = len(terms.names) - terms.intercept
        others = replace(problem, free=problem.free[:, :first])
        x, y = Projection(others, problem.free[:, first:]), Projection(others, problem.y)
        coef = self.params.iloc[len(terms.names) : len(self._labels.unpenalised)].T
        return coef, coef * (x.spread / np.where(y.constant, np.inf, y.spread)[:, None])

    def _network_facts(self) -> list[tuple[str, str]]:
        linked = self._timeline.process(self._network).coefs.any(axis=0)
        out_degree = (linked & ~np.eye(self.neqs, dtype=bool)).sum(axis=0)
        pairs, hub = self.neqs * (self.neqs - 1), out_degree.argmax()
        facts = [("Directed edges", f"{out_degree.sum():,} of {pairs:,}, own lags aside")]
        if out_degree[hub] > 1:
            facts.append(("Most edges leave", f"{text(self.names[hub])} ({out_degree[hub]:,})"))
        return facts

    def _shape_facts(self) -> list[tuple[str, str]]:
        facts = [
            ("Own-lag weight", f"{self.own_weight:g} times the penalty on other series"),
            ("Lag decay", f"{self.lag_decay:g}: the penalty grows as lag^{self.lag_decay:g}"),
            ("Own lags shrunk toward", _SHRUNK_TOWARD[self._estimate.shape.centre]),
        ]
        return [
            (name, value + " (chosen)" * (len(choices) > 1))
            for (name, value), choices in zip(facts, self._settings.shapes, strict=True)
        ]

    def _repr_html_(self) -> str:
        return self.summary(NOTEBOOK_ROWS)._repr_html_()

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
        from sparsevar.results.summary import summarize

        stable = "yes: shocks die out" if self.is_stable() else "no: some shocks never die out"
        facts = [
            *self.model._facts, *self._imputation_facts, ("Stable", stable), *self._network_facts(),
        ]  # fmt: skip
        return summarize(
            self, "Sparse VAR", facts, max_rows, pvalues, self._shape_facts(), self._exog()
        )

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
        from sparsevar.plotting.coefficients import plot_lags

        lag, standardized = self._problem.lag, self._by_predictor(self._standardized)
        orders = list(self._timeline.lag_orders)
        if lags is not None:
            orders = [orders[i] for i in _chosen("lags", lags, orders, "The model has no lag")]
        chosen = None
        if series is not None:
            chosen = _chosen("series", series, self.names, "No series is named")
        by_lag = {order: standardized.to_numpy()[:, lag == order] for order in orders}
        exog = pd.concat([self._exog()[1], standardized.loc[:, lag == 0]], axis=1)
        return plot_lags(by_lag, exog, chosen, lags is not None, bool(self._estimate.members))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to one file, which :func:`load` opens.

        Parameters
        ----------
        path : str or path-like
            The file. One that exists is replaced.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(pathlib.Path(folder) / "fit.sparsevar")
        ...     sv.load(pathlib.Path(folder) / "fit.sparsevar").params.equals(res.params)
        True
        """
        data = records.panel_record(self._panel)
        content = records.content(
            "SparseVAR", data, self.model._specification, self._options, self._estimate
        )
        archive.write(path, content)
