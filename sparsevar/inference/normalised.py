"""Samples that were scaled to a constant sum, such as shares or counts per million.

The scaling takes one direction out of every sample. Given all the others, any two series are then
perfectly correlated, whether or not they are related.
"""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.inference.regressions import COLLINEAR

CONSTANT = 0.01  # Of the variance that the sum of unrelated series has. It allows for rounding.
LARGEST_LOG = 50.0
FEWEST = 3  # Two series that mirror each other are only dependent.
ROUNDS = 20


def is_normalised(values: Floats) -> bool:
    """Whether the complete rows have a constant sum, as they stand or once a log is undone."""
    values = values[np.isfinite(values).all(axis=1)]
    if min(values.shape[1], len(values) // FEWEST) < FEWEST:
        return False
    bases = (2.0, np.e, 10.0) if np.abs(values).max() < LARGEST_LOG else ()
    forms = [values, *(base**values for base in bases)]
    return any(form.sum(axis=1).var() < CONSTANT * form.var(axis=0).sum() for form in forms)


def restored(errors: Floats, directions: Floats) -> Floats:
    """The errors with one more row, which gives the lost direction its variance back.

    That is the variance it has if most errors are unrelated. Of the ``directions`` [candidate,
    series] that the scaling may have taken, the one that leaves the least correlation is used.
    """

    def correlation(candidate: Floats) -> float:
        unit = candidate / np.maximum(np.linalg.norm(candidate, axis=0), 1e-300)
        return float(np.sum((unit.T @ unit) ** 2))

    return min((_restored(errors, direction) for direction in directions), key=correlation)


def _restored(errors: Floats, direction: Floats) -> Floats:
    """Alternate the samples' weighted means with the variances that the errors had before."""
    varying = errors.any(axis=0)
    direction, variances = direction * varying, np.sum(errors**2, axis=0)
    if np.count_nonzero(direction) < FEWEST:
        return np.vstack([errors, np.zeros(len(direction))])
    for _ in range(ROUNDS):
        weights = direction / np.maximum(variances, COLLINEAR)
        information = weights @ direction
        left = errors - np.outer(errors @ weights / information, direction)
        whole = np.vstack([left, direction / np.sqrt(information)])
        variances = np.sum(whole**2, axis=0)
    return whole
