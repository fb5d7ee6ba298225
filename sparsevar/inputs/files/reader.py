"""``read_table``, from a file's cells to a frame of series."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from sparsevar.checks import check_choice, check_integer
from sparsevar.exceptions import listing, warn
from sparsevar.inputs.files.grid import BLANK, NUMBER, SEPARATORS, read_grid
from sparsevar.inputs.files.labels import (
    as_labels,
    counters,
    find_keys,
    merged,
    oldest_first,
    widened,
)
from sparsevar.inputs.files.layout import Layout, find_table
from sparsevar.inputs.files.orientation import times_across, times_down, transposed
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.files.times import find_time, parse_dates
from sparsevar.inputs.files.values import blank_codes, read_values
from sparsevar.inputs.frames import is_calendar, is_number_dtype, levels_of
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time.detection import is_dated, is_row_number


def read_table(
    path: str | os.PathLike | IO,
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | Literal[False] | None = None,
    skip: Iterable[int] | None = None,
    na_values: Iterable[str | float] | None = None,
    series_in: Literal["columns", "rows"] | None = None,
    time: str | Sequence[str] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    replicates: str | Sequence[str] | None = None,
    names: str | Sequence[str] | None = None,
    samples: str | None = None,
    repeats: Literal["first", "last", "mean"] | None = None,
) -> pd.DataFrame:
    """Read a text file of time series, as it was published or saved.

    Every argument but `path` overrides a guess. Where the file allows two readings, the error
    names the line, the cell and the argument that decides. Lines count from 1, as in an editor.

    Parameters
    ----------
    path : str, path or open file
        Delimited text, which may be gzipped or alone in a zip file. The limits are 200 MB of text
        and 40 million cells.
    sep : str, optional
        The character between cells. " " stands for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark. The other one may set off thousands.
    encoding : str, optional
        By default the one that the file marks, else UTF-8, else Windows-1252.
    header : int, list of int or False, optional
        The line or lines with the columns' names. This also picks one of several tables.
    skip : list of int, optional
        Lines to leave out. A last series called "Total" is then kept unless it is listed.
    na_values : list, optional
        Words and numbers that mark missing cells, besides such as "NA", "." and "#N/A". No other
        number is then taken for a code.
    series_in : {"columns", "rows"}, optional
        By default rows, if the header holds times and no column does.
    time : str, list of str or False, optional
        The time column, or the columns that make a date together. False keeps the rows' order.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default, the reading that is evenly spaced.
    replicates : str or list of str, optional
        The columns that tell time courses apart.
    names : str or list of str, optional
        The columns that hold the series' names, where each row belongs to one series.
    samples : str, optional
        A regular expression for the names of samples, with a group called ``time``. Its other
        named groups label the replicates.
    repeats : {"first", "last", "mean"}, optional
        What to keep where a time or a name comes again with other numbers. By default it is an
        error, but a replicate's rows are all kept, with a warning.

    Returns
    -------
    DataFrame
        Floats, with one column per series and the oldest row first. The index is the time, after
        a level for each label of replicates. ``attrs["notes"]`` lists what was done, and
        ``attrs["transform"]`` has the codes from a row such as FRED-MD's, if there is one.

    Warns
    -----
    DataWarning
        If numbers or named columns were left out, or a number was taken for a missing cell.

    Examples
    --------
    >>> import io
    >>> import sparsevar as sv
    >>> lines = ["Prices", "Datum;Gold;Oil", "16.01.2024;2.028,4;72,4", "15.01.2024;2.054,6;n/a"]
    >>> table = sv.read_table(io.StringIO(chr(10).join(lines)))
    >>> table
                  Gold   Oil
    Datum
    2024-01-15  2054.6   NaN
    2024-01-16  2028.4  72.4
    >>> table.attrs["notes"][-1]
    'Sorted the rows, oldest first.'
    """
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';', and is {sep!r}.")
    if samples is not None and "(?P<time>" not in samples:
        raise ValueError(r"samples needs a group called time, as in '(?P<time>\d+)h'.")
    reading = Reading(
        encoding,
        sep,
        check_choice("decimal", decimal, (None, ".", ",")),
        [] if header is False else _lines("header", header),
        _lines("skip", skip),
        _listed(na_values),
        check_choice("series_in", series_in, (None, "columns", "rows")),
        False if time is False else _listed(time),
        check_choice("dayfirst", dayfirst, (None, True, False)),
        _listed(replicates),
        _listed(names),
        samples,
        check_choice("repeats", repeats, (None, "first", "last", "mean")),
    )
    layout = find_table(read_grid(path, reading), reading)
    table = oldest_first(_series(_cells(layout, reading), layout, reading), reading)
    if table.notna().any(axis=None):
        values = blank_codes(table.to_numpy(float), layout.remarks, reading)
        table = pd.DataFrame(values, table.index, table.columns)
    empty = table.isna().all().to_numpy()
    if empty.all():
        raise ValueError("The file has no series of numbers besides its times and labels.")
    if empty.any():
        reading.warn(f"Left out {listing(table.columns[empty].tolist())}, with no values.")
        table = table.loc[:, ~empty]
    if layout.codes:
        table.attrs["transform"] = {n: layout.codes[n] for n in table if n in layout.codes}
        reading.note("Put the row of transformation codes in attrs['transform'].")
        if uncoded := [name for name in table if name not in layout.codes]:
            reading.warn(f"The row of transformation codes has none for {listing(uncoded)}.")
    table.attrs["notes"] = [_format(reading), *reading.notes]
    warn(reading.warnings)
    return table


def _listed(value: Any) -> list | None:
    if value is None:
        return None
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def _lines(argument: str, value: Any) -> list[int] | None:
    lines = _listed(value)
    return lines and [check_integer(f"A line in {argument}", line, 1) for line in lines]


def _format(reading: Reading) -> str:
    separator = SEPARATORS.get(str(reading.sep), repr(reading.sep))
    header = f"names on line {listing(reading.header)}" if reading.header else "no header"
    return (
        f"Read {reading.encoding or 'decoded'} text, with {separator} between cells, the decimal "
        f"mark {reading.decimal!r} and {header}."
    )


def _cells(layout: Layout, reading: Reading) -> pd.DataFrame:
    """The file's columns as floats or text. One whose name came before is known by its place."""
    body, names = layout.body, layout.names
    for argument in ("time", "replicates", "names"):
        if unknown := [name for name in getattr(reading, argument) or () if name not in names]:
            raise ValueError(
                f"{argument}= names {listing(unknown)}, but the columns are {listing(names)}."
            )
    numeric = (layout.kinds == NUMBER) | (layout.kinds == BLANK)
    own = [name for name, is_numeric in zip(names, numeric, strict=True) if is_numeric]
    numbers = read_values(body.take(slice(None), numeric), own, reading)
    words = body.where(body.kinds != BLANK)[:, ~numeric]
    parts = [
        pd.DataFrame(numbers, columns=np.flatnonzero(numeric)),
        pd.DataFrame(words, columns=np.flatnonzero(~numeric), dtype=object),
    ]
    again = pd.Index(names, object, tupleize_cols=False).duplicated()
    labels = [j if again[j] else name for j, name in enumerate(names)]
    frame = pd.concat(parts, axis=1).sort_index(axis=1)
    return frame.set_axis(pd.Index(labels, object, tupleize_cols=False), axis=1)


def _series(frame: pd.DataFrame, layout: Layout, reading: Reading) -> pd.DataFrame:
    """The series in columns and the times in the index, in the file's order."""
    sought = reading.series_in != "rows" and reading.time is not False
    if sought:
        parse_dates(frame, layout, reading)
    times, used, again = find_time(frame, layout.body.lines, reading) if sought else (None, [], [])
    if reading.time is None and (times is None or (is_row_number(times) and not is_dated(times))):
        across = times_across(layout, reading)
        if down := times_down(layout, across is not None, reading):
            times, used, again = down[1], [frame.columns[down[0]]], used
        elif across:
            return transposed(frame, layout, *across, reading)

    frame = frame.drop(columns=used)
    if used:
        reading.note(f"Took the time from {listing(used)}.")
    if spare := list(dict.fromkeys(again + counters(frame))):
        reading.note(f"Left out {listing(spare)}, as row numbers or other forms of the time.")
        frame = frame.drop(columns=spare)
    if isinstance(times, pd.MultiIndex):
        *keys, times = levels_of(times)
    else:
        keys = find_keys(frame, times, reading)
    keys = [key for key in keys if key.nunique() > 1 or reading.replicates or reading.names]
    frame = frame.drop(columns=[key.name for key in keys], errors="ignore")
    numeric = np.array([is_number_dtype(dtype) for dtype in frame.dtypes], bool)
    if not numeric.all():
        reading.warn(
            f"Left out {listing(frame.columns[~numeric].tolist())}, as text and not series."
        )
    return _labelled(frame.loc[:, numeric], keys, times, layout, reading)


def _labelled(
    frame: pd.DataFrame, keys: list, times: pd.Index | None, layout: Layout, reading: Reading
) -> pd.DataFrame:
    """The series under the file's names, with one row for each replicate and time."""
    if times is None:
        reading.note("Found no times, and kept the rows in their order.")
        times = pd.Index(frame.groupby(keys, dropna=False).cumcount() if keys else layout.places)
    dated, lines = np.asarray(times.notna()), layout.body.lines
    for line in lines[~dated & frame.notna().any(axis=1).to_numpy()][:1]:
        raise ValueError(f"Line {line} has no time. Fill it in, or drop it with skip=[{line}].")
    if not dated.all():
        reading.note(f"Lines {listing(lines[~dated].tolist())} have no time and no numbers.")
    if re.fullmatch(r"Unnamed: \d+", str(times.name)):
        times = times.rename(None)
    times = times[dated] if is_calendar(times) else as_labels(times[dated], lines[dated])
    index = joined([*(as_labels(key[dated], lines[dated]) for key in keys), times])

    names = [layout.names[name] if isinstance(name, int) else name for name in frame]
    if any(isinstance(name, tuple) for name in names):
        depth = len(reading.header or ())
        names = [n if isinstance(n, tuple) else (n, *[""] * (depth - 1)) for n in names]
    table = pd.DataFrame(frame.to_numpy(float)[dated].T, pd.Index(names), index)
    table = merged(table, np.full(len(table), layout.header_line), "name", reading).T
    return widened(table, lines[dated], reading)
