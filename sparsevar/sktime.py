"""``SparseVAR`` as an sktime forecaster. Needs the ``sktime`` extra."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sparsevar.checks import check_choice
from sparsevar.forecasting.forecast import Forecast
from sparsevar.forecasting.volatility import VOLATILITIES
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.names import unused_name
from sparsevar.models.var import SparseVAR

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError("This needs sktime: pip install 'sparsevar[sktime]'") from error

__all__ = ["SparseVARForecaster"]

_MODEL_OPTIONS = ("lags", "trend", "seasonal", "period", "transform", "missing")
_EXOG_OPTIONS = ("exog_lags", "penalize_exog")
_FIT_OPTIONS = (
    "method",
    "penalty",
    "select",
    "lambda_coef",
    "lambda_precision",
    "robust",
    "factors",
)


def _extended(old: pd.DataFrame | None, new: pd.DataFrame | None) -> pd.DataFrame | None:
    """The rows of both, in order. New ones replace old ones of the same time."""
    if old is None or new is None:
        return old
    return pd.concat([old[~old.index.isin(new.index)], new[old.columns]]).sort_index()


class SparseVARForecaster(BaseForecaster):
    """A sparse vector autoregression, for sktime's pipelines, tuners and backtests.

    ``X`` is the model's ``exog``, and is needed at every step up to the last one forecast.
    ``update`` fits again on all the rows so far. With ``update_params=False`` it keeps the fit,
    and forecasts continue from the new rows. A prediction within the sample is one step ahead.

    Parameters
    ----------
    lags : int or sequence of int
        The lag order, or the lags to use.
    trend, seasonal, period, transform, missing : optional
        As in :class:`sparsevar.SparseVAR`.
    exog_lags, penalize_exog : optional
        Likewise, if there is an ``X``.
    method, penalty, select, lambda_coef, lambda_precision, robust, factors : optional
        As in :meth:`sparsevar.SparseVAR.fit`.
    fit_options : dict, optional
        Any other options of that method.
    volatility : {"constant", "dynamic"}
        Whether intervals follow the size of the latest errors.

    Attributes
    ----------
    results_ : SparseVARResults
        The whole fit, with its networks and summary.

    Examples
    --------
    >>> import sparsevar as sv
    >>> from sparsevar.sktime import SparseVARForecaster
    >>> data = sv.simulate_network(3, 100, seed=0).data
    >>> forecaster = SparseVARForecaster(lags=2).fit(data)
    >>> forecaster.predict(fh=[1, 2]).shape, forecaster.predict_interval(coverage=0.9).shape
    ((2, 3), (2, 6))
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "The sparsevar developers",
        "maintainers": "The sparsevar developers",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:non_contiguous_X": False,
        "capability:pred_int": True,
        "capability:update": True,
    }

    def __init__(
        self,
        lags: Any = 1,
        trend: Any = "c",
        seasonal: bool = False,
        period: int | None = None,
        transform: Any = None,
        missing: Any = "raise",
        exog_lags: Any = 0,
        penalize_exog: bool = False,
        method: Any = "joint",
        penalty: Any = "group",
        select: Any = "bic",
        lambda_coef: Any = None,
        lambda_precision: Any = None,
        robust: bool | None = None,
        factors: int | None = None,
        fit_options: dict[str, Any] | None = None,
        volatility: Any = "constant",
    ) -> None:
        self.lags = lags
        self.trend = trend
        self.seasonal = seasonal
        self.period = period
        self.transform = transform
        self.missing = missing
        self.exog_lags = exog_lags
        self.penalize_exog = penalize_exog
        self.method = method
        self.penalty = penalty
        self.select = select
        self.lambda_coef = lambda_coef
        self.lambda_precision = lambda_precision
        self.robust = robust
        self.factors = factors
        self.fit_options = fit_options
        self.volatility = volatility
        super().__init__()
        self.set_tags(**{"capability:missing_values": missing != "raise"})

    def _options(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _timed(self, frame: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if frame is None else frame.rename_axis(self._time)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> "SparseVARForecaster":
        check_choice("volatility", self.volatility, VOLATILITIES)
        # In sktime the index is the time axis, even if a column looks more like one.
        self._time = unused_name("time", [*y.columns, *(() if X is None else X.columns)])
        self._endog, self._exog = y.copy(), None if X is None else X.copy()
        options = self._options(_MODEL_OPTIONS + _EXOG_OPTIONS * (X is not None))
        model = SparseVAR(self._timed(y), exog=self._timed(X), time=self._time, **options)
        options = self._options(_FIT_OPTIONS)
        if self.select == "bic":  # The default, which an ensemble takes for validation.
            del options["select"]
        self.results_ = model.fit(**{**options, **(self.fit_options or {})})
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "SparseVARForecaster":
        if self._exog is not None and X is None:
            raise ValueError(
                "The forecaster was fitted with X, so update needs X for the new rows."
            )
        self._endog, self._exog = _extended(self._endog, y), _extended(self._exog, X)
        return self._fit(self._endog, self._exog, None) if update_params else self

    def _forecast(self, history: pd.DataFrame, times: pd.Index, exog: Any) -> Forecast:
        """Continue ``history`` over ``times``."""
        if exog is not None:
            if len(absent := times.difference(exog.index)):
                raise ValueError(
                    f"X has no row for {row_text(absent[0])}. The forecaster was fitted with X, "
                    "so it needs X at every step up to the last one of fh."
                )
            exog = exog.loc[: times[-1]]
        return self.results_.get_forecast(
            len(times),
            history=self._timed(history),
            exog=self._timed(exog),
            volatility=self.volatility,
        )

    def _at(self, fh: Any, X: Any, read: Callable[[Forecast], np.ndarray], columns: Any) -> Any:
        """What ``read`` takes from a forecast, at each time of ``fh``."""
        past, exog = self._endog.loc[: self.cutoff[0]], _extended(self._exog, X)
        steps = fh.to_relative(self.cutoff).to_numpy()
        values = np.full((len(steps), len(columns)), np.nan)
        if steps.max() > 0:
            ahead = ForecastingHorizon(np.arange(1, steps.max() + 1), freq=self.cutoff)
            forecast = self._forecast(past, ahead.to_absolute_index(self.cutoff), exog)
            values[steps > 0] = read(forecast)[steps[steps > 0] - 1]
        first = past.index.searchsorted(self.results_.resid.index[0])
        for i, row in enumerate(len(past) - 1 + steps[steps <= 0]):
            if row >= max(first, 1):
                values[i] = read(self._forecast(past.iloc[:row], past.index[row : row + 1], exog))
        return pd.DataFrame(values, fh.to_absolute_index(self.cutoff), columns)

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._at(fh, X, lambda f: f.predicted_mean.to_numpy(), self._endog.columns)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        columns = self._get_columns(method="predict_var")
        return self._at(fh, X, lambda f: f.se_mean.to_numpy() ** 2, columns)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        def read(forecast: Forecast) -> np.ndarray:
            stacked = np.stack([forecast.quantiles(level) for level in alpha], axis=2)
            return stacked.reshape(len(stacked), -1)

        return self._at(fh, X, read, self._get_columns(method="predict_quantiles", alpha=alpha))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """List the parameters with which sktime's own checks build the forecaster.

        Parameters
        ----------
        parameter_set : str
            Ignored: there is one set.

        Returns
        -------
        list of dict
            Keyword arguments for the constructor.

        Examples
        --------
        >>> from sparsevar.sktime import SparseVARForecaster
        >>> SparseVARForecaster.get_test_params()[0]
        {}
        """
        return [{}, {"lags": 2, "trend": "ct", "lambda_coef": 0.2, "lambda_precision": 0.2}]
