"""What an estimator returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem, Projection
from sparsevar.linalg.definite import inverse
from sparsevar.linalg.products import sparse_product
from sparsevar.linalg.threads import threaded


class Estimator(Protocol):
    def fit(self, problem: Problem) -> "Estimate":
        """Warnings go into the estimate's ``notes``, so that loops and threads can gather them."""


class Shape(NamedTuple):
    """Where the penalty presses hardest, and toward what."""

    own_weight: float = 1.0
    lag_decay: float = 0.0
    centre: str = "zero"  # Or a name in the problem's ``centres``.


class Candidate(NamedTuple):
    """One row of the selection table."""

    stage: str
    lambda_coef: float
    lambda_precision: float
    shape: Shape
    use_precision: bool
    df: float
    score: float
    selected: bool = False


class Member(NamedTuple):
    """One of the fits in an average."""

    name: str
    weight: float
    score: float


@dataclass(frozen=True)
class Estimate:
    """A fit, in the user's units. The fields with defaults say how it came about."""

    coef: Floats
    free_coef: Floats
    intercept: Floats
    precision: Floats
    varying: Bools  # False for a constant response.
    df: Floats  # Each equation's effective number of penalised coefficients.
    # With common factors, the covariance is ``loadings loadings' + inverse(sparse_precision)``.
    loadings: Floats | None = None
    sparse_precision: Floats | None = None
    lambda_coef: float | Floats = np.nan
    lambda_precision: float | None = None
    shape: Shape = Shape()  # noqa: RUF009
    use_precision: bool = False
    alternated: bool = False
    violation: float = 0.0
    converged: bool = True
    candidates: tuple[Candidate, ...] = ()
    objectives: tuple[float, ...] = ()  # After each half of each round of the alternation.
    notes: tuple[Warning, ...] = ()
    tuned: bool = False  # Whether the data chose how far the coefficients are shrunk.
    members: tuple[Member, ...] = ()  # Only in an average, whose graph is that of ``sparse_coef``.
    sparse_coef: Floats | None = None
    outliers: Outliers | None = None  # Only in a robust fit.
    em_rounds: int = 0  # Of filling holes and refitting.
    em_converged: bool = True
    # Fits data like these again, from this solution and with all that was tuned held fixed.
    settled: Estimator | None = None

    @classmethod
    def of(cls, problem: Problem, coef: Floats, precision: Floats, **fields: Any) -> "Estimate":
        """Complete ``coef`` with the unpenalised terms that go with it."""
        rest = Projection(problem, sparse_product(coef, problem.x.T, problem.y.T).T)
        defaults = {
            "varying": np.ones(len(coef), bool),
            "df": np.count_nonzero(coef, axis=1).astype(float),
        }
        intercept = rest.mean - rest.free_mean @ rest.slopes
        return cls(coef, rest.slopes.T.copy(), intercept, precision, **{**defaults, **fields})

    @property
    def graph_precision(self) -> Floats:
        """The precision whose zeros are the contemporaneous graph: that given any factors."""
        return self.precision if self.sparse_precision is None else self.sparse_precision

    @cached_property
    def partial_correlations(self) -> Floats:
        spread = np.sqrt(self.graph_precision.diagonal())
        partial = 0.0 - self.graph_precision / np.outer(spread, spread)
        np.fill_diagonal(partial, 1.0)
        return partial

    @cached_property
    def covariance(self) -> Floats:
        with threaded():  # Then it is the same, bit for bit, during the fit and in a saved file.
            return inverse(self.precision)

    def residuals(self, problem: Problem) -> Floats:
        left = sparse_product(self.coef, problem.x.T, problem.y.T).T
        left -= self.intercept
        return left - problem.free @ self.free_coef.T if self.free_coef.size else left
