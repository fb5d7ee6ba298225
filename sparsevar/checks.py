"""Checks of scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_integer(name: str, value: Any, lowest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < lowest:
        raise ValueError(f"{name} must be at least {lowest}, not {value}.")
    return int(value)


def check_number(
    name: str, value: Any, lowest: float = 0.0, highest: float = math.inf, strict: bool = False
) -> float:
    """``strict`` excludes both bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    inside = lowest < number < highest if strict else lowest <= number <= highest
    if not (inside and math.isfinite(number)):
        if highest == math.inf:
            bounds = f"finite and {'above' if strict else 'at least'} {lowest:g}"
        else:
            bounds = f"{'strictly ' if strict else ''}between {lowest:g} and {highest:g}"
        raise ValueError(f"{name} must be {bounds}, not {value}.")
    return number


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(type(plain) is type(choice) and plain == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return plain


def check_flag(name: str, value: Any) -> bool:
    return bool(check_choice(name, value, (True, False)))


def check_jobs(value: Any) -> int:
    if check_integer("n_jobs", value, -(2**31)) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all of them; got 0.")
    return int(value)
