"""Scoring on held-out rows: those of folds, or a validation set."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.sample import BySample, Sample
from sparsevar.core.subproblems import CoefficientSubproblem, PrecisionSubproblem
from sparsevar.selection.scorer import CoefficientFit, Score, Scorer
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.precision import PrecisionFit

MOST_ROWS_USED = (
    0.9  # Of an equation's rows. Beyond it the solver crawls, and no fit predicts well.
)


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
