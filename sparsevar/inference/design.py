"""A regression in the form that tests and intervals need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem, RowStructure, row_weights
from sparsevar.inference.regressions import (
    COLLINEAR,
    LENIENT,
    STRICT,
    Selection,
    forward_selection,
    least_squares,
    price,
)

# With this many rows for each predictor, controlling for all of them costs a tenth of the
# information at most, and nothing needs to be selected.
AMPLE_ROWS = 10
CLOSE = 0.1  # A predictor that explains this share of another is a confounder, even by chance.
ROUNDING = 1e-12  # What is left of a column below this share of its length is rounding.


@dataclass(frozen=True, eq=False)
class Design:
    """Predictors and responses less their unpenalised terms, each of length one or zero."""

    x: Floats
    y: Floats
    x_scale: Floats  # The lengths that were divided out.
    y_scale: Floats
    source: Ints  # Numbers each predictor's group.
    own: Ints  # The response whose past each predictor is; -1 for none.
    rows: RowStructure
    df: int  # The rows, less what the unpenalised terms cost.
    terms: Floats  # An orthonormal basis of those terms.
    forced: Bools  # Own lags that are always a control in their own equation.
    private: Bools  # Those of them that are a control in no other.
    further: Bools  # Lags beyond the model's, which are only ever controls.
    closed: bool = False  # Whether the series add up to a constant, so not all can be controls.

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
        forced, private, further = np.zeros((3, p), bool)
        return cls(
            x, y, length[:p], length[p:], problem.source, problem.own, problem.rows, df, basis,
            forced, private, further,
        )  # fmt: skip

    @property
    def is_ample(self) -> bool:
        """Whether there are rows enough to control for every predictor."""
        return self.df >= AMPLE_ROWS * int(np.sum(~self.private)) and not self.closed

    def net(self, columns: Floats) -> Floats:
        """What the unpenalised terms leave of ``columns``, at length one or zero."""
        floor = np.sqrt(COLLINEAR) * np.linalg.norm(columns, axis=0)
        return unit_columns(columns - self.terms @ (self.terms.T @ columns), floor)[0]

    def lags_of(self, source: int) -> Bools:
        """The predictors that a test of this source is about."""
        return (self.source == source) & ~self.further

    @property
    def is_own(self) -> Bools:
        """[response, predictor]."""
        return self.own == np.arange(self.y.shape[1])[:, None]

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
        forced = self.forced & self.is_own
        if self.is_ample:
            return Selection(np.where(forced | ~self.private, 0, np.inf), np.zeros(forced.shape))
        prices = np.where(self.private, np.inf, price(STRICT, int(np.sum(~self.private))))
        return forward_selection(
            self.gram, self.cross, self.df, np.where(forced, 0.0, prices), self.source
        )

    @cached_property
    def support(self) -> Bools:
        """[response, predictor]: the predictors that explain each response."""
        return self.selection.chosen

    @cached_property
    def confounders(self) -> Floats:
        """[predictor, other]: the step at which each other one is chosen to explain it, or inf."""
        fitted = np.flatnonzero(~self.private & ~self.further)
        cells, entries = np.ix_(fitted, fitted), np.full(self.gram.shape, np.inf)
        usual = price(LENIENT, len(fitted))
        prices = np.minimum(usual * self._chance_correlation(fitted), CLOSE * self.df)
        prices = np.where(np.eye(len(fitted), dtype=bool), np.inf, np.maximum(prices, usual))
        gram, each = self.gram[cells], np.arange(len(fitted))
        entries[cells] = forward_selection(gram, gram, self.df, prices, each).entries
        return entries

    def _chance_correlation(self, columns: Ints) -> Floats:
        """The variance of two unrelated predictors' correlation, over that in independent rows.

        It is larger if both are persistent (Bartlett's formula), or large in the same rows.
        """
        x, previous = self.x[:, columns], self.rows.earlier(np.ones(1, int))[:, 0]
        memory = (previous >= 0) @ (x * x[previous])
        both, squares = np.minimum(np.outer(memory, memory), 1 - COLLINEAR), x * x
        together = len(x) * squares.mean(axis=1) @ squares
        return (1 + both) / (1 - both) * np.sqrt(np.outer(together, together))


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
