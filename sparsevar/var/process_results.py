"""What all parts of a VAR's results share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sparsevar.base.network_results import NetworkResults
from sparsevar.core.problem import Problem
from sparsevar.dynamics.fitting import FittedVAR
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline
from sparsevar.inputs.panel import Panel

if TYPE_CHECKING:
    from sparsevar.var.model import SparseVAR


@dataclass(frozen=True, eq=False, repr=False)
class ProcessResults(NetworkResults):
    model: "SparseVAR"
    _panel: Panel
    _fitted: FittedVAR

    @property
    def _problem(self) -> Problem:
        return self._fitted.problem

    @property
    def _timeline(self) -> Timeline:
        return self._fitted.timeline

    @property
    def _process(self) -> Process:
        return self._fitted.process

    @property
    def _source_index(self) -> pd.Index:
        return self._labels.responses
