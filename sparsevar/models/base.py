"""``fit``, the same for both models."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

from numpy.typing import ArrayLike

from sparsevar.checks import check_choice
from sparsevar.core.memory import DEFAULT_LIMIT, require_memory
from sparsevar.core.problem import Problem
from sparsevar.estimation.pipeline import check_method
from sparsevar.estimation.settings import Conventions, Plan, Settings, resolve
from sparsevar.inputs.frames import text
from sparsevar.inputs.names import Labels
from sparsevar.linalg.threads import threaded
from sparsevar.models import weights as aligned
from sparsevar.options import DEFAULT_SELECT, Adaptive, Method, PenaltyOption, Prior, SelectOption
from sparsevar.results.tuning import RESOURCES, FitTuning
from sparsevar.storage.codec import alike

ResultsType = TypeVar("ResultsType")


class Model(ABC, Generic[ResultsType]):
    _conventions: Conventions

    @property
    @abstractmethod
    def _size(self) -> tuple[int, int, int]:
        """Rows, predictors and equations, known before the design is built."""

    @property
    def _largest_fit(self) -> tuple[int, int, int]:
        """The size of the largest problem that is solved at once."""
        return self._size

    @abstractmethod
    def _build(self) -> tuple[Problem, Labels]: ...

    @abstractmethod
    def _fit(self, plan: Plan) -> ResultsType:
        """Run the pipeline, give its warnings and the model's own, and label the estimate."""

    @property
    @abstractmethod
    def _record(self) -> dict[str, Any]:
        """The model and its data, as a saved file holds them."""

    @property
    def _terms(self) -> dict[str, list[str]]:
        """What a tuning must share with the model, by what messages call it."""
        problem, labels = self._design
        return {
            "series": list(problem.names),
            "lags": [f"lag {lag}" for lag in sorted(set(problem.lag.tolist()) - {0})],
            "terms": [text(name) for name in (*labels.unpenalised, *labels.predictors)],
        }

    @cached_property
    def _design(self) -> tuple[Problem, Labels]:
        return self._build()

    def _selector(self, select: Any) -> Any:
        """``select`` with any data in it read and aligned."""
        return select

    def _plan(self, tuning: Any = None, **given: Any) -> Plan:
        """Resolve any of ``fit``'s options."""
        for name in given:
            check_choice("A fit option", name, FIT_DEFAULTS)
        options = {**FIT_DEFAULTS, **given}
        if tuning is not None:
            return self._held_plan(tuning, options)
        require_memory(*self._largest_fit, options["memory_limit"])  # Before the design is built.
        (problem, labels), prior = self._design, options.pop("prior")
        options |= {
            "method": check_method(options["method"]),
            "select": self._selector(options["select"]),
            "weights": aligned.coefficient_weights(
                problem, labels, options["weights"], prior, options["penalty"]
            ),
            "precision": aligned.fixed_precision(options["precision"], labels.responses),
            "precision_weights": aligned.precision_weights(
                options["precision_weights"], labels.responses
            ),
        }
        if prior is not None and prior.evidence is not None:
            options |= aligned.evidence_options(problem, labels, options["weights"], prior.evidence)
        settings = self._settings(options)
        require_memory(*self._largest_fit, settings.memory_limit, settings.workload(None))
        return Plan(options | settings.spelt_out(), settings)

    def _held_plan(self, tuning: Any, options: dict[str, Any]) -> Plan:
        """A tuning brings its own options. Others may repeat them, or bound the work."""
        if not isinstance(tuning, FitTuning):
            raise TypeError(f"tuning must be a result's .tuning, not {type(tuning).__name__}.")
        require_memory(*self._largest_fit, options["memory_limit"])
        tuning._require_terms(self._terms)
        held = tuning._options | {name: options[name] for name in RESOURCES}
        given = {name: value for name, value in options.items() if not _is_default(name, value)}
        held |= {name: given.pop(name) for name in ("tol", "max_iter") if name in given}
        given = {name: value for name, value in given.items() if name not in RESOURCES}
        asked = self._plan(**{"method": held["method"], **given}).options if given else held
        for name in given:
            field = "weights" if name == "prior" else name
            if not alike(asked[field], held[field]):
                raise ValueError(f"tuning= already fixes {name}, at another value. Leave one out.")
        return Plan(held, self._settings(held), tuning._choices)

    def _settings(self, options: dict[str, Any]) -> Settings:
        return resolve(self._design[0], self._conventions, **options)

    def fit(
        self,
        method: Method = "joint",
        *,
        penalty: PenaltyOption = "group",
        select: SelectOption = DEFAULT_SELECT,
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
        tuning: FitTuning | None = None,
        n_jobs: int | None = 1,
    ) -> ResultsType:
        """Estimate sparse coefficients and a sparse error precision.

        Parameters
        ----------
        method : str or Joint
            "joint", "approximate", "pwl", "pwgl" and "separate" are sparse, and differ in how the
            coefficients and the precision are estimated together. "ensemble" averages a validated
            sparse fit with dense ones, and forecasts best. "minnesota" is a dense Bayesian VAR,
            for responses, scenarios, connectedness and series in levels. Of the options below it
            takes only ``robust``, ``memory_limit`` and ``tuning``.
        penalty : {"group", "lasso", "sparse_group", "hierarchical"} or a penalty object
            :class:`GroupLasso`, :class:`Lasso`, :class:`SparseGroupLasso` and
            :class:`HierarchicalLasso` carry each one's options.
        select : {"bic", "ebic", "aic", "cv"} or a selector object
            :class:`BIC`, :class:`EBIC`, :class:`AIC`, :class:`CV` or :class:`ValidationSet`.
            An ensemble's sparse member is validated unless this is given.
        adaptive : bool or Adaptive, optional
            Reweight the penalties by a pilot fit. By default, only when ``lambda_coef`` is tuned
            by an information criterion.
        lambda_coef, lambda_precision : float or sequence of float, optional
            A number is used as given, a sequence is the grid, and None makes a grid from the
            data. They apply to the standardised data.
        weights : array_like, optional
            One per group, with predictors (or source series) in rows and equations in columns.
            0 leaves a group unpenalised and inf forces it to zero. A DataFrame may list only some
            sources, such as the regulators; the others get 1.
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
        tuning : FitTuning, optional
            The ``tuning`` of an earlier result with the same series and terms. Its options and its
            choices are used, and nothing is searched for. On the same data the fit is the same.
        n_jobs : int, optional
            Workers that share the targets of a model with ``regulators``, through joblib.

        Returns
        -------
        SparseVARResults or MRCEResults
            The estimate, with its networks, its summary and its predictions.

        References
        ----------
        Rothman, Levina and Zhu (2010). Sparse multivariate regression with covariance estimation.
        *Journal of Computational and Graphical Statistics* 19, 947-962: "joint" and "approximate".

        Lee and Liu (2012). Simultaneous multiple response regression and inverse covariance matrix
        estimation via penalized Gaussian maximum likelihood. *Journal of Multivariate Analysis*
        111, 241-255: "pwl" and "pwgl".

        Wilms and Croux (2018). An algorithm for the multivariate group lasso with covariance
        estimation. *Journal of Applied Statistics* 45, 668-681: the group penalty, tuned by BIC.

        Giannone, Lenza and Primiceri (2015). Prior selection for vector autoregressions. *Review
        of Economics and Statistics* 97, 436-451: "minnesota".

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
        options = dict(locals())
        plan = options.pop("self")._plan(**options)
        with threaded():  # As a decorator it would hide the caller's line from warnings.
            return self._fit(plan)


FIT_DEFAULTS: dict[str, Any] = {"method": "joint", **(Model.fit.__kwdefaults__ or {})}
del FIT_DEFAULTS["tuning"]


def _is_default(name: str, value: Any) -> bool:
    return type(value) is type(FIT_DEFAULTS[name]) and bool(value == FIT_DEFAULTS[name])
