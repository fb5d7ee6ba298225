"""Choosing the penalty's shape: the own-lag weight, the lag decay and the centre."""

from collections.abc import Callable
from typing import NamedTuple

from sparsevar.core.estimate import Shape
from sparsevar.core.subproblems import CoefficientSubproblem
from sparsevar.parallel import parallel_map
from sparsevar.selection.coefficient_path import search_coefficients
from sparsevar.selection.grid import TIE, Grid, Search
from sparsevar.selection.scorer import Scorer

# The own weight comes twice, because its best value depends on the other two.
ORDER = ("own_weight", "centre", "lag_decay", "own_weight")


class ShapeOptions(NamedTuple):
    """The values that each field of ``Shape`` may take. The search starts from the first."""

    own_weight: tuple[float, ...] = (1.0,)
    lag_decay: tuple[float, ...] = (0.0,)
    centre: tuple[str, ...] = ("zero",)

    @property
    def first(self) -> Shape:
        return Shape(self.own_weight[0], self.lag_decay[0], self.centre[0])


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
    current = options.first
    if all(len(values) == 1 for values in options):
        return current, Search()
    paths: dict[Shape, Search] = {}

    for name in ORDER:
        previous = None
        while current != previous:
            previous, neighbours = current, _neighbours(options, current, name)
            new = [shape for shape in neighbours if shape not in paths]
            found = parallel_map(_path, (scorer, shaped, grid, label), new, scorer.n_jobs)
            paths.update(zip(new, found, strict=True))
            for shape in neighbours:
                standing = paths[current].best.score
                if paths[shape].best.score < standing - TIE * abs(standing):
                    current = shape
    rows = [row for path in paths.values() for row in path.candidates]
    return current, Search(tuple(rows), rows.index(paths[current].best))
