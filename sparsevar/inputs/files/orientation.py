"""Tables with no time column: times in the header or in the rows' labels, and series in rows."""

import re

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.grid import BLANK, NUMBER, WORD
from sparsevar.inputs.files.layout import Layout
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.files.rows import merged
from sparsevar.inputs.files.samples import times_in
from sparsevar.inputs.frames import text
from sparsevar.inputs.time.dates import UnreadableDate
from sparsevar.inputs.time.detection import plain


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
