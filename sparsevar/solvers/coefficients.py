"""The coefficient step for groups that are the same blocks of predictors in every equation."""

from functools import partial

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers import summaries
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.blocks import Blocks, block_sums
from sparsevar.solvers.coupling import Coupling
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.newton import newton_work, polish
from sparsevar.solvers.screening import CERTIFIED, SETTLED, UNCHECKED, State
from sparsevar.solvers.sweeps import Workspace, sweep
from sparsevar.solvers.threads import panels, share

__all__ = ["BlockSolver", "CoefficientSolver"]

# Searching for blocks to watch does not pay in an equation that allows only this many, or share.
FEW_BLOCKS, FEW_SHARE = 24, 0.08
FIRST_CAPACITY = 512  # Columns of a working set. The workspace doubles if that is too few.
WORTH_SPLITTING = 2**14  # Coefficients. With fewer, a whole sweep takes a tenth of a millisecond.
PIECES = 8  # Of a stage: enough to keep threads evenly busy, and few enough for Python.
LARGEST_PIECE = 64  # Equations.
# With fewer coefficients, a sweep of coupled equations is too short to be split by colours.
WORTH_COLOURING = 2**17
FIRST_SWEEPS = 8  # Enough for most problems, which then need nothing but one call.
STRIDE = 3  # Sweeps between the iterates that are extrapolated: the fast modes die out in these.


def _pieces(equations: Ints) -> list[Ints]:
    size = min(max(len(equations) // PIECES + 1, PIECES), LARGEST_PIECE)
    return [equations[piece] for piece in panels(len(equations), size)]


class BlockSolver(CoefficientSolver):
    """Block descent on working sets, hastened by extrapolation and by Newton steps."""

    def __init__(
        self,
        gram: Gram,
        target: Floats,
        blocks: Blocks,
        weights: Floats,
        start: Floats | None = None,
    ) -> None:
        self.blocks, self.sizes = blocks, np.diff(blocks.starts)
        target, weights = (np.require(array, float, ("C", "W")) for array in (target, weights))
        allowed = weights < np.inf
        if start is not None:
            start = np.where(np.repeat(allowed, self.sizes, axis=1), start, 0.0)
        if gram.lazy:  # It grows as it is used, so solvers must not share it.
            gram = Gram(gram.x)
        super().__init__(gram, target, weights, start)
        q, complete = (
            len(target),
            allowed.sum(axis=1) <= max(FEW_BLOCKS, FEW_SHARE * len(self.sizes)),
        )
        self._coupling = Coupling.identity(q)
        self._state = State(
            self.coef, self.cross, weights, noise=np.ones(q), watched=allowed & complete[:, None],
            complete=complete, status=np.zeros(q, np.int8), violations=np.zeros(q),
            effort=np.zeros(q),
        )  # fmt: skip
        if start is not None:
            self._watch_nonzeros()
        self._capacity = min(target.shape[1], max(FIRST_CAPACITY, 2 * int(self.sizes.max())))
        self._workspaces: list[Workspace] = []
        self._lambda, self._work = 0.0, 0.0
        self._summary: Floats | None = None
        self._first_status = SETTLED  # Nothing is watched yet, so all blocks must be looked at.

    def _watch_nonzeros(self) -> None:
        columns = np.repeat(np.arange(len(self.sizes)), self.sizes)
        rows, entries = np.divmod(np.flatnonzero(self.coef != 0), len(columns))
        self._state.watched[rows, columns[entries]] = True

    def move_to(self, coef: Floats) -> None:
        super().move_to(coef)
        self._watch_nonzeros()
        self._state, self._summary = self._state._replace(coef=self.coef, cross=self.cross), None

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        super().set_precision(precision, noise)
        self._coupling, self._summary = Coupling.of(precision), None
        self._state.noise[:] = noise
        # The stages of a sweep follow each other. The pieces of one stage can run side by side.
        self._stages = [[np.arange(len(precision))]]
        if self.coef.size >= (WORTH_SPLITTING if self._coupling.is_diagonal else WORTH_COLOURING):
            self._stages = [_pieces(stage) for stage in self._coupling.independent_sets()]

    def solve(self, lambda_: float, tol: float, max_sweeps: int) -> float:
        state, self._lambda = self._state, float(lambda_)
        state.status.fill(self._first_status)
        state.effort.fill(0.0)
        self._first_status = UNCHECKED
        sweeps = 0
        iterates: list[Floats] = []
        support = np.empty(0, int)
        while sweeps < max_sweeps:
            stride = STRIDE if sweeps and not self._coupling.is_diagonal else FIRST_SWEEPS
            self._sweep(float(tol), sweeps, min(sweeps + stride, int(max_sweeps)))
            sweeps += stride
            if state.status.min() == CERTIFIED:
                return float(state.violations.max())
            if self._polish():
                iterates = []
            elif not self._coupling.is_diagonal:
                if not iterates:
                    support = np.flatnonzero(self.coef != 0)
                iterates.append(self.coef.take(support))
                if len(iterates) > MEMORY:
                    self._extrapolate(support, np.array(iterates))
                    iterates = []
        state.status.fill(SETTLED)
        self._sweep(np.inf, 0, 1)
        return float(state.violations.max())

    def _sweep(self, tol: float, first: int, stop: int) -> None:
        """Sweeps number ``first`` to ``stop`` of this solve."""
        overflows = [0]

        def visit(first: int, stop: int, equations: Ints) -> None:
            try:
                workspace = self._workspaces.pop()
            except IndexError:
                workspace = Workspace.allocate(self._capacity, self.coef.shape[1], len(self.sizes))
            overflow = sweep(
                equations, self._state, self._coupling, self.gram.rows, self.gram.slot, self.blocks,
                self.blocks.nesting, workspace, self._lambda, tol, first, stop,
            )  # fmt: skip
            overflows.append(overflow)
            self._workspaces.append(workspace)

        work = (self._work + self.coef.size) / len(self._stages)
        if len(self._stages) == 1:  # No piece waits for another, so each can run all its sweeps.
            share(partial(visit, first, stop), self._stages[0], work)
        else:
            for number in range(first, stop):
                for pieces in self._stages:
                    share(partial(visit, number, number + 1), pieces, work)
                if self._state.status.min() == CERTIFIED:
                    break
        self._work, self._summary = self._state.effort.sum(), None
        if max(overflows):
            self._capacity = min(2 * max(overflows), self.coef.shape[1])
            self._workspaces.clear()
        self.gram.supply()

    def _polish(self) -> bool:
        """Take Newton steps wherever descent has already spent what they would cost."""
        state = self._state
        if state.effort.sum() < newton_work(1):
            return False
        unfinished = np.flatnonzero(state.status != CERTIFIED)
        unknowns, polished = np.count_nonzero(self.coef[unfinished], axis=1), False
        together = slice(None)
        for group in panels(len(unfinished), 1) if self._coupling.is_diagonal else [together]:
            equations = unfinished[group]
            if state.effort[equations].sum() > newton_work(unknowns[group].sum()):
                polish(equations, state, self.precision, self.gram, self.blocks, self._lambda)
                state.effort[equations], polished = 0.0, True
                state.status[self.precision[equations].any(axis=0)] = SETTLED
        return polished

    def _extrapolate(self, support: Ints, iterates: Floats) -> None:
        """Jump to where the sweeps are heading, and back again if the objective rose."""
        mixture = mixture_of(np.diff(iterates, axis=0))
        if mixture is None:
            return
        guess = mixture @ iterates[1:] * (iterates[-1] != 0)
        change = np.zeros(self.coef.shape)
        change.put(support, guess - iterates[-1])
        before, moved = self.objective(self._lambda), self.gram.multiply(change)
        self.coef.put(support, guess)
        self.cross -= moved
        self._summary = None
        if self.objective(self._lambda) <= before:
            self._state.status.fill(SETTLED)
            return
        self.coef.put(support, iterates[-1])
        self.cross += moved
        self._summary = None

    def _summarized(self) -> Floats:
        if self._summary is None:
            self._summary = summaries.summarize(
                self._state, self.target, self._coupling, self.blocks, self._lambda
            )
        return self._summary

    def group_norms(self, matrix: Floats) -> Floats:
        return np.sqrt(block_sums(matrix**2, self.blocks.starts))

    def penalty(self) -> float:
        return float(self._summarized()[summaries.PENALTY].sum())

    def loss_reduction(self) -> float:
        return float(self._summarized()[summaries.LOSS_REDUCTION].sum())

    def explained(self) -> Floats:
        return self._summarized()[summaries.EXPLAINED]

    def degrees_of_freedom(self, lambda_: float) -> Floats:
        if lambda_ != self._lambda:
            self._lambda, self._summary = float(lambda_), None
        return self._summarized()[summaries.DEGREES_OF_FREEDOM]
