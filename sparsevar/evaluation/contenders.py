"""One model's forecasts from many origins. Backtests call the forecaster only from here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice, check_flag, check_integer, check_number, check_resamples
from sparsevar.design.timeline import Timeline
from sparsevar.evaluation.origins import Origins, Track
from sparsevar.evaluation.scores import Scored, score_draws, score_normal
from sparsevar.evaluation.windows import Fits
from sparsevar.forecasting.forecast import DEFAULT_PATHS, ERROR_MODELS
from sparsevar.forecasting.forecaster import Course, Forecaster
from sparsevar.forecasting.prediction import Sampler, gaussian_sampler, residual_sampler
from sparsevar.forecasting.volatility import VOLATILITIES
from sparsevar.smoothing.fitting import FittedVAR


@dataclass(frozen=True)
class Scoring:
    """Which predictive distribution is scored."""

    alpha: float
    dynamic: bool
    transformed: bool
    n_resamples: int  # Zero for normal errors.
    seed: int

    @classmethod
    def read(
        cls, alpha: Any, volatility: Any, transformed: Any, errors: Any, n_resamples: Any, seed: Any
    ) -> "Scoring":
        if check_choice("errors", errors, ERROR_MODELS) == "bootstrap":
            n_resamples = DEFAULT_PATHS if n_resamples is None else check_resamples(n_resamples)
        elif n_resamples is not None or seed is not None:
            raise ValueError("n_resamples and seed have no effect without errors='bootstrap'.")
        return cls(
            check_number("alpha", alpha, 0, 1, strict=True),
            check_choice("volatility", volatility, VOLATILITIES) == "dynamic",
            check_flag("transformed", transformed),
            n_resamples or 0,
            0 if seed is None else check_integer("seed", seed, 0),
        )


@dataclass(frozen=True, eq=False)
class Contender:
    forecaster: Forecaster
    track: Track
    means: Floats  # [replicate, series]: what its fit subtracted.
    sampler: Callable[[np.random.Generator], Sampler]  # Of its residuals.
    covariance: Callable[[], Floats]  # Of its errors. Only the correlations are used.

    @classmethod
    def of(cls, fitted: FittedVAR, track: Track, dynamic: bool) -> "Contender":
        forecaster = Forecaster.of(fitted, dynamic)
        sampler = partial(residual_sampler, fitted, forecaster.garch)
        return cls(
            forecaster, track, fitted.timeline.means, sampler, lambda: fitted.process.covariance
        )

    @property
    def _course(self) -> Course:
        return Course(self.track.values, self.track.inputs, self.means[self.track.replicate])

    @cached_property
    def _rolled(self) -> tuple[Floats, Floats]:
        track = self.track
        return self.forecaster.roll(self._course, track.starts, track.ends, track.steps)

    def score(self, actual: Floats, scoring: Scoring) -> Floats:
        """[field of Scored, origin, step, series], against ``actual`` [origin, step, series]."""
        track, whole, forecaster = self.track, self._course, self.forecaster
        modelled = scoring.transformed and not forecaster.transform.is_identity
        if not (modelled or scoring.n_resamples):
            return np.array(
                score_normal(actual, *self._rolled, forecaster.transform, scoring.alpha)
            )

        scored = np.empty((len(Scored._fields), *actual.shape))
        for i, (start, end) in enumerate(zip(track.starts, track.ends, strict=True)):
            own, course = forecaster, whole.cut(start, end, track.steps)
            if modelled:
                own, course = own.of_modelled_series(course)
            prediction = own.predict(course)
            if scoring.n_resamples:
                # Each origin has its own draws, so that their noise averages out in the scores.
                rng = np.random.default_rng([scoring.seed, *track.places[i].tolist()])
                normal = gaussian_sampler(own.process, rng)
                draws = prediction.draws(scoring.n_resamples, self.sampler(rng), rng, normal)
                scored[:, i] = score_draws(actual[i], prediction.mean, draws, scoring.alpha)
            else:
                scored[:, i] = score_normal(
                    actual[i], prediction.mean, prediction.sd, own.transform, scoring.alpha
                )
        return scored

    @cached_property
    def next_errors(self) -> tuple[Floats, Floats]:
        """The one-step errors' standard deviations [origin, series], and their correlations.

        As in ``forecast_cov``, the model is taken as known.
        """
        known, forecaster, covariance = self, self.forecaster, self.covariance()
        if forecaster.estimation_error is not None or forecaster.posterior is not None:
            forecaster = replace(forecaster, estimation_error=None, posterior=None)
            known = replace(self, forecaster=forecaster)
        scale = np.sqrt(covariance.diagonal())
        return known._rolled[1][:, 0], covariance / scale / scale[:, None]


# A backtest's forecasts where the gaps are uneven: horizon h is the h-th later sample.

LEAST_DEVIATION = 1e-12  # Stands in for that of a constant.


def scores_across_gaps(
    timeline: Timeline, training: Timeline, fits: Fits, origins: Origins, alpha: float
) -> dict[str, Floats]:
    """[field of Scored, origin, step, series] of each fit and baseline, in ``timeline``'s units."""
    decay, elapsed, shape = training.decay, timeline.elapsed, origins.actual.shape
    assert decay is not None and elapsed is not None
    starts, ends = np.repeat(origins.rows, shape[1]), origins.targets.ravel()
    gaps = np.where(ends < 0, 1.0, elapsed[ends] - elapsed[starts])
    offsets, scale = training.means[timeline.replicate[starts]], decay.error_scale(gaps)
    latest = timeline.values[starts] - offsets
    recentring = (timeline.input_means - training.input_means)[timeline.replicate[ends]]
    inputs = timeline.inputs(np.where(ends < 0, starts, ends)) + recentring

    def deviation(errors: Floats) -> Floats:
        return np.maximum(np.sqrt(np.mean(errors**2, axis=0)), LEAST_DEVIATION)

    series, past_gaps = training.values - training.offsets, training.gaps
    before, after = series[training.targets - 1], series[training.targets]
    mean, roots = np.nanmean(series, axis=0), np.sqrt(past_gaps)[:, None]
    innovations = (after - decay.mean(before, past_gaps)) / decay.error_scale(past_gaps)
    forecasts = {
        "mean": (mean, deviation(after - mean) * np.ones(latest.shape)),
        "random_walk": (latest, deviation((after - before) / roots) * np.sqrt(gaps)[:, None]),
        "ar": (decay.mean(latest, gaps), deviation(innovations) * scale),
    }
    for name, fit in fits.items():
        variances, estimation = (
            fit.process.covariance.diagonal(),
            Forecaster.of(fit).estimation_error,
        )
        variances = variances if estimation is None else variances * estimation.shocks
        forecasts[name] = (
            decay.forecast(fit.process, latest, inputs, gaps),
            np.sqrt(variances) * scale,
        )

    def scored(levels: Floats, deviations: Floats) -> Floats:
        point = (levels + offsets).reshape(shape)
        np.exp(point, out=point, where=timeline.transform.logged)
        return np.array(
            score_normal(
                origins.actual, point, deviations.reshape(shape), timeline.transform, alpha
            )
        )

    return {name: scored(*forecast) for name, forecast in forecasts.items()}
