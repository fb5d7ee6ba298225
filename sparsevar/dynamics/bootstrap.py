"""The residual bootstrap of a fitted VAR."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Estimator
from sparsevar.dynamics.fitting import fit_timeline
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline


def draw_residuals(residuals: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Whole rows, which keeps the dependence between series."""
    return (residuals - residuals.mean(axis=0))[rng.integers(len(residuals), size=shape)]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    timeline: Timeline
    process: Process
    residuals: Floats
    estimator: Estimator

    def refit(self, seed: np.random.SeedSequence) -> tuple[Process, bool]:
        """Rebuild each unbroken run from its observed first rows, and fit it like the original.

        Also returns whether that fit converged.
        """
        timeline, targets = self.timeline, self.timeline.targets
        means = timeline.means[timeline.replicate]
        values = timeline.values - means
        shocks = draw_residuals(self.residuals, (len(values),), np.random.default_rng(seed))
        for run in np.split(targets, np.flatnonzero(np.diff(targets) > 1) + 1):
            drift = self.process.drift(timeline.inputs(timeline.position[run], timeline.exog[run]))
            history = values[run[0] - timeline.lags : run[0]]
            values[run] = self.process.run(history, drift + shocks[run])
        if not (np.abs(values[targets]) < 1e100).all():
            raise ValueError(
                "The fit is explosive, so it cannot be bootstrapped. Difference first."
            )
        fitted = fit_timeline(replace(timeline, values=values + means), self.estimator)
        return fitted.process, fitted.estimate.converged
