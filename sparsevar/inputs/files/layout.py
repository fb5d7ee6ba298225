"""Finding the table and its header among a file's titles, notes, totals and other tables."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsevar.arrays import Bools, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.grid import BLANK, DATE, MISSING, NUMBER, WORD, Grid
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.numbers import as_number
from sparsevar.inputs.time.detection import is_time_name

_TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average|summe|gesamt)\b:?")
SHORT_TABLE = 9  # So few rows above a longer table are taken to describe it.


@dataclass(frozen=True)
class Layout:
    body: Grid
    kinds: Ints  # What most of each column's cells hold.
    names: list[Hashable]  # Tuples under a header of several lines.
    header_line: int
    places: Ints  # The rows' numbers, where a line of bare separators counts as a row.
    codes: dict[Hashable, int]  # From a row of transformation codes.
    remarks: str  # The text around the table.

    def is_named(self, column: int) -> bool:
        return self.names[column] != f"Unnamed: {column}"


def find_table(grid: Grid, reading: Reading) -> Layout:
    """Rows of words part the tables. Within one, the columns' kinds tell data from notes."""
    written, skipped = (grid.kinds != BLANK).any(axis=1), np.isin(grid.lines, reading.skip or [])
    bare = grid.lines[~written & ~skipped & (grid.fields > 1)]
    grid = grid.take(written & ~skipped)
    comment = np.array([bool(COMMENT.match(cell)) for cell in grid.cells[:, 0]], bool)
    start, stop = _extent(grid, comment, reading)
    inside = np.zeros(len(comment), bool)
    inside[start:stop] = ~comment[start:stop]
    kinds = grid.take(inside).column_kinds()
    data = inside.copy()
    data[inside] = _data_rows(grid.take(inside), kinds, reading)
    header = header_rows(grid, kinds, data, reading)
    if header.size:
        inside[: header[-1] + 1] = False
        inside &= (grid.cells != grid.cells[header[-1]]).any(axis=1)
        data &= inside
    if not data.any():
        raise ValueError(
            "The file has no rows of numbers below its header. Check sep= and header=."
        )

    first, last = np.flatnonzero(data)[[0, -1]]
    codes = _stray_numbers(grid, inside & ~data, kinds, first, last, reading)
    others = np.setdiff1d(np.flatnonzero(~data[: last + 1]), header)
    others = np.append(others, np.arange(last + 1, stop))
    if others.size:
        reading.note(f"Lines without data: {listing(grid.lines[others].tolist())}.")

    reading.header = grid.lines[header].tolist()
    heads = column_names(grid, header, data, kinds, reading)
    kept = np.flatnonzero((grid.kinds[data] != BLANK).any(axis=0) | [bool(h) for h in heads])
    names = [heads[j] or f"Unnamed: {place}" for place, j in enumerate(kept)]
    body = grid.take(data, kept)
    places = np.arange(len(body.lines)) + np.searchsorted(bare, body.lines)
    numbers = [as_number(codes[j].replace(",", ".")) for j in kept]
    coded = [
        (name, n.value(".")) for name, n in zip(names, numbers, strict=True) if n and n.allows(".")
    ]
    return Layout(
        body,
        body.column_kinds(),
        names,
        int(grid.lines[header[-1] if header.size else first]),
        places - places[0],
        {name: int(code) for name, code in coded if code.is_integer()},
        "\n".join(" ".join(row) for row in grid.cells[others].tolist()),
    )


def _stray_numbers(
    grid: Grid, rows: Bools, kinds: Ints, first: int, last: int, reading: Reading
) -> list[str]:
    """Account for the ``rows`` that have numbers but are no data. Returns any row of codes."""
    codes = [""] * len(kinds)
    for row in np.flatnonzero(rows & (grid.kinds[:, kinds == NUMBER] == NUMBER).any(axis=1)):
        labels = (grid.kinds[row] == WORD) | ((kinds == DATE) & (grid.kinds[row] != BLANK))
        line, label = grid.lines[row], next(iter(grid.cells[row, labels]), "")
        outside = (row < first and label) or row > last
        if CODES_LABEL.fullmatch(label):
            codes = grid.cells[row].tolist()
        elif _TOTAL.match(label) or (outside and not re.match(r"\W*\d", label)):
            say = reading.note if row < first else reading.warn
            say(f"Left out line {line}, whose numbers belong to {label!r} and not to a time.")
        else:
            raise ValueError(
                f"Line {line} has numbers, but {label[:60]!r} where a time should be. Correct it, "
                f"or leave it out with skip=[{line}]."
            )
    return codes


def _extent(grid: Grid, comment: Bools, reading: Reading) -> tuple[int, int]:
    """The rows between two headings that hold the first sizeable table, or that of ``header=``."""
    filled = (grid.kinds >= DATE).any(axis=1) & ~comment
    own = grid.kinds[filled]
    numeric = (own == NUMBER).sum(axis=0) > (own == WORD).sum(axis=0) / 2
    if not numeric.any():
        raise ValueError(
            f"The file has no rows of numbers when it is split at {reading.sep!r}. If it has data, "
            "pass their separator as sep=."
        )
    numeric[0] &= not numeric[1:].any()  # Titles and notes stand in the first column.
    heading = ~filled & ((grid.kinds[:, numeric] == WORD).mean(axis=1) >= 0.5)
    # The same heading again, with no title, continues a table from another page or file.
    for before, row in pairwise(np.flatnonzero(~filled)):
        heading[row] &= not (filled[row - 1] and (grid.cells[row] == grid.cells[before]).all())
    rows = np.flatnonzero(filled)
    tables = np.split(rows, np.flatnonzero(np.diff(np.cumsum(heading)[rows])) + 1)
    below = int(np.searchsorted(grid.lines, max(reading.header or [0]), "right"))
    if reading.header:
        chosen = next((table[table >= below] for table in tables if table[-1] >= below), None)
        if chosen is None or not np.isin(reading.header, grid.lines).all():
            raise ValueError(f"header={reading.header} names no line with a table below it.")
    else:
        too_few = min(max(map(len, tables)) / 2, SHORT_TABLE)
        chosen = next(table for table in tables if len(table) > too_few)
        described = (grid.kinds[:, 0] == WORD) & (grid.lines < grid.lines[chosen[0]])
        others = [t for t in tables if t is not chosen and (len(t) > 1 or t[0] > chosen[0])]
        others = [t for t in others if len(t) > SHORT_TABLE or not described[t].all()]
        if heads := [grid.lines[max(table[0] - 1, 0)] for table in others]:
            reading.warn(
                f"Read the table on lines {grid.lines[chosen[0]]} to {grid.lines[chosen[-1]]}, and "
                f"left out the numbers under line {listing(heads)}. To read another table, pass "
                "its line as header=."
            )
    earlier, later = np.flatnonzero(heading[: chosen[0]]), np.flatnonzero(heading[chosen[-1] :])
    start = np.max(earlier + 1, initial=below)
    return int(start), int(chosen[-1] + later[0]) if later.size else len(filled)


def _data_rows(grid: Grid, kinds: Ints, reading: Reading) -> Bools:
    """Rows that have a date where others do. Without dates, rows that are no note or total."""
    dated = grid.kinds[:, kinds == DATE] == DATE
    written = (grid.kinds != BLANK).sum(axis=1)
    if dated.size and dated.mean(axis=0).max() > 0.5:
        return dated.any(axis=1) & (grid.fields > 1)
    lead = int(np.argmax(kinds != BLANK))
    labels, worded = grid.cells[:, lead], grid.kinds[:, lead] == WORD
    numbers = (grid.kinds[:, kinds == NUMBER] == NUMBER).any(axis=1)
    if kinds[lead] == NUMBER:
        # Other text with a digit is a mistyped number, which is refused later.
        note = worded & [bool(_TOTAL.match(text) or re.fullmatch(r"\D*", text)) for text in labels]
        missing = (
            ~worded & (grid.kinds == MISSING).any(axis=1) & (grid.fields >= np.count_nonzero(kinds))
        )
        return ~note & (numbers | (missing & (np.cumsum(numbers) > 0)))
    # A labelled row with no numbers is an empty series or time, unless it stands alone.
    data = numbers | (worded & (written > 1) & (np.cumsum(numbers) > 0))
    last = np.flatnonzero(numbers)[-1:]
    if reading.skip is None and last.size and _TOTAL.fullmatch(labels[last[0]]):
        data[last] = False
    return data


# Finding a table's header, and its columns' names.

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
