"""The one way in which a VAR is fitted: for results, backtests, rolling windows and resamples."""

from dataclasses import dataclass
from functools import cached_property

from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline


@dataclass(frozen=True, eq=False)
class FittedVAR:
    timeline: Timeline
    problem: Problem
    estimate: Estimate

    @cached_property
    def process(self) -> Process:
        return self.timeline.process(self.estimate)


def fit_timeline(timeline: Timeline, estimator: Estimator) -> FittedVAR:
    problem = timeline.problem()
    return FittedVAR(timeline, problem, estimator.fit(problem))
