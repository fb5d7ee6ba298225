"""Refusing, before any work, a fit that would not fit in memory."""

from typing import NamedTuple

from sparsevar.checks import check_number
from sparsevar.solvers.coefficients import FIRST_CAPACITY
from sparsevar.solvers.gram import is_wide

DEFAULT_LIMIT = 8.0  # GB
# Matrices that are alive at the peak, as (for each sample, once). They include one step's
# temporaries, and err on the high side.
LIKE_COEFFICIENTS = (8, 6)  # Cross products, weights, and the solutions of paths and pilots.
LIKE_PRECISION = (12, 16)  # Scatters, penalties, solutions and the graphical lasso's state.
LIKE_DATA = (3, 10)  # Raw, cleaned, arranged and scaled rows.
# A solver copies its working set out of the Gram matrix, and two solvers are alive on each sample.
WORKSPACES = 2


class MemoryLimitError(ValueError):
    """A size past ``memory_limit``, which ``load`` must not mistake for damage."""


class Workload(NamedTuple):
    """What a fit's memory depends on besides its size. The defaults are the least."""

    folds: int = 0
    grams: int = 1  # One for each lag decay that is tried, zero included.
    stacked: bool = False  # Whether the precision covers the predictors too, as under "pwl".


def gigabytes_needed(n: int, p: int, q: int, work: Workload) -> float:
    """The matrices that are alive at a tuned fit's peak, for n rows, p predictors, q equations."""
    samples, side = 1 + work.folds, q + p * work.stacked
    gram = p * min(p, n * q) if is_wide(n, p, q) else work.grams * p * p
    gram += WORKSPACES * min(p, FIRST_CAPACITY) ** 2
    kinds = ((LIKE_COEFFICIENTS, p * q), (LIKE_PRECISION, side**2), (LIKE_DATA, n * (p + q)))
    cells = samples * gram + sum((samples * each + once) * size for (each, once), size in kinds)
    return 8 * cells / 1e9


def require_memory(
    n: int, p: int, q: int, limit: float, work: Workload | None = None, filling: float = 0.0
) -> None:
    """Under EM, ``filling`` is the smoother's gigabytes, and n counts the copies of each row."""
    needed = gigabytes_needed(n, p, q, work or Workload()) + filling
    if needed > check_number("memory_limit", limit, strict=True):
        wide = " If the series are in rows, transpose the table. For a genome, list regulators=."
        hint = wide if q > 10 * n else ""
        rows = "rows, counting the copies that missing='em' makes," if filling else "rows"
        raise MemoryLimitError(
            f"A fit of {q:,} series on {p:,} predictors and {n:,} {rows} needs about {needed:.3g} "
            f"GB of memory, and the limit is {limit:g} GB. Use fewer series, or raise "
            f"fit(memory_limit=...).{hint}"
        )
