"""What counts as evidence for a VAR's edges, where some cells were filled in."""

from functools import cached_property

from sparsevar.core.problem import Problem
from sparsevar.inference.completion import Completion
from sparsevar.var.process_results import ProcessResults


class EvidenceResults(ProcessResults):
    @property
    def _evidence(self) -> Problem:
        return self._fitted.evidence

    @cached_property
    def _completion(self) -> Completion:
        return Completion.of(self._fitted)
