"""A fitted VAR's responses to shocks."""

from typing import TYPE_CHECKING

from sparsevar.checks import check_choice, check_steps
from sparsevar.dynamics.bootstrap import Bootstrap
from sparsevar.networks.responses import (
    RESPONSE_KINDS,
    SHOCK_KINDS,
    ImpulseResponses,
    ResponseKind,
    ShockKind,
    VarianceDecomposition,
)
from sparsevar.var.process_results import ProcessResults

if TYPE_CHECKING:
    pass


class ResponseResults(ProcessResults):
    @property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self._timeline, self._process, self._residuals, self._estimator)

    def irf(self, periods: int = 10, kind: ResponseKind = "orthogonalized") -> ImpulseResponses:
        """Impulse responses over ``periods`` steps.

        ``kind`` is "orthogonalized" (Cholesky, so the column order matters), "generalized" (it
        does not) or "unit" (one unit of one error).
        """
        periods = check_steps("periods", periods, 0)
        kind = check_choice("kind", kind, RESPONSE_KINDS)
        return ImpulseResponses(self._bootstrap, self.names, periods, kind)

    def fevd(self, periods: int = 10, kind: ShockKind = "orthogonalized") -> VarianceDecomposition:
        """The forecast error variance decomposition, "orthogonalized" or "generalized"."""
        periods = check_steps("periods", periods)
        kind = check_choice("kind", kind, SHOCK_KINDS)
        return VarianceDecomposition(self._bootstrap, self.names, periods, kind)
