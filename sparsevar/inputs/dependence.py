"""Finding series that repeat others."""

from collections.abc import Sequence

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.exceptions import DataWarning, listing

TOLERANCE = 1e-9  # Unexplained share of variance: wide enough for values rounded in a file.


def dependence_notes(values: Floats, names: Sequence[str], role: str = "series") -> list[Warning]:
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varying = np.flatnonzero(lengths > 1e-13 * np.linalg.norm(values, axis=0))
    unit = centred[:, varying] / lengths[varying]
    n, k = unit.shape
    if k < 2 or n < 5:
        return []
    involved = _exact_combinations(unit) if k < n - 2 else _short_combinations(unit)
    if not involved.any():
        return []
    return [
        DataWarning(
            f"The {role} {listing([names[j] for j in varying[involved]], 12)} are linearly "
            "dependent (one is a multiple or a sum of others), so which of them gets an edge is "
            "arbitrary. Consider dropping one."
        )
    ]


def _exact_combinations(unit: Floats) -> Floats:
    correlation = unit.T @ unit
    try:
        if np.linalg.cholesky(correlation).diagonal().min() ** 2 > 100 * TOLERANCE:
            return np.zeros(len(correlation), bool)
    except np.linalg.LinAlgError:
        pass
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    # With few spare rows the smallest eigenvalue is small by chance alone.
    limit = TOLERANCE * min(1.0, 10 * (1 - unit.shape[1] / len(unit)) ** 2)
    return np.linalg.norm(eigenvectors[:, eigenvalues < limit], axis=1) > 1e-4


def _short_combinations(unit: Floats) -> Floats:
    """With more series than rows every series is some combination, so look for multiples only."""
    involved = np.zeros(unit.shape[1], bool)
    for first in range(0, unit.shape[1], 500):
        close = np.abs(unit[:, first : first + 500].T @ unit) > 1 - TOLERANCE
        involved[first : first + 500] = close.sum(axis=1) > 1
    return involved


def constant_predictor_notes(values: Floats, names: Sequence[str]) -> list[Warning]:
    """For a model with an intercept."""
    constant = [names[j] for j in np.flatnonzero(np.ptp(values, axis=0) == 0)]
    message = f"{listing(constant)} in exog: constant over the rows fitted, so given no effect."
    return [DataWarning(message)] if constant else []
