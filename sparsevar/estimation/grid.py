"""Walking down a grid of penalty levels, and knowing when to stop."""

from collections.abc import Iterator

import numpy as np

from sparsevar.estimation.problem import Level
from sparsevar.exceptions import SelectionWarning

MAX_LEVELS = 60
LARGE = 200  # Degrees of freedom.


def levels(given: Level, top: float, ratio: float, depth: float) -> Iterator[float]:
    """The user's levels, or a geometric grid from ``top`` down to ``top * depth``."""
    if given is not None:
        yield from (given,) if isinstance(given, float) else given
        return
    if not top > 0:  # Nothing can enter, so any level gives the same fit.
        yield 1.0
        return
    level = top * (1 + 1e-9)  # Clear of the first entry, whatever the rounding.
    for _ in range(MAX_LEVELS):
        yield level
        level *= ratio
        if level < top * depth:
            return


class Best:
    """The lowest score met so far on a path."""

    def __init__(self) -> None:
        self.score, self.size, self.since = np.inf, 0.0, -1

    def improved_by(self, score: float, size: float) -> bool:
        # Rounding must not break a tie: the earlier, sparser candidate keeps it.
        if self.since < 0 or score < self.score - 1e-10 * min(abs(self.score), abs(score)):
            self.score, self.size, self.since = score, size, 0
            return True
        self.since += 1
        return False

    def has_turned(self, size: float) -> bool:
        """Whether clearly larger models scored worse. A stretch where nothing enters is no turn.

        Between large models the score is smooth, so that one worse step settles it.
        """
        if self.since == 1:
            return self.size > LARGE and size > 1.4 * self.size
        return self.since > 1 and size > 1.2 * self.size + 4


def edge_notes(name: str, grid: Level, chosen: float, empty: bool) -> list[Warning]:
    """``empty`` says that the penalty already removes everything, so more would change nothing."""
    if not isinstance(grid, tuple) or len(grid) < 2:
        return []
    if chosen == grid[-1] and chosen > 0:
        side = "smallest"
    elif chosen == grid[0] and not empty:
        side = "largest"
    else:
        return []
    return [
        SelectionWarning(
            f"The best {name}, {chosen:g}, is the {side} on its grid, so a better one may lie "
            f"beyond the edge. Extend the grid, or leave {name}=None."
        )
    ]
