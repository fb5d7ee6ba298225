"""Logs and differences by column, and the way back.

A series has three forms. Its *values* are in the user's units. Its *levels* are those values, or
their logs. The *modelled* series is the levels, differenced up to twice. A VAR of the modelled
series is a longer VAR of the levels, which is where paths are filled and forecast.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import COLLINEAR
from sparsevar.exceptions import listing
from sparsevar.process import Process


class Code(NamedTuple):
    name: str
    levels: str  # "values", "logs", or "growth" for the running sum of growth rates.
    differences: int


# FRED-MD's codes (McCracken and Ng, 2016).
CODES = {
    1: Code("none", "values", 0),
    2: Code("diff", "values", 1),
    3: Code("diff twice", "values", 2),
    4: Code("log", "logs", 0),
    5: Code("log_diff", "logs", 1),
    6: Code("log_diff twice", "logs", 2),
    7: Code("diff of growth", "growth", 2),
}
NAMED_CODES = {"none": 1, "diff": 2, "log": 4, "log_diff": 5}
# Row d holds the weights of the current and the two previous rows in a d-th difference.
DIFFERENCE_WEIGHTS = np.array([[1.0, 0.0, 0.0], [1.0, -1.0, 0.0], [1.0, -2.0, 1.0]])


@dataclass(frozen=True)
class Transform:
    """One FRED-MD code for each series. Arrays have time and series on their last two axes."""

    codes: tuple[int, ...]

    @cached_property
    def is_identity(self) -> bool:
        """Whether every series is modelled as it was passed."""
        return set(self.codes) <= {1}

    @cached_property
    def differences(self) -> Ints:
        """How many times each series' levels are differenced."""
        return np.array([CODES[code].differences for code in self.codes], int)

    @cached_property
    def depth(self) -> int:
        """The rows that differencing uses up at the start of a run."""
        return int(self.differences.max(initial=0))

    @cached_property
    def logged(self) -> Bools:
        return np.array([CODES[code].levels == "logs" for code in self.codes], bool)

    @cached_property
    def _chained(self) -> Bools:
        return np.array([CODES[code].levels == "growth" for code in self.codes], bool)

    @cached_property
    def is_linear(self) -> bool:
        """Whether every series' levels are its values."""
        return not (self.logged | self._chained).any()

    def undifferenced(self) -> "Transform":
        """The logs alone."""
        return Transform(tuple(NAMED_CODES["log" if each else "none"] for each in self.logged))

    def describe(self) -> str:
        """The transform's name, or each name with its number of series."""
        counts = Counter(self.codes).most_common()
        if len(counts) == 1:
            return CODES[self.codes[0]].name
        return ", ".join(f"{CODES[code].name} ({count})" for code, count in counts)

    def check(self, values: Floats, name_cell: Callable[[int, int], str]) -> None:
        """Refuse the first value that has no log or growth rate, named by its row and column."""
        unusable = (self.logged & (values <= 0)) | (self._chained & (values == 0))
        for row, column in np.argwhere(unusable & np.isfinite(values))[:1]:
            cause = "has no log" if self.logged[column] else "code 7's growth cannot divide by"
            raise ValueError(
                f"{name_cell(row, column)} is {values[row, column]:g}, which {cause}. Give that "
                "series another transform=, such as 'diff', or set the value to NaN if it stands "
                "for a missing one."
            )

    def apply(self, values: Floats, linked: Bools | None = None) -> Floats:
        """The modelled series. ``linked`` says whether each row is one step before the next."""
        if self.is_identity:
            return values
        return difference(self.to_levels(values), self.differences, linked)

    def to_levels(self, values: Floats) -> Floats:
        """The levels of one run's values, NaN where those are missing."""
        levels = np.where(np.isfinite(values), values, np.nan)
        if self.is_linear:
            return levels
        levels[:, self.logged] = np.log(levels[:, self.logged])
        for column in np.flatnonzero(self._chained):
            levels[:, column] = _summed_growth(levels[:, column])
        return levels

    def from_levels(self, levels: Floats, values: Floats) -> Floats:
        """Complete paths of levels in the user's units. The cells known in ``values`` are kept."""
        if self.is_linear:
            return np.where(np.isfinite(values), values, levels)
        paths, logged = levels.copy(), self.logged
        with np.errstate(over="ignore", invalid="ignore"):  # An explosive path may overflow.
            paths[..., logged] = np.exp(levels[..., logged])
            for column in np.flatnonzero(self._chained):
                paths[..., column] = _compounded(levels[..., column], values[:, column])
        return np.where(np.isfinite(values), values, paths)

    def shift(self, values: Floats, change: Floats) -> Floats:
        """Values whose levels have moved by ``change``. For code 7 this holds to first order."""
        with np.errstate(over="ignore", invalid="ignore"):
            moved = np.where(self._chained, values * (1 + change), values + change)
            return np.where(self.logged, values * np.exp(change), moved)

    def change(self, values: Floats, moved: Floats) -> Floats:
        """The inverse of ``shift``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            linear = np.where(self._chained, moved / values - 1, moved - values)
            return np.where(self.logged, np.log(moved / values), linear)

    def slopes(self, values: Floats) -> Floats:
        """How fast each value moves with its level: the delta method's factor."""
        return np.where(self.logged | self._chained, np.abs(values), 1.0)

    def accumulate(self, responses: Floats) -> Floats:
        """The levels' responses [step, series, ...], from those of the modelled series."""
        levels = responses.copy()
        for done in range(self.depth):
            levels[:, self.differences > done] = levels[:, self.differences > done].cumsum(axis=0)
        return levels

    def integrate(self, process: Process) -> Process:
        """The VAR of the levels. It has ``depth`` more lags, and the same drift and errors."""
        if not self.depth:
            return process
        return replace(process, coefs=-lag_polynomial(process.coefs, self.differences)[1:])


def difference_weights(differences: Ints) -> Floats:
    """[lag, series]: the weight of each earlier level in the modelled series."""
    return DIFFERENCE_WEIGHTS[differences, : differences.max(initial=0) + 1].T


def difference(levels: Floats, differences: Ints, linked: Bools | None = None) -> Floats:
    """Each series differenced its number of times, NaN where that would cross a break."""
    modelled = levels.copy()
    for done in range(differences.max(initial=0)):
        changes = np.diff(modelled[..., differences > done], axis=-2, prepend=np.nan)
        if linked is not None:
            changes[..., 1 + np.flatnonzero(~linked), :] = np.nan
        modelled[..., differences > done] = changes
    return modelled


def lag_polynomial(coefs: Floats, differences: Ints) -> Floats:
    """[lag, equation, source], from lag 0: what turns levels into drift plus errors."""
    weights, k = difference_weights(differences), len(differences)
    modelled = np.concatenate([np.eye(k)[None], -coefs])
    polynomial = np.zeros((len(coefs) + len(weights), k, k))
    for lag, weight in enumerate(weights):
        polynomial[lag : lag + len(modelled)] += modelled * weight
    return polynomial


def _summed_growth(values: Floats) -> Floats:
    """Growth across a hole is taken to be even, or to come at once if the sign changes."""
    rows = np.flatnonzero(np.isfinite(values))
    ratios, steps = values[rows[1:]] / values[rows[:-1]], np.diff(rows)
    growth = np.where(ratios > 0, steps * (np.abs(ratios) ** (1 / steps) - 1), ratios - 1)
    levels = np.full(len(values), np.nan)
    levels[rows] = np.append(0.0, np.cumsum(growth))[: len(rows)]
    return levels


def _compounded(levels: Floats, values: Floats) -> Floats:
    """Grow from the latest known value, and backward from the first."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(levels.shape, np.nan)
    factors = 1 + np.diff(levels, prepend=levels[..., :1])
    paths = np.broadcast_to(values, levels.shape).copy()
    for row in range(known[0] - 1, -1, -1):
        paths[..., row] = paths[..., row + 1] / factors[..., row + 1]
    for row in known[0] + np.flatnonzero(~np.isfinite(values[known[0] :])):
        paths[..., row] = paths[..., row - 1] * factors[..., row]
    return paths


def read_transform(option: Any, columns: Sequence[Hashable]) -> Transform:
    """``transform=``: one choice for all series, or one each, by name or in order."""
    columns = list(columns)
    if isinstance(option, pd.DataFrame) and len(option) == 1:
        option = option.iloc[0]
    if isinstance(option, Mapping | pd.Series):
        choices = _by_name(dict(option.items()), columns)
    elif isinstance(option, list | tuple | np.ndarray) and np.ndim(option) == 1:
        choices = list(option)
        if len(choices) != len(columns):
            raise ValueError(
                f"transform has {len(choices)} entries for {len(columns)} series. Give one for "
                "each, or a mapping from names to transforms."
            )
    else:
        return Transform((_code(option, "transform"),) * len(columns))
    pairs = zip(choices, columns, strict=True)
    return Transform(tuple(_code(choice, f"transform of {name!r}") for choice, name in pairs))


def _by_name(choices: dict[Hashable, Any], columns: list[Hashable]) -> list[Any]:
    """A table of codes may cover more series than are modelled; a misspelt name may not pass."""
    strangers = [name for name in choices if name not in columns]
    if strangers and (unnamed := [name for name in columns if name not in choices]):
        raise ValueError(
            f"transform names {listing(strangers)}, which endog does not have, and leaves out "
            f"{listing(unnamed)}. Use the names of endog's series."
        )
    return [choices.get(name) for name in columns]


def _code(choice: Any, what: str) -> int:
    if choice is None:
        return 1
    if isinstance(choice, str) and choice in NAMED_CODES:
        return NAMED_CODES[choice]
    number = int(choice) if isinstance(choice, str) and choice.strip().isdecimal() else choice
    if isinstance(number, Real) and not isinstance(number, bool) and number in CODES:
        return int(float(number))
    raise ValueError(
        f"{what} must be 'log', 'diff', 'log_diff', None or a FRED-MD code from 1 to 7; "
        f"got {choice!r}. transform='auto' chooses for all series."
    )


# transform="auto": whether to take each series' log, and whether to difference it.

FEWEST_CHANGES = 8  # A series with fewer is left as it is.
LOG_EVIDENCE = 2.0  # Of log-likelihood. Logs rule out values of zero or less, so they must earn it.
LARGE_STEP = 0.9  # A series is near zero if a step of this quantile would take it there.
WINSORIZED = 0.025  # Of each tail, because one gross value makes any series look stationary.
# Under a unit root the statistic is about -3 for each mean removed (Harris and Tzavalis, 1999).
# With one mean these add up to Dickey and Fuller's critical value at 1%.
BIAS_PER_MEAN, MARGIN = 3.0, 17.0
ROWS_KEPT = 0.75  # By the test's lags, each of which loses the rows after every hole.


def choose_transform(values: Floats, replicate: Ints, place: Ints, differences: bool) -> Transform:
    """``place`` numbers the rows so that only neighbours in time differ by one."""
    before = np.where(np.diff(place, prepend=place[0]) == 1, np.arange(len(place)) - 1, -1)
    codes = []
    for column in values.T:
        series = np.append(np.where(np.isfinite(column), column, np.nan), np.nan)
        changes = series[:-1] - series[before]
        name = "none"
        if np.isfinite(changes).sum() >= FEWEST_CHANGES and np.nanmax(np.abs(changes)) > 0:
            logged = _is_multiplicative(series[:-1], series[before])
            levels = np.log(series[:-1]) if logged else series[:-1]
            differenced = differences and _has_unit_root(levels, before, replicate)
            name = (("none", "diff"), ("log", "log_diff"))[logged][differenced]
        codes.append(NAMED_CODES[name])
    return Transform(tuple(codes))


def _is_multiplicative(now: Floats, previous: Floats) -> bool:
    """Box and Cox's (1964) comparison of powers, by a Laplace likelihood of the changes."""
    if np.nanmin(now) <= 0:
        return False
    pairs = np.array([now, previous])[:, np.isfinite(now - previous)]
    pairs = pairs / np.exp(np.log(pairs).mean())  # Every power's Jacobian is then one.

    def loglike(levels: Floats) -> float:
        changes = levels[0] - levels[1]
        return -len(changes) * float(np.log(np.abs(changes - np.median(changes)).mean() + 1e-9))

    logs = loglike(np.log(pairs))
    # Near zero, logs magnify what square roots would not, such as an interest rate's small steps.
    near_zero = pairs.min() < np.quantile(np.abs(pairs[0] - pairs[1]), LARGE_STEP)
    return logs > loglike(2 * np.sqrt(pairs) if near_zero else pairs) + LOG_EVIDENCE


def _has_unit_root(levels: Floats, before: Ints, replicate: Ints) -> bool:
    """The augmented Dickey-Fuller test in its coefficient form, which a drift does not mislead."""
    seen = np.isfinite(levels)
    levels = np.clip(levels, *np.quantile(levels[seen], [WINSORIZED, 1 - WINSORIZED]))
    counts = np.bincount(replicate, seen)
    means = np.bincount(replicate, np.where(seen, levels, 0)) / np.maximum(counts, 1)
    runs = np.count_nonzero(counts)
    past = [levels - means[replicate]]
    for _ in range(int(np.cbrt(seen.sum() / runs))):
        earlier = np.append(past[-1], np.nan)[before]
        if len(past) > 1 and np.isfinite(sum(past) + earlier).sum() < ROWS_KEPT * seen.sum():
            break
        past.append(earlier)
    rows = np.array(past)[:, np.isfinite(sum(past))]
    changes, count = rows[:-1] - rows[1:], rows.shape[1]
    design = np.column_stack([rows[1], *changes[1:]])
    pull, *momentum = np.linalg.lstsq(design - design.mean(axis=0), changes[0], COLLINEAR)[0]
    # A sample too short for any rejection keeps a series that halves its deviations at each step.
    critical = min(BIAS_PER_MEAN * runs + MARGIN * np.sqrt(runs), count / 2)
    return bool(count * pull >= -critical * abs(1 - sum(momentum)) and design[:, 0].any())
