"""Finding series that repeat others."""

from collections.abc import Sequence

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import DataWarning, listing
from sparsevar.linalg.passes import by_rows

TOLERANCE = 1e-9  # Unexplained share of variance: wide enough for values rounded in a file.
MOST_TERMS = 8


def dependence_notes(values: Floats, names: Sequence[str], role: str = "series") -> list[Warning]:
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varying = np.flatnonzero(lengths > 1e-13 * np.linalg.norm(values, axis=0))
    unit = centred[:, varying] / lengths[varying]
    n, k = unit.shape
    if k < 2 or n < 5:
        return []
    if k < n - 2:
        involved = _exact_combinations(unit)
    else:  # Every series is then some combination of the others, so only a simple one is news.
        involved = _short_combinations(unit) | _has_total(centred[:, varying])
    if not involved.any():
        return []
    return [
        DataWarning(
            f"The {role} {listing([names[j] for j in varying[involved]], 12)} are linearly "
            "dependent (one is a multiple or a sum of others), so which of them gets an edge is "
            "arbitrary. Consider dropping one."
        )
    ]


def _exact_combinations(unit: Floats) -> Bools:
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


def _has_total(centred: Floats) -> bool:
    """Whether one series is the sum of all the others, or they are shares of a constant."""
    total, sizes = centred.sum(axis=1), np.sum(centred**2, axis=0)
    left = np.sum((total[:, None] - 2 * centred) ** 2, axis=0)
    return bool(min(left.min(), total @ total) < TOLERANCE * np.median(sizes))


def _short_combinations(unit: Floats) -> Bools:
    """Explain each series by a few others, picked greedily (orthogonal matching pursuit)."""
    n, k = unit.shape
    # The search must stay cheap beside the fit, so the largest tables get multiples only.
    terms = max(min(MOST_TERMS, n // 3, int(1e9 / (k * k * (n + 20)))), 1)
    series = np.ascontiguousarray(unit.T)

    def explained(targets: Ints) -> Ints:
        """Each target with the series picked for it, or -1 unless those leave nothing of it."""
        picks, each = np.tile(targets[:, None], terms + 1), np.arange(len(targets))[:, None]
        left, basis = series[targets], np.empty((len(targets), terms, n))
        for term in range(terms):
            match = np.abs(left @ unit)
            match[each, picks] = -1.0
            picks[:, term + 1] = best = match.argmax(axis=1)
            direction, earlier = series[best], basis[:, :term]
            direction -= ((earlier @ direction[..., None]).swapaxes(1, 2) @ earlier)[:, 0]
            direction /= np.maximum(np.sqrt(_row_products(direction, direction)), 1e-8)
            basis[:, term] = direction
            left -= direction * _row_products(direction, left)
        return np.where(_row_products(left, left) < TOLERANCE, picks, -1)

    involved, found = np.zeros(k, bool), by_rows(explained, np.arange(k), row_size=k)
    for members in found[found[:, 0] >= 0]:
        involved[members] |= _exact_combinations(unit[:, members])
    return involved


def _row_products(first: Floats, second: Floats) -> Floats:
    return np.einsum("kt,kt->k", first, second)[:, None]


def constant_predictor_notes(values: Floats, names: Sequence[str]) -> list[Warning]:
    """For a model with an intercept."""
    constant = [names[j] for j in np.flatnonzero(np.ptp(values, axis=0) == 0).tolist()]
    message = f"{listing(constant)} in exog: constant over the rows fitted, so given no effect."
    return [DataWarning(message)] if constant else []
