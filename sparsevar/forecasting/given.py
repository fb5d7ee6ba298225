"""Reading ``given``: the future cells that a forecast must pass through."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.design.transforms import Transform
from sparsevar.exceptions import listing
from sparsevar.inputs.cells import filled_rows, require_complete, to_floats
from sparsevar.inputs.frames import read_source, row_text
from sparsevar.inputs.names import positions_of
from sparsevar.inputs.panel import Panel


def read_given(given: Any, panel: Panel, future: pd.Index, transform: Transform) -> Floats:
    """[step, series], NaN where free. Any of the series and any of the steps may be left out."""
    frame, columns = _table(given, panel, future)
    values = to_floats(frame, "given")
    bounded = np.where(np.isnan(values), 0.0, values)
    require_complete(bounded, frame.index, frame.columns, "given", "Use NaN for a free cell.")
    used = filled_rows(values)
    cells = np.full((len(future), len(panel.columns)), np.nan)
    cells[np.ix_(_steps(frame.index, used, future), columns)] = values[used]
    transform.check(cells, lambda i, j: f"given's {panel.columns[j]!r} at {row_text(future[i])}")
    return cells


def _table(given: Any, panel: Panel, future: pd.Index) -> tuple[pd.DataFrame, Ints]:
    """The cells, and each column's place among the series."""
    if isinstance(given, Mapping):  # Its series may be given for different numbers of steps.
        given = pd.DataFrame({name: pd.Series(cells) for name, cells in given.items()})
    source = read_source(given, "given", panel.columns)
    frame, series = source.frame, list(panel.columns)
    if future.name in frame.columns and future.name not in series:
        frame = frame.set_index(future.name)
    by_name = source.named and (panel.named or frame.columns.isin(series).all())
    if by_name:
        return frame, positions_of(list(frame), series, "In given, no series is named")
    if frame.shape[1] != len(series):
        raise ValueError(
            f"given has {frame.shape[1]} unnamed columns, and there are {len(series)} series. "
            f"Name them, as in given={{{series[0]!r}: [...]}}, or fill the others with NaN."
        )
    return frame, np.arange(len(series))


def _steps(labels: pd.Index, used: Bools, future: pd.Index) -> Ints:
    """The step of each row that is ``used``. Rows numbered from zero start at the first step."""
    if labels.equals(pd.RangeIndex(len(labels))):
        steps, past = np.where(labels < len(future), labels, -1)[used], np.zeros(used.sum(), bool)
    else:
        steps, past = _match(labels[used], future)
    span = f"the forecast's rows are {row_text(future[0])} to {row_text(future[-1])}"
    if past.any():
        strays = [row_text(label) for label in labels[used][past]]
        raise ValueError(
            f"given has values at {listing(strays, 4)}, which is not in the future: {span}. "
            "Put earlier values in the data, or in history."
        )
    if (steps < 0).any():
        strays = [row_text(label) for label in labels[used][steps < 0]]
        raise ValueError(
            f"given has values at {listing(strays, 4)}, but {span}. "
            "Label them as the forecast does, or ask for more steps."
        )
    if len(set(steps)) < len(steps):
        repeated = future[np.bincount(steps).argmax()]
        raise ValueError(f"given has several rows for {row_text(repeated)}. Keep one.")
    return steps


def _match(labels: pd.Index, future: pd.Index) -> tuple[Ints, Bools]:
    """Where each label lies in ``future``, or -1, and whether it comes before all of it.

    Dates, periods and their text are alike.
    """
    steps, past = np.full(len(labels), -1), np.zeros(len(labels), bool)
    with suppress(TypeError, ValueError):
        if isinstance(future, pd.PeriodIndex) and not isinstance(labels, pd.PeriodIndex):
            labels = pd.PeriodIndex(labels.astype(str), freq=future.freq)
        elif isinstance(future, pd.DatetimeIndex) and isinstance(labels, pd.PeriodIndex):
            future = future.tz_localize(None).to_period(labels.freq)
        elif isinstance(future, pd.DatetimeIndex) and not isinstance(labels, pd.DatetimeIndex):
            labels = pd.DatetimeIndex(labels.astype(str), tz=future.tz)
        if future.is_unique and labels.nlevels == 1:
            steps = future.get_indexer(labels)
            past = (steps < 0) & np.asarray(labels < future[0])
    return steps, past
