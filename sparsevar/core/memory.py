"""Refusing, before any work, a fit that would not fit in memory."""

from sparsevar.checks import check_number
from sparsevar.solvers.gram import is_wide

DEFAULT_LIMIT = 8.0  # GB
# Matrices that are alive at the peak, as (for each sample, once). They include one step's
# temporaries, and err on the high side.
LIKE_COEFFICIENTS = (8, 6)  # Cross products, weights, and the solutions of paths and pilots.
LIKE_PRECISION = (12, 16)  # Scatters, penalties, solutions and the graphical lasso's state.
LIKE_DATA = (3, 6)  # Raw, cleaned, arranged and scaled rows.
GRAMS = 2  # With and without the lag decay.


def gigabytes_needed(n: int, p: int, q: int, samples: int) -> float:
    """The matrices that are alive at a tuned fit's peak, for n rows, p predictors and q equations.

    ``samples`` counts the full sample and its validation folds.
    """
    gram = p * min(p, n * q) if is_wide(n, p, q) else GRAMS * p * p
    kinds = ((LIKE_COEFFICIENTS, p * q), (LIKE_PRECISION, q * q), (LIKE_DATA, n * (p + q)))
    cells = samples * gram + sum((samples * each + once) * size for (each, once), size in kinds)
    return 8 * cells / 1e9


def require_memory(n: int, p: int, q: int, samples: int, limit: float) -> None:
    needed = gigabytes_needed(n, p, q, samples)
    if needed > check_number("memory_limit", limit, strict=True):
        hint = " If the series are in rows, transpose the table." if q > 10 * n else ""
        raise ValueError(
            f"A fit of {q:,} series on {p:,} predictors and {n:,} rows needs about {needed:.3g} GB "
            f"of memory, and the limit is {limit:g} GB. Use fewer series, or raise "
            f"fit(memory_limit=...).{hint}"
        )
