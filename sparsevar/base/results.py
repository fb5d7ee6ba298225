"""The labelled view of an estimate that both models share."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.base.labels import Labels
from sparsevar.base.model import Model
from sparsevar.base.refit import RefitResults, refit
from sparsevar.core.estimate import Candidate, Estimate, Estimator
from sparsevar.core.problem import Problem
from sparsevar.estimators.registry import estimator_for
from sparsevar.estimators.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NOTEBOOK_ROWS = 10  # Of each table that a notebook shows unasked, so that all fit on a screen.


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Every table and array handed out is a copy, so a result never changes."""

    model: Model
    _options: dict[str, Any]
    _estimate: Estimate

    def __repr__(self) -> str:
        content = f"{np.count_nonzero(self._estimate.coef)} nonzero coefficients"
        if members := self._estimate.members:
            content = f"an average of {sum(member.weight > 0 for member in members)} fits"
        return f"<{type(self).__name__}: {self.neqs} equations, {self.nobs} rows, {content}>"

    @property
    def _problem(self) -> Problem:
        return self.model._design[0]

    @property
    def _labels(self) -> Labels:
        return self.model._design[1]

    @cached_property
    def _settings(self) -> Settings:
        return self.model._settings(self._options)

    @property
    def _estimator(self) -> Estimator:
        """For refits of resamples, which keep the shape that was chosen."""
        return estimator_for(self._settings.with_shape(self._estimate.shape))

    @property
    def _network(self) -> Estimate:
        """The estimate whose zeros make the directed graph."""
        coef = self._estimate.sparse_coef
        return self._estimate if coef is None else replace(self._estimate, coef=coef)

    @cached_property
    def _residuals(self) -> Floats:
        return self._estimate.residuals(self._problem)

    @cached_property
    def _params(self) -> Floats:
        fitted = self._estimate
        constant = [fitted.intercept] if self._problem.intercept else []
        return np.vstack([*constant, fitted.free_coef.T, fitted.coef.T])

    def _by_equation(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index.copy(), self._labels.responses.copy(), copy=True)

    def _by_predictor(self, values: Floats) -> pd.DataFrame:
        """Penalised coefficients, with the equations in rows."""
        predictors = pd.Index(self._labels.predictors, tupleize_cols=False)
        return self._by_equation(values.T, predictors).T

    def _by_parameter(self, values: Floats) -> pd.DataFrame:
        rows = [*self._labels.unpenalised, *self._labels.predictors]
        return self._by_equation(values, pd.Index(rows, tupleize_cols=False))

    @property
    def params(self) -> pd.DataFrame:
        """Coefficients in the data's units, with the equations in columns."""
        return self._by_parameter(self._params)

    @property
    def intercept(self) -> Floats:
        """Each equation's constant."""
        return self._estimate.intercept.copy()

    @property
    def precision(self) -> pd.DataFrame:
        """The errors' inverse covariance. It is sparse unless there are ``loadings``."""
        return self._by_equation(self._estimate.precision, self._labels.responses)

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The inverse of ``precision``. It divides by ``nobs``, as ``sigma_u_mle`` does."""
        return self._by_equation(self._estimate.covariance, self._labels.responses)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each error's response to one standard deviation of each common factor, if any."""
        loadings = self._estimate.loadings
        values = np.empty((self.neqs, 0)) if loadings is None else loadings
        factors = [f"factor{number + 1}" for number in range(values.shape[1])]
        return pd.DataFrame(values, self._labels.responses.copy(), factors, copy=True)

    @property
    def partial_corr(self) -> pd.DataFrame:
        """Correlations of two errors given all the others, and given any common factors."""
        return self._by_equation(self._estimate.partial_correlations, self._labels.responses)

    @property
    def resid(self) -> pd.DataFrame:
        """Residuals on the rows fitted."""
        return self._by_equation(self._residuals, self._labels.rows)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted values on the rows fitted."""
        return self._by_equation(self._problem.y - self._residuals, self._labels.rows)

    @property
    def row_weights(self) -> pd.Series:
        """How much each row counted: one, or less where a robust fit discounted the whole row."""
        found = self._estimate.outliers
        weights = 1.0 if found is None else found.row_weights
        return pd.Series(weights, self._labels.rows.copy(), name="weight", copy=True)

    @property
    def outliers(self) -> pd.DataFrame:
        """True at each cell that a robust fit discounted, on the rows fitted."""
        found = self._estimate.outliers
        cells = np.zeros((self.nobs, self.neqs), bool) if found is None else found.cells
        return self._by_equation(cells, self._labels.rows)

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._problem.y)

    @property
    def neqs(self) -> int:
        """The number of equations."""
        return len(self._labels.responses)

    @property
    def names(self) -> list[Hashable]:
        """The equations' labels."""
        return self._labels.responses.tolist()

    @cached_property
    def llf(self) -> float:
        """The Gaussian log-likelihood at ``params`` and ``precision``, without constant series."""
        varying = self._estimate.varying
        precision = self._estimate.precision[np.ix_(varying, varying)]
        spread = np.sqrt(precision.diagonal())
        scaled, errors = precision / np.outer(spread, spread), self._residuals[:, varying] * spread
        log_det = np.linalg.slogdet(scaled)[1] + 2 * np.log(spread).sum()
        constant = len(spread) * np.log(2 * np.pi)
        return float(self.nobs * (log_det - constant) - np.vdot(errors @ scaled, errors)) / 2

    def _criterion(self, name: str, extra: float = 0.0) -> float:
        """``extra`` parameters are counted beside the coefficients."""
        price = {"aic": 2.0, "bic": np.log(self.nobs), "hqic": 2 * np.log(np.log(self.nobs))}[name]
        fitted, varying = self._estimate, self._estimate.varying
        # An ensemble's coefficients are all nonzero, and most are shrunk to nearly nothing.
        count = fitted.df.sum() if fitted.members else np.count_nonzero(fitted.coef)
        count += varying.sum() * len(self._labels.unpenalised)
        return float(
            (price * (count + extra) - 2 * self.llf) / self.nobs
            - varying.sum() * (1 + np.log(2 * np.pi))
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion per row, as in statsmodels' VAR.

        It counts the nonzero and the unpenalised coefficients, or an ensemble's effective number.
        """
        return self._criterion("aic")

    @property
    def bic(self) -> float:
        """As ``aic``, at ``log(nobs)`` per coefficient. Tuning scores are in ``selection``."""
        return self._criterion("bic")

    @property
    def hqic(self) -> float:
        """As ``aic``, at ``2 log(log(nobs))`` per coefficient."""
        return self._criterion("hqic")

    @property
    def lambda_coef(self) -> Any:
        """The coefficients' penalty level: a float, or a Series when each response has its own.

        A tuned level multiplies tuned weights, so passing it back as a number gives another fit
        unless those were off.
        """
        level = self._estimate.lambda_coef
        if isinstance(level, np.ndarray):
            return pd.Series(level.copy(), self._labels.responses.copy(), name="lambda_coef")
        return float(level)

    @property
    def lambda_precision(self) -> float | None:
        """The precision's penalty level; None if the precision was given or ignored."""
        return self._estimate.lambda_precision

    @property
    def use_precision(self) -> bool:
        """Whether the precision weighted the coefficient step."""
        return self._estimate.use_precision

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that was scored, in order. Lower is better within one ``stage``.

        ``selected`` marks the rows that gave the two penalties.
        """
        table = pd.DataFrame(list(self._estimate.candidates), columns=list(Candidate._fields))
        return table.drop(columns="shape").astype({"selected": bool})

    @property
    def converged(self) -> bool:
        """Whether ``kkt_violation`` is within ``tol``, and any filling of holes has settled."""
        return self._estimate.converged and self._estimate.em_converged

    @property
    def kkt_violation(self) -> float:
        """The largest violation of either step's optimality conditions, as a correlation."""
        return self._estimate.violation

    def refit(self) -> RefitResults:
        """Estimate the selected coefficients again by least squares, without shrinking them.

        Each equation is fitted on its own. An ensemble's selection is its sparse member's.

        Returns
        -------
        RefitResults
            With ``params``, standard errors ``bse``, ``df_resid`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.refit().df_resid.tolist()
        [197, 196]
        """
        params, errors, df = refit(self._problem, self._network.coef != 0)
        df_resid = pd.Series(df, self._labels.responses.copy())
        return RefitResults(self._by_parameter(params), self._by_parameter(errors), df_resid)

    def plot_selection(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the scores that chose the penalty: a curve, or a surface if pairs were searched.

        A flat valley means that other penalties would do as well. Beside an ensemble's curve,
        which is its sparse member's, lines mark the scores of the other members.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.plot_selection().axes[0].get_xlabel()
        'lambda_coef'
        """
        from sparsevar.plotting.selection import plot_selection

        others = {member.name: member.score for member in self._estimate.members[1:]}
        return plot_selection(self.selection, type(self._settings.select).__name__, ax, others)
