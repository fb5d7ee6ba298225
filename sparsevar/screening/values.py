"""Counters, codes for missing cells, and heavy loss of rows."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats
from sparsevar.exceptions import DataWarning, listing
from sparsevar.inputs.codes import find_codes
from sparsevar.inputs.time.detection import even_share, is_label_name, plain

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
