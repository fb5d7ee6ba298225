"""Least squares on a selected support."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_integer
from sparsevar.core.problem import Problem
from sparsevar.inputs.frames import text

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def refit(problem: Problem, support: Bools) -> tuple[Floats, Floats, Ints]:
    """Coefficients and standard errors laid out as ``params``, and residual degrees of freedom."""
    offset, regressors = int(problem.intercept), np.hstack([problem.free, problem.x])
    params = np.zeros((offset + regressors.shape[1], len(problem.names)))
    errors, df = np.full(params.shape, np.nan), np.zeros(len(problem.names), int)
    for k, name in enumerate(problem.names):
        rows = slice(None) if problem.observed is None else problem.observed[:, k]
        y, moving = problem.y[rows, k], (problem.free[rows] != problem.free[rows][0] * offset)
        used = np.flatnonzero(np.append(moving.any(axis=0), support[k]))
        n, x = len(y), regressors[:, used][rows]
        means, mean = x.mean(axis=0) * offset, y.mean() * offset
        spread = np.maximum(np.linalg.norm(x - means, axis=0), 1e-300)
        scaled = (x - means) / spread
        df[k] = n - offset - len(used) - round(problem.absorbed)
        if df[k] < 1 or (used.size and np.linalg.matrix_rank(scaled) < len(used)):
            raise ValueError(
                f"Equation {name!r} has no unique least-squares fit: its {len(used)} predictors "
                f"are too many for {n} rows, or linearly dependent. Raise lambda_coef."
            )
        inverse = np.linalg.pinv(scaled) / spread[:, None]
        slopes = inverse @ (y - mean)
        residuals = y - mean - (x - means) @ slopes
        noise = np.sqrt(residuals @ residuals / df[k])
        params[offset + used, k] = slopes
        errors[offset + used, k] = noise * np.linalg.norm(inverse, axis=1)
        if offset:
            params[0, k] = mean - means @ slopes
            errors[0, k] = noise * np.linalg.norm(1 / n - means @ inverse)
    return params, errors, df


@dataclass(frozen=True, eq=False, repr=False)
class RefitResults:
    """Unpenalised estimates on the selected support. Made by ``results.refit()``.

    The standard errors are conditional on the selection: they treat the support as if it had
    been known beforehand, so they understate the uncertainty.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
    >>> res.refit().bse.shape == res.params.shape
    True
    """

    _params: pd.DataFrame
    _errors: pd.DataFrame
    _df_resid: pd.Series

    def __repr__(self) -> str:
        count = self._errors.count().sum()
        return f"<RefitResults: {len(self._df_resid)} equations, {count} coefficients>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def params(self) -> pd.DataFrame:
        """Laid out as the fit's ``params``, and zero off the support."""
        return self._params.copy()

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors conditional on the selection; NaN off the support."""
        return self._errors.copy()

    @property
    def df_resid(self) -> pd.Series:
        """Each equation's residual degrees of freedom."""
        return self._df_resid.copy()

    def summary(self, max_rows: int = 100) -> "Summary":
        """List the estimates and their standard errors, by equation.

        Parameters
        ----------
        max_rows : int
            The most estimates to list, from the first.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> "conditional std err" in str(res.refit().summary())
        True
        """
        from sparsevar.reporting import Report, Table, number

        params, errors = self._params.to_numpy().T, self._errors.to_numpy().T
        cells = np.argwhere(~np.isnan(errors))
        rows = [
            [text(self._params.columns[k]), text(self._params.index[j]), number(params[k, j]),
             number(errors[k, j])]
            for k, j in cells[: check_integer("max_rows", max_rows, 1)]
        ]  # fmt: skip
        title = "Least squares on the selected support"
        if len(rows) < len(cells):
            title += f" ({len(rows)} of {len(cells):,})"
        headers = ["equation", "predictor", "coef", "conditional std err"]
        note = "Standard errors are conditional on the selection, and understate the uncertainty."
        return Report([Table(title, headers, rows or [["none", "", "", ""]], "llrr")], [note])
