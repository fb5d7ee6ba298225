"""The coefficient step for groups that are the same blocks of predictors in every equation."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers import summaries
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.blocks import Blocks, block_norms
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
PIECE = 2**13  # Coefficients in one thread's piece of a sweep: about a tenth of a millisecond.
MIN_PIECE = 8  # Equations, so that Python's part of a piece stays small.
# With fewer coefficients, a sweep of coupled equations is too short to be split by colours.
WORTH_COLOURING = 2**17
FIRST_SWEEPS = 8  # Enough for most problems, which then need nothing but one call.
STRIDE = 3  # Sweeps between the iterates that are extrapolated: the fast modes die out in these.
# Skipping equations that are within tolerance would disturb the extrapolation, so until all of
# them are, they are held to this share of it.
STRICTER = 0.5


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
        target, weights = (np.require(array, float, "CW") for array in (target, weights))
        allowed = weights < np.inf
        if start is not None:
            start = np.where(np.repeat(allowed, self.sizes, axis=1), start, 0.0)
        super().__init__(gram.serving(len(target)), target, weights, start)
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
        q, p = self.coef.shape
        self._coupling, self._summary = Coupling.of(precision), None
        self._state.noise[:] = noise
        # The stages of a sweep follow each other. The pieces of one stage can run side by side.
        self._stages = [[np.arange(q)]]
        if self.coef.size >= (2 * PIECE if self._coupling.is_diagonal else WORTH_COLOURING):
            self._stages = [
                [equations[piece] for piece in panels(len(equations), max(PIECE // p, MIN_PIECE))]
                for equations in self._coupling.independent_sets()
            ]

    def solve(self, lambda_: float, tol: float, max_sweeps: int) -> float:
        state, self._lambda = self._state, float(lambda_)
        state.status.fill(self._first_status)
        state.effort.fill(0.0)
        self._first_status = UNCHECKED
        sweeps, goal = 0, tol
        iterates: list[Floats] = []
        support = np.empty(0, int)
        while sweeps < max_sweeps:
            stride = STRIDE if sweeps and not self._coupling.is_diagonal else FIRST_SWEEPS
            self._sweep(float(goal), min(stride, max_sweeps - sweeps))
            sweeps += stride
            violation = float(state.violations.max())
            if state.status.min() == CERTIFIED:
                return violation
            if self._polish():
                iterates = []
            elif not self._coupling.is_diagonal:
                goal = tol if violation <= tol else STRICTER * tol
                if not iterates:
                    support = np.flatnonzero(self.coef != 0)
                iterates.append(self.coef.take(support))
                if len(iterates) > MEMORY:
                    self._extrapolate(support, np.array(iterates))
                    iterates = []
        state.status.fill(SETTLED)
        self._sweep(np.inf, 1)
        return float(state.violations.max())

    def _sweep(self, tol: float, repeats: int) -> None:
        state, gram, overflows = self._state, self.gram, [0]
        together = len(self._stages) == 1  # Then the kernel can repeat the sweep by itself.

        def visit(equations: Ints) -> None:
            try:
                workspace = self._workspaces.pop()
            except IndexError:
                workspace = Workspace.allocate(self._capacity, len(gram.slot), len(self.sizes))
            overflow = sweep(
                equations, state, self._coupling, gram.rows, gram.slot, self.blocks,
                self.blocks.nesting, workspace, self._lambda, tol, repeats if together else 1,
            )  # fmt: skip
            overflows.append(overflow)
            self._workspaces.append(workspace)

        for _ in range(1 if together else repeats):
            for pieces in self._stages:
                if len(pieces) == 1:
                    visit(pieces[0])
                    continue
                pending = [piece for piece in pieces if state.status[piece].min() != CERTIFIED]
                work = (self._work + self.coef.size) * len(pending) / len(pieces)
                share(visit, pending, work / len(self._stages))
        self._work, self._summary = state.effort.sum(), None
        if max(overflows):
            self._capacity = min(2 * max(overflows), len(gram.slot))
            self._workspaces.clear()
        gram.supply()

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
        return block_norms(matrix, self.blocks.starts)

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
