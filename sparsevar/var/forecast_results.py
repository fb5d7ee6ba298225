"""A fitted VAR's forecasts, their covariances, and simulated paths."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_resamples,
    check_size,
    check_steps,
)
from sparsevar.dynamics.forecaster import Course, Forecaster
from sparsevar.dynamics.prediction import Prediction
from sparsevar.dynamics.shocks import Sampler, gaussian_sampler, residual_sampler
from sparsevar.dynamics.volatility import VOLATILITIES, Volatility
from sparsevar.var.covariance_results import CovarianceResults
from sparsevar.var.forecast import Forecast, steps_come_first
from sparsevar.var.given import read_given
from sparsevar.var.origin import Origin, find_origin

ErrorModel = Literal["gaussian", "bootstrap"]
ERROR_MODELS = ("gaussian", "bootstrap")
DEFAULT_PATHS = 2000  # Fifty of them lie beyond each end of a 95% interval.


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
