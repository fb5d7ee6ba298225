"""Identifying one shock by an external instrument."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.exceptions import DataWarning, warn
from sparsevar.inputs.cells import to_floats
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.names import one_named
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.detection import index_time
from sparsevar.process import Process
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.draws import rotated
from sparsevar.structural.identification import Scheme, Shocks, residuals_under

WEAK = 10.0  # Staiger and Stock's (1997) rule of thumb for the first-stage F.
FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Instrument(Scheme):
    """One shock, identified by an outside series that moves with it and with no other shock.

    The shock has the name of ``target``, and raises it at once. The results' ``first_stage_f`` is
    the heteroskedasticity-robust F statistic of the target's errors on the instrument. Below 10
    it warns.

    Parameters
    ----------
    series : Series or array
        The instrument, matched to the data by its dates or labels. It may cover part of the
        sample; NaN marks a time without a measurement, and 0 a time without news. An array needs
        one value for each row of the data, oldest first.
    target : label
        The series whose shock it measures.

    References
    ----------
    Stock and Watson (2018), "Identification and estimation of dynamic causal effects in
    macroeconomics using external instruments", Economic Journal 128(610).

    Examples
    --------
    >>> import numpy as np
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 200, seed=0).data).fit("minnesota")
    >>> news = res.resid["y2"][100:] + np.random.default_rng(0).standard_normal(99)
    >>> responses = res.irf(6, identification=sv.Instrument(news, "y2"))
    >>> responses.values.shape, responses.first_stage_f > 10
    ((7, 3, 1), True)
    """

    series: Any = field(repr=False)
    target: Hashable

    def _shocks(self, fitted: FittedVAR, panel: Panel) -> Shocks:
        names, observed = panel.columns.tolist(), fitted.problem.observed
        target, values = one_named(self.target, names, "target"), _at_rows(self.series, panel)
        values = values[fitted.rows]
        used = np.isfinite(values) & (True if observed is None else observed[:, target])
        if used.sum() < FEWEST_ROWS:
            first, last = (row_text(panel.index[row]) for row in fitted.rows[[0, -1]])
            raise ValueError(
                f"The instrument has values at {used.sum()} of the rows fitted, which run from "
                f"{first} to {last}. It needs at least {FEWEST_ROWS}, under the same labels."
            )
        if not np.ptp(values[used]) or not fitted.estimate.varying[target]:
            raise ValueError(
                "The instrument or its target is constant on the rows that they share."
            )
        how = _Proxy(fitted, np.where(used, values, np.nan), target)
        f = _robust_f(values[used], fitted.estimate.residuals(fitted.problem)[used, target])
        if f < WEAK:
            message = (
                f"The instrument is weak: its first-stage F for {names[target]!r} is {f:.1f} on "
                f"{used.sum()} rows, below {WEAK:g}. The responses may be far off, and their "
                "bands too narrow. Check its dates, or choose a target that it moves more."
            )
            warn([DataWarning(message)])
        description = f"identified by an instrument on {used.sum()} rows, first-stage F {f:.1f}"
        impact = how.impact(fitted.process)
        return Shocks(
            how, impact, [names[target]], np.array([target]), description, first_stage_f=f
        )


@dataclass(frozen=True, eq=False)
class _Proxy:
    """The shock's immediate effects are proportional to the errors' slopes on the instrument."""

    fitted: FittedVAR
    values: Floats  # [row fitted]; NaN where there is none.
    target: int
    kind: ClassVar[str] = "orthogonalized"

    def impact(self, process: Process, rng: np.random.Generator | None = None) -> Floats:
        from scipy.linalg import solve_triangular

        rows, observed = np.flatnonzero(np.isfinite(self.values)), self.fitted.problem.observed
        errors, values = residuals_under(self.fitted, process.coefs)[rows], self.values[rows, None]
        # Rubin's Bayesian bootstrap of the rows, which allows for changing volatility.
        weights = np.ones(values.shape) if rng is None else rng.exponential(size=values.shape)
        if observed is not None:  # A series that is never seen with the instrument is filled in.
            weights = weights * (observed[rows] | (observed[rows].sum(axis=0) < FEWEST_ROWS))
        centred = values - (weights * values).sum(axis=0) / weights.sum(axis=0)
        variances = (weights * centred**2).sum(axis=0)
        slopes = (weights * centred * errors).sum(axis=0) / np.where(variances > 0, variances, 1)
        root = process.cholesky()
        direction = solve_triangular(root, slopes * np.sign(slopes[self.target]), lower=True)
        return rotated(root, direction[:, None] / np.linalg.norm(direction))


def _robust_f(instrument: Floats, errors: Floats) -> float:
    z, u, n = instrument - instrument.mean(), errors - errors.mean(), len(errors)
    left = u - z * (z @ u) / (z @ z)
    with np.errstate(divide="ignore"):  # An instrument may be the errors themselves.
        return float((z @ u) ** 2 / (z**2 @ left**2) * (n - 2) / n)


def _at_rows(series: Any, panel: Panel) -> Floats:
    """The instrument at each row of the data, and NaN where it has no value."""
    frame = pd.DataFrame(series)
    if frame.shape[1] != 1:
        raise ValueError(
            f"The instrument must be one series, with its dates in the index, not {frame.shape[1]} "
            "columns."
        )
    values = to_floats(frame, "The instrument")[:, 0]
    if not isinstance(series, pd.Series | pd.DataFrame):
        if len(values) != len(panel.values):
            raise ValueError(
                f"The instrument has {len(values)} values and no dates, and the data have "
                f"{len(panel.values)} rows. Pass a Series with the data's labels, or pad with NaN."
            )
        return values
    labels, values = frame.index[np.isfinite(values)], values[np.isfinite(values)]
    if not len(values):
        raise ValueError("The instrument has only missing values.")
    rows = panel.index
    if labels.nlevels < rows.nlevels or rows.nlevels == 1:  # Replicates may share one instrument.
        rows = panel.times
        if panel.timed:
            labels = index_time(labels, np.zeros(len(labels), int), "the instrument", rows)[0]
            rows, labels = _as_periods(rows, labels)
    if labels.has_duplicates:
        raise ValueError(
            f"The instrument has several values for {row_text(labels[labels.duplicated()][0])}. "
            "Add up those that fall in one step of the data."
        )
    return np.append(values, np.nan)[labels.get_indexer(rows)]


def _as_periods(rows: pd.Index, labels: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both on the data's calendar, so that the first and the last day of a month match."""
    dated = pd.DatetimeIndex | pd.PeriodIndex
    if not (isinstance(rows, dated) and isinstance(labels, dated)):
        return rows, labels
    if isinstance(rows, pd.DatetimeIndex):
        local, count = rows.tz_localize(None), rows.nunique()
        for unit in ("Y", "Q", "M", "W", "D"):
            periods = local.to_period(unit)
            if periods.nunique() == count and np.median(np.diff(np.unique(periods.asi8))) == 1:
                rows = periods
                break
        else:
            return rows, labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None).to_period(rows.freq)
        steps = np.unique(np.diff(np.unique(labels.asi8)))
        if len(steps) == 1 and steps[0] > np.median(np.diff(np.unique(rows.asi8))):
            raise ValueError(
                f"The instrument has one value in every {steps[0]} periods of the data, so its "
                "frequency is lower. Bring the data to that frequency. If its values belong to "
                "single periods, give it a PeriodIndex."
            )
        return rows, labels
    first, last = (labels.asfreq(rows.freq, how) for how in ("start", "end"))
    if np.median(last.asi8 - first.asi8) > 1:
        raise ValueError(
            f"The instrument's periods ({labels.freqstr}) are longer than the data's "
            f"({rows.freqstr}). Bring the data to its frequency."
        )
    return rows, last
