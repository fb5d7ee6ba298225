"""The coefficient step: minimise over B with the precision O held fixed.

Every matrix has the equations in its rows. A solver keeps ``cross = (Y - XB)'X / n`` up to date,
so the negative gradient is ``O @ cross`` and no Kronecker product is ever formed.
"""

from abc import ABC, abstractmethod

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.linalg.passes import copied, largest_ratio
from sparsevar.linalg.products import sparse_product
from sparsevar.solvers.gram import Gram

PROHIBITIVE = 1e100  # A lambda that keeps every penalised group at zero.
ENTRY_TOL = 1e-6  # For the fit of the unpenalised groups, which fixes a whole grid of lambdas.


class CoefficientSolver(ABC):
    """A solution that can be warm-started at another lambda or precision.

    ``weights`` include the size factor. ``noise`` is each error's standard deviation.
    """

    precision: Floats
    noise: Floats

    def __init__(self, gram: Gram, target: Floats, weights: Floats, start: Floats | None) -> None:
        self.gram, self.target, self.weights = gram, target, weights
        self.coef = np.zeros(target.shape) if start is None else copied(start)
        self.cross = copied(target) if start is None else gram.multiply(start, target)

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        """Change the precision, keeping the coefficients."""
        self.precision, self.noise = precision, noise

    @abstractmethod
    def solve(self, lambda_: float, tol: float, max_sweeps: int) -> float:
        """Minimise, and return the violation that is left."""

    @abstractmethod
    def group_norms(self, matrix: Floats) -> Floats:
        """The Euclidean norm of each group of a coefficient-shaped matrix."""

    @abstractmethod
    def penalty(self) -> float:
        """The penalty at a lambda of one."""

    @abstractmethod
    def degrees_of_freedom(self, lambda_: float) -> Floats:
        """Effective number of coefficients in each equation."""

    @abstractmethod
    def loss_reduction(self) -> float:
        """How far the fit lowers ``tr(E O)``, where E is the residuals' covariance."""

    def explained(self) -> Floats:
        """How far the fit lowers each equation's mean squared residual."""
        return np.einsum("kj,kj->k", self.coef, self.target + self.cross)

    def objective(self, lambda_: float) -> float:
        """Measured from its value with no coefficients."""
        return -0.5 * self.loss_reduction() + lambda_ * self.penalty()

    @property
    def descent(self) -> Floats:
        """The loss's negative gradient."""
        return sparse_product(self.precision, self.cross)

    def entry_lambda(self, max_sweeps: int) -> float:
        """Fit the unpenalised groups, and return the lambda at which the others start to enter."""
        if not self.weights.all():
            self.solve(PROHIBITIVE, ENTRY_TOL, max_sweeps)
        return largest_ratio(self.group_norms(self.descent), self.weights)

    def move_to(self, coef: Floats) -> None:
        """Take coefficients whose groups have all been nonzero. ``set_precision`` must follow."""
        copied(coef, self.coef)
        copied(self.gram.multiply(coef, self.target), self.cross)
