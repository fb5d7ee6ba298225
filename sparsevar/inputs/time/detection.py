"""The rules that find a table's time axis when ``time=`` does not name it.

A column is the time axis if

1. it holds dates, in any type or spelling, or as numbers such as 20240131 or 2024.01;
2. it is a part of a date: a year beside its quarter, month, week or day, or an hour beside
   dates that repeat, each within its range;
3. it is named like a time or a row number, and its values tick; or
4. its values tick, and are consecutive years or evenly spaced Unix times.

Values tick if they run one way, or visit each point of a grid once per replicate. So a name alone
is never enough: hours worked, daily steps and a price index are series. Where no column passes,
the index is the axis if it holds dates, years or fractions, or numbers under a time's name.
"""

import re
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.inputs.frames import Source, as_numbers, is_calendar, is_number_dtype, levels_of
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time.dates import as_dates, from_digits, from_parts

# Which numbers may be times. Among predictors a year or an hour is usually meant as one.
Reach = Literal["dates", "even", "any"]

_DATE_NAME = re.compile(r"(sas|trade)?(date|datetime|timestamp)|datum|fecha|yyyymm(dd)?")
_TIME_NAME = re.compile(
    r"(?!.*\bto )(\w+ )*(date(time)?|time( ?(point|step|stamp))?|year|yr|quarter|qtr|month|week|"
    r"day|hour|minute|second|period|step)s?( *[(\[].*[)\]]| (h|hr|hours|min|s|sec|ms|d|days|id))?"
    r"|t|ts|ds|epoch"
)
_LABEL_NAME = re.compile(r"(rep(licate)?|run|subject|participant|sample|patient|id) ?(id|no)?")
_ROW_NUMBER_NAME = re.compile(r"index|obs|level 0|unnamed: 0|")
# Each part of a date: its names, its range, and the parts that it can follow.
_PARTS: dict[str, tuple[str, int, int, set]] = {
    "year": ("year|yr|yyyy", 1700, 2199, {None}),
    "month": ("month|mon?|mm", 1, 12, {"year"}),
    "quarter": ("quarter|qtr", 1, 4, {"year"}),
    "week": ("week|wk", 1, 53, {"year"}),
    "day of year": ("doy|yday|day ?of ?year", 1, 366, {"year"}),
    "day": ("day|dy|dd", 1, 31, {"month"}),
    "hour": ("hour|hr|hh", 0, 24, {"day", "day of year", "date"}),
    "minute": ("minute|min", 0, 59, {"hour"}),
    "second": ("second|sec", 0, 59, {"minute"}),
}
CLOCK_PARTS = ("time of day", "hour", "minute", "second")
_PART_NAME = re.compile("|".join(f"({rule[0]})" for rule in _PARTS.values()))
_NAMES = (_DATE_NAME, _TIME_NAME, _PART_NAME, _ROW_NUMBER_NAME)
_ANY_NAME = re.compile("|".join(f"(?:{name.pattern})" for name in _NAMES))


def plain(name: Hashable) -> str:
    if isinstance(name, tuple):  # Two-level columns after reset_index: ("Date", "").
        name = "".join(map(str, name))
    return str(name).strip().lower().replace("_", " ").replace(".", " ")


def is_time_name(name: Hashable) -> bool:
    return bool(_DATE_NAME.fullmatch(plain(name)) or _TIME_NAME.fullmatch(plain(name)))


def may_name_time(name: Hashable) -> bool:
    """Whether a name is that of a time, of a part of one, or of a row number."""
    return _ANY_NAME.fullmatch(plain(name)) is not None


def is_label_name(name: Hashable) -> bool:
    """Whether a column is named like the label of a replicate."""
    return bool(_LABEL_NAME.fullmatch(plain(name)))


def is_row_number(values: pd.Index) -> bool:
    """Whether numbers have a name that row numbers get when a table is saved with its index."""
    return is_number_dtype(values.dtype) and bool(_ROW_NUMBER_NAME.fullmatch(plain(values.name)))


def part_name(name: Hashable, values: pd.Index | None = None) -> str | None:
    """Which part of a date a column is, by its type or its name."""
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        return "date" if isinstance(values, pd.DatetimeIndex) else "time of day"
    found = _PART_NAME.fullmatch(plain(name))
    return list(_PARTS)[found.lastindex - 1] if found and found.lastindex else None


def even_share(numbers: Floats) -> float:
    """The share of the gaps between distinct values that are of the typical size."""
    gaps = np.sort(np.diff(np.unique(numbers)))
    return float(np.mean(abs(gaps / gaps[(len(gaps) - 1) // 2] - 1) < 0.02)) if gaps.size else 0.0


def time_columns(
    frame: pd.DataFrame, source: Source, course: Ints, reach: Reach, series: set, near: Any
) -> list[pd.Index]:
    """The columns that pass a rule. ``course`` numbers each row's replicate."""
    found, parts, dtypes = {}, {}, frame.dtypes.tolist()
    is_number = {dtype: is_number_dtype(dtype) for dtype in set(dtypes)}
    middle = frame.iloc[len(frame) // 2].tolist() if source.named else []
    for j, (name, dtype) in enumerate(zip(frame.columns.tolist(), dtypes, strict=True)):
        unlikely = is_number[dtype] and not (source.named and _may_be_time(name, middle[j]))
        if unlikely or name in series:
            continue
        values = pd.Index(frame.iloc[:, j], name=name, tupleize_cols=False)
        if not is_number[dtype]:
            if (dates := as_dates(values, f"Column {name!r} of {source.role}", near)) is not None:
                found[name] = parts[part_name(name, dates)] = dates
        elif _keeps_time(values, course, reach):
            found[name] = values
        if is_number[dtype] and reach != "dates":
            parts[part_name(name)] = values
    return list(({part.name: part for part in _date_parts(parts, course)} | found).values())


def _may_be_time(name: Hashable, value: float) -> bool:
    """A cheap test, which spares most columns the full ones."""
    large = pd.isna(value) or (
        1700 <= value.real < np.inf and (value.real < 2200 or not value.real % 1)
    )
    return large or may_name_time(name)


def _date_parts(columns: dict[str | None, pd.Index], course: Ints) -> list[pd.Index]:
    """Rule 2: the chain of parts, from a date or a year down."""
    last = "date" if "date" in columns else None
    chain = [columns[last]] if last else []
    for part, (_, lowest, highest, follows) in _PARTS.items():
        if part not in columns or last not in follows:
            continue
        numbers = as_numbers(columns[part].dropna())
        fits = ((numbers == numbers.round()) & (numbers >= lowest) & (numbers <= highest)).all()
        if fits and (part in ("year", "day") or joined([pd.Index(course), *chain]).has_duplicates):
            chain, last = [*chain, columns[part]], part
    return chain if len(chain) > 1 else []


def _keeps_time(values: pd.Index, course: Ints, reach: Reach) -> bool:
    """Rule 1 for numbers, and rules 3 and 4."""
    finite = np.isfinite(as_numbers(values))
    numbers, course, name = as_numbers(values)[finite], course[finite], plain(values.name)
    if not numbers.size:
        return False
    whole, even, distinct = (numbers % 1 == 0).all(), even_share(numbers), len(np.unique(numbers))
    dated = bool(_DATE_NAME.fullmatch(name))
    if (dated or distinct > 5) and from_digits(pd.Index(numbers)) is not None:
        return dated or (whole and distinct > 12) or _ticks(numbers, course)
    # Spreadsheets count days and Unix counts seconds, so such dates are large; rows may be absent.
    if (name == "unnamed: 0" and whole) or (dated and numbers.min() > 1e4):
        return True
    if not _ticks(numbers, course):
        return False
    if dated or is_row_number(values):
        return dated or even >= 0.75
    if reach == "dates" or is_time_name(name):
        return reach == "any" or (reach == "even" and even >= 0.75)
    years = numbers.min() >= 1700 and numbers.max() < 2200 and even == 1
    since_1970 = numbers.min() >= 1e8 and even >= 0.75 and not (np.diff(numbers) % 60).any()
    return bool(whole and distinct > 5 and (years or since_1970))


def _ticks(numbers: Floats, course: Ints) -> bool:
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


def numeric_time(values: pd.Index) -> tuple[pd.Index, bool]:
    """Numbers as times, and whether they are more than row numbers."""
    if values.min() > 1700 and (dates := from_digits(values)) is not None:
        return dates, True
    whole = True
    if values.dtype != np.int64:  # Floats would round a count of nanoseconds.
        numbers = np.where(np.isinf(as_numbers(values)), np.nan, as_numbers(values))
        whole = bool((numbers % 1 == 0).all() and abs(numbers).max() < 2**63)
        values = pd.Index(numbers.astype(np.int64) if whole else numbers, name=values.name)
    return values, is_dated(values) or is_time_name(values.name) or not whole


def is_dated(times: pd.Index) -> bool:
    """Whether times are on a calendar, or are numbers that count years or Unix time."""
    if not is_number_dtype(times.dtype):
        return is_calendar(times)
    return bool((times.min() >= 1500 and times.max() < 2200) or times.min() >= 1e8)


def index_time(
    index: pd.Index, course: Ints, role: str, near: pd.Index | None = None
) -> tuple[pd.Index, bool]:
    """The index as times if it certainly is such, and as it stands otherwise."""
    if isinstance(index, pd.MultiIndex):
        levels = levels_of(index)
        if (dates := from_named_parts(levels)) is not None:
            return dates, True
        # A level that never changes within a replicate describes it, and is not time.
        courses = len(np.unique(course))
        moving = [
            level for level in levels if joined([pd.Index(course), level]).nunique() > courses
        ]
        if len(moving) == len(levels) > 1:
            return index, False
        return index_time(joined(moving or levels[-1:]), course, role, near)
    if (dates := as_dates(index, f"The index of {role}", near)) is not None:
        return dates, True
    if not is_number_dtype(index.dtype):
        numbers = pd.to_numeric(index.astype(str), errors="coerce")
        if numbers.hasnans:
            return index, False
        index = numbers.rename(index.name)
    return numeric_time(index)


def from_named_parts(parts: list[pd.Index]) -> pd.Index | None:
    named = {name: part for part in parts if (name := part_name(part.name, part))}
    return from_parts(named) if len(named) == len(parts) else None
