"""Levels, time profiles, trends, seasons and cycles that a model leaves in its data.

Series that share such a pattern predict each other. A pattern is sought in each series' regression
on its own past, since in the VAR's residuals false edges have already removed most of it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import fdtrc

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem, row_weights
from sparsevar.design.folds import OrderedRows
from sparsevar.inference.cautions import replicate_means
from sparsevar.inference.design import ROUNDING, Design, orthonormal_basis, unit_columns
from sparsevar.inference.ftests import effective_series, pooled_pvalue
from sparsevar.inference.regressions import (
    COLLINEAR,
    RIDGE,
    cholesky,
    group_sums,
    least_squares,
    orthogonalized,
)

PATTERN_LEVEL = 1e-3  # The chance that data without a pattern are said to have it.
FURTHER_LEVEL = 0.05  # Once they have one, what it leaves is sought more readily.
# A drift is a sum of so many slow cosines. More than the root of the rows would bias the lags.
DRIFT_COSINES = np.array([3, 6, 12, 24])
OWN_LAGS = 3  # With fewer, a series' ordinary memory would pass for a pattern.
MOST_PATTERNS = 12
PADDING = 4  # The periodogram's points for each Fourier frequency.
SPARSEST_CLOCK = 20  # Steps for each row, beyond which a periodogram would be mostly of gaps.
PROFILE = "the time points' means"


class Pattern(NamedTuple):
    """Either a mean for each of the ``groups`` of rows, or the span of some ``columns``."""

    name: str
    groups: Ints | None = None
    columns: Floats | None = None
    searched: float = 1.0  # The number of patterns of which this one fitted best.


def without(problem: Problem, pattern: Pattern) -> Problem:
    """The problem in which ``pattern`` is among the unpenalised terms."""
    if pattern.columns is not None:
        return replace(problem, free=np.hstack([problem.free, pattern.columns]))
    group, weights = _numbered(pattern.groups), row_weights(problem)

    def centred(values: Floats) -> Floats:
        means = group_sums(values, group, weights) / np.bincount(group, weights)[:, None]
        left = values - means[group]
        return left * (np.linalg.norm(left, axis=0) > ROUNDING * np.linalg.norm(values, axis=0))

    y, x, free = map(centred, (problem.y, problem.x, problem.free))
    spent = problem.absorbed + group.max() + 1 - problem.intercept
    return replace(problem, y=y, x=x, free=free, absorbed=spent, seasonal=range(0))


def _numbered(labels: Ints | None) -> Ints:
    return np.unique(np.asarray(labels), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Autoregressions:
    """Every series on its own lags and the unpenalised terms."""

    design: Design
    weights: Floats
    columns: Floats  # [series, column, row]: the lags, then the series.
    fitted_lags: int  # How many of the lags are the model's.

    @classmethod
    def of(cls, problem: Problem) -> "Autoregressions":
        own = problem.with_predictors(np.flatnonzero(problem.own >= 0))
        lags, further = further_lags(own, OWN_LAGS)
        design = Design.of(with_own_lags(own, lags, further, np.ones(further.shape[:2], bool)))
        columns = np.concatenate([own_lags(design), design.y.T[:, None]], axis=1)
        return cls(design, row_weights(problem), columns, columns.shape[1] - 1 - len(lags))

    @property
    def df(self) -> int:
        return self.design.df - self.columns.shape[1] + 1

    @cached_property
    def gram(self) -> Floats:
        return self.columns @ self.columns.swapaxes(1, 2)

    @cached_property
    def errors(self) -> Floats:
        """[row, series], at length one."""
        return orthogonalized(self.columns)[:, -1].T

    @cached_property
    def _unexplained(self) -> Floats:
        return _last_pivots(self.gram)

    @cached_property
    def _worth(self) -> float:
        return effective_series(self.errors)

    def evidence(self, pattern: Pattern) -> tuple[float, float]:
        """The p-value of a pattern, and the fall in the series' mean BIC that it brings."""
        q, m, n = self.columns.shape
        flat, roots = self.columns.reshape(-1, n).T, np.sqrt(self.weights)[:, None]
        if pattern.columns is not None:
            basis = orthonormal_basis(self.design.net(pattern.columns * roots))
            size = basis.shape[1]
        else:
            group = _numbered(pattern.groups)
            size = group.max()
        if not 0 < size <= self.df / 2:
            return 1.0, 0.0
        if pattern.columns is not None:
            parts = basis.T @ flat
        else:
            sizes = np.bincount(group, self.weights)[:, None]
            parts = group_sums(flat, group, roots[:, 0]) / np.sqrt(sizes)
        parts = parts.T.reshape(q, m, -1)
        # The margin keeps the matrix definite where the pattern is all of a series.
        rest = self.gram - (1 - COLLINEAR) * parts @ parts.swapaxes(1, 2)
        before, after = self._unexplained, _last_pivots(rest)
        statistics = np.maximum(before / after - 1, 0) * (self.df - size) / size
        if pattern.columns is not None:
            # A smooth pattern's F statistic averages three in a random walk (Dickey and Fuller).
            statistics /= 1 + 2 * (1 - before)
        pvalue = pattern.searched * pooled_pvalue(statistics, size, self.df - size, self._worth)
        return pvalue, float(self.df * np.log(before / after).mean() - size * np.log(n))

    def levels(self, group: Ints, replicate: Ints) -> Literal["none", "possible", "clear"]:
        """Whether each ``group`` of replicates has a level of its own.

        A level is possible if a series' mean in the group adds to its lags, and clear if it also
        predicts better than the further lags do. The mean is of the earlier rows and the other
        replicates, so that short replicates do not bias it.
        """
        group, replicate, lags = _numbered(group), _numbered(replicate), self.columns[:, :-1]
        if not group.any() or not lags.size or self.df < 2:
            return "none"
        counted = np.hstack([lags[:, 0].T, np.ones((len(group), 1))])
        sums = np.cumsum(counted, axis=0)
        sums -= (sums - counted)[np.searchsorted(replicate, replicate)]
        sums += group_sums(counted, group)[group] - group_sums(counted, replicate)[replicate]
        means = self.design.net(sums[:, :-1] / (sums[:, -1:] + 1)).T[:, None]

        def given(count: int) -> tuple[bool, float]:
            """Whether the mean adds to so many lags, and the log of what it leaves unexplained."""
            columns = np.concatenate([lags[:, :count], means, self.columns[:, -1:]], axis=1)
            effect, left = cholesky(columns @ columns.swapaxes(1, 2))[:, -1, -2:].T
            left = np.maximum(left**2, COLLINEAR)
            statistics = self.df * np.maximum(effect, 0) ** 2 / left
            pvalue = pooled_pvalue(statistics, 1, self.df, self._worth)
            return pvalue < PATTERN_LEVEL, float(np.log(left).mean())

        adds, left = given(self.fitted_lags)
        if adds and left < np.log(self._unexplained).mean():
            return "clear"
        return "possible" if given(lags.shape[1])[0] else "none"


def _last_pivots(grams: Floats) -> Floats:
    return np.maximum(cholesky(grams)[:, -1, -1] ** 2, COLLINEAR)


def _strongest_cycle(values: Floats, time: Ints) -> Pattern:
    """The sinusoid at the peak of the series' summed periodograms."""
    from scipy.fft import next_fast_len, rfft

    ticks = time - time.min()
    sums = group_sums(values, ticks)
    size = next_fast_len(PADDING * len(sums), real=True)
    spectrum = np.sum(np.abs(rfft(sums, size, axis=0)) ** 2, axis=1)
    spectrum[: size // len(sums)] = 0.0  # Less than one cycle is a trend.
    near = np.minimum((spectrum.argmax() + np.linspace(-1, 1, 33)) / size, 0.5)
    angles = 2 * np.pi * near[:, None] * np.arange(len(sums))
    best = np.sum((np.cos(angles) @ sums) ** 2 + (np.sin(angles) @ sums) ** 2, axis=1).argmax()
    # Rounding leaves the sine of a cycle of two steps at zero.
    columns = np.column_stack([np.cos(angles[best]), np.sin(angles[best])]).round(9)[ticks]
    return Pattern(f"a cycle of {1 / near[best]:.1f} steps", columns=columns, searched=len(sums))


def _smooth_patterns(own: Autoregressions, time: Ints) -> Iterator[Pattern]:
    elapsed = (time[:, None] - time.mean()) / max(np.ptp(time), 1)
    yield Pattern("a trend", columns=elapsed)
    for count in DRIFT_COSINES[np.square(DRIFT_COSINES) <= min(np.ptp(time), len(time))]:
        angles = np.pi * (elapsed - elapsed.min()) * np.arange(1, count + 1)
        yield Pattern("a slow drift", columns=np.cos(angles))
    if np.ptp(time) < SPARSEST_CLOCK * len(time):
        # Own lags hide a strong cycle from the errors, and a weak one is lost in the series.
        yield _strongest_cycle(own.errors, time)
        yield _strongest_cycle(own.design.y, time)


def without_time_patterns(
    problem: Problem, groupings: Mapping[str, Ints]
) -> tuple[Problem, list[str], Autoregressions]:
    """Remove the significant pattern with the best BIC, until none is left; and name them.

    The candidates are the smooth ones, a mean for each time, and the means of the ``groupings``.
    """
    assert isinstance(problem.rows, OrderedRows)
    time, own, names = problem.rows.time, Autoregressions.of(problem), list[str]()
    means = [Pattern(name, groups) for name, groups in {PROFILE: time, **groupings}.items()]
    for _ in range(MOST_PATTERNS):
        scored = [(*own.evidence(each), each) for each in (*means, *_smooth_patterns(own, time))]
        level = FURTHER_LEVEL if names else PATTERN_LEVEL
        clear = [(gain, pattern) for pvalue, gain, pattern in scored if pvalue < level]
        if not clear:
            break
        pattern = max(clear, key=lambda pair: pair[0])[1]
        problem = without(problem, pattern)
        own = Autoregressions.of(problem)
        # The time points' means include every pattern before them.
        names = [pattern.name] if pattern.name.startswith(PROFILE) else [*names, pattern.name]
    return problem, list(dict.fromkeys(names)), own


# The further own lags that whiten each equation's errors.
#
# Noisy measurements or too few lags leave an equation's errors serially correlated. Any related
# series then stands in for the missing part of the target's past, and passes for an edge.

WHITENESS_LEVEL = 0.005  # The chance that white errors get further lags.
MOST_FURTHER_LAGS = 12
ROWS_PER_LAG = 10
SURE_LAGS = 2  # If any series needs further lags, all take so many: too little to test can mislead.
WORTHWHILE = 2.0  # The squared t statistic at which Akaike's criterion keeps a predictor.


def own_lags(design: Design) -> Floats:
    """[series, lag, row]: each response's own past among the predictors."""
    own = np.flatnonzero(design.own >= 0)
    return design.x.T[
        own[np.argsort(design.own[own], kind="stable")].reshape(design.y.shape[1], -1)
    ]


def further_lags(problem: Problem, longest: float = np.inf) -> tuple[Ints, Floats]:
    """The shortest lags that the model lacks, and each series' values there [series, lag, row].

    Each is net of the own lags before it, and zero in the rows that lack it. So a course's early
    rows are kept, each predicted from as much past as it has.
    """
    fitted = np.union1d(problem.lag, [0])
    lags = np.setdiff1d(np.arange(len(fitted) + MOST_FURTHER_LAGS), fitted)[:MOST_FURTHER_LAGS]
    lags = lags[lags <= longest]
    held = fitted[np.searchsorted(fitted, lags) - 1]  # An earlier row has the value at this lag.
    earlier = problem.rows.earlier(lags - held)
    present = np.logical_and.accumulate(earlier >= 0, axis=1)
    lags = lags[present.sum(axis=0) >= ROWS_PER_LAG * np.arange(1, len(lags) + 1)]
    own = replace(problem.with_predictors(np.flatnonzero(problem.own >= 0)), row_weights=None)
    design = Design.of(own)
    model = own_lags(design)
    q, m, n = model.shape
    past = np.concatenate([model, np.zeros((q, len(lags), n))], axis=1)
    gram, used = past @ past.swapaxes(1, 2), np.ones(n, bool)
    for i in range(len(lags)):
        values = design.x[:, own.lag == held[i]] if held[i] else design.y
        values, before = (values[earlier[:, i]].T * present[:, i])[:, None], past[:, : m + i]
        lost, used = past[:, :, used & ~present[:, i]], present[:, i]
        gram -= lost @ lost.swapaxes(1, 2)
        block = gram[:, : m + i, : m + i] + RIDGE * np.eye(m + i)
        slopes = np.linalg.solve(block, before @ values.swapaxes(1, 2))
        left = (values - slopes.swapaxes(1, 2) @ before)[:, 0] * used
        past[:, m + i] = unit_columns(left.T, np.sqrt(COLLINEAR))[0].T
        gram[:, m + i, m + i] = np.sum(past[:, m + i] ** 2, axis=1)
    return lags, past[:, m:]


def whitening_lags(problem: Problem, design: Design, further: Floats) -> Bools:
    """[series, lag]: which of the ``further`` lags each equation's errors need.

    A lag is tested given the shorter ones and the other series' prediction, with White's variance.
    All series decide together how far back to go, and each keeps the lags that are worth keeping.
    """
    q, count, n = further.shape
    model = own_lags(design)
    df = design.df - model.shape[1] - count - 1
    if not count or df < 1:
        return np.zeros((q, count), bool)
    others = design.regress(design.support)[0] * (design.own != np.arange(q)[:, None])
    explained = unit_columns(design.x @ others.T)[0].T[:, None]
    further = further * np.sqrt(row_weights(problem))
    basis = orthogonalized(np.concatenate([explained, model, further], axis=1))
    effects = (basis @ design.y.T[..., None])[..., 0]
    errors = design.y.T - (effects[:, None] @ basis)[:, 0]
    usual = np.maximum(np.mean(errors**2, axis=1, keepdims=True), COLLINEAR / n)
    variances = np.maximum((basis[:, -count:] ** 2 @ errors[..., None] ** 2)[..., 0], usual)
    scores = effects[:, -count:] / np.sqrt(variances * n / df)
    # Centring T rows gives white errors an autocorrelation of -1 / T.
    bias = replicate_means(problem) / np.sqrt(n)
    squares = np.where(scores < 0, np.minimum(scores + bias, 0), scores) ** 2
    worth, order = effective_series(errors.T), np.arange(1, count + 1)
    pvalues = np.array([pooled_pvalue(each, 1, df, worth) for each in squares.T])
    # Longer lags are less likely to matter, and get less of the level.
    depth = np.max(order * (pvalues < WHITENESS_LEVEL / (order * (order + 1))))
    wanted = (order <= depth) & (squares > WORTHWHILE)
    wanted[:, :SURE_LAGS] = depth > 0
    # A series' next lag is needed as well if it predicts the errors of another.
    shortest = further[:, 0].T
    if design.is_ample:
        every = np.ones((q, len(design.gram)), bool)
        shortest = shortest - design.x @ least_squares(design.gram, shortest.T @ design.x, every).T
        shortest = unit_columns(shortest, np.sqrt(COLLINEAR))[0]
    variances = np.maximum(errors**2 @ shortest**2, usual) * n / df
    strongest = np.max((errors @ shortest) ** 2 / variances, axis=0)
    wanted[:, 0] |= fdtrc(1, df, strongest) < WHITENESS_LEVEL / q**2
    return wanted


def with_own_lags(problem: Problem, lags: Ints, further: Floats, wanted: Bools) -> Problem:
    """With the ``wanted`` further lags as the last predictors, each in its series' group."""
    (series, which), own = np.nonzero(wanted), problem.own >= 0
    group = np.arange(len(wanted))
    group[problem.own[own]] = problem.source[own]
    return replace(
        problem,
        x=np.hstack([problem.x, further[wanted].T]),
        source=np.append(problem.source, group[series]),
        lag=np.append(problem.lag, lags[which]),
        own=np.append(problem.own, series),
    )
