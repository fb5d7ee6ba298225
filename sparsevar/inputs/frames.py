"""Any table as a DataFrame, and its cells as float64."""

import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sparsevar.arrays import Floats
from sparsevar.exceptions import listing

LARGEST = 1e100  # Squares of values and of their reciprocals must fit in a float.

_MENDS = (
    (r"[-+]?[\d.,]+\s*%", "converters={{{name!r}: lambda s: float(s.rstrip('% ')) / 100}}"),
    (r"[-+]?\d{1,3}(,\d{3})+\.\d*|[-+]?\d{1,3}(,\d{3}){2,}", "thousands=','"),
    (r"[-+]?\d{1,3}(\.\d{3})+,\d*", "decimal=',', thousands='.'"),
    (r"[-+]?[1-9]\d{0,2},\d{3}", "thousands=',' (or decimal=',', if that is a decimal comma)"),
    (r"[-+]?\d*,\d+([eE][-+]?\d+)?", "decimal=','"),
    (r"[-+]?\d{1,3}([ '\u00a0\u202f]\d{3})+([.,]\d*)?", "thousands={separator!r}"),
    (
        r"[-+(\u2212]?[$€£¥]?\s*[\d.,]*\d\s*[$€£¥)]?",
        "converters={{{name!r}: ...}} to strip the sign",
    ),
)


def text(label: Hashable) -> str:
    """A label as it appears inside parameter names, tables and messages."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def has_names(data: Any) -> bool:
    """Whether the columns carry the user's own labels."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], dict)
    if isinstance(data, pd.Series):
        return data.name is not None
    return isinstance(data, dict) or hasattr(data, "columns")


def as_frame(data: Any, role: str, prefix: str) -> pd.DataFrame:
    """Unnamed columns are called ``prefix`` 1, 2, ... The caller's data are never written to."""
    if isinstance(data, pd.Series):
        frame = data.to_frame(name=f"{prefix}1" if data.name is None else data.name)
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "column_names"):  # An Arrow table.
        frame = data.to_pandas()
    elif hasattr(data, "columns"):  # A polars frame, whose to_pandas would need pyarrow.
        frame = pd.DataFrame({name: data[name].to_list() for name in data.columns})
    elif has_names(data):
        frame = pd.DataFrame(data)
    else:
        frame = _from_array(data, role, prefix)
    if frame.shape[0] == 0 or frame.shape[1] == 0:
        raise ValueError(f"{role} is empty: it has {len(frame)} rows and {frame.shape[1]} columns.")
    names = pd.Index([text(label) for label in frame.columns])
    if names.has_duplicates:
        repeated = names[names.duplicated()].unique().tolist()
        raise ValueError(f"{role} has duplicate column names: {listing(repeated)}. Rename them.")
    return frame


def _from_array(data: Any, role: str, prefix: str) -> pd.DataFrame:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{role} must be the data, not a file name. Read it with pandas first.")
    if hasattr(data, "toarray"):
        raise TypeError(f"{role} is a sparse matrix. Pass {role}.toarray().")
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {role} differ in length. Fill gaps with NaN.") from None
    if array.ndim == 0:
        raise TypeError(f"{role} must be a DataFrame, Series or array, not {type(data).__name__}.")
    if array.ndim > 2:
        raise ValueError(
            f"{role} has {array.ndim} dimensions, and needs two: observations in rows. Stack "
            "replicates on top of each other and label their rows with replicates=."
        )
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        array = np.asarray(data, dtype=object)  # Keep the numbers in a mixed list as numbers.
    array = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind in "fiub":
        array = array.astype(float)
    return pd.DataFrame(array, columns=[f"{prefix}{j + 1}" for j in range(array.shape[1])])


def is_number_dtype(dtype: Any) -> bool:
    numeric = types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype)
    return numeric and not types.is_complex_dtype(dtype)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def _reads_as_number(value: Any) -> bool:
    written = str(value).strip()
    if any(re.fullmatch(pattern, written) for pattern, _ in _MENDS):
        return True
    try:
        return bool(np.isfinite(float(written)))
    except ValueError:
        return False


def holds_categories(column: pd.Series) -> bool:
    """Whether a column is labels, rather than numbers or numbers held as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if is_number_dtype(column.dtype) or types.is_complex_dtype(column.dtype):
        return False
    present = column.dropna().tolist()
    return 2 * sum(_is_number(value) or _reads_as_number(value) for value in present) < len(present)


def _not_numbers(column: pd.Series, role: str) -> Exception:
    name = column.name
    if types.is_complex_dtype(column.dtype):
        return TypeError(f"Column {name!r} of {role} is complex. Pass its real or absolute value.")
    odd = [value for value in column.dropna().tolist() if not _is_number(value)]
    odd = odd or column.dropna().tolist()[:1]
    if holds_categories(column):
        return ValueError(
            f"Column {name!r} of {role} holds labels such as {odd[0]!r}, not numbers. Drop it, "
            f"code it with pd.get_dummies, or pass replicates={name!r} if it names time courses."
        )
    unread = [value for value in odd if pd.isna(pd.to_numeric(str(value), errors="coerce"))]
    value, option = odd[0], f"dtype={{{name!r}: float}}"
    if unread:
        value, option = unread[0], f"na_values=[{unread[0]!r}]"
    for pattern, mend in _MENDS:
        match = next((v for v in unread if re.fullmatch(pattern, str(v).strip())), None)
        if match is not None:
            separator = re.sub(r"[-+\d.,]", "", str(match).strip())[:1]
            value, option = match, mend.format(name=name, separator=separator)
            break
    return ValueError(
        f"Column {name!r} of {role} holds numbers as text, such as {value!r}. Read the file with "
        f"pd.read_csv(..., {option}), or convert the column with pd.to_numeric."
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
            cells = column.dropna().tolist()
            if not is_number_dtype(dtype) and not all(map(_is_number, cells)):
                raise _not_numbers(column, role)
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


def refuse_empty_columns(values: Floats, columns: Any, role: str) -> None:
    empty = np.flatnonzero(~np.isfinite(values).any(axis=0))
    if empty.size:
        raise ValueError(
            f"{role} has only missing values in {listing([columns[j] for j in empty])}. Remove "
            "such columns, for example with dropna(axis=1, how='all')."
        )


def row_text(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(row_text, label))})"
    if isinstance(label, pd.Timestamp) and label.time() == pd.Timestamp(0).time():
        return str(label.date())
    return str(label)
