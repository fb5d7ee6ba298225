"""A backtest's forecasts where the gaps are uneven: horizon h is the h-th later sample."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.design.timeline import Timeline
from sparsevar.evaluation.origins import Origins
from sparsevar.evaluation.scores import score_normal
from sparsevar.evaluation.windows import Fits
from sparsevar.forecasting.forecaster import Forecaster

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
