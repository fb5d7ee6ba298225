"""Tables with no time column: times in the header or in the rows' labels, and series in rows."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.grid import BLANK, NUMBER, WORD
from sparsevar.inputs.files.labels import merged
from sparsevar.inputs.files.layout import Layout
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.frames import text
from sparsevar.inputs.time.dates import UnreadableDate, as_dates
from sparsevar.inputs.time.detection import numeric_time, plain


def times_across(layout: Layout, reading: Reading) -> tuple[Ints, pd.Index] | None:
    """The columns that are named by times, and those times, if the series may be in rows."""
    if reading.series_in == "columns":
        return None
    labels, kinds = [text(name) for name in layout.names], layout.kinds
    numeric = np.flatnonzero((kinds == NUMBER) | (kinds == BLANK)).tolist()
    numeric = [j for j in numeric if labels[j] not in (reading.names or ())]
    numbered = [j for j in numeric if re.search(r"\d", labels[j]) and layout.is_named(j)]
    insisted = reading.series_in == "rows" or reading.samples
    # The series need names: a column of text, or a first column of numbers that do not count rows.
    coded = numbered == list(range(1, len(kinds))) and layout.body.cells[0, 0] not in ("0", "1")
    named = (kinds == WORD).any() or coded
    if reading.header and (named or insisted) and 2 * len(numbered) > max(len(numeric), 2):
        try:
            times = times_in([labels[j] for j in numbered], reading)
        except UnreadableDate as error:
            raise date_error(error, layout.header_line) from None
        if times is not None:
            return np.array(numbered), times
    if reading.series_in == "rows" and not reading.samples:
        return np.array(numeric, int), pd.Index([labels[j] for j in numeric])
    return None


def times_down(layout: Layout, across: bool, reading: Reading) -> tuple[int, pd.Index] | None:
    """The column whose labels hold times, and those times, unless the header has them."""
    cells = layout.body.cells
    worded = np.flatnonzero(layout.kinds == WORD).tolist()
    j = next((j for j in worded if len(set(cells[:, j])) > 0.9 * len(cells)), None)
    if j is None or reading.series_in == "rows" or (across and reading.samples):
        return None
    labels = cells[:, j].tolist()
    try:
        times = times_in(labels, reading, bare=not across)
    except UnreadableDate:
        times = None
    years = all(re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", label) for label in labels)
    if times is None and (reading.series_in or (years and not across)) and not reading.samples:
        reading.note("Kept the rows' labels as text, since they are not read as times.")
        times = pd.Index(labels, name=layout.names[j])
    if (times is not None) == across:
        raise ValueError(
            f"Cannot tell the times from the series: line {layout.header_line} has names such as "
            f"{layout.names[len(layout.names) // 2]!r}, and line {layout.body.lines[0]} is "
            f"labelled {labels[0]!r}. Pass series_in='rows' or 'columns', or, for names of "
            r"samples, a pattern such as samples='(?P<replicate>\w+)-(?P<time>\d+)'."
        )
    return None if times is None else (j, times)


def date_error(error: UnreadableDate, line: int) -> ValueError:
    problem = (
        "cannot be read as a date like the others. Correct it, check dayfirst=, or leave its line "
        f"out with skip=[{line}]."
    )
    if error.ambiguous:
        problem = "is ambiguous: its day or its month may come first. Pass dayfirst=True or False."
    return ValueError(f"Line {line} holds {error.cell!r}, which {problem}")


def _names(layout: Layout, columns: list[int]) -> list[str]:
    return ["_".join(filter(None, cells)) for cells in layout.body.cells[:, columns].tolist()]


def transposed(
    frame: pd.DataFrame, layout: Layout, timed: Ints, times: pd.Index, reading: Reading
) -> pd.DataFrame:
    """The series that the rows of ``frame`` hold, in its columns ``timed``."""
    others = np.setdiff1d(range(frame.shape[1]), timed).tolist()
    chosen = [j for j in others if layout.names[j] in (reading.names or ())]
    if not chosen:  # Take as few columns as tell the rows apart.
        worded, count = [j for j in others if layout.kinds[j] == WORD] or others[:1], 0
        worded.sort(key=lambda j: "name" not in plain(layout.names[j]))
        while worded and count < 0.9 * len(frame):
            counts = {j: len(set(_names(layout, [*chosen, j])) - {""}) for j in worded}
            best = next(j for j in worded if counts[j] >= 0.99 * max(counts.values()))
            if counts[best] == count:
                break
            chosen, count = sorted([*chosen, best]), counts[best]
    lined = zip(_names(layout, chosen), layout.body.lines, strict=True)
    names = [name or f"line {line}" for name, line in lined]
    source = listing([layout.names[j] for j in chosen]) or "its line"
    reading.note(f"Took each row for a series, named by {source}.")
    if unused := [j for j in others if j not in chosen]:
        say = reading.warn if (layout.kinds[unused] == NUMBER).any() else reading.note
        say(f"Left out {listing([layout.names[j] for j in unused])}, which are not times.")
    table = pd.DataFrame(frame.iloc[:, timed].to_numpy(float), names, times)
    table = merged(table, layout.body.lines, "name", reading).T
    return merged(table, np.full(len(table), layout.header_line), "time", reading)


# Times in labels: years and dates over columns, and samples named like "rep2_4h".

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
