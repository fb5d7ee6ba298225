"""The simple forecasts that every model is compared with."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.timeline import Timeline

BASELINES = ("mean", "random_walk", "ar")


def _independent(own: Floats, intercept: Floats, errors: Floats, n_inputs: int) -> Process:
    """Series that do not affect each other; ``own`` is [series, lag]."""
    k = len(intercept)
    variances = np.maximum(np.mean(errors**2, axis=0), 1e-300)
    coefs = own.T[:, :, None] * np.eye(k)
    return Process(coefs, intercept, np.zeros((k, n_inputs)), np.diag(variances))


def baseline_processes(timeline: Timeline, n_inputs: int) -> list[Process]:
    """In the order of ``BASELINES``. The autoregression has a constant and the model's lags."""
    values, rows = timeline.values - timeline.means[timeline.replicate], timeline.targets
    k, complete = values.shape[1], values[np.isfinite(values).all(axis=1)]
    mean = complete.mean(axis=0)

    later = timeline.run_ends(2)
    changes = values[later] - values[later - 1] if later.size else complete - mean

    y = values[rows]
    x = values[rows[:, None] - np.arange(1, timeline.lags + 1)].transpose(2, 0, 1)
    centred = x - x.mean(axis=1, keepdims=True)
    centred[np.ptp(x, axis=(1, 2)) == 0 if x.size else []] = 0.0
    own = (np.linalg.pinv(centred, 1e-12) @ (y - y.mean(axis=0)).T[..., None])[..., 0]
    net = y - (x @ own[..., None])[..., 0].T
    return [
        _independent(np.zeros((k, 0)), mean, complete - mean, n_inputs),
        _independent(np.ones((k, 1)), np.zeros(k), changes, n_inputs),
        _independent(own, net.mean(axis=0), net - net.mean(axis=0), n_inputs),
    ]
