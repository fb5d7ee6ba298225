"""Least squares on selected predictors, with a correction for the predictors left out."""

from dataclasses import dataclass, field

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem
from sparsevar.core.projection import row_weights
from sparsevar.inference.design import Design
from sparsevar.inference.regressions import COLLINEAR, least_squares


@dataclass(frozen=True)
class CorrectedEstimate(Estimate):
    """``coef + correction`` has no zeros, and to first order no bias from selection."""

    correction: Floats = field(kw_only=True)
    error_covariance: Floats = field(kw_only=True)  # Of the residuals, so it may be singular.
    error_inflation: Floats = field(kw_only=True)  # Restores each residual to an error's size.


@dataclass(frozen=True, eq=False)
class Desparsified:
    """The estimator of Zhang and Zhang, and of van de Geer and others, with its choices held."""

    support: Bools  # [response, predictor]
    # [predictor, predictor]: each row combines the predictors into what only one of them tells.
    contrasts: Floats | None
    precision: Floats  # Not estimated here, but an estimate needs one.

    @classmethod
    def of(cls, problem: Problem, precision: Floats) -> "Desparsified":
        """Own lags are always kept, so that a shock has some path to every later step."""
        design = Design.of(problem)
        support = design.support | (problem.own == np.arange(len(precision))[:, None])
        if design.is_ample:
            return cls(support, None, precision)
        slopes = least_squares(design.gram, design.gram, design.confounders < np.inf)
        return cls(support, np.eye(len(slopes)) - slopes, precision)

    def fit(self, problem: Problem) -> Estimate:
        design = Design.of(problem)
        coef, residuals = design.regress(self.support)
        correction = np.zeros(coef.shape)
        if self.contrasts is not None:
            overlap = np.einsum("ij,ij->i", self.contrasts, design.gram)
            scores = (design.cross - coef @ design.gram) @ self.contrasts.T
            correction = scores / np.where(np.abs(overlap) > COLLINEAR, overlap, np.inf)
        df = np.maximum(design.df - self.support.sum(axis=1), 1)
        errors = residuals * design.y_scale / np.sqrt(df)
        return CorrectedEstimate.of(
            problem,
            design.in_units(coef),
            self.precision,
            correction=design.in_units(correction),
            error_covariance=errors.T @ errors,
            error_inflation=np.sqrt(row_weights(problem).sum() / df),
        )
