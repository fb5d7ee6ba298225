"""Values as JSON. What JSON lacks becomes an object with one tag that names its kind."""

import dataclasses
import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sparsevar import options

_OPTIONS = {
    kind.__name__: kind
    for kind in (
        *options.PENALTIES.values(), *options.SELECTORS.values(),
        options.Adaptive, options.Joint, options.ValidationSet,
    )
}  # fmt: skip


def _zone_name(zone: Any) -> str | None:
    if zone is None:
        return None
    if match := re.search(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", str(zone)):
        return "dateutil/" + match[1]
    fixed = zone.utcoffset(None)
    named = re.fullmatch(r"[\w/+-]+", str(zone))
    if named or fixed is None:
        return str(zone)
    return str(datetime.timezone(fixed))


def _frequency(offset: Any) -> Any:
    if isinstance(offset, pd.offsets.CustomBusinessDay):
        holidays = [str(day) for day in offset.holidays]
        return {"n": offset.n, "weekmask": offset.weekmask, "holidays": holidays}
    if type(offset) is pd.DateOffset:
        return {"n": offset.n, **offset.kwds}
    return None if offset is None else offset.freqstr


def _offset(frequency: Any) -> Any:
    if isinstance(frequency, dict):
        return (pd.offsets.CustomBusinessDay if "weekmask" in frequency else pd.DateOffset)(
            **frequency
        )
    try:
        return to_offset(frequency)
    except ValueError:  # pandas has renamed some frequencies, such as M to ME.
        return "infer"


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any) -> Any:
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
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
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, pd.Index):
            return {"index": self.encode(self._index(value))}
        if isinstance(value, datetime.datetime | pd.Period | pd.Timedelta):
            return {"time": self.encode(pd.Index([value]))}
        if isinstance(value, datetime.date):
            return {"date": value.isoformat()}
        if isinstance(value, pd.Interval):
            return {"interval": self.encode([value.left, value.right, value.closed])}
        if type(value) in _OPTIONS.values():
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return {"option": self.encode([type(value).__name__, fields])}
        raise TypeError(
            f"A label of type {type(value).__name__} ({value!r}) cannot be saved. Use text, "
            "numbers, dates or tuples of them."
        )

    def _index(self, index: pd.Index) -> dict[str, Any]:
        if isinstance(index, pd.MultiIndex):
            return {
                "kind": "multi",
                "levels": [index.get_level_values(i) for i in range(index.nlevels)],
            }
        parts: dict[str, Any]
        if isinstance(index, pd.RangeIndex):
            parts = {"kind": "range", "values": [index.start, index.stop, index.step]}
        elif isinstance(index, pd.DatetimeIndex):
            instants = index if index.tz is None else index.tz_convert(None)
            parts = {
                "kind": "datetime",
                "values": instants.to_numpy(),
                "zone": _zone_name(index.tz),
            }
            parts["frequency"] = _frequency(index.freq)
        elif isinstance(index, pd.PeriodIndex):
            starts = np.array([str(period.start_time) for period in index], "datetime64[us]")
            parts = {"kind": "period", "values": starts, "frequency": index.freqstr}
        elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
            parts = {"kind": "array", "values": index.to_numpy()}
        else:
            parts = {"kind": "labels", "values": index.tolist()}
        return {**parts, "name": index.name}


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
            "index": _index,
            "time": lambda index: index[0],
            "date": datetime.date.fromisoformat,
            "interval": lambda parts: pd.Interval(*parts),
            "option": lambda parts: _OPTIONS[parts[0]](**parts[1]),
        }
        return readers[tag](self.decode(body))


def _index(parts: dict[str, Any]) -> pd.Index:
    kind = parts["kind"]
    if kind == "multi":
        return pd.MultiIndex.from_arrays(parts["levels"])
    values, name = parts["values"], parts["name"]
    if kind == "range":
        return pd.RangeIndex(*values, name=name)
    if kind == "period":
        return pd.DatetimeIndex(values, name=name).to_period(
            re.sub("^A-", "Y-", parts["frequency"])
        )
    if kind == "datetime":
        dates = pd.DatetimeIndex(values, name=name)
        if parts["zone"] is not None:
            dates = dates.tz_localize("UTC").tz_convert(parts["zone"])
        return pd.DatetimeIndex(dates, freq=_offset(parts["frequency"]))
    return pd.Index(values, name=name, tupleize_cols=False)
