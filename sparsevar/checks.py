"""Checks of scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

# Far above real use, and low enough that a slip of the keyboard does not hang a small model.
MAX_STEPS = MAX_RESAMPLES = 1_000_000
MAX_VALUES = 250_000_000  # In one result: 2 GB.


def check_integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < lowest:
        raise ValueError(f"{name} must be at least {lowest}, not {value}.")
    if int(value) > highest:
        raise ValueError(f"{name} is limited to {highest:,}, and is {value:,}. Ask for fewer.")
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


def check_steps(name: str, value: Any, lowest: int = 1) -> int:
    """A number of steps ahead."""
    return check_integer(name, value, lowest, MAX_STEPS)


def check_size(count: int, what: str) -> None:
    """Refuse a result of ``count`` numbers if it is too large. ``what`` names the arguments."""
    if count > MAX_VALUES:
        raise ValueError(
            f"{what} would need {8 * count / 1e9:,.1f} GB, and the limit is "
            f"{8 * MAX_VALUES / 1e9:g} GB. Ask for fewer."
        )


def check_resamples(value: Any, lowest: int = 2) -> int:
    return check_integer("n_resamples", value, lowest, MAX_RESAMPLES)


def check_jobs(value: Any) -> int | None:
    """None leaves the number to ``joblib.parallel_config``."""
    if value is None:
        return None
    if check_integer("n_jobs", value, -(2**31)) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all of them; got 0.")
    return int(value)
