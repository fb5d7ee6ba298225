"""Finding a table's header, and its columns' names."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsevar.arrays import Bools, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.grid import BLANK, DATE, MISSING, NUMBER, WORD, Grid
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.time.detection import is_time_name

CODES_LABEL = re.compile(r"(?i)(transform(ation)?|t-?code)s?:?")
COMMENT = re.compile(r"!|#(?!N/A|DIV|VALUE|REF|NUM|NAME|NULL)")


def header_rows(grid: Grid, kinds: Ints, data: Bools, reading: Reading) -> Ints:
    """The row above the data that names most columns, and a second one if its names repeat."""
    numeric, first = kinds == NUMBER, int(np.argmax(data))
    if reading.header is not None or not numeric.any():
        return np.flatnonzero(np.isin(grid.lines, reading.header or []))
    present = grid.kinds[:, numeric] != BLANK
    covers = present.mean(axis=1) > 0.5
    if numeric.sum() <= 2:  # One name is enough, even if the header lacks a first cell.
        last = np.flatnonzero(numeric)[-1]
        covers = present[:, -1] | ((grid.fields == last) & (grid.kinds[:, last - 1] == WORD))
    rows = np.flatnonzero(covers)
    above = rows[rows < first]
    if not (grid.kinds[above] > MISSING).any():
        return (
            rows[:1] if rows.size and _numbers_are_names(grid, kinds, data, rows[0]) else above[:0]
        )
    # Only the last block of such rows counts, below any blank line or row of bare numbers.
    earlier = grid.kinds[above[:-1]]
    numbers = (earlier >= DATE).any(axis=1) & ~(earlier == WORD).any(axis=1)
    starts = np.flatnonzero((np.diff(grid.lines[above]) > 1) | numbers) + 1
    best = max(above[np.max(starts, initial=0) :].tolist(), key=lambda i: _merit(grid, i, numeric))

    def distinct(rows: Ints) -> bool:
        names = _spanned(grid.cells[rows])[:, numeric][:, present[best]]
        return not pd.DataFrame(names.T).duplicated().any()

    beside = [row for row in (best + 1, best - 1) if 0 <= row < first]
    pairs = [np.sort([row, best]) for row in beside if not CODES_LABEL.match(grid.cells[row, 0])]
    return next(filter(distinct, [np.array([best]), *pairs]), np.array([best]))


def _numbers_are_names(grid: Grid, kinds: Ints, data: Bools, row: int) -> bool:
    """Whether a first row of numbers, such as years, is the header."""
    cells, below = grid.cells[row], grid.cells[row + 1 :]
    if (kinds == WORD).any() and not (kinds == DATE).any():  # Labelled rows need named columns.
        j = np.argmax(kinds == WORD)
        return not cells[j] or cells[j] not in below[:, j]
    if not cells[0]:
        return bool((grid.kinds[data, 0] == BLANK).sum() == 1)
    # pandas numbers the columns of an array.
    counted = cells.tolist() == [str(j) for j in range(max(len(cells), 2))]
    return counted and "." in "".join(below[:9].ravel())


def _merit(grid: Grid, row: int, numeric: Bools) -> tuple:
    """How much a row is like a header, by signs of falling weight."""
    cells = grid.cells[row]
    timed = any(map(is_time_name, cells))
    return (
        WORD in grid.kinds[row] and not CODES_LABEL.fullmatch(cells[0]),
        len(set(cells[numeric]) - {""}),
        timed,
        not (cells[0].endswith(":") or COMMENT.match(cells[0])),
        np.count_nonzero(grid.kinds[row]),
        not cells[0],
        # Units stand below names like these, and other details above any names.
        -row if timed or not cells[0] else row,
    )


def _spanned(cells: NDArray[np.object_]) -> NDArray[np.object_]:
    """Repeat a group's name, which a merged cell leaves over its first column alone."""
    cells = cells.copy()
    for j in np.flatnonzero(cells[-1, 1:] != "") + 1:
        cells[:-1, j] = np.where(cells[:-1, j] == "", cells[:-1, j - 1], cells[:-1, j])
    return cells


def column_names(
    grid: Grid, header: Ints, data: Bools, kinds: Ints, reading: Reading
) -> list[Hashable]:
    """Each column's name, or "". It is an error if the rows are longer than the header."""
    if not header.size:
        count = np.cumsum(kinds == NUMBER)
        return [f"y{count[j]}" if kind == NUMBER else "" for j, kind in enumerate(kinds)]
    cells, fields = _spanned(grid.cells[header]), grid.fields[header].max()
    cells[0, 0] = cells[0, 0].lstrip("# ") or cells[0, 0]
    reach = np.max((grid.kinds[data] != BLANK) * np.arange(1, len(kinds) + 1), axis=1)
    named = np.max(np.flatnonzero((cells != "").any(axis=0)) + 1, initial=0)
    if reach.max() == named + 1 and cells[-1, 0] and grid.fields[data].min() > fields:
        cells, named = np.roll(cells, 1, axis=1), named + 1  # R writes no name over row names.
    beyond = data[:, None] & (grid.kinds[:, named:] == NUMBER)
    if beyond.any() and (np.mean(reach > named) < 0.5 or reach.max() > fields):
        raise ValueError(
            f"{grid.take(slice(None), slice(named, None)).first(beyond)} beyond the {named} "
            f"columns that line {grid.lines[header[-1]]} names. Put numbers that hold "
            f"{reading.sep!r} in quotes, or pass sep=, header= or skip=."
        )
    if short := grid.lines[data & (grid.fields < named)].tolist():
        reading.warn(
            f"There are fewer cells than names on line {listing(short)}. The last columns were "
            "taken to be the missing ones."
        )
    # The name of the time column may stand on any line of the header, or just below it.
    above = grid.cells[header[0] : np.argmax(data)]
    alone = (above != "").sum(axis=1) == 1
    for j in np.flatnonzero((kinds == DATE) | (above[alone] != "").any(axis=0)):
        if timed := list(filter(is_time_name, above[alone | (kinds[j] == DATE), j])):
            cells[:, j] = [timed[-1], *[""] * (len(header) - 1)]
    parts = [[" ".join(cell.split()) for cell in column if cell] for column in cells.T.tolist()]
    return [tuple(name) if len(name) > 1 else "".join(name) for name in parts]
