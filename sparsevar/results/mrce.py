"""``MRCEResults``."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sparsevar.inputs.table import read_predictors
from sparsevar.results.base import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class MRCEResults(Results):
    """A fitted :class:`MRCE`, as its ``fit`` and :func:`load` return it.

    Start with :meth:`summary`. The estimates are in ``params`` and ``precision``, and
    :meth:`predict` applies them to new rows. The directed network runs from predictors to
    responses. A result never changes: every table and array that it hands out is a copy.

    Attributes
    ----------
    model : MRCE
        The model that was fitted.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
    >>> res = sv.MRCE(data[1:], data.shift()[1:].add_prefix("last_")).fit()
    >>> res.params.index.tolist()
    ['const', 'last_y1', 'last_y2']
    """

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """Predict the responses.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows of the predictors, with columns matched by name. By default, the rows fitted.

        Returns
        -------
        DataFrame
            A row for each row of ``exog``, and a column for each response.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> res = sv.MRCE(data[1:], data.shift()[1:].add_prefix("last_")).fit()
        >>> res.predict(data.tail(3).add_prefix("last_")).shape
        (3, 2)
        """
        if exog is None:
            return self.fittedvalues
        x, index = read_predictors(exog, self.model._table.coding)
        return self._by_equation(self._estimate.intercept + x @ self._estimate.coef.T, index)

    def summary(self, max_rows: int = 40, *, pvalues: bool = False) -> "Summary":
        """Describe the model, how it was fitted, and its largest coefficients.

        Parameters
        ----------
        max_rows : int
            The most coefficients to list. If there are more, those largest in standard deviations
            are listed.
        pvalues : bool
            Also test the edges of both networks, allowing for their selection.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> res = sv.MRCE(data[1:], data.shift()[1:].add_prefix("last_")).fit()
        >>> "last_y1" in str(res.summary())
        True
        """
        from sparsevar.results.summary import summarize

        model = [
            ("Responses", f"{self.neqs:,}"),
            ("Predictors", f"{self.model._table.x.shape[1]:,}"),
        ]
        title = "Sparse multivariate regression"
        return summarize(self, title, model, max_rows, pvalues)

    def plot_coefficients(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the coefficients as a heat map, in standard deviations.

        A row is a response, and a column is a predictor. Of more than 150 of either, the 60 with
        the largest coefficients are drawn.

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
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> res = sv.MRCE(data[1:], data.shift()[1:].add_prefix("last_")).fit()
        >>> res.plot_coefficients().axes[0].get_xlabel()
        'Predictor'
        """
        from sparsevar.plotting.coefficients import plot_matrix

        coef = self._standardized
        return plot_matrix(coef, bool(self._estimate.tuning.members), ax)
