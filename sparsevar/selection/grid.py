"""Grids of lambdas, the rule for ending a path, and the record of a search."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsevar.core.estimate import Candidate

MAX_LAMBDAS = 60  # Enough to reach any path's depth at its ratio.
TIE = 1e-10  # Scores this close differ by rounding, so the earlier, sparser candidate wins.
LARGE = 200  # Degrees of freedom beyond which the score is smooth along a path.
# A path has turned once a model this much larger than the best has scored worse: a large one at
# once, and any other on the second try, with some more degrees of freedom for the smallest.
LARGE_GROWTH, GROWTH, EXTRA_DF = 1.4, 1.2, 4
LEAD_IN = 3  # A path that is walked again begins this many lambdas above its earlier winner.

Table = tuple[Candidate, ...]


@dataclass(frozen=True)
class Grid:
    """One number, the user's grid in descending order, or no values: made from the data."""

    values: tuple[float, ...] = ()
    fixed: bool = False
    skipped: int = 0  # At the top of a grid that is made from the data.

    @classmethod
    def at(cls, value: float) -> "Grid":
        return cls((value,), fixed=True)

    @property
    def automatic(self) -> bool:
        return not self.values

    def resumed(self, earlier: Table, stage: str) -> "Grid":
        """Without the first lambdas, which lost clearly in that ``stage`` of an earlier search."""
        rows = [row for row in earlier if row.stage == stage]
        winner = min(range(len(rows)), key=lambda i: rows[i].score, default=0)
        return Grid(self.values, self.fixed, max(winner - LEAD_IN, 0))

    def walk(self, top: float, ratio: float, depth: float) -> Iterator[float]:
        """The user's values, or a geometric grid from ``top`` down to ``top * depth``."""
        if self.values or not top > 0:  # If nothing can enter, any lambda gives the same fit.
            yield from self.values or (1.0,)
            return
        value = top * (1 + 1e-9)  # Clear of the first entry, whatever the rounding.
        value *= ratio**self.skipped
        for _ in range(MAX_LAMBDAS - self.skipped):
            yield value
            value *= ratio
            if value < top * depth:
                return


AUTOMATIC = Grid()


@dataclass(frozen=True)
class Search:
    """The candidates that were scored, in order, and the position of the one that won."""

    candidates: tuple[Candidate, ...] = ()
    winner: int | None = None

    @classmethod
    def of(cls, candidates: list[Candidate]) -> "Search":
        return cls(tuple(candidates), int(np.argmin([row.score for row in candidates])))

    @property
    def best(self) -> Candidate:
        assert self.winner is not None
        return self.candidates[self.winner]

    @property
    def marked(self) -> tuple[Candidate, ...]:
        """The candidates, for a search whose winner became the fit."""
        rows = enumerate(self.candidates)
        return tuple(row._replace(selected=True) if i == self.winner else row for i, row in rows)

    def after(self, earlier: tuple[Candidate, ...]) -> "Search":
        winner = None if self.winner is None else len(earlier) + self.winner
        return Search(earlier + self.candidates, winner)


class Best:
    """The lowest score met so far on a path."""

    def __init__(self) -> None:
        self.score, self.size, self.position, self.since = np.inf, 0.0, -1, 0

    def improved_by(self, score: float, size: float) -> bool:
        if self.position < 0 or score < self.score - TIE * min(abs(self.score), abs(score)):
            self.position += self.since + 1
            self.score, self.size, self.since = score, size, 0
            return True
        self.since += 1
        return False

    def has_turned(self, size: float) -> bool:
        """Whether clearly larger models scored worse. Lambdas that add nothing do not count."""
        if self.since == 1:
            return self.size > LARGE and size > LARGE_GROWTH * self.size
        return self.since > 1 and size > GROWTH * self.size + EXTRA_DF
