"""What counts as evidence for a VAR's edges, where some cells were filled in."""

from functools import cached_property

from sparsevar.core.problem import Problem
from sparsevar.var.process_results import ProcessResults

# Below this share of complete rows, tests would speak of another sample than the fit does.
LEAST_COMPLETE_SHARE = 0.25


class EvidenceResults(ProcessResults):
    @property
    def _evidence(self) -> Problem:
        return self._fitted.evidence

    @cached_property
    def _complete(self) -> Problem:
        """A filled cell repeats the fit's own edges, so tests leave out every row that has one."""
        if self._fitted.holes is None:
            return self._problem
        timeline = self._fitted.with_holes
        if len(timeline.targets) < max(LEAST_COMPLETE_SHARE * self.nobs, self._problem.min_rows):
            raise ValueError(
                "Tests cannot count the cells that missing='em' filled in, and only "
                f"{len(timeline.targets)} of {self.nobs} rows are complete with their lags. Leave "
                "out the emptiest series, use fewer lags, or use edge_stability()."
            )
        return timeline.problem()
