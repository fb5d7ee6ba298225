"""Large surprises that belong to a series' nature, and so are no outliers."""

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints

RECURRING = 5  # Fewer events cannot show a pattern.
SHORTEST_SEASON = 4  # At shorter lags, large surprises follow each other in any rough spell.
FALSE_PATTERNS = 0.01  # About how often a series' outliers may pass for causes by chance.


def event_sizes(values: Floats, usual: Floats, quantile: float) -> Floats:
    """For a column that is mostly as ``usual``, that quantile of its deviations; for the rest zero.

    Such a series consists of events or steps, and only one that dwarfs the others is an outlier.
    """
    sizes, unusual = np.zeros(values.shape[1]), values != usual
    counts = unusual.sum(axis=0)
    for k in np.flatnonzero((counts > 0) & (2 * counts <= len(values))):
        sizes[k] = np.quantile(np.abs(values[:, k] - usual[..., k])[unusual[:, k]], quantile)
    return sizes


def patterned(scores: Floats, outlying: Bools, lags: Ints, earlier: Ints) -> Bools:
    """The series whose outliers return each season, or that other series follow, and those others.

    ``scores`` are the surprises in standard deviations, capped. ``earlier`` [row, lag] numbers the
    rows before each, with -1 for none.
    """
    q, found = scores.shape[1], np.zeros(scores.shape[1], bool)
    threshold = 2 * np.log(q * max(len(lags), 1) / FALSE_PATTERNS)
    for j in np.flatnonzero(outlying.sum(axis=0) >= RECURRING):
        for lag, before in zip(lags, earlier.T, strict=True):
            after = np.flatnonzero(outlying[before, j] & (before >= 0))
            if len(after) < RECURRING:
                continue
            replies = scores[after] * np.sign(scores[before[after], j, None])
            squared_t = len(after) * replies.mean(axis=0) ** 2 / np.maximum(replies.var(axis=0), 1)
            follow = (squared_t > threshold) & (np.arange(q) != j)
            found |= follow
            found[j] |= follow.any() or (
                lag >= SHORTEST_SEASON and outlying[after, j].mean() >= 0.5
            )
    return found
