"""``SparseVARResults``."""

import os
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.options import CENTRES
from sparsevar.storage import archive, records
from sparsevar.var.connectedness_results import ConnectednessResults
from sparsevar.var.diagnostic_results import DiagnosticResults
from sparsevar.var.forecast_results import ForecastResults
from sparsevar.var.imputation_results import ImputationResults
from sparsevar.var.response_results import ResponseResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


def _random_walk(centre: str) -> Any:
    return next((option for option, name in CENTRES.items() if name == centre), False)


class SparseVARResults(
    ImputationResults, ForecastResults, DiagnosticResults, ResponseResults, ConnectednessResults
):
    """A fitted :class:`SparseVAR`. Names shared with statsmodels' ``VARResults`` mean the same."""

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
        """Whether every root of the companion matrix lies strictly inside the unit circle."""
        return self._process.is_stable()

    def summary(self, max_rows: int = 40, *, pvalues: bool = False) -> "Summary":
        """What was fitted and chosen, and the ``max_rows`` largest coefficients.

        Parameters
        ----------
        max_rows : int
            The most coefficients to list.
        pvalues : bool
            Also test the edges of both networks, allowing for their selection.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from sparsevar.base.summary import summarize

        model, k = self.model._facts + self._imputation_facts, self.neqs
        linked = self._timeline.process(self._network).coefs.any(axis=0)
        links = np.count_nonzero(linked & ~np.eye(k, dtype=bool))
        model += [
            ("Stable", "yes" if self.is_stable() else "no"),
            ("Directed edges", f"{links:,} of {k * (k - 1):,}, own lags aside"),
        ]
        targets = {
            "zero": "zero",
            "autoregression": "a pooled autoregression",
            "first_lag": "a pooled autoregression on the first lag",
            "random_walk": "a random walk",
            "persistent": "a random walk where persistent",
        }
        shape = [
            ("Own-lag weight", f"{self.own_weight:g}"),
            ("Lag decay", f"{self.lag_decay:g}"),
            ("Shrunk toward", targets[self._estimate.shape.centre]),
        ]
        shape = [
            (name, value + " (chosen)" * (len(choices) > 1))
            for (name, value), choices in zip(shape, self._settings.shapes, strict=True)
        ]
        return summarize(self, "Sparse VAR", model, shape, max_rows, pvalues)

    def plot_coefficients(self) -> "Figure":
        """Draw the standardised lag coefficients as one heat map per lag."""
        from sparsevar.plotting.coefficients import plot_coefficients

        lag, standardized = self._problem.lag, self._standardized
        panels = {
            f"Lag {order}": standardized[:, lag == order] for order in self._timeline.lag_orders
        }
        return plot_coefficients(
            panels or {"No lags": np.zeros((self.neqs,) * 2)}, self.names, self.names
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to one file, which :func:`load` opens."""
        data = records.panel_record(self._panel)
        content = records.content(
            "SparseVAR", data, self.model._specification, self._options, self._estimate
        )
        archive.write(path, content)
