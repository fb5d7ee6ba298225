"""``SparseVARResults``."""

import os
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.base.network_results import NetworkResults
from sparsevar.checks import check_choice, check_integer
from sparsevar.dynamics.bootstrap import Bootstrap, draw_residuals
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline
from sparsevar.inputs.panel import Panel
from sparsevar.networks.connectedness import Connectedness
from sparsevar.networks.responses import (
    RESPONSE_KINDS,
    SHOCK_KINDS,
    ImpulseResponses,
    ResponseKind,
    ShockKind,
    VarianceDecomposition,
)
from sparsevar.storage import archive, records
from sparsevar.var.forecast import Forecast, steps_come_first
from sparsevar.var.origin import Origin, find_origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

ErrorModel = Literal["gaussian", "bootstrap"]
ERROR_MODELS = ("gaussian", "bootstrap")


@dataclass(frozen=True, eq=False, repr=False)
class SparseVARResults(NetworkResults):
    """A fitted :class:`SparseVAR`. Names shared with statsmodels' ``VARResults`` mean the same."""

    _panel: Panel
    _timeline: Timeline

    @cached_property
    def _process(self) -> Process:
        return self._timeline.process(self._estimate)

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
        return self._estimate.shape.random_walk

    def is_stable(self) -> bool:
        """Whether every root of the companion matrix lies strictly inside the unit circle."""
        return self._process.is_stable()

    def summary(self, max_rows: int = 40) -> "Summary":
        """What was fitted and chosen, and the ``max_rows`` largest coefficients.

        It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from sparsevar.base.summary import summarize

        timeline, panel, k = self._timeline, self._panel, self.neqs
        model = [("Series", f"{k:,}"), ("Lags, trend", f"{self.k_ar}, {timeline.trend}")]
        if panel.replicates is not None:
            model.append(
                ("Replicates", f"{len(panel.replicates):,}" + ", centred" * timeline.center)
            )
        if count := len(panel.exog_columns):
            model.append(("Exog", f"{count}, {'' if timeline.penalize_exog else 'un'}penalised"))
        links = np.count_nonzero(self._process.coefs.any(axis=0) & ~np.eye(k, dtype=bool))
        model += [
            ("Stable", "yes" if self.is_stable() else "no"),
            ("Directed edges", f"{links:,} of {k * (k - 1):,}, own lags aside"),
        ]
        targets = {
            False: "zero",
            True: "a random walk",
            "persistent": "a random walk where persistent",
        }
        shape = [
            ("Own-lag weight", f"{self.own_weight:g}"),
            ("Lag decay", f"{self.lag_decay:g}"),
            ("Shrunk toward", targets[self.random_walk]),
        ]
        shape = [
            (name, value + " (chosen)" * (len(choices) > 1))
            for (name, value), choices in zip(shape, self._settings.shapes, strict=True)
        ]
        return summarize(self, "Sparse VAR", model, shape, check_integer("max_rows", max_rows, 1))

    def _origin(self, steps: int, history: Any, exog: Any, replicate: Hashable) -> Origin:
        steps = check_integer("steps", steps, 1)
        return find_origin(self._panel, self._timeline, steps, history, exog, replicate)

    def _path(self, origin: Origin, shocks: Floats | float = 0.0) -> Floats:
        pushes = self._process.drift(origin.inputs) + shocks
        return self._process.run(origin.recent, pushes) + origin.level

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
            count = 2000 if n_resamples is None else check_integer("n_resamples", n_resamples, 2)
            paths = self._path(origin, self._shocks(errors, (count, steps), seed or 0))
            spread = paths.std(axis=0)
        return Forecast(origin.observed, origin.future, self._path(origin), spread, paths)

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

    @property
    def _places(self) -> Ints:
        timeline = self._timeline
        stride = 2 * (timeline.position.max() + 1)
        return (timeline.replicate * stride + timeline.position)[timeline.targets]

    def test_whiteness(self, nlags: int = 10, signif: float = 0.05, adjusted: bool = False) -> Any:
        """The portmanteau test of no residual autocorrelation, as statsmodels' result object.

        Each nonzero lag coefficient costs a degree of freedom. Use ``adjusted=True`` unless there
        are many more rows than series: the plain test then hardly ever rejects.
        """
        from sparsevar.var.diagnostics import whiteness

        residuals, count = self._residuals[:, self._estimate.varying], np.count_nonzero(self.coefs)
        return whiteness(residuals, self._places, int(count), nlags, signif, adjusted)

    def test_normality(self, signif: float = 0.05) -> Any:
        """The multivariate Jarque-Bera test, as statsmodels' result object."""
        from sparsevar.var.diagnostics import normality

        return normality(self._residuals[:, self._estimate.varying], signif)

    def residual_checks(self, nlags: int = 10) -> pd.DataFrame:
        """Ljung-Box and Jarque-Bera tests of each series alone, which work at any size."""
        from sparsevar.var.diagnostics import by_series

        own_lags = np.count_nonzero(self.coefs.diagonal(axis1=1, axis2=2), axis=0)
        residuals = self._residuals * self._estimate.varying
        return by_series(residuals, self._places, own_lags, nlags).set_axis(self._labels.responses)

    @property
    def _bootstrap(self) -> Bootstrap:
        settings = self._settings.with_shape(self._estimate.shape)
        return Bootstrap(self._timeline, self._process, self._residuals, settings)

    def irf(self, periods: int = 10, kind: ResponseKind = "orthogonalized") -> ImpulseResponses:
        """Impulse responses over ``periods`` steps.

        ``kind`` is "orthogonalized" (Cholesky, so the column order matters), "generalized" (it
        does not) or "unit" (one unit of one error).
        """
        periods = check_integer("periods", periods, 0)
        kind = check_choice("kind", kind, RESPONSE_KINDS)
        return ImpulseResponses(self._bootstrap, self.names, periods, kind)

    def fevd(self, periods: int = 10, kind: ShockKind = "orthogonalized") -> VarianceDecomposition:
        """The forecast error variance decomposition, "orthogonalized" or "generalized"."""
        periods = check_integer("periods", periods, 1)
        kind = check_choice("kind", kind, SHOCK_KINDS)
        return VarianceDecomposition(self._bootstrap, self.names, periods, kind)

    def connectedness(self, horizon: int = 10, kind: ShockKind = "generalized") -> Connectedness:
        """Diebold and Yilmaz's table: "generalized" (2012) or "orthogonalized" (2009)."""
        horizon = check_integer("horizon", horizon, 1)
        shares = self._process.variance_shares(horizon, check_choice("kind", kind, SHOCK_KINDS))
        return Connectedness(100 * deque(shares, maxlen=1)[0], self.names, horizon, kind)

    def plot_coefficients(self) -> "Figure":
        """Draw the standardised lag coefficients as one heat map per lag."""
        from sparsevar.plotting.coefficients import plot_coefficients

        lag, standardized = self._problem.lag, self._standardized
        panels = {
            f"Lag {order}": standardized[:, lag == order] for order in range(1, self.k_ar + 1)
        }
        return plot_coefficients(
            panels or {"No lags": np.zeros((self.neqs,) * 2)}, self.names, self.names
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to one file, which :func:`load` opens."""
        timeline = self._timeline
        specification = {
            "lags": timeline.lags,
            "trend": timeline.trend,
            "center_replicates": timeline.center,
            "penalize_exog": timeline.penalize_exog,
        }
        data = records.panel_record(self._panel)
        content = records.content("SparseVAR", data, specification, self._options, self._estimate)
        archive.write(path, content)
