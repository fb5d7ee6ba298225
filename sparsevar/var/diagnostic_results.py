"""The checks of a fitted VAR's residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools
from sparsevar.core.projection import Projection
from sparsevar.dynamics.timeline import places
from sparsevar.var.replicate_results import ReplicateResults

if TYPE_CHECKING:
    from sparsevar.var.diagnostics import Residuals


class DiagnosticResults(ReplicateResults):
    def _residuals_of(self, series: Bools) -> "Residuals":
        from sparsevar.var.diagnostics import Residuals

        timeline, problem = self._timeline, self._problem
        place = places(timeline.replicate, timeline.position, timeline.position.max())
        x = Projection(problem, problem.x)
        return Residuals(
            (self._fitted.shocks * self._estimate.varying)[:, series],
            place[timeline.targets],
            timeline.shares[:, timeline.targets],
            x.remove(problem.free, problem.x) / np.where(x.constant, np.inf, x.spread),
            ((self._estimate.coef != 0) & (problem.lag > 0))[series],
            problem.own == np.flatnonzero(series)[:, None],
        )

    def test_whiteness(self, nlags: int = 10, signif: float = 0.05, adjusted: bool = False) -> Any:
        """Test that the residuals have no autocorrelation, with the portmanteau statistic.

        Each nonzero lag coefficient costs a degree of freedom, or less if it is shrunk or the
        replicates are short. The autocorrelation that centring causes is allowed for.

        Parameters
        ----------
        nlags : int
            The longest lag tested. It should exceed the model's.
        signif : float
            The level of the test.
        adjusted : bool
            Use the small-sample statistic. Unless there are many more rows than series, the plain
            one hardly ever rejects.

        Returns
        -------
        statsmodels.tsa.vector_ar.hypothesis_test_results.WhitenessTestResults
            With ``test_statistic``, ``pvalue``, ``df`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data, lags=0).fit().test_whiteness(adjusted=True).conclusion
        'reject'
        """
        from sparsevar.var.diagnostics import whiteness

        return whiteness(self._residuals_of(self._estimate.varying), nlags, signif, adjusted)

    def test_normality(self, signif: float = 0.05) -> Any:
        """Test that the residuals are normal, with the multivariate Jarque-Bera statistic.

        Parameters
        ----------
        signif : float
            The level of the test.

        Returns
        -------
        statsmodels.tsa.vector_ar.hypothesis_test_results.NormalityTestResults
            With ``test_statistic``, ``pvalue``, ``df`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().test_normality().df
        4
        """
        from sparsevar.var.diagnostics import normality

        return normality(self._fitted.shocks[:, self._estimate.varying], signif)

    def residual_checks(self, nlags: int = 10) -> pd.DataFrame:
        """Test each series' residuals alone, which works with any number of series.

        Parameters
        ----------
        nlags : int
            The longest lag of the Ljung-Box test.

        Returns
        -------
        DataFrame
            One row per series, with the Ljung-Box test of no autocorrelation and the Jarque-Bera
            test of normality.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> list(sv.SparseVAR(data).fit().residual_checks())
        ['ljung_box', 'ljung_box_pvalue', 'jarque_bera', 'jarque_bera_pvalue']
        """
        from sparsevar.var.diagnostics import by_series

        checks = by_series(self._residuals_of(np.ones(self.neqs, bool)), nlags)
        return checks.set_axis(self._labels.responses)
