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
# Where a sample's name has its time, marked as one or bare. 0_5 is read as 0.5.
_MARKED = (
    rf"(?<![\d.]){_NUMBER}[ _]?{_UNIT}(?![a-z])",
    rf"(?<![a-z])(?:t|tp|zt|ct|time|d|day|week|h|hour)[ _.]?{_NUMBER}(?!\d)",
)
_BARE = (
    rf"(?<![\d.])(?<!rep)(?<!rep[-_. ]){_NUMBER}$",
    r"(?<=[^\W\d][-_. ])(?<!rep[-_. ])(?P<time>\d{1,4}(?:[._ ]\d+)?)$",
    rf"(?<![\d.]){_NUMBER}(?=[-_. ][a-z]*\d*$)",
)


def times_in(labels: list[str], reading: Reading, bare: bool = True) -> pd.Index | None:
    """Each label's time, after its replicate if there are several; None if they hold no times.

    Without ``bare``, a number within a name needs a unit or a word such as "day" to be a time.
    """
    names = pd.Series(labels, dtype=object)
    if reading.samples:
        keys = names.str.extract(reading.samples)
        if keys.isna().any(axis=None):
            return None
        time = _numbers(keys.pop("time"))
        return None if time is None else _index(dict(keys.items()), time)
    # R puts an X before a name that starts with a digit, and some add a code in brackets.
    stripped = names.str.replace(r"^(X|YR|FY)(?=\d{4})|\s*\[.*\]$", "", regex=True)
    if (numbers := _numbers(stripped)) is not None and not re.search("[_ ]", "".join(stripped)):
        return _numbered(numbers)
    if (dates := as_dates(pd.Index(stripped), "The header", dayfirst=reading.dayfirst)) is not None:
        return dates
    if names.str.match(r"(19|20)\d\d").all():  # Such as 2021H1.
        return None
    for pattern in _MARKED:
        if (index := _samples(names, pattern)) is not None:
            return index
    if not bare:
        return None
    found = [index for pattern in _BARE if (index := _samples(names, pattern)) is not None]
    index = max(filter(_may_be_times, found), key=_merit, default=None)
    if index is not None and _counts(index):
        reading.warn(
            f"Took the number in names such as {labels[0]!r} for the time. If it counts "
            "replicates, describe the names with samples=."
        )
    return index


def _counts(index: pd.Index) -> bool:
    """Whether times run like 1, 2, 3, which with no unit more often count genes or replicates."""
    times = np.unique(index.get_level_values("time"))
    return bool(times[0] >= 1 and (np.diff(times) == 1).all())


def _may_be_times(index: pd.Index) -> bool:
    if index.nlevels > 1:
        return index.levshape[1] > (3 if _counts(index) else 2)
    whole = (index % 1 == 0).mean() >= 0.5 and index[0] < 100
    return len(index) > 3 and whole and index.is_monotonic_increasing and set(np.diff(index)) != {1}


def _merit(index: pd.Index) -> tuple[int, bool, float]:
    cells = np.prod(index.levshape) if index.nlevels > 1 else len(index)
    return index.nlevels, not _counts(index), len(index) / cells


def _numbers(cells: pd.Series) -> pd.Index | None:
    with suppress(ValueError):
        numbers = pd.Index(cells.str.replace("[_, ]", ".", regex=True).astype(float), name="time")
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
    return _index({"replicate": replicate} if runs > 1 else {}, time) if times > 1 else None


def _index(keys: dict, time: pd.Index) -> pd.Index:
    time = numeric_time(time)[0]
    return (
        pd.MultiIndex.from_arrays([*keys.values(), time], names=[*keys, "time"]) if keys else time
    )
