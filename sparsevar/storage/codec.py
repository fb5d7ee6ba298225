"""Values as JSON. What JSON lacks becomes an object with one tag that names its kind."""

import dataclasses
import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from sparsevar import options
from sparsevar.storage.indexes import index_record, read_index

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
