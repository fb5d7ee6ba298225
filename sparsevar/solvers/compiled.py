"""How kernels are compiled, and the vector operations they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from sparsevar.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fast-math would assume there are no infinities, and an infinite weight is meaningful here.
# Reassociation would vectorise sums over a few lags, which only costs compile time.
COMPILER_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
}

# Multiply-adds after which a kernel hands control back to Python, so that Ctrl-C is seen.
WORK_BUDGET = 2e8


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the machine code wherever numba can write."""
    try:
        return cast(Function, numba.njit(cache=True, **COMPILER_OPTIONS)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(Function, numba.njit(**COMPILER_OPTIONS)(function))


def inner(function: Function) -> Function:
    """For code that only kernels call. It needs no entry from Python, which is slow to compile."""
    return cast(Function, register_jitable(**COMPILER_OPTIONS)(function))


@inner
def add_row(target: Floats, factor: float, matrix: Floats, row: int, length: int) -> None:
    """``target[:length] += factor * matrix[row, :length]``: where most of a fit's time goes."""
    for i in range(length):
        target[i] += factor * matrix[row, i]


@inner
def soft_threshold(value: float, threshold: float) -> float:
    if value > threshold:
        return value - threshold
    if value < -threshold:
        return value + threshold
    return 0.0
