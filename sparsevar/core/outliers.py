"""Telling outlying cells from the rest, for the fit and for its forecasts alike.

A cell is judged by its surprise and not by its level, so no series is clipped for trending.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.passes import by_rows

WIDER = 2  # The bounds for a level, which tells less than a surprise, or for a mean.


@dataclass(frozen=True)
class Outliers:
    """What a robust fit discounted, and what its forecasts need in order to do the same."""

    row_weights: Floats
    cells: Bools  # [row, series]
    bounds: Floats  # Each series' largest ordinary surprise.
    carry: Floats  # [lag, series]: the autoregression by which an outlier affects its own series.


def believed(surprises: Floats, bounds: Floats) -> Floats:
    """Whole within the bounds, and beyond them the less the farther out."""
    kept, beyond = surprises.copy(), (np.abs(surprises) > bounds).ravel().nonzero()[0]
    limits = bounds[beyond % len(bounds)]
    kept.put(beyond, limits * (limits / kept.take(beyond)))
    return kept


def excesses(
    values: Floats,
    surprises: Floats,
    bounds: Floats,
    earlier: Ints,
    effect: Callable[[Floats], Floats],
) -> Floats:
    """The part of each cell that is not believed, with one more row, of zeros, at the end.

    ``surprises`` are one-step errors given the raw past. ``earlier`` [row, lag] numbers the rows
    before each, with -1 for none, and ``effect`` turns those rows into a prediction. So each cell
    is judged given the believed past, as in Masreliez's filter.
    """
    excess = np.zeros((len(surprises) + 1, surprises.shape[1]))
    outlying = by_rows(lambda rows: (np.abs(rows) > bounds).any(axis=1), surprises).tolist()
    if not any(outlying):
        return excess
    lowest = highest = values[0]
    disturbed, seen = set[int](), 0
    for row, before in enumerate(earlier.tolist()):
        if outlying[row] or not disturbed.isdisjoint(before):
            past = excess[before]
            surprise = surprises[row] + effect(past)
            if not np.count_nonzero(np.abs(surprise) > bounds):
                continue
            # One surprise may be a blip. A second on the same side is a move, and is followed.
            follows = past[:1].sum(axis=0) * surprise > 0
            clipped = np.minimum(np.maximum(surprise, -bounds), bounds)
            kept = np.where(follows, clipped, believed(surprise, bounds))
            # An unstable prediction must not lead the believed path beyond all that was seen.
            news, seen = values[seen : row + 1], row + 1
            lowest = np.fmin(lowest, np.fmin.reduce(news))
            highest = np.fmax(highest, np.fmax.reduce(news))
            excess[row] = np.fmax(np.fmin(surprise - kept, news[-1] - lowest), news[-1] - highest)
            excess[row, np.isnan(surprise)] = 0.0
            if np.count_nonzero(excess[row]):
                disturbed.add(row)
    return excess
