"""The impulse responses of a de-sparsified VAR."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats


class Parameters(NamedTuple):
    """All that responses depend on."""

    coefs: Floats  # [lag, equation, source]
    corrections: Floats
    impact: Floats  # [series, shock]

    def shifted(self, shifts: Iterable[Floats]) -> "Parameters":
        return Parameters(*map(np.add, self, shifts))


def _stacked(coefs: Floats) -> Floats:
    """With the largest lag first, so that one product with the latest steps makes the next."""
    lags, k, _ = coefs.shape
    return coefs[::-1].swapaxes(0, 1).reshape(k, lags * k)


def _propagate(coefs: Floats, pushes: Floats) -> Floats:
    """[step, series, shock]: the paths, from rest, of a system that gets these pushes."""
    lags, stacked = len(coefs), _stacked(coefs)
    paths = np.concatenate([np.zeros((lags, *pushes.shape[1:])), pushes])
    for step in range(lags + 1, len(paths)):
        paths[step] += stacked @ paths[step - lags : step].reshape(-1, paths.shape[2])
    return paths[lags:]


class Expansion:
    """Responses that are exact in the selected coefficients, and linear in the corrections.

    Powers of a full matrix of noise would explode. The slopes are taken once, at ``centre``: taken
    at each draw, they would count the noise in products of small coefficients twice.
    """

    def __init__(self, centre: Parameters, periods: int) -> None:
        self._coefs, self._periods = centre.coefs, periods
        lags, (k, shocks) = len(centre.coefs), centre.impact.shape
        paths = np.concatenate([np.zeros((lags, k, shocks)), self._exact(centre)])
        windows = np.arange(periods + 1)[:, None] + np.arange(lags)
        self._recent = paths[windows].reshape(periods + 1, lags * k, shocks)

    def _exact(self, parameters: Parameters) -> Floats:
        pushes = np.zeros((self._periods + 1, *parameters.impact.shape))
        pushes[0] = parameters.impact
        return _propagate(parameters.coefs, pushes)

    def responses(self, parameters: Parameters) -> Floats:
        """[step, series, shock]"""
        pushes = _stacked(parameters.corrections) @ self._recent
        return self._exact(parameters) + _propagate(self._coefs, pushes)
