"""Recognising dates and times, however they are held."""

import bisect
import datetime
import re
import zoneinfo
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.api import types

from sparsevar.inputs.frames import as_numbers, is_calendar, is_number_dtype

_CLEARLY = 5  # Times more uneven that a reading must be to lose: a long weekend makes 4.
_ZONE = r"Z|UTC|GMT|[-+]\d\d(?::?\d\d)?"
_CLOCK = rf"(?:,?[ T]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AaPp][Mm]|{_ZONE})?)?"
_YEAR_FIRST = rf"\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK}|\d{{4}}[-/]\d{{1,2}}"
_YEAR_LAST = rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}|\d\d)({_CLOCK})"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?i)(?=.*\d\d)(.*[^a-z])?({'|'.join(MONTHS)})" + (
    r"(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?([^a-z].*)?"
)
_PERIODS = (  # A pattern, and its year and number, and the months in each.
    (r"(?i)(\d{4})[-:./ ]?q([1-4])", r"\1-\2", 3),
    (r"(?i)q([1-4])[-:/ ]?(\d{4})", r"\2-\1", 3),
    (r"(?i)(\d{4})[-: ]?m(\d{1,2})", r"\1-\2", 1),
    (r"(\d{1,2})[-/](\d{4})", r"\2-\1", 1),
)
_MONTH_AND_YEAR = r"([A-Za-z]{3,9})[-/ ']{0,2}(\d\d)|(\d\d)-([A-Za-z]{3})"
_SHORT_YEAR = rf"(\d\d?\W?[A-Za-z]+|[A-Za-z]+\W+\d\d?(?=\W))\W*(\d\d)({_CLOCK})"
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


_NOT_IN_DATES = re.compile(rf'(?i)[;|"\t]|,\S|\b(?!{"|".join(MONTHS)}|\w+day)[a-z]{{4}}')
_ZONE_NAME = re.compile(r"(?<=:\d\d) (?!GMT)[A-Z]{2,3}T$")  # Such as CET, after a local time.
# Many zones share their offsets, and these are tried first.
_USUAL_ZONES = (
    "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles",
    "Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney",
)  # fmt: skip
YEARS_AHEAD = 10  # A year of two digits is at most this far in the future.


class UnreadableDate(ValueError):
    """Holds the cell at fault, so that a file's reader can name its line."""

    def __init__(self, message: str, cell: str = "", ambiguous: bool = False) -> None:
        super().__init__(message)
        self.cell, self.ambiguous = cell, ambiguous


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date alone, and not a title or a whole line that holds one."""
    cell = _ZONE_NAME.sub("", cell)
    return bool(_DATE_LIKE.fullmatch(cell)) and not _NOT_IN_DATES.search(cell)


def as_dates(
    values: pd.Index, where: str, near: pd.Index | None = None, dayfirst: bool | None = None
) -> pd.Index | None:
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

    places, distinct = pd.factorize(np.array([str(cell).strip() for cell in present], object))
    written = [_ZONE_NAME.sub("", cell) for cell in distinct]
    if all(re.fullmatch(r"\d{8}", cell) for cell in written) and len(present) == len(values):
        return from_digits(pd.Index(np.array(written, int)[places], name=values.name))
    dated = [_DATE_LIKE.fullmatch(cell) is not None for cell in written]
    if 2 * np.array(dated)[places].sum() <= len(places):
        return None
    parsed = _parse(written, where, near, dayfirst) if all(dated) else None
    if parsed is None:
        odd = _first_unreadable(written, near, dayfirst) if all(dated) else dated.index(False)
        advice = "Read the file with sv.read_table. Remove titles and totals"
        if not dated[0] and all(dated[1:]):
            advice = "Leave out that first row with iloc[1:] (FRED-MD's codes go in transform=)"
        raise UnreadableDate(
            f"{where} looks like dates, but {written[odd]!r} cannot be read as one for certain. "
            f"{advice}, or convert it with pd.to_datetime(..., format=...).",
            distinct[odd],
        )
    positions = np.full(len(cells), -1)
    positions[cells.notna()] = places
    return parsed.take(positions, allow_fill=True, fill_value=pd.NaT).rename(values.name)


def _first_unreadable(written: list[str], near: pd.Index | None, dayfirst: bool | None) -> int:
    def fails(last: int) -> bool:
        with suppress(UnreadableDate):  # Ambiguous dates can still be read.
            return _parse(written[: last + 1], "", near, dayfirst) is None
        return False

    return bisect.bisect_left(range(len(written) - 1), True, key=fails)


def _parse(
    written: list[str], where: str, near: pd.Index | None, dayfirst: bool | None
) -> pd.Index | None:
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
    if all_match(r"\d{1,2}:\d\d(:\d\d)?|\d\d\.[0-5]\d\.00") and (
        ":" in written[0] or any(".00." in cell for cell in written)
    ):
        clocks = [cell.replace(".", ":") for cell in written]
        return pd.to_timedelta([cell + ":00" * (2 - cell.count(":")) for cell in clocks])
    if all_match(_YEAR_LAST):
        return _parse_year_last(written, where, near, dayfirst)
    if all_match(_YEAR_FIRST) or all(re.search(r"\d{4}", cell) for cell in written):
        spaced = [re.sub(r"^(\d{4})(?=[A-Za-z])", r"\1 ", cell) for cell in written]
        return _to_datetime(spaced) if all_match(f"{_YEAR_FIRST}|.*[A-Za-z]{{3}}.*") else None
    monthly = all_match(_MONTH_AND_YEAR)
    if monthly:
        written = [re.sub(_MONTH_AND_YEAR, r"1-\1\4-\2\3", cell) for cell in written]
    parts = [match.groups() for cell in written if (match := re.fullmatch(_SHORT_YEAR, cell))]
    if len(parts) < len(written):
        return None
    years = _full_years([year for _, year, _ in parts], near)
    dates = _to_datetime([f"{a} {year}{b}" for (a, _, b), year in zip(parts, years, strict=True)])
    # Jan-10, Jan-11, Jan-12 may be days whose year is not given.
    if (
        monthly
        and dates is not None
        and len(dates) > 1
        and 2 * dates.year.nunique() > len(dates) + 2
    ):
        return None
    return _in_order(dates)


def _full_years(years: list[str], near: pd.Index | None) -> list[int]:
    """Years of two digits run on through a turn of the century, and end by about today."""
    if all(len(year) == 4 for year in years):
        return list(map(int, years))
    running = np.unwrap([int(year) % 100 for year in years], period=100)
    latest = datetime.date.today().year + YEARS_AHEAD
    if isinstance(near, pd.DatetimeIndex | pd.PeriodIndex):
        latest = near.max().year + YEARS_AHEAD
    running += (latest - running.max()) // 100 * 100
    return [int(year if len(year) == 4 else n) for year, n in zip(years, running, strict=True)]


def _parse_year_last(
    written: list[str], where: str, near: pd.Index | None, dayfirst: bool | None
) -> pd.Index | None:
    parts = [match.groups() for cell in written if (match := re.fullmatch(_YEAR_LAST, cell))]
    short = any(len(part[2]) == 2 for part in parts)

    def reading(year: int, month: int, day: int) -> pd.DatetimeIndex | None:
        if any(int(part[month]) > 12 for part in parts):
            return None
        years = _full_years([part[year] for part in parts], near)
        dates = _to_datetime(
            [
                f"{full}-{part[month]:0>2}-{part[day]:0>2}{part[3].lstrip(',')}"
                for full, part in zip(years, parts, strict=True)
            ]
        )
        return _in_order(dates) if short else dates

    orders = {True: [(2, 1, 0)], False: [(2, 0, 1)], None: [(2, 1, 0), (2, 0, 1)]}[dayfirst]
    readings = [dates for order in orders if (dates := reading(*order)) is not None]
    if short and not dayfirst and all(len(part[0]) == 2 for part in parts):
        # The year seldom comes first, so that reading must be clearly the most even.
        best = min((_unevenness(dates, near) for dates in readings), default=_CLEARLY**3)
        dates = reading(0, 1, 2)
        if dates is not None and len(dates) > 12 and _CLEARLY * _unevenness(dates, near) < best:
            return dates
    if len(readings) < 2 or readings[0].equals(readings[1]):
        return readings[0] if readings else None
    by_day, by_month = (_unevenness(dates, near) for dates in readings)
    if max(by_day, by_month) < _CLEARLY * min(by_day, by_month):
        example = written[int(np.argmax(readings[0] != readings[1]))]
        raise UnreadableDate(
            f"{where} holds ambiguous dates: {example!r} could be day first or month first. "
            "Convert it with pd.to_datetime(..., dayfirst=True) or dayfirst=False.",
            example,
            ambiguous=True,
        )
    return readings[int(by_month < by_day)]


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
        # Summer time changes the offset. Daily data mean their local dates.
        local = [zone.string[: zone.start(1)] for zone in zones if zone]
        wall = pd.to_datetime(local, format=format_)
        if len(set(wall.time)) == 1:
            return wall
        return _in_local_zone(pd.to_datetime(cells, format=format_, utc=True), wall)
    except (ValueError, OverflowError):
        return None


def _in_local_zone(instants: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The instants in a time zone whose clock shows ``wall``, or else at the latest offset."""
    offsets = wall - instants.tz_localize(None)
    probe = np.unique(offsets, return_index=True)[1]
    for zone in (*_USUAL_ZONES, *sorted(zoneinfo.available_timezones())):
        with suppress(KeyError):  # This system lacks the zone.
            if all(
                (instants[rows].tz_convert(zone).tz_localize(None) == wall[rows]).all()
                for rows in (probe, slice(None))
            ):
                return instants.tz_convert(zone)
    return instants.tz_convert(datetime.timezone(offsets[instants.argmax()]))


def from_digits(values: pd.Index) -> pd.Index | None:
    """Dates written as the numbers yyyymmdd, yyyymm, yyyyq, yyyy.mm or yyyy.q."""
    numbers = as_numbers(values)
    if not (np.isfinite(numbers).all() and numbers.min() >= 1700 and numbers.max() < 2200e4):
        return None
    for digits, unit in ((4, "D"), (2, "M"), (1, "Q")):
        scaled = numbers * 10**digits if numbers.max() < 2200 and unit != "D" else numbers
        year, rest = np.divmod(np.round(scaled).astype(int), 10**digits)
        whole = abs(scaled - np.round(scaled)).max() < 1e-6
        if not whole or year.min() < 1700 or year.max() >= 2200:
            continue
        # Other numbers can look like these by chance, so they must show a year's turn of parts.
        if (unit == "Q" and set(rest) != {1, 2, 3, 4}) or (
            scaled is not numbers and len(set(rest)) < 4
        ):
            continue
        if unit != "D" and rest.max() > 12:
            continue
        monthday = {"D": rest, "M": 100 * rest + 1, "Q": 300 * rest + 1}[unit]
        with suppress(ValueError):
            dates = pd.to_datetime((10**4 * year + monthday).astype(str), format="%Y%m%d")
            return (dates if unit == "D" else dates.to_period(unit)).rename(values.name)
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
