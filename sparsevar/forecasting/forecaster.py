"""Forecasts on plain arrays, for a fit's results and for backtests alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.outliers import BOUND, Effects, Outliers, weigh
from sparsevar.design.timeline import TRENDS
from sparsevar.design.transforms import Transform
from sparsevar.forecasting.prediction import (
    ConditionalOutlook,
    FreeOutlook,
    Prediction,
    conditional_outlook,
    mixture_deviation,
    observed_errors,
)
from sparsevar.forecasting.volatility import Garch, fit_garch
from sparsevar.process import Process
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.smoothing.holes import UsualInputs

# Each observation of a series wipes out most of what earlier holes leave unknown. After this many
# for each lag, what is left is rounding.
SIGHTINGS_PER_LAG = 25


@dataclass(frozen=True, eq=False)
class EstimationError:
    """Two kinds of added error, each a factor on an equation's error variance.

    Errors in the slopes meet new predictors at each step, so they act like larger shocks. The error
    in the constant and the trend is the same at every step, so it builds up like a drift.
    """

    shocks: Floats  # [equation]
    drift: Floats  # [equation], per unit of leverage.
    leverage_root: Floats  # [1 + trends, any]: turns a row's constant and trends into its leverage.

    @classmethod
    def of(cls, fitted: FittedVAR) -> "EstimationError":
        """For least squares this is the variance of the predictive t distribution, on average.

        It rests on degrees of freedom alone, so it serves sparse, shrunken and averaged fits.
        """
        problem, timeline = fitted.problem, fitted.timeline
        n, deterministic = len(problem.y), len(TRENDS[timeline.terms.trend])
        seen = n if problem.observed is None else problem.observed.sum(axis=0)
        # A tuned fit shrinks the seasonal terms, and counts them in its own degrees of freedom.
        unshrunk = problem.intercept + problem.free.shape[1] - len(problem.seasonal)
        spent = fitted.estimate.df + unshrunk + problem.absorbed
        left = np.maximum(seen - spent, 1)
        unbiased = np.maximum(seen - problem.absorbed, 1) / left
        predictive = unbiased * left / np.maximum(left - 2, 1)

        terms = _with_constant(timeline.inputs(timeline.targets), deterministic)
        sizes = np.linalg.norm(terms, axis=0)
        root = np.linalg.pinv(np.linalg.qr(terms / sizes, mode="r")) / sizes[:, None]
        return cls(predictive * (1 + (spent - deterministic) / left), predictive * n / seen, root)

    def widening(self, process: Process, inputs: Floats) -> Floats:
        """The factors [..., step, series] on standard errors, given the steps' ``inputs``."""
        steps, impact = inputs.shape[-2], process.cholesky()
        known = process.error_covariances(impact, steps, diagonal=True)
        shocks = np.sqrt(self.shocks)[:, None] * impact
        shocks = process.error_covariances(shocks, steps, diagonal=True)
        drift = np.sqrt(self.drift)[:, None] * impact
        drift = process.error_covariances(drift, steps, diagonal=True, cumulative=True, decay=0)
        terms = _with_constant(inputs, len(self.leverage_root))
        leverage = ((terms @ self.leverage_root) ** 2).sum(axis=-1, keepdims=True)
        with np.errstate(over="ignore", invalid="ignore"):  # An explosive process may overflow.
            return np.sqrt(np.fmax((shocks + leverage * drift) / known, 1))


def _with_constant(inputs: Floats, count: int) -> Floats:
    """The first ``count`` of the constant and the trends, which lead the inputs."""
    ones = np.ones((*inputs.shape[:-1], 1))
    return np.concatenate([ones, inputs[..., :count]], axis=-1)[..., :count]


@dataclass(frozen=True, eq=False)
class Course:
    """One time course on a gapless clock: the rows observed, and the steps after them."""

    values: Floats  # [row, series] in the user's units; NaN where missing.
    inputs: Floats  # [row and then step, input]; NaN where unknown.
    offsets: Floats  # [row and then step, series]: what the fit subtracted from the series.
    shifts: Floats | None = None  # Likewise: what a moving level is known to add to the drift.

    @property
    def steps(self) -> int:
        return len(self.inputs) - len(self.values)

    def cut(self, first: int, end: int, steps: int) -> "Course":
        """Rows ``first`` to ``end``, and ``steps`` after them."""
        longer = slice(first, end + steps)
        shifts = None if self.shifts is None else self.shifts[longer]
        return Course(self.values[first:end], self.inputs[longer], self.offsets[longer], shifts)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A process of the modelled series, and what else its forecasts take into account."""

    process: Process
    transform: Transform
    usual_inputs: UsualInputs
    estimation_error: EstimationError | None = None
    outliers: Outliers | None = None
    garch: Garch | None = None
    posterior: Callable[[np.random.Generator], Process] | None = None  # Replaces estimation_error.

    @classmethod
    def of(cls, fitted: FittedVAR, dynamic: bool = False) -> "Forecaster":
        error = EstimationError.of(fitted) if fitted.estimate.tuning.tuned else None
        timeline = fitted.timeline
        usual, outliers = UsualInputs.of(timeline), fitted.estimate.outliers
        if timeline.elapsed is not None:  # The change over a long gap would pass for an outlier.
            outliers = None
        forecaster = cls(fitted.process, timeline.transform, usual, error, outliers)
        if fitted.estimate.posterior is not None and timeline.elapsed is None:
            forecaster = replace(forecaster, estimation_error=None, posterior=fitted.drawn_process)
        if not dynamic:
            return forecaster
        timeline.require_equal_gaps("volatility='dynamic'")
        return forecaster.with_volatility(*observed_errors(fitted))

    def with_volatility(self, errors: Floats, replicate: Ints) -> "Forecaster":
        """Let the variances move as they did in these past ``errors``, which may have holes."""
        deviations, outliers = self.process.error_sd, self.outliers
        errors = without_echoes(outliers, self.process, errors, replicate) / deviations
        ordinary = None if outliers is None else (outliers.bounds / BOUND / deviations) ** 2
        return replace(self, garch=fit_garch(errors, replicate, ordinary))

    def of_modelled_series(self, course: Course) -> "tuple[Forecaster, Course]":
        """The forecaster and the course that leave the user's units behind."""
        values, holes = course.values.copy(), np.isnan(course.values)
        trailing = np.logical_and.accumulate(holes[::-1])[::-1]
        inner = holes & ~trailing & (self.transform.differences > 0)
        if inner.any():  # Differencing would lose the change across them, so they are filled first.
            filled = self.predict(course).path[: -course.steps]
            latest = slice(len(values) - len(filled), None)
            values[latest] = np.where(inner[latest], filled, values[latest])
        modelled = replace(course, values=self.transform.apply(values))
        identity = Transform((1,) * course.values.shape[1])
        modelled = modelled.cut(self.transform.depth, len(course.values), course.steps)
        return replace(self, transform=identity), modelled

    @cached_property
    def levels_process(self) -> Process:
        return self.transform.integrate(self.process)

    @cached_property
    def _around_level(self) -> Process:
        return replace(self.levels_process, level=None)

    @property
    def depth(self) -> int:
        """The rows that a forecast starts from."""
        return len(self.levels_process.coefs)

    def predict(self, course: Course, given: Floats | None = None) -> Prediction:
        """From the end of ``course``, through the cells of ``given`` [step, k] that are not NaN."""
        redraw = self.posterior and partial(self._redrawn, course, given)
        course = self._following_level(course, np.zeros(1, int), np.array([len(course.values)]))[0]
        steps, variances = course.steps, self._variances(course)
        first, end = self._first_needed(course), len(course.values)
        shift = self._outlier_correction(course)
        course, rows = course.cut(first, end, steps), end - first
        drift = self._drift(course)
        drift[rows:] += shift
        future = np.full((steps, drift.shape[1]), np.nan) if given is None else given
        values = np.concatenate([course.values, future])
        levels = self.transform.to_levels(values)

        outlook: FreeOutlook | ConditionalOutlook
        if np.isnan(levels[:rows]).any() or not np.isnan(levels[rows:]).all():
            scale = self.usual_inputs.scale(self.process, course.inputs)
            if self.garch is not None and variances is not None:
                expected = self.garch.expected(variances[-1], steps)
                scale *= np.sqrt(np.concatenate([variances[first:-1, 1], expected]))
            differences = self.transform.differences
            outlook = conditional_outlook(self.process, levels, drift, differences, scale, steps)
        else:
            now = None if variances is None else variances[-1]
            outlook = FreeOutlook(self.levels_process, levels[:rows], drift[rows:], self.garch, now)
        widening = partial(self._widening, course.inputs[rows:])
        return Prediction(outlook, self.transform, values, steps, widening, redraw)

    def _drawn(self, rng: np.random.Generator) -> "Forecaster":
        assert self.posterior is not None
        return replace(self, process=self.posterior(rng), posterior=None)

    def _redrawn(
        self, course: Course, given: Floats | None, rng: np.random.Generator
    ) -> tuple[Prediction, Floats]:
        drawn = self._drawn(rng)
        mixing = np.linalg.solve(self.process.cholesky().T, drawn.process.cholesky().T)
        return drawn.predict(course, given), mixing

    def roll(self, course: Course, starts: Ints, ends: Ints, steps: int) -> tuple[Floats, Floats]:
        """The ``mean`` and ``spread`` [end, step, k] of :meth:`predict`, from many stretches.

        Each is the rows of ``course`` from one of ``starts`` to its end, and both ascend.
        """
        if self.posterior is not None:
            stretches = course, starts, ends, steps
            mean = replace(self, posterior=None).roll(*stretches)[0]
            return mean, mixture_deviation(
                mean, lambda rng: self._drawn(rng).roll(*stretches), self.transform
            )
        levels = self.transform.to_levels(course.values)
        recent = ends[:, None] + np.arange(-self.depth, 0)
        pushes = self._drift(course)[ends[:, None] + np.arange(steps)]
        given, (course, shifts) = course, self._following_level(course, starts, ends, steps)
        pushes += shifts
        for i in range(len(ends)) if self.outliers is not None else ():
            pushes[i] += self._outlier_correction(course.cut(starts[i], ends[i], steps))
        mean = self.levels_process.run(levels[recent], pushes)
        if not self.transform.is_identity:
            for i, rows in enumerate(recent):
                known = np.concatenate([course.values[rows], np.full(mean[i].shape, np.nan)])
                path = np.concatenate([levels[rows], mean[i]])
                mean[i] = self.transform.from_levels(path, known)[self.depth :]

        firsts = self._variances_after(course, starts, ends)
        outlooks = [
            FreeOutlook(self.levels_process, levels[rows], push, self.garch, first)
            for rows, push, first in zip(recent, pushes, firsts, strict=False)
        ]
        sd = np.sqrt([outlook.covariances(diagonal=True) for outlook in outlooks])
        sd = sd * self._widening(course.inputs[ends[:, None] + np.arange(steps)])

        for i in np.flatnonzero(np.isnan(levels[recent]).any(axis=(1, 2))).tolist():
            prediction = self.predict(given.cut(starts[i], ends[i], steps))
            mean[i], sd[i] = prediction.mean, prediction.sd
        return mean, sd

    def _widening(self, inputs: Floats) -> Floats:
        """The factors [..., step, series] by which estimation error widens the intervals."""
        if self.estimation_error is None:
            return np.ones((*inputs.shape[:-1], len(self.process.error_sd)))
        return self.estimation_error.widening(self._around_level, inputs)

    def _first_needed(self, course: Course) -> int:
        """The earliest row that has a say in the forecast."""
        depth, latest = self.depth, len(course.values) - self.depth
        if not np.isnan(course.values[latest:]).any():
            return latest
        seen = ~np.isnan(course.values)
        holed = np.append(0, np.cumsum(~seen.all(axis=1)))
        complete = np.flatnonzero(holed[depth:] == holed[:-depth])
        sightings = np.cumsum(seen[::-1], axis=0)[::-1].min(axis=1)
        forgotten = np.flatnonzero(sightings >= SIGHTINGS_PER_LAG * depth)
        return int(max(complete.max(initial=0), forgotten.max(initial=0)))

    def _drift(self, course: Course) -> Floats:
        drift = self.usual_inputs.drift(self.process, course.inputs, course.offsets)
        return drift if course.shifts is None else drift + course.shifts

    def _following_level(
        self, course: Course, starts: Ints, ends: Ints, steps: int | None = None
    ) -> tuple[Course, Floats | float]:
        """The course with its level's moves, and the shifts [end, step, k] known at each end."""
        level, rows = self.process.level, len(course.values)
        if level is None:
            return course, 0.0
        steps, inputs = course.steps if steps is None else steps, course.inputs
        known = np.zeros(course.offsets.shape) if course.shifts is None else course.shifts
        series = self.transform.apply(course.values) - course.offsets[:rows]
        shifts, ahead = np.zeros(known.shape), np.empty((len(ends), steps, series.shape[1]))
        for start in np.unique(starts):
            own, first = np.flatnonzero(starts == start), start + self.transform.depth
            run = slice(first, ends[own[-1]])
            errors = self.process.level_errors(series[run], inputs[run]) - known[run]
            state, done = level.first_state(), first
            for i, end in zip(own, ends[own], strict=True):
                new = errors[done - first : end - first]
                shifts[done:end] = level.follow(new, inputs[done:end], state=state)
                ahead[i], done = level.shifts_in(state, inputs[end : end + steps]), end
            shifts[done : done + steps] = ahead[own[-1]]
        return replace(course, shifts=known + shifts), ahead

    def _errors(self, course: Course) -> tuple[Floats, Floats]:
        """The modelled series and their one-step errors, NaN where those cannot be told."""
        skipped, rows = self.transform.depth, len(course.values)
        series, errors = self.transform.apply(course.values), np.full(course.values.shape, np.nan)
        errors[skipped:] = self.process.errors(series[skipped:], self._drift(course)[skipped:rows])
        errors[np.isnan(course.inputs[:rows]).any(axis=1)] = np.nan
        return series, errors

    def _outlier_correction(self, course: Course) -> Floats | float:
        """What a robust fit adds to the steps' drift."""
        if self.outliers is None:
            return 0.0
        end = len(course.values)
        recent = course.cut(max(end - LOOK_BACK - self.depth, 0), end, 0)
        return correction(self.outliers, self.process, *self._errors(recent), course.steps)

    def _variances(self, course: Course) -> Floats | None:
        """The state of ``garch`` at each row and at the next one."""
        if self.garch is None:
            return None
        errors, one_run = self._errors(course)[1], np.zeros(len(course.values), int)
        errors = without_echoes(self.outliers, self.process, errors, one_run)
        return self.garch.states(errors / self.process.error_sd)

    def _variances_after(self, course: Course, starts: Ints, ends: Ints) -> list[Floats | None]:
        """The next step's at each end. Under constant volatility one None serves all ends."""
        found: list[Floats | None] = []
        for start in np.unique(starts):
            own = ends[starts == start]
            variances = self._variances(course.cut(start, own.max(), 0))
            if variances is None:
                return [None]
            found.extend(variances[own - start])
        return found


# Starting a forecast from a history that holds outliers.

LOOK_BACK = 50  # Rows before the lags. What earlier outliers were no longer matters.


def correction(
    outliers: Outliers, process: Process, series: Floats, errors: Floats, steps: int
) -> Floats:
    """What to add to the drift [step, k] after ``series``, whose ``errors`` are NaN if unknown.

    The forecast is then the VAR's from the history without its one-off values. Nothing has followed
    the last row yet, so a series also carries on its own part of that, as far as it is persistent.
    """
    lags, k = outliers.carry.shape
    pushes = np.zeros((steps, k))
    if not lags or not (np.abs(errors) > outliers.bounds).any():
        return pushes

    def effect(latest_first: Floats) -> Floats:
        return sum((matrix @ latest_first[lag - 1] for lag, matrix in process.terms), np.zeros(k))

    if outliers.odds is None:
        removed = _format_2_excesses(outliers.bounds, series, errors, lags, effect)[::-1]
        carried, new = removed[:lags].copy(), removed[0] * removed[1] <= 0
    else:
        removed = _weighed(outliers, process, errors, np.zeros(len(errors), int), lags)[1][::-1]
        carried, new = removed[:lags] * np.eye(lags, 1), np.True_
    carried[0] *= np.where(new, np.minimum(np.abs(outliers.carry.sum(axis=0)), 1), 1.0)
    removed = removed[:lags]
    for step in range(steps if removed.any() else 0):
        following = (carried * outliers.carry).sum(axis=0)
        pushes[step] = following - effect(removed)
        removed, carried = (np.vstack([following, part[:-1]]) for part in (removed, carried))
    return pushes


def without_echoes(
    outliers: Outliers | None, process: Process, errors: Floats, replicate: Ints
) -> Floats:
    """The errors that are left once one-off values no longer serve as lags.

    Only the next row judges an outlier here, so that no error depends on later ones.
    """
    if outliers is None or outliers.odds is None:
        return errors
    return _weighed(outliers, process, errors, replicate, ahead=1)[0]


def _weighed(
    outliers: Outliers, process: Process, errors: Floats, replicate: Ints, ahead: int
) -> tuple[Floats, Floats]:
    """The innovations of these successive rows, and their one-off parts, in the series' units."""
    assert outliers.odds is not None
    scale = outliers.bounds / BOUND
    unit = np.where(scale < np.inf, scale, 0)
    later = np.arange(len(errors))[:, None] + np.arange(1, len(process.coefs) + 1)
    later[later >= np.searchsorted(replicate, replicate, side="right")[:, None]] = -1
    lag, equation, source = process.coefs.nonzero()
    values = process.coefs[lag, equation, source] * unit[source] / scale[equation]
    effects = Effects(lag, equation, source, values)
    found = weigh(errors / scale, later, effects, outliers.odds, ahead)
    return np.where(unit > 0, unit * found.innovations, errors), unit * found.one_off


def _format_2_excesses(
    bounds: Floats, series: Floats, errors: Floats, lags: int, effect: Callable[[Floats], Floats]
) -> Floats:
    """A file of format 2 keeps the filter that it was saved with, and so its forecasts."""
    excess = np.zeros((lags + len(series), len(bounds)))
    lowest, highest = np.fmin.accumulate(series), np.fmax.accumulate(series)
    for row, value in enumerate(series):
        past = excess[row : row + lags][::-1]
        error = errors[row] + effect(past)
        if (beyond := np.abs(error) > bounds).any():
            kept = np.clip(error, -bounds, bounds)
            new = beyond & (past[0] * error <= 0)
            kept[new] = bounds[new] ** 2 / error[new]
            part = np.fmax(np.fmin(error - kept, value - lowest[row]), value - highest[row])
            excess[lags + row] = np.where(np.isnan(error), 0.0, part)
    return excess
