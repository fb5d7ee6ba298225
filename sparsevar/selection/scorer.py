"""The one interface through which every search judges its candidates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.sample import BySample, Sample
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem
from sparsevar.selection.grid import Search
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit


class Score(NamedTuple):
    """Lower is better. The arrays are by equation, on the last sample scored."""

    total: float
    by_equation: Floats
    df: Floats
    mean_squares: Floats  # Of the residuals, or under validation of the prediction errors.


@dataclass(frozen=True)
class CoefficientFit:
    subproblem: CoefficientSubproblem
    lambda_coef: float
    coefs: BySample
    search: Search = Search()  # noqa: RUF009
    score: Score | None = None  # Absent where lambda was not chosen along a path.
    own_lambdas: Floats | None = None  # If each equation has its own; folded into the weights.


@dataclass(frozen=True)
class PrecisionChoice:
    subproblem: PrecisionSubproblem
    lambda_precision: float
    precisions: BySample
    search: Search = Search()  # noqa: RUF009


class Scorer(ABC):
    """Holds the samples: ``full`` has all the rows, and candidates are fitted on ``scored``."""

    retunings = 0  # How often it pays to choose both lambdas again, each given the other.
    n_jobs: int | None = 1

    def __init__(self, full: Sample, scored: tuple[Sample, ...]) -> None:
        self.full, self.scored = full, scored
        self.samples = tuple(dict.fromkeys((full, *scored)))

    @abstractmethod
    def is_saturated(self, df: Floats) -> bool:
        """Whether an equation is so near interpolation that a path should end."""

    @abstractmethod
    def score_coefficients(
        self,
        subproblem: CoefficientSubproblem,
        solvers: dict[Sample, CoefficientSolver],
        df: Floats,
        saturated: bool,
    ) -> Score: ...

    @abstractmethod
    def score_precision(
        self, subproblem: PrecisionSubproblem, fits: dict[Sample, PrecisionFit]
    ) -> float: ...

    def is_too_dense(self, subproblem: PrecisionSubproblem, edges: int) -> bool:
        """Whether a precision has more edges than this scorer can judge."""
        return False

    def prefers(self, weighted: CoefficientFit, separate: CoefficientFit) -> bool:
        """Whether the fit under a precision beats the one without, on the equations' own errors."""
        return weighted.search.best.score < self.to_beat(separate)

    def degrees_of_freedom(self, solver: CoefficientSolver, lambda_coef: float) -> Floats:
        return solver.degrees_of_freedom(lambda_coef)

    def lenient(self) -> "Scorer":
        """The scorer of a pilot fit, which should keep too much: what it drops cannot return."""
        return self

    def to_beat(self, separate: CoefficientFit) -> float:
        """The score that a fit under a precision must get below, if scores compare like that."""
        return np.inf
