"""Draws for the bands of a sparse fit: a bias-corrected bootstrap of the de-sparsified VAR.

References
----------
Kilian (1998), "Small-sample confidence intervals for impulse response functions", Review of
Economics and Statistics 80(2).

Krampe, Paparoditis and Trenkler (2023), "Structural inference in sparse high-dimensional vector
autoregressions", Journal of Econometrics 234(1).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain, islice
from typing import NamedTuple, cast

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem, row_weights
from sparsevar.design.timeline import Timeline
from sparsevar.exceptions import DataWarning, warn
from sparsevar.inference.cautions import level_notes, near_unit_root
from sparsevar.inference.design import Design
from sparsevar.inference.regressions import COLLINEAR
from sparsevar.linalg.threads import threaded
from sparsevar.parallel import parallel_map
from sparsevar.smoothing.fitting import FittedVAR, fit_by
from sparsevar.structural.draws import Draw
from sparsevar.structural.identification import Cholesky, Identification, Shocks

# The correction's ridge, as a share of predictors over rows: the scale of the eigenvalues that
# noise creates. It bounds the variance where those two counts are close, and costs little bias.
DAMPING = 0.1
RIDGE_ROWS = (1, 3, 9, 27, 81)  # Ever stronger ridges, each worth this many rows of zeros.

EXPLODED = 1e100  # Squares of larger values are no longer safe to add up.

DRAWS_PER_TASK = 20  # Simulated together, which shares the cost of stepping through time.
HELD_VALUES = 30_000_000  # 240 MB. In a large system, only the refits that fit in it give the bias.
PERSISTENT_SHARE = 0.1  # With more series near a unit root, the correction covers too little.
ROWS_FOR_LEAST_SQUARES = 1.5  # For each predictor. With fewer, its bands are too wide to be of use.
LEAST_LEANING = 1e-10  # Gives a constant series a variance to divide by.

# Least squares on selected predictors, with a correction for the predictors left out.


@dataclass(frozen=True, eq=False)
class CorrectedEstimate(Estimate):
    """``coef + correction`` has no zeros, and to first order no bias from selection."""

    correction: Floats = field(kw_only=True)
    error_covariance: Floats = field(kw_only=True)  # Of the residuals, so it may be singular.
    error_inflation: Floats = field(kw_only=True)  # Restores each residual to an error's size.


@dataclass(frozen=True, eq=False)
class Desparsified:
    """Least squares on a given support, corrected by a ridge projection."""

    support: Bools  # [response, predictor]
    covariance: Covariance  # Not estimated here, but an estimate needs one.
    ridge: float = 0.0  # On the correlation scale. The correction undoes it to first order.

    def fit(self, problem: Problem, *_: object) -> Estimate:
        design = Design.of(problem)
        coef, residuals = design.regress(self.support, self.ridge)
        correction = np.zeros(coef.shape) if self.support.all() else _correction(design, residuals)
        df = np.maximum(design.df - self.support.sum(axis=1), 1)
        errors = residuals * design.y_scale / np.sqrt(df)
        return CorrectedEstimate.of(
            problem,
            design.in_units(coef),
            self.covariance,
            correction=design.in_units(correction),
            error_covariance=errors.T @ errors,
            error_inflation=np.sqrt(row_weights(problem).sum() / df),
        )


def _correction(design: Design, residuals: Floats) -> Floats:
    """Ridge regression of the residuals on all predictors, with each one's shrinkage undone."""
    x, (n, p) = design.x, design.x.shape
    damping = DAMPING * p / design.df
    if p <= n:
        instruments = np.linalg.inv(design.gram + damping * np.eye(p)) @ x.T
    else:
        instruments = x.T @ np.linalg.inv(x @ x.T + damping * np.eye(n))
    kept = np.einsum("ij,ji->i", instruments, x)
    return (instruments @ residuals).T / np.where(kept > COLLINEAR, kept, np.inf)


def candidates(problem: Problem, covariance: Covariance) -> Iterator[Desparsified]:
    """The estimators that the rows allow, best first.

    Selection among nearly collinear series can leave large coefficients that cancel in the data
    but make the system explode. Least squares on everything, or a ridge, avoids that.
    """
    design = Design.of(problem)
    everything = Desparsified(np.ones(design.cross.shape, bool), covariance)
    if design.is_ample:
        yield everything
        return
    # Own lags are always kept, so that a shock has some path to every later step.
    support = design.support | (problem.own == np.arange(len(problem.names))[:, None])
    selected = Desparsified(support, covariance)
    yield selected
    if design.df >= 2 * support.shape[1]:
        yield everything
    for rows in RIDGE_ROWS:
        yield replace(selected, ridge=rows / design.df)


class _Refit(NamedTuple):
    """All that responses depend on."""

    coefs: Floats  # [lag, equation, source]
    corrections: Floats
    impact: Floats  # [series, shock]

    def shifted(self, shifts: Iterable[Floats]) -> "_Refit":
        return _Refit(*map(np.add, self, shifts))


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
    leaning: float  # The weight in the errors' covariance of the user's own fit.

    def parameters(self, fitted: FittedVAR, rng: np.random.Generator | None = None) -> _Refit:
        estimate = cast(CorrectedEstimate, fitted.estimate)
        corrections = fitted.timeline.process(replace(estimate, coef=estimate.correction)).coefs
        process = fitted.process
        covariance = self.leaning * process.covariance
        covariance += (1 - self.leaning) * estimate.error_covariance
        impact = self.identification.impact(replace(process, covariance=covariance), rng)
        return _Refit(process.coefs, corrections, impact)

    @threaded()
    def refits(self, seeds: list[np.random.SeedSequence]) -> list[_Refit]:
        world, estimate = self.world, cast(CorrectedEstimate, self.world.estimate)
        errors = world.shocks * estimate.error_inflation
        rngs = list(map(np.random.default_rng, seeds))
        timelines = rebuilt_timelines(world, np.array([draw_blocks(errors, rng) for rng in rngs]))
        refits = (fit_by(self.estimator.fit, timeline) for timeline in timelines)
        return list(map(self.parameters, refits, rngs))


def _estimator(fitted: FittedVAR, long_run: bool) -> Desparsified:
    """Least squares where the sum of the coefficients matters, or the first stable candidate.

    The correction is right for each coefficient alone. Its errors add up in their sum, on which
    the responses of persistent series depend.
    """
    problem, covariance = fitted.evidence, fitted.estimate.covariance
    persistent, k = near_unit_root(fitted.problem), len(problem.names)
    if long_run or len(persistent) > PERSISTENT_SHARE * k:
        design = Design.of(problem)
        if design.df >= ROWS_FOR_LEAST_SQUARES * design.x.shape[1]:
            return Desparsified(np.ones(design.cross.shape, bool), covariance)
        cause = f"{len(persistent)} of {k} series near a unit root"
        raise ValueError(
            f"With {'a long-run identification' if long_run else cause}, the bands of a sparse fit "
            f"need {ROWS_FOR_LEAST_SQUARES} rows for each predictor, and there are "
            f"{len(fitted.problem.y)} for {design.x.shape[1]}. Use fit('minnesota'), whose bands "
            f"have no such limit, or fewer lags{'' if long_run else ', or transform='}."
        )
    for estimator in candidates(problem, covariance):
        if fitted.timeline.process(estimator.fit(problem)).is_stable():
            return estimator
    return next(candidates(problem, covariance))


def _leaning(fitted: FittedVAR, shocks: Shocks, columns: Ints) -> float:
    """A Cholesky factor needs a covariance of full rank, which few rows cannot give."""
    n, k = fitted.problem.y.shape
    how = shocks.identification
    in_column_order = isinstance(how, Cholesky) and how.order is None and not shocks.rotation
    rank = columns.max() + 1 if in_column_order else k
    if how.kind != "orthogonalized" or 2 * rank <= n:
        return LEAST_LEANING
    message = (
        f"{n} rows are too few to orthogonalize {k} shocks without the penalised sigma_u, so these "
        "bands share its shrinkage. Use kind='generalized', or an impulse among the first columns."
    )
    warn([DataWarning(message)])
    return 1 - n / (2 * rank)


def bootstrap_draws(
    fitted: FittedVAR,
    shocks: Shocks,
    columns: Ints,
    tasks: list[list[np.random.SeedSequence]],
    n_jobs: int | None,
) -> Iterator[Draw]:
    """One draw for each seed. The quantiles of their responses are confidence limits."""
    if fitted.problem.regulators is not None:
        raise ValueError(
            "bands() does not work with regulators=, because it lets every series be a source. Fit "
            "the series of interest without it."
        )
    if fitted.problem.level == "moving":
        raise ValueError(
            "bands() does not work with trend='local', because its bootstrap holds the level "
            "fixed. For series whose level wanders, use trend='c' with fit('minnesota')."
        )
    estimator = _estimator(fitted, shocks.long_run)
    warn(level_notes(fitted.problem, even=fitted.timeline.elapsed is None))
    world = fit_by(estimator.fit, fitted.timeline)
    leaning = _leaning(fitted, shocks, columns)
    bootstrap = _Bootstrap(estimator, world, shocks.identification, leaning)
    batches = parallel_map(_Bootstrap.refits, (bootstrap,), tasks, n_jobs, "bootstrap")
    refits = chain.from_iterable(batches)

    # A draw is the estimate, less its bias, plus a refit's departure from the mean of the refits.
    estimate = bootstrap.parameters(world)
    truth = estimate._replace(corrections=np.zeros(estimate.coefs.shape))
    held = list(islice(refits, max(HELD_VALUES // sum(map(np.size, truth)), DRAWS_PER_TASK)))
    means = [reduce(np.add, part) / len(held) for part in zip(*held, strict=True)]
    shifts = [a + b - 2 * mean for a, b, mean in zip(estimate, truth, means, strict=True)]
    if not replace(world.process, coefs=means[0] + shifts[0]).is_stable():
        shifts[0] = estimate.coefs - means[0]  # Kilian's rule: no correction past a unit root.
    middle = _Refit(*means).shifted(shifts)
    centre = None if estimator.support.all() else Draw(middle.coefs, middle.impact)
    shifted = (refit.shifted(shifts) for refit in chain(held, refits))
    return (Draw(coefs, impact, corrections, centre) for coefs, corrections, impact in shifted)
