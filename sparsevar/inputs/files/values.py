"""The numbers in a table's cells."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.exceptions import listing
from sparsevar.inputs.files.grid import DATE, MISSING, NUMBER, WORD, Grid, shapes_of
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.numbers import as_number, find_codes, is_customary

_PLAIN = re.compile(r"[-+]?(1+\.?1*|\.1+)([eE][-+]?1+)?")
_FLAG = re.compile(r"\*|[bdeprsu]{1,2}|")  # Marks of provisional or estimated figures.


def read_values(grid: Grid, names: Sequence[Hashable], reading: Reading) -> Floats:
    """The columns of ``grid``, which hold numbers, as floats."""
    _check_words(grid, names, reading)
    number = grid.kinds == NUMBER
    if not number.any():
        return np.full(number.shape, np.nan)
    codes, shapes = shapes_of(np.where(number, grid.cells, "1"))
    parsed = [parts for shape in shapes if (parts := as_number(shape))]
    point, comma = (np.array([parts.allows(mark) for parts in parsed])[codes] for mark in ".,")
    marked = np.array([bool(re.search("[.,]", shape)) for shape in shapes])[codes]
    # No group of thousands starts with 0, which the shapes do not show.
    for mask, sign in ((point, r"\D*0\d*,"), (comma, r"\D*0\d*\.")):
        either, starts = marked & point & comma, re.compile(sign).match
        mask[either] = [starts(cell) is None for cell in grid.cells[either].tolist()]
    uses_comma = _decimal_commas(grid, point, comma, marked, reading)

    values = np.full(number.shape, np.nan)
    plain = np.array([bool(_PLAIN.fullmatch(shape)) for shape in shapes])[codes]
    plain &= number & ~(marked & uses_comma)
    values[plain] = grid.cells[plain].astype(float)
    for mark, columns in ((".", ~uses_comma), (",", uses_comma)):
        rest = number & ~plain & columns
        places, cells = pd.factorize(grid.cells[rest])
        values[rest] = np.array([n.value(mark) for n in map(as_number, cells) if n])[places]

    units = np.array([parts.unit for parts in parsed], object)
    if units.any():
        _check_units(grid, np.where(number, units[codes], np.array(None)), names, reading)
    return values


def _check_words(grid: Grid, names: Sequence[Hashable], reading: Reading) -> None:
    """A word that recurs among numbers marks missing cells. Other text may be a mistyped number."""
    worded = (grid.kinds == WORD) | (grid.kinds == DATE)
    counts = pd.Series(grid.cells[worded]).value_counts(sort=False)
    for word, count in counts.items():
        if count == 1 or re.search(r"\d", str(word)):
            where = grid.cells == word
            raise ValueError(
                f"{grid.first(where)} among the numbers of {names[np.argwhere(where)[0, 1]]!r}. "
                f"Correct it, or pass na_values=[{str(word)[:60]!r}] to read it as a missing cell."
            )
    if len(counts):
        reading.warn(f"Read {listing(counts.index.tolist())} among numbers as missing cells.")
    if marks := pd.unique(grid.cells[grid.kinds == MISSING]).tolist():
        reading.note(f"Read {listing(marks)} as missing cells.")


def _decimal_commas(
    grid: Grid, point: Bools, comma: Bools, marked: Bools, reading: Reading
) -> Bools:
    """Whether each column has decimal commas, judged by its cells that allow only one mark."""
    by_point, by_comma = (~comma).sum(axis=0), (~point).sum(axis=0)
    unsure = marked & (by_point + by_comma == 0)
    if reading.decimal:
        uses_comma = np.full(len(by_point), reading.decimal == ",")
    elif by_point.any() != by_comma.any():
        uses_comma = np.full(len(by_point), by_comma.any())
    else:
        uses_comma = by_comma > by_point
        if reading.sep != ";":  # Only semicolons cast doubt on a decimal point.
            unsure[unsure] = ["," in cell for cell in grid.cells[unsure].tolist()]
        if unsure.any():
            doubt = f"{grid.first(unsure)}, whose mark could set off decimals or thousands."
            if reading.sep != "," or by_comma.any():
                raise ValueError(f"{doubt} Pass decimal='.' or decimal=','.")
            reading.warn(f"{doubt} It was read as thousands; otherwise pass decimal=','.")
    if (wrong := np.where(uses_comma, ~comma, ~point)).any():
        mark = "," if uses_comma[np.argwhere(wrong)[0, 1]] else "."
        raise ValueError(
            f"{grid.first(wrong)}, but its column's decimal mark is {mark!r}. Correct the cell, "
            "or pass decimal=."
        )
    reading.decimal = "," if uses_comma.any() else "."
    return uses_comma


def _check_units(
    grid: Grid, units: np.ndarray, names: Sequence[Hashable], reading: Reading
) -> None:
    """A unit can be dropped if all of a column's numbers share it."""
    for j in np.flatnonzero(units.astype(bool).any(axis=0)).tolist():
        found = pd.Series(units[:, j]).value_counts().index.tolist()
        if len(found) > 1 and not all(map(_FLAG.fullmatch, found)):
            raise ValueError(
                f"{grid.take(slice(None), [j]).first(units[:, [j]] == found[-1])}, but other "
                f"numbers of {names[j]!r} have another unit. Give them one, or list the cell in "
                "na_values=."
            )
    signs = pd.unique(units[units.astype(bool)]).tolist()
    reading.note(f"Dropped {listing(signs)} after numbers, which were not rescaled.")


def blank_codes(values: Floats, remarks: str, reading: Reading) -> Floats:
    """``values`` with NaN for the numbers that stand for missing cells."""
    declared = []
    for line in re.findall(r"(?im)^.*\bmissing\b.*$", remarks):
        numbers = map(float, re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?", line))
        declared += [number for number in numbers if is_customary(number)]
    if reading.na_values is not None:
        declared = []
        for value in reading.na_values:
            with suppress(ValueError):
                declared.append(float(value))
    if (coded := np.isin(values, declared)).any():
        reading.note(f"Read {listing(np.unique(values[coded]).tolist())} as missing cells.")
    values = np.where(coded, np.nan, values)
    while reading.na_values is None:  # One code can hide another behind it.
        found = {code: held for code, held in find_codes(values).items() if is_customary(code)}
        for code in [code for code in found if 0 < code < np.nanmax(values)]:
            # Among larger numbers, as in a table of counts, 999 can come once by chance.
            found[code] = [j for j in found[code] if np.count_nonzero(values[:, j] == code) > 1]
        found = {code: held for code, held in found.items() if held}
        if not found:
            break
        for code, held in found.items():
            # A negative code is taken for one in every column. 999 may be a value in some.
            columns = np.isin(np.arange(values.shape[1]), held) | (code < 0)
            values[coded := (values == code) & columns] = np.nan
            reading.warn(
                f"Read {code:.10g} as a missing cell, {coded.sum():,} times. To keep it as a "
                "number, pass na_values=[]."
            )
    return values
