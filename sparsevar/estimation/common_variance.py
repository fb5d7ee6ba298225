"""How much a fit's errors move together, and how much of that a covariance keeps."""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from sparsevar.arrays import Floats
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import (
    ROUNDING,
    Problem,
    Projection,
    effective_rows,
    probe,
    root_mean_square,
)
from sparsevar.linalg.definite import Factored
from sparsevar.linalg.passes import by_rows, placed, rescaled, submatrix, take_columns
from sparsevar.linalg.threads import second_moments

FALSE_ALARMS = 1e-3  # The level of the tests that the series are uncorrelated.
TRACY_WIDOM = 3.3  # The Tracy-Widom quantile of their largest eigenvalue at that level.
SERIES_PER_LANCZOS_AXIS = 100  # With more, Lanczos' method beats a full reduction of the matrix.


def _top_eigenpairs(tall: Floats, count: int) -> tuple[Floats, Floats]:
    """Of ``tall' tall``, in ascending order."""
    gram, size = second_moments(tall) * len(tall), tall.shape[1]
    if size > SERIES_PER_LANCZOS_AXIS * (count + 1):
        from scipy.sparse.linalg import ArpackError, eigsh

        with suppress(ArpackError):
            return eigsh(gram, count, which="LA", v0=probe(size))
    return eigh(gram, subset_by_index=(size - count, size - 1), check_finite=False)


def principal_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The ``count`` largest eigenvalues of ``rows' rows``, and their eigenvectors in columns."""
    wide = len(rows) < rows.shape[1]
    values, vectors = _top_eigenpairs(rows.T if wide else rows, count)
    if wide:
        vectors = rows.T @ vectors / np.sqrt(np.maximum(values, ROUNDING))
    return values[::-1], vectors[:, ::-1]


class Errors:
    """The residuals of the series that vary, scaled so that ``rows' rows`` is their correlation.

    ``series`` lists their positions, in an order that depends on neither position nor units.
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        varying = np.flatnonzero(estimate.varying)
        residuals = Projection(problem, take_columns(estimate.residuals(problem), varying))
        # An exact fit leaves only rounding, and keeps the least variance that its estimator gave.
        least = estimate.covariance.precision.diagonal()[varying] ** -0.5
        variances = by_rows(partial(np.var, axis=1), problem.y.T)[varying]
        exact = residuals.spread**2 < ROUNDING * variances
        sd = np.where(exact | residuals.constant, least, residuals.spread)
        scale = ~exact / (sd * np.sqrt(len(problem.y)))
        rows = by_rows(np.multiply, residuals.residuals.T, scale[:, None]).T
        order = np.argsort(by_rows(lambda part: root_mean_square(part.T**2), rows.T), kind="stable")
        self.series, self.spread = varying[order], sd[order]
        self.rows = take_columns(rows, order)
        self.n = max(effective_rows(problem) - problem.intercept - problem.free.shape[1], 1)

    def scaled(self, precision: Floats) -> Floats:
        """A precision in the user's order and units, brought to these."""
        return rescaled(submatrix(precision, self.series, self.series), self.spread)

    def restored(self, scaled: Floats, precision: Floats) -> Floats:
        """The inverse of ``scaled``. Constant series keep their entries of ``precision``."""
        whole = np.diag(precision.diagonal())
        return placed(rescaled(scaled, 1 / self.spread), self.series, self.series, whole)

    @cached_property
    def _first_axis(self) -> tuple[float, Floats]:
        values, vectors = principal_axes(self.rows, 1)
        return float(values[0]), vectors[:, 0]

    @property
    def common_variance(self) -> float:
        """The variance of the first principal component, beyond that of unrelated series."""
        return self._first_axis[0] - 1

    @property
    def clear_common_variance(self) -> float:
        """The common variance less its sampling bias (Baik and Silverstein, 2006), or zero.

        An eigenvalue l shows in a sample as ``l + ratio l / (l - 1)``.
        """
        if self.common_variance + 1 <= self.noise_edge:
            return 0.0
        ratio = len(self.series) / self.n
        half = (self.common_variance - ratio) / 2
        return half + float(np.sqrt(half**2 - ratio))

    def kept_by(self, scaled: Floats) -> float:
        """The common variance under a precision on this scale."""
        axis = self._first_axis[1]
        return float(axis @ Factored(scaled).solve(axis)) - 1

    @property
    def noise_edge(self) -> float:
        """A critical value for uncorrelated series' largest eigenvalue (Johnstone, 2001)."""
        roots = np.sqrt([self.n, len(self.series)])
        scale = roots.sum() * (1 / roots).sum() ** (1 / 3)
        return float(roots.sum() ** 2 + TRACY_WIDOM * scale) / self.n

    def edge_under(self, scaled: Floats) -> float:
        """``noise_edge`` for series with this precision, its first component aside.

        Local links alone spread the eigenvalues, and sampling spreads them further: up to the least
        of ``x + sum(l x / (x - l)) / n`` beyond them all (Silverstein and Choi, 1995).
        """
        bulk = 1 / np.linalg.eigvalsh(scaled)[1:]
        beyond = bulk.max(initial=1.0) * (1 + np.geomspace(1e-3, 1e2, 100))[:, None]
        edge = np.min(beyond[:, 0] + (bulk * beyond / (beyond - bulk)).sum(axis=1) / self.n)
        return float(edge * self.noise_edge / (1 + np.sqrt(len(self.series) / self.n)) ** 2)

    @property
    def correlated(self) -> bool:
        """Whether Breusch and Pagan's test rejects that all the correlations are zero."""
        pairs = (self.rows.T @ self.rows)[np.triu_indices(len(self.series), 1)]
        return bool(pairs.size and chdtrc(pairs.size, self.n * pairs @ pairs) < FALSE_ALARMS)
