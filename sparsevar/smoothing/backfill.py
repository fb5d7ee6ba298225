"""A quick past for series that start late, in place of the rounds of EM.

As in Stambaugh (1997), each late series is regressed on the older ones over the rows that they
share. The regression is between the innovations of their own autoregressions, so one draw from it
keeps a series' own dynamics and its correlations. It has no lagged effects between series.
"""

from dataclasses import replace
from zlib import crc32

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Tuning
from sparsevar.design.timeline import Timeline
from sparsevar.estimation.settings import Settings
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline

SIGNALS = np.geomspace(1e-2, 1e2, 25)  # The prior ratios of signal to noise to choose among.
ROWS_PER_LAG = 10


def fit_backfilled(
    timeline: Timeline, settings: Settings, tuning: Tuning | None, what: str
) -> FittedVAR:
    """``fit_timeline``, after drawing the modelled values before each series' first."""
    starts = np.isfinite(timeline.values).argmax(axis=0)
    if starts.max() <= timeline.transform.depth:
        return fit_timeline(timeline, settings, tuning, what=what)
    rows = timeline.modelled().take(np.arange(starts.min(), len(timeline.values)))
    values = _backfilled(rows)
    fitted = fit_timeline(
        replace(rows, values=values, original=values), settings, tuning, what=what
    )
    return replace(fitted, timeline=replace(fitted.timeline, transform=timeline.transform))


def _backfilled(timeline: Timeline) -> Floats:
    from scipy.signal import lfilter

    values, seen = timeline.values.copy(), np.isfinite(timeline.values)
    starts, means = seen.argmax(axis=0), values.mean(axis=0, where=seen)
    centred = np.where(seen, values - means, 0.0)
    order = np.lexsort((timeline.names, starts))
    innovations = np.zeros(values.shape, order="F")  # Standardised, with the oldest series first.
    for place, j in enumerate(order):
        start, own = starts[j], centred[starts[j] :, j]
        if np.ptp(values[seen[:, j], j]) == 0:
            values[:start, j] = values[start, j]
            continue
        polynomial = _autoregression(own, min(timeline.lags, len(own) // ROWS_PER_LAG))
        errors = lfilter(polynomial, 1, own) * seen[start:, j]
        errors[: len(polynomial) - 1] = 0.0
        scale = np.sqrt(errors @ errors / max(np.count_nonzero(errors), 1)) or 1.0
        innovations[start:, place] = errors / scale
        if not start:
            continue
        slopes, left = _ridge(innovations[start:, :place], innovations[start:, place])
        # A cell gets the same noise in every window, so successive fits differ only by their data.
        rng = np.random.default_rng(crc32(ascii(timeline.names[j]).encode()))
        noise = rng.standard_normal(timeline.position[start])[timeline.position[:start]]
        innovations[:start, place] = innovations[:start, :place] @ slopes + left * noise
        path = lfilter([scale], polynomial, innovations[: start + 1, place])
        # The path is bent to meet the first value, over as many rows as the series remembers.
        memory = own[1:] @ own[:-1] / (own @ own)
        path += (own[0] - path[-1]) * memory ** np.arange(start, -1, -1)
        values[:start, j] = means[j] + path[:-1]
    return values


def _autoregression(centred: Floats, lags: int) -> Floats:
    """Its lag polynomial by Burg's method, which is always stable."""
    polynomial, forward, backward = np.ones(1), centred, centred
    for _ in range(lags):
        forward, backward = forward[1:], backward[:-1]
        partial = 2 * forward @ backward / (forward @ forward + backward @ backward or 1.0)
        forward, backward = forward - partial * backward, backward - partial * forward
        polynomial = np.append(polynomial, 0) - partial * np.append(0, polynomial[::-1])
    return polynomial


def _ridge(x: Floats, y: Floats) -> tuple[Floats, float]:
    """The slopes under the most likely prior, and the standard deviation that they leave."""
    if not x.any() or not y.any():
        return np.zeros(x.shape[1]), 1.0
    n, (sizes, axes) = len(y), np.linalg.eigh(x.T @ x)
    along, ridges = axes.T @ (x.T @ y), sizes.sum() / (n * SIGNALS[:, None])
    squares = y @ y - (along**2 / (sizes + ridges)).sum(axis=1)
    ridge = ridges[np.argmin(n * np.log(squares) + np.log1p(sizes / ridges).sum(axis=1))]
    slopes = axes @ (along / (sizes + ridge))
    # Residuals in the sample are too small, so they are scaled as in generalised cross-validation.
    left = np.sqrt(np.mean((y - x @ slopes) ** 2)) / (1 - np.sum(sizes / (sizes + ridge)) / n)
    return slopes, float(min(left, 1.0))
