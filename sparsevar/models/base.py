"""``fit``, the same for both models."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

from numpy.typing import ArrayLike

from sparsevar.core.estimate import Estimator
from sparsevar.core.memory import DEFAULT_LIMIT, require_memory
from sparsevar.core.problem import Problem
from sparsevar.estimation.pipeline import check_method, estimator_for
from sparsevar.estimation.settings import Conventions, Settings, resolve
from sparsevar.inputs.names import Labels
from sparsevar.linalg.threads import threaded
from sparsevar.models import weights as aligned
from sparsevar.options import CV, Adaptive, Method, PenaltyOption, Prior, SelectOption

ResultsType = TypeVar("ResultsType")


class Model(ABC, Generic[ResultsType]):
    _conventions: Conventions

    @property
    @abstractmethod
    def _size(self) -> tuple[int, int, int]:
        """Rows, predictors and equations, known before the design is built."""

    @abstractmethod
    def _build(self) -> tuple[Problem, Labels]: ...

    @abstractmethod
    def _fit(
        self, options: dict[str, Any], estimator: Estimator, memory_limit: float
    ) -> ResultsType:
        """Run the estimator, give its warnings and the model's own, and label the estimate."""

    @cached_property
    def _design(self) -> tuple[Problem, Labels]:
        return self._build()

    def _selector(self, select: Any) -> Any:
        """``select`` with any data in it read and aligned."""
        return select

    def _options(
        self,
        method: Any,
        weights: Any,
        prior: Any,
        precision: Any,
        precision_weights: Any,
        select: Any,
        memory_limit: float,
        **options: Any,
    ) -> dict[str, Any]:
        """``fit``'s options with nothing left that depends on a name."""
        select = CV() if isinstance(select, str) and select == "cv" else select
        require_memory(
            *self._size, 1 + (select.folds if isinstance(select, CV) else 0), memory_limit
        )
        problem, labels = self._design
        penalty = options.get("penalty")
        return {
            **options,
            "method": check_method(method),
            "select": self._selector(select),
            "weights": aligned.coefficient_weights(problem, labels, weights, prior, penalty),
            "precision": aligned.fixed_precision(precision, labels.responses),
            "precision_weights": aligned.precision_weights(precision_weights, labels.responses),
        }

    def _settings(self, options: dict[str, Any]) -> Settings:
        return resolve(self._design[0], self._conventions, **options)

    def fit(
        self,
        method: Method = "joint",
        *,
        penalty: PenaltyOption = "group",
        select: SelectOption = "bic",
        adaptive: bool | Adaptive | None = None,
        lambda_coef: ArrayLike | None = None,
        lambda_precision: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        precision_weights: ArrayLike | None = None,
        prior: Prior | None = None,
        precision: ArrayLike | None = None,
        robust: bool | None = None,
        factors: int | None = None,
        prescreen: bool | None = None,
        standardize: bool | Literal["predictors"] = True,
        tol: float = 1e-6,
        max_iter: int = 2000,
        memory_limit: float = DEFAULT_LIMIT,
    ) -> ResultsType:
        """Estimate sparse coefficients and a sparse error precision.

        Parameters
        ----------
        method : {"joint", "approximate", "pwl", "pwgl", "separate", "ensemble"} or Joint
            How the coefficients and the precision are estimated together. "ensemble" averages a
            validated sparse fit with dense ones, and forecasts best.
        penalty : {"group", "lasso", "sparse_group", "hierarchical"} or a penalty object
            :class:`GroupLasso`, :class:`Lasso`, :class:`SparseGroupLasso` and
            :class:`HierarchicalLasso` carry each one's options.
        select : {"bic", "ebic", "aic", "cv"} or a selector object
            :class:`BIC`, :class:`EBIC`, :class:`AIC`, :class:`CV` or :class:`ValidationSet`.
        adaptive : bool or Adaptive, optional
            Reweight the penalties by a pilot fit. By default, only when ``lambda_coef`` is tuned
            by an information criterion.
        lambda_coef, lambda_precision : float or sequence of float, optional
            A number is used as given, a sequence is the grid, and None makes a grid from the
            data. They apply to the standardised data.
        weights : array_like, optional
            One per group, with predictors (or source series) in rows and equations in columns.
            0 leaves a group unpenalised and inf forces it to zero.
        precision_weights : array_like, optional
            The same for the precision's off-diagonal entries.
        prior : Prior, optional
            Known and forbidden edges, by name.
        precision : array_like, optional
            Hold the error precision at this matrix, in the data's units.
        robust : bool, optional
            Discount outlying cells and rows, in the fit and in a forecast's history. False is the
            plain linear model. By default True when ``lambda_coef`` is tuned, except in a
            regression that is tuned by validation.
        factors : int or False, optional
            The number of common factors in the errors. By default there are none, unless both
            penalties are tuned and the sparse precision alone loses the common variance. With or
            without factors, such a fit removes the penalty's bias from the covariance; False
            gives no factors and leaves the bias in.
        prescreen : bool, optional
            First drop the predictors that a group lasso across all equations drops. By default
            only when a joint regression with no fewer predictors than rows, and no weights, is
            tuned by validation.
        standardize : bool or "predictors"
            Scale predictors and responses, predictors alone, or nothing, before penalising.
            Results are always in the data's units.
        tol : float
            The largest violation of the optimality conditions, measured as a correlation.
        max_iter : int
            The most rounds of alternation, and the most sweeps of each convex step.
        memory_limit : float
            Refuse a fit that would need more gigabytes than this.

        Returns
        -------
        SparseVARResults or MRCEResults
            The estimate, with its networks, its summary and its predictions.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
        >>> model.fit().converged
        True
        >>> model.fit("ensemble").forecast(2).shape
        (2, 4)
        >>> model.fit(penalty="lasso", lambda_coef=0.1, lambda_precision=0.1).lambda_coef
        0.1
        """
        options = self._options(
            method=method,
            penalty=penalty,
            select=select,
            adaptive=adaptive,
            lambda_coef=lambda_coef,
            lambda_precision=lambda_precision,
            weights=weights,
            precision_weights=precision_weights,
            prior=prior,
            precision=precision,
            robust=robust,
            factors=factors,
            prescreen=prescreen,
            standardize=standardize,
            tol=tol,
            max_iter=max_iter,
            memory_limit=memory_limit,
        )
        settings = self._settings(options)
        options.update(settings.spelt_out())
        with threaded():  # As a decorator it would hide the caller's line from warnings.
            return self._fit(options, estimator_for(settings), memory_limit)
