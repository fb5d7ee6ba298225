"""Observed series, and the regression of each row on the rows before it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import Parameters, dense
from sparsevar.core.problem import MIN_ROWS, Problem
from sparsevar.design.centring import Centring, group_means
from sparsevar.design.folds import OrderedRows
from sparsevar.design.gaps import Decay
from sparsevar.design.transforms import Transform, choose_transform
from sparsevar.process import Process

TRENDS = {
    "n": [],
    "c": ["const"],
    "ct": ["const", "trend"],
    "ctt": ["const", "trend", "trend**2"],
    "local": ["const"],
}

_BY_ROW = (
    "values",
    "original",
    "observed",
    "exog",
    "replicate",
    "position",
    "clock",
    "season",
    "elapsed",
)


@dataclass(frozen=True)
class Terms:
    """A process's inputs are its trends, then its seasonal dummies, then ``exog`` at each lag."""

    lag_orders: tuple[int, ...]
    trend: str = "c"
    period: int | None = None
    exog_lags: tuple[int, ...] = (0,)
    exog_groups: tuple[int, ...] | None = None  # Of its lagged columns, if those are penalised.
    start: int = 0  # The position at which time is one and the first season begins.
    regulators: tuple[int, ...] | None = None  # If only these series drive others.

    @property
    def intercept(self) -> bool:
        return self.trend != "n"

    @property
    def level(self) -> Literal["fixed", "optional", "moving"]:
        return "moving" if self.trend == "local" else "optional" if self.intercept else "fixed"

    @property
    def seasons(self) -> Ints:
        """Those with a dummy: as in statsmodels' AutoReg, a constant stands for the first."""
        return np.arange(self.intercept, self.period or 0)

    @property
    def names(self) -> list[str]:
        """Of the constant, the trends and the dummies."""
        return [*TRENDS[self.trend], *(f"s({s + 1},{self.period})" for s in self.seasons)]

    @property
    def seasonal_columns(self) -> slice:
        """Where the dummies are among the inputs."""
        first = len(TRENDS[self.trend][1:])
        return slice(first, first + len(self.seasons))

    def inputs(self, position: Ints, season: Ints, exog: Floats) -> Floats:
        """What a process's ``input_coefs`` multiply. ``season`` counts from position zero."""
        if len(TRENDS[self.trend]) < 2 and not self.period:
            return exog.copy()
        trends = (position[..., None] + 1.0 - self.start) ** np.arange(1, len(TRENDS[self.trend]))
        dummies = (season[..., None] - self.start) % (self.period or 1) == self.seasons
        return np.concatenate([trends, dummies, exog], axis=-1)

    def lagged_exog(self, exog: Floats, place: Ints) -> Floats:
        """Each lag of ``exog``, NaN where there is no row that many places back."""
        blocks = []
        for lag in self.exog_lags:
            rows = np.searchsorted(place, place - lag)
            blocks.append(np.where((place[rows] == place - lag)[:, None], exog[rows], np.nan))
        return np.hstack(blocks)


def places(replicate: Ints, position: Ints, margin: int = 0) -> Ints:
    """Positions on one ascending line, where replicates lie more than ``margin`` apart."""
    return replicate * (position.max(initial=0) + 2 + margin) + position


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows are sorted by replicate and then by position. NaN marks a missing cell."""

    values: Floats  # The series as they are modelled.
    original: Floats  # The same before ``transform``.
    exog: Floats  # With its lags.
    replicate: Ints
    position: Ints  # Steps along the axis that the replicates share. Lags and trends count them.
    clock: Ints  # Orders rows across replicates. It is ``position`` where they share one grid.
    season: Ints  # Steps since position zero on the calendar, which may skip where rows do not.
    subject: Ints  # For each replicate, numbers those that have the same outer key.
    names: tuple[str, ...]
    terms: Terms
    centring: Centring
    transform: Transform
    missing: str
    auto_transform: bool = False  # Whether a training window chooses its own ``transform``.
    observed: Bools | None = None  # The cells that are evidence; by default the finite ones.
    elapsed: Floats | None = None  # Each row's time in steps, where the gaps are not one step each.

    @property
    def lag_orders(self) -> tuple[int, ...]:
        return self.terms.lag_orders

    @property
    def lags(self) -> int:
        """The longest lag."""
        return max(self.lag_orders, default=0)

    @property
    def period(self) -> int | None:
        return self.terms.period

    @cached_property
    def targets(self) -> Ints:
        """Rows that can be regressed on their lags."""
        rows = self.run_ends(self.lags + 1)
        rows = rows[np.isfinite(self.exog[rows]).all(axis=1)]
        return rows if self.observed is None else rows[self.observed[rows].any(axis=1)]

    def run_ends(self, length: int) -> Ints:
        """Rows that end an unbroken run of ``length`` complete rows."""
        last = np.arange(length - 1, len(self.values))
        first = last - (length - 1)
        holes = np.append(0, np.cumsum(~np.isfinite(self.values).all(axis=1)))
        unbroken = self.position[last] - self.position[first] == length - 1
        unbroken &= self.replicate[last] == self.replicate[first]
        return last[unbroken & (holes[last + 1] == holes[first])]

    def rows_at(self, replicate: Ints, position: Ints) -> Ints:
        """The row at each place, or -1 where there is none."""
        stride = max(self.position.max(), position.max(initial=0)) + 1
        keys, wanted = self.replicate * stride + self.position, replicate * stride + position
        rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where((keys[rows] == wanted) & (position >= 0), rows, -1)

    def inputs(self, rows: Ints, ahead: Ints | int = 0) -> Floats:
        """What a process's ``input_coefs`` multiply, ``ahead`` steps after each row.

        Where there is no row at that time, ``exog`` is NaN.
        """
        return self._plain_inputs(rows, ahead) - self.input_means[self.replicate[rows]]

    def _plain_inputs(self, rows: Ints, ahead: Ints | int = 0) -> Floats:
        position = self.position[rows] + ahead
        found = self.rows_at(self.replicate[rows], position)
        season = np.where(found >= 0, self.season[found], self.season[rows] + ahead)
        exog = np.where((found >= 0)[..., None], self.exog[found], np.nan)
        return self.terms.inputs(position, season, exog)

    @cached_property
    def input_means(self) -> Floats:
        """[replicate, input]: how far each one's mean trend and exog lie from the overall mean.

        Centred series cannot follow these differences, so left in they would flatten the slopes.
        """
        group, count = self.centring.group, len(self.subject)
        if group is None or not self.centring.inputs:
            return np.zeros((count, self.terms.seasonal_columns.stop + self.exog.shape[1]))
        inputs = self._plain_inputs(np.arange(len(self.values)))
        seen = np.isfinite(inputs) & self._evidence.any(axis=1, keepdims=True)
        overall = group_means(inputs, seen, np.zeros_like(self.replicate), 1)
        means = group_means(inputs, seen, group[self.replicate], count)[group] - overall
        means[:, self.terms.seasonal_columns] = 0.0
        return np.nan_to_num(means)

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """Each series' least and greatest value, in the user's units."""
        return np.fmin.reduce(self.original, axis=0), np.fmax.reduce(self.original, axis=0)

    @cached_property
    def _evidence(self) -> Bools:
        return np.isfinite(self.values) if self.observed is None else self.observed

    @cached_property
    def _effects(self) -> tuple[Floats, Floats | None]:
        count = len(self.subject)
        return self.centring.effects(self.values, self._evidence, self.replicate, self.clock, count)

    @property
    def means(self) -> Floats:
        """What is subtracted from each replicate; NaN if a window has no rows to tell."""
        return self._effects[0]

    @property
    def profile(self) -> Floats | None:
        """[condition, tick, series]: what is subtracted at each time, if anything."""
        return self._effects[1]

    @property
    def offsets(self) -> Floats:
        """All that is subtracted from each row."""
        means, condition = self.means[self.replicate], self.centring.condition
        if self.profile is None or condition is None:
            return means
        return means + self.profile[condition[self.replicate], self.clock]

    @cached_property
    def shares(self) -> Floats:
        """[2, row]: each row's share in its replicate's mean and in its time point's."""
        seen, shares = self._evidence.any(axis=1), np.zeros((2, len(self.values)))
        shares[:, seen] = self.centring.shares(self.replicate[seen], self.clock[seen])
        return shares

    @property
    def min_rows(self) -> int:
        """The fewest rows that can be fitted."""
        return MIN_ROWS + len(self.terms.names[1:]) + self.exog.shape[1]

    @property
    def gaps(self) -> Floats:
        """The steps from each of ``targets`` back to the row before it."""
        assert self.elapsed is not None
        return self.elapsed[self.targets] - self.elapsed[self.targets - 1]

    @cached_property
    def decay(self) -> Decay | None:
        """How the gaps' lengths enter, where they are not one step each."""
        if self.elapsed is None:
            return None
        rows, values = self.targets, self.values - self.offsets
        inputs, intercept = self.inputs(rows), self.terms.intercept
        return Decay.of(values[rows - 1], values[rows], inputs, self.gaps, intercept)

    def require_equal_gaps(self, what: str) -> None:
        if self.elapsed is not None:
            raise ValueError(
                f"{what} needs rows that are one step apart, and step= found other gaps. Without "
                "step=, all gaps count as equal."
            )

    def require_rows(self, what: str = "endog") -> None:
        needed = self.min_rows
        if len(self.targets) < needed:
            courses, lost = len(np.unique(self.replicate)), self.lags + self.transform.depth
            where = f" in {courses} replicates" if courses > 1 else ""
            seasons = f" and {self.period} seasons" if self.period else ""
            advice = "fewer lags or more data"
            if self.missing == "drop" and not np.isfinite(self.original).all():
                advice = "missing='em', which fits on every observed cell"
            raise ValueError(
                f"Too few rows: with {self.lags} lags{seasons}, {what} needs at least "
                f"{needed + lost} complete rows in a run, or shorter runs that leave {needed} rows "
                f"after lagging. Its {len(self.values)} rows{where} leave {len(self.targets)}. Use "
                f"{advice}."
            )

    def take(self, rows: Ints) -> "Timeline":
        by_row = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: a[rows] for name, a in by_row.items() if a is not None})

    def window(self, first: int, stop: int) -> "Timeline":
        """The rows of every replicate whose clock shows ``first`` to ``stop``."""
        return self.take(np.flatnonzero((self.clock >= first) & (self.clock < stop)))

    def of_series(self, series: Ints) -> "Timeline":
        """These series alone, which ascend."""
        if len(series) == len(self.names):
            return self
        regulators = self.terms.regulators
        if regulators is not None:
            regulators = tuple(np.flatnonzero(np.isin(series, regulators)).tolist())
        return replace(
            self,
            values=self.values[:, series],
            original=self.original[:, series],
            observed=None if self.observed is None else self.observed[:, series],
            names=tuple(self.names[j] for j in series),
            terms=replace(self.terms, regulators=regulators),
            transform=Transform(tuple(self.transform.codes[j] for j in series)),
        )

    def columns_of(self, series: Ints) -> Ints:
        """The penalised predictors that ``of_series`` keeps."""
        lagged = np.tile(np.isin(range(len(self.names)), series), len(self.lag_orders))
        return np.flatnonzero(np.append(np.ones(len(self.terms.exog_groups or ()), bool), lagged))

    def with_transform(self, transform: Transform) -> "Timeline":
        """The same rows under another transform. A value that has no log counts as missing."""
        if transform == self.transform:
            return self
        original = np.where(transform.logged & (self.original <= 0), np.nan, self.original)
        linked = np.diff(places(self.replicate, self.position)) == 1
        values = transform.apply(original, linked)
        return replace(self, values=values, original=original, transform=transform)

    def with_own_transform(self) -> "Timeline":
        """Under ``transform="auto"``, with the codes that these rows alone choose."""
        if not self.auto_transform:
            return self
        place, even = places(self.replicate, self.position), self.elapsed is None
        return self.with_transform(choose_transform(self.original, self.replicate, place, even))

    def modelled(self) -> "Timeline":
        """With the modelled series in place of the user's."""
        return replace(self, original=self.values, transform=Transform((1,) * len(self.names)))

    def gapless(self) -> tuple["Timeline", Ints]:
        """With an empty row for each step that a replicate skips; and where the old rows went."""
        spans = np.append(np.where(np.diff(self.replicate), 1, np.diff(self.position)), 1)
        rows = np.cumsum(spans) - spans
        whole = self.take(np.repeat(np.arange(len(spans)), spans))
        ahead = np.arange(spans.sum()) - np.repeat(rows, spans)
        for cells in (whole.values, whole.original, whole.exog):
            cells[ahead > 0] = np.nan
        moved = {name: getattr(whole, name) + ahead for name in ("position", "clock", "season")}
        observed = None if whole.observed is None else whole.observed & (ahead == 0)[:, None]
        return replace(whole, observed=observed, **moved), rows

    def problem(self) -> Problem:
        rows, k, orders = self.targets, len(self.names), np.array(self.lag_orders, int)
        values, inputs = self.values - self.offsets, self.inputs(rows)
        groups = np.array(self.terms.exog_groups or (), int)
        free, series = inputs.shape[1] - len(groups), np.tile(np.arange(k), len(orders))
        y, lagged = values[rows], [values[rows - lag] for lag in orders]
        if self.decay is not None:
            y, lagged[0], inputs = self.decay.one_step_pairs(lagged[0], y, inputs, self.gaps)
        replicate, by_group, by_time = self.replicate[rows], *self.shares[:, rows]
        # A mean costs the rows fitted their shares in it. One of the means is the constant.
        absorbed = np.sum(by_group + by_time - by_group * by_time) - self.terms.intercept
        group = self.centring.group
        return Problem(
            y=y,
            x=np.hstack([inputs[:, free:], *lagged]),
            free=inputs[:, :free].copy(),
            intercept=self.terms.intercept,
            names=self.names,
            source=np.concatenate([k + groups, series]),
            lag=np.concatenate([np.zeros(len(groups), int), np.repeat(orders, k)]),
            own=np.concatenate([np.full(len(groups), -1), series]),
            rows=OrderedRows(
                self.clock[rows],
                replicate if group is None else group[replicate],
                group is not None,
                self.subject[replicate],
                2 * (self.position.max() + 1) * replicate + self.position[rows],
                replicate,
            ),
            observed=None if self.observed is None else self.observed[rows],
            absorbed=max(float(absorbed), 0.0),
            seasonal=range(free)[self.terms.seasonal_columns],
            regulators=None
            if self.terms.regulators is None
            else np.array(self.terms.regulators, int),
            level=self.terms.level if self.decay is None else "fixed",
        )

    def process(self, estimate: Parameters) -> Process:
        k, orders, coef = len(self.names), np.array(self.lag_orders, int), dense(estimate.coef)
        others = coef.shape[1] - k * len(orders)
        coefs = np.zeros((self.lags, k, k))
        coefs[orders - 1] = coef[:, others:].reshape(k, len(orders), k).transpose(1, 0, 2)
        inputs = np.hstack([estimate.free_coef, coef[:, :others]])
        return Process(
            coefs, estimate.intercept, inputs, estimate.covariance.matrix, estimate.level
        )
