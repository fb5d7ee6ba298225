"""The coefficient step for groups that are the same blocks of predictors in every equation."""

from functools import partial

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import DRAWN, FINISHED, plain_matrix
from sparsevar.linalg.passes import nonzero_entries
from sparsevar.linalg.threads import ENTRY_WORK, Spares, panels, together
from sparsevar.solvers import solution
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.base import CoefficientSolver
from sparsevar.solvers.blocks import Blocks, block_norms
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.newton import newton_work, polish
from sparsevar.solvers.solution import CERTIFIED, SETTLED, UNCHECKED, Coupling, State
from sparsevar.solvers.sweeps import Schedule, Workspace, sweep

# Searching for blocks to watch does not pay in an equation that allows only this many, or share.
FEW_BLOCKS, FEW_SHARE = 24, 0.08
FIRST_CAPACITY = 512  # Columns of a working set. The workspace doubles if that is too few.
WORTH_SPLITTING = 2**14  # Coefficients. With fewer, a whole sweep takes a tenth of a millisecond.
# With fewer coefficients, a sweep of coupled equations is too short to be split by colours.
WORTH_COLOURING = 2**17
FIRST_SWEEPS = 8  # Enough for most problems, which then need nothing but one call.
STRIDE = 3  # Sweeps between the iterates that are extrapolated: the fast modes die out in these.


class BlockSolver(CoefficientSolver):
    """Block descent on working sets, accelerated by extrapolation and by Newton steps."""

    def __init__(
        self,
        gram: Gram,
        target: Floats,
        blocks: Blocks,
        weights: Floats,
        start: Floats | None = None,
    ) -> None:
        self.blocks, self.sizes = blocks, blocks.starts[1:] - blocks.starts[:-1]
        target, weights = plain_matrix(target), plain_matrix(weights)
        allowed = weights < np.inf
        if gram.lazy:  # It grows as it is used, so solvers must not share it.
            gram = Gram(gram.x)
        complete = allowed.sum(axis=1) <= max(FEW_BLOCKS, FEW_SHARE * len(self.sizes))
        watched = allowed & complete[:, None]
        if start is not None:
            rows, columns = np.divmod(nonzero_entries(start), start.shape[1])
            members = blocks.starts.searchsorted(columns, "right") - 1
            watched[rows, members] = kept = allowed[rows, members]
            if not kept.all():
                start = np.where(np.repeat(allowed, self.sizes, axis=1), start, 0.0)
        super().__init__(gram, target, weights, start)
        q = len(target)
        self._state = State(
            self.coef, self.cross, weights, np.ones(q), watched, complete,
            status=np.zeros(q, np.int8), violations=np.zeros(q), effort=np.zeros(q),
        )  # fmt: skip
        self._coupling = self._uncoupled = Coupling.identity(q)
        self._schedule = self._whole = Schedule.in_one_piece(q)
        self._make_room(max(FIRST_CAPACITY, 2 * int(self.sizes.max())))
        self._lambda = 0.0
        self._summary: Floats | None = None
        self._first_status = SETTLED  # Nothing is watched yet, so all blocks must be looked at.

    def _make_room(self, columns: int) -> None:
        p = self.coef.shape[1]
        self._workspaces = Spares(partial(Workspace.allocate, min(columns, p), p, len(self.sizes)))

    def move_to(self, coef: Floats) -> None:
        super().move_to(coef)
        self._summary = None

    def set_precision(self, precision: Floats, noise: Floats) -> None:
        super().set_precision(precision, noise)
        self._coupling, self._summary = Coupling.of(precision), None
        self._state.noise[:] = noise
        self._schedule = self._whole
        if self.coef.size >= (WORTH_SPLITTING if self._coupling.is_diagonal else WORTH_COLOURING):
            self._schedule = Schedule.in_stages(self._coupling.independent_sets())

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
            if not np.count_nonzero(state.status != CERTIFIED):
                return float(state.violations.max())
            if self._polish():
                iterates = []
            elif not self._coupling.is_diagonal:
                if not iterates:
                    support = nonzero_entries(self.coef)
                iterates.append(self.coef.take(support))
                if len(iterates) > MEMORY:
                    self._extrapolate(support, np.array(iterates))
                    iterates = []
        state.status.fill(SETTLED)
        self._sweep(np.inf, 0, 1)
        return float(state.violations.max())

    def _sweep(self, tol: float, first: int, stop: int) -> None:
        """Sweeps number ``first`` to ``stop`` of this solve."""
        overflows, schedule, counters = [0], self._schedule, self._schedule.counters

        def visit() -> None:
            workspace = self._workspaces.take()
            overflow = sweep(
                schedule[:], self._state[:], self._coupling[:], self.gram.rows, self.gram.slot,
                self.blocks[:], self.blocks.nesting, workspace[:], self._lambda, tol, first, stop,
            )  # fmt: skip
            overflows.append(overflow)
            self._workspaces.append(workspace)

        counters.fill(0)
        while counters[DRAWN] == counters[FINISHED]:
            together(visit, len(schedule.earlier), ENTRY_WORK * self.coef.size)
        self._summary = None
        if max(overflows):
            self._make_room(2 * max(overflows))
        self.gram.supply()

    def _polish(self) -> bool:
        """Take Newton steps wherever descent has already spent what they would cost."""
        state = self._state
        if state.effort.sum() < newton_work(1):
            return False
        unfinished = np.flatnonzero(state.status != CERTIFIED)
        owners, polished = nonzero_entries(self.coef) // self.coef.shape[1], False
        unknowns = np.bincount(owners, minlength=len(self.coef))[unfinished]
        for group in panels(len(unfinished), 1) if self._coupling.is_diagonal else [slice(None)]:
            equations = unfinished[group]
            if state.effort[equations].sum() > newton_work(unknowns[group].sum()):
                polish(equations, state, self.precision, self.gram, self.blocks, self._lambda)
                state.effort[equations], polished = 0.0, True
                state.status[self.precision[equations].any(axis=0)] = SETTLED
        return polished

    def _extrapolate(self, support: Ints, iterates: Floats) -> None:
        """Jump to the sweeps' extrapolated limit, and back again if the objective rose."""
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

    def _summarize(self, coupling: Coupling) -> Floats:
        return solution.summarize(self._state, self.target, coupling, self.blocks, self._lambda)

    def _summarized(self) -> Floats:
        if self._summary is None:
            self._summary = self._summarize(self._coupling)
        return self._summary

    def group_norms(self, matrix: Floats) -> Floats:
        return block_norms(matrix, self.blocks.starts)

    def penalty(self) -> float:
        # Nearly all of a summary's work lies in the coupling, which the penalty does not need.
        summary = self._summarize(self._uncoupled) if self._summary is None else self._summary
        return float(summary[solution.PENALTY].sum())

    def loss_reduction(self) -> float:
        return float(self._summarized()[solution.LOSS_REDUCTION].sum())

    def explained(self) -> Floats:
        return self._summarized()[solution.EXPLAINED]

    def degrees_of_freedom(self, lambda_: float) -> Floats:
        if lambda_ != self._lambda:
            self._lambda, self._summary = float(lambda_), None
        return self._summarized()[solution.DEGREES_OF_FREEDOM]
