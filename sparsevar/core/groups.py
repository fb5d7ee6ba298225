"""The groups of a penalty, and the solver that suits them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.linalg.passes import by_rows
from sparsevar.options import GroupLasso, HierarchicalLasso, Lasso, Penalty, SparseGroupLasso
from sparsevar.solvers.blocks import GROUP, HIERARCHICAL, SPARSE_GROUP, block_norms, block_sums


@dataclass(frozen=True, eq=False)
class Grouping:
    """Either blocks of predictors shared by all equations (``starts``), or any ``labels``.

    Values per group have shape (equations, blocks) in the first case and are flat in the second.
    """

    starts: Ints | None
    labels: Ints | None
    kind: int
    mix: float
    weights: Floats  # The user's, times the size factor.
    own: Bools  # Marks the groups that are an equation's own past.

    @cached_property
    def allowed(self) -> Bools:
        """The coefficients that are not forced to zero."""
        return self.expand(self.weights < np.inf)

    @cached_property
    def _sizes(self) -> Ints:
        assert self.starts is not None
        return self.starts[1:] - self.starts[:-1]

    def expand(self, per_group: Floats) -> Floats:
        """Give each coefficient its group's value."""
        if self.starts is None:
            return per_group[self.labels]
        return by_rows(lambda rows: rows.repeat(self._sizes, axis=1), per_group)

    def count(self, marked: Bools) -> Floats:
        """Each equation's number of coefficients in the groups that are marked."""
        if self.starts is None:
            return marked[self.labels].sum(axis=1)
        sizes = self._sizes.astype(float)
        return by_rows(lambda rows: rows @ sizes, marked)

    def total(self, per_coefficient: Floats) -> Floats:
        if self.starts is not None:
            return block_sums(per_coefficient, self.starts)
        assert self.labels is not None
        return np.bincount(self.labels.ravel(), per_coefficient.ravel())

    def norms(self, coef: Floats) -> Floats:
        if self.starts is None:
            return np.sqrt(self.total(coef**2))
        return block_norms(coef, self.starts)

    def by_equation(self, values: Floats) -> Floats:
        """Give each group the mean of its equations' values."""
        if self.labels is None:
            return values[:, None]
        ones = np.ones(self.labels.shape)
        return self.total(values[:, None] * ones) / self.total(ones)

    def without(self, coefficients: Bools) -> Floats:
        """Weights that force to zero every penalised group that lies within ``coefficients``."""
        excluded = (self.total(1.0 * ~coefficients) == 0) & (self.weights > 0)
        return np.where(excluded, np.inf, self.weights)


def group(problem: Problem, penalty: Penalty, weights: Floats | None) -> Grouping:
    """The problem's predictors must already be sorted by source."""
    q, p = problem.y.shape[1], len(problem.source)
    starts, labels = None, None
    if isinstance(penalty, Lasso):
        starts = np.arange(p + 1)
    elif problem.partition is None:
        starts = np.append(np.flatnonzero(np.diff(problem.source, prepend=-1)), p)
    else:
        labels = np.unique(problem.partition.ravel(), return_inverse=True)[1].reshape(q, p)
    kind, mix = GROUP, 0.0
    if isinstance(penalty, SparseGroupLasso):
        kind, mix = SPARSE_GROUP, float(penalty.mix)
    elif isinstance(penalty, HierarchicalLasso):
        kind = HIERARCHICAL

    bare = Grouping(starts, labels, kind, mix, np.empty(0), np.empty(0, bool))
    sizes = bare.total(np.ones((q if starts is None else 1, p)))
    factors = sizes ** (penalty.size_power if isinstance(penalty, GroupLasso) else 0.5)
    if starts is not None:
        factors = factors.repeat(q, axis=0)
    if weights is not None:
        factors *= bare.total(weights) / sizes
    own = np.zeros(factors.shape, bool)
    if starts is not None:
        own = problem.own[starts[:-1]] == np.arange(q)[:, None]
    return replace(bare, weights=factors, own=own)
