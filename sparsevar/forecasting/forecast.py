"""Forecasts with their uncertainty."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_resamples,
    check_size,
    check_steps,
)
from sparsevar.design.timeline import Timeline
from sparsevar.forecasting.forecaster import Course, Forecaster
from sparsevar.forecasting.level import SampleLevel
from sparsevar.forecasting.origin import Origin, find_origin, read_given
from sparsevar.forecasting.prediction import (
    Prediction,
    Sampler,
    gaussian_sampler,
    normal_interval,
    residual_sampler,
)
from sparsevar.forecasting.volatility import VOLATILITIES, Volatility
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.names import named
from sparsevar.inputs.panel import Panel
from sparsevar.smoothing.fitting import FittedVAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ErrorModel = Literal["gaussian", "bootstrap"]
ERROR_MODELS = ("gaussian", "bootstrap")
DEFAULT_PATHS = 2000  # Fifty of them lie beyond each end of a 95% interval.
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
    _draw: Callable[[int, np.random.Generator], Floats]
    _paths: Floats | None  # Under the bootstrap, the draws that the intervals come from.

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
        return self._ends(check_number("alpha", alpha, 0, 1, strict=True))

    def _ends(self, alpha: float) -> tuple[Floats, Floats]:
        prediction = self._prediction
        if self._paths is not None:
            lower, upper = np.quantile(self._paths, [alpha / 2, 1 - alpha / 2], axis=0)
            return lower, upper
        return normal_interval(prediction.mean, prediction.sd, alpha, prediction.transform)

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

    def quantiles(self, levels: float | Sequence[float]) -> pd.DataFrame:
        """Quantiles of the future values, from the same distribution as :meth:`conf_int`.

        Parameters
        ----------
        levels : float or sequence of float
            Probabilities, strictly between 0 and 1.

        Returns
        -------
        DataFrame
            ``[level]`` is laid out like ``predicted_mean``. So is the result for one number.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> res.get_forecast(3).quantiles([0.1, 0.5, 0.9])[0.9].shape
        (3, 4)
        """
        listed = [
            check_number("Each of levels", level, 0, 1, strict=True)
            for level in (levels if np.iterable(levels) else [levels])
        ]
        if not listed or len(set(listed)) < len(listed):
            raise ValueError(f"levels must list at least one level, each only once; got {listed}.")
        frames = [self._frame(self._ends(2 * min(p, 1 - p))[p > 0.5]) for p in listed]
        if not np.iterable(levels):
            return frames[0]
        return pd.concat(frames, axis=1, keys=listed, names=["quantile"])

    def paths(self, n: int = DEFAULT_PATHS, *, seed: int | None = None) -> pd.DataFrame:
        """Random futures of all the series together, for questions about several steps or series.

        They have the errors, the volatility and the estimation error of the intervals, are in the
        forecast's units, and pass through any ``given`` cells.

        Parameters
        ----------
        n : int
            The number of paths.
        seed : int, optional
            Makes them repeatable.

        Returns
        -------
        DataFrame
            One row per path and time, and one column per series. ``[name].unstack()`` has one row
            per path and one column per time.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> y1 = res.get_forecast(4).paths(1000, seed=0)["y1"].unstack()
        >>> bool(0 < (y1 < 0).all(axis=1).mean() < 0.5)  # The chance of four negative values.
        True
        """
        n = check_integer("n", n, 1)
        check_size(n * self._prediction.mean.size, f"steps={len(self._future)} with n={n} paths")
        rng = np.random.default_rng(None if seed is None else check_integer("seed", seed, 0))
        rows = pd.MultiIndex.from_product(
            [range(n), self._future], names=["path", self._future.name]
        )
        values = self._draw(n, rng).reshape(len(rows), -1)
        return pd.DataFrame(values, rows, self._observed.columns.copy())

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

        chosen = None if series is None else list(named(series, list(self._observed), "series"))
        bands = {coverage: self._bounds(1 - coverage) for coverage in (0.5, 0.8, 0.95)}
        prediction, steps = self._prediction, len(self._future)
        filled, given = prediction.path[:-steps], ~np.isnan(prediction.values[-steps:])
        return plot_fan(self._observed, self.predicted_mean, bands, filled, given, chosen, ax)


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that all of a result's forecasting methods share, as the user gave them."""

    steps: int
    history: Any
    exog: Any
    replicate: Hashable
    given: Any
    transformed: bool
    volatility: Volatility = "constant"


@dataclass(frozen=True, eq=False)
class Forecasting:
    """Answers a fit's requests. ``timeline`` is the model's, with any holes left open."""

    panel: Panel
    timeline: Timeline
    fitted: FittedVAR
    _forecasters: dict[str, Forecaster] = field(default_factory=dict)

    def forecaster(self, volatility: Volatility) -> Forecaster:
        if check_choice("volatility", volatility, VOLATILITIES) not in self._forecasters:
            self._forecasters[volatility] = Forecaster.of(self.fitted, volatility == "dynamic")
        return self._forecasters[volatility]

    def predict(self, request: Request, needs_future: bool = True) -> tuple[Origin, Prediction]:
        steps, given = check_steps("steps", request.steps), request.given
        check_size(steps * len(self.panel.columns), f"steps={steps}")
        forecaster = self.forecaster(request.volatility)
        origin = find_origin(
            self.panel, self.timeline, steps, request.history, request.exog, request.replicate,
            needs_future,
        )  # fmt: skip
        self._require_start(origin, forecaster)
        shifts = self._level_at_start(origin, forecaster.depth)
        course = Course(origin.values, origin.inputs, origin.offsets, shifts)
        if check_flag("transformed", request.transformed):
            forecaster, course = forecaster.of_modelled_series(course)
        if given is not None:
            given = read_given(given, self.panel, origin.future, forecaster.transform)
        return origin, forecaster.predict(course, given)

    def forecast(
        self, request: Request, errors: ErrorModel, n_resamples: int | None, seed: int | None
    ) -> Forecast:
        gaussian = check_choice("errors", errors, ERROR_MODELS) == "gaussian"
        if gaussian and (n_resamples is not None or seed is not None):
            raise ValueError("n_resamples and seed have no effect without errors='bootstrap'.")
        (origin, prediction), paths = self.predict(request), None
        draw = partial(self._draws, prediction, errors, request)
        if not gaussian:
            count = DEFAULT_PATHS if n_resamples is None else check_resamples(n_resamples)
            what = f"steps={request.steps} with n_resamples={count}"
            check_size(count * prediction.mean.size, what)
            rng = np.random.default_rng(0 if seed is None else check_integer("seed", seed, 0))
            paths = draw(count, rng)
        transform = self.timeline.transform
        values = transform.apply(origin.values) if request.transformed else origin.values
        observed = pd.DataFrame(values, origin.times, self.panel.columns)
        return Forecast(observed, origin.future, prediction, draw, paths)

    def _draws(
        self,
        prediction: Prediction,
        errors: str,
        request: Request,
        count: int,
        rng: np.random.Generator,
    ) -> Floats:
        """With estimation error."""
        normal = gaussian_sampler(self.fitted.process, rng)
        return prediction.draws(count, self._sampler(errors, request, rng), rng, normal)

    def covariances(self, request: Request, cumulative: bool) -> Floats:
        steps = check_steps("steps", request.steps)
        check_size(steps * len(self.panel.columns) ** 2, f"steps={steps}")
        linear = request.transformed or self.timeline.transform.is_linear
        if check_flag("cumulative", cumulative) and not linear:
            raise ValueError(
                "cumulative=True does not sum series that transform= logs. Add transformed=True "
                "to sum the modelled series, such as log returns."
            )
        return self.predict(request, needs_future=not linear)[1].covariances(bool(cumulative))

    def simulate(self, request: Request, errors: ErrorModel, seed: int | None) -> pd.DataFrame:
        check_choice("errors", errors, ERROR_MODELS)
        origin, prediction = self.predict(request)
        rng = np.random.default_rng(None if seed is None else check_integer("seed", seed, 0))
        (path,) = prediction.draws(1, self._sampler(errors, request, rng), rng)
        return pd.DataFrame(path, origin.future.copy(), self.panel.columns.copy())

    @cached_property
    def level(self) -> SampleLevel:
        return SampleLevel(self.timeline, self.fitted.process)

    def _level_at_start(self, origin: Origin, depth: int) -> Floats | None:
        """The sample's level where a past's first ``depth`` rows end, or else its last."""
        if (level := self.fitted.process.level) is None:
            return None
        first = origin.first_position()
        state = self.level.state(origin.replicate, np.inf if first is None else first + depth)
        return level.shifts_in(state, origin.inputs)

    def _sampler(self, errors: str, request: Request, rng: np.random.Generator) -> Sampler:
        if errors == "gaussian":
            return gaussian_sampler(self.fitted.process, rng)
        return residual_sampler(self.fitted, self.forecaster(request.volatility).garch, rng)

    def _require_start(self, origin: Origin, forecaster: Forecaster) -> None:
        """Refuse a past that lacks what the forecast starts from."""
        rows, depth = len(origin.values), forecaster.depth
        if self.timeline.missing != "em" or rows < depth:
            origin.require_whole(depth, self.panel.columns)
        if origin.role != "history" or not np.isnan(origin.inputs[rows - 1]).any():
            return
        if forecaster.garch is not None or np.isnan(origin.values[rows - depth :]).any():
            what = "Filling its holes" if forecaster.garch is None else "volatility='dynamic'"
            raise ValueError(
                f"history's rows lack their exog. {what} needs it: put those columns in history=, "
                "or those rows in exog=, with their dates."
            )
