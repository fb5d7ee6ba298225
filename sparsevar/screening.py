"""Warnings about data that can be read and fitted, but perhaps not as their owner meant."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.frames import as_numbers, is_number_dtype, row_text, text
from sparsevar.inputs.numbers import find_codes
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.detection import even_share, index_time, is_label_name, plain
from sparsevar.linalg.passes import by_rows

HEAVY_LOSS = 1 / 3  # The share of rows lost to holes from which filling them pays.


def counter_notes(values: Floats, columns: pd.Index, linked: Bools, timed: bool) -> list[Warning]:
    """Point out series that seem to count times, prompts or time courses."""
    gaps = np.diff(np.sort(np.where(np.isinf(values), np.nan, values), axis=0), axis=0)
    repeats = 2 * np.count_nonzero(gaps > 0, axis=0) < len(values)
    on_grid = 2 * np.isclose(gaps[1:], gaps[:-1], atol=0).sum(axis=0) > len(values)
    names = [
        name
        for j, name in enumerate(columns.tolist())
        if (plain(name) in ("time", "year") and not timed)
        or (repeats[j] and is_label_name(name))
        or ((repeats[j] or on_grid[j]) and _counts(values[:, j], linked, j == 0 and not timed))
    ]
    if not names:
        return []
    as_time = "" if timed else f", or time={names[0]!r} (or use set_index) if it is the time"
    return [
        DataWarning(
            f"{listing(names)} is modelled as a series, but looks like a counter or a label. Drop "
            f"it, or pass replicates={names[0]!r} if it tells time courses apart{as_time}."
        )
    ]


def _counts(numbers: Floats, linked: Bools, leads: bool) -> bool:
    """Whether values step through their levels in turn, and stay about equally long at each."""
    present = np.isfinite(numbers)
    levels, counts = np.unique(numbers[present], return_counts=True)
    if len(levels) < 3 or present.sum() < 10 or counts.max() > 3 * np.median(counts):
        return False
    even = even_share(levels) >= 0.75
    courses = 1 + np.count_nonzero(~linked)
    schedule = courses > 1 and not (levels % 0.25).any()  # Times of sampling are round numbers.
    if counts.min() == counts.max() == courses and (schedule or (leads and even)):
        return True  # Each level comes once in each replicate, if perhaps shuffled.
    moves = np.diff(np.searchsorted(levels, numbers))[linked & present[1:] & present[:-1]]
    stays, moves = np.mean(moves == 0) if moves.size else 1, moves[moves != 0]
    if not moves.size or not (even or (stays == 0 and counts.max() > 1)):
        return False
    share = max(np.mean(moves % len(levels) == 1), np.mean(-moves % len(levels) == 1))
    return bool(share >= (0.75 if len(moves) >= 40 else 1))  # Long diaries skip some prompts.


def code_notes(values: Floats, columns: pd.Index, role: str) -> list[Warning]:
    """Point out extreme values that look like codes for missing cells."""
    codes = find_codes(values)
    if not codes:
        return []
    holders = columns[np.isin(values, list(codes)).any(axis=0)].tolist()
    shown = ", ".join(f"{code:.10g}" for code in sorted(codes))
    return [
        DataWarning(
            f"{role} holds {shown} in {listing(holders)}, far from the other values, and it is "
            f"used as data. If it marks missing cells, read the file with na_values=[{shown}]."
        )
    ]


def loss_notes(kept: int, possible: int, holes: pd.DataFrame, advice: str) -> list[Warning]:
    """Warn if dropping the rows with ``holes`` left few of those possible."""
    if kept >= (1 - HEAVY_LOSS) * possible:
        return []
    counts = holes.sum()
    worst = counts[counts > 0].nlargest(3).index.tolist()
    return [
        DataWarning(
            f"Missing cells leave only {kept:,} of {possible:,} rows to fit; most are in "
            f"{listing(worst)}. {advice}"
        )
    ]


# Row and column labels that suggest another reading of a table.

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


# Finding series that repeat others.

TOLERANCE = 1e-9  # Unexplained share of variance: wide enough for values rounded in a file.
MOST_TERMS = 8


def dependence_notes(values: Floats, names: Sequence[str], role: str = "series") -> list[Warning]:
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varying = np.flatnonzero(lengths > 1e-13 * np.linalg.norm(values, axis=0))
    unit = centred[:, varying] / lengths[varying]
    n, k = unit.shape
    if k < 2 or n < 5:
        return []
    if k < n - 2:
        involved = _exact_combinations(unit)
    else:  # Every series is then some combination of the others, so only a simple one is news.
        involved = _short_combinations(unit) | _has_total(centred[:, varying])
    if not involved.any():
        return []
    return [
        DataWarning(
            f"The {role} {listing([names[j] for j in varying[involved]], 12)} are linearly "
            "dependent (one is a multiple or a sum of others), so which of them gets an edge is "
            "arbitrary. Consider dropping one."
        )
    ]


def _exact_combinations(unit: Floats) -> Bools:
    correlation = unit.T @ unit
    try:
        if np.linalg.cholesky(correlation).diagonal().min() ** 2 > 100 * TOLERANCE:
            return np.zeros(len(correlation), bool)
    except np.linalg.LinAlgError:
        pass
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    # With few spare rows the smallest eigenvalue is small by chance alone.
    limit = TOLERANCE * min(1.0, 10 * (1 - unit.shape[1] / len(unit)) ** 2)
    return np.linalg.norm(eigenvectors[:, eigenvalues < limit], axis=1) > 1e-4


def _has_total(centred: Floats) -> bool:
    """Whether one series is the sum of all the others, or they are shares of a constant."""
    total, sizes = centred.sum(axis=1), np.sum(centred**2, axis=0)
    left = np.sum((total[:, None] - 2 * centred) ** 2, axis=0)
    return bool(min(left.min(), total @ total) < TOLERANCE * np.median(sizes))


def _short_combinations(unit: Floats) -> Bools:
    """Explain each series by a few others, picked greedily (orthogonal matching pursuit)."""
    n, k = unit.shape
    # The search must stay cheap beside the fit, so the largest tables get multiples only.
    terms = max(min(MOST_TERMS, n // 3, int(1e9 / (k * k * (n + 20)))), 1)
    series = np.ascontiguousarray(unit.T)

    def explained(targets: Ints) -> Ints:
        """Each target with the series picked for it, or -1 unless those leave nothing of it."""
        picks, each = np.tile(targets[:, None], terms + 1), np.arange(len(targets))[:, None]
        left, basis = series[targets], np.empty((len(targets), terms, n))
        for term in range(terms):
            match = np.abs(left @ unit)
            match[each, picks] = -1.0
            picks[:, term + 1] = best = match.argmax(axis=1)
            direction, earlier = series[best], basis[:, :term]
            direction -= ((earlier @ direction[..., None]).swapaxes(1, 2) @ earlier)[:, 0]
            direction /= np.maximum(np.sqrt(_row_products(direction, direction)), 1e-8)
            basis[:, term] = direction
            left -= direction * _row_products(direction, left)
        return np.where(_row_products(left, left) < TOLERANCE, picks, -1)

    involved, found = np.zeros(k, bool), by_rows(explained, np.arange(k), row_size=k)
    for members in found[found[:, 0] >= 0]:
        involved[members] |= _exact_combinations(unit[:, members])
    return involved


def _row_products(first: Floats, second: Floats) -> Floats:
    return np.einsum("kt,kt->k", first, second)[:, None]


def constant_predictor_notes(values: Floats, names: Sequence[str]) -> list[Warning]:
    """For a model with an intercept."""
    constant = [names[j] for j in np.flatnonzero(np.ptp(values, axis=0) == 0).tolist()]
    message = f"{listing(constant)} in exog: constant over the rows fitted, so given no effect."
    return [DataWarning(message)] if constant else []
