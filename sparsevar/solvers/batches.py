"""Sweeps of a large, sparse graphical lasso, which threads can share.

Few of its columns depend on each other, so a batch of them is found from the same W. That has the
same fixed point as finding them one by one, but does not guarantee that W stays definite.
"""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import inner, keep_loops_plain, kernel
from sparsevar.linalg.threads import Spares, together
from sparsevar.linalg.tickets import DRAWN, FINISHED, count_up, wait_for
from sparsevar.linalg.vectors import aligned, copy, padded_width
from sparsevar.solvers.glasso import INNER_SHARE, Dual, Workspace, find_column, fitted_by

BATCH, PARTS = 32, 8  # Columns that are found together, and the pieces that threads draw of them.


class Batch(NamedTuple):
    columns: Floats  # In its rows.
    changes: Floats  # Of every column of W. Infinite for one that could not be found.
    counters: Ints


@inner
def _store(dual: Dual, columns: Floats, first: int, stop: int, part: int) -> None:
    """Put one part of the new columns ``first`` to ``stop`` in W, as rows and as columns."""
    keep_loops_plain()
    covariance, q = dual.covariance, len(dual.covariance)
    for j in range(first + part, stop, PARTS):
        copy(covariance[j], columns[j - first], q)
        for i in range(first, stop):
            # Where two cross, the later one is made to agree with the earlier, unless it is bound.
            earlier, later = (i, j) if i < j else (j, i)
            crossing = columns[later - first, earlier]
            if i != j and dual.slopes[later, earlier] == 0.0:
                crossing = fitted_by(later, dual, columns[earlier - first])
            covariance[j, i] = crossing
    for i in range(np.uint32(part * q // PARTS), np.uint32((part + 1) * q // PARTS)):
        if not first <= i < stop:
            row = covariance[i, first:stop]
            for j in range(len(row)):
                row[j] = columns[j, i]


@kernel
def _sweep(dual: Dual, workspace: Workspace, batch: Batch, tol: float) -> None:
    """For each batch, one stage finds its columns and the next stores them."""
    keep_loops_plain()
    columns, changes, counters = batch
    q = len(changes)
    while True:
        ticket = count_up(counters, DRAWN)
        stage, part = ticket // PARTS, ticket % PARTS
        first = stage // 2 * BATCH
        stop = first + BATCH if first + BATCH < q else q
        if first >= q:
            return
        wait_for(counters, FINISHED, ticket - part)
        if stage % 2:
            _store(dual, columns, first, stop, part)
        elif first == 0 or changes[first - BATCH + part] < np.inf:  # Else the sweep is lost anyway.
            for j in range(first + part, stop, PARTS):
                changes[j] = find_column(j, dual, workspace, tol, columns[j - first])[0]
        count_up(counters, FINISHED)


def ascend_in_batches(
    dual: Dual, workspaces: Spares[Workspace], tol: float, change: float
) -> float:
    """Make one sweep and return its change, which is infinite if W has to be given up."""
    q = len(dual.covariance)
    batch = Batch(aligned(BATCH, padded_width(q)), np.full(q, np.inf), np.zeros(2, int))

    def take_part() -> None:
        workspace = workspaces.take()
        _sweep(dual, workspace, batch, INNER_SHARE * max(change, tol))
        workspaces.append(workspace)

    together(take_part, PARTS, np.inf)
    return float(batch.changes.max())
