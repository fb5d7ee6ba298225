"""From ``fit``'s options to settings: defaults are decided and contradictions refused here."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsevar.checks import check_choice, check_integer, check_number
from sparsevar.estimation.problem import Level, Problem, Settings, Shape
from sparsevar.estimation.shapes import CANDIDATES, LAG_DECAY
from sparsevar.options import (
    BIC,
    CV,
    METHODS,
    PENALTIES,
    SELECTORS,
    Adaptive,
    Criterion,
    HierarchicalLasso,
    Joint,
    Lasso,
    Penalty,
    ValidationSet,
)


def _level(name: str, value: Any) -> Level:
    if value is None:
        return None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) or not np.iterable(value):
        return check_number(name, value)
    if np.ndim(list(value)) != 1 or len(value) == 0:  # type: ignore[arg-type]
        raise ValueError(
            f"{name} must be a number, a flat non-empty grid or None. A matrix of penalties goes "
            "in weights or precision_weights."
        )
    return tuple(sorted({check_number(name, level) for level in value}, reverse=True))


def _shapes(problem: Problem, penalty: Penalty, tuned: bool) -> tuple[tuple, ...]:
    given = [getattr(penalty, name) for name in Shape._fields]
    lags = 0 if problem.lag is None else int(problem.lag.max(initial=0))
    if problem.lag is None and any(value is not None for value in given):
        raise ValueError("own_weight, lag_decay and random_walk apply to SparseVAR, not to MRCE.")
    shapes: list[tuple] = []
    for position, (value, neutral) in enumerate(zip(given, Shape(), strict=True)):
        if value is not None:
            shapes.append((value,))
        elif tuned and lags > (position == LAG_DECAY):
            shapes.append(CANDIDATES[position])
        else:
            shapes.append((neutral,))
    return tuple(shapes)


def resolve(
    problem: Problem,
    method: Any,
    penalty: Any,
    select: Any,
    adaptive: Any,
    lambda_coef: Any,
    lambda_precision: Any,
    standardize: Any,
    prescreen: Any,
    tol: Any,
    max_iter: Any,
    **arrays: Any,
) -> Settings:
    """``arrays`` are the settings that the caller has already aligned by name."""
    if isinstance(method, int):
        raise ValueError(f"fit takes a method first. For lags: SparseVAR(data, {method}).")
    for option, choices in (("penalty", PENALTIES), ("select", SELECTORS)):
        if isinstance(method, str) and method in choices:
            raise ValueError(f"{method!r} is not a method. Pass {option}={method!r}.")
    joint = method if isinstance(method, Joint) else Joint()
    name = "joint" if isinstance(method, Joint) else check_choice("method", method, METHODS)
    if not isinstance(penalty, Penalty):
        penalty = PENALTIES[check_choice("penalty", penalty, PENALTIES)]()
    if not isinstance(select, Criterion | CV | ValidationSet):
        select = SELECTORS[check_choice("select", select, SELECTORS)]()
    if not isinstance(adaptive, Adaptive):
        adaptive = check_choice("adaptive", adaptive, (None, True, False))
    lambda_coef = _level("lambda_coef", lambda_coef)
    lambda_precision = _level("lambda_precision", lambda_precision)
    tuned, is_var = not isinstance(lambda_coef, float), problem.lag is not None

    if adaptive is None and tuned and isinstance(select, Criterion):
        # Weights would change the meaning of a given lambda_precision.
        adaptive = Adaptive(precision=lambda_precision is None)
    adaptive = Adaptive() if adaptive is True else adaptive or None
    shapes = _shapes(problem, penalty, tuned)
    use_precision = joint.use_precision
    if use_precision is None and not (
        is_var and tuned and name == "joint" and joint.start != "zero"
    ):
        use_precision = True
    on_given_grid = isinstance(lambda_coef, tuple) and not (is_var or isinstance(select, Criterion))
    start = joint.start or (
        "zero" if name == "joint" and (on_given_grid or not tuned) else "separate"
    )
    if check_choice("prescreen", prescreen, (None, True, False)) is None:
        # Here the exact joint fit either sticks at zero or interpolates (Lee and Liu, 2012).
        searches_pairs = name == "joint" and not (is_var or isinstance(select, Criterion))
        alternates = use_precision and arrays.get("precision") is None
        wide = problem.x.shape[1] >= len(problem.x)
        prescreen = bool(
            searches_pairs
            and alternates
            and wide
            and lambda_coef is None
            and arrays.get("weights") is None
        )
    settings = Settings(
        method=name,
        penalty=penalty,
        select=select,
        shapes=shapes,
        adaptive=adaptive,
        lambda_coef=lambda_coef,
        lambda_precision=lambda_precision,
        use_precision=use_precision,
        start=start,
        equalize=any(len(values) > 1 for values in shapes)
        or (tuned and adaptive is not None and adaptive.pilot == "auto"),
        standardize=check_choice("standardize", standardize, (True, False, "predictors")),
        tol=check_number("tol", tol, 0, 1, strict=True),
        max_iter=check_integer("max_iter", max_iter, 1),
        prescreen=bool(prescreen),
        **arrays,
    )
    _refuse_contradictions(problem, settings, joint)
    if settings.precision is not None:
        return replace(settings, method="fixed")
    return settings


def _refuse_contradictions(problem: Problem, settings: Settings, joint: Joint) -> None:
    method, penalty, select = settings.method, settings.penalty, settings.select
    given_precision, tuned = (
        settings.precision is not None,
        not isinstance(settings.lambda_coef, float),
    )
    if given_precision and (method != "joint" or joint != Joint()):
        raise ValueError("precision=... fixes the precision, so leave method at its default.")
    estimates_precision = not given_precision and method != "separate"
    for name in ("lambda_precision", "precision_weights"):
        if getattr(settings, name) is not None and not estimates_precision:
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

    if problem.time is not None:
        if isinstance(select, ValidationSet):
            raise ValueError("A VAR is validated on its own later rows: use select='cv'.")
        if isinstance(select, CV) and (select.shuffle or select.sequential):
            raise ValueError(
                "CV(shuffle=...) and CV(sequential=...) apply to MRCE. A VAR's folds stay in time "
                "order, and its penalties are always chosen in turn."
            )
    something_to_select = (
        tuned
        or settings.prescreen
        or (estimates_precision and not isinstance(settings.lambda_precision, float))
        or (settings.start == "separate" and method in ("joint", "approximate"))
        or (settings.adaptive is not None and settings.adaptive.pilot != "ols")
    )
    if select != BIC() and not something_to_select:
        raise ValueError(
            "select has nothing to choose, because the penalties are given as numbers. Pass a "
            "grid or None for them, or leave select at its default."
        )
