"""A fitted VAR's responses to shocks."""

import numpy as np

from sparsevar.checks import check_choice, check_flag, check_steps
from sparsevar.networks.responses import (
    RESPONSE_KINDS,
    SHOCK_KINDS,
    ImpulseResponses,
    ResponseKind,
    Series,
    ShockKind,
    series_positions,
)
from sparsevar.networks.variance_decomposition import VarianceDecomposition
from sparsevar.var.covariance_results import CovarianceResults
from sparsevar.var.evidence_results import EvidenceResults


class ResponseResults(EvidenceResults, CovarianceResults):
    def irf(
        self,
        periods: int = 10,
        kind: ResponseKind = "orthogonalized",
        *,
        impulse: Series = None,
        cumulative: bool = False,
    ) -> ImpulseResponses:
        """Trace how every series responds to a shock.

        Parameters
        ----------
        periods : int
            The number of steps after the shock.
        kind : {"orthogonalized", "generalized", "unit"}
            Shocks from a Cholesky factor (the order of the columns matters), to one error with the
            others moving as they usually do (it does not), or of one unit to one error alone.
        impulse : label or list of labels, optional
            The series to shock; by default each in turn. Fewer make the bands faster and smaller.
        cumulative : bool
            Sum the responses over the steps so far. For a differenced series that is the response
            of its level.

        Returns
        -------
        ImpulseResponses

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> res.irf(6, "generalized", impulse="y2", cumulative=True).values.shape
        (7, 4, 1)
        """
        if check_choice("kind", kind, RESPONSE_KINDS) != "unit":
            self._warn_of_ignored_correlation()
        shocks = series_positions(impulse, self.names, "impulse")
        return ImpulseResponses(
            self._fitted,
            self.names,
            np.arange(self.neqs) if shocks is None else shocks,
            check_steps("periods", periods, 0),
            kind,
            check_flag("cumulative", cumulative),
        )

    def fevd(self, periods: int = 10, kind: ShockKind = "orthogonalized") -> VarianceDecomposition:
        """Split each series' forecast error variance among the shocks.

        Parameters
        ----------
        periods : int
            The longest horizon.
        kind : {"orthogonalized", "generalized"}
            As in :meth:`irf`. Generalized shares are scaled to sum to one.

        Returns
        -------
        VarianceDecomposition

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> float(res.fevd(6).decomp[0, -1].sum().round(6))
        1.0
        """
        periods = check_steps("periods", periods)
        kind = check_choice("kind", kind, SHOCK_KINDS)
        self._warn_of_ignored_correlation()
        return VarianceDecomposition(self._fitted, self.names, periods, kind)
