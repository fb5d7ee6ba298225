"""What a fit returns: its parameters, what it chose, and how it went."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.covariance import Covariance, require_all_pairs
from sparsevar.core.level import Level
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem, Projection
from sparsevar.linalg.products import sparse_product


class Shape(NamedTuple):
    """How the penalty varies with the lag, and the prior mean that it shrinks toward."""

    own_weight: float = 1.0
    lag_decay: float = 0.0
    centre: str = "zero"  # Or a name in ``estimation.prior_means``.


class Candidate(NamedTuple):
    """One row of the selection table."""

    stage: str
    lambda_coef: float
    lambda_precision: float
    shape: Shape
    use_precision: bool
    df: float
    score: float
    selected: bool = False


class Member(NamedTuple):
    """One of the fits in an average. A ridge has a prior mean and a prior signal-to-noise ratio."""

    name: str
    weight: float
    score: float
    centre: str = "zero"
    signal: float = 0.0


class Tightness(NamedTuple):
    """The Minnesota prior's standard deviations: smaller is tighter."""

    overall: float
    sums: float  # Of the sum-of-coefficients observations.
    initial: float  # Of the initial observation.


@dataclass(frozen=True, eq=False)
class Parameters:
    """In the user's units. With regulators ``coef`` is one of scipy's sparse matrices."""

    coef: Floats
    free_coef: Floats
    intercept: Floats
    covariance: Covariance
    # With it, ``intercept`` and the seasonal dummies are the values that they move from.
    level: Level | None = field(default=None, kw_only=True)

    def residuals(self, problem: Problem) -> Floats:
        if isinstance(self.coef, np.ndarray):
            left = sparse_product(self.coef, problem.x.T, problem.y.T).T
        else:
            left = problem.y - (self.coef @ problem.x.T).T
        left -= self.intercept
        if self.free_coef.size:
            left -= problem.free @ self.free_coef.T
        if self.level is None or problem.level == "fixed":
            return left
        return self.level.innovations(problem, left)


@dataclass(frozen=True, eq=False)
class Penalties:
    """The penalties of one penalised fit. The arrays are absent if it searched for nothing."""

    lambda_coef: float | Floats = np.nan  # An array has one for each equation.
    lambda_precision: float | None = None
    shape: Shape = Shape()  # noqa: RUF009
    use_precision: bool = False
    lambda_pilot: float = 1.0  # With regulators it stands for the arrays.
    weights: Floats | None = None  # Of each coefficient's group, adaptive weights included.
    precision_weights: Floats | None = None
    start: Floats | None = (
        None  # A refit starts here, and takes its precision from their residuals.
    )


@dataclass(frozen=True, eq=False)
class Tuning:
    """All that a fit chose, as plain data. Given it, the pipeline searches for nothing."""

    penalties: Penalties = field(default_factory=Penalties)
    tuned: bool = False  # Whether the data chose how far the coefficients are shrunk.
    members: tuple[Member, ...] = ()
    factors: int | None = None  # Set if the covariance was estimated anew, with so many factors.
    remainder: Penalties | None = None  # Of the graphical lasso of what the factors leave.
    guide: Parameters | None = None  # The fit that filled the holes.
    tightness: Tightness | None = None
    gain: float = 0.0  # Of the moving level around which the coefficients were fitted.
    complete: bool = True  # Files of formats 1 and 2 hold only what the results show.

    @property
    def lambda_precision(self) -> float | None:
        return (self.remainder or self.penalties).lambda_precision


@dataclass(frozen=True)
class Report:
    """How a fit went. Warnings travel in ``notes``, so that loops and threads can gather them."""

    violation: float = 0.0
    converged: bool = True
    held: bool = False  # Whether the tuning was given.
    alternated: bool = False
    candidates: tuple[Candidate, ...] = ()
    objectives: tuple[float, ...] = ()  # After each half of each round of the alternation.
    notes: tuple[Warning, ...] = ()
    em_rounds: int = 0
    em_converged: bool = True

    def then(self, later: "Report") -> "Report":
        """With the certificate and the warnings of a later step too."""
        return replace(
            self,
            violation=max(self.violation, later.violation),
            converged=self.converged and later.converged,
            notes=self.notes + later.notes,
        )


Sampler = Callable[[np.random.Generator], Parameters]


class Posterior(Protocol):
    def sampler(self, estimate: "Estimate") -> Sampler:
        """What draws parameters around this estimate."""


@dataclass(frozen=True, eq=False)
class Estimate(Parameters):
    varying: Bools  # False for a constant response.
    df: Floats  # Each equation's effective number of penalised coefficients.
    tuning: Tuning = field(default_factory=Tuning)
    report: Report = Report()
    outliers: Outliers | None = None  # Only in a robust fit.
    sparse_coef: Floats | None = None  # In an average, those of its sparse member.
    posterior: Posterior | None = None  # Only under the Minnesota prior.

    @classmethod
    def of(
        cls, problem: Problem, coef: Floats, covariance: Covariance, **fields: Any
    ) -> "Estimate":
        """Complete ``coef`` with the unpenalised terms that go with it."""
        rest = Projection(problem, sparse_product(coef, problem.x.T, problem.y.T).T)
        defaults = {
            "varying": np.ones(len(coef), bool),
            "df": np.count_nonzero(coef, axis=1).astype(float),
        }
        intercept = rest.mean - rest.free_mean @ rest.slopes
        return cls(coef, rest.slopes.T.copy(), intercept, covariance, **{**defaults, **fields})

    @property
    def parameters(self) -> Parameters:
        return Parameters(
            self.coef, self.free_coef, self.intercept, self.covariance, level=self.level
        )

    @property
    def selected_coef(self) -> Floats:
        """The coefficients whose zeros make the directed graph."""
        return self.coef if self.sparse_coef is None else self.sparse_coef

    @property
    def is_dense(self) -> bool:
        """Whether the coefficients are shrunk, and none is dropped."""
        return bool(self.tuning.members) or self.posterior is not None

    def criterion(self, name: str, llf: float, nobs: int, unpenalised: int, extra: float) -> float:
        """Each equation has ``unpenalised`` terms, and the model ``extra`` parameters more."""
        price = {"aic": 2.0, "bic": np.log(nobs), "hqic": 2 * np.log(np.log(nobs))}[name]
        # A dense fit's coefficients are all nonzero, and most are shrunk to nearly nothing.
        count = self.df.sum() if self.is_dense else len(entries(self.coef)[0])
        equations = self.varying.sum()
        count += equations * unpenalised
        return float(
            (price * (count + extra) - 2 * llf) / nobs - equations * (1 + np.log(2 * np.pi))
        )

    def choosing(self, **choices: Any) -> "Estimate":
        """With these fields of the tuning set."""
        return replace(self, tuning=replace(self.tuning, **choices))


def entries(coef: Any) -> tuple[Ints, Ints, Floats]:
    """The equation, the predictor and the value of each nonzero coefficient, row by row."""
    equations, predictors = coef.nonzero()
    values = coef[equations, predictors] if len(equations) else np.empty(0)
    return equations, predictors, np.asarray(values).ravel()


def dense(coef: Any) -> Floats:
    """Coefficients as an array, for work that needs every pair of series."""
    if isinstance(coef, np.ndarray):
        return coef
    require_all_pairs(coef.shape[0])
    return coef.toarray()
