"""The precision as a graph of equations, and which of them can be solved side by side."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.passes import nonzero_entries


class Coupling(NamedTuple):
    """The precision in compressed rows. Each equation is its own neighbour."""

    starts: Ints
    neighbours: Ints
    ratios: Floats  # Each entry over its row's diagonal entry.
    diagonal: Floats

    @classmethod
    def of(cls, precision: Floats) -> "Coupling":
        q, diagonal = len(precision), precision.diagonal().copy()
        entries = nonzero_entries(precision)
        rows = entries // q
        starts = entries.searchsorted(np.arange(0, q * q + 1, q))
        ratios = precision.take(entries) / diagonal.take(rows)
        return cls(starts, (entries - q * rows).astype(np.uint32), ratios, diagonal)

    @classmethod
    @lru_cache(maxsize=4)
    def identity(cls, q: int) -> "Coupling":
        return cls(np.arange(q + 1), np.arange(q, dtype=np.uint32), np.ones(q), np.ones(q))

    @property
    def is_diagonal(self) -> bool:
        return len(self.neighbours) == len(self.diagonal)

    def independent_sets(self) -> list[Ints]:
        """A greedy colouring: no two equations of one set are neighbours."""
        colours = np.zeros(len(self.diagonal), int)
        if not self.is_diagonal:
            starts, neighbours = self.starts.tolist(), self.neighbours.tolist()
            chosen: list[int] = []
            for k in range(len(colours)):
                taken = {chosen[j] for j in neighbours[starts[k] : starts[k + 1]] if j < k}
                chosen.append(next(c for c in range(k + 1) if c not in taken))
            colours = np.array(chosen)
        return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
