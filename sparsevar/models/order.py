"""Comparing lag orders on a common sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.checks import check_integer
from sparsevar.estimation import pipeline
from sparsevar.estimation.settings import resolve
from sparsevar.exceptions import warn
from sparsevar.models.var import SparseVAR
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline

_CRITERIA = ("aic", "bic", "hqic")


@dataclass(frozen=True, eq=False, repr=False)
class OrderSelection:
    """Information criteria by lag order. Made by :func:`select_order`.

    Examples
    --------
    >>> import sparsevar as sv
    >>> orders = sv.select_order(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0), 2)
    >>> list(orders.table)
    ['aic', 'bic', 'hqic', 'nonzero']
    """

    _table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self._table}\nselected: {self.selected_orders}"

    @property
    def table(self) -> pd.DataFrame:
        """The three criteria and the number of nonzero coefficients, one row per order."""
        return self._table.copy()

    @property
    def selected_orders(self) -> dict[str, int]:
        """The best order under each criterion; the shortest where they tie."""
        scores = self._table[list(_CRITERIA)]
        return {
            name: int((scores[name] <= scores[name].min() + 1e-6).idxmax()) for name in _CRITERIA
        }

    @property
    def aic(self) -> int:
        """The order that AIC prefers."""
        return self.selected_orders["aic"]

    @property
    def bic(self) -> int:
        """The order that BIC prefers."""
        return self.selected_orders["bic"]

    @property
    def hqic(self) -> int:
        """The order that HQIC prefers."""
        return self.selected_orders["hqic"]


def select_order(
    endog: Any,
    maxlags: int,
    *,
    exog: Any = None,
    trend: Literal["n", "c", "ct", "ctt"] = "c",
    replicates: Any = None,
    missing: Literal["raise", "drop", "em"] = "raise",
    center_replicates: Any = False,
    penalize_exog: bool = False,
    exog_lags: int | Sequence[int] = 0,
    seasonal: bool = False,
    period: int | None = None,
    time: Any = None,
    center_times: Any = False,
    transform: Any = None,
    paired: bool = True,
    **fit_options: Any,
) -> OrderSelection:
    """Fit orders 0 to ``maxlags``, all on the rows that ``maxlags`` leaves.

    Parameters
    ----------
    endog : DataFrame, Series or array_like
        As in :class:`SparseVAR`.
    maxlags : int
        The longest order.
    exog, trend, replicates, missing, center_replicates, penalize_exog : optional
        As in :class:`SparseVAR`.
    exog_lags, seasonal, period, time, center_times, transform, paired : optional
        Likewise.
    **fit_options
        Passed to :meth:`SparseVAR.fit` at every order.

    Returns
    -------
    OrderSelection
        The criteria at each order, and the order that each prefers.

    Notes
    -----
    The criteria are a result's ``aic``, ``bic`` and ``hqic``, less the price of a parameter for
    each zero in the precision. Without that, an order could win by having a denser precision.

    Examples
    --------
    >>> import sparsevar as sv
    >>> sv.select_order(sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0), 3).bic
    1
    """
    longest = SparseVAR(
        endog, check_integer("maxlags", maxlags, 0), exog=exog, trend=trend, replicates=replicates,
        missing=missing, center_replicates=center_replicates, penalize_exog=penalize_exog,
        exog_lags=exog_lags, seasonal=seasonal, period=period, time=time, center_times=center_times,
        transform=transform, paired=paired,
    )  # fmt: skip
    if fit_options.get("tuning") is not None:
        raise ValueError("A tuning belongs to one lag order, so select_order takes no tuning=.")
    fit_options["factors"] = fit_options.get("factors") or 0  # Orders differ in their lags alone.
    plan, problem = longest._plan(**fit_options), longest._design[0]
    options = plan.options
    if missing == "em":  # All orders see the holes as the longest fills them.
        problem = fit_timeline(longest._timeline, plan.settings).expected
    rows = []
    notes: list[Warning] = []
    for order in range(maxlags + 1):
        kept = problem.lag <= order
        shorter = problem.with_predictors(np.flatnonzero(kept))
        weights = None if options["weights"] is None else options["weights"][:, kept]
        settings = resolve(shorter, longest._conventions, **{**options, "weights": weights})
        fitted = pipeline.fit(shorter, settings)
        notes += fitted.report.notes
        padded = np.zeros((len(problem.names), len(kept)))
        padded[:, kept] = fitted.coef
        whole = FittedVAR.of(longest._timeline, replace(fitted, coef=padded), settings.memory_limit)
        results = longest._results(plan, whole)
        absent = np.count_nonzero(fitted.covariance.graph_precision == 0) / 2
        scores = [results._criterion(name, -absent) for name in _CRITERIA]
        rows.append([*scores, int(np.count_nonzero(padded))])
    warn(notes)
    return OrderSelection(pd.DataFrame(rows, columns=[*_CRITERIA, "nonzero"]).rename_axis("lags"))
