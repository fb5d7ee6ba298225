"""Choosing the penalty's shape: the own-lag weight, the lag decay and the centre."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsevar.core.estimate import Candidate, Shape
from sparsevar.core.subproblems import CoefficientSubproblem
from sparsevar.parallel import parallel_map
from sparsevar.selection.coefficient_path import search_coefficients
from sparsevar.selection.grid import Grid, Search
from sparsevar.selection.scorer import Scorer

# The own weight comes twice, because its best value depends on the other two.
ORDER = ("own_weight", "centre", "lag_decay", "own_weight")
TIE = 1e-9  # A shape must win by more than rounding.


class ShapeOptions(NamedTuple):
    """The values that each field of ``Shape`` may take. The search starts from the first."""

    own_weight: tuple[float, ...] = (1.0,)
    lag_decay: tuple[float, ...] = (0.0,)
    centre: tuple[str, ...] = ("zero",)

    @property
    def first(self) -> Shape:
        return Shape(self.own_weight[0], self.lag_decay[0], self.centre[0])

    @property
    def settled(self) -> bool:
        return all(len(values) == 1 for values in self)


def _path(
    scorer: Scorer,
    shaped: Callable[[Shape], CoefficientSubproblem],
    grid: Grid,
    label: str,
    shape: Shape,
) -> Search:
    return search_coefficients(scorer, shaped(shape), grid, label).search


def _neighbours(options: ShapeOptions, shape: Shape, name: str) -> list[Shape]:
    values = getattr(options, name)
    if name != "centre":
        rung = sorted(values).index(getattr(shape, name))
        values = sorted(values)[max(rung - 1, 0) : rung + 2]
    return [shape._replace(**{name: value}) for value in values]


def choose_shape(
    scorer: Scorer,
    shaped: Callable[[Shape], CoefficientSubproblem],
    options: ShapeOptions,
    grid: Grid,
    label: str,
) -> tuple[Shape, Search]:
    """Move one field at a time to a neighbouring value, while the best of its path is better."""
    full, moved = scorer.full, 0
    if len(options.centre) > 1:
        moved = int(np.count_nonzero(full.centres["persistent"](full).values))
        options = options._replace(centre=options.centre[: 1 + (moved > 0) + (0 < moved < full.q)])
    current = options.first
    if options.settled:
        return current, Search()
    paths: dict[Shape, Search] = {}

    def candidates() -> list[Candidate]:
        return [row for path in paths.values() for row in path.candidates]

    def score(shape: Shape, name: str) -> float:
        if name != "centre":
            return paths[shape].best.score
        around = [row for row in candidates() if row.shape.centre == shape.centre]
        return scorer.score_centre(around, paths[shape].best, moved)

    for name in ORDER:
        previous = None
        while current != previous:
            previous, neighbours = current, _neighbours(options, current, name)
            new = [shape for shape in neighbours if shape not in paths]
            found = parallel_map(_path, (scorer, shaped, grid, label), new, scorer.n_jobs)
            paths.update(zip(new, found, strict=True))
            for shape in neighbours:
                standing = score(current, name)
                if score(shape, name) < standing - TIE * abs(standing):
                    current = shape
    return current, Search(tuple(candidates()), candidates().index(paths[current].best))
