"""Passes over large arrays, in panels of rows that stay in the cache and that threads share.

A small array is one panel, and costs nothing but the call.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.threads import panels, share

Result = TypeVar("Result")

PANEL_ENTRIES = 2**17  # A megabyte: in the cache, and numpy's work on it dwarfs Python's.


def _panels(length: int, row_size: int) -> list[slice]:
    return panels(length, max(PANEL_ENTRIES // max(row_size, 1), 1))


def each_panel(function: Callable[[slice], Result], length: int, row_size: int) -> list[Result]:
    """``function(rows)`` for each panel of ``length`` rows, in order."""
    if length * row_size <= PANEL_ENTRIES:
        return [function(slice(0, length))]
    pieces = _panels(length, row_size)
    results: list[Any] = [None] * len(pieces)

    def run(number: int) -> None:
        results[number] = function(pieces[number])

    share(run, range(len(pieces)), np.inf)
    return results


def by_rows(function: Callable[..., Any], *arrays: Any, row_size: int | None = None) -> Any:
    """``function(*arrays)``, for a function that makes each row from the same row of the arrays.

    ``row_size`` counts the entries that one row takes, if those are more than the first array's.
    """
    first, length = arrays[0], len(arrays[0])
    size = first.size if row_size is None else length * row_size
    if size <= PANEL_ENTRIES:
        return function(*arrays)
    like = function(*(array[:1] for array in arrays))
    order: Any = "F" if np.isfortran(first) else "C"
    out = np.empty((length, *like.shape[1:]), like.dtype, order)

    def fill(rows: slice) -> None:
        out[rows] = function(*(array[rows] for array in arrays))

    each_panel(fill, length, size // length)
    return out


def summed(function: Callable[..., Any], *arrays: Any) -> Any:
    """``function(*arrays)``, for a function that is a sum over their rows."""
    if arrays[0].size <= PANEL_ENTRIES:
        return function(*arrays)
    parts = each_panel(
        lambda rows: function(*(array[rows] for array in arrays)), len(arrays[0]), arrays[0][0].size
    )
    return np.sum(parts, axis=0)


def copied(matrix: Floats, into: Floats | None = None) -> Floats:
    out = np.empty(matrix.shape) if into is None else into
    if matrix.size <= PANEL_ENTRIES:
        out[:] = matrix
    else:
        each_panel(lambda rows: np.copyto(out[rows], matrix[rows]), *matrix.shape)
    return out


def nonzero_entries(matrix: Floats) -> Ints:
    """Their flat positions."""
    return by_rows(lambda rows: rows != 0, matrix).ravel().nonzero()[0]


def largest_ratio(values: Floats, weights: Floats) -> float:
    """Of the values' sizes to their weights, where those are positive."""

    def largest(rows: slice) -> float:
        return (np.abs(values[rows]) / np.where(weights[rows] > 0, weights[rows], np.inf)).max()

    return float(max(each_panel(largest, len(values), values[0].size)))


def submatrix(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return by_rows(lambda part: matrix[part].take(columns, axis=1), rows, row_size=matrix.shape[1])


def placed(matrix: Floats, rows: Ints, columns: Ints, into: Floats) -> Floats:
    """The reverse of ``submatrix``."""

    def put(part: slice) -> None:
        into[rows[part, None], columns] = matrix[part]

    each_panel(put, *matrix.shape)
    return into


def take_columns(matrix: Floats, columns: Ints) -> Floats:
    """Each column is contiguous, as products with coefficients need them."""
    if matrix.size <= PANEL_ENTRIES or np.isfortran(matrix):
        return by_rows(lambda part: matrix.T[part], columns, row_size=len(matrix)).T
    out = np.empty((len(matrix), len(columns)), matrix.dtype, "F")
    each_panel(lambda rows: np.copyto(out[rows], matrix[rows].take(columns, axis=1)), *matrix.shape)
    return out


def solve_each(matrices: Floats, right: Floats) -> Floats:
    return by_rows(np.linalg.solve, matrices, right, row_size=matrices.shape[1] ** 3)


def rescaled(square: Floats, scales: Floats) -> Floats:
    """Each entry times the scales of its row and of its column."""
    return by_rows(lambda rows, own: rows * (own * scales), square, scales[:, None])
