"""``fit``, the same for both models."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

from numpy.typing import ArrayLike

from sparsevar.base import weights as aligned
from sparsevar.base.labels import Labels
from sparsevar.estimation.estimate import estimate
from sparsevar.estimation.memory import DEFAULT_LIMIT, require_memory
from sparsevar.estimation.problem import Estimate, Problem, Settings
from sparsevar.estimation.settings import resolve
from sparsevar.exceptions import warn
from sparsevar.options import CV, Adaptive, Method, PenaltyOption, Prior, SelectOption

ResultsType = TypeVar("ResultsType")
_CHECKED_OPTIONS = (
    "penalty", "select", "lambda_coef", "lambda_precision", "standardize", "prescreen", "tol",
    "max_iter",
)  # fmt: skip


class Model(ABC, Generic[ResultsType]):
    @property
    @abstractmethod
    def _size(self) -> tuple[int, int, int]:
        """Rows, predictors and equations, known before the design is built."""

    @abstractmethod
    def _build(self) -> tuple[Problem, Labels]: ...

    @abstractmethod
    def _results(self, options: dict[str, Any], fitted: Estimate) -> ResultsType: ...

    @abstractmethod
    def _notes(self, fitted: Estimate) -> list[Warning]:
        """What the user should know about the data and this fit of them."""

    @cached_property
    def _design(self) -> tuple[Problem, Labels]:
        return self._build()

    def _selector(self, select: Any) -> Any:
        """``select`` with any data in it read and aligned."""
        return select

    def _options(
        self,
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
            "select": self._selector(select),
            "weights": aligned.coefficient_weights(problem, labels, weights, prior, penalty),
            "precision": aligned.fixed_precision(precision, labels.responses),
            "precision_weights": aligned.precision_weights(precision_weights, labels.responses),
        }

    def _settings(self, options: dict[str, Any]) -> Settings:
        return resolve(self._design[0], **options)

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
        prescreen: bool | None = None,
        standardize: bool | Literal["predictors"] = True,
        tol: float = 1e-6,
        max_iter: int = 2000,
        memory_limit: float = DEFAULT_LIMIT,
    ) -> ResultsType:
        """Estimate sparse coefficients and a sparse error precision.

        Parameters
        ----------
        method : {"joint", "approximate", "pwl", "pwgl", "separate"} or Joint
            The schedule over the two convex steps.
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
            prescreen=prescreen,
            standardize=standardize,
            tol=tol,
            max_iter=max_iter,
            memory_limit=memory_limit,
        )
        settings = self._settings(options)
        # Checked values are copies that the caller cannot change, with today's defaults spelt out.
        options.update({name: getattr(settings, name) for name in _CHECKED_OPTIONS})
        options["adaptive"] = settings.adaptive or False
        fitted = estimate(self._design[0], settings)
        warn([*self._notes(fitted), *fitted.notes])
        return self._results(options, fitted)
