"""What a VAR's results say about the cells that were not observed."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.base.labels import Labels
from sparsevar.core.memory import DEFAULT_LIMIT
from sparsevar.dynamics.holes import Holes
from sparsevar.inputs.alignment import take_rows
from sparsevar.var.process_results import ProcessResults


class ImputationResults(ProcessResults):
    @cached_property
    def _labels(self) -> Labels:
        return replace(super()._labels, rows=take_rows(self._panel.index, self._fitted.rows))

    @cached_property
    def _imputation(self) -> tuple[Floats, Floats]:
        """Values and standard errors, on the panel's rows."""
        holes = self._fitted.holes or Holes(self._timeline, DEFAULT_LIMIT)
        law = holes.law(self._process)
        values = holes.in_user_units(law.mean)
        return values, np.sqrt(law.variances()[holes.rows]) * holes.transform.slopes(values)

    @property
    def imputed(self) -> pd.DataFrame:
        """``endog`` with each hole filled by its expectation given all that was observed.

        It has the rows, the order and the units that were passed. Under a log ``transform`` a
        filled value is a median.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 80, seed=0).data
        >>> data.iloc[-1, :2] = float("nan")
        >>> res = sv.SparseVAR(data, missing="em").fit()
        >>> bool(res.imputed.notna().all().all())
        True
        >>> (res.imputed_se.iloc[-1] > 0).tolist()
        [True, True, False, False]
        """
        return self._panel.as_passed(self._imputation[0])

    @property
    def imputed_se(self) -> pd.DataFrame:
        """The standard errors of ``imputed``, which are zero where a cell was observed.

        They take the coefficients as known. Under a log ``transform`` they are the filled value
        times the standard error of its log.
        """
        return self._panel.as_passed(self._imputation[1])

    @property
    def em_rounds(self) -> int:
        """How many times ``missing="em"`` filled the holes and fitted; zero if it had no need."""
        return self._estimate.em_rounds

    @property
    def em_converged(self) -> bool:
        """Whether the last of those rounds left the fit where it was."""
        return self._estimate.em_converged

    @property
    def resid(self) -> pd.DataFrame:
        """Residuals on the rows fitted; NaN where the series was not observed."""
        observed = self._problem.observed
        return super().resid if observed is None else super().resid.where(observed)

    @cached_property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the observed cells, without constant series."""
        if (holes := self._fitted.holes) is None:
            return super().llf
        return holes.law(self._process, np.flatnonzero(self._estimate.varying)).loglike

    @property
    def _imputation_facts(self) -> list[tuple[str, str]]:
        """Rows of the summary."""
        if (holes := self._fitted.holes) is None:
            return []
        missing = np.isnan(holes.levels)
        verdict = "converged" if self.em_converged else "NOT converged"
        return [
            ("Missing cells", f"{missing.sum():,} of {missing.size:,} ({missing.mean():.1%})"),
            ("Filled by EM", f"{self.em_rounds} rounds, {verdict}"),
        ]
