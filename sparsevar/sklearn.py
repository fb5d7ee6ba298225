"""``MRCE`` as a scikit-learn regressor. Needs the ``sklearn`` extra."""

from typing import Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.problem import MIN_ROWS
from sparsevar.regression.model import MRCE

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "This needs scikit-learn 1.6 or later: pip install 'sparsevar[sklearn]'"
    ) from error

__all__ = ["MRCERegressor"]


class MRCERegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse multivariate regression, for pipelines and model selection.

    The parameters are those of :class:`sparsevar.MRCE` and its ``fit``.

    Attributes
    ----------
    coef_ : ndarray
        Responses by predictors, or one row for a 1-D ``y``.
    intercept_ : ndarray or float
        Each response's constant.
    precision_ : ndarray
        The errors' sparse inverse covariance.
    results_ : MRCEResults
        The whole fit.
    """

    def __init__(
        self,
        method: Any = "joint",
        *,
        groups: Any = None,
        penalty: Any = "group",
        select: Any = "bic",
        adaptive: Any = None,
        lambda_coef: Any = None,
        lambda_precision: Any = None,
        weights: Any = None,
        precision: Any = None,
        standardize: Any = True,
        tol: float = 1e-6,
        max_iter: int = 2000,
    ) -> None:
        self.method = method
        self.groups = groups
        self.penalty = penalty
        self.select = select
        self.adaptive = adaptive
        self.lambda_coef = lambda_coef
        self.lambda_precision = lambda_precision
        self.weights = weights
        self.precision = precision
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any) -> "MRCERegressor":
        """Fit to predictors ``X`` and one or several responses ``y``."""
        X, y = validate_data(
            self, X, y, multi_output=True, y_numeric=True, dtype=float, ensure_min_samples=MIN_ROWS
        )
        options = self.get_params(deep=False)
        self.results_ = MRCE(y, X, groups=options.pop("groups")).fit(**options)
        params = self.results_.params.to_numpy()
        params = params[:, 0] if np.ndim(y) == 1 else params
        self.intercept_, self.coef_ = params[0], params[1:].T
        self.precision_ = self.results_.precision.to_numpy()
        self.n_iter_ = max(len(self.results_._estimate.objectives) // 2, 1)
        return self

    def predict(self, X: Any) -> Floats:
        """Predictions, shaped like the ``y`` that was fitted."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=float) @ self.coef_.T + self.intercept_
