"""Least squares on selected predictors, with a correction for the predictors left out."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem, row_weights
from sparsevar.inference.design import Design
from sparsevar.inference.regressions import COLLINEAR

# The correction's ridge, as a share of predictors over rows: the scale of the eigenvalues that
# noise creates. It bounds the variance where those two counts are close, and costs little bias.
DAMPING = 0.1
RIDGE_ROWS = (1, 3, 9, 27, 81)  # Ever stronger ridges, each worth this many rows of zeros.


@dataclass(frozen=True, eq=False)
class CorrectedEstimate(Estimate):
    """``coef + correction`` has no zeros, and to first order no bias from selection."""

    correction: Floats = field(kw_only=True)
    error_covariance: Floats = field(kw_only=True)  # Of the residuals, so it may be singular.
    error_inflation: Floats = field(kw_only=True)  # Restores each residual to an error's size.


@dataclass(frozen=True, eq=False)
class Desparsified:
    """Least squares on a given support, corrected by a ridge projection."""

    support: Bools  # [response, predictor]
    covariance: Covariance  # Not estimated here, but an estimate needs one.
    ridge: float = 0.0  # On the correlation scale. The correction undoes it to first order.

    def fit(self, problem: Problem, *_: object) -> Estimate:
        design = Design.of(problem)
        coef, residuals = design.regress(self.support, self.ridge)
        correction = np.zeros(coef.shape) if self.support.all() else _correction(design, residuals)
        df = np.maximum(design.df - self.support.sum(axis=1), 1)
        errors = residuals * design.y_scale / np.sqrt(df)
        return CorrectedEstimate.of(
            problem,
            design.in_units(coef),
            self.covariance,
            correction=design.in_units(correction),
            error_covariance=errors.T @ errors,
            error_inflation=np.sqrt(row_weights(problem).sum() / df),
        )


def _correction(design: Design, residuals: Floats) -> Floats:
    """Ridge regression of the residuals on all predictors, with each one's shrinkage undone."""
    x, (n, p) = design.x, design.x.shape
    damping = DAMPING * p / design.df
    if p <= n:
        instruments = np.linalg.inv(design.gram + damping * np.eye(p)) @ x.T
    else:
        instruments = x.T @ np.linalg.inv(x @ x.T + damping * np.eye(n))
    kept = np.einsum("ij,ji->i", instruments, x)
    return (instruments @ residuals).T / np.where(kept > COLLINEAR, kept, np.inf)


def candidates(problem: Problem, covariance: Covariance) -> Iterator[Desparsified]:
    """The estimators that the rows allow, best first.

    Selection among nearly collinear series can leave large coefficients that cancel in the data
    but make the system explode. Least squares on everything, or a ridge, avoids that.
    """
    design = Design.of(problem)
    everything = Desparsified(np.ones(design.cross.shape, bool), covariance)
    if design.is_ample:
        yield everything
        return
    # Own lags are always kept, so that a shock has some path to every later step.
    support = design.support | (problem.own == np.arange(len(problem.names))[:, None])
    selected = Desparsified(support, covariance)
    yield selected
    if design.df >= 2 * support.shape[1]:
        yield everything
    for rows in RIDGE_ROWS:
        yield replace(selected, ridge=rows / design.df)
