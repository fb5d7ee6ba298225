"""pandas indexes as plain values, in terms that every pandas version shares."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta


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
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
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
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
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
