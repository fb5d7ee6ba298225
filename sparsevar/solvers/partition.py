"""The coefficient step for groups that span equations or differ between them."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.gram import Gram

STEPS_PER_SWEEP = 10  # A proximal step does much less than a sweep of exact block updates.
TINY = 1e-300  # Keeps the step of a constant predictor finite.
DAMPING = 3  # Nesterov's momentum after k steps is k / (k + 3).


def _top_correlation_eigenvalue(factor: Floats) -> float:
    """The largest eigenvalue of ``factor'factor`` once that has a unit diagonal."""
    lengths = np.linalg.norm(factor, axis=0)
    return float(np.linalg.norm(factor / np.where(lengths > 0, lengths, 1.0), 2)) ** 2


class PartitionSolver(CoefficientSolver):
    """Accelerated proximal steps with restarts. ``labels`` numbers each coefficient's group."""

    def __init__(
        self,
        gram: Gram,
        target: Floats,
        labels: Ints,
        weights: Floats,
        mix: float = 0.0,
        start: Floats | None = None,
    ) -> None:
        if start is not None:
            start = np.where(weights[labels] < np.inf, start, 0.0)
        super().__init__(gram, target, weights, start)
        self.labels, self.mix = labels, mix
        self.sizes = np.maximum(np.bincount(labels.ravel(), minlength=len(weights)), 1)
        self._variances = np.mean(gram.x**2, axis=0)
        self._overlap = _top_correlation_eigenvalue(gram.x)

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        super().set_precision(precision, noise)
        self._descent, self._initial_descent = precision @ self.cross, precision @ self.target
        diagonal = precision.diagonal()
        self._curvature = np.full(len(self.weights), TINY)
        np.maximum.at(self._curvature, self.labels, np.outer(diagonal, self._variances))
        overlap = self._overlap * _top_correlation_eigenvalue(np.linalg.cholesky(precision).T)
        self._step = 1.0 / (self._curvature * max(overlap, 1.0))
        self._unit = np.maximum(np.outer(diagonal * noise, np.sqrt(self._variances)), TINY)

    def _proximal_step(self, coef: Floats, descent: Floats, lambda_: float, step: Floats) -> Floats:
        allowed = self.weights < np.inf
        thresholds = lambda_ * np.where(allowed, self.weights, 0.0) * step
        point = coef + step[self.labels] * descent
        if self.mix:
            cut = (thresholds * self.mix / np.sqrt(self.sizes))[self.labels]
            point -= np.clip(point, -cut, cut)
        norms = self.group_norms(point)
        kept = np.maximum(norms - (1 - self.mix) * thresholds, 0.0) * allowed
        return point * (kept / np.where(norms > 0, norms, 1.0))[self.labels]

    def _violation(self, lambda_: float) -> float:
        moved = self._proximal_step(self.coef, self._descent, lambda_, self._step) - self.coef
        return float(self.group_norms(moved / self._step[self.labels] / self._unit).max())

    def loss_reduction(self) -> float:
        return float(np.vdot(self.coef, self._initial_descent + self._descent))

    def solve(self, lambda_: float, tol: float, max_sweeps: int) -> float:
        violation = self._violation(lambda_)
        start, start_objective = (self.coef, self.cross, self._descent), self.objective(lambda_)
        ahead, ahead_descent, streak = self.coef, self._descent, 0
        for _ in range(max_sweeps):
            if violation <= tol:
                return violation
            for _ in range(STEPS_PER_SWEEP):
                coef = self._proximal_step(ahead, ahead_descent, lambda_, self._step)
                self.cross = self.gram.multiply(coef, self.target)
                descent = self.precision @ self.cross
                overshot = np.vdot((ahead - coef) / self._step[self.labels], coef - self.coef) > 0
                streak = 0 if overshot else streak + 1
                momentum = streak / (streak + DAMPING)
                ahead = coef + momentum * (coef - self.coef)
                ahead_descent = descent + momentum * (descent - self._descent)
                self.coef, self._descent = coef, descent
            violation = self._violation(lambda_)
        if violation > tol and self.objective(lambda_) > start_objective:  # Momentum can go uphill.
            self.coef, self.cross, self._descent = start
            return self._violation(lambda_)
        return violation

    def group_norms(self, matrix: Floats) -> Floats:
        return np.sqrt(np.bincount(self.labels.ravel(), matrix.ravel() ** 2, len(self.weights)))

    def penalty(self) -> float:
        absolute = np.bincount(self.labels.ravel(), np.abs(self.coef).ravel(), len(self.weights))
        values = (1 - self.mix) * self.group_norms(self.coef)
        values += self.mix * absolute / np.sqrt(self.sizes)
        return float(values[values > 0] @ self.weights[values > 0])

    def degrees_of_freedom(self, lambda_: float) -> Floats:
        nonzero = self.coef != 0
        counts = np.bincount(self.labels[nonzero], minlength=len(self.weights))
        live = counts > 0
        pull = (self._curvature * self.group_norms(self.coef))[live]
        kept = pull / (pull + lambda_ * (1 - self.mix) * self.weights[live])
        share = np.zeros(len(counts))
        share[live] = (1 + (counts[live] - 1) * kept) / counts[live]
        return (share[self.labels] * nonzero).sum(axis=1)
