"""The columns that label replicates or series, and those that only count rows."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.frames import REPLICATE, as_numbers, is_number_dtype
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time import detection

_COUNTER_NAME = re.compile(r"no|nr|id|#|row ?(names?|id|no)?|index|obs|unnamed: \d+")
FEW_REPEATS = 0.1  # Where a smaller share of the rows repeat a time, no column explains them.


def column_of(frame: pd.DataFrame, name: Hashable) -> pd.Index:
    return pd.Index(frame[name], name=name, tupleize_cols=False)


def label_columns(frame: pd.DataFrame) -> list:
    """The columns that are named like labels of replicates, and whose values repeat."""
    named = filter(detection.is_label_name, frame)
    return [name for name in named if 0 < frame[name].nunique() <= len(frame) / 2]


def counters(frame: pd.DataFrame) -> list:
    """The columns that number the rows."""
    named = [name for name in frame if _COUNTER_NAME.fullmatch(detection.plain(name))]
    columns = [frame[name] for name in named if is_number_dtype(frame[name].dtype)]
    return [c.name for c in columns if c.is_unique and c.diff().abs().median() == 1]


def find_keys(frame: pd.DataFrame, times: pd.Index | None, reading: Reading) -> list[pd.Index]:
    """The columns that tell apart the rows of one time."""
    given = [*(reading.replicates or ()), *(reading.names or ())]
    if taken := [name for name in given if name not in frame or given.count(name) > 1]:
        raise ValueError(f"{taken[0]!r} can be only one of time=, replicates= and names=.")
    keys = [column_of(frame, name) for name in given or label_columns(frame)]
    if reading.replicates is not None or given or times is None:
        return keys

    def repeats(*more: pd.Index) -> float:
        return float(joined([*keys, *more, times]).duplicated().mean())

    def may_label(column: pd.Series) -> bool:
        """Text that repeats, or whole numbers that each fill one block of rows."""
        if not is_number_dtype(column.dtype):
            return column.dtype == object and column.nunique() <= len(column) / 2
        blocks = int(np.count_nonzero(np.diff(numbers := as_numbers(column)))) + 1
        return blocks <= len(column) / 2 and blocks == column.nunique() and not (numbers % 1).any()

    if repeats() > FEW_REPEATS:
        candidates = [column_of(frame, name) for name, column in frame.items() if may_label(column)]
        candidates.sort(key=lambda key: is_number_dtype(key.dtype))
        while candidates and (left := repeats()) > 0:
            best = min(candidates, key=repeats)
            if repeats(best) >= (left if left > FEW_REPEATS else 1 / len(frame)):
                break
            keys.append(best)
    if repeats() > FEW_REPEATS and not detection.is_dated(times):
        steps = np.sign(np.diff(times.factorize(sort=True)[0]))
        run = pd.Index(np.append(0, np.cumsum(steps == -np.median(steps))) + 1, name=REPLICATE)
        if abs(np.median(steps)) == 1 and not repeats(run):
            reading.note("Began a new replicate wherever the time starts again.")
            keys.append(run.rename("run") if REPLICATE in frame else run)
    return keys


def as_labels(key: pd.Index, lines: Ints) -> pd.Index:
    """A key's values as integers or text, which no row may lack."""
    if key.hasnans:
        raise ValueError(
            f"Line {lines[key.isna()][0]} has nothing under {key.name!r}, which tells the rows "
            "apart. Fill it in, or name other columns with replicates=."
        )
    whole = key.dtype == float and (abs(as_numbers(key)) < 2**53).all() and (key % 1 == 0).all()
    return key.astype(np.int64) if whole else pd.Index(key.tolist(), name=key.name)
