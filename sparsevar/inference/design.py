"""A regression in the form that tests and intervals need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem, row_weights
from sparsevar.inference.controls import LENIENT, STRICT, Selection, forward_selection
from sparsevar.inference.regressions import least_squares

# With this many rows for each predictor, controlling for all of them costs a tenth of the
# information at most, and nothing needs to be selected.
AMPLE_ROWS = 10
ROUNDING = 1e-12  # What is left of a column below this share of its length is rounding.


@dataclass(frozen=True, eq=False)
class Design:
    """Predictors and responses less their unpenalised terms, each of length one or zero."""

    x: Floats
    y: Floats
    x_scale: Floats  # The lengths that were divided out.
    y_scale: Floats
    source: Ints  # Numbers each predictor's group.
    df: int  # The rows, less what the unpenalised terms cost.

    @classmethod
    def of(cls, problem: Problem) -> "Design":
        """Unpenalised terms are removed in full, never shrunk, so that their cost is known."""
        (n, p), weights = problem.x.shape, row_weights(problem)
        roots = np.sqrt(weights)[:, None]
        free = np.hstack([np.ones((n, int(problem.intercept))), problem.free]) * roots
        basis = orthonormal_basis(unit_columns(free)[0])
        columns = np.hstack([problem.x, problem.y]) * roots
        floor = ROUNDING * np.linalg.norm(columns, axis=0)
        unit, length = unit_columns(columns - basis @ (basis.T @ columns), floor)
        df = max(round(weights.sum() - basis.shape[1] - problem.absorbed), 1)
        x, y = unit[:, :p], unit[:, p:]
        return cls(x, y, length[:p], length[p:], problem.source, df)

    @property
    def is_ample(self) -> bool:
        """Whether there are rows enough to control for every predictor."""
        return self.df >= AMPLE_ROWS * self.x.shape[1]

    @cached_property
    def gram(self) -> Floats:
        return self.x.T @ self.x

    @cached_property
    def cross(self) -> Floats:
        return self.y.T @ self.x

    def regress(self, support: Bools, ridge: float = 0.0) -> tuple[Floats, Floats]:
        """Least squares on ``support``: coefficients [response, predictor] and residuals."""
        coef = least_squares(self.gram, self.cross, support, ridge)
        return coef, self.y - self.x @ coef.T

    def in_units(self, coef: Floats) -> Floats:
        """Coefficients on the problem's own scale."""
        return coef * self.y_scale[:, None] / np.where(self.x_scale > 0, self.x_scale, np.inf)

    @cached_property
    def selection(self) -> Selection:
        if self.is_ample:
            return Selection(*np.zeros((2, *self.cross.shape)))
        return forward_selection(self.gram, self.cross, self.df, STRICT, self.source)

    @cached_property
    def support(self) -> Bools:
        """[response, predictor]: the predictors that explain each response."""
        return self.selection.chosen

    @cached_property
    def confounders(self) -> Floats:
        """[predictor, other]: the step at which each other one is chosen to explain it, or inf."""
        return forward_selection(self.gram, None, self.df, LENIENT).entries


def unit_columns(columns: Floats, floor: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The columns at length one, and their lengths. Those within ``floor`` become zero."""
    length = np.linalg.norm(columns, axis=0)
    length[length <= floor] = 0.0
    return columns / np.where(length > 0, length, np.inf), length


def orthonormal_basis(columns: Floats) -> Floats:
    """Of the span of columns that are no longer than one."""
    if not columns.size:
        return columns
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > ROUNDING]
