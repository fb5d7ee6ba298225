"""``SparseVAR``."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

from sparsevar.arrays import Ints
from sparsevar.checks import check_choice, check_flag, check_jobs
from sparsevar.core.problem import Problem
from sparsevar.core.subsystems import targets_at_once
from sparsevar.design import specification as reading
from sparsevar.design.timeline import TRENDS
from sparsevar.design.transforms import CODES
from sparsevar.estimation.settings import Conventions, Plan
from sparsevar.evaluation.backtest import Backtest
from sparsevar.evaluation.baselines import Rival, read_rivals
from sparsevar.evaluation.contenders import Scoring
from sparsevar.evaluation.origins import read_scheme
from sparsevar.evaluation.results import BacktestResults
from sparsevar.evaluation.weights import Investor, Returns, Rule
from sparsevar.evaluation.windows import Windows
from sparsevar.exceptions import listing, warn
from sparsevar.forecasting.volatility import Volatility
from sparsevar.inputs.frames import text
from sparsevar.inputs.names import Labels, take_rows
from sparsevar.inputs.panel import Panel, appended, read_panel
from sparsevar.models.base import Model
from sparsevar.models.notes import design_notes, fit_notes, table_notes
from sparsevar.options import CV, GroupLasso, Penalty, Selector, ValidationSet
from sparsevar.results.var import SparseVARResults
from sparsevar.screening import spacing_notes
from sparsevar.selection.paths import ShapeOptions
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline
from sparsevar.storage.records import panel_record

# A search starts from the first of each. They favour own and recent lags, as the Minnesota prior.
OWN_WEIGHTS, LAG_DECAYS = (0.2, 0.05, 1.0, 3.0), (1.0, 0.5, 0.0)
# Up to this lag the middle decay is within a factor of two of the others, and a search finds noise.
FEW_LAGS = 4


def _shapes(problem: Problem, penalty: Penalty, select: Selector) -> ShapeOptions:
    if isinstance(select, ValidationSet):
        raise ValueError("A VAR is validated on its own later rows: use select='cv'.")
    if isinstance(select, CV) and (select.shuffle or select.sequential):
        raise ValueError(
            "CV(shuffle=...) and CV(sequential=...) apply to MRCE. A VAR's folds stay in time "
            "order, and its penalties are always chosen in turn."
        )
    if not isinstance(penalty, GroupLasso):  # These choose among lags, so the centre has only one.
        return ShapeOptions(OWN_WEIGHTS, LAG_DECAYS, ("first_lag",))
    if penalty.random_walk is not None:
        return ShapeOptions(OWN_WEIGHTS, LAG_DECAYS)
    # The prior mean already holds the own-lag effect, so the own weight is 1.
    decays = (0.5, 1.0, 0.0) if problem.lag.max(initial=0) > FEW_LAGS else (0.5,)
    # Among series that are all alike, own lags are not special. Only held-out rows can tell.
    centres = ("autoregression", "zero") if isinstance(select, CV) else ("autoregression",)
    return ShapeOptions((1.0,), decays, centres)


CONVENTIONS = Conventions(_shapes, precision_optional=True, validates_pairs=False)


class SparseVAR(Model[SparseVARResults]):
    """A vector autoregression with sparse lag coefficients and a sparse error precision.

    Parameters
    ----------
    endog : DataFrame, Series or array_like
        One column per series. Dates or times in the index, or in a column, order the rows.
        Replicates may come one by one: as a list or mapping of tables, or as an array of shape
        (replicate, time, series).
    lags : int or sequence of int
        The lag order, or the only lags to use, such as ``[1, 2, 12]``. It is an upper bound: the
        penalty removes what is not needed.
    exog : DataFrame, Series or array_like, optional
        Regressors that enter every equation. A categorical or text column becomes dummies, with
        its first level as the baseline.
    exog_lags : int or sequence of int
        ``exog`` enters at lags 0 to this one, or only at those listed.
    trend : {"c", "n", "ct", "ctt", "local"}
        A constant, nothing, a linear trend too, or a quadratic one too. Never penalised. "local"
        is a level that drifts, with any seasonal pattern. The lags then act around it.
    seasonal : bool
        Add a dummy for each season, named as in statsmodels' ``AutoReg``. When ``lambda_coef`` is
        tuned, the seasonal pattern is shrunk as far as the rows leave it in doubt.
    period : int, optional
        The number of seasons. By default it comes from the dates: 12 for months, 52 for weeks, 7
        for days, 5 for trading days, 24 for hours.
    time : label, list of labels or False, optional
        The column or index level that is the time axis, or its parts, such as
        ``["year", "month", "day", "hour"]``. False takes the rows as they stand. By default the
        axis is detected, and the summary says what was found.
    replicates : label, list of labels or array_like, optional
        The column or index level that tells time courses apart, several of them such as
        ``["ID", "Day"]``, or one label per row. Replicates share one model and one clock, and may
        differ in start and length. No lag crosses from one to another.
    missing : {"raise", "drop", "em"}
        "drop" skips every row whose own values or lags are missing, infinite or absent from a
        regular calendar. "em" fits on every observed cell, and fills in the others.
    center_replicates : bool or label
        Subtract each replicate's mean first, or the mean by one key of ``replicates``, such as
        ``"ID"``. Fitted values and forecasts get it back, and trends and ``exog`` then act only
        within it. A mean of T rows biases own first lags downward, by about 1 / T or more.
    center_times : bool or label
        Subtract each time point's mean over the replicates, so that a time course which they
        share makes no edges. With a key of ``replicates``, such as ``"condition"``, each of its
        values has its own course. Forecasts then stay within the sample's times.
    transform : str, int, mapping or Series, optional
        "log", "diff", "log_diff" or a FRED-MD code from 1 to 7, for all series or by column. The
        model is of the transformed series, and forecasts are in the units passed. "auto" takes the
        log of a series whose changes grow with its level, and differences one with a unit root.
    penalize_exog : bool
        Let the penalty select among ``exog``'s columns, each with its dummies and lags as a group.
    regulators : list of labels, optional
        Only these series drive others, and the rest keep their own lags. Time and memory then grow
        with regulators times series, so a whole genome fits. Each equation is fitted alone, so
        there is no contemporaneous network. Names that ``endog`` lacks are left out with a warning.
    step : float, str or timedelta, optional
        The time that one lag stands for: a number in the times' own unit, a duration such as
        ``"2h"``, or "median" for the median gap. Gaps then count at their real length, and an
        absent sample is a longer gap. ``coefs`` and forecasts are per step. It needs ``lags=1``.
    paired : bool
        False if each sample comes from another individual, so that a replicate's label joins
        nothing through time. The model is then of the mean at each time. The last key of
        ``replicates`` labels the samples, and those before it tell conditions apart.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(10, 200, seed=0).data
    >>> sv.SparseVAR(data, lags=2).fit().forecast(3).shape
    (3, 10)
    >>> sv.SparseVAR([data[:100], data[100:]], lags=[1, 4]).fit().coefs.shape
    (4, 10, 10)
    """

    _conventions = CONVENTIONS

    def __init__(
        self,
        endog: Any,
        lags: int | Sequence[int] = 1,
        *,
        exog: Any = None,
        exog_lags: int | Sequence[int] = 0,
        trend: Literal["n", "c", "ct", "ctt", "local"] = "c",
        seasonal: bool = False,
        period: int | None = None,
        time: Any = None,
        replicates: Any = None,
        missing: Literal["raise", "drop", "em"] = "raise",
        center_replicates: Any = False,
        center_times: Any = False,
        transform: Any = None,
        penalize_exog: bool = False,
        regulators: Any = None,
        step: Any = None,
        paired: bool = True,
    ) -> None:
        orders = reading.read_lags("lags", lags, 1)
        exog_orders = reading.read_lags("exog_lags", exog_lags, 0)
        trend = check_choice("trend", trend, TRENDS)
        missing = check_choice("missing", missing, ("raise", "drop", "em"))
        if (check_flag("penalize_exog", penalize_exog) or exog_orders) and exog is None:
            raise ValueError(
                f"{'penalize_exog=True' if penalize_exog else 'exog_lags'} needs exog=."
            )
        panel = read_panel(
            endog, exog, replicates, time, missing, step, check_flag("paired", paired)
        )
        warn(table_notes(panel))
        period = reading.read_period(panel, seasonal, period)
        self._set_up(
            panel,
            lags=orders,
            exog_lags=exog_orders,
            trend=trend,
            period=period,
            center_replicates=reading.read_centred_keys(panel, center_replicates),
            center_times=reading.check_center_times(panel, center_times, trend, period),
            center_inputs=True,
            missing=missing,
            **reading.read_codes(panel, transform),
            penalize_exog=bool(penalize_exog),
            regulators=reading.read_regulators(panel, regulators, missing),
        )
        warn(design_notes(panel, self._timeline))

    def _set_up(self, panel: Panel, **specification: Any) -> None:
        self._panel, self._specified = panel, reading.Specification(**specification)
        self._timeline = timeline = self._specified.timeline(panel)
        if timeline.missing == "raise":
            reading.refuse_holes(panel, timeline)
        if timeline.missing != "em":
            timeline.require_rows()
        if exog := [text(name) for name in self._exog_names()]:
            counts = Counter([*timeline.terms.names, *self._lag_names(), *exog])
            if clashes := [name for name in dict.fromkeys(exog) if counts[name] > 1]:
                raise ValueError(
                    f"exog's {listing(clashes)} would repeat a name in params. Rename it, or drop "
                    "it if trend= or exog_lags= already supplies it."
                )

    def __repr__(self) -> str:
        rows, series = self._panel.values.shape
        return f"<SparseVAR: {series} series, {rows} rows, {len(self._timeline.lag_orders)} lags>"

    def _lag_names(self) -> list[str]:
        timeline = self._timeline
        return [f"L{lag}.{name}" for lag in timeline.lag_orders for name in timeline.names]

    def _exog_names(self) -> list[Hashable]:
        lags, names = self._timeline.terms.exog_lags, self._panel.coding.names
        return [f"L{lag}.{text(name)}" if lag else name for lag in lags for name in names]

    @property
    def _size(self) -> tuple[int, int, int]:
        timeline, k = self._timeline, len(self._panel.columns)
        rows = len(timeline.values if timeline.missing == "em" else timeline.targets)
        return rows, k * len(timeline.lag_orders) + timeline.exog.shape[1], k

    @property
    def _largest_fit(self) -> tuple[int, int, int]:
        (rows, predictors, k), regulators = self._size, self._specified.regulators
        kept = (
            k if regulators is None else min(len(regulators) + targets_at_once(len(regulators)), k)
        )
        return rows, predictors - (k - kept) * len(self._timeline.lag_orders), kept

    def _build(self) -> tuple[Problem, Labels]:
        timeline, panel = self._timeline, self._panel
        problem, series, exog = timeline.problem(), panel.columns.tolist(), self._exog_names()
        penalised = timeline.terms.exog_groups is not None
        return problem, Labels(
            rows=take_rows(panel.index, timeline.targets),
            responses=panel.columns,
            unpenalised=[*timeline.terms.names, *([] if penalised else exog)],
            predictors=[*(exog if penalised else []), *self._lag_names()],
            groups=series + (panel.coding.columns.tolist() if penalised else []),
            nodes=series,
            node=problem.own,
        )

    def _fit(self, plan: Plan) -> SparseVARResults:
        fitted = fit_timeline(self._timeline, plan.settings, plan.tuning, problem=self._design[0])
        warn([*fit_notes(self._panel, fitted), *fitted.estimate.report.notes])
        return self._results(plan, fitted)

    def _results(self, plan: Plan, fitted: FittedVAR) -> SparseVARResults:
        labels = self._design[1]
        if fitted.holes is not None:
            labels = replace(labels, rows=take_rows(self._panel.index, fitted.rows))
        return SparseVARResults(self, plan, fitted.problem, labels, fitted.estimate, fitted)

    def _extended(self, endog: Any, exog: Any) -> tuple["SparseVAR", Ints]:
        """The same model with later rows, and where this one's rows are among its rows."""
        panel, rows = appended(self._panel, endog, exog, self._specified.missing)
        model = SparseVAR.__new__(SparseVAR)
        model._set_up(panel, **asdict(self._specified))
        if not self._panel.joined_rows.size:
            warn(spacing_notes(panel))
        return model, rows

    @property
    def _terms(self) -> dict[str, list[str]]:
        pairs = zip(self._timeline.names, self._timeline.transform.codes, strict=True)
        return {
            **super()._terms,
            "trends": ["local"] if self._specified.trend == "local" else [],
            "regulators": [self._timeline.names[k] for k in self._specified.regulators or ()],
            "transforms": [f"{CODES[code].name} of {name}" for name, code in pairs if code != 1],
        }

    @property
    def _record(self) -> dict[str, Any]:
        specification = asdict(self._specified)
        return {
            "model": "SparseVAR",
            "data": panel_record(self._panel),
            "specification": specification,
        }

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
        errors: Literal["gaussian", "bootstrap"] = "gaussian",
        n_resamples: int | None = None,
        seed: int | None = None,
        transformed: bool = False,
        retune_every: int | None = 1,
        rivals: Mapping[str, Rival] | None = None,
        portfolio: Rule | None = None,
        returns: Returns | None = None,
        min_rows: int | None = None,
        backfill: bool | None = None,
    ) -> BacktestResults:
        """Forecast out of sample from successive origins, beside simple baselines.

        An origin is the last time that a forecast has seen. Scaling, tuning and the filling of
        holes are redone inside each window, and ``exog`` is taken as known over the horizon.
        Replicates advance together: by their dates if they have any, else by elapsed steps.
        With ``step``, a horizon counts later samples, and each is forecast over its real gap.

        A series joins at the first refit at which it has enough values. It leaves once it has had
        none for over 10 time points, and for longer than ever before; that forces a refit.

        Parameters
        ----------
        start : int or date
            The number of time points in the first training window, or its last date.
        horizon : int or sequence of int
            Steps 1 to ``horizon`` are scored, or those listed.
        window : int, optional
            Train on this many latest time points, instead of on all so far. Here and in
            ``refit_every``, one without any value does not count.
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
        errors, n_resamples, seed : optional
            As in the results' ``get_forecast``, for every model's intervals and densities.
        transformed : bool
            Forecast and score the modelled series, such as inflation, and not those passed.
        retune_every : int or None
            Tune at every so many refits, or with None only at the first, and whenever the series
            change. The other refits hold the last tuning, and start from that fit.
        rivals : mapping, optional
            Names, each with a ``function(past, steps)`` that returns a frame of point forecasts:
            one row per step, and ``past``'s columns. ``past`` is a copy of the window up to the
            origin, of one replicate and in the units scored.
        portfolio : {"minimum_variance", "mean_variance"} or callable, optional
            Choose weights at each origin from each model's one-step forecast of simple returns.
            The named rules' weights sum to one and may be negative, and "mean_variance" has a risk
            aversion of 5. A ``function(mean, covariance)`` gets a Series and a DataFrame.
        returns : {"simple", "log", "simple_percent", "log_percent"}, optional
            What the series are, for ``portfolio``; by default "simple". Prices need
            ``transform="log_diff"`` instead.
        min_rows : int, optional
            The values that a series needs in a window, besides its first lags. By default 23 and
            one per lag and unpenalised term, or half as many as the fullest series has if fewer.
        backfill : bool, optional
            With ``missing="em"``, give a late series a past by one regression on the older ones.
            That is far quicker than EM, but weakens its lagged effects. By default from 50 series.

        Returns
        -------
        BacktestResults
            The forecasts, their scores, tests of equal accuracy, and any portfolios.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(5, 120, seed=0).data, lags=2)
        >>> model.backtest(100, horizon=2, refit_every=10).models
        ('sparsevar', 'mean', 'random_walk', 'ar')
        """
        windows = Windows.read(self._timeline, window, retune_every, min_rows, backfill)
        backtest = Backtest(
            self._panel,
            windows,
            read_scheme(self._panel, start, horizon, windows.length, refit_every),
            Scoring.read(alpha, volatility, transformed, errors, n_resamples, seed),
            self._named_plans({"sparsevar": {}} if fits is None else fits),
            read_rivals(rivals),
            Investor.read(portfolio, returns, self._timeline),
        )
        return BacktestResults._of(backtest, check_jobs(n_jobs))

    def _named_plans(self, fits: Any) -> dict[str, Plan]:
        well_formed = isinstance(fits, Mapping) and all(
            isinstance(name, str) and isinstance(options, Mapping) for name, options in fits.items()
        )
        if not well_formed or not fits:
            raise TypeError("fits must map names to fit options, as in {'cv': {'select': 'cv'}}.")
        return {name: self._plan(**options) for name, options in fits.items()}
