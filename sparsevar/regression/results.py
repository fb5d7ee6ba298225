"""``MRCEResults``."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from sparsevar.base.network_results import NetworkResults
from sparsevar.inputs.table import Table, read_predictors
from sparsevar.storage import archive, records

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class MRCEResults(NetworkResults):
    """A fitted :class:`MRCE`. Its directed network runs from predictors to responses."""

    _table: Table

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """Predictions for new rows, with columns matched by name; by default the fitted rows."""
        if exog is None:
            return self.fittedvalues
        x, index = read_predictors(exog, self._table.coding)
        return self._by_equation(self._estimate.intercept + x @ self._estimate.coef.T, index)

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

        model = [("Responses", f"{self.neqs:,}"), ("Predictors", f"{self._table.x.shape[1]:,}")]
        title = "Sparse multivariate regression"
        return summarize(self, title, model, [], max_rows, pvalues)

    def plot_coefficients(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the standardised coefficients as a heat map."""
        from sparsevar.plotting.coefficients import plot_coefficients

        panels = {"Coefficients": self._standardized}
        return plot_coefficients(panels, self.names, self._labels.predictors, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to one file, which :func:`load` opens."""
        problem = self._problem
        specification = {
            "source": problem.source,
            "groups": self._labels.groups,
            "partition": problem.partition,
        }
        data = records.table_record(self._table)
        archive.write(
            path, records.content("MRCE", data, specification, self._options, self._estimate)
        )
