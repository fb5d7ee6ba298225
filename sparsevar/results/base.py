"""The labelled view of an estimate that both models share."""

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_jobs,
    check_number,
    check_resamples,
)
from sparsevar.core.covariance import Covariance, require_all_pairs
from sparsevar.core.estimate import Candidate, Estimate, dense, entries
from sparsevar.core.problem import Problem
from sparsevar.estimation.settings import Plan, Settings
from sparsevar.exceptions import warn
from sparsevar.inference.edges import EdgeTests
from sparsevar.inference.refit import RefitResults, refit
from sparsevar.inputs.frames import label_index
from sparsevar.inputs.names import Labels
from sparsevar.networks.graphs import (
    EDGE_KINDS,
    EdgeKind,
    contemporaneous_edges,
    degree_table,
    directed_edges,
    hub_table,
    standardized_table,
    to_graph,
    without_loops,
)
from sparsevar.networks.scores import edge_scores
from sparsevar.networks.stability import StabilityResults, edge_stability
from sparsevar.results.tuning import FitTuning
from sparsevar.storage import archive, records

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

NOTEBOOK_ROWS = 10  # Of each table that a notebook shows unasked, so that all fit on a screen.


@dataclass(frozen=True, eq=False, repr=False)
class Results(ABC):
    """Every table and array handed out is a copy, so a result never changes."""

    model: Any  # Models import their results, so the type cannot be named here.
    _plan: Plan
    _problem: Problem
    _labels: Labels
    _estimate: Estimate

    def __repr__(self) -> str:
        content = f"{len(entries(self._estimate.coef)[0])} nonzero coefficients"
        if members := self._estimate.tuning.members:
            content = f"an average of {sum(member.weight > 0 for member in members)} fits"
        elif self._estimate.posterior is not None:
            content = "a Minnesota prior"
        return f"<{type(self).__name__}: {self.neqs} equations, {self.nobs} rows, {content}>"

    def _repr_html_(self) -> str:
        return self.summary(NOTEBOOK_ROWS)._repr_html_()

    @abstractmethod
    def summary(self, max_rows: int = 40, *, pvalues: bool = False) -> "Summary": ...

    @property
    def _settings(self) -> Settings:
        return self._plan.settings

    @cached_property
    def _tests(self) -> EdgeTests:
        return EdgeTests(self._problem, self._labels, self._estimate, self._settings.weights)

    def _tests_of(self, kind: EdgeKind) -> EdgeTests:
        if kind == "between":
            raise ValueError("Only a SparseVAR with replicates= has a network between subjects.")
        return self._tests

    @cached_property
    def _residuals(self) -> Floats:
        return self._estimate.residuals(self._problem)

    @property
    def _latest(self) -> Estimate:
        """The estimate as the last row leaves it."""
        return self._estimate

    @cached_property
    def _params(self) -> Floats:
        fitted = self._latest
        constant = [fitted.intercept] if self._problem.intercept else []
        return np.vstack([*constant, fitted.free_coef.T, dense(fitted.coef).T])

    def _by_equation(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index.copy(), self._labels.responses.copy(), copy=True)

    def _by_parameter(self, values: Floats) -> pd.DataFrame:
        rows = [*self._labels.unpenalised, *self._labels.predictors]
        return self._by_equation(values, label_index(rows))

    @property
    def _regression(self) -> Problem:
        """The rows that the coefficients were fitted to."""
        return self._problem

    @property
    def _evidence(self) -> Problem:
        """The problem to take subsamples of."""
        return self._problem

    @property
    def _ranked(self) -> Problem:
        """The problem that ``edge_scores`` ranks."""
        return self._evidence

    @property
    def _source_index(self) -> pd.Index:
        return label_index(self._labels.nodes)

    @property
    def _paired(self) -> Covariance:
        """The covariance, for a matrix of all pairs."""
        if self._problem.regulators is not None:
            require_all_pairs(self.neqs)
        return self._estimate.covariance

    def _contemporaneous_if_any(self, fdr: float | None = None) -> "nx.Graph":
        import networkx as nx

        return (
            self.contemporaneous_graph(fdr=fdr) if self._problem.regulators is None else nx.Graph()
        )

    @property
    def _standardized(self) -> pd.DataFrame:
        """The shared predictors' coefficients in standard deviations, with equations in rows."""
        return standardized_table(self._problem, self._labels, self._estimate)

    @cached_property
    def tuning(self) -> FitTuning:
        """All that the fit chose, for ``fit(tuning=)``.

        Files saved before version 0.3 do not hold it, so their result is fitted again to find it.
        """
        choices = self._estimate.tuning
        if not choices.complete:
            choices = self.model._fit(self._plan)._estimate.tuning
        return FitTuning(choices, self._plan.options, self.model._terms)

    @property
    def params(self) -> pd.DataFrame:
        """Coefficients in the data's units, with the equations in columns."""
        return self._by_parameter(self._params)

    @property
    def intercept(self) -> Floats:
        """Each equation's constant. If the level moves, it is the one after the last row."""
        return self._latest.intercept.copy()

    @property
    def precision(self) -> pd.DataFrame:
        """The errors' inverse covariance. It is sparse unless there are ``loadings``."""
        return self._by_equation(self._paired.precision, self._labels.responses)

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The inverse of ``precision``. It divides by ``nobs``, as ``sigma_u_mle`` does."""
        return self._by_equation(self._paired.matrix, self._labels.responses)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each error's response to one standard deviation of each common factor, if any."""
        loadings = self._estimate.covariance.loadings
        values = np.empty((self.neqs, 0)) if loadings is None else loadings
        factors = [f"factor{number + 1}" for number in range(values.shape[1])]
        return pd.DataFrame(values, self._labels.responses.copy(), factors, copy=True)

    @property
    def partial_corr(self) -> pd.DataFrame:
        """Correlations of two errors given all the others, and given any common factors."""
        return self._by_equation(self._paired.partial_correlations, self._labels.responses)

    @property
    def resid(self) -> pd.DataFrame:
        """Residuals on the rows fitted."""
        return self._by_equation(self._residuals, self._labels.rows)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted values on the rows fitted."""
        return self._by_equation(self._problem.y - self._residuals, self._labels.rows)

    @property
    def row_weights(self) -> pd.Series:
        """How much each row counted: one, or less where a robust fit discounted the whole row."""
        found = self._estimate.outliers
        weights = 1.0 if found is None else found.row_weights
        return pd.Series(weights, self._labels.rows.copy(), name="weight", copy=True)

    @property
    def outliers(self) -> pd.DataFrame:
        """True at each cell that a robust fit discounted, on the rows fitted."""
        found = self._estimate.outliers
        cells = np.zeros((self.nobs, self.neqs), bool) if found is None else found.cells
        return self._by_equation(cells, self._labels.rows)

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._problem.y)

    @property
    def neqs(self) -> int:
        """The number of equations."""
        return len(self._labels.responses)

    @property
    def names(self) -> list[Hashable]:
        """The equations' labels."""
        return self._labels.responses.tolist()

    @cached_property
    def llf(self) -> float:
        """The Gaussian log-likelihood at ``params`` and ``precision``, without constant series."""
        return self._estimate.covariance.log_likelihood(self._residuals, self._estimate.varying)

    def _criterion(self, name: str, extra: float = 0.0) -> float:
        """``extra`` parameters are counted beside the coefficients."""
        return self._estimate.criterion(
            name, self.llf, self.nobs, len(self._labels.unpenalised), extra
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion per row, as in statsmodels' VAR.

        It counts the nonzero and the unpenalised coefficients, or a dense fit's effective number.
        """
        return self._criterion("aic")

    @property
    def bic(self) -> float:
        """As ``aic``, at ``log(nobs)`` per coefficient. Tuning scores are in ``selection``."""
        return self._criterion("bic")

    @property
    def hqic(self) -> float:
        """As ``aic``, at ``2 log(log(nobs))`` per coefficient."""
        return self._criterion("hqic")

    @property
    def lambda_coef(self) -> Any:
        """The coefficients' penalty level: a float, or a Series when each response has its own.

        A tuned level multiplies tuned weights, so passing it back as a number gives another fit
        unless those were off.
        """
        level = self._estimate.tuning.penalties.lambda_coef
        if isinstance(level, np.ndarray):
            return pd.Series(level.copy(), self._labels.responses.copy(), name="lambda_coef")
        return float(level)

    @property
    def lambda_precision(self) -> float | None:
        """The precision's penalty level; None if the precision was given or ignored."""
        return self._estimate.tuning.lambda_precision

    @property
    def use_precision(self) -> bool:
        """Whether the precision weighted the coefficient step."""
        return self._estimate.tuning.penalties.use_precision

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that was scored, in order. Lower is better within one ``stage``.

        ``selected`` marks the rows that gave the two penalties.
        """
        table = pd.DataFrame(
            list(self._estimate.report.candidates), columns=list(Candidate._fields)
        )
        return table.drop(columns="shape").astype({"selected": bool})

    @property
    def converged(self) -> bool:
        """Whether ``kkt_violation`` is within ``tol``, and any filling of holes has settled."""
        return self._estimate.report.converged and self._estimate.report.em_converged

    @property
    def kkt_violation(self) -> float:
        """The largest violation of either step's optimality conditions, as a correlation."""
        return self._estimate.report.violation

    def refit(self) -> RefitResults:
        """Estimate the selected coefficients again by least squares, without shrinking them.

        Each equation is fitted on its own. An ensemble's selection is its sparse member's. Under
        ``trend="local"`` it is fitted around the level, so ``const`` is no intercept.

        Returns
        -------
        RefitResults
            With ``params``, standard errors ``bse``, ``df_resid`` and ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.refit().df_resid.tolist()
        [197, 196]
        """
        params, errors, df = refit(self._regression, dense(self._estimate.selected_coef) != 0)
        df_resid = pd.Series(df, self._labels.responses.copy())
        return RefitResults(self._by_parameter(params), self._by_parameter(errors), df_resid)

    def plot_selection(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the scores that chose the penalty: a curve, or a surface if pairs were searched.

        A flat valley means that other penalties would do as well. Beside an ensemble's curve,
        which is its sparse member's, lines mark the scores of the other members.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.plot_selection().axes[0].get_xlabel()
        'lambda_coef'
        """
        from sparsevar.plotting.selection import plot_selection

        others = {member.name: member.score for member in self._estimate.tuning.members[1:]}
        return plot_selection(self.selection, type(self._settings.select).__name__, ax, others)

    def edge_pvalues(self, kind: EdgeKind = "directed") -> pd.DataFrame:
        """Test every pair for an edge, in a way that stays valid after selection.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            Test that a source adds nothing to the prediction of a target, as
            :meth:`test_causality` does, or that two errors (or the subjects' means of two series)
            are uncorrelated given all the others.

        Returns
        -------
        DataFrame
            P-values, with sources (in a regression, groups) in rows and targets in columns. They
            are not adjusted for their number: ``edges(fdr=)`` does that. NaN marks a pair that the
            prior rules out, and the diagonal of the contemporaneous table.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> pvalues = sv.SparseVAR(data).fit().edge_pvalues()
        >>> bool(pvalues.loc["y1", "y2"] < 0.001 < pvalues.loc["y2", "y1"])
        True
        """
        directed = check_choice("kind", kind, EDGE_KINDS) == "directed"
        rows = self._tests.sources if directed else self._labels.responses
        return self._by_equation(self._tests_of(kind).pvalues(kind), rows)

    def test_causality(
        self,
        caused: Any,
        causing: Any = None,
        kind: Literal["f", "wald"] = "f",
        signif: float = 0.05,
    ) -> Any:
        """Test that ``causing`` adds nothing to the prediction of ``caused``, given all the rest.

        In a VAR this is a test of Granger causality. It stays valid after selection, and with more
        predictors than rows.

        Parameters
        ----------
        caused : label, position, or a list of them
            The targets.
        causing : label, position, or a list of them, optional
            The sources: series, or a regression's predictors or groups. By default all but
            ``caused``.
        kind : {"f", "wald"}
            The scale of the statistic. The p-value is the same, from the F distribution.
        signif : float
            The level for ``crit_value`` and ``conclusion``.

        Returns
        -------
        statsmodels' CausalityTestResults
            With ``test_statistic``, ``pvalue``, ``df``, ``crit_value``, ``conclusion`` and
            ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().test_causality("y2", "y1").conclusion
        'reject'
        """
        return self._tests.causality(caused, causing, kind, signif)

    def edge_scores(
        self, *, n_resamples: int = 30, seed: int = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Rank every ordered pair, those that the fit set to zero included.

        A score is the size of the pair's effect, averaged over a path of penalties and over
        subsamples. It is raised for sources with many strong edges, for pairs that move together
        within a step, and by a prior's ``evidence``, as far as the data support each. Of the fit's
        options only ``prior`` and ``weights`` matter.

        Parameters
        ----------
        n_resamples : int
            The number of subsamples. At least two are drawn.
        seed : int
            Fixes the subsamples.
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        DataFrame
            Sources, or ``regulators``, in rows and targets in columns. Only the order of the scores
            has a meaning, and a series' score for itself is not comparable with the rest.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().edge_scores().stack().idxmax()
        ('y1', 'y2')
        """
        warn(self._tests.profile_notes)
        options, regulators = self._plan.options, self._problem.regulators
        scores = edge_scores(
            self._ranked, self._labels, options["weights"], options.get("lift"),
            check_resamples(n_resamples, 1), check_integer("seed", seed, 0), check_jobs(n_jobs),
        )  # fmt: skip
        sources = self._source_index
        return self._by_equation(scores, sources if regulators is None else sources[regulators])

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
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        StabilityResults

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().edge_stability(4).directed.shape
        (2, 2)
        """
        if self._estimate.posterior is not None:
            raise ValueError(
                "method='minnesota' keeps every edge, so edge_stability has nothing to count. Use "
                "a sparse fit, or edges(fdr=)."
            )
        warn(self._tests.profile_notes)
        settings = self._settings.with_shape(self._estimate.tuning.penalties.shape)
        return edge_stability(
            self._evidence, self._labels, settings, n_resamples, block_length, seed, n_jobs
        )

    def edges(
        self, kind: EdgeKind = "directed", *, pvalues: bool = False, fdr: float | None = None
    ) -> pd.DataFrame:
        """List one network's edges, strongest first.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            The network. The last is that of :meth:`SparseVARResults.between_graph`.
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
        directed = check_choice("kind", kind, EDGE_KINDS) == "directed"
        if fdr is not None:
            fdr = check_number("fdr", fdr, 0, 1, strict=True)
        pvalues = check_flag("pvalues", pvalues) or fdr is not None
        tests = self._tests_of(kind)
        warn(tests.profile_notes)
        return (directed_edges if directed else contemporaneous_edges)(tests, pvalues, fdr)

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
        return self._graph("contemporaneous", fdr)

    def hubs(self, *, kind: EdgeKind = "directed", fdr: float | None = None) -> pd.DataFrame:
        """Count and add up each node's edges, own lags aside.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            The network.
        fdr : float, optional
            Count the edges that tests discover at this false discovery rate, as in :meth:`edges`.

        Returns
        -------
        DataFrame
            Degrees and strengths, by descending degree or out-degree. In an undirected network,
            ``strength`` sums the weights' sizes and ``expected_influence`` the weights.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.6, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().hubs().index[0]
        'y1'
        """
        graph = self._graph(kind, fdr)
        if kind == "directed":
            return hub_table(graph, self._contemporaneous_if_any(fdr))
        return degree_table(graph)

    def _graph(self, kind: EdgeKind, fdr: float | None) -> Any:
        """Without own lags."""
        if kind == "directed":
            return self.directed_graph(self_loops=False, fdr=fdr)
        return to_graph(self.names, self.edges(kind, fdr=fdr), directed=False)

    def plot_network(
        self, kind: EdgeKind = "directed", *, fdr: float | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw one network, without own lags.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            The network. With up to 50 nodes, each has the same place in the first two.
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

        kind = check_choice("kind", kind, EDGE_KINDS)
        graphs = [self._graph(kind, fdr)]
        if kind == "directed":
            graphs.append(self._contemporaneous_if_any(fdr))
        elif kind == "contemporaneous":
            graphs.insert(0, self._graph("directed", fdr))
        title = "Network between subjects" if kind == "between" else f"{kind.capitalize()} network"
        if fdr is not None:
            title += f" (false discovery rate {fdr:g})"
        return plot_network(graphs[kind == "contemporaneous"], title, ax, graphs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to one file, which :func:`load` opens.

        Parameters
        ----------
        path : str or path-like
            The file. One that exists is replaced.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(pathlib.Path(folder) / "fit.sparsevar")
        ...     sv.load(pathlib.Path(folder) / "fit.sparsevar").params.equals(res.params)
        True
        """
        estimate = records.estimate_record(self._estimate)
        archive.write(
            path, {**self.model._record, "options": self._plan.options, "estimate": estimate}
        )
