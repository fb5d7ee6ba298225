"""Resampling the residuals of a fitted VAR."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.dynamics.fitting import FittedVAR
from sparsevar.dynamics.timeline import Timeline

EXPLODED = 1e100  # Squares of larger values are no longer safe to add up.


def draw_residuals(residuals: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Whole rows, which keeps the dependence between series."""
    return (residuals - residuals.mean(axis=0))[rng.integers(len(residuals), size=shape)]


def draw_blocks(residuals: Floats, rng: np.random.Generator) -> Floats:
    """As many rows again, in stretches that keep their volatility but get a new sign in each row.

    The signs remove any serial correlation that the fit left behind.
    """
    n = len(residuals)
    length = round(n ** (1 / 3))  # The rate that estimates a variance best.
    rows = (rng.integers(n, size=(-(-n // length), 1)) + np.arange(length)).ravel()[:n] % n
    return residuals[rows] * rng.choice([-1.0, 1.0], (n, 1))


def rebuilt_timelines(fitted: FittedVAR, errors: Floats) -> Iterator[Timeline]:
    """The data as they would have been with each of ``errors`` [draw, row fitted, series].

    The process is linear, so only the change in the errors is run through it. First rows, trends,
    exog and means then need no care.
    """
    timeline, process = fitted.timeline, fitted.process
    changes = np.zeros((len(errors), *timeline.values.shape))
    changes[:, timeline.targets] = errors - fitted.estimate.residuals(fitted.problem)
    at_rest = np.zeros(process.coefs.shape[:2])
    starts = np.flatnonzero(np.diff(timeline.replicate)) + 1
    for rows in np.split(np.arange(len(timeline.values)), starts):
        # No lag reaches across a gap that is longer than the largest, so such a gap is cut short.
        gaps = np.minimum(np.diff(timeline.position[rows]), timeline.lags + 1)
        steps = np.append(0, np.cumsum(gaps))
        pushes = np.zeros((len(errors), steps[-1] + 1, changes.shape[2]))
        pushes[:, steps] = changes[:, rows]
        changes[:, rows] = process.run(at_rest, pushes)[:, steps]
    if not (np.abs(changes) < EXPLODED).all():
        raise ValueError("The fit is explosive, so it cannot be bootstrapped. Difference first.")
    return (replace(timeline, values=timeline.values + change) for change in changes)
