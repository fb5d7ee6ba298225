"""One draw of the parameters that responses depend on."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats, Ints


def _stacked(coefs: Floats) -> Floats:
    """With the largest lag first, so that one product with the latest steps makes the next."""
    lags, k, _ = coefs.shape
    return coefs[::-1].swapaxes(0, 1).reshape(k, lags * k)


def _propagate(coefs: Floats, pushes: Floats) -> Floats:
    """[lag and then step, series, shock]: the paths, from rest, of a system with these pushes."""
    lags, stacked = len(coefs), _stacked(coefs)
    paths = np.concatenate([np.zeros((lags, *pushes.shape[1:])), pushes])
    for step in range(lags + 1, len(paths)):
        paths[step] += stacked @ paths[step - lags : step].reshape(-1, paths.shape[2])
    return paths


@dataclass(frozen=True, eq=False)
class Draw:
    """Responses are exact in ``coefs``, and linear in any ``corrections`` to them.

    Powers of a full matrix of noise would explode. The slopes are taken at ``centre``: taken at
    each draw, they would count the noise in products of small coefficients twice.
    """

    coefs: Floats  # [lag, equation, source]
    impact: Floats  # [series, shock]
    corrections: Floats | None = None
    centre: "Draw | None" = None

    def _paths(self, periods: int, columns: Ints | slice) -> Floats:
        pushes = np.zeros((periods + 1, *self.impact[:, columns].shape))
        pushes[0] = self.impact[:, columns]
        return _propagate(self.coefs, pushes)

    def responses(self, periods: int, columns: Ints | slice = slice(None)) -> Floats:
        """[step, series, shock]"""
        lags = len(self.coefs)
        exact = self._paths(periods, columns)[lags:]
        if self.corrections is None or self.centre is None:
            return exact
        paths, stacked = self.centre._paths(periods, columns), _stacked(self.corrections)
        recent = (paths[step : step + lags] for step in range(periods + 1))
        pushes = np.array([stacked @ rows.reshape(-1, paths.shape[2]) for rows in recent])
        return exact + _propagate(self.centre.coefs, pushes)[lags:]

    def rotated(self, rotation: Floats) -> "Draw":
        centre = self.centre and self.centre.rotated(rotation)
        return replace(self, impact=rotated(self.impact, rotation), centre=centre)

    def transposed(self) -> "Draw":
        """Its responses to a unit shock are one row of this draw's moving-average matrices."""
        return Draw(
            self.coefs.swapaxes(1, 2),
            np.eye(len(self.impact)),
            None if self.corrections is None else self.corrections.swapaxes(1, 2),
            self.centre and self.centre.transposed(),
        )


def rotated(root: Floats, rotation: Floats) -> Floats:
    """The shocks in the columns of ``rotation``, and then columns that span any other shocks.

    The result times its transpose is still the covariance, so variances and data add up.
    """
    impact = root @ rotation
    whole = impact.shape == root.shape
    return impact if whole else np.hstack([impact, root - impact @ rotation.T])
