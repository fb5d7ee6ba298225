"""A fitted VAR's connectedness."""

from collections import deque
from typing import TYPE_CHECKING

from sparsevar.checks import check_choice, check_steps
from sparsevar.networks.connectedness import Connectedness
from sparsevar.networks.responses import (
    SHOCK_KINDS,
    ShockKind,
)
from sparsevar.var.process_results import ProcessResults

if TYPE_CHECKING:
    pass


class ConnectednessResults(ProcessResults):
    def connectedness(self, horizon: int = 10, kind: ShockKind = "generalized") -> Connectedness:
        """Diebold and Yilmaz's table: "generalized" (2012) or "orthogonalized" (2009)."""
        horizon = check_steps("horizon", horizon)
        shares = self._process.variance_shares(horizon, check_choice("kind", kind, SHOCK_KINDS))
        return Connectedness(100 * deque(shares, maxlen=1)[0], self.names, horizon, kind)
