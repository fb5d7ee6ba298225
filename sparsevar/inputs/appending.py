"""Adding later rows to a panel."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.exceptions import listing
from sparsevar.inputs.alignment import match_rows, take_rows
from sparsevar.inputs.coding import exog_axes
from sparsevar.inputs.frames import is_number_dtype, row_text, text
from sparsevar.inputs.keys import key_names, row_keys
from sparsevar.inputs.panel import Panel, read_history, read_panel


def appended(panel: Panel, endog: Any, exog: Any, missing: str) -> tuple[Panel, Ints]:
    """The longer panel, and where the old rows are in it."""
    if not panel.paired:
        raise ValueError(
            "append does not work with paired=False, because new samples may change a time "
            "point's mean. Fit the whole table, with fit(tuning=res.tuning) to skip the search."
        )
    new = read_history(endog, panel, "endog")
    labels, replicate = _replicates(panel, new)
    both = np.append(panel.replicate, replicate)
    order = np.argsort(both, kind="stable")
    last = np.searchsorted(panel.replicate, replicate, side="right") - 1  # Of each new row's own.
    continues = panel.replicate[last] == replicate
    longer = replace(
        panel,
        values=np.vstack([panel.values, new.values])[order],
        exog=np.vstack([panel.exog, _exog(panel, new, exog)])[order],
        replicate=both[order],
        replicates=labels,
        layout=None,
    )
    if panel.timed:
        times = panel.times.append(_later_times(panel, new, last, continues))[order]
        longer = _placed(replace(longer, times=times.rename(panel.times.name)), missing)
    else:
        steps = new.position - new.position[np.searchsorted(new.replicate, new.replicate)]
        position, clock = (
            np.append(old, steps + continues * (old[last] + 1))[order]
            for old in (panel.position, panel.clock)
        )
        longer = replace(
            longer, times=take_rows(_row_labels(panel, new), order), position=position, clock=clock
        )
    return longer, np.argsort(order)[: len(panel.values)]


def _replicates(panel: Panel, new: Panel) -> tuple[pd.Index | None, Ints]:
    """The labels of all replicates, and the number of each new row's. By default it is the last."""
    if new.replicates is None:
        return panel.replicates, np.full(len(new.values), panel.replicate[-1])
    if panel.replicates is None:
        raise ValueError("The new rows hold several replicates, but the model has none.")
    known = pd.Index([text(label) for label in panel.replicates])
    numbers = known.get_indexer([text(label) for label in new.replicates])
    fresh = numbers < 0
    numbers[fresh] = len(known) + np.arange(fresh.sum())
    labels = panel.replicates.append(new.replicates[fresh]).set_names(panel.replicates.names)
    return labels, numbers[new.replicate]


def _later_times(panel: Panel, new: Panel, last: Ints, continues: Ints) -> pd.Index:
    if not new.shares_clock(panel):
        raise ValueError(
            f"The sample ends at {row_text(panel.times[-1])}, and the new rows have no such times. "
            "Label them as the sample's rows are."
        )
    times = new.times
    if getattr(panel.times, "tz", None) is not None:
        times = times.tz_convert(panel.times.tz)
    for row in np.flatnonzero(continues & np.asarray(times <= panel.times[last]))[:1]:
        raise ValueError(
            f"append takes only later rows, and {row_text(times[row])} is not after the sample's "
            f"last, {row_text(panel.times[last[row]])}. To revise rows, fit the whole table with "
            "fit(tuning=res.tuning)."
        )
    return times


def _placed(panel: Panel, missing: str) -> Panel:
    """With the positions that its times would get if the whole table were read at once."""
    table = pd.DataFrame({"row": np.zeros(len(panel.values))}, panel.times.rename("time"))
    replicates = None if panel.replicates is None else panel.replicate
    read = read_panel(table, None, replicates, "time", "raise" if panel.step else missing)
    return replace(panel, position=read.position, clock=read.clock)


def _row_labels(panel: Panel, new: Panel) -> pd.Index:
    """Row numbers go on counting, whatever the new rows were numbered."""
    times = panel.times
    if not is_number_dtype(times.dtype):
        return times.append(new.times)
    first = int(times.max()) + 1
    return times.append(pd.RangeIndex(first, first + len(new.values))).rename(times.name)


def _exog(panel: Panel, new: Panel, exog: Any) -> Floats:
    coding = panel.coding
    if exog is None:
        if new.exog.shape[1] < panel.exog.shape[1]:
            columns = listing(coding.columns.tolist())
            raise ValueError(f"The model has exog, so the new rows need exog= with {columns}.")
        return new.exog
    if not len(coding.columns):
        raise ValueError("exog was given, but the model was fitted without any.")
    axes = exog_axes(exog, coding, key_names(panel.replicates), panel.time, panel.times)
    values = coding.encode(axes.data)
    if axes.timed and new.timed:
        wanted = new.times if axes.replicates is None else new.index
        return values[match_rows(wanted, row_keys(axes.replicates, axes.rows), "exog")]
    if len(values) != len(new.values):
        raise ValueError(f"exog has {len(values)} rows, but needs endog's {len(new.values)}.")
    return values
