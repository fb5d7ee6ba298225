"""Putting rows in time order within replicates, and finding the gaps between them."""

import re

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.axes import Axes
from sparsevar.inputs.calendar import Calendar
from sparsevar.inputs.cells import inner_rows
from sparsevar.inputs.frames import is_number_dtype, row_text


def order_rows(axes: Axes, filled: Bools) -> tuple[Ints, Ints, pd.Index | None]:
    """The rows by replicate and time, less empty ends; each one's replicate; and the labels."""
    n = len(axes.rows)
    rank = np.arange(n)
    if axes.timed and not axes.rows.is_monotonic_increasing:
        rank = pd.factorize(axes.rows, sort=True)[0]
    if axes.replicates is None:
        order = np.argsort(rank, kind="stable")
        order = order[inner_rows(filled[order])]
        return order, np.zeros(len(order), int), None

    for row in np.flatnonzero(axes.replicates.isna() & filled)[:1]:
        raise ValueError(
            f"replicates has no label for row {row_text(axes.rows[row])}. Give every row one "
            "(with ffill(), if they come from merged cells)."
        )
    codes, labels = pd.factorize(axes.replicates)
    order = np.lexsort((rank, codes))
    if (np.diff(order[codes[order] >= 0]) < 0).any():
        # The rows had to be sorted, so the order in which replicates appear means nothing.
        codes, labels = pd.factorize(axes.replicates, sort=True)
        order = np.lexsort((rank, codes))
    order = order[inner_rows_by(codes[order], filled[order])]
    kept, renumbered = np.unique(codes[order], return_inverse=True)
    name = axes.replicates.name
    return order, renumbered, pd.Index(labels[kept].tolist(), name=name, tupleize_cols=False)


def inner_rows_by(replicate: Ints, filled: Bools) -> Bools:
    parts = np.split(filled, np.flatnonzero(np.diff(replicate)) + 1)
    return np.concatenate([inner_rows(part) for part in parts])


def check_labels(axes: Axes, times: pd.Index, replicate: Ints) -> list[Warning]:
    """Refuse rows that cannot be one sequence in time, and doubt those that seem out of order."""
    role = axes.source.role
    if isinstance(times, pd.MultiIndex):
        raise ValueError(
            f"{role} has the index levels {listing(times.names)}. Name the one that tells the "
            "time courses apart with replicates= (or pass one label per row), or reduce the "
            "index to one time axis."
        )
    if times.has_duplicates:
        repeated = pd.MultiIndex.from_arrays([replicate, times]).duplicated()
        way_out = "If the rows are several time courses, label them with replicates=; otherwise"
        if axes.replicates is not None:
            way_out = "Check the labels in replicates=, or"
        if repeated.any():
            raise ValueError(
                f"{role} has duplicate times, such as {row_text(times[repeated][0])}. {way_out} "
                "drop the repeated rows" + ("." if axes.timed else ", or reset the index.")
            )
    places = None if axes.timed else _places(times, role)
    if places is None or (np.diff(places)[np.diff(replicate) == 0] >= 0).all():
        return []
    return [
        DataWarning(
            f"The row labels of {role} are not in ascending order, and the rows were taken as "
            "they stand, oldest first. Sort the rows if the labels are times, and use "
            "reset_index(drop=True) if they are not."
        )
    ]


def _places(labels: pd.Index, role: str) -> Floats | None:
    """The order that labels suggest although they are not known to be times."""
    if is_number_dtype(labels.dtype):
        return labels.to_numpy(dtype=float)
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
    if len({re.sub(r"\d+", "0", label) for label in written}) == 1:  # Such as "day 7".
        numbers = [tuple(map(int, re.findall(r"\d+", label))) for label in written]
        return pd.factorize(pd.Index(numbers, tupleize_cols=False), sort=True)[0]
    return None


def positions(calendar: Calendar, linked: Bools, keep_gaps: bool) -> Ints:
    """Steps since the start of each row's replicate. ``keep_gaps`` counts absent rows too."""
    strides = np.zeros(len(linked) + 1, int)
    gaps = keep_gaps and calendar.step is not None
    strides[1:][linked] = np.maximum(np.round(calendar.strides), 1) if gaps else 1
    total = np.cumsum(strides)
    return total - np.maximum.accumulate(np.where(strides == 0, total, 0))


def spacing_notes(
    calendar: Calendar, times: pd.Index, linked: Bools, position: Ints
) -> list[Warning]:
    """One warning if any uneven step is treated as an ordinary one."""
    joined = np.flatnonzero(linked)[calendar.uneven & (np.diff(position)[linked] == 1)]
    if not joined.size:
        return []
    first, second = row_text(times[joined[0]]), row_text(times[joined[0] + 1])
    mendable = calendar.step is not None and calendar.strides.min() > 1 / 1.5
    way_out = " Pass missing='drop' to keep lags from crossing gaps." if mendable else ""
    return [
        DataWarning(
            f"The times are unevenly spaced (as from {first} to {second}), but all steps are "
            f"treated as equal.{way_out}"
        )
    ]
