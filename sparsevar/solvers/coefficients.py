"""The coefficient step: minimise over B with the precision O held fixed.

Every matrix has the equations in its rows. The solver keeps ``cross = (Y - XB)'X / n`` up to date,
so the negative gradient is ``O @ cross`` and no Kronecker product is ever formed.
"""

from abc import ABC, abstractmethod

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.solvers.blocks import Blocks
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.optimality import degrees_of_freedom, penalty_sum, screen, sparse_product
from sparsevar.solvers.sweeps import Coupling, descend


class CoefficientSolver(ABC):
    """A solution that can be moved, warm, to another penalty level or precision.

    ``weights`` include the size factor. ``noise`` is each equation's unit for violations.
    """

    precision: Floats
    noise: Floats
    descent: Floats
    _initial_descent: Floats | None

    def __init__(self, gram: Gram, target: Floats, weights: Floats, start: Floats | None) -> None:
        self.gram, self.target, self.weights = gram, target, weights
        self.coef = np.zeros(target.shape) if start is None else start.copy()
        self.cross = target.copy() if start is None else target - gram.multiply(start)

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        """Change the precision, keeping the coefficients."""
        self.precision, self.noise, self._initial_descent = precision, noise, None

    @abstractmethod
    def solve(self, level: float, tol: float, max_sweeps: int) -> float:
        """Minimise at a penalty level, and return the violation that is left."""

    @abstractmethod
    def group_norms(self, matrix: Floats) -> Floats:
        """The Euclidean norm of each group of a coefficient-shaped matrix."""

    @abstractmethod
    def penalty(self) -> float:
        """The penalty at level one."""

    @abstractmethod
    def degrees_of_freedom(self, level: float) -> Floats:
        """Effective number of coefficients in each equation."""

    def entry_level(self, max_sweeps: int) -> float:
        """Fit the unpenalised groups, and return the level at which the others start to enter."""
        if not self.weights.all():
            self.solve(1e100, 1e-6, max_sweeps)
        penalised = self.weights > 0
        ratios = self.group_norms(self.descent)[penalised] / self.weights[penalised]
        return float(ratios.max(initial=0.0))

    def move_to(self, coef: Floats) -> None:
        """Replace the coefficients. ``set_precision`` must follow."""
        self.coef, self.cross = coef, self.target - self.gram.multiply(coef)

    def loss_reduction(self) -> float:
        """How far the fit lowers ``tr(E O)``, where E is the residuals' covariance."""
        if self._initial_descent is None:
            self._initial_descent = self.precision @ self.target
        return float(np.vdot(self.coef, self._initial_descent + self.descent))

    def explained(self) -> Floats:
        """How far the fit lowers each equation's mean squared residual."""
        return np.einsum("kj,kj->k", self.coef, self.target + self.cross)


class BlockSolver(CoefficientSolver):
    """Working-set descent, for groups that are the same blocks of predictors in each equation."""

    def __init__(
        self,
        gram: Gram,
        target: Floats,
        blocks: Blocks,
        weights: Floats,
        start: Floats | None = None,
    ) -> None:
        self.blocks, self.sizes = blocks, np.diff(blocks.starts)
        if start is not None:
            start = np.where(np.repeat(weights, self.sizes, axis=1) < np.inf, start, 0.0)
        if gram.lazy:  # It grows as it is used, so threads must not share it.
            gram = Gram(gram.x)
        super().__init__(gram, target, np.ascontiguousarray(weights), start)
        self.descent = np.empty(target.shape)
        self._chosen = np.zeros(weights.shape, bool)

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        super().set_precision(precision, noise)
        q = len(precision)
        entries = np.flatnonzero(precision)
        starts = np.searchsorted(entries, np.arange(q + 1) * q)
        self._coupling = Coupling(
            starts, entries % q, precision.ravel()[entries], precision.diagonal().copy()
        )
        self._refresh_descent()

    def _refresh_descent(self) -> None:
        if len(self._coupling.values) > 0.1 * self.precision.size:
            np.matmul(self.precision, self.cross, out=self.descent)
        else:
            sparse_product(self._coupling, self.cross, self.descent)

    def solve(self, level: float, tol: float, max_sweeps: int) -> float:
        sweeps, caution = 0, 0.3
        while True:
            violation = screen(
                self.coef, self.descent, self.blocks, self.weights, level,
                self._coupling.diagonal, self.noise, self._chosen,
            )  # fmt: skip
            if violation <= tol or sweeps >= max_sweeps:
                return violation
            if self.gram.lazy:
                self.gram.require(np.repeat(self._chosen.any(axis=0), self.sizes))
            # Far from the optimum the working set is still wrong, so it is not solved finely.
            goal = caution * max(tol, 0.01 * violation)
            made = descend(
                self.coef, self.cross, self.gram.rows, self.gram.slot, self._coupling, self.blocks,
                self.weights, level, self._chosen, self.noise, goal, max_sweeps - sweeps,
            )  # fmt: skip
            sweeps += made
            if violation < 10 * tol:  # Small steps can hide a larger gradient.
                caution = max(0.5 * caution, 1e-3)
            self._refresh_descent()

    def group_norms(self, matrix: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(matrix**2, self.blocks.starts[:-1], axis=1))

    def penalty(self) -> float:
        return penalty_sum(self.coef, self.blocks, self.weights)

    def degrees_of_freedom(self, level: float) -> Floats:
        diagonal = self._coupling.diagonal
        return degrees_of_freedom(self.coef, self.blocks, self.weights, level, diagonal)
