"""The simple forecasts that every model is compared with.

The mean and the autoregression are of the modelled series, like the VAR. The two naive forecasts
repeat a value in the user's units. Each series is fitted alone, on the rows that it has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.core.problem import MIN_ROWS
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import Transform
from sparsevar.evaluation.origins import Track
from sparsevar.forecasting.forecaster import Course, Forecaster
from sparsevar.process import Process
from sparsevar.smoothing.holes import UsualInputs

NO_VARIANCE = 1e-24  # Stands in for that of a constant, because a covariance must be definite.
COLLINEAR = 1e-12  # The relative size of a direction that least squares leaves out.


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


def baseline_names(timeline: Timeline) -> tuple[str, ...]:
    seasonal = ("seasonal_naive",) if timeline.period else ()
    return ("mean", "random_walk", *seasonal, "ar")


@dataclass(frozen=True, eq=False)
class Baselines:
    """Those of one training window."""

    timeline: Timeline
    usual_inputs: UsualInputs
    dynamic: bool

    def contenders(self) -> list[Contender]:
        """In the order of ``baseline_names``."""
        timeline = self.timeline
        uncentred = np.zeros(timeline.means.shape)
        contenders = [Contender(self._mean(), timeline.means), Contender(self._naive(1), uncentred)]
        if timeline.period:
            typical = np.nanmean(self._usable(timeline.original), axis=0)
            contenders.append(SeasonalNaive(self._naive(timeline.period), uncentred, typical))
        return [*contenders, Contender(self._autoregression(), timeline.means)]

    def _usable(self, values: Floats) -> Floats:
        """Baselines see the cells that the model sees."""
        seen = np.isfinite(values)
        if self.timeline.missing != "em":
            seen &= seen.all(axis=1, keepdims=True)
        return np.where(seen, values, np.nan)

    @cached_property
    def _series(self) -> Floats:
        return self._usable(self.timeline.values - self.timeline.offsets)

    def _earlier(self, values: Floats, lag: int) -> Floats:
        rows = self.timeline.rows_at(self.timeline.replicate, self.timeline.position - lag)
        return np.where(rows[:, None] >= 0, values[rows], np.nan)

    def _mean(self) -> Forecaster:
        mean = np.nanmean(self._series, axis=0)
        own = np.zeros((0, len(mean)))
        return self._separate(own, mean, self._series - mean, self.timeline.transform)

    def _naive(self, period: int) -> Forecaster:
        transform = self.timeline.transform.undifferenced()
        levels = transform.to_levels(self._usable(self.timeline.original))
        errors = levels - self._earlier(levels, period)
        unpaired = np.isnan(errors).all(axis=0)
        errors[:, unpaired] = (levels - np.nanmean(levels, axis=0))[:, unpaired]
        own = np.zeros((period, levels.shape[1]))
        own[-1] = 1
        return self._separate(own, np.zeros(levels.shape[1]), errors, transform)

    def _autoregression(self) -> Forecaster:
        """With a constant, and the model's lags and seasons."""
        timeline, series = self.timeline, self._series
        (n, k), lags = series.shape, np.array(timeline.lag_orders, int)
        lagged = np.array([self._earlier(series, lag) for lag in lags]).reshape(-1, n, k)
        seasons = timeline.inputs(np.arange(n))[:, timeline.terms.seasonal_columns]
        fits = [
            _least_squares(series[:, j], np.hstack([lagged[..., j].T, seasons])) for j in range(k)
        ]
        intercept, slopes, errors = (np.array(part) for part in zip(*fits, strict=True))
        own, input_coefs = np.zeros((timeline.lags, k)), np.zeros((k, len(self.usual_inputs.mean)))
        own[lags - 1] = slopes[:, : len(lags)].T
        input_coefs[:, timeline.terms.seasonal_columns] = slopes[:, len(lags) :]
        return self._separate(own, intercept, errors.T, timeline.transform, input_coefs)

    def _separate(
        self,
        own: Floats,
        intercept: Floats,
        errors: Floats,
        transform: Transform,
        input_coefs: Floats | None = None,
    ) -> Forecaster:
        """Series that do not affect each other; ``own`` is [lag, series]."""
        k, variances = len(intercept), np.nanmean(errors**2, axis=0)
        if input_coefs is None:
            input_coefs = np.zeros((k, len(self.usual_inputs.mean)))
        coefs = np.zeros((len(own), k, k))
        coefs[:, np.arange(k), np.arange(k)] = own
        covariance = np.diag(np.where(variances > 0, variances, NO_VARIANCE))
        process = Process(coefs, intercept, input_coefs, covariance)
        forecaster = Forecaster(process, transform, self.usual_inputs)
        if not self.dynamic:
            return forecaster
        return forecaster.with_volatility(errors, self.timeline.replicate)


def _least_squares(y: Floats, x: Floats) -> tuple[float, Floats, Floats]:
    """The intercept, slopes and residuals; or the mean, if too few rows are complete."""
    rows = ~np.isnan(y) & ~np.isnan(x).any(axis=1)
    if rows.sum() < MIN_ROWS:
        return float(np.nanmean(y)), np.zeros(x.shape[1]), y - np.nanmean(y)
    centred = x[rows] - x[rows].mean(axis=0)
    sizes = np.where(np.ptp(x[rows], axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
    slopes = np.linalg.lstsq(centred / sizes, y[rows] - y[rows].mean(), COLLINEAR)[0] / sizes
    net = y - x @ slopes
    return np.nanmean(net), slopes, net - np.nanmean(net)
