"""A file as a grid of text cells, each with its kind and its line."""

import codecs
import csv
import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsevar.arrays import Bools, Ints
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.numbers import PLACEHOLDER, as_number
from sparsevar.inputs.time.dates import looks_like_date

MAX_BYTES = 200_000_000
MAX_CELLS = 40_000_000
BLANK, MISSING, WORD, DATE, NUMBER = range(5)
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = "The file is not text. Save it as a CSV file, or pass encoding= if it is one."
_ONES = str.maketrans("023456789", "1" * 9)


@dataclass(frozen=True)
class Grid:
    cells: NDArray[np.object_]
    kinds: NDArray[np.int8]
    lines: Ints  # The line of the file on which each row starts, from 1.
    fields: Ints  # At least as many as each row was written with.

    def take(self, rows: Any, columns: Any = slice(None)) -> "Grid":
        cells, kinds = self.cells[rows][:, columns], self.kinds[rows][:, columns]
        return Grid(cells, kinds, self.lines[rows], self.fields[rows])

    def column_kinds(self) -> Ints:
        """What most of each column's cells hold, or BLANK if none holds anything."""
        order = np.array([NUMBER, DATE, WORD])
        counts = np.stack([(self.kinds == kind).sum(axis=0) for kind in order])
        return np.where(counts.any(axis=0), order[counts.argmax(axis=0)], BLANK)

    def where(self, kept: Bools) -> NDArray[np.object_]:
        """The cells, with None for those not kept."""
        return np.where(kept, self.cells, np.array(None))

    def first(self, marked: Bools) -> str:
        """The first marked cell, for a message."""
        i, j = np.argwhere(marked)[0]
        return f"Line {self.lines[i]} holds {self.cells[i, j][:60]!r}"


def shapes_of(cells: NDArray[np.object_]) -> tuple[Ints, list[str]]:
    """Number the cells' shapes, which have 1 for every digit. A large file has few of them."""
    shapes = "\0".join(cells.ravel().tolist()).translate(_ONES).split("\0")[: cells.size]
    codes, distinct = pd.factorize(np.array(shapes, object))
    return codes.reshape(cells.shape), distinct.tolist()


def read_grid(path: Any, reading: Reading) -> Grid:
    text = _decode(_contents(path), reading).replace("\r\n", "\n").replace("\r", "\n")
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").replace("\xa0", " ").rstrip("\n\x1a")
    if not text.strip():
        raise ValueError("The file is empty.")
    hint = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to declare the separator.
    lines = text.split("\n")
    sep = reading.sep = reading.sep or (hint[1] if hint else _separator(lines))
    if sep == " ":
        lines = [" ".join(line.split()).replace("# ", "#", 1) for line in lines]
    # A quote in a comment opens no field.
    lines = [line.replace('"', "") if line.startswith("#") else line for line in lines]
    fields = np.array([line.count(sep) + 1 for line in lines])
    text = "\n".join(lines)
    # A quoted cell can hold line ends, and its row is then wider than any one line.
    records = re.sub(r'"[^"]*"', "", text).split("\n")
    width = max(fields.max(), *(record.count(sep) + 1 for record in records))
    if width * len(lines) > MAX_CELLS:
        raise ValueError(
            f"The file has {len(lines):,} lines of up to {width:,} cells, and the limit is "
            f"{MAX_CELLS:,} cells. Read it with pandas.read_csv."
        )
    try:
        # The added first line sets the width, so that no row can be too long.
        parsed = pd.read_csv(
            io.StringIO(f"{sep.join('x' * width)}\n{text}\n"), sep=sep, header=None, dtype=object,
            na_filter=False, skip_blank_lines=False, skipinitialspace=True, low_memory=False,
        ).to_numpy()[1:]  # fmt: skip
    except pd.errors.ParserError:
        odd = next((n for n, line in enumerate(lines, 1) if line.count('"') % 2), 1)
        raise ValueError(f"A quotation mark on line {odd} is never closed. Remove it.") from None
    starts = np.arange(len(parsed))
    if len(parsed) < len(lines):
        breaks = np.array(["".join(row).count("\n") for row in parsed.tolist()])
        starts += np.cumsum(breaks) - breaks
        fields[starts[breaks > 0]] = width
    cells = np.array([cell.strip() for cell in parsed.ravel().tolist()], object)
    cells = cells.reshape(parsed.shape)
    codes, shapes = shapes_of(cells)
    kinds = np.array([_kind(shape) for shape in shapes], np.int8)[codes]
    for value in reading.na_values or ():
        kinds[(cells == str(value)) & (kinds != BLANK)] = MISSING
    return Grid(cells, kinds, starts + 1, fields[starts])


def _kind(cell: str) -> int:
    if not cell or PLACEHOLDER.fullmatch(cell):
        return MISSING if cell else BLANK
    if len(cell) > 400:
        return WORD
    return DATE if looks_like_date(cell) else WORD if as_number(cell) is None else NUMBER


def _contents(path: Any) -> bytes | str:
    if hasattr(path, "read"):
        data = path.read(MAX_BYTES + 1)
    elif isinstance(path, str | os.PathLike):
        _check_size(os.path.getsize(path := os.path.expanduser(path)))
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    else:
        raise TypeError(f"path must be a file name or an open file, not {type(path).__name__}.")
    try:
        if data[:2] == b"\x1f\x8b":
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        elif data[:4] == b"PK\x03\x04":
            archive = zipfile.ZipFile(io.BytesIO(data))
            if len(members := archive.namelist()) != 1:
                raise ValueError(
                    "The file is a workbook, or an archive of several files. Save it as a CSV "
                    "file, or unpack it."
                )
            data = archive.open(members[0]).read(MAX_BYTES + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"The file is compressed, and cannot be unpacked: {error}") from None
    _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"The file is larger than the limit of {MAX_BYTES / 1e6:g} MB. Read it with "
            "pandas.read_csv."
        )


def _decode(data: bytes | str, reading: Reading) -> str:
    if isinstance(data, bytes):
        marked = [name for bom, name in _BOMS.items() if data.startswith(bom)]
        for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
            marked += [name] * (2 * high_bytes.count(0) > len(high_bytes))
        guesses = marked[:1] or ["utf-8", "cp1252", "latin-1"]
        for encoding in [reading.encoding] if reading.encoding else guesses:
            try:
                text, reading.encoding = data.decode(encoding), encoding
                break
            except UnicodeError as error:
                line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            except LookupError:
                raise ValueError(f"encoding={encoding!r} is not a known encoding.") from None
        else:
            raise ValueError(f"Line {line} is not {encoding} text. Pass another encoding=.")
        data = text
    if "\0" in data:
        line = data.count("\n", 0, data.index("\0")) + 1
        raise ValueError(f"Line {line} holds a zero byte. {_NOT_TEXT}")
    return data


def _separator(lines: list[str]) -> str:
    """The separator under which most of the text is numbers and dates, and then has most names."""
    sample = [line[:1000] for line in lines[:5] + lines[5 :: len(lines) // 40 + 1]]

    def score(sep: str) -> tuple[float, int]:
        rows = [next(csv.reader([line], delimiter=sep, skipinitialspace=True)) for line in sample]
        cells = [cell.strip() for row in rows for cell in row]
        understood = sum(len(cell) + 1 for cell in cells if _kind(cell) >= DATE)
        # Spaces also occur inside cells, so they must explain clearly more.
        return understood * (0.7 if sep == " " else 1), sum(_kind(cell) == WORD for cell in cells)

    present = [sep for sep in SEPARATORS if sep == "\t" or any(sep in line for line in sample)]
    return max(present, key=score)
