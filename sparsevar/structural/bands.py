"""Confidence intervals for responses, from a bias-corrected bootstrap of the de-sparsified VAR."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, islice
from typing import NamedTuple, cast

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_integer, check_jobs, check_resamples, check_size
from sparsevar.design.timeline import Timeline
from sparsevar.exceptions import DataWarning, warn
from sparsevar.inference.cautions import level_notes, profile_notes
from sparsevar.linalg.threads import threaded
from sparsevar.parallel import parallel_map
from sparsevar.smoothing.fitting import FittedVAR, fit_by
from sparsevar.structural.desparsified import CorrectedEstimate, Desparsified, candidates
from sparsevar.structural.identification import Identification, Recursive

EXPLODED = 1e100  # Squares of larger values are no longer safe to add up.

DRAWS_PER_TASK = 20  # Simulated together, which shares the cost of stepping through time.
HELD_VALUES = 30_000_000  # 240 MB. In a large system, only the refits that fit in it give the bias.
LEAST_LEANING = 1e-10  # Gives a constant series a variance to divide by.


class Parameters(NamedTuple):
    """All that responses depend on."""

    coefs: Floats  # [lag, equation, source]
    corrections: Floats
    impact: Floats  # [series, shock]

    def shifted(self, shifts: Iterable[Floats]) -> "Parameters":
        return Parameters(*map(np.add, self, shifts))


def _stacked(coefs: Floats) -> Floats:
    """With the largest lag first, so that one product with the latest steps makes the next."""
    lags, k, _ = coefs.shape
    return coefs[::-1].swapaxes(0, 1).reshape(k, lags * k)


def _propagate(coefs: Floats, pushes: Floats) -> Floats:
    """[step, series, shock]: the paths, from rest, of a system that gets these pushes."""
    lags, stacked = len(coefs), _stacked(coefs)
    paths = np.concatenate([np.zeros((lags, *pushes.shape[1:])), pushes])
    for step in range(lags + 1, len(paths)):
        paths[step] += stacked @ paths[step - lags : step].reshape(-1, paths.shape[2])
    return paths[lags:]


class Expansion:
    """Responses that are exact in the selected coefficients, and linear in the corrections.

    Powers of a full matrix of noise would explode. The slopes are taken once, at ``centre``: taken
    at each draw, they would count the noise in products of small coefficients twice.
    """

    def __init__(self, centre: Parameters, periods: int) -> None:
        self._coefs, self._periods = centre.coefs, periods
        lags, (k, shocks) = len(centre.coefs), centre.impact.shape
        paths = np.concatenate([np.zeros((lags, k, shocks)), self._exact(centre)])
        windows = np.arange(periods + 1)[:, None] + np.arange(lags)
        self._recent = paths[windows].reshape(periods + 1, lags * k, shocks)

    def _exact(self, parameters: Parameters) -> Floats:
        pushes = np.zeros((self._periods + 1, *parameters.impact.shape))
        pushes[0] = parameters.impact
        return _propagate(parameters.coefs, pushes)

    def responses(self, parameters: Parameters) -> Floats:
        """[step, series, shock]"""
        pushes = _stacked(parameters.corrections) @ self._recent
        return self._exact(parameters) + _propagate(self._coefs, pushes)


def draw_blocks(residuals: Floats, rng: np.random.Generator) -> Floats:
    """As many rows again, in stretches that keep their volatility but get a new sign in each row.

    The signs remove any serial correlation that the fit left behind.
    """
    n = len(residuals)
    length = round(n ** (1 / 3))  # The rate that estimates a variance best.
    rows = (rng.integers(n, size=(-(-n // length), 1)) + np.arange(length)).ravel()[:n] % n
    return residuals[rows] * rng.choice([-1.0, 1.0], (n, 1))


def rebuilt_timelines(fitted: FittedVAR, errors: Floats) -> Iterator[Timeline]:
    """The data as they would have been with each of ``errors`` [draw, row fitted, series].

    The process is linear, so only the change in the errors is run through it. First rows, trends,
    exog and means then need no care.
    """
    timeline, process = fitted.timeline, fitted.process
    timeline.require_equal_gaps("A bootstrap of the fit, as in bands() and n_resamples=,")
    changes = np.zeros((len(errors), *timeline.values.shape))
    changes[:, timeline.targets] = errors - fitted.estimate.residuals(fitted.problem)
    at_rest = np.zeros(process.coefs.shape[:2])
    starts = np.flatnonzero(np.diff(timeline.replicate)) + 1
    for rows in np.split(np.arange(len(timeline.values)), starts):
        # No lag reaches across a gap that is longer than the largest, so such a gap is cut short.
        gaps = np.minimum(np.diff(timeline.position[rows]), timeline.lags + 1)
        steps = np.append(0, np.cumsum(gaps))
        pushes = np.zeros((len(errors), steps[-1] + 1, changes.shape[2]))
        pushes[:, steps] = changes[:, rows]
        changes[:, rows] = process.run(at_rest, pushes)[:, steps]
    if not (np.abs(changes) < EXPLODED).all():
        raise ValueError("The fit is explosive, so it cannot be bootstrapped. Difference first.")
    return (replace(timeline, values=timeline.values + change) for change in changes)


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    estimator: Desparsified
    world: FittedVAR  # The estimator's fit to the data, which the resamples take for the truth.
    identification: Identification
    shocks: Ints
    leaning: float  # The weight in the errors' covariance of the user's own fit.

    def parameters(self, fitted: FittedVAR) -> Parameters:
        estimate = cast(CorrectedEstimate, fitted.estimate)
        corrections = fitted.timeline.process(replace(estimate, coef=estimate.correction)).coefs
        process = fitted.process
        covariance = self.leaning * process.covariance
        covariance += (1 - self.leaning) * estimate.error_covariance
        impact = self.identification.impact(replace(process, covariance=covariance))
        return Parameters(process.coefs, corrections, impact[:, self.shocks])

    @threaded()
    def refits(self, seeds: list[np.random.SeedSequence]) -> list[Parameters]:
        world, estimate = self.world, cast(CorrectedEstimate, self.world.estimate)
        errors = world.shocks * estimate.error_inflation
        drawn = np.array([draw_blocks(errors, np.random.default_rng(seed)) for seed in seeds])
        timelines = rebuilt_timelines(world, drawn)
        return [self.parameters(fit_by(self.estimator.fit, each)) for each in timelines]


def _stable_estimator(fitted: FittedVAR) -> Desparsified:
    """The first candidate whose fit is stable, or else the first of all."""
    problem, covariance = fitted.evidence, fitted.estimate.covariance
    for estimator in candidates(problem, covariance):
        if fitted.timeline.process(estimator.fit(problem)).is_stable():
            return estimator
    return next(candidates(problem, covariance))


def _leaning(fitted: FittedVAR, identification: Identification, shocks: Ints) -> float:
    """A Cholesky factor needs a covariance of full rank, which few rows cannot give."""
    n, k = fitted.problem.y.shape
    if not isinstance(identification, Recursive) or 2 * (shocks.max() + 1) <= n:
        return LEAST_LEANING
    message = (
        f"{n} rows are too few to orthogonalize {k} shocks without the penalised sigma_u, so these "
        "bands share its shrinkage. Use kind='generalized', or an impulse among the first columns."
    )
    warn([DataWarning(message)])
    return 1 - n / (2 * (shocks.max() + 1))


def draw_responses(
    fitted: FittedVAR,
    identification: Identification,
    shocks: Ints,
    periods: int,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[draw, step, series, shock]: responses whose quantiles are confidence limits."""
    n_resamples, seed = check_resamples(n_resamples), check_integer("seed", seed, 0)
    n_jobs = check_jobs(n_jobs)
    shape = (n_resamples, periods + 1, len(fitted.problem.names), len(shocks))
    request = f"n_resamples={n_resamples:,} with periods={periods:,} and {len(shocks):,} impulses"
    check_size(math.prod(shape), request)
    warn([*profile_notes(fitted.problem), *level_notes(fitted.problem)])
    estimator = _stable_estimator(fitted)
    world = fit_by(estimator.fit, fitted.timeline)
    bootstrap = _Bootstrap(
        estimator, world, identification, shocks, _leaning(fitted, identification, shocks)
    )
    seeds = np.random.SeedSequence(seed).spawn(n_resamples)
    tasks = [seeds[i : i + DRAWS_PER_TASK] for i in range(0, n_resamples, DRAWS_PER_TASK)]
    batches = parallel_map(_Bootstrap.refits, (bootstrap,), tasks, n_jobs, "bootstrap")
    refits = chain.from_iterable(batches)

    # A draw is the estimate, less its bias, plus a refit's departure from the mean of the refits.
    estimate = bootstrap.parameters(world)
    truth = estimate._replace(corrections=np.zeros(estimate.coefs.shape))
    held = list(islice(refits, max(HELD_VALUES // sum(map(np.size, truth)), DRAWS_PER_TASK)))
    means = [reduce(np.add, part) / len(held) for part in zip(*held, strict=True)]
    shifts = [a + b - 2 * mean for a, b, mean in zip(estimate, truth, means, strict=True)]
    draws = np.empty(shape)
    with np.errstate(over="ignore", invalid="ignore"):  # An explosive draw may overflow.
        expansion = Expansion(Parameters(*means).shifted(shifts), periods)
        for i, refit in enumerate(chain(held, refits)):
            draws[i] = expansion.responses(refit.shifted(shifts))
    return draws


def variance_shares(draws: Floats) -> Floats:
    """Turn draws of responses, in place, into draws of each shock's share of the variance so far.

    A squared draw is too large by twice the variance: once for the estimate, once for the draw.
    """
    excess = 2 * draws.var(axis=0)
    for draw in draws:
        at_impact = np.sum(draw[0] ** 2, axis=1, keepdims=True)
        parts = np.cumsum(draw**2 - excess, axis=0)
        draw[:] = np.clip(parts / np.maximum(parts.sum(axis=2, keepdims=True), at_impact), 0, 1)
    return draws


def confidence_limits(draws: Floats, estimate: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Percentiles of ``draws``, stretched where needed to reach a penalised ``estimate``.

    An estimate of exactly zero is not reached for: the band then shows a missed effect.
    """
    # With Weibull's positions, few draws leave as much in the tails as many do.
    tails = [alpha / 2, 1 - alpha / 2]
    lower, upper = np.quantile(draws, tails, axis=0, overwrite_input=True, method="weibull")
    reach = np.where(estimate == 0, np.nan, estimate)
    return np.fmin(lower, reach), np.fmax(upper, reach)
