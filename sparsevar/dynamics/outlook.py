"""The law of a path's last steps, in levels: from a complete past, or through scattered cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.dynamics.conditioning import ConditionalLaw
from sparsevar.dynamics.process import Process
from sparsevar.dynamics.shocks import Sampler
from sparsevar.dynamics.volatility import Garch


@dataclass(frozen=True, eq=False)
class FreeOutlook:
    """The recent rows are known and the future is not, so the process only has to be run."""

    process: Process
    recent: Floats
    pushes: Floats
    garch: Garch | None = None
    first_variances: Floats | None = None  # With ``garch``: over the long-run ones.

    @cached_property
    def mean(self) -> Floats:
        """[row, series]: the recent rows, then the steps."""
        return np.concatenate([self.recent, self.process.run(self.recent, self.pushes)])

    def covariances(self, *, diagonal: bool = False, cumulative: bool = False) -> Floats:
        def of(impact: Floats, decay: float = 1.0) -> Floats:
            return self.process.error_covariances(
                impact, len(self.pushes), diagonal=diagonal, cumulative=cumulative, decay=decay
            )

        usual = self.process.cholesky()
        if self.garch is None or self.first_variances is None:
            return of(usual)
        # The shocks' covariance returns from the present one to the usual one.
        present, decay = np.sqrt(self.first_variances)[:, None] * usual, self.garch.persistence
        with np.errstate(invalid="ignore"):
            return of(usual) - of(usual, decay) + of(present, decay)

    def draws(self, count: int, sample: Sampler, rng: np.random.Generator) -> Floats:
        """[draw, row, series], over the rows of ``mean``."""
        shocks = sample((count, len(self.pushes)))
        if self.garch is not None and self.first_variances is not None:
            spread = self.process.error_spread
            shocks = spread * self.garch.simulate(self.first_variances, shocks / spread)
        recent = np.broadcast_to(self.recent, (count, *self.recent.shape))
        return np.concatenate([recent, self.process.run(recent, self.pushes + shocks)], axis=1)


@dataclass(frozen=True, eq=False)
class ConditionalOutlook:
    """The past has holes, or some of the future is given. Its methods are ``FreeOutlook``'s."""

    law: ConditionalLaw
    steps: int

    @property
    def mean(self) -> Floats:
        return self.law.mean

    def covariances(self, *, diagonal: bool = False, cumulative: bool = False) -> Floats:
        rows, k = self.mean.shape
        first = rows - self.steps
        if not cumulative:
            return self.law.variances()[first:] if diagonal else self.law.covariances(first)
        weights, sums = np.zeros((k, rows, k), bool), []
        for row in range(first, rows):
            weights[:, row] = np.eye(k)
            covariance = self.law.covariance_of(weights)
            sums.append(covariance.diagonal() if diagonal else covariance)
        return np.array(sums)

    def draws(self, count: int, sample: Sampler, rng: np.random.Generator) -> Floats:
        return self.law.draws(count, rng, sample((count, len(self.mean))))
