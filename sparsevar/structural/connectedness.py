"""Diebold and Yilmaz's connectedness table."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.checks import check_number, check_size
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import unused_name
from sparsevar.networks.graphs import edge_list, to_graph
from sparsevar.process import Process
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.identification import KINDS, Identification

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Band = tuple[float, float]  # The shortest and the longest cycle, in rows.
SHORTEST_CYCLE = 2  # Up in one row and down in the next.
HELD_VALUES = 2**22  # Responses are transformed a few shocks at a time, to bound the memory.


def check_band(band: Any, horizon: int) -> Band | None:
    if band is None:
        return None
    if isinstance(band, str) or np.shape(band) != (2,):
        raise TypeError(f"band must be the shortest and the longest cycle in rows, not {band!r}.")
    shortest, longest = check_number("band's shortest cycle", band[0]), math.inf
    if band[1] is not None and band[1] != math.inf:
        longest = check_number("band's longest cycle", band[1])
    if shortest < 1 or longest <= max(shortest, SHORTEST_CYCLE):
        raise ValueError(
            f"band={band!r} must rise, in rows per cycle, as (2, 8) and (8, None) do. The shortest "
            "cycle has 2 rows, and a frequency of w radians is a cycle of 2 pi / w rows."
        )
    needed = math.ceil(2 * (shortest if longest == math.inf else longest))
    if horizon < needed or not _weights(horizon, (shortest, longest)).any():
        raise ValueError(
            f"horizon={horizon} is too short to tell band={band!r} from its neighbours. Use a "
            f"horizon well above {max(needed, horizon)}, or a wider band."
        )
    return shortest, longest


def _weights(horizon: int, band: Band) -> Floats:
    """Each Fourier frequency's weight in Parseval's sum, or zero outside the band."""
    (shortest, longest), turns = band, np.arange(horizon // 2 + 1)
    cycle = np.append(math.inf, horizon / turns[1:])
    inside = ((cycle > shortest) | (shortest <= SHORTEST_CYCLE)) & (cycle <= longest)
    mirrored = (turns > 0) & (2 * turns < horizon)
    return inside * (1 + mirrored) / horizon


def band_shares(process: Process, horizon: int, impact: Floats, band: Band) -> Floats:
    """[series, shock], as shares of the variance at all frequencies, so that bands add up."""
    weights = _weights(horizon, band)
    k = len(impact)
    check_size(horizon * k, f"horizon={horizon} with a band")
    within, whole, width = np.empty((k, k)), np.zeros(k), max(HELD_VALUES // (horizon * k), 1)
    for shocks in (slice(first, first + width) for first in range(0, k, width)):
        responses = np.array(list(process.responses(impact[:, shocks], horizon)))
        within[:, shocks] = np.tensordot(weights, np.abs(np.fft.rfft(responses, axis=0)) ** 2, 1)
        whole += (responses**2).sum(axis=(0, 2))
    return within / whole[:, None]


def describe(band: Band | None) -> str:
    """For a title."""
    if band is None:
        return ""
    shortest, longest = band
    span = f"over {shortest:g}" if longest == math.inf else f"{shortest:g} to {longest:g}"
    return f", cycles of {span} rows"


class Measure(NamedTuple):
    """Which forecast error variance is shared out, and among which shocks."""

    horizon: int
    identification: Identification
    band: Band | None

    @property
    def title(self) -> str:
        return f"Connectedness at horizon {self.horizon}{describe(self.band)}"

    def of(self, fitted: FittedVAR, names: Sequence[Hashable]) -> "Connectedness":
        impact = self.identification.impact(fitted.process)
        if self.band is None:
            shares = deque(fitted.process.variance_shares(self.horizon, impact), maxlen=1)[0]
        else:
            shares = band_shares(fitted.process, self.horizon, impact, self.band)
        return Connectedness(
            100 * shares,
            names,
            fitted.estimate.varying,
            self.horizon,
            self.identification.kind,
            self.band,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Connectedness:
    """Who explains whose forecast errors, in percent. Made by ``results.connectedness()``.

    Attributes
    ----------
    horizon : int
        The steps ahead of the forecasts.
    kind : {"generalized", "orthogonalized"}
        The kind of shocks.
    band : tuple of float or None
        The shortest and the longest cycle that count, in rows.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 100, seed=0).data).fit()
    >>> list(res.connectedness().table.index)
    ['y1', 'y2', 'y3', 'TO', 'NET']
    """

    _percent: Floats
    _names: Sequence[Hashable]
    _varying: Bools
    horizon: int
    kind: str
    band: Band | None

    def __repr__(self) -> str:
        return f"<{self._title}: {len(self._names)} series, total {self.total:.1f}%>"

    @property
    def _title(self) -> str:
        return Measure(self.horizon, KINDS[self.kind], self.band).title

    @property
    def _between(self) -> Floats:
        return self._percent * (1 - np.eye(len(self._percent)))

    @property
    def pairwise(self) -> pd.DataFrame:
        """Rows receive and columns transmit. Over all frequencies, each row sums to 100."""
        names = label_index(self._names)
        return pd.DataFrame(self._percent.copy(), names, names)

    @property
    def total(self) -> float:
        """The mean share that comes from other series. Constant series do not count."""
        return float(self._between.sum() / max(self._varying.sum(), 1))

    @property
    def within(self) -> float:
        """``total`` as a share of the variance in the band, instead of all the variance."""
        in_band = self._percent[self._varying].sum()
        return float(100 * self._between.sum() / in_band) if in_band else 0.0

    @property
    def directional(self) -> pd.DataFrame:
        """Each series' ``to_others``, ``from_others`` and their difference ``net``."""
        given, taken = self._between.sum(axis=0), self._between.sum(axis=1)
        columns = {"to_others": given, "from_others": taken, "net": given - taken}
        return pd.DataFrame(columns, label_index(self._names))

    @property
    def table(self) -> pd.DataFrame:
        """``pairwise`` with the margins FROM, TO and NET. The corner of TO holds ``total``.

        A margin whose name a series has taken gets a trailing underscore.
        """
        given, taken, net = self.directional.to_numpy().T
        cells = np.vstack(
            [np.column_stack([self._percent, taken]), [*given, self.total], [*net, np.nan]]
        )
        to, net_, from_ = (unused_name(name, self._names) for name in ("TO", "NET", "FROM"))
        rows, columns = [*self._names, to, net_], [*self._names, from_]
        return pd.DataFrame(cells, label_index(rows), label_index(columns))

    def graph(self, threshold: float = 0.0) -> "nx.DiGraph":
        """Make a graph with edges from transmitter to receiver.

        Parameters
        ----------
        threshold : float
            Keep the edges whose ``weight``, their entry of ``pairwise``, is above this percentage.

        Returns
        -------
        networkx.DiGraph
            Its nodes carry the columns of ``directional``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0, 0], [1, 0]], 200, seed=0)
        >>> list(sv.SparseVAR(data).fit().connectedness().graph(threshold=10).edges)
        [('y1', 'y2')]
        """
        sent = self._between.T
        present = sent > check_number("threshold", threshold, 0, 100)
        edges = edge_list(self._names, self._names, present, {"weight": sent})
        graph = to_graph(self._names, edges, directed=True)
        for node, margins in zip(graph, self.directional.to_dict("records"), strict=True):
            graph.nodes[node].update(margins)
        return graph

    def plot(self, threshold: float = 0.0, *, ax: "Axes | None" = None) -> "Figure":
        """Draw :meth:`graph`.

        Parameters
        ----------
        threshold : float
            Draw the edges above this percentage.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
        >>> figure = res.connectedness().plot(threshold=5)
        """
        from sparsevar.plotting.networks import plot_network

        return plot_network(self.graph(threshold), f"{self._title} (total {self.total:.1f}%)", ax)
