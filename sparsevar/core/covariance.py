"""The errors' covariance: diagonal, or the inverse of a sparse precision, plus any factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.linalg.definite import inverse
from sparsevar.linalg.passes import rescaled
from sparsevar.linalg.threads import threaded

MOST_PAIRED_SERIES = 2000  # Of a model with regulators, for work on every pair of series.


def require_all_pairs(series: int) -> None:
    if series > MOST_PAIRED_SERIES:
        raise ValueError(
            f"This needs a matrix of all pairs of the {series:,} series, which a model with "
            f"regulators= makes only for up to {MOST_PAIRED_SERIES:,}. Use edges(), edge_pvalues() "
            "or edge_scores(), or fit the regulators with fewer targets."
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    """``loadings loadings' + inverse(sparse)``. Dense matrices are made only when asked for."""

    sparse: Floats  # A precision matrix, or only its diagonal if the rest is zero.
    loadings: Floats | None = None  # [series, factor]

    @property
    def n_factors(self) -> int:
        return 0 if self.loadings is None else self.loadings.shape[1]

    @property
    def graph_precision(self) -> Floats:
        """The precision given the factors, whose zeros are the contemporaneous graph."""
        return np.diag(self.sparse) if self.sparse.ndim == 1 else self.sparse

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the whole covariance, by Woodbury's identity."""
        if self.loadings is None:
            return self.graph_precision
        weighted = self.graph_precision @ self.loadings
        root = np.linalg.cholesky(np.eye(self.n_factors) + self.loadings.T @ weighted)
        half = np.linalg.solve(root, weighted.T)
        return self.graph_precision - half.T @ half

    @cached_property
    def matrix(self) -> Floats:
        with threaded():  # Then it is the same, bit for bit, during the fit and in a saved file.
            return inverse(self.precision)

    @cached_property
    def variances(self) -> Floats:
        if self.sparse.ndim == 1 and not self.n_factors:
            return 1 / self.sparse
        return self.matrix.diagonal()

    @cached_property
    def partial_correlations(self) -> Floats:
        scale = np.sqrt(self.graph_precision.diagonal())
        partial = 0.0 - self.graph_precision / np.outer(scale, scale)
        np.fill_diagonal(partial, 1.0)
        return partial

    def log_likelihood(self, errors: Floats, series: Bools) -> float:
        """The Gaussian log-likelihood of the rows of ``errors``, in some of the ``series``."""
        if self.sparse.ndim == 1 and not self.n_factors:
            scale = np.sqrt(self.sparse[series])
            log_det, squares = 0.0, np.sum((errors[:, series] * scale) ** 2)
        else:
            precision = self.precision[np.ix_(series, series)]
            scale = np.sqrt(precision.diagonal())
            scaled, errors = precision / np.outer(scale, scale), errors[:, series] * scale
            log_det, squares = np.linalg.slogdet(scaled)[1], np.vdot(errors @ scaled, errors)
        log_det += 2 * np.log(scale).sum() - len(scale) * np.log(2 * np.pi)
        return float(len(errors) * log_det - squares) / 2

    @property
    def n_edges(self) -> int:
        return 0 if self.sparse.ndim == 1 else int(np.count_nonzero(np.triu(self.sparse, 1)))

    def times(self, ratio: Floats) -> "Covariance":
        """The covariance of the errors, each multiplied by its ``ratio``."""
        diagonal = self.sparse.ndim == 1
        sparse = self.sparse / ratio**2 if diagonal else rescaled(self.sparse, 1 / ratio)
        return Covariance(sparse, None if self.loadings is None else self.loadings * ratio[:, None])
