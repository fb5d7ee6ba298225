"""Tests that two errors are uncorrelated, given all the other errors."""

from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.inference.controls import LENIENT, forward_selection
from sparsevar.inference.design import Design, unit_columns
from sparsevar.inference.ftests import FTests, relative_variances
from sparsevar.inference.regressions import (
    COLLINEAR,
    RIDGE,
    bordered,
    least_squares,
    leverages,
    partial_factors,
    positions,
)


class _Partials(NamedTuple):
    partial: Floats  # [error, error]: the correlation, given that pair's controls.
    n_controls: Floats
    remainders: Floats  # [row, error]: what the other errors leave of each, at length one.
    leverage: Floats  # Of each row in those regressions.
    flattery: Floats | float = 0.0  # [error, error]: as in ``Selection``, from both sides.


def partial_correlation_tests(
    design: Design, n_factors: int, inflation: Floats
) -> tuple[Floats, Floats]:
    """Unpenalised partial correlations of the errors, and their p-values; NaN on the diagonal.

    With at least two spare rows for each error, every other error is a control. With fewer, the
    controls are ``n_factors`` principal components and the errors that explain either of the two.
    ``inflation`` is the factor by which filled cells overstate each pair's statistic.
    """
    errors = unit_columns(design.regress(design.support)[1], np.sqrt(COLLINEAR))[0]
    df = design.df - _union_sizes(design.support)
    ample = bool(2 * errors.shape[1] <= np.median(df))
    given = _given_all(errors) if ample else _given_selected(errors, n_factors, design.df)
    partial, remainders, df = given.partial, given.remainders, df - given.n_controls - 1
    statistic = df * partial**2 / np.maximum(1 - partial**2, COLLINEAR)
    tests = FTests(statistic / inflation / np.exp(given.flattery), np.ones(df.shape), df)
    variances = relative_variances(remainders, given.leverage)
    pvalues = np.empty(df.shape)
    for j, remainder in enumerate(remainders.T):
        # What error j adds to the controls of each other error.
        news = remainder[:, None] - remainders * (remainder @ remainders)
        pvalues[j] = tests.at(j).deflated(news**2, variances, cautious=not ample).pvalues
    np.fill_diagonal(pvalues, np.nan)
    return partial, np.maximum(pvalues, pvalues.T)


def _union_sizes(sets: Bools) -> Floats:
    sizes, members = sets.sum(axis=1), sets.astype(float)
    return sizes[:, None] + sizes - members @ members.T


def _given_all(errors: Floats) -> _Partials:
    gram = errors.T @ errors
    precision = np.linalg.inv(gram + RIDGE * np.eye(len(gram)))
    spread = np.sqrt(precision.diagonal())
    n_controls = np.full(gram.shape, max(errors.any(axis=0).sum() - 2, 0))
    remainders = unit_columns(errors @ precision)[0]
    # Each error's own direction is no control for it.
    leverage = np.sum(errors @ precision * errors, axis=1, keepdims=True) - remainders**2
    return _Partials(-precision / np.outer(spread, spread), n_controls, remainders, leverage)


def _given_selected(errors: Floats, n_factors: int, df: int) -> _Partials:
    if n_factors:
        factors = np.linalg.svd(errors, full_matrices=False)[0][:, :n_factors]
        errors = unit_columns(errors - factors @ (factors.T @ errors), np.sqrt(COLLINEAR))[0]
    gram, each = errors.T @ errors, np.arange(errors.shape[1])
    selection = forward_selection(gram, None, df - n_factors, LENIENT)
    neighbours, flattery = selection.chosen, np.array([selection.flattery(each == j) for j in each])
    remainders = unit_columns(errors - errors @ least_squares(gram, gram, neighbours).T)[0]
    partial, n_controls, padded = np.empty(gram.shape), np.empty(gram.shape), bordered(gram)
    for j in each:
        controls = (neighbours | neighbours[j]) & (each != j) & (each != each[:, None])
        columns = np.column_stack([positions(controls), np.full(len(each), j), each])
        shared, own = partial_factors(padded, each[:0], columns)[0][:, -1, -2:].T
        partial[j], n_controls[j] = shared / np.hypot(shared, own), controls.sum(axis=1)
    leverage = leverages(errors, gram, neighbours)
    return _Partials(
        (partial + partial.T) / 2,
        n_controls + n_factors,
        remainders,
        leverage,
        flattery + flattery.T,
    )
