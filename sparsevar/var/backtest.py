"""``SparseVAR.backtest``."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from sparsevar.base.model import Model
from sparsevar.checks import check_choice, check_jobs, check_number
from sparsevar.core.estimate import Estimator
from sparsevar.core.memory import DEFAULT_LIMIT
from sparsevar.dynamics.timeline import Timeline
from sparsevar.dynamics.volatility import VOLATILITIES, Volatility
from sparsevar.estimators.registry import estimator_for
from sparsevar.evaluation.baselines import baseline_names
from sparsevar.evaluation.results import BacktestResults
from sparsevar.evaluation.scheme import read_scheme
from sparsevar.evaluation.windows import Contest, condensed
from sparsevar.exceptions import listing, warn
from sparsevar.inputs.panel import Panel
from sparsevar.var.results import SparseVARResults


class BacktestedModel(Model[SparseVARResults]):
    _panel: Panel
    _timeline: Timeline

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
        volatility: Volatility = "constant",
    ) -> BacktestResults:
        """Forecast out of sample from successive origins, beside simple baselines.

        An origin is the last time that a forecast has seen. Scaling, tuning and the filling of
        holes are redone inside each window, and ``exog`` is taken as known over the horizon.
        Replicates advance together: by their dates if they have any, else by elapsed steps.
        Forecasts and scores are in the units of ``endog``, whatever its ``transform``.

        Parameters
        ----------
        start : int or date
            The number of time points in the first training window, or its last date.
        horizon : int or sequence of int
            Steps 1 to ``horizon`` are scored, or those listed.
        window : int, optional
            Train on this many latest time points, instead of on all so far.
        refit_every : int
            Origins between two fits. In between, the last fit forecasts from observed values.
        fits : mapping, optional
            Names, each with its options for :meth:`fit`. By default ``{"sparsevar": {}}``.
        n_jobs : int, optional
            Workers that share the windows, through joblib.
        alpha : float
            One minus the intervals' coverage.
        volatility : {"constant", "dynamic"}
            "dynamic" lets every model's intervals follow its own recent errors.

        Returns
        -------
        BacktestResults
            The forecasts, their scores, and tests of equal accuracy.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(5, 120, seed=0).data, lags=2)
        >>> model.backtest(100, horizon=2, refit_every=10).models
        ('sparsevar', 'mean', 'random_walk', 'ar')
        """
        timeline = self._timeline
        if timeline.centring.times:
            raise ValueError(
                "backtest does not work with center_times=True: the mean of a time point that is "
                "still to come is unknown. Backtest the model without it."
            )
        scheme = read_scheme(self._panel, start, horizon, window, refit_every)
        alpha, n_jobs = check_number("alpha", alpha, 0, 1, strict=True), check_jobs(n_jobs)
        dynamic = check_choice("volatility", volatility, VOLATILITIES) == "dynamic"
        estimators = self._named_estimators({"sparsevar": {}} if fits is None else fits)
        contest = Contest(timeline, scheme, estimators, alpha, dynamic)
        outcomes = contest.run(n_jobs)
        warn(condensed(outcomes.notes))
        return BacktestResults(self._panel, scheme, outcomes, alpha, dynamic, contest.models)

    def _named_estimators(self, fits: Any) -> dict[str, tuple[Estimator, float]]:
        well_formed = isinstance(fits, Mapping) and all(
            isinstance(name, str) and isinstance(options, Mapping) for name, options in fits.items()
        )
        if not well_formed or not fits:
            raise TypeError("fits must map names to fit options, as in {'cv': {'select': 'cv'}}.")
        if clashes := [name for name in fits if name in baseline_names(self._timeline)]:
            raise ValueError(f"{listing(clashes)} is the name of a baseline. Rename that fit.")
        return {name: self._estimator(options) for name, options in fits.items()}

    def _estimator(self, options: Mapping[str, Any]) -> tuple[Estimator, float]:
        """The estimator that ``options`` describe, and its memory limit."""
        estimator = estimator_for(self._settings(self._checked_options(options)))
        return estimator, options.get("memory_limit", DEFAULT_LIMIT)

    def _checked_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Some of ``fit``'s options, completed with its defaults."""
        parameters = inspect.signature(self.fit).parameters
        for name in options:
            check_choice("A fit option", name, parameters)
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        return self._options(**{**defaults, **options})
