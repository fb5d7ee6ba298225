"""From ``fit``'s options to settings: defaults are decided and contradictions refused here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_choice, check_integer, check_jobs, check_number
from sparsevar.core.estimate import Shape, Tuning
from sparsevar.core.memory import DEFAULT_LIMIT, Workload
from sparsevar.core.problem import Problem
from sparsevar.core.subproblems import Accuracy
from sparsevar.linalg.definite import inverse
from sparsevar.options import (
    BIC,
    CENTRE_NAMES,
    CV,
    DEFAULT_SELECT,
    PENALTIES,
    SELECTORS,
    Adaptive,
    Criterion,
    GroupLasso,
    HierarchicalLasso,
    Joint,
    Lasso,
    Penalty,
    Selector,
)
from sparsevar.selection.grid import AUTOMATIC, Grid
from sparsevar.selection.paths import ShapeOptions


@dataclass(frozen=True)
class Conventions:
    """What a model wants of a tuned fit where the user does not say."""

    # The shapes to choose among. It raises at options that the model cannot use.
    shapes: Callable[[Problem, Penalty, Selector], ShapeOptions]
    precision_optional: bool  # Whether the data decide if the precision weights the errors.
    validates_pairs: bool  # Whether validation searches pairs of lambdas, or each in turn.


@dataclass(frozen=True)
class Settings:
    """``fit``'s options, checked, with names resolved to positions."""

    method: str
    penalty: Penalty
    select: Selector
    search: Literal["in_turn", "pairs", "sequential"]
    shapes: ShapeOptions
    adaptive: Adaptive | None
    lambda_coef: Grid
    lambda_precision: Grid
    use_precision: Literal["always", "never", "if_better"]
    start: Literal["zero", "separate"]  # From no coefficients, or from tuned separate fits.
    # Measure each equation's penalty against its own noise. Only the papers' plain objective, whose
    # shape and pilot are the user's, does not.
    equalize: bool
    standardize: bool | str
    accuracy: Accuracy
    prescreen: bool = False
    robust: bool = False
    factors: int | None = False  # As in ``fit``: None chooses, and False skips the refit too.
    weights: Floats | None = None  # One per coefficient, constant within groups.
    precision_weights: Floats | None = None
    precision: Floats | None = None
    holdout: Problem | None = None
    memory_limit: float = DEFAULT_LIMIT
    n_jobs: int | None = 1
    lambda_pilot: Grid = AUTOMATIC
    predictors: int | None = None  # Of the whole model, if the problem is a subsystem of it.

    def restricted(self, equations: Ints, columns: Ints) -> "Settings":
        """For a problem that has only these responses and penalised predictors."""
        square, changed = np.ix_(equations, equations), dict[str, Any]()
        if self.weights is not None:
            changed["weights"] = self.weights[np.ix_(equations, columns)]
        if self.precision_weights is not None:
            changed["precision_weights"] = self.precision_weights[square]
        if self.precision is not None:  # The remaining errors keep their covariance.
            changed["precision"] = inverse(inverse(self.precision)[square])
        return replace(self, **changed)

    def with_shape(self, shape: Shape) -> "Settings":
        shapes = ShapeOptions((shape.own_weight,), (shape.lag_decay,), (shape.centre,))
        return replace(self, shapes=shapes)

    @property
    def sparse_member(self) -> "Settings":
        """The settings of the fit whose zeros make the graphs."""
        return replace(self, method="joint") if self.method == "ensemble" else self

    def workload(self, tuning: Tuning | None) -> Workload:
        """With a ``tuning`` nothing is validated. Without, the ensemble's ridges always are."""
        select = CV() if self.method == "ensemble" else None
        select = self.select if isinstance(self.select, CV) else select
        folds = select.folds if select and tuning is None else 0
        return Workload(folds, len({0.0, *self.shapes.lag_decay}), self.method == "pwl")

    def spelt_out(self) -> dict[str, Any]:
        """As ``fit``'s options: copies that the caller cannot change, free of today's defaults."""
        names = ("penalty", "select", "standardize", "prescreen", "factors", "robust")
        grids = {"lambda_coef": self.lambda_coef, "lambda_precision": self.lambda_precision}
        return {
            **{name: getattr(self, name) for name in names},
            **{name: g.values[0] if g.fixed else g.values or None for name, g in grids.items()},
            **self.accuracy._asdict(),
            "adaptive": self.adaptive or False,
        }


class Plan(NamedTuple):
    """One call of ``fit``, resolved."""

    options: dict[str, Any]  # As a saved file holds them.
    settings: Settings
    tuning: Tuning | None = None


def _grid(name: str, value: Any) -> Grid:
    if value is None:
        return Grid()
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) or not np.iterable(value):
        return Grid.at(check_number(name, value))
    if np.ndim(list(value)) != 1 or len(value) == 0:  # type: ignore[arg-type]
        raise ValueError(
            f"{name} must be a number, a flat non-empty grid or None. A matrix of penalties goes "
            "in weights or precision_weights."
        )
    return Grid(tuple(sorted({check_number(name, each) for each in value}, reverse=True)))


def _open_fields(problem: Problem, penalty: Penalty) -> tuple[str, ...]:
    """The fields of the shape that the user left open, and that can make a difference."""
    lags = len(set(problem.lag.tolist()) - {0})
    matters = {"own_weight": lags > 0, "lag_decay": lags > 1, "centre": lags > 0}
    return tuple(
        name for name, value in _given_shape(penalty).items() if value is None and matters[name]
    )


def _given_shape(penalty: Penalty) -> dict[str, Any]:
    given = (penalty.own_weight, penalty.lag_decay, CENTRE_NAMES.get(penalty.random_walk))
    return dict(zip(Shape._fields, given, strict=True))


def resolve(
    problem: Problem,
    conventions: Conventions,
    method: str | Joint,
    penalty: Any,
    select: Any,
    adaptive: Any,
    lambda_coef: Any,
    lambda_precision: Any,
    standardize: Any,
    prescreen: Any,
    tol: Any,
    max_iter: Any,
    factors: Any = False,  # These two are absent from the options in a file of format 1.
    robust: Any = False,
    n_jobs: Any = 1,
    lift: Any = None,  # Of a prior's evidence, which the weights already hold.
    **arrays: Any,
) -> Settings:
    """``arrays`` are the settings that the caller has already aligned by name."""
    joint, method = (method, "joint") if isinstance(method, Joint) else (Joint(), method)
    if problem.regulators is not None and method == "joint" and joint == Joint():
        method = "separate"
    if not isinstance(penalty, Penalty):
        penalty = PENALTIES[check_choice("penalty", penalty, PENALTIES)]()
    if isinstance(select, type(DEFAULT_SELECT)):
        select = "cv" if method == "ensemble" else "bic"
    if not isinstance(select, Selector):
        select = SELECTORS[check_choice("select", select, SELECTORS)]()
    if not isinstance(adaptive, Adaptive):
        adaptive = check_choice("adaptive", adaptive, (None, True, False))
    if method == "minnesota":  # Its posterior gives the covariance, and it has no pilot.
        adaptive, factors = adaptive or False, False if factors is None else factors
    offered = conventions.shapes(problem, penalty, select)
    coef_grid = _grid("lambda_coef", lambda_coef)
    precision_grid = _grid("lambda_precision", lambda_precision)
    tuned = not coef_grid.fixed

    search: Any = "in_turn"
    if isinstance(select, Criterion):
        if adaptive is None and tuned:  # Weights would change the meaning of a given lambda.
            adaptive = Adaptive(precision=precision_grid.automatic)
    elif conventions.validates_pairs:
        search = "sequential" if select.sequential else "pairs"
    adaptive = Adaptive() if adaptive is True else adaptive or None
    alternates = method in ("joint", "ensemble") and joint.use_precision is not False
    use_precision: Any = "never" if joint.use_precision is False else "always"
    if conventions.precision_optional and tuned and alternates and joint.use_precision is None:
        use_precision = "always" if joint.start == "zero" else "if_better"
    joint_pairs = alternates and search != "in_turn"
    from_zero = (method == "joint" and not tuned) or (joint_pairs and not coef_grid.automatic)
    if check_choice("prescreen", prescreen, (None, True, False)) is None:
        # Here the exact joint fit either sticks at zero or interpolates (Lee and Liu, 2012).
        unguided = arrays.get("precision") is None and arrays.get("weights") is None
        wide = problem.x.shape[1] >= len(problem.x)
        prescreen = joint_pairs and coef_grid.automatic and unguided and wide
    if (robust := check_choice("robust", robust, (None, True, False))) is None:
        robust = tuned and search == "in_turn"  # Validated pairs are the papers' estimator.
    if factors is not None and factors is not False:
        factors = check_integer("factors", factors, 0)
    open_fields = _open_fields(problem, penalty) if tuned else ()
    settings = Settings(
        method=method,
        penalty=penalty,
        select=select,
        search=search,
        shapes=ShapeOptions(
            **{
                name: (value,) for name, value in _given_shape(penalty).items() if value is not None
            },
            **{name: getattr(offered, name) for name in open_fields},
        ),
        adaptive=adaptive,
        lambda_coef=coef_grid,
        lambda_precision=precision_grid,
        use_precision=use_precision,
        start="zero" if joint.start == "zero" or (from_zero and not joint.start) else "separate",
        equalize=bool(open_fields) or (tuned and adaptive is not None and adaptive.pilot == "auto"),
        standardize=check_choice("standardize", standardize, (True, False, "predictors")),
        accuracy=Accuracy(
            check_number("tol", tol, 0, 1, strict=True), check_integer("max_iter", max_iter, 1)
        ),
        prescreen=bool(prescreen),
        factors=factors,
        robust=robust,
        n_jobs=check_jobs(n_jobs),
        **arrays,
    )
    if problem.regulators is not None:
        _refuse_with_regulators(settings)
    elif settings.n_jobs != 1:
        raise ValueError(
            "n_jobs shares out the targets of a model with regulators=. Other fits use threads, "
            "and select=CV(n_jobs=...)."
        )
    _refuse_contradictions(problem, settings, joint)
    return settings


def _refuse_with_regulators(settings: Settings) -> None:
    """Each equation is fitted alone, and the errors' covariance is diagonal."""
    given = {
        f"method={settings.method!r}": settings.method != "separate",
        "lambda_precision": not settings.lambda_precision.automatic,
        "precision": settings.precision is not None,
        "precision_weights": settings.precision_weights is not None,
        "factors": settings.factors,
        "prescreen": settings.prescreen,
        "Lasso(per_response=True)": getattr(settings.penalty, "per_response", False),
        "Adaptive(pilot='lasso')": settings.adaptive and settings.adaptive.pilot == "lasso",
    }
    way_out = ", or list the regulators in fit(prior=Prior(regulators=...)) instead"
    if settings.method in ("ensemble", "minnesota"):  # These take no prior either.
        way_out = ""
    for name in filter(given.get, given):
        raise ValueError(
            f"{name} does not work with regulators=, which fits each equation alone and estimates "
            f"no error correlations. Leave it out{way_out}."
        )


def _refuse_penalty_options(settings: Settings) -> None:
    given = {
        "penalty": settings.penalty != GroupLasso(),
        "select": settings.select != BIC(),
        "adaptive": settings.adaptive,
        "lambda_coef": not settings.lambda_coef.automatic,
        "lambda_precision": not settings.lambda_precision.automatic,
        "weights or prior": settings.weights is not None,
        "precision_weights": settings.precision_weights is not None,
        "factors": settings.factors,
        "prescreen": settings.prescreen,
        "standardize": settings.standardize is not True,
    }
    if names := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            "method='minnesota' has no penalty, and tunes its prior by marginal likelihood. Leave "
            f"out {', '.join(names)}."
        )


def _refuse_contradictions(problem: Problem, settings: Settings, joint: Joint) -> None:
    method, penalty = settings.method, settings.penalty
    given_precision, tuned = settings.precision is not None, not settings.lambda_coef.fixed
    if method == "minnesota":
        _refuse_penalty_options(settings)
    if given_precision and (method != "joint" or joint != Joint()):
        raise ValueError("precision=... fixes the precision, so leave method at its default.")
    if method == "minnesota" and problem.level == "moving":
        raise ValueError(
            "method='minnesota' does not work with trend='local': its prior already lets the "
            "series wander. Use trend='c'."
        )
    if given_precision and settings.factors:
        raise ValueError("precision=... fixes the covariance, so it leaves no room for factors.")
    validated = tuned and isinstance(settings.select, CV | Criterion)
    if method == "ensemble" and not (validated and settings.weights is None):
        raise ValueError(
            "method='ensemble' averages tuned fits, some of them dense. It takes no "
            "ValidationSet, no number for lambda_coef, and no weights or prior."
        )
    estimates_precision = not given_precision and method != "separate"
    for name, given in (
        ("lambda_precision", not settings.lambda_precision.automatic),
        ("precision_weights", settings.precision_weights is not None),
    ):
        if given and not estimates_precision:
            cause = "precision=..." if given_precision else "method='separate'"
            raise ValueError(f"{name} has no effect with {cause}, which estimates no precision.")

    if isinstance(penalty, Lasso) and penalty.per_response:
        if method not in ("separate", "pwgl") or not tuned:
            raise ValueError(
                "Lasso(per_response=True) tunes each equation alone: it needs method='separate' "
                "or 'pwgl', and a lambda_coef that is None or a grid."
            )
    elif isinstance(penalty, HierarchicalLasso) and problem.partition is not None:
        raise ValueError("penalty='hierarchical' needs groups given as one label per predictor.")

    something_to_select = (
        tuned
        or settings.prescreen
        or (estimates_precision and not settings.lambda_precision.fixed)
        or (settings.start == "separate" and method in ("joint", "approximate"))
        or (settings.adaptive is not None and settings.adaptive.pilot != "ols")
    )
    if settings.select != BIC() and not something_to_select:
        raise ValueError(
            "select has nothing to choose, because the penalties are given as numbers. Pass a "
            "grid or None for them, or leave select at its default."
        )
