"""The network side of a result."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.base.results import Results
from sparsevar.checks import check_choice, check_flag, check_integer, check_jobs, check_resamples
from sparsevar.core.projection import Projection
from sparsevar.estimators.registry import estimator_for
from sparsevar.networks.graphs import edge_list, hub_table, to_graph, without_loops
from sparsevar.networks.scores import edge_scores
from sparsevar.networks.stability import NETWORK_KINDS, NetworkKind, StabilityResults, count_edges
from sparsevar.networks.subsamples import by_node

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NetworkResults(Results):
    @property
    def _standardized(self) -> Floats:
        """Coefficients in standard deviations of the response per one of the predictor."""
        x, y = (Projection(self._problem, part) for part in (self._problem.x, self._problem.y))
        usable = self._estimate.varying & ~y.constant
        return self._estimate.coef * x.spread / np.where(usable, y.spread, np.inf)[:, None]

    @property
    def _source_index(self) -> pd.Index:
        return pd.Index(self._labels.nodes, tupleize_cols=False)

    def edges(self, kind: NetworkKind = "directed") -> pd.DataFrame:
        """One network's edges, strongest first, with the attributes that its graph has.

        A directed edge has a ``weight`` (the norm of its standardised coefficients), their sum
        ``coefficient`` in the data's units, its ``sign`` and, in a VAR, ``lag1``, ``lag2``, ...
        A contemporaneous edge has the partial correlation as its ``weight``, and its ``sign``.
        """
        if check_choice("kind", kind, NETWORK_KINDS) == "contemporaneous":
            partial = self._estimate.partial_correlations
            attributes = {"weight": partial, "sign": np.sign(partial).astype(int)}
            return edge_list(self.names, self.names, np.triu(partial != 0, 1), attributes)
        labels, lag, coef = self._labels, self._problem.lag, self._estimate.coef

        def per_node(values: Floats) -> Floats:
            return by_node(values, labels.node, len(labels.nodes))

        weight, total = np.sqrt(per_node(self._standardized**2)), per_node(coef)
        attributes = {"weight": weight, "coefficient": total, "sign": np.where(total < 0, -1, 1)}
        for order in range(1, lag.max(initial=0) + 1):
            attributes[f"lag{order}"] = per_node(coef * (lag == order))
        return edge_list(labels.nodes, self.names, weight > 0, attributes)

    def directed_graph(self, *, self_loops: bool = True) -> "nx.DiGraph":
        """An edge from source to target wherever the source helps to predict it.

        A series' own lags are a self-loop. See :meth:`edges` for the attributes.
        """
        edges = (
            self.edges() if check_flag("self_loops", self_loops) else without_loops(self.edges())
        )
        return to_graph([*self._labels.nodes, *self.names], edges, directed=True)

    def contemporaneous_graph(self) -> "nx.Graph":
        """An edge wherever two errors are partially correlated; ``weight`` is that correlation."""
        return to_graph(self.names, self.edges("contemporaneous"), directed=False)

    def hubs(self) -> pd.DataFrame:
        """Each node's degrees and strengths, own lags aside, by descending out-degree."""
        return hub_table(self.directed_graph(self_loops=False), self.contemporaneous_graph())

    def edge_scores(
        self, *, n_resamples: int = 30, seed: int = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Rank every ordered pair, those that the fit set to zero included.

        A score is the norm of the pair's standardised coefficients, averaged over a path of
        penalties and over subsamples, and raised for sources with many strong edges.

        Returns
        -------
        DataFrame
            Sources in rows, targets in columns. Only the order of the scores has a meaning, and a
            VAR's diagonal is not comparable with the rest: own lags are penalised less.
        """
        labels = self._labels
        scores = edge_scores(
            self._problem, self._settings, self._estimate, labels.node, len(labels.nodes),
            check_resamples(n_resamples, 1), check_integer("seed", seed, 0),
            check_jobs(n_jobs),
        )  # fmt: skip
        return self._by_equation(scores, self._source_index)

    def edge_stability(
        self,
        n_resamples: int = 100,
        *,
        block_length: int | None = None,
        seed: int = 0,
        n_jobs: int | None = 1,
    ) -> StabilityResults:
        """Tune and fit again on random halves of the data, and count how often each edge returns.

        Parameters
        ----------
        n_resamples : int
            The number of halves.
        block_length : int, optional
            Draw blocks of this many rows. By default whole replicates are drawn if there are six
            or more, and otherwise blocks of ``nobs ** (1 / 3)`` rows (single rows in a regression).
        seed : int
            Fixes the halves.
        n_jobs : int
            Workers, through joblib.
        """
        labels = self._labels
        settings = self._settings.with_shape(self._estimate.shape)
        # Only the support is read, and a rougher solution has the same one.
        accuracy = settings.accuracy._replace(tol=max(settings.accuracy.tol, 1e-5))
        counts = count_edges(
            self._problem, estimator_for(replace(settings, accuracy=accuracy)), labels.node,
            len(labels.nodes), check_resamples(n_resamples),
            None if block_length is None else check_integer("block_length", block_length, 1),
            check_integer("seed", seed, 0), check_jobs(n_jobs),
        )  # fmt: skip
        return StabilityResults(labels.nodes, self.names, *counts)

    def plot_network(self, kind: NetworkKind = "directed", *, ax: "Axes | None" = None) -> "Figure":
        """Draw one network, without own lags."""
        from sparsevar.plotting.networks import plot_network

        if check_choice("kind", kind, NETWORK_KINDS) == "directed":
            return plot_network(self.directed_graph(self_loops=False), "Directed network", ax)
        return plot_network(self.contemporaneous_graph(), "Contemporaneous network", ax)
