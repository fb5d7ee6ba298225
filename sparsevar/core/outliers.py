"""The error model of a robust fit, which its forecasts and their volatility share.

An innovation beyond ``BOUND`` standard deviations is of one of Fox's (1972) two kinds: a shock,
which the lags pass on, or a one-off value, which they do not. At z standard deviations the prior
odds of a shock are ``odds / ((z / BOUND)^2 - 1)``. The rows that follow update them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.compiled import kernel

BOUND = 4.0  # Standard deviations, which one Gaussian cell in 16,000 exceeds.
WIDER = 2  # The bounds for a level, which tells less than an innovation, or for a mean.
TAIL = 4.0  # Student's degrees of freedom for the rows that follow, which may be outlying too.


@dataclass(frozen=True)
class Outliers:
    """What a robust fit discounted, and what its forecasts need in order to do the same."""

    row_weights: Floats
    cells: Bools  # [row, series]
    bounds: Floats  # Each series' largest ordinary innovation.
    carry: Floats  # [lag, series]: the own lags that carry on an outlier in the last row.
    odds: Floats | None = None  # Above one if the sample's outliers were shocks. Not in format 2.


class Effects(NamedTuple):
    """The nonzero lag coefficients, for series in units of their innovations."""

    lag: Ints  # A column of ``later``.
    equation: Ints
    source: Ints
    value: Floats


def shock_share(z: Floats, bound: float = BOUND) -> Floats:
    """The prior probability of a shock at even ``odds``. It is one within the bound."""
    squares = np.square(z)
    return np.divide(bound**2, np.maximum(squares, bound**2, out=squares), out=squares)


def student_loss(z: Floats) -> Floats:
    """The negative log density, up to a constant."""
    return (TAIL + 1) / 2 * np.log1p(z * z / TAIL)


class Weighed(NamedTuple):
    """Each is [row, series]."""

    innovations: Floats  # Given the past without its one-off values.
    one_off: Floats  # Their expected one-off parts.
    evidence: Floats  # The log Bayes factor for a shock.


def weigh(z: Floats, later: Ints, effects: Effects, odds: Floats, ahead: int) -> Weighed:
    """``z`` [row, series] are the innovations given the raw past, and NaN where unknown.

    ``later`` [row, lag] numbers the rows after each, with -1 for none. The first ``ahead`` of them
    are evidence.
    """
    found = Weighed(z.copy("C"), np.zeros(z.shape), np.zeros(z.shape))
    if not (np.abs(z) > BOUND).any():  # Most first fits are spared a kernel's compilation.
        return found
    order = np.argsort(effects.source, kind="stable")
    starts = np.searchsorted(effects.source[order], np.arange(z.shape[1] + 1))
    lag, equation, _, value = (part[order] for part in effects)
    later, lag, equation = (np.ascontiguousarray(each, np.intp) for each in (later, lag, equation))
    _weigh(*found, later, starts, lag, equation, value, np.array(odds, float), ahead)
    return found


@kernel
def _weigh(
    z: Floats,
    parts: Floats,
    evidence: Floats,
    later: Ints,
    starts: Ints,
    lag: Ints,
    equation: Ints,
    value: Floats,
    odds: Floats,
    ahead: int,
) -> None:
    for row in range(len(z)):
        for j in range(z.shape[1]):
            size = z[row, j]
            if abs(size) > BOUND:
                for i in range(starts[j], starts[j + 1]):
                    after = later[row, lag[i]]
                    if after >= 0 and lag[i] < ahead and np.isfinite(z[after, equation[i]]):
                        if_shock = z[after, equation[i]]
                        if_one_off = if_shock + value[i] * size
                        ratio = (TAIL + if_one_off * if_one_off) / (TAIL + if_shock * if_shock)
                        evidence[row, j] += (TAIL + 1) / 2 * np.log(ratio)
                against = (size * size / BOUND**2 - 1) / odds[j]
                parts[row, j] = size * against / (against + np.exp(evidence[row, j]))
        # Later rows change only now, so that the order of the series does not matter.
        for j in range(z.shape[1]):
            if parts[row, j] != 0:
                for i in range(starts[j], starts[j + 1]):
                    if later[row, lag[i]] >= 0:
                        z[later[row, lag[i]], equation[i]] += value[i] * parts[row, j]
