"""What an estimator is given. Here and below, matrices have the equations in their rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.options import CV
from sparsevar.solvers.passes import take_columns

if TYPE_CHECKING:
    from sparsevar.core.sample import Centre, Sample

MIN_ROWS = 3  # Beyond one for each unpenalised predictor: a mean, a slope and a variance.


class RowStructure(Protocol):
    """How rows depend on each other, which decides how they may be split."""

    def take(self, rows: Ints) -> "RowStructure": ...

    def folds(self, problem: "Problem", cv: CV) -> Iterator[tuple["Problem", "Problem"]]:
        """Each fold's training and validation rows."""

    def earlier(self, lags: Ints) -> Ints:
        """[row, lag]: the first row that lies so many steps before each, or -1."""

    def units(self, block_length: int | None = None) -> Ints:
        """Number each row's block. Blocks are nearly independent, so they can be resampled."""


@dataclass(frozen=True)
class Problem:
    """A multivariate regression, with whatever its model knows about it as plain data."""

    y: Floats
    x: Floats  # Penalised predictors.
    free: Floats  # Unpenalised predictors other than the intercept.
    intercept: bool
    names: tuple[str, ...]  # Of the responses, for messages.
    source: Ints  # Numbers each predictor's group within an equation.
    lag: Ints  # How many steps back each predictor lies; 0 if it is no series' past.
    own: Ints  # The response whose past each predictor is; -1 for none.
    rows: RowStructure
    partition: Ints | None = None  # Numbers each coefficient's group, overriding ``source``.
    # What the penalty can shrink toward besides zero, by name.
    centres: Mapping[str, Callable[["Sample"], "Centre"]] = field(default_factory=dict)
    row_weights: Floats | None = None  # They count like frequencies; ones by default.
    observed: Bools | None = None  # The cells of ``y`` that are evidence; all by default.
    absorbed: float = 0.0  # Degrees of freedom that each equation has already spent.
    seasonal: range = range(0)  # The columns of ``free`` that are seasonal dummies.

    @property
    def min_rows(self) -> int:
        return MIN_ROWS + self.free.shape[1]

    def take(self, rows: Ints) -> "Problem":
        by_row = {n: getattr(self, n) for n in ("y", "x", "free", "row_weights", "observed")}
        return replace(
            self,
            rows=self.rows.take(rows),
            absorbed=self.absorbed * len(rows) / len(self.y),
            **{name: values[rows] for name, values in by_row.items() if values is not None},
        )

    def with_predictors(self, columns: Ints) -> "Problem":
        by_column = {name: getattr(self, name)[columns] for name in ("source", "lag", "own")}
        partition = None if self.partition is None else self.partition[:, columns]
        return replace(self, x=take_columns(self.x, columns), partition=partition, **by_column)
