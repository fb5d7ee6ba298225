"""Refusing, before any work, a fit that would not fit in memory."""

from sparsevar.checks import check_number
from sparsevar.solvers.gram import is_wide

DEFAULT_LIMIT = 8.0  # GB


def gigabytes_needed(n: int, p: int, q: int, samples: int) -> float:
    """The matrices that are alive at a tuned fit's peak, for n rows, p predictors and q equations.

    ``samples`` counts the full sample and its validation folds.
    """
    gram = p * min(p, n * q) if is_wide(n, p, q) else 2 * p * p
    per_sample = gram + 8 * p * q + 12 * q * q + 3 * n * (p + q)
    return 8 * (samples * per_sample + 6 * p * q + 16 * q * q + 4 * n * (p + q)) / 1e9


def require_memory(n: int, p: int, q: int, samples: int, limit: float) -> None:
    needed = gigabytes_needed(n, p, q, samples)
    if needed > check_number("memory_limit", limit, strict=True):
        hint = " If the series are in rows, transpose the table." if q > 10 * n else ""
        raise ValueError(
            f"A fit of {q:,} series on {p:,} predictors and {n:,} rows needs about {needed:.3g} GB "
            f"of memory, and the limit is {limit:g} GB. Use fewer series, or raise "
            f"fit(memory_limit=...).{hint}"
        )
