"""``compare_networks`` and its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_choice, check_integer, check_number
from sparsevar.exceptions import listing, warn
from sparsevar.inference.comparison import Differences, directed_differences, partial_differences
from sparsevar.inference.edges import EdgeTests, directed_discoveries
from sparsevar.inference.ftests import simes_pvalue
from sparsevar.inputs.frames import label_index, text
from sparsevar.networks.graphs import EDGE_KINDS, NETWORK_KINDS, EdgeKind
from sparsevar.results.var import SparseVARResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

RUNS = (1, 3, 9)  # Single rows of coarse answers can agree by chance, but long runs cannot.
CHANCE_MATCHES = 3


def compare_networks(first: SparseVARResults, second: SparseVARResults) -> "NetworkComparison":
    """Test whether two groups, conditions or periods have the same networks.

    An edge that is significant in one fit and not in the other need not differ between them. This
    tests the differences themselves, with the controls and the units of each fit's own tests. So
    it does not depend on the penalties.

    Parameters
    ----------
    first, second : SparseVARResults
        Fits of the same series, with the same lags, ``transform`` and centring of replicates, on
        independent data. Coefficients are compared in the data's units.

    Returns
    -------
    NetworkComparison
        One test of any difference, and one for each edge.

    References
    ----------
    Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of significance.
    Biometrika 73, 751-754.

    Examples
    --------
    >>> import sparsevar as sv
    >>> wild = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 400, seed=0)).fit()
    >>> mutant = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.0, 0.5]], 400, seed=1)).fit()
    >>> comparison = sv.compare_networks(wild, mutant)
    >>> comparison.pvalue < 0.001
    True
    >>> comparison.edges(fdr=0.01)[["source", "target"]]
      source target
    0     y1     y2
    """
    for name, given in (("first", first), ("second", second)):
        if not isinstance(given, SparseVARResults):
            raise TypeError(
                f"{name} must be what SparseVAR(...).fit() returns, not {type(given).__name__}."
            )
        if given._problem.regulators is not None:
            raise ValueError(
                f"compare_networks does not take fits with regulators=, as {name} is. Fit the "
                "regulators and the targets of interest with prior=Prior(regulators=...)."
            )
    order = _common_order(first, second)
    _require_same_model(first, second, order)
    if shared := _shared_rows(_fitted_values(first), _fitted_values(second)[:, order]):
        raise ValueError(
            f"The two fits overlap: about {shared:,} rows are in both. The comparison needs "
            "independent data, so fit one part against the rest, and not against the whole."
        )
    tests = first._tests.centred_like(second._tests), second._tests.centred_like(first._tests)
    warn([note for each in tests for note in each.notes("directed")])
    return NetworkComparison(first, second, tests, order)


def _common_order(first: SparseVARResults, second: SparseVARResults) -> Ints:
    """Where each of the first fit's series stands in the second."""
    ours, theirs = first.names, {name: k for k, name in enumerate(second.names)}
    only = {
        "first": [name for name in ours if name not in theirs],
        "second": [name for name in theirs if name not in set(ours)],
    }
    if found := [f"only the {fit} has {listing(names)}" for fit, names in only.items() if names]:
        raise ValueError(
            f"The two fits have different series: {', and '.join(found)}. An edge is conditional "
            "on all the other series, so fit both on the same ones."
        )
    return np.array([theirs[name] for name in ours])


def _require_same_model(first: SparseVARResults, second: SparseVARResults, order: Ints) -> None:
    one, other = first._timeline, second._timeline
    trends = one.terms.trend, other.terms.trend
    options: dict[str, tuple[object, object]] = {
        "lags": (list(one.lag_orders), list(other.lag_orders)),
        "steps": (first.model._panel.step, second.model._panel.step),
        "center_replicates": (one.centring.group is not None, other.centring.group is not None),
        "trends": trends if "local" in trends else (None, None),
        "transform codes": (list(one.transform.codes), [other.transform.codes[k] for k in order]),
    }
    for name, (ours, theirs) in options.items():
        if ours != theirs:
            raise ValueError(
                f"The two fits have different {name}, {ours} and {theirs}, so their coefficients "
                "mean different things. Fit both alike."
            )


def _fitted_values(fit: SparseVARResults) -> Floats:
    return fit.model._panel.values[fit._fitted.rows]


def _shared_rows(first: Floats, second: Floats) -> int:
    """How many rows are in both, if that is more than chance.

    Labels cannot tell, as two experiments may number their times alike. Chance is judged by how
    often runs of rows repeat within each sample.
    """
    hashes = [
        pd.util.hash_pandas_object(pd.DataFrame(values), index=False).to_numpy()
        for values in (first, second)
    ]
    for length in (run for run in RUNS if run <= min(map(len, hashes))):
        weights = np.arange(1, 2 * length, 2, dtype=np.uint64)
        runs = [sliding_window_view(each, length) @ weights for each in hashes]
        (one, counts), (other, others) = (np.unique(run, return_counts=True) for run in runs)
        repeated = np.count_nonzero(counts > 1) + np.count_nonzero(others > 1)
        if (shared := len(np.intersect1d(one, other))) >= CHANCE_MATCHES * (repeated + 1):
            return shared + length - 1
    return 0


@dataclass(frozen=True, eq=False, repr=False)
class NetworkComparison:
    """Tests that two fits have the same networks. Made by :func:`compare_networks`.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(4, 400, seed=0).data
    >>> halves = [sv.SparseVAR(half, lags=2).fit() for half in (data[:200], data[200:])]
    >>> sv.compare_networks(*halves).pvalue > 0.05
    True
    """

    _first: SparseVARResults
    _second: SparseVARResults
    _tests: tuple[EdgeTests, EdgeTests]
    _order: Ints  # Where each of the first fit's series stands in the second.

    def __repr__(self) -> str:
        return f"<NetworkComparison: {len(self._order)} series, p-value {self.pvalue:.2g}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def _directed(self) -> Differences:
        return directed_differences(*self._tests, self._order)

    @cached_property
    def _contemporaneous(self) -> Differences:
        return partial_differences(*self._tests, self._order)

    def _differences(self, kind: EdgeKind) -> Differences:
        if check_choice("kind", kind, EDGE_KINDS) != "between":
            return self._directed if kind == "directed" else self._contemporaneous
        return partial_differences(
            self._first._between_tests, self._second._between_tests, self._order
        )

    @staticmethod
    def _listed(pvalues: Floats, fdr: float | None) -> Bools:
        if fdr is None:
            return ~np.isnan(pvalues)
        fdr = check_number("fdr", fdr, 0, 1, strict=True)
        return directed_discoveries(pvalues, np.eye(len(pvalues), dtype=bool), fdr)

    @property
    def pvalue(self) -> float:
        """Of the hypothesis that no directed or contemporaneous edge differs, own lags included."""
        return simes_pvalue(np.append(self._directed.pvalues, self._contemporaneous.pvalues))

    def edges(self, kind: EdgeKind = "directed", *, fdr: float | None = None) -> pd.DataFrame:
        """List the pairs of one network, most significant difference first.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            The network.
        fdr : float, optional
            Keep the pairs that differ at this false discovery rate. By default all are listed.

        Returns
        -------
        DataFrame
            ``source``, ``target``, the unpenalised estimates ``first`` and ``second``, the
            ``difference`` (second less first) and its ``pvalue``. An estimate is a partial
            correlation, or a sum of coefficients over the lags, which are tested together.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 400, seed=0).data
        >>> halves = [sv.SparseVAR(half, lags=2).fit() for half in (data[:200], data[200:])]
        >>> sv.compare_networks(*halves).edges("contemporaneous").shape
        (6, 6)
        """
        found, names = self._differences(kind), label_index(self._first.names)
        pairs = np.nonzero(self._listed(found.pvalues, fdr))
        table = {
            "source": names[pairs[0]],
            "target": names[pairs[1]],
            "first": found.first[pairs],
            "second": found.second[pairs],
            "difference": (found.second - found.first)[pairs],
            "pvalue": found.pvalues[pairs],
        }
        return pd.DataFrame(table).sort_values("pvalue", kind="stable", ignore_index=True)

    def summary(self, max_rows: int = 20, *, fdr: float = 0.1) -> "Summary":
        """Give the test of any difference, how each fit was tested, and the edges that differ.

        Parameters
        ----------
        max_rows : int
            The most edges to list for each network.
        fdr : float
            The false discovery rate of those lists.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 400, seed=0).data
        >>> halves = [sv.SparseVAR(half, lags=2).fit() for half in (data[:200], data[200:])]
        >>> "Any difference" in str(sv.compare_networks(*halves).summary())
        True
        """
        from sparsevar.reporting import Report, Table, number

        max_rows = check_integer("max_rows", max_rows, 1)
        fdr = check_number("fdr", fdr, 0, 1, strict=True)
        verdicts, lists = [["Any difference", f"p-value {self.pvalue:.2g}"]], []
        for kind in NETWORK_KINDS:
            edges, name = self.edges(kind, fdr=fdr), f"{kind.capitalize()} edges that differ"
            count = np.count_nonzero(~np.isnan(self._differences(kind).pvalues))
            verdicts.append(
                [name, f"{len(edges):,} of {count:,}, at a false discovery rate of {fdr:g}"]
            )
            rows = [
                [text(source), text(target), *map(number, estimates), f"{pvalue:.2g}"]
                for source, target, *estimates, pvalue in edges[:max_rows].itertuples(index=False)
            ]
            name += f" (the {max_rows} most significant)" * (len(edges) > max_rows)
            lists += [Table(name, [*edges.columns[:-1], "p-value"], rows, "llrrrr")] if rows else []
        facts = [
            [("Observations", f"{len(tests.problem.y):,}"), *tests.facts] for tests in self._tests
        ]
        rows = [[name, ours, theirs] for (name, ours), (_, theirs) in zip(*facts, strict=True)]
        tables = [
            Table("Comparison of two networks", None, verdicts, "ll"),
            Table("The two fits", ["", "first", "second"], rows, "lll"),
        ]
        notes = [
            "Estimates are not shrunk. They are sums over lags, or partial correlations.",
            "A difference that is not significant may still exist.",
        ]
        return Report([*tables, *lists], notes)

    def plot(
        self, kind: EdgeKind = "directed", *, fdr: float = 0.1, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each pair's estimate in the second fit against that in the first.

        Parameters
        ----------
        kind : {"directed", "contemporaneous", "between"}
            The network. Coefficients are drawn in standard deviations.
        fdr : float
            Mark and name the pairs that differ at this false discovery rate.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_network(4, 400, seed=0).data
        >>> halves = [sv.SparseVAR(half, lags=2).fit() for half in (data[:200], data[200:])]
        >>> sv.compare_networks(*halves).plot().axes[0].get_xlabel()
        'standardised coefficient in the first fit'
        """
        from sparsevar.plotting.comparison import plot_differences

        found, fdr = self._differences(kind), check_number("fdr", fdr, 0, 1, strict=True)
        estimates = found.first * found.scale, found.second * found.scale
        differ = np.argwhere(self._listed(found.pvalues, fdr))
        differ = differ[np.argsort(found.pvalues[tuple(differ.T)], kind="stable")]
        return plot_differences(*estimates, differ, self._first.names, kind, fdr, ax)
