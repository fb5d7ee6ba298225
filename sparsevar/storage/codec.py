"""Values as JSON. What JSON lacks becomes an object with one tag that names its kind."""

import dataclasses
import datetime
import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
from dateutil import relativedelta

from sparsevar import options
from sparsevar.inputs.frames import is_calendar, levels_of

_OPTIONS = {
    kind.__name__: kind
    for kind in (
        *options.PENALTIES.values(), *options.SELECTORS.values(),
        options.Adaptive, options.Joint, options.ValidationSet,
    )
}  # fmt: skip
# Labels that their text restores exactly.
_TEXTUAL: dict[str, tuple[type, Callable[[str], Any]]] = {
    "date": (datetime.date, datetime.date.fromisoformat),
    "clock": (datetime.time, datetime.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
}


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any) -> Any:
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, np.generic) and value.dtype.kind not in "Mm":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, pd.Index):
            return {"index": self.encode(index_record(value))}
        if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period | np.generic):
            return {"time": self.encode(pd.Index([value]))}
        for tag, (kind, _) in _TEXTUAL.items():
            if isinstance(value, kind):
                return {tag: str(value)}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        if isinstance(value, pd.Interval):
            return {"interval": self.encode([value.left, value.right, value.closed])}
        for name, option in _OPTIONS.items():
            if isinstance(value, option):  # Its public name and its public arguments.
                fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(option)}
                return {"option": self.encode([name, fields])}
        raise TypeError(
            f"A label of type {type(value).__name__} ({value!r}) cannot be saved. Use text, "
            "numbers, dates or tuples of them."
        )


class Decoder:
    def __init__(self, array: Callable[[int], np.ndarray]) -> None:
        self._array = array

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, body),) = value.items()
        if tag == "dict":
            return {key: self.decode(item) for key, item in body.items()}
        readers: dict[str, Callable[[Any], Any]] = {
            "float": float,
            "tuple": tuple,
            "array": self._array,
            "index": read_index,
            "time": lambda index: index[0],
            "bytes": bytes.fromhex,
            **{tag: reader for tag, (_, reader) in _TEXTUAL.items()},
            "interval": lambda parts: pd.Interval(*parts),
            "option": lambda parts: _OPTIONS[parts[0]](**parts[1]),
        }
        return readers[tag](self.decode(body))


def alike(first: Any, second: Any) -> bool:
    """Whether two values would be saved as the same."""
    ours, theirs = Encoder(), Encoder()
    if ours.encode(first) != theirs.encode(second):
        return False
    pairs = zip(ours.arrays, theirs.arrays, strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)


# pandas indexes as plain values, in terms that every pandas version shares.


def _zone_name(zone: Any) -> str | None:
    """A name in the tz database, or a fixed offset such as "UTC+01:00"."""
    if zone is None:
        return None
    if match := re.search(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", repr(zone)):
        return "dateutil/" + match[1]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    fixed = zone.utcoffset(None)
    return str(zone if fixed is None else datetime.timezone(fixed))


def _frequency(offset: Any) -> dict[str, Any] | None:
    """By the offset's class and arguments, because pandas renames aliases such as "M" and "H"."""
    if offset is None:
        return None
    arguments = {name: value for name, value in offset.kwds.items() if name != "holidays"}
    if (calendar := arguments.get("calendar")) is not None:
        arguments["calendar"] = [calendar.weekmask.tolist(), list(map(str, calendar.holidays))]
    if isinstance(weekday := arguments.get("weekday"), relativedelta.weekday):
        arguments["weekday"] = [weekday.weekday, weekday.n]  # Such as the third Friday.
    return {
        "type": type(offset).__name__,
        "n": offset.n,
        "normalize": offset.normalize,
        **arguments,
    }


def _offset(frequency: dict[str, Any] | None) -> Any:
    if frequency is None:
        return None
    arguments = dict(frequency)
    kind = getattr(pd.offsets, arguments.pop("type"))
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise TypeError(f"{kind} is not a frequency.")
    if "calendar" in arguments:
        arguments["calendar"] = np.busdaycalendar(*arguments["calendar"])
    if isinstance(arguments.get("weekday"), list):
        arguments["weekday"] = relativedelta.weekday(*arguments["weekday"])
    return kind(**arguments)


def index_record(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        return {"kind": "multi", "levels": levels_of(index)}
    parts: dict[str, Any]
    if isinstance(index, pd.RangeIndex):
        parts = {"kind": "range", "values": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.DatetimeIndex):
        instants = index if index.tz is None else index.tz_convert(None)
        parts = {"kind": "datetime", "values": instants.to_numpy(), "zone": _zone_name(index.tz)}
    elif isinstance(index, pd.PeriodIndex):
        parts = {"kind": "period", "values": index.astype("int64").to_numpy()}
    elif isinstance(index, pd.CategoricalIndex):
        parts = {"kind": "category", "values": index.codes, "categories": index.categories}
        parts["ordered"] = bool(index.ordered)
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        parts = {"kind": "array", "values": index.to_numpy()}
    else:
        parts = {"kind": "labels", "values": index.tolist(), "dtype": str(index.dtype)}
    if is_calendar(index):
        parts["frequency"] = _frequency(index.freq)
    return {**parts, "name": index.name}


def read_index(parts: dict[str, Any]) -> pd.Index:
    kind = parts["kind"]
    if kind == "multi":
        return pd.MultiIndex.from_arrays(parts["levels"])
    values, name, offset = parts["values"], parts["name"], _offset(parts.get("frequency"))
    if kind == "range":
        return pd.RangeIndex(*values, name=name)
    if kind == "period":
        return pd.Index(pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(offset)), name=name)
    if kind == "category":
        labels = pd.Categorical.from_codes(values, parts["categories"], parts["ordered"])
        return pd.Index(labels, name=name)
    if kind == "labels":
        # "str" is the default for text where pandas has it, and is object elsewhere.
        dtype = None if parts["dtype"] == "str" else parts["dtype"]
        with suppress(ImportError, TypeError, ValueError, NotImplementedError):
            if getattr(pd.api.types.pandas_dtype(dtype), "kind", "") in ("S", "U", "V"):
                dtype = (
                    None if re.search(r"\d", str(dtype)) else dtype
                )  # A width could be any size.
            return pd.Index(values, dtype, name=name, tupleize_cols=False)
    index = pd.Index(values, name=name, tupleize_cols=False)
    if parts.get("zone") is not None:
        index = index.tz_localize("UTC").tz_convert(parts["zone"])
    if offset is not None:
        with suppress(ValueError):  # Versions differ on what a day is across summer time.
            return type(index)(index, freq=offset)
    return index
