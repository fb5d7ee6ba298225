"""Tests that two errors are uncorrelated, given all the other errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.design import Design, unit_columns
from sparsevar.inference.ftests import (
    FTests,
    correlation_variances,
    excess_kurtosis,
    over_units,
    relative_variances,
    unshrunk,
)
from sparsevar.inference.normalised import restored
from sparsevar.inference.regressions import (
    COLLINEAR,
    LENIENT,
    RIDGE,
    bases,
    bordered,
    least_squares,
    leverages,
    neighbours,
    partial_factors,
    positions,
)


class _Partials(NamedTuple):
    partial: Floats  # [error, error]: the correlation, given that pair's controls.
    n_controls: Floats
    remainders: Floats  # [row, error]: what the other errors leave of each, at length one.
    leverage: Floats  # Of each row in those regressions.
    regressions: Iterator[tuple[Floats, Ints]]  # Their bases, as ``unshrunk`` takes them.
    flattery: Floats | float = 0.0  # [error, error]: as in ``Selection``, from both sides.


def partial_correlation_tests(
    design: Design,
    n_factors: int | None,
    inflation: Floats,
    unit: Ints | None,
    scaled_along: Floats | None,
) -> tuple[Floats, FTests]:
    """Unpenalised partial correlations of the errors, and their tests.

    If ``n_factors`` is None, every other error is a control. Otherwise the controls are so many
    principal components, and the errors that explain either of the two.
    ``inflation`` is the factor by which filled cells overstate each pair's statistic, and
    ``scaled_along`` has the directions that normalising the samples may have removed.
    """
    errors, length = unit_columns(design.regress(design.support)[1], np.sqrt(COLLINEAR))
    n, q = errors.shape
    if scaled_along is not None:
        size = np.where(length > 0, length * design.y_scale, np.inf)
        errors = unit_columns(restored(errors, scaled_along / size))[0]
    df = design.df - _union_sizes(design.support)
    given = (
        _given_all(errors) if n_factors is None else _given_selected(errors, n_factors, design.df)
    )
    partial, df = given.partial, df - given.n_controls - 1
    remainders = unit_columns(given.remainders[:n])[0]
    statistic = df * partial**2 / np.maximum(1 - partial**2, COLLINEAR)
    plain = FTests(statistic / inflation, np.ones(df.shape), df)
    tests = plain.divided(np.exp(given.flattery))
    variances, sides = relative_variances(remainders, given.leverage[:n]), []
    for j, remainder in enumerate(remainders.T):
        # What error j adds to the controls of each other error.
        news = remainder[:, None] - remainders * (remainder @ remainders)
        sides.append(tests.at(j).deflated(news * news, variances, cautious=n_factors is not None))
    tests = FTests(*map(np.array, zip(*sides, strict=True)))
    pvalues = tests.pvalues
    tests = FTests(*(np.where(pvalues >= pvalues.T, part, part.T) for part in tests))
    kurtosis = excess_kurtosis(errors)
    tests = tests.no_rarer_than_coincidence(plain, np.outer(kurtosis, kurtosis) / n)
    above = np.triu(np.ones((q, q), bool), 1)
    if unit is not None:
        regressions = ((basis[:n], columns) for basis, columns in given.regressions)
        found = correlation_variances(unshrunk(remainders, regressions, unit), unit).beyond(
            plain, tests
        )
        tests = over_units(tests, found, above)
    return partial, FTests(*(np.where(above, part, part.T) for part in tests))


def has_rows_for_all(design: Design) -> bool:
    """Whether there are two spare rows for each error, so that all can be controls."""
    return bool(2 * design.y.shape[1] <= design.df - np.median(_union_sizes(design.support)))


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
    regressions = bases(errors, gram, np.ones(gram.shape, bool))
    partial = -precision / np.outer(spread, spread)
    return _Partials(partial, n_controls, remainders, leverage, regressions)


def _given_selected(errors: Floats, n_factors: int, df: int) -> _Partials:
    if n_factors:
        factors = np.linalg.svd(errors, full_matrices=False)[0][:, :n_factors]
        errors = unit_columns(errors - factors @ (factors.T @ errors), np.sqrt(COLLINEAR))[0]
    gram, each = errors.T @ errors, np.arange(errors.shape[1])
    selection = neighbours(gram, df - n_factors, LENIENT)
    chosen, flattery = selection.chosen, np.array([selection.flattery(each == j) for j in each])
    remainders = unit_columns(errors - errors @ least_squares(gram, gram, chosen).T)[0]
    partial, n_controls, padded = np.empty(gram.shape), np.empty(gram.shape), bordered(gram)
    for j in each:
        controls = (chosen | chosen[j]) & (each != j) & (each != each[:, None])
        columns = np.column_stack([positions(controls), np.full(len(each), j), each])
        shared, own = partial_factors(padded, each[:0], columns)[0][:, -1, -2:].T
        partial[j], n_controls[j] = shared / np.hypot(shared, own), controls.sum(axis=1)
    leverage = leverages(errors, gram, chosen)
    return _Partials(
        (partial + partial.T) / 2,
        n_controls + n_factors,
        remainders,
        leverage,
        bases(errors, gram, chosen),
        flattery + flattery.T,
    )
