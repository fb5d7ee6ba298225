"""Forecasts with their uncertainty."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_number
from sparsevar.inputs.alignment import positions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Function = TypeVar("Function", bound=Callable[..., Any])


def steps_come_first(method: Function) -> Function:
    """Explain the right call to someone who passes the history first, as statsmodels wants."""

    @functools.wraps(method)
    def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
        if len(args) > 1 or "y" in kwargs or "exog_future" in kwargs or (args and np.ndim(args[0])):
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

    The intervals reflect future errors only: they take the fitted model as known.
    """

    _observed: pd.DataFrame
    _future: pd.Index
    _mean: Floats
    _spread: Floats
    _paths: Floats | None

    def _frame(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._future.copy(), self._observed.columns.copy(), copy=True)

    def _bounds(self, alpha: float) -> tuple[Floats, Floats]:
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        if self._paths is not None:
            lower, upper = np.quantile(self._paths, [alpha / 2, 1 - alpha / 2], axis=0)
            return lower, upper
        margin = NormalDist().inv_cdf(1 - alpha / 2) * self._spread
        return self._mean - margin, self._mean + margin

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """One row per step."""
        return self._frame(self._mean)

    @property
    def se_mean(self) -> pd.DataFrame:
        """The standard deviations of the forecast errors."""
        return self._frame(self._spread)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of coverage ``1 - alpha``. ``["lower"]`` and ``["upper"]`` are each a frame."""
        return pd.concat(map(self._frame, self._bounds(alpha)), axis=1, keys=["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per time and series, with the columns of statsmodels' ``summary_frame``."""
        levels = [self._future, self._observed.columns.to_flat_index()]
        rows = pd.MultiIndex.from_product(levels, names=[self._future.name, "series"])
        columns = (self._mean, self._spread, *self._bounds(alpha))
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(np.column_stack([part.ravel() for part in columns]), rows, names)

    def plot(
        self, series: Hashable | list[Hashable] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a fan of 50, 80 and 95% intervals for each series: by default the first twelve.

        ``ax`` needs a single series.
        """
        from sparsevar.plotting.forecast import plot_fan

        chosen = None
        if series is not None:
            wanted = series if isinstance(series, list) else [series]
            chosen = list(positions_of(wanted, list(self._observed), "No series is named"))
        bands = {coverage: self._bounds(1 - coverage) for coverage in (0.5, 0.8, 0.95)}
        return plot_fan(self._observed, self.predicted_mean, bands, chosen, ax)
