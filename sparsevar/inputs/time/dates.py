"""Recognising dates and times, however they are held."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.api import types

from sparsevar.inputs.frames import as_numbers, is_calendar, is_number_dtype

_CLEARLY = 5  # Times more uneven that a reading must be to lose: a long weekend makes 4.
_ZONE = r"Z|UTC|[-+]\d\d(?::?\d\d)?"
_CLOCK = rf"(?:[ T]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AaPp][Mm]|{_ZONE})?)?"
_YEAR_FIRST = rf"\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK}|\d{{4}}[-/]\d{{1,2}}"
_YEAR_LAST = rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}|\d\d)({_CLOCK})"
_MONTH_NAME = r"(?i)(?=.*\d\d)(.*[^a-z])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)" + (
    r"(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?([^a-z].*)?"
)
_PERIODS = (  # A pattern, and its year and number, and the months in each.
    (r"(?i)(\d{4})[-:. ]?q([1-4])", r"\1-\2", 3),
    (r"(?i)q([1-4])[-:/ ]?(\d{4})", r"\2-\1", 3),
    (r"(?i)(\d{4})[-: ]?m(\d{1,2})", r"\1-\2", 1),
    (r"(\d{1,2})[-/](\d{4})", r"\2-\1", 1),
)
_ISO_WEEK = r"(\d{4})-?W(\d\d)"
_PERIOD_SPAN = r"\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)"
_DATE_LIKE = re.compile(
    "|".join(
        f"(?:{pattern.removeprefix('(?i)')})"
        for pattern in (
            _YEAR_FIRST, _YEAR_LAST, _MONTH_NAME, _ISO_WEEK, _PERIOD_SPAN, r"\d{1,2}:\d\d(:\d\d)?",
            *(pattern for pattern, _, _ in _PERIODS),
        )
    ),
    re.IGNORECASE,
)  # fmt: skip


def as_dates(values: pd.Index, where: str, near: pd.Index | None = None) -> pd.Index | None:
    """Dates, periods or durations held in any type but numbers; None for anything else.

    ``near`` holds times on the same calendar, which can tell the day from the month.
    """
    if is_calendar(values):
        return values
    if is_number_dtype(values.dtype) or types.is_complex_dtype(values.dtype):
        return None
    cells = values.astype(object)
    present = cells[cells.notna()]
    if len(present) == 0:
        return None
    if all(isinstance(cell, pd.Period) and cell.freq == present[0].freq for cell in present):
        return pd.PeriodIndex(cells, name=values.name)
    if all(isinstance(cell, datetime.timedelta) for cell in present):
        return pd.TimedeltaIndex(cells, name=values.name)
    if all(isinstance(cell, datetime.date | np.datetime64) for cell in present):
        zones = {str(getattr(cell, "tzinfo", None)) for cell in present}
        if len(zones) == 1:
            with suppress(ValueError):  # Dates out of range get the message below.
                return pd.to_datetime(cells.where(cells.notna(), None)).rename(values.name)

    written = [str(cell).strip() for cell in present]
    if all(re.fullmatch(r"\d{8}", cell) for cell in written) and len(present) == len(values):
        return from_digits(pd.Index(map(int, written), name=values.name))
    dated = [_DATE_LIKE.fullmatch(cell) is not None for cell in written]
    if 2 * sum(dated) <= len(written):
        return None
    parsed = _parse(written, where, near) if all(dated) else None
    if parsed is None:
        odd = written[dated.index(False) if not all(dated) else 0]
        advice = "Remove titles and totals (read_csv has skiprows= and skipfooter=)"
        if not dated[0] and all(dated[1:]):
            advice = "Leave out that first row with iloc[1:] (FRED-MD's codes go in transform=)"
        raise ValueError(
            f"{where} looks like dates, but {odd!r} cannot be read as one for certain. {advice}, "
            "or convert it with pd.to_datetime(..., format=...)."
        )
    positions = np.where(cells.notna(), np.cumsum(cells.notna()) - 1, -1)
    return parsed.take(positions, allow_fill=True, fill_value=pd.NaT).rename(values.name)


def _parse(written: list[str], where: str, near: pd.Index | None) -> pd.Index | None:
    def all_match(pattern: str) -> bool:
        return all(re.fullmatch(pattern, cell) for cell in written)

    for pattern, template, months in _PERIODS:
        if all_match(pattern):
            pairs = (re.sub(pattern, template, cell).split("-") for cell in written)
            dates = _to_datetime([f"{year}-{int(n) * months}" for year, n in pairs], "%Y-%m")
            return None if dates is None else dates.to_period("M" if months == 1 else "Q")
    if all_match(_ISO_WEEK):
        return _to_datetime([re.sub(_ISO_WEEK, r"\1-\2-1", cell) for cell in written], "%G-%V-%u")
    if all_match(_PERIOD_SPAN):
        return _to_datetime([cell[11:] for cell in written])
    if all_match(r"\d{1,2}:\d\d(:\d\d)?"):
        return pd.to_timedelta([cell + ":00" * (2 - cell.count(":")) for cell in written])
    if all_match(_YEAR_LAST):
        return _parse_year_last(written, where, near)
    if all_match(_YEAR_FIRST) or all(re.search(r"\d{4}", cell) for cell in written):
        return _to_datetime(written) if all_match(f"{_YEAR_FIRST}|.*[A-Za-z]{{3}}.*") else None
    return _in_order(_to_datetime([re.sub("[ /]", "-", cell) for cell in written], "%d-%b-%y"))


def _parse_year_last(written: list[str], where: str, near: pd.Index | None) -> pd.Index | None:
    parts = [match.groups() for cell in written if (match := re.fullmatch(_YEAR_LAST, cell))]
    short = any(len(year) == 2 for _, _, year, _ in parts)

    def reading(day_first: bool) -> pd.DatetimeIndex | None:
        cells = []
        for a, b, year, clock in parts:
            month, day = (b, a) if day_first else (a, b)
            if int(month) > 12:
                return None
            century = "" if len(year) == 4 else "19" if year >= "69" else "20"
            cells.append(f"{century}{year}-{month:0>2}-{day:0>2}{clock}")
        return _to_datetime(cells)

    day_first, month_first = reading(True), reading(False)
    dates = month_first if day_first is None else day_first
    if day_first is not None and month_first is not None and not day_first.equals(month_first):
        by_day, by_month = _unevenness(day_first, near), _unevenness(month_first, near)
        if max(by_day, by_month) < _CLEARLY * min(by_day, by_month):
            example = written[int(np.argmax(day_first != month_first))]
            raise ValueError(
                f"{where} holds ambiguous dates: {example!r} could be day first or month first. "
                "Convert it with pd.to_datetime(..., dayfirst=True) or dayfirst=False."
            )
        dates = day_first if by_day < by_month else month_first
    return _in_order(dates) if short else dates


def _unevenness(dates: pd.DatetimeIndex, near: pd.Index | None) -> float:
    """The longest gap between two times over the shortest."""
    both = [part.tz_localize(None) for part in (dates, near) if isinstance(part, pd.DatetimeIndex)]
    gaps = np.diff(np.unique(np.concatenate([part.to_numpy("datetime64[s]") for part in both])))
    return float(gaps.max() / gaps.min()) if gaps.size else 1.0


def _in_order(dates: pd.DatetimeIndex | None) -> pd.DatetimeIndex | None:
    """The century of a two-digit year is a guess, trusted only if no sorting rests on it."""
    if dates is None or dates.is_monotonic_increasing or dates.is_monotonic_decreasing:
        return dates
    return dates if dates.year.max() - dates.year.min() < 50 else None


def _to_datetime(cells: list[str], format_: str = "mixed") -> pd.DatetimeIndex | None:
    zones = [re.search(rf":\d\d(?:\.\d+)?\s*({_ZONE})$", cell) for cell in cells]
    try:
        if len({zone and zone[1] for zone in zones}) == 1:
            return pd.to_datetime(cells, format=format_)
        if not all(zones):
            return None
        # Summer time changes the offset. Daily data mean their local dates; others, the instants.
        local = [zone.string[: zone.start(1)] for zone in zones if zone]
        wall = pd.to_datetime(local, format=format_)
        daily = len(set(wall.time)) == 1
        return wall if daily else pd.to_datetime(cells, format=format_, utc=True)
    except (ValueError, OverflowError):
        return None


def from_digits(values: pd.Index) -> pd.Index | None:
    """Dates written as the numbers yyyymmdd or yyyymm."""
    numbers = as_numbers(values)
    if not (numbers == np.round(numbers)).all():
        return None
    for digits, format_ in ((4, "%Y%m%d"), (2, "%Y%m")):
        if 1700 * 10**digits <= numbers.min() and numbers.max() < 2200 * 10**digits:
            with suppress(ValueError):
                dates = pd.to_datetime(numbers.astype(int).astype(str), format=format_)
                return (dates if digits == 4 else dates.to_period("M")).rename(values.name)
    return None


def from_parts(parts: Mapping[str, pd.Index]) -> pd.Index | None:
    """One axis from a "date" or a "year" and the finer parts; None if they make no dates."""
    numbers = {name: as_numbers(p) for name, p in parts.items() if is_number_dtype(p.dtype)}
    spans = {name: p for name, p in parts.items() if isinstance(p, pd.TimedeltaIndex)}
    for name in {"hour", "minute", "second"} & set(numbers):
        spans[name] = pd.to_timedelta(numbers[name], unit=name)
    coarse, dates = set(parts) - set(spans), parts.get("date")
    if coarse != {"date"} and (not coarse <= set(numbers) or "year" not in coarse):
        return None
    if coarse in ({"year", "quarter"}, {"year", "month"}, {"year", "month", "day"}):
        month = numbers["month"] if "month" in coarse else 3 * numbers["quarter"]
        dates = from_digits(pd.Index(1e4 * numbers["year"] + 100 * month + numbers.get("day", 1)))
        if isinstance(dates, pd.DatetimeIndex) and "day" not in coarse:
            return None if spans else dates.to_period("M" if "month" in coarse else "Q")
    elif coarse in ({"year", "week"}, {"year", "day of year"}):
        pairs = zip(numbers["year"], numbers[min(coarse)], strict=True)
        format_ = "%G-%V-%u" if "week" in coarse else "%Y-%j-1"
        dates = _to_datetime([f"{year:.0f}-{count:.0f}-1" for year, count in pairs], format_)
    return sum(spans.values(), dates).rename(None) if isinstance(dates, pd.DatetimeIndex) else None
