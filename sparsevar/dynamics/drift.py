"""What is added to each row of a VAR besides its lags and its error."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline


@dataclass(frozen=True, eq=False)
class UsualInputs:
    """An unknown input is taken at its mean, and its usual effect is added to that row's error."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> "UsualInputs":
        inputs = timeline.inputs(np.arange(len(timeline.values)))
        known = np.isfinite(inputs)
        return cls(inputs.mean(axis=0, where=known), inputs.var(axis=0, where=known))

    def drift(
        self, process: Process, inputs: Floats, offsets: Floats, first: Ints | int = 0
    ) -> Floats:
        """Of series that still hold their ``offsets``. ``first`` is where each row's run begins."""
        drift = process.drift(np.where(np.isfinite(inputs), inputs, self.mean)) + offsets
        for lag, matrix in process.terms if offsets.any() else ():
            drift -= offsets[np.maximum(np.arange(len(drift)) - lag, first)] @ matrix.T
        return drift

    def scale(self, process: Process, inputs: Floats) -> Floats:
        """The factors [row, series] on the errors' standard deviations."""
        unknown = (~np.isfinite(inputs) * self.variance) @ process.input_coefs.T**2
        return np.sqrt(1 + unknown / process.covariance.diagonal())
