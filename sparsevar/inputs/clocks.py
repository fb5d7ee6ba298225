"""Telling a numeric column that keeps time from a series.

A name alone is not enough: hours worked, daily steps and a price index are series.
"""

import re
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.inputs.dates import from_digits

# Which numeric columns may be clocks: dates alone, evenly spaced times too, or any times.
Reach = Literal["dates", "even", "any"]

_DATE_NAME = re.compile(r"(\w+[ _.]|sas|trade)?(date|datetime|timestamp)|datum|fecha|yyyymm(dd)?")
_TIME_NAME = re.compile(
    r"(\w+[ _.])?(time([ _.]?(point|step))?|year|yr|quarter|qtr|month|week|day|hour|minute|second|"
    r"period|step)s?([ _.]*[(\[].*[)\]]|[ _.](h|hr|hours|min|s|sec|ms|d|days|id))?|t|ts|ds|epoch"
)
_COUNTER_NAME = re.compile(r"index|obs|level_0|unnamed: 0|")


def plain(name: Hashable) -> str:
    if isinstance(name, tuple):  # Two-level columns after reset_index: ("Date", "").
        name = "".join(map(str, name))
    return str(name).strip().lower()


def is_time_name(name: Hashable) -> bool:
    return bool(_DATE_NAME.fullmatch(plain(name)) or _TIME_NAME.fullmatch(plain(name)))


def is_counter_name(name: Hashable) -> bool:
    """The names that row numbers get when a table is saved with its index."""
    return _COUNTER_NAME.fullmatch(plain(name)) is not None


def may_be_clock(name: Hashable, value: float) -> bool:
    """A cheap test, which spares most columns the full one."""
    return (
        is_time_name(name) or is_counter_name(name) or (value >= 1700 and float(value).is_integer())
    )


def even_share(numbers: Floats) -> float:
    """The share of the gaps between distinct values that are of the typical size."""
    gaps = np.sort(np.diff(np.unique(numbers)))
    return float(np.mean(abs(gaps / gaps[(len(gaps) - 1) // 2] - 1) < 0.02)) if gaps.size else 0.0


def _ticks(numbers: Floats, course: Ints) -> bool:
    """Whether values run one way, or visit each point of a grid once per time course."""
    distinct, codes, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    if len(distinct) < 3:
        return False
    order = np.argsort(course, kind="stable")
    steps = np.diff(numbers[order])[np.diff(course[order]) == 0]
    restarts = (numbers[order][1:] == numbers[0])[np.diff(course[order]) == 0]
    for ahead in (steps, -steps):
        if (ahead >= 0).all() or (((ahead > 0) | restarts).all() and np.mean(ahead > 0) > 0.6):
            return True
    once = len(np.unique(course * len(distinct) + codes)) >= 0.9 * len(numbers)
    on_grid = even_share(distinct) >= 0.75 or counts.mean() >= 1.5
    return bool((once and on_grid) or counts.min() == counts.max() > 1)


def is_clock(name: Hashable, numbers: Floats, course: Ints, reach: Reach) -> bool:
    """``course`` numbers each row's replicate."""
    finite = np.isfinite(numbers)
    numbers, course = numbers[finite], course[finite]
    if not numbers.size:
        return False
    whole, even = (numbers % 1 == 0).all(), even_share(numbers)
    if _DATE_NAME.fullmatch(plain(name)) or (plain(name) == "unnamed: 0" and whole):
        return True
    distinct = len(np.unique(numbers))
    if whole and distinct > 5 and from_digits(pd.Index(numbers)) is not None:
        return distinct > 12 or _ticks(numbers, course)
    if reach == "dates" or not _ticks(numbers, course):
        return False
    if is_time_name(name):
        return reach == "any" or even >= 0.75
    if is_counter_name(name):
        return even >= 0.75
    years = numbers.min() >= 1700 and numbers.max() < 2200 and even == 1
    since_1970 = numbers.min() >= 1e8 and even >= 0.75 and not (np.diff(numbers) % 60).any()
    return bool(whole and distinct > 5 and (years or since_1970))


def doubtful_clocks(values: Floats, columns: pd.Index) -> list[Hashable]:
    """Series that the user may have meant as the time axis, in a table that has none."""
    doubtful = [name for name in columns.tolist() if plain(name) in ("time", "year")]
    first = values[np.isfinite(values[:, 0]), 0]
    if len(first) >= 10 and len(np.unique(first)) == len(first) and even_share(first) >= 0.75:
        doubtful.append(columns[0])
    return list(dict.fromkeys(doubtful))
