"""Diebold and Yilmaz's connectedness table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_number
from sparsevar.networks.graphs import edge_list, label_index, to_graph

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Connectedness:
    """Who explains whose forecast errors, in percent. Made by ``results.connectedness()``."""

    _percent: Floats
    _names: Sequence[Hashable]
    horizon: int
    kind: str

    @property
    def _between(self) -> Floats:
        return self._percent * (1 - np.eye(len(self._percent)))

    @property
    def pairwise(self) -> pd.DataFrame:
        """Rows receive and columns transmit. Each row sums to 100."""
        names = label_index(self._names)
        return pd.DataFrame(self._percent.copy(), names, names)

    @property
    def total(self) -> float:
        """The mean share that comes from other series."""
        return float(self._between.sum() / len(self._names))

    @property
    def directional(self) -> pd.DataFrame:
        """Each series' ``to_others``, ``from_others`` and their difference ``net``."""
        given, taken = self._between.sum(axis=0), self._between.sum(axis=1)
        columns = {"to_others": given, "from_others": taken, "net": given - taken}
        return pd.DataFrame(columns, label_index(self._names))

    @property
    def table(self) -> pd.DataFrame:
        """``pairwise`` with the margins FROM, TO and NET. The corner of TO holds ``total``."""
        given, taken, net = self.directional.to_numpy().T
        cells = np.vstack(
            [np.column_stack([self._percent, taken]), [*given, self.total], [*net, np.nan]]
        )
        rows, columns = [*self._names, "TO", "NET"], [*self._names, "FROM"]
        return pd.DataFrame(cells, label_index(rows), label_index(columns))

    def graph(self, threshold: float = 0.0) -> "nx.DiGraph":
        """Edges from transmitter to receiver, with a ``weight`` above ``threshold`` percent."""
        sent = self._between.T
        present = sent > check_number("threshold", threshold, 0, 100)
        edges = edge_list(self._names, self._names, present, {"weight": sent})
        graph = to_graph(self._names, edges, directed=True)
        for name, margins in zip(self._names, self.directional.to_dict("records"), strict=True):
            graph.nodes[name].update(margins)
        return graph

    def plot(self, threshold: float = 0.0, *, ax: "Axes | None" = None) -> "Figure":
        """Draw :meth:`graph`."""
        from sparsevar.plotting.networks import plot_network

        title = f"Connectedness at horizon {self.horizon} (total {self.total:.1f}%)"
        return plot_network(self.graph(threshold), title, ax)
