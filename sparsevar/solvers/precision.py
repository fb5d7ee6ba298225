"""The precision step: minimise ``tr(E O) - log det O + sum(penalty * |O|)`` over O."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.linalg.compiled import plain_matrix
from sparsevar.linalg.definite import (
    SPARSE_SIZE,
    Factored,
    cholesky,
    inverse_from_cholesky,
    is_definite,
    made_definite,
)
from sparsevar.linalg.passes import by_rows, copied, each_panel, largest_ratio
from sparsevar.linalg.threads import Spares
from sparsevar.solvers.glasso import (
    BATCH,
    Dual,
    Workspace,
    ascend,
    ascend_in_batches,
    assemble_precision,
    load_rows,
)

COLD_CHANGE = 0.1  # What a first sweep is taken to move a correlation by, at most.
# A move of W keeps it definite if it is below the least eigenvalue, which is known only roughly.
SAFE_MOVE = 0.5
ROUNDING = 1e-15  # No change of a correlation below this can be asked for.
# After a failed certificate, the sweeps aim between these shares of their last change.
LEAST_TIGHTENING, MOST_TIGHTENING = 0.5, 0.01
INDEFINITE_TIGHTENING = 0.1  # And at this share if the precision is not even definite.
TRIAL_SWEEPS = 50  # Several times what a sparse problem needs from a sound start.


class PrecisionFit(NamedTuple):
    precision: Floats  # Always positive definite.
    log_det: float
    violation: float  # As a correlation. NaN when no certificate was asked for.


class PrecisionSolver:
    """A graphical lasso that starts each problem from its solution to the one before."""

    _dual: Dual
    _workspaces: Spares[Workspace]

    def __init__(self) -> None:
        self._last: Factored | None = None  # The last precision.
        self._top_eigenvalue = 1.0  # A bound for that precision, on the correlation scale.
        self._cautious = False  # Whether the short cuts of sparse problems have failed.

    def solve(
        self, scatter: Floats, penalty: Floats, tol: float, max_sweeps: int, certify: bool = True
    ) -> PrecisionFit:
        scales = (scatter.diagonal() + penalty.diagonal()) ** -0.5
        # The first row alone nearly always shows that something is penalised.
        if not np.count_nonzero(penalty[0, 1:]) and np.count_nonzero(penalty) == np.count_nonzero(
            penalty.diagonal()
        ):
            fit = _unpenalised(scatter, scales)
            if fit is not None:
                return fit
        dual, change, sparse = self._start(scatter, penalty, scales, max_sweeps > TRIAL_SWEEPS)
        sweeps, goal, limit = 0, float(tol), TRIAL_SWEEPS if sparse else int(max_sweeps)
        while True:
            change, made = self._ascend(sparse, goal, change, limit - sweeps)
            sweeps += made
            exhausted = sweeps >= limit or goal < ROUNDING or change == np.inf
            if change > goal and not exhausted:
                continue
            precision = np.zeros(scatter.shape)
            top = assemble_precision(dual[:], scales, precision)
            factored = Factored(precision)
            sound = factored.definite and not exhausted
            if sparse and not sound:
                self._last, self._top_eigenvalue, self._cautious = None, 1.0, True
                return self.solve(scatter, penalty, tol, max_sweeps, certify)
            if not factored.definite and not exhausted:
                goal *= INDEFINITE_TIGHTENING
                continue
            if not factored.definite:
                precision, factored = made_definite(precision, scales**2)
            self._last, self._top_eigenvalue = factored, top if sound else np.inf
            if not certify:
                return PrecisionFit(precision, factored.log_det, np.nan)
            violation = _violation(dual.correlation, dual.penalty, precision, factored, scales)
            if violation <= tol or exhausted:
                return PrecisionFit(precision, factored.log_det, violation)
            shortfall = max(LEAST_TIGHTENING * tol / violation, MOST_TIGHTENING)
            goal = min(goal, change) * min(shortfall, LEAST_TIGHTENING)

    def _ascend(self, in_batches: bool, tol: float, change: float, most: int) -> tuple[float, int]:
        if in_batches:
            return ascend_in_batches(self._dual, self._workspaces, tol, change), 1
        workspace = self._workspaces.take()
        result = ascend(self._dual[:], workspace[:], tol, change, most)
        self._workspaces.append(workspace)
        return result

    def _start(
        self, scatter: Floats, penalty: Floats, scales: Floats, may_retry: bool
    ) -> tuple[Dual, float, bool]:
        """A W within the penalty of the correlation, how far it may move, and if it is sparse.

        A large, sparse problem takes two short cuts: it ascends in batches, and a warm start is not
        checked to be definite, which would cost a dense factorisation. Both nearly always work, and
        a definite solution is right however it was found.
        """
        q, cold = len(scatter), self._last is None
        if cold:
            self._dual, self._workspaces = Dual.allocate(q), Spares(partial(Workspace.allocate, q))
        scatter, penalty = plain_matrix(scatter), plain_matrix(penalty)
        dual, moves = self._dual, np.empty((3, q))

        def load(rows: slice) -> None:
            load_rows(rows.start, rows.stop, scatter, penalty, scales, dual[:], moves)

        each_panel(load, q, q)
        largest, total, _ = np.maximum.reduce(moves, axis=1).tolist()
        sparse = q >= SPARSE_SIZE and may_retry and not self._cautious
        # A column then has at most about one neighbour in its batch.
        sparse = sparse and bool(np.maximum(moves[2], dual.counts).mean() <= q / BATCH)
        safe = (sparse and not cold) or total * self._top_eigenvalue < SAFE_MOVE
        if not safe and not is_definite(dual.covariance[:, :q]):
            copied(_blend(dual.correlation, self._anchor(q), dual.penalty), dual.covariance[:, :q])
        return dual, COLD_CHANGE if cold else min(largest, COLD_CHANGE), sparse

    def _anchor(self, q: int) -> Floats:
        """A correlation matrix that is surely definite: the last solution's, if there is one."""
        if self._last is None:
            return np.eye(q)
        covariance = self._last.inverse()
        sd = np.sqrt(covariance.diagonal())
        return covariance / sd / sd[:, None]


def _blend(correlation: Floats, anchor: Floats, penalty: Floats) -> Floats:
    """Move from the correlation toward a positive definite anchor, as far as the penalty allows."""

    def excess(rows: slice) -> float:
        return largest_ratio(anchor[rows] - correlation[rows], penalty[rows])

    room = 1 / max(1.0, *each_panel(excess, *anchor.shape))
    return by_rows(lambda start, end: start + room * (end - start), correlation, anchor)


def _unpenalised(scatter: Floats, scales: Floats) -> PrecisionFit | None:
    units = scales * scales[:, None]
    correlation = scatter * units
    np.fill_diagonal(correlation, 1.0)
    factor = cholesky(correlation)
    if factor is None:
        return None
    precision, factored = made_definite(inverse_from_cholesky(factor) * units, scales**2)
    violation = _violation(correlation, np.zeros(units.shape), precision, factored, scales)
    return PrecisionFit(precision, factored.log_det, violation)


def _violation(
    correlation: Floats, penalty: Floats, precision: Floats, factored: Factored, scales: Floats
) -> float:
    """The largest violation of the KKT conditions."""
    inverse = factored.inverse()

    def measure(rows: slice) -> float:
        gap = inverse[rows] * scales * scales[rows, None] - correlation[rows]
        edges = precision[rows] != 0
        on_edges = gap[edges] - np.copysign(penalty[rows][edges], precision[rows][edges])
        return np.maximum(np.abs(on_edges).max(), (np.abs(gap) - penalty[rows]).max())

    return float(np.max(each_panel(measure, *precision.shape)))
