"""The precision step: minimise ``tr(E O) - log det O + sum(penalty * |O|)`` over O."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Floats
from sparsevar.solvers.glasso import ascend_components, assemble_precision, precision_violation


class PrecisionFit(NamedTuple):
    precision: Floats  # Always positive definite.
    log_det: float
    violation: float  # NaN when no certificate was asked for.


def cholesky(matrix: Floats) -> Floats | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    return None if failed or not np.isfinite(factor[-1, -1]) else factor


def inverse_from_cholesky(factor: Floats) -> Floats:
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = np.ascontiguousarray(lower + lower.T)
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


class PrecisionSolver:
    """A graphical lasso that starts each problem from its solution to the one before.

    It works on the correlation scale, with the diagonal penalty folded into the diagonal.
    """

    def __init__(self) -> None:
        self._covariance: Floats | None = None
        self._slopes: Floats = np.empty((0, 0))

    def solve(
        self, scatter: Floats, penalty: Floats, tol: float, max_sweeps: int, certify: bool = True
    ) -> PrecisionFit:
        spread = np.sqrt(scatter.diagonal() + penalty.diagonal())
        units = spread * spread[:, None]
        correlation, penalty = scatter / units, penalty / units
        np.fill_diagonal(correlation, 1.0)
        np.fill_diagonal(penalty, 0.0)
        factor = None if penalty.any() else cholesky(correlation)
        if factor is None:
            precision, factor, violation = self._iterate(
                correlation, penalty, tol, max_sweeps, certify
            )
        else:
            precision, factor = _made_positive_definite(inverse_from_cholesky(factor))
            violation = _violation(correlation, penalty, precision, factor)
        log_det = 2 * float(np.log(factor.diagonal() / spread).sum())
        return PrecisionFit(precision / units, log_det, violation)

    def _iterate(
        self, correlation: Floats, penalty: Floats, tol: float, max_sweeps: int, certify: bool
    ) -> tuple[Floats, Floats, float]:
        covariance, change = self._start(correlation, penalty)
        sweeps, goal = 0, tol
        while True:
            change, made = ascend_components(
                correlation, penalty, covariance, self._slopes, goal, change, max_sweeps - sweeps
            )
            sweeps += made
            exhausted = sweeps >= max_sweeps or goal < 1e-15
            if change > goal and not exhausted:
                continue
            precision = assemble_precision(covariance, self._slopes)
            factor = cholesky(precision)
            if factor is None and exhausted:
                precision, factor = _made_positive_definite(precision)
            if factor is None:
                goal *= 0.1
                continue
            if not certify:
                return precision, factor, np.nan
            violation = _violation(correlation, penalty, precision, factor)
            if violation <= tol or exhausted:
                return precision, factor, violation
            goal = min(goal, change) * min(max(0.5 * tol / violation, 0.01), 0.5)

    def _start(self, correlation: Floats, penalty: Floats) -> tuple[Floats, float]:
        """A positive definite W within ``penalty`` of the correlation, and how far it may move."""
        covariance = None
        if self._covariance is not None:
            covariance = correlation + np.clip(self._covariance - correlation, -penalty, penalty)
            change = float(np.abs(covariance - self._covariance).max())
            self._slopes[penalty == np.inf] = 0.0
            if cholesky(covariance) is None:
                covariance = _blend(correlation, self._covariance, penalty)
        if covariance is None:
            self._slopes = np.zeros(correlation.shape)
            covariance, change = _blend(correlation, np.eye(len(correlation)), penalty), 0.1
        self._covariance = covariance
        return covariance, min(change, 0.1)


def _blend(correlation: Floats, anchor: Floats, penalty: Floats) -> Floats:
    """Move from the correlation toward a positive definite anchor, as far as the penalty allows."""
    gap = anchor - correlation
    binding = (np.abs(gap) > penalty) & (penalty > 0)
    return correlation + np.min(penalty[binding] / np.abs(gap[binding]), initial=1.0) * gap


def _violation(correlation: Floats, penalty: Floats, precision: Floats, factor: Floats) -> float:
    return precision_violation(correlation, penalty, precision, inverse_from_cholesky(factor))


def _made_positive_definite(precision: Floats) -> tuple[Floats, Floats]:
    """Raise the diagonal of an unfinished solution until it can be factored."""
    precision = np.nan_to_num(precision, nan=0.0, posinf=0.0, neginf=0.0)
    boost = 1e-10
    while (factor := cholesky(precision)) is None:
        precision = precision + np.diag(boost * np.maximum(precision.diagonal(), 1.0))
        boost *= 10
    return precision, factor
