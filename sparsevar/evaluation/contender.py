"""One model in one window of a backtest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.dynamics.forecaster import Course, Forecaster
from sparsevar.evaluation.origins import Track


@dataclass(frozen=True, eq=False)
class Contender:
    forecaster: Forecaster
    means: Floats  # [replicate, series]: what its fit subtracted.

    def roll(self, track: Track, steps: int) -> tuple[Floats, Floats]:
        """``Forecaster.roll`` from each of the track's origins."""
        course = Course(self._values(track), track.inputs, self.means[track.replicate])
        return self.forecaster.roll(course, track.starts, track.ends, steps)

    def _values(self, track: Track) -> Floats:
        return track.values


@dataclass(frozen=True, eq=False)
class SeasonalNaive(Contender):
    """Its one lag is a whole period, which is more than an origin is required to have."""

    typical: Floats  # Each series' value before any was seen.

    def _values(self, track: Track) -> Floats:
        """A hole takes the last value of its season, or else the last of any."""
        season = np.arange(len(track.values)) % self.forecaster.depth
        filled = pd.DataFrame(track.values).groupby([track.replicate, season]).ffill()
        filled = filled.groupby(track.replicate).ffill()
        return np.where(filled.isna(), self.typical, filled)
