"""Resisting outliers, by giving another estimator a problem that is clean of them."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.core.projection import mean
from sparsevar.estimators.cleaning import BOUND, Cleaning
from sparsevar.solvers.passes import by_rows, rescaled

REFITS = 2  # The first undoes what outliers did to the fit, and the second finds those they hid.


@dataclass(frozen=True)
class Robust:
    """Responses are judged by autoregressions where those suffice, else by ``guide`` or a fit."""

    inner: Estimator
    real_variances: bool  # Scale the precision to the residuals as they are, outliers included.
    guide: Estimate | None = None

    def fit(self, problem: Problem) -> Estimate:
        cleaning = Cleaning(problem)
        if cleaning.needs_guide and self.guide is None:
            clean = cleaning.with_raw_responses
            estimate = self.inner.fit(clean)
            for _ in range(REFITS):
                again, outliers = cleaning.judged_by(estimate)
                if (np.abs(again.y - clean.y) <= outliers.bounds / BOUND).all():
                    break
                clean, estimate = again, self.inner.fit(again)
        else:
            clean, outliers = cleaning.judged_by(self.guide)
            estimate = self.inner.fit(clean)

        # Copies of one row, as EM makes them, are reported once.
        first = problem.rows.earlier(np.zeros(1, int))[:, 0] == np.arange(len(problem.y))
        return replace(
            estimate,
            precision=_at_real_variances(estimate, clean, problem)
            if self.real_variances
            else estimate.precision,
            outliers=replace(
                outliers, row_weights=outliers.row_weights[first], cells=outliers.cells[first]
            ),
            settled=replace(
                self,
                inner=estimate.settled or self.inner,
                guide=estimate if cleaning.needs_guide else None,
            ),
        )


def _at_real_variances(estimate: Estimate, clean: Problem, problem: Problem) -> Floats:
    """The precision at the variances of the real residuals: risk lives in the outlying rows."""
    seen, real = (
        mean(part, by_rows(np.square, estimate.residuals(part))) for part in (clean, problem)
    )
    known = estimate.varying & (seen > 0) & (real > 0)
    ratio = np.sqrt(np.divide(seen, real, out=np.ones(len(real)), where=known))
    return rescaled(estimate.precision, ratio)
