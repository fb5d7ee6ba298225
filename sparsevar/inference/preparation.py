"""The regression on which edges are tested: the model's, with what its data show it to lack."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, cast

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.problem import Problem, row_weights
from sparsevar.design.folds import ENOUGH_REPLICATES, OrderedRows
from sparsevar.design.seasons import natural_period, seasons_of
from sparsevar.design.specification import numbered_by
from sparsevar.exceptions import DataWarning
from sparsevar.inference.cautions import centring_biases, replicate_means
from sparsevar.inference.design import Design, unit_columns
from sparsevar.inference.normalised import is_normalised
from sparsevar.inference.patterns import (
    PROFILE,
    Autoregressions,
    Pattern,
    further_lags,
    whitening_lags,
    with_own_lags,
    without,
    without_time_patterns,
)
from sparsevar.inputs.frames import text
from sparsevar.inputs.keys import key_names
from sparsevar.inputs.panel import Panel
from sparsevar.smoothing.fitting import FittedVAR

# The common variance is a constant, mixed by one of these shares with a moving average of past
# squared errors that has one of these memories.
MOVING_SHARES, MEMORIES = (0.0, 0.3, 0.6, 0.8, 0.95), (0.5, 0.8, 0.93)
KEPT_SHARE = 0.75  # Rows that cannot be whitened are dropped, unless fewer than this would stay.
LEVEL_NOTES = {
    "clear": (
        "Each {0} has a level of its own, which would make false edges. The tests subtract its "
        "mean, as center_replicates={2} does for the fit. But means of {1:.0f} rows bias the lag "
        "coefficients, own lags most, so p-values can still be too small."
    ),
    "possible": (
        "Each {0} stays apart from the others for long, and {1:.0f} rows cannot tell a long memory "
        "from a level of its own. Levels can make false edges. If you expect them, pass "
        "center_replicates={2}."
    ),
}


@dataclass(frozen=True, eq=False)
class Sampling:
    """What the tests need to know of a problem's rows, beyond the problem."""

    # For each key of the replicates, outermost first: numbers each row's group.
    keys: dict[str, Ints] = field(default_factory=dict)
    season: Ints | None = None  # On the calendar, if the model has no seasons.
    scaled_along: Floats | None = None  # [candidate, series], if samples have a constant sum.
    centred: frozenset[int] = frozenset()  # Which of the keys to centre by, whatever the data say.

    @classmethod
    def of(cls, panel: Panel, fitted: FittedVAR) -> "Sampling":
        timeline, rows = fitted.timeline, fitted.rows
        keys = {
            text(name): numbered_by(panel, tuple(range(depth + 1)))[panel.replicate[rows]]
            for depth, name in enumerate(key_names(panel.replicates))
        }
        period = None if timeline.period else natural_period(panel)
        season = seasons_of(panel, period)[rows] % period if period else None
        if not is_normalised(panel.values):
            return cls(keys, season)
        # Logs were all shifted alike, and shares in proportion to their means.
        means = np.nanmean(timeline.values, axis=0)
        return cls(keys, season, np.array([np.ones(len(means)), means]))

    def take(self, rows: Ints) -> "Sampling":
        keys = {name: group[rows] for name, group in self.keys.items()}
        return replace(self, keys=keys, season=None if self.season is None else self.season[rows])

    def groupings(self, time: Ints) -> dict[str, Ints]:
        """Rows that may share a mean: a season's, or those of one condition at one time."""
        found = {} if self.season is None else {"seasons": self.season}
        for name, group in list(self.keys.items())[:-1]:
            if 0 < group.max() < ENOUGH_REPLICATES - 1:
                found[f"{PROFILE} in each {name}"] = time * ENOUGH_REPLICATES + group
        return found

    @property
    def unit(self) -> tuple[str, Ints] | None:
        """The outermost key that has enough groups, and each row's."""
        for name, labels in self.keys.items():
            group = np.unique(labels, return_inverse=True)[1]
            if group.max() + 1 >= ENOUGH_REPLICATES:
                return name, group
        return None


@dataclass(frozen=True, eq=False)
class Prepared:
    design: Design  # Its first predictors are the model's.
    unit: tuple[str, Ints] | None  # As in ``Sampling``, on the design's rows.
    controls: list[str]  # What was added to the model, in words.
    notes: list[Warning]
    centred: frozenset[int] = frozenset()  # As in ``Sampling``.


def prepare(problem: Problem, sampling: Sampling, inert: Ints) -> Prepared:
    """``inert`` lists the groups of lags that may enter only their own series' equation."""
    fitted = problem.x.shape[1]

    def design_of(problem: Problem) -> Design:
        further = np.arange(problem.x.shape[1]) >= fitted
        # Of the further lags, only the shortest is a control for other series too.
        private = further & (problem.lag > min(problem.lag[further], default=0))
        private |= np.isin(problem.source, inert)
        # Centring biases own lags. Left out, they would pass that bias to any related series.
        forced = further | private | (replicate_means(problem) > 0)
        closed = sampling.scaled_along is not None
        roles: dict[str, Any] = {"forced": forced, "private": private, "further": further}
        return replace(Design.of(problem), closed=closed, **roles)

    if not isinstance(problem.rows, OrderedRows):
        return Prepared(design_of(problem), None, [], [])
    problem, controls, own = without_time_patterns(problem, sampling.groupings(problem.rows.time))
    problem, centred, notes = _without_levels(problem, own, sampling)
    if centred:
        controls.append(f"the level of each {list(sampling.keys)[max(centred)]}")
    design, (lags, further) = design_of(problem), further_lags(problem)
    wanted = whitening_lags(problem, design, further)
    weights, rows = row_weights(problem), np.arange(len(problem.y))
    if problem.lag.any() and not design.is_ample:
        weights = weights / _common_variance(design, problem)
    if wanted.any():
        controls.append(f"own lags up to {lags[wanted.any(axis=0)].max()}")
        # A course's first row has no further lag, so its errors stay as they were.
        whitened = np.flatnonzero(further[:, 0].any(axis=0))
        rows = whitened if len(whitened) >= KEPT_SHARE * len(rows) else rows
    weights = weights * row_weights(problem)[rows].sum() / weights[rows].sum()
    problem = with_own_lags(replace(problem, row_weights=weights), lags, further, wanted)
    return Prepared(
        design_of(problem.take(rows)), sampling.take(rows).unit, controls, notes, centred
    )


def _without_levels(
    problem: Problem, own: Autoregressions, sampling: Sampling
) -> tuple[Problem, frozenset[int], list[Warning]]:
    """Centre the groups whose levels differ, unless that is doubtful and would bias the lags."""
    keys, centred, notes = sampling.keys, frozenset[int](), list[Warning]()
    for depth, (name, group) in enumerate(keys.items()):
        count, means = len(np.unique(group)), replicate_means(problem)
        short = centring_biases(count, len(group))
        # Within centred subjects, what a short day has in common is part of their dynamics.
        if count <= means or (short and means and depth not in sampling.centred):
            continue
        verdict = "clear" if depth in sampling.centred else own.levels(group, [*keys.values()][-1])
        if verdict != "none" and short:
            option = "True" if name == list(keys)[-1] else repr(name)
            notes = [DataWarning(LEVEL_NOTES[verdict].format(name, len(group) / count, option))]
        if verdict == "clear" or (verdict == "possible" and not short):
            rows = replace(cast(OrderedRows, problem.rows), replicate=group, centred=True)
            problem = replace(without(problem, Pattern(name, groups=group)), rows=rows)
            own, centred = Autoregressions.of(problem), centred | {depth}
    return problem, centred, notes


def _common_variance(design: Design, problem: Problem) -> Floats:
    """Each row's error variance as the earlier rows of its course foretell it, over all series.

    Where controls are selected, a few rough rows would otherwise decide the selection. A weight
    that depends only on earlier rows cannot create an effect.
    """
    from scipy.signal import lfilter

    squares = np.sum(unit_columns(design.regress(design.support)[1])[0] ** 2, axis=1)
    if not squares.any():
        return np.ones(len(squares))
    squares, each = squares / squares.mean(), np.arange(len(squares))
    first = np.maximum.accumulate(each * (problem.rows.earlier(np.ones(1, int))[:, 0] < 0))
    candidates = []
    for share, memory in product(MOVING_SHARES, MEMORIES):
        excess = lfilter([0, 1 - memory], [1, -memory], squares - 1)
        candidates.append(1 + share * (excess - memory ** (each - first) * excess[first]))
    return min(candidates, key=lambda variances: np.sum(np.log(variances) + squares / variances))
