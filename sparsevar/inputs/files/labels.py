"""The columns that label or count the rows, and the shape that they give the table."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.frames import REPLICATE, as_numbers, is_number_dtype, levels_of, row_text
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time import detection
from sparsevar.inputs.time.detection import is_label_name, plain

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


# Putting labelled rows in shape: merging repeats, widening a long table, and sorting.


def merged(
    table: pd.DataFrame, lines: Ints, what: str, reading: Reading, keep: bool = False
) -> pd.DataFrame:
    """One row for each label. Rows that contradict each other need ``repeats=``, or ``keep``."""
    if table.index.is_unique:
        return table
    group, again = pd.factorize(table.index)[0], table.index.duplicated()
    groups = table.groupby(group)
    differs = (table.notna() & (table != groups.transform("first"))).any(axis=1).to_numpy()
    if reading.repeats is None and differs.any():
        row = int(np.argmax(differs))
        first = lines[np.argmax(group == group[row])]
        way_out = "Name what tells them apart with time= and replicates=" if what == "time" else ""
        problem = (
            f"Line {lines[row]} has a duplicate of the {what} {row_text(table.index[row])!r}"
            f"{f' on line {first}' * bool(first != lines[row])}, with other numbers. "
            f"{way_out or 'Rename it'}, or pass repeats='first', 'last' or 'mean'."
        )
        if not keep:
            raise ValueError(problem)
        reading.warn(f"Kept {again.sum():,} rows whose time repeats in a replicate. {problem}")
        return table
    reading.warn(
        f"Merged {again.sum():,} duplicates of a {what}, as of {row_text(table.index[again][0])!r} "
        f"on line {lines[again][0]}, keeping the {reading.repeats or 'first'} value of each."
    )
    return groups.agg(reading.repeats or "first").set_axis(table.index[~again])


def widened(table: pd.DataFrame, lines: Ints, reading: Reading) -> pd.DataFrame:
    """Give each series a column, where a row holds one value of the series that it names."""
    keys = list(table.index.names[:-1])
    value = [name for name in table if plain(name) in ("value", "obs value")][:1]
    names = [key for key in keys if key in (reading.names or ())]
    if reading.names is None and reading.replicates is None and (value or table.shape[1] == 1):
        names = [key for key in keys if not is_label_name(key)]
    if replicates := [key for key in keys if key not in names]:
        reading.note(f"Took {listing(replicates)} to label replicates.")
    # Among replicates, a column such as a diary's prompt may still tell the rows apart.
    table = merged(table, lines, "time", reading, keep=bool(replicates) and not names)
    if value and table.shape[1] > 1 and (names or plain(value[0]) == "obs value"):
        reading.warn(f"Left out {listing(list(table.drop(columns=value)))}, beside {value[0]!r}.")
        table = table[value]
    if not names or table.empty:
        return table
    reading.note(f"Made a series for each {listing(names)}.")
    order = joined([table.index.get_level_values(name) for name in names]).unique()
    wide = {name: table[name].unstack(names).reindex(columns=order) for name in table}
    table = pd.concat(wide, axis=1) if len(wide) > 1 else wide[table.columns[0]]
    return table.rename_axis(columns=[None] * table.columns.nlevels)


def oldest_first(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Sort by time within replicates, which keep the order in which they first appear."""
    *keys, times = levels_of(table.index)
    if times.inferred_type == "string":  # Such as "2023H2", whose years show the direction.
        years = times.str.extract(r"(\d{4})", expand=False).astype(float)
        times = pd.RangeIndex(len(times))[:: -1 if years[0] > years[-1] else 1]
    replicate = pd.factorize(joined(keys))[0] if keys else np.zeros(len(times), int)
    order = np.lexsort((times.factorize(sort=True)[0], replicate))
    if (np.diff(order) > 0).all():
        return table
    reading.note("Sorted the rows, oldest first.")
    return table.iloc[order]
