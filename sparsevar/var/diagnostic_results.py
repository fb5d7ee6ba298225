"""The checks of a fitted VAR's residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.var.process_results import ProcessResults

if TYPE_CHECKING:
    pass


class DiagnosticResults(ProcessResults):
    @property
    def _places(self) -> Ints:
        timeline = self._timeline
        stride = 2 * (timeline.position.max() + 1)
        return (timeline.replicate * stride + timeline.position)[timeline.targets]

    def test_whiteness(self, nlags: int = 10, signif: float = 0.05, adjusted: bool = False) -> Any:
        """The portmanteau test of no residual autocorrelation, as statsmodels' result object.

        Each nonzero lag coefficient costs a degree of freedom. Use ``adjusted=True`` unless there
        are many more rows than series: the plain test then hardly ever rejects.
        """
        from sparsevar.var.diagnostics import whiteness

        residuals, count = (
            self._residuals[:, self._estimate.varying],
            np.count_nonzero(self._process.coefs),
        )
        return whiteness(residuals, self._places, int(count), nlags, signif, adjusted)

    def test_normality(self, signif: float = 0.05) -> Any:
        """The multivariate Jarque-Bera test, as statsmodels' result object."""
        from sparsevar.var.diagnostics import normality

        return normality(self._residuals[:, self._estimate.varying], signif)

    def residual_checks(self, nlags: int = 10) -> pd.DataFrame:
        """Ljung-Box and Jarque-Bera tests of each series alone, which work at any size."""
        from sparsevar.var.diagnostics import by_series

        own_lags = np.count_nonzero(self._process.coefs.diagonal(axis1=1, axis2=2), axis=0)
        residuals = self._residuals * self._estimate.varying
        return by_series(residuals, self._places, own_lags, nlags).set_axis(self._labels.responses)
