"""One forecast's points, spread and random paths, taken back to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np
from scipy.special import ndtr, ndtri

from sparsevar.arrays import Floats, Ints
from sparsevar.design.transforms import Transform
from sparsevar.forecasting.volatility import Garch
from sparsevar.process import Process
from sparsevar.smoothing.conditioning import Conditional, condition
from sparsevar.smoothing.fitting import FittedVAR

Sampler = Callable[[tuple[int, ...]], Floats]  # Rows of errors at their constant variance.

CELLS_AT_ONCE = 2**22  # Random paths are drawn in batches of 32 MB.
POSTERIOR_DRAWS = 250  # More paths than this share their parameters.
LEVEL_CELLS = 1000  # That a level remembers in a scenario. The work grows with their square.


def observed_errors(fitted: FittedVAR) -> tuple[Floats, Ints]:
    """The residuals, NaN where a cell was filled in, and each row's replicate."""
    problem, timeline = fitted.problem, fitted.timeline
    errors = fitted.estimate.residuals(problem)
    if problem.observed is not None:
        errors = np.where(problem.observed, errors, np.nan)
    return errors, timeline.replicate[timeline.targets]


def gaussian_sampler(process: Process, rng: np.random.Generator) -> Sampler:
    root = process.cholesky()
    return lambda shape: rng.standard_normal((*shape, len(root))) @ root.T


def draw_residuals(residuals: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Whole rows, which keeps the dependence between series."""
    return (residuals - residuals.mean(axis=0))[rng.integers(len(residuals), size=shape)]


def residual_sampler(fitted: FittedVAR, garch: Garch | None, rng: np.random.Generator) -> Sampler:
    """Whole rows, which keeps the dependence between series. ``garch`` is first divided out."""
    pool = fitted.shocks
    if garch is not None:
        errors, replicate = observed_errors(fitted)
        sd = fitted.process.error_sd
        pool = pool / np.sqrt(garch.within_replicates(errors / sd, replicate))
    return lambda shape: draw_residuals(pool, shape, rng)


@dataclass(frozen=True, eq=False)
class FreeOutlook:
    """The recent rows are known and the future is not, so the process only has to be run."""

    process: Process
    recent: Floats
    pushes: Floats
    garch: Garch | None = None
    first_variances: Floats | None = None  # The state of ``garch`` at the first step.

    @cached_property
    def mean(self) -> Floats:
        """[row, series]: the recent rows, then the steps."""
        return np.concatenate([self.recent, self.process.run(self.recent, self.pushes)])

    def covariances(self, *, diagonal: bool = False, cumulative: bool = False) -> Floats:
        def of(impact: Floats, decay: float = 1.0) -> Floats:
            return self.process.error_covariances(
                impact, len(self.pushes), diagonal=diagonal, cumulative=cumulative, decay=decay
            )

        usual = self.process.cholesky()
        if self.garch is None or self.first_variances is None:
            return of(usual)
        # The shocks' covariance moves from the present one to the slow one, and on to the long run.
        states, (a, b) = (self.garch.long_run, *self.first_variances), self.garch.decays
        long_run, slow, present = (np.sqrt(variances)[:, None] * usual for variances in states)
        with np.errstate(invalid="ignore"):
            return of(long_run) - of(long_run, a) + of(slow, a) - of(slow, b) + of(present, b)

    def draws(self, count: int, sample: Sampler, rng: np.random.Generator) -> Floats:
        """[draw, row, series], over the rows of ``mean``."""
        shocks = sample((count, len(self.pushes)))
        if self.garch is not None and self.first_variances is not None:
            sd = self.process.error_sd
            shocks = sd * self.garch.simulate(self.first_variances, shocks / sd)
        recent = np.broadcast_to(self.recent, (count, *self.recent.shape))
        return np.concatenate(
            [recent, self.process.run(recent, self.pushes + self.process.pushes(shocks))], axis=1
        )


@dataclass(frozen=True, eq=False)
class ConditionalOutlook:
    """The past has holes, or some of the future is given. Its methods are ``FreeOutlook``'s."""

    conditional: Conditional
    steps: int
    around: Floats | None = None  # With it, the last rows are changes in this path.

    @property
    def mean(self) -> Floats:
        return self._paths(self.conditional.mean)

    def _paths(self, drawn: Floats) -> Floats:
        return drawn if self.around is None else self.around + drawn[..., -len(self.around) :, :]

    def covariances(self, *, diagonal: bool = False, cumulative: bool = False) -> Floats:
        first = len(self.conditional.mean) - self.steps
        if not cumulative:
            return (
                self.conditional.variances()[first:]
                if diagonal
                else self.conditional.covariances(first)
            )
        sums = self.conditional.cumulative_covariances(first)
        return np.einsum("tkk->tk", sums) if diagonal else sums

    def draws(self, count: int, sample: Sampler, rng: np.random.Generator) -> Floats:
        return self._paths(
            self.conditional.draws(count, rng, sample((count, len(self.conditional.mean))))
        )


def conditional_outlook(
    process: Process, levels: Floats, drift: Floats, differences: Ints, scale: Floats, steps: int
) -> ConditionalOutlook:
    """Given the cells of ``levels`` that are not NaN. ``drift`` has any level as last seen.

    What is learnt or unknown about a cell moves that level too. So the changes from the forecast
    without a scenario follow a process in which the level is a long tail of lags.
    """
    if process.level is None:
        conditional = condition(process, levels, drift, differences=differences, scale=scale)
        return ConditionalOutlook(conditional, steps)
    past = np.where(np.arange(len(levels))[:, None] < len(levels) - steps, levels, np.nan)
    around = condition(process, past, drift, differences=differences, scale=scale).mean
    unsettled = len(levels) - int(np.isnan(past).any(axis=1).argmax())
    lagged = process.with_level_as_lags(min(unsettled, max(LEVEL_CELLS // levels.shape[1], 1)))
    padding = (len(lagged.coefs) + differences.max(), 0), (0, 0)
    changes, scale = np.pad(levels - around, padding), np.pad(scale, padding, constant_values=1.0)
    conditional = condition(lagged, changes, np.zeros(1), differences=differences, scale=scale)
    return ConditionalOutlook(conditional, steps, around)


@dataclass(frozen=True, eq=False)
class Prediction:
    """One forecast. Made by ``Forecaster.predict``."""

    outlook: FreeOutlook | ConditionalOutlook
    transform: Transform
    values: Floats  # What is known of the outlook's rows, in the user's units.
    steps: int
    widening: Callable[[], Floats]  # Estimation error's factors, which point forecasts can spare.
    # In their place: the same forecast under a draw from the fit's posterior, and what turns the
    # fit's errors into that draw's.
    redraw: "Callable[[np.random.Generator], tuple[Prediction, Floats]] | None" = None

    @cached_property
    def path(self) -> Floats:
        """The latest rows with their holes filled, and then the point forecasts."""
        return self.transform.from_levels(self.outlook.mean, self.values)

    @property
    def mean(self) -> Floats:
        """[step, series] in the user's units. Under logs it is the median."""
        return self.path[-self.steps :]

    @cached_property
    def sd(self) -> Floats:
        """The standard errors [step, series] of the levels, estimation error included."""
        if (redraw := self.redraw) is None:
            return np.sqrt(self.outlook.covariances(diagonal=True)) * self.widening()

        def moments(rng: np.random.Generator) -> tuple[Floats, Floats]:
            drawn = redraw(rng)[0]
            return drawn.mean, drawn.sd

        return mixture_deviation(self.mean, moments, self.transform)

    @property
    def standard_errors(self) -> Floats:
        """``spread`` in the user's units, to first order."""
        return self.sd * self.transform.slopes(self.mean)

    def covariances(self, cumulative: bool) -> Floats:
        """[step, series, series] at known coefficients. Under logs they hold to first order."""
        slopes = self.transform.slopes(self.mean)
        covariances = self.outlook.covariances(cumulative=cumulative)
        covariances *= slopes[:, :, None]
        covariances *= slopes[:, None, :]
        return covariances

    def draws(
        self, count: int, sample: Sampler, rng: np.random.Generator, normal: Sampler | None = None
    ) -> Floats:
        """Random paths [draw, step, series] whose shocks come from ``sample``.

        With ``normal`` they get estimation error too, which is about normal whatever the shocks.
        """
        if normal is not None and self.redraw is not None:
            groups = []
            for part in np.array_split(np.arange(count), min(count, POSTERIOR_DRAWS)):
                drawn, mixing = self.redraw(rng)
                groups.append(drawn.draws(len(part), partial(_mixed, sample, mixing), rng))
            return rng.permutation(np.concatenate(groups))
        steps, centre = self.steps, self.outlook.mean[-self.steps :]
        added = np.zeros(1) if normal is None else np.sqrt(self.widening() ** 2 - 1)
        paths, size = np.empty((count, *centre.shape)), max(CELLS_AT_ONCE // self.values.size, 1)
        for batch in np.split(paths, range(size, count, size)):
            levels = self.outlook.draws(len(batch), sample, rng)
            if normal is not None and added.any():
                noise = self.outlook.draws(len(batch), normal, rng)[:, -steps:] - centre
                levels[:, -steps:] += added * noise
            batch[:] = self.transform.from_levels(levels, self.values)[:, -steps:]
        return paths


def _mixed(sample: Sampler, mixing: Floats, shape: tuple[int, ...]) -> Floats:
    return sample(shape) @ mixing


def normal_interval(
    mean: Floats, sd: Floats, alpha: float, transform: Transform
) -> tuple[Floats, Floats]:
    """The interval of the levels with coverage ``1 - alpha``, taken back to the user's units."""
    margin = NormalDist().inv_cdf(1 - alpha / 2) * sd
    ends = transform.shift(mean, -margin), transform.shift(mean, margin)
    return np.minimum(*ends), np.maximum(*ends)


# Forecast intervals under a posterior: a mixture of the forecasts that its draws make.

DRAWS = 200  # They leave a tenth of noise in the part of the variance that estimation adds.
COVERAGE = 0.95
BISECTIONS = 25


def mixture_deviation(
    mean: Floats, draw: Callable[[np.random.Generator], tuple[Floats, Floats]], transform: Transform
) -> Floats:
    """The levels' standard error whose normal interval around ``mean`` holds 95% of the mixture.

    ``draw`` gives one forecast's mean and standard errors. The mixture's variance would be that
    of its few explosive draws.
    """
    rng, z = np.random.default_rng(0), ndtri((1 + COVERAGE) / 2)
    means, deviations = map(np.array, zip(*(draw(rng) for _ in range(DRAWS)), strict=True))
    with np.errstate(all="ignore"):  # An explosive draw may overflow, and a given value is exact.
        distances = np.abs(transform.change(mean, means))
        low = np.zeros(mean.shape)
        high = np.sort(distances + 2 * z * deviations, axis=0)[round(COVERAGE * DRAWS)]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            inside = ndtr((middle - distances) / deviations) - ndtr(
                (-middle - distances) / deviations
            )
            short = np.nansum(inside, axis=0) < COVERAGE * DRAWS
            low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high / z
