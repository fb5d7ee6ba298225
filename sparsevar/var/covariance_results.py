"""What the parts of a VAR's results share that rest on the errors' correlations."""

from sparsevar.estimators.common_variance import Errors
from sparsevar.exceptions import DataWarning, warn
from sparsevar.var.process_results import ProcessResults


class CovarianceResults(ProcessResults):
    def _warn_of_ignored_correlation(self) -> None:
        estimate = self._estimate
        if self._settings.method != "separate" or self._settings.factors:
            return
        if estimate.varying.any() and Errors(self._fitted.evidence, estimate).correlated:
            note = DataWarning(
                "The residuals are correlated, but method='separate' takes their covariance to be "
                "diagonal, so this leaves out all that happens within a period. Use the default "
                "method, or 'pwgl' for separate equations with an estimated covariance."
            )
            warn([note])
