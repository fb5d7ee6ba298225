"""A fitted VAR's forecasts and simulated paths."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice, check_integer, check_resamples, check_steps
from sparsevar.dynamics.bootstrap import draw_residuals
from sparsevar.var.forecast import Forecast, steps_come_first
from sparsevar.var.origin import Origin, find_origin
from sparsevar.var.process_results import ProcessResults

if TYPE_CHECKING:
    pass

ErrorModel = Literal["gaussian", "bootstrap"]
ERROR_MODELS = ("gaussian", "bootstrap")


class ForecastResults(ProcessResults):
    def _origin(self, steps: int, history: Any, exog: Any, replicate: Hashable) -> Origin:
        steps = check_steps("steps", steps)
        return find_origin(self._panel, self._timeline, steps, history, exog, replicate)

    def _path(self, origin: Origin, shocks: Floats | float = 0.0) -> Floats:
        rows, lags = len(origin.values), self._timeline.lags
        origin.require_whole(lags, self.names)
        recent = (origin.values - origin.offsets[:rows])[rows - lags :]
        pushes = self._process.drift(origin.inputs[rows:]) + shocks
        return self._process.run(recent, pushes) + origin.offsets[rows:]

    def _shocks(self, errors: str, shape: tuple[int, ...], seed: int | None) -> Floats:
        rng = np.random.default_rng(None if seed is None else check_integer("seed", seed, 0))
        if errors == "bootstrap":
            return draw_residuals(self._residuals, shape, rng)
        return rng.standard_normal((*shape, self.neqs)) @ self._process.cholesky().T

    @steps_come_first
    def forecast(
        self, steps: int = 1, *, history: Any = None, exog: Any = None, replicate: Hashable = None
    ) -> pd.DataFrame:
        """Point forecasts, one row per step, on the continued calendar.

        Parameters
        ----------
        steps : int
            How far ahead.
        history : DataFrame or array_like, optional
            Start from the end of these rows instead of the sample's, without refitting.
        exog : DataFrame or array_like, optional
            Its values over the steps ahead, if the model has any.
        replicate : label, optional
            The replicate to continue; by default the last.
        """
        origin = self._origin(steps, history, exog, replicate)
        return self._by_equation(self._path(origin), origin.future)

    @steps_come_first
    def get_forecast(
        self,
        steps: int = 1,
        *,
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        errors: ErrorModel = "gaussian",
        n_resamples: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecasts with intervals.

        Parameters
        ----------
        steps, history, exog, replicate
            As in :meth:`forecast`.
        errors : {"gaussian", "bootstrap"}
            Future errors are normal with covariance ``sigma_u``, or resampled residual rows.
        n_resamples, seed : int, optional
            For the bootstrap: the number of paths (2,000) and their seed (0).
        """
        gaussian = check_choice("errors", errors, ERROR_MODELS) == "gaussian"
        if gaussian and (n_resamples is not None or seed is not None):
            raise ValueError("n_resamples and seed have no effect without errors='bootstrap'.")
        origin = self._origin(steps, history, exog, replicate)
        if gaussian:
            paths, spread = None, self._process.forecast_errors(steps)
        else:
            count = 2000 if n_resamples is None else check_resamples(n_resamples)
            paths = self._path(origin, self._shocks(errors, (count, steps), seed or 0))
            spread = paths.std(axis=0)
        observed = self._by_equation(origin.values, origin.times)
        return Forecast(observed, origin.future, self._path(origin), spread, paths)

    @steps_come_first
    def simulate(
        self,
        steps: int,
        *,
        history: Any = None,
        exog: Any = None,
        replicate: Hashable = None,
        errors: ErrorModel = "gaussian",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """One random future path. The arguments are :meth:`get_forecast`'s."""
        check_choice("errors", errors, ERROR_MODELS)
        origin = self._origin(steps, history, exog, replicate)
        return self._by_equation(
            self._path(origin, self._shocks(errors, (steps,), seed)), origin.future
        )
