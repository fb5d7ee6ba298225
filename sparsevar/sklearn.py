"""``MRCE`` as a scikit-learn regressor. Needs the ``sklearn`` extra."""

from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.core.problem import MIN_ROWS
from sparsevar.models.mrce import MRCE

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "This needs scikit-learn 1.6 or later: pip install 'sparsevar[sklearn]'"
    ) from error

__all__ = ["MRCERegressor"]


def _named(values: Floats, names: Any) -> Any:
    """A frame, if the names can label a fit. ``const`` is the name of its own intercept."""
    names = list(names)
    usable = len(set(names) - {None, "const"}) == len(names)
    return pd.DataFrame(values, columns=names) if usable else values


class MRCERegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse multivariate regression, for pipelines and model selection.

    Parameters
    ----------
    method : str or Joint
        As in :meth:`sparsevar.MRCE.fit`.
    groups : array_like or mapping, optional
        As in :class:`sparsevar.MRCE`.
    penalty, select, adaptive, lambda_coef, lambda_precision : optional
        As in :meth:`sparsevar.MRCE.fit`.
    weights, precision, standardize, tol, max_iter : optional
        Likewise.

    Attributes
    ----------
    coef_ : ndarray
        Responses by predictors, or one row for a 1-D ``y``.
    intercept_ : ndarray or float
        Each response's constant.
    precision_ : ndarray
        The errors' sparse inverse covariance.
    results_ : MRCEResults
        The whole fit, labelled with the names of the features and targets if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsevar.sklearn import MRCERegressor
    >>> x = np.random.default_rng(0).standard_normal((60, 4))
    >>> MRCERegressor().fit(x[:, :2], x[:, :2] + x[:, 2:]).coef_.shape
    (2, 2)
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
        """Fit the regression. Every column of ``X`` is a predictor, and rows meet by position.

        Parameters
        ----------
        X : array_like or DataFrame
            One column per predictor.
        y : array_like, Series or DataFrame
            One or several responses.

        Returns
        -------
        MRCERegressor
            This estimator.

        Examples
        --------
        >>> import sparsevar as sv
        >>> from sparsevar.sklearn import MRCERegressor
        >>> data = sv.simulate_network(3, 60, seed=0).data
        >>> MRCERegressor().fit(data[["y1", "y2"]], data["y3"]).results_.names
        ['y3']
        """
        targets = getattr(y, "columns", [getattr(y, "name", None)])
        X, y = validate_data(
            self, X, y, multi_output=True, y_numeric=True, dtype=float, ensure_min_samples=MIN_ROWS
        )
        options = self.get_params(deep=False)
        if self.select == "bic":  # The default, which an ensemble takes for validation.
            del options["select"]
        endog, exog = _named(y, targets), _named(X, getattr(self, "feature_names_in_", [None]))
        self.results_ = MRCE(endog, exog, groups=options.pop("groups"), time=False).fit(**options)
        params = self.results_.params.to_numpy()
        params = params[:, 0] if np.ndim(y) == 1 else params
        self.intercept_, self.coef_ = params[0], params[1:].T
        self.precision_ = self.results_.precision.to_numpy()
        self.n_iter_ = max(len(self.results_._estimate.report.objectives) // 2, 1)
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the responses.

        Parameters
        ----------
        X : array_like or DataFrame
            The predictors, in the order that was fitted.

        Returns
        -------
        ndarray
            Shaped like the ``y`` that was fitted.

        Examples
        --------
        >>> import numpy as np
        >>> from sparsevar.sklearn import MRCERegressor
        >>> x = np.random.default_rng(0).standard_normal((60, 3))
        >>> MRCERegressor().fit(x[:, :2], x.sum(axis=1)).predict(x[:5, :2]).shape
        (5,)
        """
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=float) @ self.coef_.T + self.intercept_
