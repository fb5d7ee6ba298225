"""The one way in which a VAR is fitted: for results, backtests, rolling windows and resamples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.estimate import Estimate, Sampler, Tuning, entries
from sparsevar.core.memory import DEFAULT_LIMIT, Workload, require_memory
from sparsevar.core.problem import Problem
from sparsevar.core.roots import UNIT_ROOT
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import Transform
from sparsevar.estimation import pipeline
from sparsevar.estimation.level import locally_centred
from sparsevar.estimation.settings import Settings
from sparsevar.process import Process
from sparsevar.smoothing.em import (
    Estimator,
    expectation_maximization,
    expected_problem,
    expected_size,
)
from sparsevar.smoothing.holes import Holes


@dataclass(frozen=True, eq=False)
class FittedVAR:
    """After EM, ``timeline`` and ``problem`` hold conditional means where there were holes."""

    timeline: Timeline
    problem: Problem
    estimate: Estimate
    holes: Holes | None = None  # Only where the fit had to fill some.

    @classmethod
    def of(cls, timeline: Timeline, estimate: Estimate, memory_limit: float) -> "FittedVAR":
        """The fit that gave ``estimate``, as when a saved file is opened."""
        return cls.filling(_holes_to_fill(timeline, memory_limit, "endog"), timeline, estimate)

    @classmethod
    def filling(cls, holes: Holes | None, timeline: Timeline, estimate: Estimate) -> "FittedVAR":
        if holes is not None:
            timeline = holes.completed(
                holes.conditional(timeline.process(estimate), rough=True).mean
            )
        return cls(timeline, timeline.problem(), estimate, holes)

    def extended(self, timeline: Timeline, rows: Ints, memory_limit: float) -> "FittedVAR":
        """The same parameters on a longer ``timeline``, in which the old one's are ``rows``."""
        longer, found = FittedVAR.of(timeline, self.estimate, memory_limit), self.estimate.outliers
        if found is None:
            return longer
        old, errors = (
            np.searchsorted(longer.rows, rows[self.rows]),
            self.estimate.residuals(longer.problem),
        )
        weights, cells = np.ones(len(errors)), np.abs(errors) > found.bounds
        weights[old], cells[old] = found.row_weights, found.cells
        outliers = replace(found, row_weights=weights, cells=cells)
        return replace(longer, estimate=replace(self.estimate, outliers=outliers))

    @cached_property
    def process(self) -> Process:
        return self.timeline.process(self.estimate)

    @cached_property
    def is_stable(self) -> bool:
        """Targets drive nothing, so the roots are the regulators' and those of each own part."""
        problem, lags = self.problem, self.timeline.lags
        if problem.regulators is None or not lags:
            return problem.regulators is not None or self.process.is_stable()
        equation, predictor, value = entries(self.estimate.coef)
        source, lag, count = (
            problem.own[predictor],
            problem.lag[predictor] - 1,
            len(problem.regulators),
        )
        place = np.full(len(problem.names) + 1, -1)
        place[problem.regulators] = np.arange(count)
        among, own = (
            (place[equation] >= 0) & (place[source] >= 0),
            (place[equation] < 0) & (source == equation),
        )
        coefs, companions = (
            np.zeros((lags, count, count)),
            np.tile(np.eye(lags, k=-1), (len(problem.names), 1, 1)),
        )
        coefs[lag[among], place[equation[among]], place[source[among]]] = value[among]
        companions[equation[own], 0, lag[own]] = value[own]
        variances = self.estimate.covariance.variances[problem.regulators]
        regulators = Process(coefs, np.zeros(count), np.zeros((count, 0)), np.diag(variances))
        return regulators.is_stable() and bool(
            np.abs(np.linalg.eigvals(companions)).max() < UNIT_ROOT
        )

    @cached_property
    def sampler(self) -> Sampler | None:
        """Draws parameters from the fit's posterior, if it has one."""
        posterior = self.estimate.posterior
        return None if posterior is None else posterior.sampler(self.estimate)

    def drawn_process(self, rng: np.random.Generator) -> Process:
        assert self.sampler is not None
        return self.timeline.process(self.sampler(rng))

    @property
    def rows(self) -> Ints:
        """The rows fitted, as numbered in the timeline that was given."""
        targets = self.timeline.targets
        return targets if self.holes is None else np.searchsorted(self.holes.rows, targets)

    def around_level(self, problem: Problem) -> Problem:
        """``problem`` as the coefficients were fitted to it: less any level that must move."""
        if problem.level != "moving":
            return problem
        return locally_centred(problem, self.estimate.tuning.gain)

    @cached_property
    def expected(self) -> Problem:
        """The problem to fit the whole model to again: it counts the filled cells' variance."""
        return self.problem if self.holes is None else expected_problem(self.holes, self.process)

    @cached_property
    def evidence(self) -> Problem:
        """``expected`` for refitting the coefficients alone, or for taking moments from."""
        return self.around_level(self.expected)

    @cached_property
    def drawn(self) -> Problem:
        """``evidence`` with one draw in each hole: complete data as the fit would make them."""
        return self.around_level(self._drawn)

    @cached_property
    def _drawn(self) -> Problem:
        if self.holes is None:
            return self.problem
        order = self.holes.emptiest_first
        (levels,) = self.holes.draws(self.holes.conditional(self.process, order, rough=True), 1)
        return self.holes.completed(levels[:, np.argsort(order)]).problem()

    @cached_property
    def shocks(self) -> Floats:
        """Residuals to resample or test. Holes are drawn, since their means vary too little."""
        return self.estimate.residuals(self._drawn)


def _emptied(timeline: Timeline) -> Timeline:
    """A resample rebuilds only the modelled series, so those stand in for the user's values."""
    if timeline.observed is None:
        return timeline
    values = np.where(timeline.observed, timeline.values, np.nan)
    identity = Transform((1,) * len(timeline.names))
    return replace(timeline, values=values, original=values, transform=identity, observed=None)


def _holes_to_fill(timeline: Timeline, memory_limit: float, what: str) -> Holes | None:
    if timeline.missing != "em":
        return None
    holes = Holes(timeline, memory_limit)
    holes.require_observations(what)
    return holes if holes.touched.any() else None


def fit_timeline(
    timeline: Timeline,
    settings: Settings,
    tuning: Tuning | None = None,
    what: str = "endog",
    problem: Problem | None = None,
) -> FittedVAR:
    """``what`` names the rows in errors. ``problem`` is the timeline's, if that is at hand."""

    def estimator(problem: Problem, tuning: Tuning | None, start: Estimate | None) -> Estimate:
        return pipeline.fit(problem, settings, tuning, start)

    work = settings.workload(tuning)
    return fit_by(estimator, timeline, tuning, settings.memory_limit, what, problem, work)


def fit_by(
    estimator: Estimator,
    timeline: Timeline,
    tuning: Tuning | None = None,
    memory_limit: float = DEFAULT_LIMIT,
    what: str = "endog",
    problem: Problem | None = None,
    work: Workload | None = None,
) -> FittedVAR:
    """Fit once, or in rounds around any holes. Cells that an earlier fit filled count as holes."""
    timeline = _emptied(timeline)
    holes = _holes_to_fill(timeline, memory_limit, what)
    if holes is None:
        problem = problem or timeline.problem()
        return FittedVAR(timeline, problem, estimator(problem, tuning, None))
    require_memory(*expected_size(holes), memory_limit, work, holes.gigabytes)
    return FittedVAR.filling(holes, timeline, expectation_maximization(holes, estimator, tuning))
