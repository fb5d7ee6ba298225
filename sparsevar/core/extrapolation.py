"""Guessing where the rounds of the alternation are heading."""

import numpy as np

from sparsevar.arrays import Floats

MEMORY = 5  # Earlier rounds that a guess looks back on.


class Extrapolation:
    """Anderson's mixture near an optimum, and momentum where the rounds still gather speed."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Floats, Floats]] = []  # Positions of nonzeros, and their values.
        self._count = 0

    def guess(self, before: Floats, after: Floats) -> Floats | None:
        """Record a round's coefficients. The guess keeps the zeros of ``after``."""
        support = np.flatnonzero(after)
        values = np.array([after.ravel()[support], (after - before).ravel()[support]])
        self._rounds = [*self._rounds[-MEMORY:], (support, values)]
        self._count += 1
        if self._count < 2 or not values[1].any():
            return None
        outputs, moves = np.stack([_on(support, *past) for past in self._rounds], axis=1)
        products = moves @ moves.T
        products += np.diag(1e-8 * products.diagonal() + 1e-14 * products[-1, -1] + 1e-300)
        mixture = np.linalg.solve(products / products[-1, -1], np.ones(len(moves)))
        ahead = mixture @ outputs / mixture.sum()
        if not (ahead - outputs[-1]) @ moves[-1] > 0:  # It points back, toward a saddle.
            ahead = outputs[-1] + self._count / (self._count + 3) * (outputs[-1] - outputs[-2])
        guess = np.zeros(after.size)
        guess[support] = ahead
        return guess.reshape(after.shape)


def _on(support: Floats, positions: Floats, values: Floats) -> Floats:
    """``values``, which belong to ``positions``, at ``support`` instead."""
    if np.array_equal(support, positions):
        return values
    if not positions.size:
        return np.zeros((2, len(support)))
    found = np.minimum(np.searchsorted(positions, support), len(positions) - 1)
    return values[:, found] * (positions[found] == support)
