"""Row and column labels that suggest another reading of a table."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.frames import as_numbers, is_number_dtype, row_text, text
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.detection import even_share, index_time

_DATED = re.compile(r"\d{4}|\d\D+\d|\W\d\d")  # A cheap test, which every date passes.
_TIME_LABEL = re.compile(r"(?i)(t|tp|zt|time|day|week|hour)[ _.]?\d+|[\d.]+ ?(h|hr|hpi|min|d)")


def transposed_notes(panel: Panel) -> list[Warning]:
    """Doubt a table whose column names are times, while its rows have none."""
    if panel.timed or panel.time is False:
        return []
    names, wide = panel.columns, False
    last = str(names[-1])
    if len(names) >= 4 and names.nlevels == 1 and (_DATED.search(last) or _TIME_LABEL.match(last)):
        with suppress(ValueError):
            times, wide = index_time(names, np.zeros(len(names), int), "endog")
            wide = wide and (not is_number_dtype(times.dtype) or even_share(times) >= 0.75)
        named_rows = not is_number_dtype(panel.times.dtype)
        wide = wide or (named_rows and all(_TIME_LABEL.fullmatch(str(name)) for name in names))
    message = (
        f"The columns of endog are named like times, such as {text(names[-1])!r}, and its rows are "
        "not. If the series are in rows, put their names in the index and transpose it: endog.T."
    )
    return [DataWarning(message)] if wide else []


def row_label_notes(panel: Panel, role: str) -> list[Warning]:
    """Doubt row labels that are not known to be times, unless they count upward."""
    labels = panel.times
    counts_up = isinstance(labels, pd.RangeIndex) and labels.step > 0
    if counts_up or panel.timed or panel.time is False or len(labels) < 3:
        return []
    places = as_numbers(labels) if is_number_dtype(labels.dtype) else _places(labels, role)
    if places is None:
        message = (
            f"The rows of {role} have names such as {text(labels[0])!r}, not times, and were "
            "taken as one sequence, oldest first. If they are series, transpose it with .T; if "
            "they are samples, pass replicates= and time=; if they are in order, pass time=False."
        )
    elif (np.diff(places)[panel.linked] < 0).any():
        message = (
            f"The row labels of {role} are not in ascending order, and the rows were taken as "
            "they stand, oldest first. Sort the rows if the labels are times, and pass "
            "time=False if they are not."
        )
    else:
        return []
    return [DataWarning(message)]


def _places(labels: pd.Index, role: str) -> Floats | None:
    """The order that text suggests, as in "2001H1" and "day 7"."""
    written = [str(label) for label in labels.tolist()]
    odd = [label for label in written if not re.fullmatch(r"\s*[\d.]+\s*", label)]
    if odd and 10 * len(odd) <= len(written):
        raise ValueError(
            f"The index of {role} holds numbers, but also {listing(odd, 3)}. Remove rows that "
            "are not data."
        )
    years = [re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", label) for label in written]
    if all(years):
        return np.array([float(year[0]) for year in years if year])
    numbers = [tuple(map(int, re.findall(r"\d+", label))) for label in written]
    if not any(numbers) and len(set(map(len, written))) == 1 and written == sorted(written):
        return np.arange(len(written), dtype=float)  # Letters that count, as in "aa" and "ab".
    if len({re.sub(r"\d+", "0", label) for label in written}) > 1 or not numbers[0]:
        return None
    last = np.array([float(number[-1]) for number in numbers])
    if last.min() > 100 and even_share(last) < 0.5:  # Accession numbers, which count nothing.
        return None
    return pd.factorize(pd.Index(numbers, tupleize_cols=False), sort=True)[0]


def spacing_notes(panel: Panel) -> list[Warning]:
    """One warning if any uneven step is treated as an ordinary one."""
    if not panel.joined_rows.size:
        return []
    row, calendar = panel.joined_rows[0], panel.calendar
    first, second = map(row_text, panel.times[row : row + 2])
    mendable = calendar.step is not None and calendar.strides(panel.times, panel.linked).min() > 0.9
    way_out = ", or missing='drop' or 'em' to keep lags from crossing gaps" if mendable else ""
    return [
        DataWarning(
            f"The times are unevenly spaced (as from {first} to {second}), but all steps are "
            f"treated as equal. Pass step='median' to count each at its length{way_out}."
        )
    ]
