"""Times in labels: years and dates over columns, and samples named like "rep2_4h"."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.time.dates import as_dates
from sparsevar.inputs.time.detection import numeric_time

_HOURS = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0, "w": 168.0}
_NUMBER = r"(?P<time>\d{1,4}(?:\.\d+)?)"
_UNIT = r"(?P<unit>s|sec|m|mins?|h|hrs?|hours?|hp[if]|d|days?|dp[if]|w|wks?|weeks?)"
# Where a sample's name has its time, in the order in which they are tried. 0_5 is read as 0.5.
_MARKED = (
    rf"(?<![\d.]){_NUMBER}[ _]?{_UNIT}(?![a-z])",
    rf"(?<![a-z])(?:t|tp|zt|ct|time|d|day|week|h|hour)[ _.]?{_NUMBER}(?!\d)",
)
_BARE = (
    r"(?<!rep)(?<!rep[-_. ])(?<!\d)(?<!\d[._])(?P<time>\d{1,4}(?:[._]\d+)?)$",
    rf"(?<=[-_. ]){_NUMBER}$",
    rf"^{_NUMBER}(?!\d)",
)


def times_in(labels: list[str], reading: Reading) -> pd.Index | None:
    """Each label's time, after its replicate if there are several; None if they hold no times."""
    names = pd.Series(labels, dtype=object)
    if reading.samples:
        keys = names.str.extract(reading.samples)
        if keys.isna().any(axis=None):
            return None
        time = _numbers(keys.pop("time"))
        return None if time is None else _index(dict(keys.items()), time)
    # R puts an X before a name that starts with a digit, and some add a code in brackets.
    bare = names.str.replace(r"^(X|YR|FY)(?=\d{4})|\s*\[.*\]$", "", regex=True)
    if (numbers := _numbers(bare)) is not None and "_" not in "".join(labels):
        return _numbered(numbers)
    if (dates := as_dates(pd.Index(bare), "The header", dayfirst=reading.dayfirst)) is not None:
        return dates
    for pattern in (*_MARKED, *_BARE):
        if (index := _samples(names, pattern)) is not None:
            return index
    return None


def _numbers(cells: pd.Series) -> pd.Index | None:
    with suppress(ValueError):
        numbers = pd.Index(cells.str.replace("[_,]", ".", regex=True).astype(float), name="time")
        return numbers if np.isfinite(numbers).all() else None
    return None


def _numbered(time: pd.Index) -> pd.Index | None:
    """Times that run one way. Each time that they come again, they are another replicate's."""
    run = pd.Series(time).groupby(time).cumcount() + 1
    if np.mean(run > 1) < 0.25:  # A stray repeat is no replicate.
        run[:] = 1
    steps = pd.Series(time).groupby(run).diff().dropna()
    ordered = len(steps) and ((steps >= 0).all() or (steps <= 0).all())
    return _index({"replicate": run} if run.max() > 1 else {}, time) if ordered else None


def _samples(names: pd.Series, pattern: str) -> pd.Index | None:
    """The rest of a name is its replicate, and the two must make most of a grid."""
    found = names.str.extract(pattern, flags=re.IGNORECASE)
    time = _numbers(found["time"]) if found["time"].notna().all() else None
    if time is None:
        return None
    if "unit" in found and (hours := found["unit"].str[0].str.lower().map(_HOURS)).nunique() > 1:
        time = pd.Index(time * hours.to_numpy(float), name="time")
    rest = names.str.replace(pattern, " ", n=1, regex=True, flags=re.IGNORECASE)
    words = [re.findall(r"[^\W_]+", name) for name in rest]
    shared = set.intersection(*(set(enumerate(own)) for own in words))
    own = [[word for i, word in enumerate(own) if (i, word) not in shared] for own in words]
    replicate = pd.Series(["_".join(parts) for parts in own])
    runs, times = replicate.nunique(), time.nunique()
    if runs == 1 and pattern in _MARKED and time.has_duplicates:
        return _numbered(time)
    if pd.MultiIndex.from_arrays([replicate, time]).has_duplicates or len(time) < runs * times / 2:
        return None
    if pattern in _BARE:  # With no unit, 1, 2, 3 more often count genes or replicates.
        counts = (np.diff(np.unique(time)) == 1).all() and time.min() <= 1
        if times < 4 or (runs == 1 and (counts or not time.is_monotonic_increasing)):
            return None
    return _index({"replicate": replicate} if runs > 1 else {}, time) if times > 1 else None


def _index(keys: dict, time: pd.Index) -> pd.Index:
    time = numeric_time(time)[0]
    return (
        pd.MultiIndex.from_arrays([*keys.values(), time], names=[*keys, "time"]) if keys else time
    )
