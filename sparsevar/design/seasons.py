"""The period that dates imply, and the season that each of them falls in."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.inputs.frames import is_calendar
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.time.calendar import continued
from sparsevar.inputs.time.detection import is_dated

YEAR = 365.25
PROBE = 60  # Steps over which their mean length is taken: whole weeks of 4, 5 or 6 working days.


def natural_period(panel: Panel) -> int | None:
    """The steps in a day, a week or a year: whichever is the shortest that has several."""
    times, step = panel.times, panel.calendar.step
    if step is None or not panel.timed or not is_dated(times):
        return None
    if not is_calendar(times):  # Decimal years, or seconds since 1970.
        days = step * YEAR if times.max() < 1e8 else step / 86400
    elif isinstance(times, pd.TimedeltaIndex):
        days = step / pd.Timedelta(days=1)
    else:
        try:
            later = continued(times[:1], PROBE + 1, step)
            later = later.to_timestamp() if isinstance(later, pd.PeriodIndex) else later
        except (OverflowError, ValueError):  # Steps so long that they leave pandas' range of dates.
            return None
        days = (later[-1] - later[0]) / pd.Timedelta(days=PROBE)
    steps = next((cycle / days for cycle in (1, 7, YEAR) if cycle / days > 1.5), 0)
    return round(steps) if steps and abs(steps / round(steps) - 1) < 0.02 else None


def follows_dates(panel: Panel, period: int | None) -> bool:
    """Whether seasons are read from the calendar, so that an absent row does not shift them.

    A period other than the week counts trading days, whose holidays are not on the calendar.
    """
    if period is None or not is_calendar(panel.times) or panel.calendar.step is None:
        return False
    return not panel.calendar.has_holidays or period == natural_period(panel)


def seasons_of(panel: Panel, period: int | None) -> Ints:
    """Each row's count of steps, whose remainder by the period is its season."""
    return dated_seasons(panel, panel.times) if follows_dates(panel, period) else panel.position


def dated_seasons(panel: Panel, times: pd.Index) -> Ints:
    """The calendar's steps from the sample's start to each time."""
    first = panel.times.min()
    if getattr(first, "tz", None) and isinstance(panel.calendar.step, pd.offsets.Tick):
        # A daily cycle keeps the wall clock when summer time begins.
        times, first = times.tz_convert(first.tz).tz_localize(None), first.tz_localize(None)
    return np.round(panel.calendar.places(times, first)).astype(int)
