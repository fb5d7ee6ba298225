"""Impulse responses and forecast error variance decompositions."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_integer, check_jobs, check_number, check_resamples
from sparsevar.dynamics.bootstrap import Bootstrap
from sparsevar.dynamics.process import Process
from sparsevar.exceptions import warn_of_failed_refits
from sparsevar.inputs.alignment import positions_of
from sparsevar.networks.graphs import label_index
from sparsevar.parallel import parallel_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ShockKind = Literal["orthogonalized", "generalized"]
ResponseKind = Literal["unit", "orthogonalized", "generalized"]
SHOCK_KINDS = ("orthogonalized", "generalized")
RESPONSE_KINDS = ("unit", *SHOCK_KINDS)
MAX_DRAW_BYTES = 2e9


def _responses(periods: int, kind: str, process: Process) -> Floats:
    return np.array(list(process.responses(process.impact(kind), periods + 1)))


def _shares(periods: int, kind: str, process: Process) -> Floats:
    return np.stack(list(process.variance_shares(periods, kind)), axis=1)


def _draw(
    bootstrap: Bootstrap, statistic: Callable[[Process], Floats], seed: np.random.SeedSequence
) -> tuple[Floats, bool]:
    process, converged = bootstrap.refit(seed)
    return statistic(process), converged


def _bands(
    bootstrap: Bootstrap,
    statistic: Callable[[Process], Floats],
    alpha: float,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    n_resamples = check_resamples(n_resamples)
    seeds = np.random.SeedSequence(check_integer("seed", seed, 0)).spawn(n_resamples)
    point = statistic(bootstrap.process)
    if n_resamples * point.nbytes > MAX_DRAW_BYTES:
        raise ValueError(
            f"{n_resamples} resamples of {point.size:,} values need "
            f"{n_resamples * point.nbytes / 1e9:.1f} GB. Use fewer periods or resamples."
        )
    draws = np.empty((n_resamples, *point.shape))
    shared = (bootstrap, statistic)
    converged = np.empty(n_resamples, bool)
    for i, draw in enumerate(parallel_map(_draw, shared, seeds, check_jobs(n_jobs), "bootstrap")):
        draws[i], converged[i] = draw
    warn_of_failed_refits(int((~converged).sum()), n_resamples)
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, overwrite_input=True)
    return lower, upper


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponses:
    """Responses to shocks over ``periods`` steps. Made by ``results.irf()``.

    Arrays are laid out as in statsmodels: ``[step, responding series, shocked series]``, with
    step 0 the moment of the shock.
    """

    _bootstrap: Bootstrap
    _names: Sequence[Hashable]
    periods: int
    kind: ResponseKind

    @property
    def values(self) -> Floats:
        """Responses of the ``kind`` that was asked for."""
        return _responses(self.periods, self.kind, self._bootstrap.process)

    @property
    def irfs(self) -> Floats:
        """Responses to one unit of a single series' error."""
        return _responses(self.periods, "unit", self._bootstrap.process)

    @property
    def orth_irfs(self) -> Floats:
        """Responses to one standard deviation of Cholesky shocks, in the order of the columns."""
        return _responses(self.periods, "orthogonalized", self._bootstrap.process)

    @property
    def generalized_irfs(self) -> Floats:
        """Responses to one standard deviation of an error, with the others moving as they do."""
        return _responses(self.periods, "generalized", self._bootstrap.process)

    def to_frame(self) -> pd.DataFrame:
        """``values`` with one row per (impulse, step) and one column per response."""
        names = label_index(self._names)
        rows = pd.MultiIndex.from_product(
            [names, range(self.periods + 1)], names=["impulse", "step"]
        )
        return pd.DataFrame(self.values.transpose(2, 0, 1).reshape(len(rows), -1), rows, names)

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> tuple[Floats, Floats]:
        """Lower and upper percentile bands of ``values``, from a residual bootstrap.

        Each resample is tuned and fitted anew. The bands show how the penalised estimate varies;
        they share its shrinkage toward zero.
        """
        statistic = partial(_responses, self.periods, self.kind)
        return _bands(self._bootstrap, statistic, alpha, n_resamples, seed, n_jobs)

    def plot(
        self,
        impulse: Hashable | list[Hashable] | None = None,
        response: Hashable | list[Hashable] | None = None,
        *,
        bands: tuple[Floats, Floats] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """One panel per pair. ``bands`` come from :meth:`bands`.

        Where there are too many series and none are named, those with the largest effects on
        each other are shown. ``ax`` needs a single pair.
        """
        from sparsevar.plotting.responses import plot_responses

        def positions(chosen: Hashable | list[Hashable] | None) -> list[int] | None:
            if chosen is None:
                return None
            wanted = chosen if isinstance(chosen, list) else [chosen]
            return list(positions_of(wanted, self._names, "No series is named"))

        values, spread = self.values, np.sqrt(self._bootstrap.process.covariance.diagonal())
        if bands is not None and np.shape(bands) != (2, *values.shape):
            raise ValueError("bands must be the pair that this object's bands() returned.")
        return plot_responses(
            values,
            self._names,
            spread,
            self.kind,
            positions(impulse),
            positions(response),
            bands,
            ax,
        )


@dataclass(frozen=True, eq=False, repr=False)
class VarianceDecomposition:
    """Forecast error variance shares at horizons 1 to ``periods``. Made by ``results.fevd()``."""

    _bootstrap: Bootstrap
    _names: Sequence[Hashable]
    periods: int
    kind: ShockKind

    @property
    def decomp(self) -> Floats:
        """As in statsmodels: ``[series, horizon - 1, shock]``. The last axis sums to one."""
        return _shares(self.periods, self.kind, self._bootstrap.process)

    def to_frame(self) -> pd.DataFrame:
        """``decomp`` with one row per (series, horizon) and one column per shock."""
        names, horizons = label_index(self._names), range(1, self.periods + 1)
        rows = pd.MultiIndex.from_product([names, horizons], names=["series", "horizon"])
        return pd.DataFrame(self.decomp.reshape(len(rows), -1), rows, names)

    def bands(
        self, alpha: float = 0.05, *, n_resamples: int = 200, seed: int = 0, n_jobs: int | None = 1
    ) -> tuple[Floats, Floats]:
        """Percentile bands of ``decomp``, as in :meth:`ImpulseResponses.bands`."""
        statistic = partial(_shares, self.periods, self.kind)
        return _bands(self._bootstrap, statistic, alpha, n_resamples, seed, n_jobs)
