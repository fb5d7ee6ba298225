"""Putting labelled rows in shape: merging repeats, widening a long table, and sorting."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.files.record import Reading
from sparsevar.inputs.frames import levels_of, row_text
from sparsevar.inputs.keys import joined
from sparsevar.inputs.time.detection import is_label_name, plain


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
