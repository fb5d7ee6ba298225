"""The network side of a result."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.base.resampling_results import ResamplingResults
from sparsevar.checks import check_choice, check_flag, check_number
from sparsevar.core.projection import Projection
from sparsevar.exceptions import warn
from sparsevar.inference.ftests import discoveries
from sparsevar.networks.graphs import (
    NETWORK_KINDS,
    NetworkKind,
    edge_list,
    hub_table,
    to_graph,
    without_loops,
)
from sparsevar.networks.subsamples import by_node

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NetworkResults(ResamplingResults):
    def _standardize(self, coef: Floats) -> Floats:
        """Coefficients in standard deviations of the response per one of the predictor."""
        x, y = (Projection(self._problem, part) for part in (self._problem.x, self._problem.y))
        usable = self._estimate.varying & ~y.constant
        return coef * x.spread / np.where(usable, y.spread, np.inf)[:, None]

    @property
    def _standardized(self) -> Floats:
        return self._standardize(self._estimate.coef)

    def _by_node(self, values: Floats) -> Floats:
        return by_node(values, self._labels.node, len(self._labels.nodes))

    def _discovered_coef(self, fdr: float) -> Floats:
        """Least squares on the edges discovered, controlling for what the tests selected."""
        found, design = self._discoveries(fdr), self._granger.design
        return design.in_units(design.regress(design.support | found)[0]) * found

    def _directed_edges(self, pvalues: bool = False, fdr: float | None = None) -> pd.DataFrame:
        labels, lag = self._labels, self._problem.lag
        coef = self._network.coef if fdr is None else self._discovered_coef(fdr)
        weight, total = np.sqrt(self._by_node(self._standardize(coef) ** 2)), self._by_node(coef)
        attributes = {"weight": weight, "coefficient": total, "sign": np.where(total < 0, -1, 1)}
        for order in np.unique(lag[lag > 0]):
            attributes[f"lag{order}"] = self._by_node(coef * (lag == order))
        if pvalues:
            attributes["pvalue"], known = np.ones(weight.shape), labels.node >= 0
            by_predictor = self._pvalues("directed")[self._problem.source[known]]
            np.fmin.at(attributes["pvalue"], labels.node[known], by_predictor)
        return edge_list(labels.nodes, self.names, weight > 0, attributes)

    def _contemporaneous_edges(
        self, pvalues: bool = False, fdr: float | None = None
    ) -> pd.DataFrame:
        partial = self._estimate.partial_correlations
        above = np.triu(np.ones(partial.shape, bool), 1)
        tested = {"pvalue": self._pvalues("contemporaneous")} if pvalues else {}
        if fdr is not None:
            found = discoveries(np.where(above, tested["pvalue"], np.nan), fdr)
            partial = self._contemporaneous_tests[0] * found
        attributes = {"weight": partial, "sign": np.sign(partial).astype(int), **tested}
        return edge_list(self.names, self.names, above & (partial != 0), attributes)

    def edges(
        self, kind: NetworkKind = "directed", *, pvalues: bool = False, fdr: float | None = None
    ) -> pd.DataFrame:
        """List one network's edges, strongest first.

        Parameters
        ----------
        kind : {"directed", "contemporaneous"}
            The network.
        pvalues : bool
            Add each edge's ``pvalue`` from :meth:`edge_pvalues`.
        fdr : float, optional
            List the edges that tests of all pairs discover at this false discovery rate, instead
            of those that the fit kept, each with its ``pvalue``. The other attributes then
            come from unpenalised estimates, since the fit may have set an edge to zero.

        Returns
        -------
        DataFrame
            ``source``, ``target``, and the attributes that the graph has. A directed edge has a
            ``weight`` (the norm of its standardised coefficients), their sum ``coefficient`` in
            the data's units, its ``sign`` and, in a VAR, ``lag1``, ``lag2``, ... A contemporaneous
            edge has the partial correlation as its ``weight``, and its ``sign``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.6, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().edges(fdr=0.01)[["source", "target", "sign"]]
          source target  sign
        0     y1     y2     1
        """
        directed = check_choice("kind", kind, NETWORK_KINDS) == "directed"
        if fdr is not None:
            fdr = check_number("fdr", fdr, 0, 1, strict=True)
        pvalues = check_flag("pvalues", pvalues) or fdr is not None
        warn(self._profile_notes)
        return (self._directed_edges if directed else self._contemporaneous_edges)(pvalues, fdr)

    def directed_graph(self, *, self_loops: bool = True, fdr: float | None = None) -> "nx.DiGraph":
        """Build the graph with an edge wherever a source helps to predict a target.

        Parameters
        ----------
        self_loops : bool
            Whether a series' own lags appear, as an edge to itself.
        fdr : float, optional
            Keep the edges that tests discover at this false discovery rate, as in :meth:`edges`.

        Returns
        -------
        networkx.DiGraph
            With the attributes of :meth:`edges`.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> list(sv.SparseVAR(data).fit().directed_graph(self_loops=False, fdr=0.01).edges)
        [('y1', 'y2')]
        """
        edges = self.edges(fdr=fdr)
        if not check_flag("self_loops", self_loops):
            edges = without_loops(edges)
        return to_graph([*self._labels.nodes, *self.names], edges, directed=True)

    def contemporaneous_graph(self, *, fdr: float | None = None) -> "nx.Graph":
        """Build the graph with an edge wherever two errors are correlated, given all the others.

        Parameters
        ----------
        fdr : float, optional
            Keep the edges that tests discover at this false discovery rate, as in :meth:`edges`.

        Returns
        -------
        networkx.Graph
            An edge's ``weight`` is the partial correlation.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(3, 300, seed=0).data
        >>> list(sv.SparseVAR(data, lags=2).fit().contemporaneous_graph(fdr=0.01).edges)
        [('y1', 'y2'), ('y2', 'y3')]
        """
        return to_graph(self.names, self.edges("contemporaneous", fdr=fdr), directed=False)

    def hubs(self) -> pd.DataFrame:
        """Count and add up each node's edges, own lags aside.

        Returns
        -------
        DataFrame
            Degrees and strengths, by descending out-degree.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.6, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().hubs().index[0]
        'y1'
        """
        return hub_table(self.directed_graph(self_loops=False), self.contemporaneous_graph())

    def plot_network(
        self, kind: NetworkKind = "directed", *, fdr: float | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw one network, without own lags.

        Parameters
        ----------
        kind : {"directed", "contemporaneous"}
            The network. With up to 50 nodes, each has the same place in both.
        fdr : float, optional
            Draw the edges that tests discover at this false discovery rate, as in :meth:`edges`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2).fit()
        >>> len(res.plot_network().axes)
        1
        """
        from sparsevar.plotting.networks import plot_network

        kind = check_choice("kind", kind, NETWORK_KINDS)
        graphs = {
            "directed": self.directed_graph(self_loops=False, fdr=fdr),
            "contemporaneous": self.contemporaneous_graph(fdr=fdr),
        }
        title = f"{kind.capitalize()} network"
        if fdr is not None:
            title += f" (false discovery rate {fdr:g})"
        return plot_network(graphs[kind], title, ax, list(graphs.values()))
