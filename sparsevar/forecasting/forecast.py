"""Forecasts with their uncertainty."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_number
from sparsevar.forecasting.prediction import Prediction, normal_interval
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.frames import row_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Function = TypeVar("Function", bound=Callable[..., Any])


def steps_come_first(method: Function) -> Function:
    """Explain the right call to someone who passes the history first, as statsmodels wants."""

    @functools.wraps(method)
    def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
        table = args and not isinstance(args[0], int) and np.ndim(args[0])
        if len(args) > 1 or "y" in kwargs or "exog_future" in kwargs or table:
            name = method.__name__
            raise TypeError(
                f"{name} takes the number of steps first, and starts at the sample's end: "
                f"res.{name}(5). To start elsewhere: res.{name}(5, history=data). "
                "Future regressors go in exog=."
            )
        return method(self, *args, **kwargs)

    return cast(Function, checked)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Point forecasts and intervals. Made by ``results.get_forecast()``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
    >>> res.get_forecast(3)
    <Forecast: 4 series, 3 steps from 100>
    """

    _observed: pd.DataFrame
    _future: pd.Index
    _prediction: Prediction
    _paths: Floats | None

    def __repr__(self) -> str:
        steps, series = self._prediction.mean.shape
        first = row_text(self._future[0])
        return f"<Forecast: {series} series, {steps} step{'s' * (steps > 1)} from {first}>"

    def _frame(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._future.copy(), self._observed.columns.copy(), copy=True)

    @property
    def _standard_errors(self) -> Floats:
        return self._prediction.standard_errors if self._paths is None else self._paths.std(axis=0)

    def _bounds(self, alpha: float) -> tuple[Floats, Floats]:
        alpha, prediction = check_number("alpha", alpha, 0, 1, strict=True), self._prediction
        if self._paths is not None:
            lower, upper = np.quantile(self._paths, [alpha / 2, 1 - alpha / 2], axis=0)
            return lower, upper
        return normal_interval(prediction.mean, prediction.spread, alpha, prediction.transform)

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """The point forecasts, one row per step. That of a logged series is its median."""
        return self._frame(self._prediction.mean)

    @property
    def se_mean(self) -> pd.DataFrame:
        """The standard deviations of the forecast errors; to first order for a logged series."""
        return self._frame(self._standard_errors)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the future values. Those of a logged series are positive and skewed.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            ``["lower"]`` and ``["upper"]`` are each laid out like ``predicted_mean``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> res.get_forecast(3).conf_int(0.1)["lower"].shape
        (3, 4)
        """
        return pd.concat(map(self._frame, self._bounds(alpha)), axis=1, keys=["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Points, standard errors and intervals in one table.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            One row per time and series, with the columns of statsmodels' ``summary_frame``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> list(res.get_forecast(3).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        levels = [self._future, self._observed.columns.to_flat_index()]
        rows = pd.MultiIndex.from_product(levels, names=[self._future.name, "series"])
        columns = (self._prediction.mean, self._standard_errors, *self._bounds(alpha))
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(np.column_stack([part.ravel() for part in columns]), rows, names)

    def plot(
        self, series: Hashable | list[Hashable] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a fan of 50, 80 and 95% intervals. Dots mark given cells, and rings filled ones.

        Parameters
        ----------
        series : label or list of labels, optional
            By default the first twelve.
        ax : matplotlib Axes, optional
            Draw here. It needs a single series.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> figure = res.get_forecast(8, given={"y1": [2.0]}).plot(["y1", "y2"])
        """
        from sparsevar.plotting.forecast import plot_fan

        chosen = None
        if series is not None:
            wanted = series if isinstance(series, list) else [series]
            chosen = list(positions_of(wanted, list(self._observed), "No series is named"))
        bands = {coverage: self._bounds(1 - coverage) for coverage in (0.5, 0.8, 0.95)}
        prediction, steps = self._prediction, len(self._future)
        filled, given = prediction.path[:-steps], ~np.isnan(prediction.values[-steps:])
        return plot_fan(self._observed, self.predicted_mean, bands, filled, given, chosen, ax)
