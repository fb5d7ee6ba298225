"""A table's cells as float64, and what to do about those that are not numbers."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import as_numbers, is_number_dtype, row_text
from sparsevar.inputs.numbers import PLACEHOLDER, as_number

LARGEST = 1e100  # Squares of values and of their reciprocals must fit in a float.

_MENDS = (
    (r"[-+]?[\d.,]+\s*%", "converters={{{name!r}: lambda s: float(s.rstrip('% ')) / 100}}"),
    (r"[-+]?\d{1,3}(,\d{3})+\.\d*|[-+]?\d{1,3}(,\d{3}){2,}", "thousands=','"),
    (r"[-+]?\d{1,3}(\.\d{3})+,\d*", "decimal=',', thousands='.'"),
    (r"[-+]?[1-9]\d{0,2},\d{3}", "thousands=',' (or decimal=',', if that is a decimal comma)"),
    (r"[-+]?\d*,\d+([eE][-+]?\d+)?", "decimal=','"),
    (r"[-+]?\d{1,3}([ '\u00a0\u202f]\d{3})+([.,]\d*)?", "thousands={separator!r}"),
    (
        r"[-+(\u2212]?[$€£¥]?\s*[\d.,]*\d\s*[-$€£¥)]?",
        "converters={{{name!r}: ...}} to strip the sign",
    ),
)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def _reads_as_number(value: Any) -> bool:
    number = as_number(str(value).strip())
    return number is not None and not re.search(r"[A-Za-z]\W*$", str(value))  # "3M" is a label.


def holds_categories(column: pd.Series) -> bool:
    """Whether a column is labels, rather than numbers or numbers held as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if is_number_dtype(column.dtype) or types.is_complex_dtype(column.dtype):
        return False
    present = [cell for cell in column.dropna() if not PLACEHOLDER.fullmatch(str(cell).strip())]
    if not present:  # Signs such as + and - are labels, where there is nothing else.
        return not all(map(_is_number, column.dropna()))
    return 2 * sum(_is_number(value) or _reads_as_number(value) for value in present) < len(present)


def refuse_headings(frame: pd.DataFrame, role: str) -> None:
    """Explain a wrong separator, or headings among the data, which turn most columns into text."""
    found = re.findall("[;\t|]", str(frame.columns[0])) if frame.shape[1] == 1 else []
    if found and (frame.index.nlevels > 1 or not is_number_dtype(frame.dtypes.iloc[0])):
        raise ValueError(
            f"The one column of {role} holds several fields. Use sv.read_table, or "
            f"pd.read_csv(..., sep={found[0]!r}), and decimal=',' if it has decimal commas."
        )
    worded = np.flatnonzero([dtype.kind in "OU" for dtype in frame.dtypes.tolist()])
    if 2 * len(worded) <= frame.shape[1]:
        return
    cells = frame.iloc[:, worded[-1]].reset_index(drop=True).dropna().astype(str).str.strip()
    cells = cells[[PLACEHOLDER.fullmatch(cell) is None for cell in cells]]
    numeric = np.array([_reads_as_number(cell) for cell in cells], bool)
    if 2 * numeric.sum() <= len(cells) or numeric.all():
        return
    first, word = int(np.argmax(numeric)), cells.iloc[np.argmin(numeric)]
    if first and numeric[first:].all():
        rows, top = list(range(cells.index[first - 1] + 2)), frame.iloc[0, worded[0]]
        titled = frame.shape[1] < frame.index.nlevels or "Unnamed" in str(frame.columns[-1])
        mend = f"header={rows}, index_col=0), or with skiprows={rows[1:]}"
        raise ValueError(
            f"{role} begins with more headings, such as {top!r}. Use sv.read_table, or "
            f"pd.read_csv(..., {f'header={rows[-1]})' if titled else mend}."
        )
    if not first and word == str(cells.name).strip():
        raise ValueError(
            f"{role} holds several tables, since the heading {word!r} comes again. Read the first "
            "with sv.read_table, or with "
            f"pd.read_csv(..., nrows={cells.index[np.argmin(numeric) - 1] + 1})."
        )


def _not_numbers(column: pd.Series, role: str, labelled: list[Any]) -> Exception:
    name = column.name
    if types.is_complex_dtype(column.dtype):
        return TypeError(f"Column {name!r} of {role} is complex. Pass its real or absolute value.")
    odd = [value for value in column.dropna().tolist() if not _is_number(value)]
    odd = odd or column.dropna().tolist()[:1]
    if holds_categories(column):
        others = f" (as do {listing(labelled[1:])})" if len(labelled) > 1 else ""
        return ValueError(
            f"Column {name!r} of {role} holds labels such as {odd[0]!r}, not numbers{others}. "
            "Drop it, make it the index, or move it to exog=, which makes dummies. If it names "
            f"time courses pass replicates={name!r}, and if it is the time, time={name!r}."
        )
    unread = [value for value in odd if pd.isna(pd.to_numeric(str(value), errors="coerce"))]
    value, option = odd[0], f"dtype={{{name!r}: float}}"
    if unread:
        value, option = unread[0], f"na_values=[{unread[0]!r}]"
        if re.search(r"\d", str(value)) and not PLACEHOLDER.fullmatch(str(value)):
            option = f"converters={{{name!r}: ...}}"  # na_values would throw a number away.
    for pattern, mend in _MENDS:
        match = next((v for v in unread if re.fullmatch(pattern, str(v).strip())), None)
        if match is not None:
            separator = re.sub(r"[-+\d.,]", "", str(match).strip())[:1]
            value, option = match, mend.format(name=name, separator=separator)
            break
    return ValueError(
        f"Column {name!r} of {role} holds numbers as text, such as {value!r}. Use sv.read_table, "
        f"pd.read_csv(..., {option}) or pd.to_numeric."
    )


def to_floats(frame: pd.DataFrame, role: str) -> Floats:
    """A fresh array, with NaN for every kind of missing cell."""
    dtypes = frame.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(dtypes)):
        values = np.array(frame.to_numpy(dtype=float), order="C")
    else:
        values = np.empty(frame.shape)
        for j, dtype in enumerate(dtypes):
            column = frame.iloc[:, j]
            if is_number_dtype(dtype):
                values[:, j] = as_numbers(column)
                continue
            cells = column.dropna().tolist()
            if not all(map(_is_number, cells)):
                labelled = [name for name, other in frame.items() if holds_categories(other)]
                raise _not_numbers(column, role, labelled)
            values[:, j] = np.nan
            values[column.notna().to_numpy(), j] = [float(cell) for cell in cells]
    sizes = np.max(np.abs(values), axis=0, where=np.isfinite(values), initial=0.0)
    for j in np.flatnonzero((sizes > LARGEST) | ((sizes > 0) & (sizes < 1 / LARGEST)))[:1]:
        raise ValueError(
            f"Column {frame.columns[j]!r} of {role} is of size {sizes[j]:.1e}, and its variance "
            "would not fit in a float. Rescale it."
        )
    return values


def require_complete(values: Floats, rows: pd.Index, columns: Any, role: str, hint: str) -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        i, j = np.argwhere(bad)[0]
        kind = "a missing" if np.isnan(values[i, j]) else "an infinite"
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        raise ValueError(
            f"{role} has {kind} value in column {columns[j]!r} at row {row_text(rows[i])}"
            f"{others}. {hint}"
        )


def refuse_empty_columns(frame: pd.DataFrame, role: str) -> None:
    empty = np.flatnonzero(pd.isna(frame.to_numpy()).all(axis=0))
    if empty.size:
        raise ValueError(
            f"{role} has only missing values in {listing(frame.columns[empty].tolist())}. Remove "
            "such columns, for example with dropna(axis=1, how='all')."
        )


def filled_rows(values: Floats) -> Bools:
    return np.asarray(~np.isnan(values).all(axis=1))


def inner_rows(filled: Bools, replicate: Ints | None = None) -> Bools:
    """All rows but the empty ones at either end of each replicate."""
    if replicate is not None and not filled.all():
        parts = np.split(filled, np.flatnonzero(np.diff(replicate)) + 1)
        return np.concatenate([inner_rows(part) for part in parts])
    return np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1]
