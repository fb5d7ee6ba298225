"""One model in one window of a backtest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.dynamics.forecaster import Course, Forecaster


@dataclass(frozen=True, eq=False)
class Contender:
    forecaster: Forecaster
    means: Floats  # [replicate, series]: what its fit subtracted.

    def roll(
        self, values: Floats, inputs: Floats, replicate: int, ends: Ints, steps: int
    ) -> tuple[Floats, Floats]:
        """:meth:`Forecaster.roll` along one replicate."""
        offsets = np.broadcast_to(self.means[replicate], (len(inputs), values.shape[1]))
        return self.forecaster.roll(Course(values, inputs, offsets), ends, steps)


@dataclass(frozen=True, eq=False)
class SeasonalNaive(Contender):
    """Its one lag is a whole period, which is more than an origin is required to have."""

    typical: Floats  # Each series' value before any was seen.

    def roll(
        self, values: Floats, inputs: Floats, replicate: int, ends: Ints, steps: int
    ) -> tuple[Floats, Floats]:
        """A hole takes the last value of its season, or else the last of any."""
        period = self.forecaster.depth
        lacking = max(period - int(ends.min()), 0)
        values, inputs = (
            np.pad(part, ((lacking, 0), (0, 0)), constant_values=np.nan)
            for part in (values, inputs)
        )
        filled = pd.DataFrame(values).groupby(np.arange(len(values)) % period).ffill().ffill()
        values = np.where(filled.isna(), self.typical, filled)
        return super().roll(values, inputs, replicate, ends + lacking, steps)
