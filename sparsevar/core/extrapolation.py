"""Guessing where the rounds of the alternation are heading."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.anderson import MEMORY, mixture_of
from sparsevar.solvers.passes import nonzero_entries

DAMPING = 3  # Nesterov's momentum after k rounds is k / (k + 3).


class Extrapolation:
    """Anderson's mixture near an optimum, and momentum where the rounds still gather speed."""

    def __init__(self) -> None:
        self._support: Ints = np.empty(0, int)
        self._rounds = np.empty((2, 0, 0))  # The rounds' results and their moves, on the support.
        self._count = 0

    def guess(self, before: Floats, after: Floats) -> Floats | None:
        """Record a round's coefficients. The guess keeps the zeros of ``after``."""
        support = nonzero_entries(after)
        result = after.take(support)
        latest = np.array([[result], [result - before.take(support)]])
        self._rounds = np.concatenate([self._earlier_on(support), latest], axis=1)
        self._support = support
        self._count += 1
        results, moves = self._rounds
        if self._count < 2 or not np.count_nonzero(moves[-1]):
            return None
        mixture = mixture_of(moves)
        step = np.zeros(len(result)) if mixture is None else mixture @ results - result
        if not step @ moves[-1] > 0:  # It points back, toward a saddle.
            step = self._count / (self._count + DAMPING) * (result - results[-2])
        guess = np.zeros(after.shape)
        guess.put(support, result + step)
        return guess

    def _earlier_on(self, support: Ints) -> Floats:
        rounds, known = self._rounds[:, -MEMORY:], self._support
        if known.shape == support.shape and not np.count_nonzero(known != support):
            return rounds
        if not known.size:
            return np.zeros((*rounds.shape[:2], len(support)))
        found = np.minimum(known.searchsorted(support), len(known) - 1)
        return rounds.take(found, axis=2) * (known[found] == support)
