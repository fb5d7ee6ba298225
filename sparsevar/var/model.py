"""``SparseVAR``."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from sparsevar.base.labels import Labels
from sparsevar.base.model import Model
from sparsevar.checks import check_choice, check_flag, check_integer, check_jobs, check_number
from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.dynamics.fitting import FittedVAR, fit_timeline
from sparsevar.dynamics.timeline import TRENDS, Timeline
from sparsevar.estimators.registry import estimator_for
from sparsevar.evaluation.baselines import BASELINES
from sparsevar.evaluation.results import BacktestResults
from sparsevar.evaluation.scheme import read_scheme
from sparsevar.evaluation.windows import condensed, run_windows
from sparsevar.exceptions import StabilityWarning, listing, warn
from sparsevar.inputs.alignment import take_rows
from sparsevar.inputs.dependence import constant_predictor_notes, dependence_notes
from sparsevar.inputs.frames import text
from sparsevar.inputs.panel import Panel, read_panel
from sparsevar.inputs.replicates import label_column_notes
from sparsevar.var.conventions import CONVENTIONS
from sparsevar.var.results import SparseVARResults


class SparseVAR(Model[SparseVARResults]):
    """A vector autoregression with sparse lag coefficients and a sparse error precision.

    Parameters
    ----------
    endog : DataFrame, Series or array_like
        One column per series. Dates or times in the index, or in a column, order the rows.
    lags : int
        The lag order. It is an upper bound: the penalty removes what is not needed.
    exog : DataFrame, Series or array_like, optional
        Regressors that enter every equation at the same time point.
    trend : {"c", "n", "ct", "ctt"}
        A constant, nothing, a linear trend too, or a quadratic one too. Never penalised.
    replicates : label or array_like, optional
        The column or index level that tells time courses apart, or one label per row. They share
        one model and may differ in length. No lag crosses from one to another.
    missing : {"raise", "drop"}
        "drop" skips every row whose own values or lags are missing, infinite or absent from a
        regular calendar.
    center_replicates : bool
        Subtract each replicate's own mean first. Fitted values and forecasts get it back.
        In replicates of T rows this biases own first lags downward, by about 1 / T or more.
    penalize_exog : bool
        Let the penalty select among ``exog``'s columns, each as a group of its own.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(10, 200, seed=0).data
    >>> sv.SparseVAR(data, lags=2).fit().forecast(3).shape
    (3, 10)
    """

    _conventions = CONVENTIONS

    def __init__(
        self,
        endog: Any,
        lags: int = 1,
        *,
        exog: Any = None,
        trend: Literal["n", "c", "ct", "ctt"] = "c",
        replicates: Any = None,
        missing: Literal["raise", "drop"] = "raise",
        center_replicates: bool = False,
        penalize_exog: bool = False,
    ) -> None:
        lags = check_integer("lags", lags, 0)
        check_choice("trend", trend, TRENDS)
        check_choice("missing", missing, ("raise", "drop"))
        if check_flag("center_replicates", center_replicates) and replicates is None:
            raise ValueError("center_replicates=True needs replicates=.")
        if check_flag("penalize_exog", penalize_exog) and exog is None:
            raise ValueError("penalize_exog=True needs exog=.")
        panel, notes = read_panel(endog, exog, replicates, missing)
        self._set_up(panel, lags, trend, bool(center_replicates), bool(penalize_exog))
        warn([*notes, *label_column_notes(panel.values, self._timeline.names)])

    def _set_up(
        self, panel: Panel, lags: int, trend: str, center_replicates: bool, penalize_exog: bool
    ) -> None:
        self._panel = panel
        names = tuple(map(text, panel.columns))
        self._timeline = Timeline(
            panel.values, panel.exog, panel.replicate, panel.position, names, lags, trend,
            center_replicates, penalize_exog,
        )  # fmt: skip
        self._timeline.require_rows()
        taken = {*TRENDS[trend], *(self._lag_names() if len(panel.exog_columns) else ())}
        if clashes := [name for name in panel.exog_columns if text(name) in taken]:
            raise ValueError(
                f"exog's {listing(clashes)} would repeat a name in params. Rename it, or drop it "
                "if trend= already supplies it."
            )

    def __repr__(self) -> str:
        rows, series = self._panel.values.shape
        return f"<SparseVAR: {series} series, {rows} rows, {self._timeline.lags} lags>"

    def _lag_names(self) -> list[str]:
        timeline = self._timeline
        return [f"L{lag + 1}.{name}" for lag in range(timeline.lags) for name in timeline.names]

    @property
    def _size(self) -> tuple[int, int, int]:
        timeline, k = self._timeline, len(self._panel.columns)
        return len(timeline.targets), k * timeline.lags + timeline.exog.shape[1], k

    def _build(self) -> tuple[Problem, Labels]:
        timeline, panel = self._timeline, self._panel
        problem, series, exog = (
            timeline.problem(),
            panel.columns.tolist(),
            panel.exog_columns.tolist(),
        )
        penalised: list[Hashable] = exog if timeline.penalize_exog else []
        return problem, Labels(
            rows=take_rows(panel.index, timeline.targets),
            responses=panel.columns,
            unpenalised=[*TRENDS[timeline.trend], *exog[len(penalised) :]],
            predictors=[*penalised, *self._lag_names()],
            groups=series + penalised,
            nodes=series,
            node=np.where(problem.source < len(series), problem.source, -1),
        )

    def _fit(self, options: dict[str, Any], estimator: Estimator) -> SparseVARResults:
        fitted = fit_timeline(self._timeline, estimator)
        warn([*self._notes(fitted), *fitted.estimate.notes])
        return SparseVARResults(self, options, fitted.estimate, self._panel, fitted)

    def _results(self, options: dict[str, Any], estimate: Estimate) -> SparseVARResults:
        fitted = FittedVAR(self._timeline, self._design[0], estimate)
        return SparseVARResults(self, options, estimate, self._panel, fitted)

    @property
    def _specification(self) -> dict[str, Any]:
        """What ``_set_up`` takes besides the panel, for a saved file."""
        timeline = self._timeline
        return {
            "lags": timeline.lags,
            "trend": timeline.trend,
            "center_replicates": timeline.center,
            "penalize_exog": timeline.penalize_exog,
        }

    @property
    def _facts(self) -> list[tuple[str, str]]:
        """The model's rows in a summary."""
        timeline, panel = self._timeline, self._panel
        facts = [
            ("Series", f"{len(panel.columns):,}"),
            ("Lags, trend", f"{timeline.lags}, {timeline.trend}"),
        ]
        if panel.replicates is not None:
            facts.append(
                ("Replicates", f"{len(panel.replicates):,}" + ", centred" * timeline.center)
            )
        if count := len(panel.exog_columns):
            facts.append(("Exog", f"{count}, {'' if timeline.penalize_exog else 'un'}penalised"))
        return facts

    def _notes(self, fitted: FittedVAR) -> list[Warning]:
        timeline = self._timeline
        notes = dependence_notes(self._design[0].y, timeline.names)
        exog_names = [text(name) for name in self._panel.exog_columns]
        exog = timeline.exog[timeline.targets]
        notes += dependence_notes(exog, exog_names, "exog columns")
        if timeline.trend != "n":
            notes += constant_predictor_notes(exog, exog_names)
        if not fitted.process.is_stable():
            notes.append(
                StabilityWarning(
                    "The fitted VAR is not stable: it has a root on or outside the unit circle. "
                    "Short-term forecasts may still be good, but shocks never die out. If the "
                    "series are levels, consider differencing them."
                )
            )
        return notes

    def backtest(
        self,
        start: Any,
        *,
        horizon: int | Sequence[int] = 1,
        window: int | None = None,
        refit_every: int = 1,
        fits: Mapping[str, Mapping[str, Any]] | None = None,
        n_jobs: int | None = 1,
        alpha: float = 0.05,
    ) -> BacktestResults:
        """Forecast out of sample from successive origins, beside three simple baselines.

        Scaling and tuning are redone inside each window. Replicates advance together, and
        ``exog`` is taken as known over the horizon.

        Parameters
        ----------
        start : int or date
            The number of rows in the first training window (of each replicate), or its last date.
        horizon : int or sequence of int
            Steps 1 to ``horizon`` are scored, or those listed.
        window : int, optional
            Train on this many latest rows, instead of on all so far.
        refit_every : int
            Origins between two fits. In between, the last fit forecasts from observed values.
        fits : mapping, optional
            Names, each with its options for :meth:`fit`. By default ``{"sparsevar": {}}``.
        n_jobs : int
            Workers that share the windows, through joblib.
        alpha : float
            One minus the intervals' coverage.
        """
        scheme = read_scheme(self._panel, start, horizon, window, refit_every)
        alpha, n_jobs = check_number("alpha", alpha, 0, 1, strict=True), check_jobs(n_jobs)
        estimators = self._named_estimators({"sparsevar": {}} if fits is None else fits)
        outcomes = run_windows(self._timeline, scheme, estimators, n_jobs)
        if not outcomes.origin.size:
            raise ValueError("No complete row is left to forecast. Use an earlier start.")
        warn(condensed(outcomes.notes))
        return BacktestResults(self._panel, scheme, outcomes, alpha, (*estimators, *BASELINES))

    def _named_estimators(self, fits: Any) -> dict[str, Estimator]:
        well_formed = isinstance(fits, Mapping) and all(
            isinstance(name, str) and isinstance(options, Mapping) for name, options in fits.items()
        )
        if not well_formed or not fits:
            raise TypeError("fits must map names to fit options, as in {'cv': {'select': 'cv'}}.")
        if clashes := [name for name in fits if name in BASELINES]:
            raise ValueError(f"{listing(clashes)} is the name of a baseline. Rename that fit.")
        return {n: estimator_for(self._settings(self._checked_options(fits[n]))) for n in fits}

    def _checked_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Some of ``fit``'s options, completed with its defaults."""
        parameters = inspect.signature(self.fit).parameters
        for name in options:
            check_choice("A fit option", name, parameters)
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        return self._options(**{**defaults, **options})
