"""Scoring by an information criterion: minus twice the log-likelihood, plus a price for size."""

from math import lgamma, log

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.regression import VARIANCE_FLOOR
from sparsevar.core.sample import Sample
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem, edge_count
from sparsevar.options import AIC, EBIC, Criterion
from sparsevar.selection.scorer import CoefficientFit, Score, Scorer
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.definite import inverse
from sparsevar.solvers.passes import summed
from sparsevar.solvers.precision import PrecisionFit

# Where predictors nearly fill the rows, the likelihood grows without bound as an equation nears
# interpolation. It stops meaning anything at about half of the rows.
WIDE, SATURATED = 0.8, 0.5
FEW_ROWS = 2  # Per series. With fewer, a precision's likelihood is as good as unbounded.
LEAST_ROOM = 4  # However few the rows, a chain of edges may still be chosen.
LEAST_SPARE_ROWS = 0.5  # Keeps the correction for short samples finite.


class CriterionScorer(Scorer):
    retunings = 1

    def __init__(self, full: Sample, criterion: Criterion) -> None:
        super().__init__(full, (full,))
        self.criterion, self._rows = criterion, float(full.n_observed.sum()) / full.q
        self._coefficient_price = self._price(full.p)

    def _price(self, n_predictors: int = 0) -> float:
        """What one parameter costs. A search among more predictors than rows raises it."""
        if isinstance(self.criterion, AIC):
            return 2.0
        return log(max(self.full.n, n_predictors * self.criterion.corrected))

    def _size_cost(self, df: Floats) -> Floats:
        """By equation. The correction for short samples is that of AICc."""
        full = self.full
        if not self.criterion.corrected:
            return self._coefficient_price * df
        return self._coefficient_price * full.n * df / np.maximum(full.room - df, LEAST_SPARE_ROWS)

    def _search_cost(self, selected: int, among: int) -> float:
        """The extended BIC's term for the number of models of this size."""
        if not isinstance(self.criterion, EBIC):
            return 0.0
        ways = lgamma(among + 1) - lgamma(selected + 1) - lgamma(among - selected + 1)
        return 2 * self.criterion.gamma * ways

    def _by_equation(self, variances: Floats, df: Floats) -> Floats:
        """Each equation's criterion under its own Gaussian likelihood."""
        relative = np.maximum(variances / self.full.spread**2, VARIANCE_FLOOR)
        return self.full.n_observed * np.log(relative) + self._size_cost(df)

    def degrees_of_freedom(self, solver: CoefficientSolver, lambda_coef: float) -> Floats:
        if self.criterion.corrected:
            return solver.degrees_of_freedom(lambda_coef)
        return np.count_nonzero(solver.coef, axis=1).astype(float)

    def is_saturated(self, df: Floats) -> bool:
        room = self.full.room
        return bool(self.full.p > WIDE * room and df.max() > max(SATURATED * room, 1.0))

    def is_too_dense(self, subproblem: PrecisionSubproblem, edges: int) -> bool:
        """With few rows the likelihood is unbounded, and would buy any number of edges.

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
        """A coefficient fitted under O chases only the part of its equation's noise that the other
        equations do not explain, the share ``1 / (O_kk Sigma_kk)``. So that is what it costs of its
        equation's degrees of freedom."""
        ours, theirs = weighted.score, separate.score
        assert ours is not None
        assert theirs is not None
        precision = weighted.subproblem.precisions[self.full]
        chased = 1 / (precision.diagonal() * inverse(precision).diagonal())
        score = self._by_equation(ours.mean_squares, chased * ours.df).sum()
        return bool(score <= self._by_equation(theirs.mean_squares, theirs.df).sum())

    def lenient(self) -> Scorer:
        return CriterionScorer(self.full, AIC())
