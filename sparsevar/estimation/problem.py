"""What goes into an estimation and what comes out. Matrices have the equations in their rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.options import Adaptive, Penalty, Selector

MIN_ROWS = 3  # Beyond one for each unpenalised predictor.

Level = float | tuple[float, ...] | None  # A number, a descending grid, or "make a grid".


@dataclass(frozen=True)
class Problem:
    """A multivariate regression, of which a VAR is a special case."""

    y: Floats
    x: Floats  # Penalised predictors.
    free: Floats  # Unpenalised predictors other than the intercept.
    intercept: bool
    source: Ints  # Numbers each predictor's group within an equation.
    names: tuple[str, ...]  # Of the responses, for messages.
    lag: Ints | None = None  # In a VAR: 0 for exog. Response k is then source k.
    time: Ints | None = None  # In a VAR: each row's position in time.
    replicate: Ints | None = None  # In a VAR: each row's time course.
    centred: bool = False  # Whether each replicate's mean was subtracted.
    partition: Ints | None = None  # Numbers each coefficient's group, overriding ``source``.

    def take(self, rows: Ints) -> "Problem":
        by_row = {name: getattr(self, name) for name in ("y", "x", "free", "time", "replicate")}
        return replace(self, **{name: v[rows] for name, v in by_row.items() if v is not None})


class Shape(NamedTuple):
    """Where a VAR's penalty presses hardest, and toward what."""

    own_weight: float = 1.0
    lag_decay: float = 0.0
    random_walk: bool | Literal["persistent"] = False


@dataclass(frozen=True)
class Settings:
    """``fit``'s options, checked, with names resolved to positions."""

    method: str  # One of the public names, or "fixed" for a given precision.
    penalty: Penalty
    select: Selector
    shapes: tuple[tuple, ...]  # Candidates for each field of Shape, the presumed one first.
    adaptive: Adaptive | None
    lambda_coef: Level
    lambda_precision: Level
    use_precision: bool | None
    start: str
    equalize: bool  # Measure each equation's penalty against its own noise.
    standardize: bool | str
    tol: float
    max_iter: int
    prescreen: bool = False
    weights: Floats | None = None  # One per coefficient, constant within groups.
    precision_weights: Floats | None = None
    precision: Floats | None = None
    holdout: Problem | None = None

    @property
    def presumed_shape(self) -> Shape:
        return Shape(*(values[0] for values in self.shapes))

    def with_shape(self, shape: Shape) -> "Settings":
        return replace(self, shapes=tuple((value,) for value in shape))


class Candidate(NamedTuple):
    """One row of the selection table."""

    stage: str
    lambda_coef: float
    lambda_precision: float
    own_weight: float
    lag_decay: float
    random_walk: bool | str
    use_precision: bool
    df: float
    score: float


@dataclass(frozen=True)
class Estimate:
    """A fit, in the user's units."""

    coef: Floats
    free_coef: Floats
    intercept: Floats
    precision: Floats
    varying: Bools  # False for a constant response.
    lambda_coef: float | Floats
    lambda_precision: float | None
    shape: Shape
    use_precision: bool
    alternated: bool
    violation: float
    converged: bool
    candidates: tuple[Candidate, ...] = ()
    selected: tuple[int, ...] = ()  # Positions in ``candidates``.
    objectives: tuple[float, ...] = ()  # After each step of the alternation.
    notes: tuple[Warning, ...] = ()

    @cached_property
    def partial_correlations(self) -> Floats:
        spread = np.sqrt(self.precision.diagonal())
        partial = 0.0 - self.precision / np.outer(spread, spread)
        np.fill_diagonal(partial, 1.0)
        return partial

    @cached_property
    def covariance(self) -> Floats:
        # Inverted on the correlation scale, so that the series' units cost no accuracy.
        spread = np.sqrt(self.precision.diagonal())
        units = np.outer(spread, spread)
        inverse = np.linalg.inv(self.precision / units)
        return (inverse + inverse.T) / 2 / units

    def residuals(self, problem: Problem) -> Floats:
        fitted = self.intercept + problem.x @ self.coef.T + problem.free @ self.free_coef.T
        return problem.y - fitted
