"""Stability selection: how often each edge is found again in half of the data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_jobs,
    check_number,
    check_resamples,
)
from sparsevar.core.problem import Problem
from sparsevar.design.folds import draw_subsamples
from sparsevar.estimation import pipeline
from sparsevar.estimation.settings import Settings
from sparsevar.exceptions import warn_of_failed_refits
from sparsevar.inference.regulators import NO_CONTEMPORANEOUS
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import Labels
from sparsevar.networks.graphs import (
    NETWORK_KINDS,
    NetworkKind,
    by_node,
    edge_list,
    to_graph,
    without_loops,
)
from sparsevar.parallel import parallel_map

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_THRESHOLD = 0.5


def _refit(
    problem: Problem, settings: Settings, node: Ints, n_nodes: int, rows: Ints
) -> tuple[Floats, Floats, bool]:
    """Each edge's sign in one subsample, with NaN for no edge."""
    fit = pipeline.fit(problem.take(rows), settings)
    found = by_node(abs(fit.coef), node, n_nodes) > 0
    directed = np.where(found, np.sign(by_node(fit.coef, node, n_nodes)), np.nan)
    precision = fit.covariance.graph_precision if problem.regulators is None else np.empty((0, 0))
    contemporaneous = np.where(precision != 0, -np.sign(precision), np.nan)
    np.fill_diagonal(contemporaneous, np.nan)
    return directed.astype(np.float16), contemporaneous.astype(np.float16), fit.report.converged


def edge_stability(
    problem: Problem,
    labels: Labels,
    settings: Settings,
    n_resamples: int,
    block_length: int | None,
    seed: int,
    n_jobs: int | None,
) -> "StabilityResults":
    """For both networks: the share of subsamples with each edge, and its mean sign."""
    n_resamples = check_resamples(n_resamples)
    if block_length is not None:
        block_length = check_integer("block_length", block_length, 1)
    seed, n_jobs = check_integer("seed", seed, 0), check_jobs(n_jobs)
    if problem.regulators is not None:
        labels = labels.with_nodes(problem.regulators)
    node, n_nodes = labels.node, len(labels.nodes)
    units = problem.rows.units(block_length)
    subsamples = draw_subsamples(units, 0.5, n_resamples, seed)
    if units.max() < 3 or min(map(len, subsamples)) < problem.min_rows:
        raise ValueError(
            f"{len(units)} rows in {units.max() + 1} blocks are too few to fit halves of. "
            "Stability selection needs more rows, or a shorter block_length."
        )
    # Only the support is read, and a rougher solution has the same one.
    accuracy = settings.accuracy._replace(tol=max(settings.accuracy.tol, 1e-5))
    shared = (problem, replace(settings.sparse_member, accuracy=accuracy), node, n_nodes)
    q, failures = len(problem.names), 0
    paired = q * (problem.regulators is None)
    totals = (np.zeros((2, n_nodes, q)), np.zeros((2, paired, paired)))
    for *signs, converged in parallel_map(_refit, shared, subsamples, n_jobs, "stability"):
        failures += not converged
        for total, sign in zip(totals, signs, strict=True):
            total += [~np.isnan(sign), np.nan_to_num(sign)]
    warn_of_failed_refits(failures, n_resamples)
    shares = (total / n_resamples for total in totals)
    return StabilityResults(labels.nodes, labels.responses.tolist(), *shares)


@dataclass(frozen=True, eq=False, repr=False)
class StabilityResults:
    """Selection frequencies of the edges of both networks. Made by ``results.edge_stability()``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
    >>> float(sv.SparseVAR(data).fit().edge_stability(4).directed.loc["y1", "y2"])
    1.0
    """

    _sources: Sequence[Hashable]
    _targets: Sequence[Hashable]
    _directed: Floats
    _contemporaneous: Floats

    @property
    def _paired(self) -> Floats:
        if not self._contemporaneous.size:
            raise ValueError(NO_CONTEMPORANEOUS)
        return self._contemporaneous

    @property
    def directed(self) -> pd.DataFrame:
        """The share of subsamples with each edge: sources in rows, targets in columns."""
        rows, columns = label_index(self._sources, "source"), label_index(self._targets, "target")
        return pd.DataFrame(self._directed[0].copy(), rows, columns)

    @property
    def contemporaneous(self) -> pd.DataFrame:
        """The share of subsamples with each contemporaneous edge."""
        names = label_index(self._targets)
        return pd.DataFrame(self._paired[0].copy(), names, names)

    def edges(
        self, kind: NetworkKind = "directed", threshold: float = DEFAULT_THRESHOLD
    ) -> pd.DataFrame:
        """List the stable edges of one network.

        Parameters
        ----------
        kind : {"directed", "contemporaneous"}
            The network.
        threshold : float
            Keep edges found in more than this share of the subsamples (in all of them, at 1).

        Returns
        -------
        DataFrame
            ``weight`` and ``stability`` are both that share; ``sign`` is the more frequent sign.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> stability = sv.SparseVAR(data).fit().edge_stability(4)
        >>> stability.edges(threshold=0.9)["target"].tolist()
        ['y2']
        """
        directed = check_choice("kind", kind, NETWORK_KINDS) == "directed"
        share, sign = self._directed if directed else self._paired
        present = (share > check_number("threshold", threshold, 0, 1)) | (share == 1)
        attributes = {"weight": share, "stability": share, "sign": np.where(sign < 0, -1, 1)}
        if directed:
            return edge_list(self._sources, self._targets, present, attributes)
        return edge_list(self._targets, self._targets, np.triu(present), attributes)

    def directed_graph(
        self, threshold: float = DEFAULT_THRESHOLD, *, self_loops: bool = True
    ) -> "nx.DiGraph":
        """Build the graph of the stable directed edges.

        Parameters
        ----------
        threshold : float
            As in :meth:`edges`.
        self_loops : bool
            Whether a series' own lags appear, as an edge to itself.

        Returns
        -------
        networkx.DiGraph

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> stability = sv.SparseVAR(data).fit().edge_stability(4)
        >>> list(stability.directed_graph(0.9).edges)
        [('y1', 'y2')]
        """
        edges = self.edges("directed", threshold)
        if not check_flag("self_loops", self_loops):
            edges = without_loops(edges)
        return to_graph([*self._sources, *self._targets], edges, directed=True)

    def contemporaneous_graph(self, threshold: float = DEFAULT_THRESHOLD) -> "nx.Graph":
        """Build the graph of the stable contemporaneous edges.

        Parameters
        ----------
        threshold : float
            As in :meth:`edges`.

        Returns
        -------
        networkx.Graph

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> stability = sv.SparseVAR(data).fit().edge_stability(4)
        >>> list(stability.contemporaneous_graph(0.9).edges)
        []
        """
        return to_graph(self._targets, self.edges("contemporaneous", threshold), directed=False)

    def plot(
        self,
        kind: NetworkKind = "directed",
        threshold: float = DEFAULT_THRESHOLD,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the stable edges of one network.

        Parameters
        ----------
        kind, threshold : optional
            As in :meth:`edges`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> stability = sv.SparseVAR(data).fit().edge_stability(4)
        >>> len(stability.plot().axes)
        1
        """
        from sparsevar.plotting.networks import plot_network

        kind = check_choice("kind", kind, NETWORK_KINDS)
        graphs = {"directed": self.directed_graph(threshold, self_loops=False)}
        if kind == "contemporaneous" or self._contemporaneous.size:
            graphs["contemporaneous"] = self.contemporaneous_graph(threshold)
        title = f"Stable {kind} edges (frequency above {threshold:g})"
        return plot_network(graphs[kind], title, ax, list(graphs.values()))
