"""Fits on successive windows, for backtests and for rolling connectedness.

All that is decided about a window (its rows, its series and its tuning) depends on no later row.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sparsevar.arrays import Bools, Ints
from sparsevar.checks import check_choice, check_integer
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import Transform
from sparsevar.estimation.settings import Plan
from sparsevar.exceptions import DataWarning, listing, warn
from sparsevar.parallel import parallel_map
from sparsevar.smoothing.backfill import fit_backfilled
from sparsevar.smoothing.fitting import FittedVAR, fit_timeline

Result = TypeVar("Result")
Plans = Mapping[str, Plan]
Fits = Mapping[str, FittedVAR]
Fit = Callable[[Plan], FittedVAR]
Tune = Callable[[Fit, Plan], tuple[FittedVAR, Plan]]

PATIENCE = 10  # A shorter run of missing values is taken for a late release or a holiday.
SPARE_ROWS = 20  # Beyond its own coefficients. They give a standard deviation to within a sixth.
LARGE_PANEL = 50  # From this many series, EM takes seconds for each window with a late series.


def silences(timeline: Timeline) -> tuple[Ints, Ints]:
    """The ticks of the clock that have any value, and [tick, series]: for how many each has none.

    Before a series' first value the count is -1.
    """
    rows, series = np.nonzero(np.isfinite(timeline.original))
    ticks, tick = np.unique(timeline.clock[rows], return_inverse=True)
    latest = np.full((len(ticks), len(timeline.names)), -1)
    latest[tick, series] = tick
    latest = np.maximum.accumulate(latest)
    return ticks, np.where(latest < 0, -1, np.arange(len(ticks))[:, None] - latest)


def has_ended(silence: Ints, patience: int = PATIENCE) -> Bools:
    """Whether a series is silent for longer than ``patience``, and than any gap that it closed."""
    closed = np.zeros_like(silence)
    closed[1:] = np.where(silence[1:] == 0, silence[:-1], 0)
    return silence > np.maximum(np.maximum.accumulate(closed), patience)


class Window(NamedTuple):
    """One fit's place in the schedule. Times are ticks of the clock."""

    end: int  # The last that it is fitted on.
    until: int  # The end of the next window.
    members: Ints  # The series in the universe.
    tuned_at: int | None  # The end of the window whose tuning it has. None if it has too few rows.
    transform: Transform  # Of the members. Under transform="auto" it is part of the tuning.


@dataclass(frozen=True, eq=False)
class Windows:
    """Each holds the latest ``length`` time points that have any value, or all of them."""

    timeline: Timeline
    length: int | None
    retune_every: int | None
    min_rows: int | None
    backfill: bool

    @classmethod
    def read(
        cls, timeline: Timeline, window: Any, retune_every: Any, min_rows: Any, backfill: Any
    ) -> "Windows":
        counts = {"window": window, "retune_every": retune_every, "min_rows": min_rows}
        window, retune_every, min_rows = (
            None if count is None else check_integer(name, count, 1)
            for name, count in counts.items()
        )
        possible = timeline.missing == "em" and len(timeline.subject) == 1
        if check_choice("backfill", backfill, (None, True, False)) is None:
            backfill = possible and len(timeline.names) >= LARGE_PANEL
        elif backfill and not possible:
            raise ValueError("backfill=True needs missing='em', and does not work with replicates.")
        if timeline.auto_transform:  # Its codes have seen the whole sample.
            timeline = timeline.with_transform(Transform((1,) * len(timeline.names)))
        return cls(timeline, window, retune_every, min_rows, bool(backfill))

    @cached_property
    def _silences(self) -> tuple[Ints, Ints]:
        return silences(self.timeline)

    @cached_property
    def _ended(self) -> Bools:
        return has_ended(self._silences[1])

    @property
    def ticks(self) -> Ints:
        return self._silences[0]

    def _place(self, tick: Any) -> Any:
        """Among ``ticks``, of the latest one up to ``tick``."""
        return np.maximum(np.searchsorted(self.ticks, tick, side="right") - 1, 0)

    def ended_at(self, tick: int) -> Bools:
        return self._ended[self._place(tick)]

    def observed_at(self, ticks: Ints) -> Bools:
        """[tick, series]: whether each had a value at the latest time at which any had."""
        return self._silences[1][self._place(ticks)] == 0

    def first(self, end: int) -> int:
        """Where the window begins that ends at ``end``."""
        if self.length is None:
            return 0
        return int(self.ticks[max(self._place(end) + 1 - self.length, 0)])

    def universe(self, window: Window) -> Timeline:
        """All the rows of a window's series."""
        return self.timeline.of_series(window.members).with_transform(window.transform)

    def training(self, window: Window) -> Timeline:
        return self.universe(window).window(self.first(window.end), window.end + 1)

    def _members(self, rows: Timeline, end: int) -> Ints:
        """The series that have enough values in ``rows``, and have not ended."""
        elapsed = rows.position - rows.position[np.searchsorted(rows.replicate, rows.replicate)]
        fitted = elapsed >= rows.lags + rows.transform.depth
        fitted &= np.isfinite(rows.exog).all(axis=1)
        counts = np.isfinite(rows.values[fitted]).sum(axis=0) * ~self.ended_at(end)
        needed = min(rows.min_rows + len(rows.lag_orders) + SPARE_ROWS, counts.max() / 2)
        if self.min_rows is not None:
            needed = min(self.min_rows, counts.max())
        return np.flatnonzero(counts >= max(needed, rows.min_rows))

    def schedule(self, ends: Iterable[int], strict: bool) -> list[Window]:
        """A window for each of ``ends``, which ascend. A new universe is tuned anew.

        Raises if no window has enough rows, or under ``strict`` if the first has not.
        """
        windows: list[Window] = []
        tuned: Window | None = None
        ends, held, shortage = [int(end) for end in ends], 0, None
        for end, until in zip(ends, [*ends[1:], self.timeline.clock.max() + 1], strict=True):
            rows = self.timeline.window(self.first(end), end + 1)
            members = self._members(rows, end)
            window = Window(end, until, members, end, rows.of_series(members).transform)
            try:
                what = "the first training window" if strict else f"window={self.length}"
                _require_rows(rows, members, what)
            except ValueError as error:
                if strict and not windows:
                    raise
                windows.append(window._replace(tuned_at=None))
                shortage = error
                continue
            due = held == self.retune_every
            if tuned is None or due or not np.array_equal(tuned.members, members):
                transform = rows.of_series(members).with_own_transform().transform
                tuned, held = window._replace(transform=transform), 0
            held += 1
            windows.append(tuned._replace(end=end, until=until))
        if shortage and tuned is None:
            raise shortage
        return windows

    def with_departures(self, ends: Ints) -> Ints:
        """``ends``, and the ticks between them at which a series is seen to have ended."""
        departures = self.ticks[1:][(self._ended[1:] & ~self._ended[:-1]).any(axis=1)]
        return np.union1d(ends, departures[departures > ends[0]])

    def restricted(self, plan: Plan, members: Ints) -> Plan:
        if len(members) == len(self.timeline.names):
            return plan
        if plan.tuning is not None:
            raise ValueError(
                "tuning= is for all the series, and some windows lack some of them. Leave it out, "
                "and hold a tuning with retune_every=."
            )
        return plan._replace(
            settings=plan.settings.restricted(members, self.timeline.columns_of(members))
        )

    def fit(self, window: Window, plan: Plan) -> FittedVAR:
        fit = fit_backfilled if self.backfill else fit_timeline
        what = f"the window that ends at row {window.end + 1}"
        return fit(self.training(window), plan.settings, plan.tuning, what)


def _require_rows(rows: Timeline, members: Ints, what: str) -> None:
    if rows.missing != "em":
        (rows.of_series(members) if members.size else rows).require_rows(what)
    if not members.size:
        needed = rows.min_rows + rows.lags + rows.transform.depth
        raise ValueError(
            f"Too few rows: with {rows.lags} lags, {what} needs at least {needed} values of some "
            "series. Use fewer lags or more data."
        )


def tune_and_hold(fit: Fit, plan: Plan) -> tuple[FittedVAR, Plan]:
    """A window's fit, and the plan that repeats its choices in later windows."""
    fitted = fit(plan)
    return fitted, plan._replace(tuning=fitted.estimate.tuning)


class _Done(NamedTuple):
    result: Any
    notes: list[tuple[str, Warning]]  # Each with the name of its fit.
    held: Plans


def _run(
    windows: Windows,
    use: Callable[[Window, Fits], Any],
    tune: Tune,
    task: tuple[Window, Plans, bool],
) -> _Done:
    (window, plans, passed_on), fits, held = task, {}, {}
    for name, plan in plans.items():
        if window.tuned_at == window.end:
            fits[name], held[name] = tune(
                partial(windows.fit, window), windows.restricted(plan, window.members)
            )
        else:
            fits[name] = windows.fit(window, plan)
    notes = [(name, note) for name, fit in fits.items() for note in fit.estimate.report.notes]
    return _Done(use(window, fits), notes, held if passed_on else {})


def map_windows(
    use: Callable[[Window, Fits], Result],
    windows: Windows,
    schedule: list[Window],
    plans: Plans,
    n_jobs: int | None,
    tune: Tune = tune_and_hold,
) -> dict[int, Result]:
    """``use(window, fits)`` for each window that can be fitted, by its end.

    A refit starts from the fit that was tuned, and not from the one before it. So no task depends
    on how the others were shared out among the workers.
    """
    done: dict[Any, _Done] = {}

    def run(tasks: list[tuple[Window, Plans, bool]], label: str) -> None:
        results = parallel_map(_run, (windows, use, tune), tasks, n_jobs, label)
        done.update(zip((task[0].end for task in tasks), results, strict=True))

    tuned = [window for window in schedule if window.tuned_at == window.end]
    held = [window for window in schedule if window.tuned_at not in (None, window.end)]
    needed = {window.tuned_at for window in held}
    run([(window, plans, window.end in needed) for window in tuned], "tuned windows")
    run([(window, done[window.tuned_at].held, False) for window in held], "refits")
    ends = sorted(done)
    warn([*_condensed([done[end].notes for end in ends]), *_absence_notes(windows, tuned)])
    return {end: done[end].result for end in ends}


def _condensed(notes: list[list[tuple[str, Warning]]]) -> list[Warning]:
    """One warning per fit and kind of trouble, with the number of windows that had it."""
    groups: dict[tuple, dict[int, Warning]] = {}
    for window, own in enumerate(notes):
        for name, note in own:
            subject = str(note) if isinstance(note, DataWarning) else ""
            groups.setdefault((name, type(note), subject), {}).setdefault(window, note)
    return [
        kind(f"In {len(same)} window{'s' * (len(same) > 1)} of {name!r}: {same[min(same)]}")
        for (name, kind, _), same in groups.items()
    ]


def _absence_notes(windows: Windows, tuned: list[Window]) -> list[Warning]:
    """Of series that the last windows leave out for their holes, and not for starting late."""
    timeline, last = windows.timeline, tuned[-1]
    joined = np.unique(np.concatenate([window.members for window in tuned]))
    begun = np.isfinite(
        timeline.window(0, windows.first(last.end) + timeline.lags + 1).original
    ).any(axis=0)
    begun &= ~windows.ended_at(last.end)
    if names := [timeline.names[j] for j in np.setdiff1d(np.flatnonzero(begun), joined)]:
        text = "in no window, for lack of values. Lower min_rows=, or leave such series out."
        return [DataWarning(f"{listing(names)}: {text}")]
    return []
