"""Newton's method on the nonzero coefficients, for designs so collinear that descent is slow.

Away from zero the penalty is smooth. It is a sum of norms, one for each *term*: a whole block,
or under nesting a part of one. Arrays here have a row for each nonzero block, padded with zeros.
"""

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.solvers.blocks import Blocks, Nesting
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.solution import State

MAX_UNKNOWNS = 1200  # Keeps one factorisation within a few hundredths of a second.
MAX_STEPS = 6  # Each that ends early takes a term out. Descent then decides which come back.
RIDGE = 1e-13  # Lifts the Hessian's diagonal above its rounding error.
SHORTER_STEPS = (0.5, 0.1)
# In the multiply-adds of descent: numpy's overhead, and the passes over the Hessian.
STEP_WORK, ENTRY_WORK = 3e6, 30


def newton_work(unknowns: int) -> float:
    """What ``polish`` costs. Descent is left to spend as much before it is called."""
    if not 0 < unknowns <= MAX_UNKNOWNS:
        return np.inf
    return STEP_WORK + unknowns**2 * (ENTRY_WORK + unknowns / 6)


def _terms(sizes: Ints, nesting: Nesting | None) -> tuple[Floats, Floats]:
    """Which positions of a block each term covers, and its share of each block's threshold."""
    width, sizes = sizes.max(), sizes[:, None]
    if nesting is None:
        return np.ones((1, width)), np.ones(sizes.shape)
    if nesting.hierarchical:
        return np.tri(width).T, np.sqrt(np.maximum(sizes - np.arange(width), 0) / sizes)
    singles = np.repeat(nesting.mix / np.sqrt(sizes), width, axis=1)
    shares = np.hstack([np.full(sizes.shape, 1 - nesting.mix), singles])
    return np.vstack([np.ones(width), np.eye(width)]), shares


class _Restricted:
    """The objective in the nonzero blocks of some equations, with everything else held fixed."""

    def __init__(
        self, coef: Floats, descent: Floats, hessian: Floats, patterns: Floats, thresholds: Floats
    ) -> None:
        self.coef, self.descent, self.hessian = coef, descent, hessian
        self.patterns, self.thresholds = patterns, thresholds

    def norms(self, coef: Floats) -> Floats:
        return np.sqrt(coef**2 @ self.patterns.T)

    def direction(self) -> Floats | None:
        coef, norms = self.coef, self.norms(self.coef)
        norms[norms == 0] = np.inf
        pull, units = self.thresholds / norms, coef[:, None, :] * self.patterns / norms[..., None]
        count, width = coef.shape
        system, each = self.hessian.copy(), np.arange(count)
        bending = np.einsum("at,ati,atj->aij", pull, units, units)
        system.reshape(count, width, count, width)[each, :, each, :] -= bending
        stiffness = pull @ self.patterns
        system.flat[:: coef.size + 1] += stiffness.ravel() + RIDGE * self.hessian.diagonal()
        free: Bools = coef.ravel() != 0
        if not free.all():
            system = system[np.ix_(free, free)]
        slope = (self.descent - stiffness * coef).ravel()[free]
        _, solution, failed = lapack.dposv(system.T, slope, lower=True, overwrite_a=True)
        step = np.zeros(coef.shape)
        step.ravel()[free] = solution
        return None if failed else step

    def move_if_better(self, coef: Floats) -> bool:
        change = coef - self.coef
        curved = (self.hessian @ change.ravel()).reshape(change.shape)
        saved = np.vdot(self.thresholds, self.norms(self.coef) - self.norms(coef))
        better = bool(np.vdot(change, self.descent - curved / 2) + saved > 0)
        if better:
            self.coef, self.descent = coef, self.descent - curved
        return better

    def step(self) -> bool:
        """Take one step, and say whether it was cut short where a term reached zero."""
        step = self.direction() if self.coef.any() else None
        if step is None:
            return False
        inward = -(self.coef * step) @ self.patterns.T
        shrinking = (inward > 0) & (self.thresholds > 0)
        reach = np.full(inward.shape, np.inf)  # The length of step at which each term vanishes.
        reach[shrinking] = self.norms(self.coef)[shrinking] ** 2 / inward[shrinking]
        first = min(reach.min(), 1.0)
        for length in dict.fromkeys([1.0, first, *(first * share for share in SHORTER_STEPS)]):
            vanished = (reach <= length) @ self.patterns > 0
            if self.move_if_better(np.where(vanished, 0.0, self.coef + length * step)):
                return bool(vanished.any())
        return False


def polish(
    equations: Ints, state: State, precision: Floats, gram: Gram, blocks: Blocks, lambda_: float
) -> None:
    """Lower the objective in the nonzero coefficients of ``equations``."""
    starts, coef = blocks.starts, state.coef[equations]
    rows, members = np.add.reduceat(coef != 0, starts[:-1], axis=1).nonzero()
    sizes = starts[members + 1] - starts[members]
    patterns, shares = _terms(sizes, blocks.nesting)
    real = np.arange(sizes.max()) < sizes[:, None]
    if real.size > 2 * MAX_UNKNOWNS:  # Blocks of very unequal sizes need too much padding.
        return
    columns = starts[members, None] + np.arange(sizes.max()) * real
    rows = np.broadcast_to(rows[:, None], real.shape)

    neighbours = np.flatnonzero(precision[equations].any(axis=0))
    descent = precision[np.ix_(equations, neighbours)] @ state.cross[neighbours]
    owners = equations[rows.ravel()]
    hessian = gram.submatrix(columns.ravel())
    hessian *= (
        precision[np.ix_(owners, owners)] if len(equations) > 1 else precision[owners[0], owners[0]]
    )
    thresholds = lambda_ * state.weights[equations[rows[:, 0]], members, None] * shares
    problem = _Restricted(
        coef[rows, columns] * real, descent[rows, columns], hessian, patterns, thresholds
    )
    for _ in range(MAX_STEPS):
        if not problem.step():
            break

    new = np.zeros(coef.shape)
    new[rows[real], columns[real]] = problem.coef[real]
    state.cross[equations] -= gram.multiply(new - coef)
    state.coef[equations] = new
