"""Tests that a pair's edge is the same in two fits of independent data.

Each fit gives the estimate that its own test of the pair rests on, with the variance that this test
implies. So the comparison inherits their controls, their units and all their corrections.
"""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.edges import EdgeTests
from sparsevar.inference.ftests import FTests
from sparsevar.inference.regressions import COLLINEAR, RIDGE

TINY = 1e-300


class Differences(NamedTuple):
    """Each is [source, target], in the order of the first fit."""

    first: Floats
    second: Floats
    scale: Floats  # Turns those estimates into standard deviations.
    pvalues: Floats  # NaN where either fit has no test.


class _Estimates(NamedTuple):
    values: Floats  # [pair, lag]
    covariance: Floats  # [pair, lag, lag]
    tests: FTests  # That the values are zero.


def _wald(first: _Estimates, second: _Estimates) -> Floats:
    """P-values of equality, with Welch's degrees of freedom."""
    total, width = first.covariance + second.covariance, first.values.shape[1]
    size = np.sqrt(np.maximum(np.diagonal(total, axis1=1, axis2=2), TINY))
    scales, gap = size[:, None] * size[..., None], (first.values - second.values) / size
    inverse = np.linalg.inv(total / scales + RIDGE * np.eye(width))
    statistic = np.einsum("pi,pij,pj->p", gap, inverse, gap) / width
    share = np.einsum("pij,pij->p", inverse, first.covariance / scales) / width
    df = [np.maximum(each.tests.df_denom, 1) for each in (first, second)]
    possible = np.minimum(first.tests.df_denom, second.tests.df_denom) > 0
    df_denom = possible / (share**2 / df[0] + (1 - share) ** 2 / df[1])
    return FTests(statistic, np.minimum(first.tests.df_num, second.tests.df_num), df_denom).pvalues


def _coefficients(tests: EdgeTests, source: int, equations: Ints) -> _Estimates:
    """In the data's units."""
    design, final = tests.granger.design, tests.directed.at((source, equations))
    lags = design.lags_of(source)
    slopes = tests.granger.slopes(lags, equations)
    mean_square = np.sum(slopes.effect**2, axis=1) / np.maximum(slopes.tests.df_num, 1)
    variance = mean_square / np.maximum(final.statistic, TINY)
    units = (
        design.y_scale[equations, None] / np.where(design.x_scale > 0, design.x_scale, np.inf)[lags]
    )
    to_coef = np.linalg.inv(slopes.root).swapaxes(1, 2) * units[..., None]
    covariance = to_coef @ to_coef.swapaxes(1, 2) * variance[:, None, None]
    return _Estimates((to_coef @ slopes.effect[..., None])[..., 0], covariance, final)


def directed_differences(first: EdgeTests, second: EdgeTests, order: Ints) -> Differences:
    """All lags are tested together, and their sums reported.

    ``order`` finds each of the first fit's series in the second.
    """
    both: Bools = first.tested[: len(order)] & second.tested[np.ix_(order, order)]
    found = np.full((3, *both.shape), np.nan)
    for j in np.intersect1d(first.problem.source, np.flatnonzero(both.any(axis=1))):
        targets = np.flatnonzero(both[j])
        one, other = (
            _coefficients(first, j, targets),
            _coefficients(second, order[j], order[targets]),
        )
        found[:, j, targets] = one.values.sum(axis=1), other.values.sum(axis=1), _wald(one, other)
    size = np.hypot(first.granger.design.y_scale, second.granger.design.y_scale[order])
    return Differences(found[0], found[1], size[:, None] / np.maximum(size, TINY), found[2])


def partial_differences(first: EdgeTests, second: EdgeTests, order: Ints) -> Differences:
    """Of partial correlations given the same kind of controls, on Fisher's scale."""
    factors = [each.partial_factors for each in (first, second) if each.partial_factors is not None]
    above = np.triu_indices(len(order), 1)
    found, estimates = np.full((3, len(order), len(order)), np.nan), []
    for i, (tests, series) in enumerate([(first, np.arange(len(order))), (second, order)]):
        partial, final = tests.partials(max(factors, default=None))
        pairs = series[above[0]], series[above[1]]
        found[i][above] = values = np.clip(partial[pairs], COLLINEAR - 1, 1 - COLLINEAR)
        final = final.at(pairs)
        variance = values**2 / (1 - values**2) / np.maximum(final.statistic, TINY)
        final = final._replace(df_num=final.df_num * (variance > 0))  # A constant has no error.
        estimates.append(_Estimates(np.arctanh(values)[:, None], variance[:, None, None], final))
    found[2][above] = _wald(*estimates)
    return Differences(found[0], found[1], np.ones(found[2].shape), found[2])
