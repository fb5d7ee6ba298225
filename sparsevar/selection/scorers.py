"""Scoring a search's candidates, by an information criterion or by validation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.regression import VARIANCE_FLOOR
from sparsevar.core.sample import BySample, Sample
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem, edge_count
from sparsevar.linalg.definite import inverse
from sparsevar.linalg.passes import summed
from sparsevar.options import AIC, EBIC, Criterion
from sparsevar.selection.grid import Search
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit

# Where predictors nearly fill the rows, the likelihood grows without bound as an equation nears
# interpolation. It is unreliable once an equation uses about half of the rows.
WIDE, SATURATED = 0.8, 0.5
FEW_ROWS = 2  # Per series. With fewer, a precision's likelihood is as good as unbounded.
LEAST_ROOM = 4  # However few the rows, a chain of edges may still be chosen.
LEAST_SPARE_ROWS = 0.5  # Keeps the correction for short samples finite.

MOST_ROWS_USED = (
    0.9  # Of an equation's rows. Beyond it the solver is slow, and no fit predicts well.
)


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

    retunings = 0  # How often both lambdas are chosen again, each given the other.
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
        """For a pilot fit, which should overselect: a group that it drops cannot return."""
        return self

    def to_beat(self, separate: CoefficientFit) -> float:
        """The score that a fit under a precision must get below, if scores compare like that."""
        return np.inf


class CriterionScorer(Scorer):
    retunings = 1

    def __init__(self, full: Sample, criterion: Criterion, candidates: int) -> None:
        """``candidates`` counts the predictors of the whole model, of which this may be a part."""
        super().__init__(full, (full,))
        self.criterion, self._rows = criterion, float(full.n_observed.sum()) / full.q
        self.candidates, self._coefficient_cost = candidates, self._price(candidates)

    def _price(self, n_predictors: int = 0) -> float:
        """The criterion's penalty per parameter. It rises if predictors outnumber rows."""
        if isinstance(self.criterion, AIC):
            return 2.0
        return log(max(self.full.n, n_predictors * self.criterion.corrected))

    def _size_cost(self, df: Floats) -> Floats:
        """By equation. The correction for short samples is that of AICc."""
        full = self.full
        if not self.criterion.corrected:
            return self._coefficient_cost * df
        return self._coefficient_cost * full.n * df / np.maximum(full.room - df, LEAST_SPARE_ROWS)

    def _search_cost(self, selected: int, among: int) -> float:
        """The extended BIC's term for the number of models of this size."""
        if not isinstance(self.criterion, EBIC):
            return 0.0
        ways = lgamma(among + 1) - lgamma(selected + 1) - lgamma(among - selected + 1)
        return 2 * self.criterion.gamma * ways

    def _by_equation(self, variances: Floats, df: Floats) -> Floats:
        """Each equation's criterion under its own Gaussian likelihood."""
        relative = np.maximum(variances / self.full.sd**2, VARIANCE_FLOOR)
        return self.full.n_observed * np.log(relative) + self._size_cost(df)

    def degrees_of_freedom(self, solver: CoefficientSolver, lambda_coef: float) -> Floats:
        if self.criterion.corrected:
            return solver.degrees_of_freedom(lambda_coef)
        return np.count_nonzero(solver.coef, axis=1).astype(float)

    def is_saturated(self, df: Floats) -> bool:
        room = self.full.room
        return bool(self.full.p > WIDE * room and df.max() > max(SATURATED * room, 1.0))

    def is_too_dense(self, subproblem: PrecisionSubproblem, edges: int) -> bool:
        """With few rows the likelihood is unbounded, and would favour any number of edges.

        Singular residuals, as when most rows are alike, count as fewer rows than their rank.
        """
        full, degree = self.full, 2 * edges / self.full.q
        if full.n < FEW_ROWS * full.q and degree > SATURATED * max(full.room, LEAST_ROOM):
            return True
        # Few rows alone make residuals singular too, with a rank of about the rows.
        least_rank = min(full.q, SATURATED * full.room, degree / SATURATED**2)
        return degree > LEAST_ROOM and not subproblem.has_rank(full, least_rank)

    def score_coefficients(
        self,
        subproblem: CoefficientSubproblem,
        solvers: dict[Sample, CoefficientSolver],
        df: Floats,
        saturated: bool,
    ) -> Score:
        solver, shared = solvers[self.full], 0.0
        regression = subproblem.regressions[self.full]
        variances, df = regression.variances - solver.explained(), df + regression.centre.df
        if isinstance(self.criterion, EBIC):
            selected = int(np.count_nonzero(solver.group_norms(solver.coef)))
            shared = self._search_cost(selected, solver.weights.size)
        if subproblem.use_precision:  # n tr(E O), measured from its value with no coefficients.
            parts = self._size_cost(df)
            shared -= self._rows * solver.loss_reduction()
        else:
            parts = self._by_equation(variances, df)
        return Score(np.inf if saturated else float(parts.sum()) + shared, parts, df, variances)

    def score_precision(
        self, subproblem: PrecisionSubproblem, fits: dict[Sample, PrecisionFit]
    ) -> float:
        fit = fits[self.full]
        edges, q = edge_count(fit.precision), len(fit.precision)
        loss = float(summed(np.vdot, subproblem.scatters[self.full], fit.precision) - fit.log_det)
        cost = self._price(q) * edges + self._search_cost(edges, q * (q - 1) // 2)
        return self._rows * loss + cost

    def prefers(self, weighted: CoefficientFit, separate: CoefficientFit) -> bool:
        """Compare the two by each equation's own criterion.

        Under O a coefficient fits only the noise that the other equations do not explain, the share
        ``1 / (O_kk Sigma_kk)``. So it counts as that share of a degree of freedom.
        """
        ours, theirs = weighted.score, separate.score
        assert ours is not None
        assert theirs is not None
        precision = weighted.subproblem.precisions[self.full]
        share = 1 / (precision.diagonal() * inverse(precision).diagonal())
        score = self._by_equation(ours.mean_squares, share * ours.df).sum()
        return bool(score <= self._by_equation(theirs.mean_squares, theirs.df).sum())

    def lenient(self) -> Scorer:
        return CriterionScorer(self.full, AIC(), self.candidates)


class ValidationScorer(Scorer):
    """Each of ``scored`` has a holdout. With a validation set, that is the full sample alone."""

    def __init__(self, full: Sample, scored: tuple[Sample, ...], n_jobs: int | None) -> None:
        super().__init__(full, scored)
        self.n_jobs = n_jobs
        self._rows = np.maximum(sum(sample.holdout.weights.sum(axis=0) for sample in scored), 1.0)

    def prediction_error(self, errors: BySample) -> Floats:
        """Each response's squared error per held-out row, on the full sample's scale."""
        squares = [(errors[s] ** 2).sum(axis=0) * s.y_scale**2 for s in self.scored]
        return np.sum(squares, axis=0) / self.full.y_scale**2 / self._rows

    def predictive_loss(self, errors: BySample, fits: dict[Sample, PrecisionFit]) -> float:
        """Minus twice the held-out rows' mean log-likelihood, up to a constant."""
        total = sum(
            np.vdot(errors[sample] @ fit.precision, errors[sample])
            - sample.holdout.weights.sum() / sample.q * fit.log_det
            for sample, fit in fits.items()
        )
        return float(total / self._rows.mean())

    def is_saturated(self, df: Floats) -> bool:
        return bool(df.max() > MOST_ROWS_USED * self.scored[-1].room)

    def score_coefficients(
        self,
        subproblem: CoefficientSubproblem,
        solvers: dict[Sample, CoefficientSolver],
        df: Floats,
        saturated: bool,
    ) -> Score:
        errors = {s: subproblem.regressions[s].holdout_errors(solvers[s].coef) for s in solvers}
        parts = self.prediction_error(errors)
        return Score(float(parts.sum()), parts, df, parts)

    def score_precision(
        self, subproblem: PrecisionSubproblem, fits: dict[Sample, PrecisionFit]
    ) -> float:
        return self.predictive_loss(subproblem.holdout_errors, fits)

    def to_beat(self, separate: CoefficientFit) -> float:
        assert separate.score is not None
        return separate.score.total
