"""``SparseVARResults``."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.base.results import NOTEBOOK_ROWS
from sparsevar.core.projection import Projection
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.frames import text
from sparsevar.options import CENTRE_NAMES
from sparsevar.storage import archive, records
from sparsevar.var.connectedness_results import ConnectednessResults
from sparsevar.var.diagnostic_results import DiagnosticResults
from sparsevar.var.forecast_results import ForecastResults
from sparsevar.var.imputation_results import ImputationResults
from sparsevar.var.response_results import ResponseResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


_SHRUNK_TOWARD = {
    "zero": "zero",
    "autoregression": "an autoregression pooled over the series",
    "first_lag": "an autoregression on one lag, pooled over the series",
    "random_walk": "a random walk",
    "persistent": "a random walk where persistent, or else zero",
}


def _random_walk(centre: str) -> Any:
    return next((option for option, name in CENTRE_NAMES.items() if name == centre), False)


def _chosen(argument: str, wanted: Any, known: list[Any], complaint: str) -> Ints:
    """The positions of one label, or of several."""
    several = pd.api.types.is_list_like(wanted) and not (
        isinstance(wanted, tuple) and wanted in known
    )
    labels = list(wanted) if several else [wanted]
    if not labels:
        raise ValueError(f"{argument} must name at least one.")
    return np.array(positions_of(labels, known, complaint))


class SparseVARResults(
    ImputationResults, ForecastResults, DiagnosticResults, ResponseResults, ConnectednessResults
):
    """A fitted :class:`SparseVAR`, as its ``fit`` and :func:`load` return it.

    Start with :meth:`summary`. The estimates are in ``params``, ``coefs`` and ``sigma_u``.
    :meth:`forecast` and :meth:`get_forecast` look ahead, :meth:`edges` lists the networks, and
    :meth:`irf` follows a shock. Names shared with statsmodels' ``VARResults`` mean the same.
    A result never changes: every table and array that it hands out is a copy.

    Attributes
    ----------
    model : SparseVAR
        The model that was fitted.

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
    >>> res.params.index.tolist()
    ['const', 'L1.y1', 'L1.y2']
    >>> res.forecast(3).shape
    (3, 2)
    """

    @property
    def k_ar(self) -> int:
        """The lag order."""
        return self._timeline.lags

    @property
    def coefs(self) -> Floats:
        """``coefs[l, i, j]`` is series j at lag ``l + 1`` in equation i."""
        return self._process.coefs.copy()

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """One-step predictions on the rows fitted."""
        observed = self._timeline.values[self._timeline.targets]
        return self._by_equation(observed - self._residuals, self._labels.rows)

    @property
    def own_weight(self) -> float:
        """The factor on the penalty of own lags."""
        return float(self._estimate.shape.own_weight)

    @property
    def lag_decay(self) -> float:
        """The exponent by which the penalty grows with the lag."""
        return float(self._estimate.shape.lag_decay)

    @property
    def random_walk(self) -> bool | Literal["persistent"]:
        """Which own first lags were shrunk toward one: none, all, or the persistent series'."""
        return _random_walk(self._estimate.shape.centre)

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that was scored, in order. Lower is better within one ``stage``.

        ``selected`` marks the rows that gave the two penalties.
        """
        table, shapes = super().selection, [row.shape for row in self._estimate.candidates]
        table.insert(3, "own_weight", [shape.own_weight for shape in shapes])
        table.insert(4, "lag_decay", [shape.lag_decay for shape in shapes])
        table.insert(5, "random_walk", [_random_walk(shape.centre) for shape in shapes])
        return table

    def is_stable(self) -> bool:
        """Say whether the effect of every shock dies out.

        Returns
        -------
        bool
            Whether every eigenvalue of the companion matrix lies strictly inside the unit circle.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> res.is_stable()
        True
        """
        return self._process.is_stable()

    def _exog(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Unpenalised exog's coefficients by equation, as they are and standardised."""
        problem, terms = self._problem, self._timeline.terms
        first = len(terms.names) - terms.intercept
        others = replace(problem, free=problem.free[:, :first])
        x, y = Projection(others, problem.free[:, first:]), Projection(others, problem.y)
        coef = self.params.iloc[len(terms.names) : len(self._labels.unpenalised)].T
        return coef, coef * (x.spread / np.where(y.constant, np.inf, y.spread)[:, None])

    def _network_facts(self) -> list[tuple[str, str]]:
        linked = self._timeline.process(self._network).coefs.any(axis=0)
        out_degree = (linked & ~np.eye(self.neqs, dtype=bool)).sum(axis=0)
        pairs, hub = self.neqs * (self.neqs - 1), out_degree.argmax()
        facts = [("Directed edges", f"{out_degree.sum():,} of {pairs:,}, own lags aside")]
        if out_degree[hub] > 1:
            facts.append(("Most edges leave", f"{text(self.names[hub])} ({out_degree[hub]:,})"))
        return facts

    def _shape_facts(self) -> list[tuple[str, str]]:
        facts = [
            ("Own-lag weight", f"{self.own_weight:g} times the penalty on other series"),
            ("Lag decay", f"{self.lag_decay:g}: the penalty grows as lag^{self.lag_decay:g}"),
            ("Own lags shrunk toward", _SHRUNK_TOWARD[self._estimate.shape.centre]),
        ]
        return [
            (name, value + " (chosen)" * (len(choices) > 1))
            for (name, value), choices in zip(facts, self._settings.shapes, strict=True)
        ]

    def _repr_html_(self) -> str:
        return self.summary(NOTEBOOK_ROWS)._repr_html_()

    def summary(self, max_rows: int = 40, *, pvalues: bool = False) -> "Summary":
        """Describe the model, how it was fitted, and its largest coefficients.

        Parameters
        ----------
        max_rows : int
            The most coefficients to list. If there are more, those largest in standard deviations
            are listed, and own lags take at most a quarter of the rows that others could fill.
        pvalues : bool
            Also test the edges of both networks, allowing for their selection.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)).fit()
        >>> "L1.y1" in str(res.summary())
        True
        """
        from sparsevar.base.summary import summarize

        stable = "yes: shocks die out" if self.is_stable() else "no: some shocks never die out"
        facts = [
            *self.model._facts, *self._imputation_facts, ("Stable", stable), *self._network_facts(),
        ]  # fmt: skip
        return summarize(
            self, "Sparse VAR", facts, max_rows, pvalues, self._shape_facts(), self._exog()
        )

    def plot_coefficients(
        self, *, lags: int | list[int] | None = None, series: list[Hashable] | None = None
    ) -> "Figure":
        """Draw the coefficients of lags and exog as heat maps, in standard deviations.

        A row is an equation, and a column is a predictor in it.

        Parameters
        ----------
        lags : int or list of int, optional
            The lags that get a map each. By default all do, if there are at most four. With
            more, one map has each pair's largest coefficient, and bars show each lag's size.
        series : list of labels, optional
            The series to show. By default all, or of more than 150 the 60 most connected.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=6).fit()
        >>> res.plot_coefficients().axes[0].get_title()
        'Largest over 6 lags'
        >>> res.plot_coefficients(lags=[1, 2], series=["y1", "y2"]).axes[0].get_title()
        'Lag 1'
        """
        from sparsevar.plotting.coefficients import plot_lags

        lag, standardized = self._problem.lag, self._by_predictor(self._standardized)
        orders = list(self._timeline.lag_orders)
        if lags is not None:
            orders = [orders[i] for i in _chosen("lags", lags, orders, "The model has no lag")]
        chosen = None
        if series is not None:
            chosen = _chosen("series", series, self.names, "No series is named")
        by_lag = {order: standardized.to_numpy()[:, lag == order] for order in orders}
        exog = pd.concat([self._exog()[1], standardized.loc[:, lag == 0]], axis=1)
        return plot_lags(by_lag, exog, chosen, lags is not None, bool(self._estimate.members))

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
        data = records.panel_record(self._panel)
        content = records.content(
            "SparseVAR", data, self.model._specification, self._options, self._estimate
        )
        archive.write(path, content)
