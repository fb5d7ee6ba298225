"""Any table as a DataFrame, and its labels as text."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sparsevar.arrays import Floats
from sparsevar.exceptions import DataWarning, listing, warn

REPLICATE = "replicate"  # What replicate labels are called when the user gave them no name.


def text(label: Hashable) -> str:
    """A label as it appears inside parameter names, tables and messages."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def row_text(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(row_text, label))})"
    if isinstance(label, pd.Timestamp) and label.time() == pd.Timestamp(0).time():
        return str(label.date())
    return str(label)


def label_index(labels: Iterable[Hashable], name: Hashable = None) -> pd.Index:
    """Tuples stay single labels."""
    return pd.Index(list(labels), name=name, tupleize_cols=False)


def levels_of(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(i) for i in range(index.nlevels)]


def as_numbers(values: pd.Index | pd.Series) -> Floats:
    return values.to_numpy(dtype=float, na_value=np.nan)


@dataclass(frozen=True)
class Source:
    """A table as the user gave it. Its data are never written to."""

    frame: pd.DataFrame
    role: str  # The argument's name, for messages.
    named: bool  # Whether the columns' labels are the user's.
    indexed: bool  # Whether the rows' labels are.
    stacked: bool = False  # Whether it came as several tables, labelled by the level REPLICATE.


def read_source(data: Any, role: str, like: pd.Index | None = None) -> Source:
    """``like`` lists the columns expected, which tells one observation from one series."""
    if hasattr(data, "coords"):
        data = _from_xarray(data)
    if tables := _tables(data, role):
        return _stacked({key: read_source(table, role) for key, table in tables.items()}, role)
    prefix = "x" if role == "exog" else "y"
    named, indexed = True, isinstance(data, pd.Series | pd.DataFrame)
    if isinstance(data, pd.Categorical | pd.CategoricalIndex):  # As an array it would be numbers.
        data = pd.Series(data)
    if isinstance(data, pd.Series):
        if like is not None and _is_row(data, like):
            frame, indexed = data.to_frame().T, data.name is not None
        else:
            named = data.name is not None
            frame = data.to_frame(name=data.name if named else f"{prefix}1")
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "collect"):
        raise TypeError(f"{role} is a lazy frame. Pass {role}.collect().")
    elif hasattr(data, "column_names"):  # An Arrow table.
        frame = data.to_pandas()
    elif hasattr(data, "columns"):  # A polars frame, whose to_pandas would need pyarrow.
        frame = pd.DataFrame({name: data[name].to_list() for name in data.columns})
    elif _has_fields(data):
        frame = _from_fields(data, role)
        indexed = not isinstance(frame.index, pd.RangeIndex)
    else:
        frame, named = _from_array(data, role, prefix, 1 if like is None else len(like)), False

    if frame.shape[0] == 0 or frame.shape[1] == 0:
        raise ValueError(f"{role} is empty: it has {len(frame)} rows and {frame.shape[1]} columns.")
    names = [text(label) for label in frame.columns.tolist()]
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()].unique().tolist()
        raise ValueError(f"{role} has duplicate column names: {listing(repeated)}. Rename them.")
    # A separator at the end of each line leaves a column with no name and no cells.
    spare = [j for j, name in enumerate(names) if name.startswith("Unnamed: ")]
    spare = [j for j in spare if frame.iloc[:, j].isna().all()]
    if 0 < len(spare) < len(names):
        frame = frame.iloc[:, np.delete(np.arange(len(names)), spare)]
    untyped = np.dtype(object) in set(frame.dtypes.tolist())
    return Source(frame.infer_objects() if untyped else frame, role, named, indexed)


def _from_xarray(data: Any) -> Any:
    if hasattr(data, "data_vars"):
        return data.reset_coords(drop=True).to_dataframe()
    times = [dim for dim in data.dims if is_calendar(data.get_index(dim)) or dim == "time"]
    order = [dim for dim in data.dims if dim not in times[:1]]
    data = data.transpose(*order[:-1], *times[:1], *order[-1:])
    if data.ndim == 3:
        return dict(zip(data.get_index(data.dims[0]), data, strict=True))
    return data.to_series() if data.ndim == 1 else data.to_pandas()


def _tables(data: Any, role: str) -> dict[Hashable, Any]:
    """The replicates by label, if they came one by one."""
    if isinstance(data, np.ndarray) and data.ndim == 3:
        if data.dtype.kind in "fiu" and data.shape[2] > data.shape[1] > 1 and _is_time_last(data):
            message = (
                f"{role} is read as (replicate, time, series), but time seems to be its last "
                f"axis, as in MNE. If so, pass {role}.transpose(0, 2, 1)."
            )
            warn([DataWarning(message)])
    elif not isinstance(data, Mapping | list | tuple):
        return {}
    tables = dict(data) if isinstance(data, Mapping) else dict(enumerate(data))
    return tables if all(map(_is_table, tables.values())) else {}


def _is_table(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], list | tuple | np.ndarray)
    return len(getattr(data, "shape", ())) == 2


def _is_time_last(data: Any) -> bool:
    """Neighbours in time are alike. Where neither axis shows it, a far longer one is suspect."""
    data = np.ma.masked_invalid(data.astype(float))
    with np.errstate(all="ignore"):
        middle, last = (abs(np.ma.diff(data, axis=axis)).mean() for axis in (1, 2))
    return bool(last < middle * (1.1 if data.shape[2] >= 10 * data.shape[1] else 0.9))


def _stacked(tables: dict[Hashable, Source], role: str) -> Source:
    first = next(iter(tables.values()))
    for key, table in tables.items():
        if odd := set(table.frame.columns) ^ set(first.frame.columns):
            raise ValueError(
                f"The tables in {role} are replicates and need the same columns, but {key!r} "
                f"and the first differ in {listing(sorted(odd, key=text))}."
            )
    frame = pd.concat([table.frame for table in tables.values()])
    labels = label_index(tables, REPLICATE)
    labels = labels.repeat([len(table.frame) for table in tables.values()])
    frame.index = pd.MultiIndex.from_arrays([labels, *levels_of(frame.index)])
    return Source(frame, role, first.named, first.indexed, True)


def _is_row(data: pd.Series, columns: pd.Index) -> bool:
    if len(columns) == 1 and is_number_dtype(data.index.dtype):  # Row numbers include 0, too.
        return False
    return set(columns) <= set(data.index)


def _has_fields(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    return isinstance(data, Mapping) or (isinstance(data, np.ndarray) and bool(data.dtype.names))


def _from_fields(data: Any, role: str) -> pd.DataFrame:
    if isinstance(data, Mapping):
        data = [dict(data)] if all(map(np.isscalar, data.values())) else dict(data)
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError):
        raise ValueError(
            f"{role} must map names to columns of equal length, or labels to tables."
        ) from None


def _from_array(data: Any, role: str, prefix: str, width: int) -> pd.DataFrame:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{role} must be the data, not a file name. Read it with sv.read_table.")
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
        raise ValueError(f"{role} has {array.ndim} dimensions; (replicate, time, series) is 3.")
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        array = np.asarray(data, dtype=object)  # Keep the numbers in a mixed list as numbers.
    if array.ndim == 1:
        array = array[None] if len(array) == width else array[:, None]
    if array.dtype.kind in "fiub":
        array = array.astype(float)
    return pd.DataFrame(array, columns=_numbered(prefix, array.shape[1]).copy(), copy=False)


@lru_cache(maxsize=8)
def _numbered(prefix: str, count: int) -> pd.Index:
    return pd.Index([f"{prefix}{j + 1}" for j in range(count)])


def is_number_dtype(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return dtype.kind in "fiub"
    return types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype)


def is_calendar(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
