"""The distribution of a run's first rows, which have no earlier rows to be predicted from.

The modelled series start in their stationary distribution, or that of first-order autoregressions
if the process is not stable. Then, or if the drift varies, it is widened to span the data.
Nothing is assumed about where a differenced series' level starts, unless its run never shows it:
it is then like the levels of the other runs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sparsevar.arrays import Floats, Ints
from sparsevar.design.transforms import difference, difference_weights
from sparsevar.process import Process

MAX_DOUBLINGS = 16  # A process whose responses last 2 ** 16 steps counts as not stable.
NEGLIGIBLE = 1e-6  # A transition this small leaves out its square of the stationary covariance.
MOST_PERSISTENT = 0.99  # Of a stand-in: as much as a sample can tell from a unit root.
ROUGH_STATE = 150  # Series times lags. Beyond it the stationary covariance dominates the cost.
DIFFUSE = 1e6  # The prior standard deviation of a starting level, in the series' own.


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian distribution in which ``root @ cells - target`` is standard normal."""

    root: Floats
    target: Floats


def first_row_priors(
    process: Process, path: Floats, drift: Floats, differences: Ints, firsts: Ints, rough: bool
) -> dict[int, Prior]:
    """By a run's first row: the prior of its first rows' unknown cells, given the known ones."""
    depth, k = len(process.coefs) + differences.max(initial=0), path.shape[1]
    runs = np.split(path, firsts[1:])
    with_holes = [run for run, rows in enumerate(runs) if np.isnan(rows[:depth]).any()]
    if not with_holes:
        return {}
    means, covariance = _modelled_moments(process, path, drift, differences, firsts, rough)

    # The first cells of a differenced series are levels. All others stand for modelled values.
    is_level = (np.arange(depth)[:, None] < differences).ravel()
    to_modelled = sum(
        np.kron(np.eye(depth, k=-lag), np.diag(weights))
        for lag, weights in enumerate(difference_weights(differences))
    )
    to_modelled = np.where(is_level[:, None], np.eye(depth * k), to_modelled)
    levels_mean = _mean_of_known(path)
    variances = np.tile(
        _mean_of_known((path - levels_mean) ** 2) + covariance.diagonal()[:k], depth
    )
    covariance = np.where(is_level | is_level[:, None], np.diag(variances), covariance)
    factor = replace(process, covariance=covariance).cholesky()
    expected = np.where(is_level, np.tile(levels_mean, depth), np.tile(means[with_holes], depth))

    priors = {}
    for run, mean in zip(with_holes, expected, strict=True):
        head = runs[run][:depth].ravel()
        own = slice(len(head))  # A run may end within its first rows.
        slopes = to_modelled[own, own]
        system = np.column_stack(
            [slopes[:, np.isnan(head)], mean[own] - slopes @ np.nan_to_num(head)]
        )
        system = solve_triangular(factor[own, own], system, lower=True)
        anchored = np.tile(np.isfinite(runs[run]).sum(axis=0) >= differences, depth)
        system /= np.where(is_level & anchored, DIFFUSE, 1.0)[own, None]
        rotation, root = np.linalg.qr(system[:, :-1])
        target = system[:, -1] @ rotation
        signs = np.sign(root.diagonal())  # So that draws move smoothly with the process.
        priors[int(firsts[run])] = Prior(root * signs[:, None], target * signs)
    return priors


def _modelled_moments(
    process: Process, path: Floats, drift: Floats, differences: Ints, firsts: Ints, rough: bool
) -> tuple[Floats, Floats]:
    """Each run's mean of the modelled series, and the covariance of their first rows."""
    depth = len(process.coefs) + differences.max(initial=0)
    run = np.searchsorted(firsts, np.arange(len(path)), side="right") - 1
    modelled = difference(path, differences, np.diff(run) == 0)
    affordable = not rough or process.coefs.shape[0] * path.shape[1] <= ROUGH_STATE
    covariance = stationary_covariance(process, depth) if affordable else None
    if covariance is None:
        slopes = np.clip(process.coefs.sum(axis=0).diagonal(), -MOST_PERSISTENT, MOST_PERSISTENT)
        covariance = stationary_covariance(replace(process, coefs=np.diag(slopes)[None]), depth)
        assert covariance is not None
        means = np.tile(_mean_of_known(modelled), (len(firsts), 1))
    else:
        # A run that is all first rows has only their drift to go by.
        skipped = np.where(np.bincount(run) > depth, depth, 0)
        drifts = [part[n:] for part, n in zip(np.split(drift, firsts[1:]), skipped, strict=True)]
        sd = process.error_sd
        long_run = np.eye(len(sd)) - process.coefs.sum(axis=0) * sd / sd[:, None]
        typical = np.array([part.mean(axis=0) for part in drifts])
        means = np.linalg.solve(long_run, (typical / sd).T).T * sd
        if all((np.ptp(part, axis=0) <= NEGLIGIBLE * sd).all() for part in drifts):
            return means, covariance
    seen = np.tile(_mean_of_known((modelled - means[run]) ** 2), depth)
    widening = np.sqrt(np.maximum(seen / covariance.diagonal(), 1.0))
    return means, covariance * np.outer(widening, widening)


def stationary_covariance(process: Process, rows: int) -> Floats | None:
    """The covariance of ``rows`` successive rows, oldest first; None if the process has none."""
    sd, lags = process.error_sd, len(process.coefs)
    k, coefs = len(sd), process.coefs * sd / sd[:, None]
    size = k * max(lags, 1)
    transition, state = np.eye(size, k=-k), np.zeros((size, size))
    transition[:k, : k * lags] = coefs.transpose(1, 0, 2).reshape(k, k * lags)
    state[:k, :k] = process.covariance / np.outer(sd, sd)
    for _ in range(MAX_DOUBLINGS):  # Each pass doubles the number of past errors summed.
        largest = np.abs(transition).max()
        if not NEGLIGIBLE < largest < 1 / NEGLIGIBLE**2:
            break
        state += transition @ state @ transition.T
        transition = transition @ transition
    if largest > NEGLIGIBLE:
        return None
    by_lag = np.split(state[:k], size // k, axis=1)
    while len(by_lag) < rows:  # The Yule-Walker equations.
        terms = (a @ b for a, b in zip(coefs, by_lag[::-1], strict=False))
        by_lag.append(sum(terms, np.zeros((k, k))))
    blocks = [
        [by_lag[i - j] if i >= j else by_lag[j - i].T for j in range(rows)] for i in range(rows)
    ]
    return np.block(blocks) * np.outer(np.tile(sd, rows), np.tile(sd, rows))


def _mean_of_known(values: Floats) -> Floats:
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
