"""A dense VAR under the conjugate Minnesota prior, tuned by marginal likelihood.

Given the errors' covariance, the coefficients are normal around a random walk for persistent
series and around zero for the others. Dummy observations add that a persistent series' lags sum
to that prior mean, and that a system at rest at its initial values stays there.

References
----------
Giannone, Lenza and Primiceri (2015), "Prior selection for vector autoregressions", Review of
Economics and Statistics 97(2).

Lenza and Primiceri (2022), "How to estimate a vector autoregression after March 2020", Journal of
Applied Econometrics 37(4).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import chdtri

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate, Parameters, Sampler, Tightness, Tuning
from sparsevar.core.outliers import BOUND, Outliers
from sparsevar.core.problem import COLLINEAR, Problem, mean, probe, row_weights
from sparsevar.core.sample import Sample
from sparsevar.estimation.prior_means import centred
from sparsevar.estimation.settings import Settings
from sparsevar.linalg.definite import inverse

# The paper's gamma priors on the tightnesses have these modes, and standard deviations of 0.4, 1
# and 1.
USUAL = Tightness(0.2, 1.0, 1.0)
SHAPES, SCALES = np.array([1.64, 2.618, 2.618]), np.array([0.3123, 0.618, 0.618])
LOG_BOUNDS = np.log([1e-4, 10.0])
# In posterior standard deviations of a log tightness. This grid holds 99% of a normal's variance.
NODES = np.linspace(-2.5, 2.5, 5)
TIE_PRICE = 1.5  # Times the extended BIC's. At most 1% of pairs of random walks pay it.
SQUARE_MATRICES = 8  # Of predictors by predictors, at the peak of a robust fit.


class _Conditional(NamedTuple):
    """The posterior at one tightness, in the coordinates of ``ConjugatePosterior.basis``."""

    mean: Floats  # [direction, equation]
    variances: Floats  # [direction], given the data but not yet the dummy observations.
    gain: Floats  # [direction, dummy]: how the dummy observations' errors move the mean.
    dummy_variances: Floats
    scatter: Floats  # The inverse Wishart's scale.
    log_evidence: float  # The log marginal likelihood, up to a constant.


@dataclass(frozen=True, eq=False)
class ConjugatePosterior:
    """Sufficient statistics in a basis where the data's information is diagonal.

    A change of tightness then costs no decomposition of the Gram matrix. Responses are net of the
    prior mean, and measured in ``noise``.
    """

    basis: Floats  # [constant, free term or predictor; direction]. The flat directions come first.
    information: Floats  # [direction that has a prior]
    scores: Floats  # [direction, equation]
    scatter: Floats  # The responses' products, plus the prior's.
    df: float  # Of the inverse Wishart.
    sums: Floats  # [trend, direction]: the sum-of-coefficients observations.
    initial: Floats  # [one or none, direction]: the initial observation.
    initial_errors: Floats  # [one or none, equation]: what the prior mean leaves of it.
    equations: Ints  # The series that vary.
    noise: Floats  # The standard deviations of their autoregressions' errors.
    observed: Floats  # Their shares of observed rows.

    @property
    def dummies(self) -> tuple[Floats, Floats]:
        zeros = np.zeros((len(self.sums), len(self.equations)))
        return np.vstack([self.sums, self.initial]), np.vstack([zeros, self.initial_errors])

    def given(self, tightness: Tightness) -> _Conditional:
        overall, sums, initial = np.square(tightness)
        flat = np.ones(len(self.scores) - len(self.information))
        variances = np.append(flat, overall / (1 + overall * self.information))
        coef = variances[:, None] * self.scores

        rows, targets = self.dummies
        own = np.repeat([sums, initial], [len(self.sums), len(self.initial)])
        predictive, errors = rows * variances @ rows.T + np.diag(own), targets - rows @ coef
        weights = np.linalg.inv(predictive)
        gain = (rows * variances).T @ weights
        scatter = self.scatter - self.scores.T @ coef + errors.T @ weights @ errors

        # The dummy observations belong to the prior, so their own likelihood is divided out.
        volume = np.log1p(overall * self.information).sum() + np.linalg.slogdet(predictive)[1]
        volume -= np.log(overall * (self.sums**2).sum(axis=1) + sums).sum()
        evidence = -(len(scatter) * volume + self.df * np.linalg.slogdet(scatter)[1]) / 2
        return _Conditional(coef + gain @ errors, variances, gain, own, scatter, evidence)

    def log_density(self, logs: Floats) -> float:
        """The posterior of the tightnesses' logs, up to a constant."""
        values = np.exp(logs)
        return self.given(Tightness(*values)).log_evidence + np.sum(SHAPES * logs - values / SCALES)

    def best_tightness(self) -> Tightness:
        from scipy.optimize import minimize

        start = np.log(USUAL)
        # A large panel's density is so steep that unscaled first steps would reach the bounds.
        origin, size = self.log_density(start), self.scatter.size
        found = minimize(
            lambda logs: (origin - self.log_density(logs)) / size,
            start,
            method="L-BFGS-B",
            jac="3-point",
            bounds=[LOG_BOUNDS] * 3,
            options={"finite_diff_rel_step": 1e-3, "gtol": 1e-3 / size, "ftol": 1e-6 / size},
        )
        return Tightness(*np.exp(found.x).tolist())

    def quadrature(self, tightness: Tightness) -> tuple[Floats, Floats]:
        """Tightnesses on a grid around this one, and their posterior probabilities."""
        centre, step = np.log(tightness), 0.1
        sides = [self.log_density(centre + d) for d in step * np.vstack([np.eye(3), -np.eye(3)])]
        curvature = (2 * self.log_density(centre) - np.add(sides[:3], sides[3:])) / step**2
        logs = centre + np.array(list(product(NODES, repeat=3))) / np.sqrt(np.fmax(curvature, 1))
        densities = np.array([self.log_density(each) for each in logs])
        probabilities = np.exp(densities - densities.max())
        return np.exp(logs), probabilities / probabilities.sum()

    def covariance(self, conditional: _Conditional) -> Floats:
        """The errors' posterior mean covariance, in units of ``noise``."""
        return conditional.scatter / (self.df - len(self.equations) - 1)

    def moved(self, parameters: Parameters, change: Floats) -> tuple[Floats, Floats, Floats]:
        """The coefficients of ``parameters`` after a ``change`` [direction, equation]."""
        terms = np.column_stack([parameters.intercept, parameters.free_coef, parameters.coef])
        terms[self.equations] += (self.basis @ change * self.noise).T
        first = 1 + parameters.free_coef.shape[1]
        return terms[:, first:].copy(), terms[:, 1:first].copy(), terms[:, 0].copy()

    def sampler(self, estimate: Estimate) -> Sampler:
        tightness = estimate.tuning.tightness
        assert tightness is not None
        return _Sampler(
            self, estimate.parameters, self.given(tightness), *self.quadrature(tightness)
        )


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Draws as departures from ``estimate``, which later stages of the fit may have adjusted."""

    posterior: ConjugatePosterior
    estimate: Parameters
    mode: _Conditional
    tightnesses: Floats
    probabilities: Floats

    def __call__(self, rng: np.random.Generator) -> Parameters:
        posterior, q = self.posterior, len(self.posterior.equations)
        given = posterior.given(Tightness(*rng.choice(self.tightnesses, p=self.probabilities)))
        # Bartlett's decomposition of a Wishart matrix.
        bartlett = np.tril(rng.standard_normal((q, q)), -1)
        bartlett += np.diag(np.sqrt(rng.chisquare(posterior.df - np.arange(q))))
        root = np.linalg.solve(bartlett, np.linalg.cholesky(given.scatter).T)

        # A draw given the data alone, conditioned on the dummy observations (Matheron's rule).
        free, dummies = (
            np.sqrt(variances)[:, None] * rng.standard_normal((len(variances), q))
            for variances in (given.variances, given.dummy_variances)
        )
        error = (free + given.gain @ (dummies - posterior.dummies[0] @ free)) @ root
        # EM counts filled cells as data, and they are none.
        change = given.mean - self.mode.mean + error / np.sqrt(posterior.observed)

        covariance = self.estimate.covariance
        variances = covariance.variances[posterior.equations]
        scale = np.sqrt(variances / posterior.covariance(self.mode).diagonal())
        precision, block = covariance.precision.copy(), np.ix_(*[posterior.equations] * 2)
        precision[block] = inverse(root.T @ root) / np.outer(scale, scale)
        return Parameters(*posterior.moved(self.estimate, change), Covariance(precision))


def _signed(vectors: Floats) -> Floats:
    """LAPACK's signs differ between platforms, and seeded draws would follow them."""
    return vectors * np.copysign(1, probe(len(vectors)) @ vectors)


def _flat_directions(problem: Problem) -> tuple[Floats, Floats]:
    """For the constant and the free terms: an orthonormal basis, and the predictors' slopes."""
    weights = row_weights(problem)
    terms = np.column_stack([np.full(len(weights), float(problem.intercept)), problem.free])
    length = np.sqrt(weights @ terms**2)
    length[length == 0] = np.inf
    _, values, vectors = np.linalg.svd(terms * np.sqrt(weights)[:, None] / length, False)
    real = values > COLLINEAR
    basis = _signed(vectors[real].T) / values[real] / length[:, None]
    return basis, basis @ ((terms @ basis).T * weights @ problem.x)


def _initial_observation(problem: Problem, persistent: Ints) -> tuple[Floats, Floats, Floats]:
    """Responses, free terms and predictors at rest: persistent series at their first values."""
    time = cast(Any, problem.rows).time  # Only a VAR's rows have one.
    first = time == time.min()
    y, free, x = mean(problem, problem.y), problem.free[first].mean(0), problem.x[first].mean(0)
    free[problem.seasonal] = mean(problem, problem.free)[problem.seasonal]
    for series in persistent:
        y[series] = x[problem.own == series].mean()
    return y, free, np.where(problem.own >= 0, y[problem.own], x)


def _common_trends(levels: Floats, changes: Floats, n: float) -> Floats:
    """[trend, series]: how standardised series move with each of their independent trends.

    The paper gives every series a trend of its own, which unties spreads. Here two series share
    one if a combination of them reverts much faster than either (Engle and Granger, 1987).
    """
    from scipy.sparse.csgraph import connected_components

    k, correlation, moves = levels.shape[1], *(a.T @ a / len(a) for a in (levels, changes))
    own = moves.diagonal()
    left = own[:, None] - 2 * correlation * moves + correlation**2 * own
    speeds = left / np.maximum(1 - correlation**2, COLLINEAR)
    # The rows times a quarter of such a ratio of variances is about a squared Dickey-Fuller t.
    gain = n / 4 * (np.minimum(speeds, speeds.T) - np.maximum(own, own[:, None]))
    count, group = connected_components(gain > TIE_PRICE * np.log(n * max(k, 1) ** 2))
    trends = np.zeros((count, k))
    for trend, members in zip(trends, group == np.arange(count)[:, None], strict=True):
        variances, vectors = np.linalg.eigh(correlation[np.ix_(members, members)])
        trend[members] = _signed(vectors)[:, -1] * np.sqrt(variances[-1])
    return trends


def _prior_and_posterior(arrangement: Arrangement) -> tuple[Floats, ConjugatePosterior]:
    """The prior mean, in the arranged order, and the posterior of the departures from it."""
    problem, original = arrangement.problem, arrangement.original
    sample = Sample(problem, standardize=True)
    (equations, columns, values, _), changes, _ = centred(sample, "persistent")
    coef, noise = np.zeros((sample.q, sample.p)), sample.noise * sample.y_scale
    coef[equations[:, None], columns] = values != 0
    persistent = np.flatnonzero(coef.any(axis=1))

    # Prior standard deviations fall with the lag, and with the noise of the lagged series.
    deviations = sample.decay_factors(1.0) / np.where(
        problem.own >= 0, noise[problem.own], sample.x_scale
    )
    root = np.sqrt(sample.n / len(changes))
    x, y = sample.x * (root * sample.x_scale * deviations), changes * (root / sample.noise)
    information, vectors = np.linalg.eigh(x.T @ x)
    vectors = _signed(vectors)
    directions, (flat, slopes) = deviations[:, None] * vectors, _flat_directions(problem)
    basis = np.block(
        [[flat, -slopes @ directions], [np.zeros((sample.p, flat.shape[1])), directions]]
    )

    trends = _common_trends(sample.y[:, persistent], changes[:, persistent], sample.n)
    sums = trends @ ((problem.own == persistent[:, None]) * sample.y_scale[persistent, None])
    count = int(problem.intercept and len(persistent) > 0)
    level, free, lags = _initial_observation(problem, persistent)
    prior = Estimate.of(problem, coef, Covariance(noise**-2))
    errors = level - prior.intercept - prior.free_coef @ free - coef @ lags

    restored = np.zeros((len(flat) + original.x.shape[1], basis.shape[1]))
    kept = np.append(np.arange(len(flat)), len(flat) + arrangement.columns)
    restored[kept] = basis[: len(kept)]
    return coef, ConjugatePosterior(
        basis=restored,
        information=np.maximum(information, 0.0),
        scores=np.vstack([np.zeros((flat.shape[1], sample.q)), vectors.T @ (x.T @ y)]),
        scatter=y.T @ y + np.eye(sample.q),
        df=sample.q + 2 + sample.room + count,
        sums=sums @ basis[len(flat) :],
        initial=(np.hstack([1.0, free, lags]) @ basis)[None][:count],
        initial_errors=(errors / noise)[None][:count],
        equations=arrangement.equations,
        noise=noise,
        observed=sample.n_observed / sample.n,
    )


def _posterior_mean(problem: Problem, tightness: Tightness | None) -> Estimate:
    arrangement = Arrangement(problem)
    if not arrangement.varying.any():
        raise ValueError("method='minnesota' needs a series that is not constant.")
    coef, posterior = _prior_and_posterior(arrangement)
    tightness = tightness or posterior.best_tightness()
    given = posterior.given(tightness)
    precision = inverse(posterior.covariance(given)) / np.outer(posterior.noise, posterior.noise)
    prior = arrangement.estimate(coef, precision, None)

    variances = given.variances * (1 - np.einsum("dm,md->d", given.gain, posterior.dummies[0]))
    df = posterior.information @ variances[-len(posterior.information) :]
    return Estimate(
        *posterior.moved(prior, given.mean),
        prior.covariance,
        varying=prior.varying,
        df=df * prior.varying,
        tuning=Tuning(tuned=True, tightness=tightness),
        posterior=posterior,
    )


def _held_out_errors(problem: Problem) -> Floats:
    """Under the usual tightness, so that the outliers do not depend on the tuning."""
    estimate = _posterior_mean(problem, USUAL)
    posterior = cast(ConjugatePosterior, estimate.posterior)
    terms = np.column_stack([np.ones(len(problem.y)), problem.free, problem.x])
    directions = terms @ posterior.basis[:, -len(posterior.information) :]
    leverage = row_weights(problem) * (
        directions**2 @ (1 / (USUAL.overall**-2 + posterior.information))
    )
    return estimate.residuals(problem) / np.maximum(1 - leverage, 1e-12)[:, None]


def minnesota(problem: Problem, settings: Settings, tuning: Tuning | None) -> Estimate:
    """The posterior mean, at the most probable tightness or at that of ``tuning``."""
    p, limit = problem.x.shape[1], settings.memory_limit
    if (needed := 8e-9 * SQUARE_MATRICES * p**2) > limit:
        raise ValueError(
            f"method='minnesota' on {p:,} predictors needs about {needed:.3g} GB of memory, and "
            f"the limit is {limit:g} GB. Use fewer lags, or raise fit(memory_limit=...)."
        )
    outliers = None
    if settings.robust:
        problem, outliers = discount_rows(problem, _held_out_errors)
    return replace(
        _posterior_mean(problem, tuning.tightness if tuning else None), outliers=outliers
    )


# Discounting whole rows, for a dense fit.
#
# Replacing single cells would break the ties between series, such as the spread between two
# interest rates, that a dense fit is there to keep. So an extreme row is given a larger variance.

TAIL = 1e-4  # The share of Gaussian rows that may lose weight.
VOLATILE = 3.0  # Nor does a row unless it is this many times the usual size, as in no mere spell.
EXTREME_CELL = 8.0  # Standard deviations. Among many series, one such cell hardly enlarges its row.
ROUNDS, SETTLED = 6, 0.1  # Each round finds the outliers that the last one's had masked.


def _judged(problem: Problem) -> Bools:
    """A series that mostly stands still consists of events or steps, which are no outliers."""
    y = problem.y
    moves = (np.median(np.abs(part), axis=0) for part in (y - np.median(y, 0), np.diff(y, axis=0)))
    return np.minimum(*moves) > 1e-9 * y.std(axis=0)


def _excess(errors: Floats, weights: Floats) -> Floats:
    """Each row's squared size over its limit, as a whole or in its largest cell."""
    z = errors / np.sqrt(weights @ errors**2 / weights.sum() + 1e-300)
    k = z.shape[1]
    # Mahalanobis distances from the other rows. As in the prior, each series adds a row of its
    # own, so that few rows give a full rank.
    sizes = np.einsum("tk,kt->t", z, np.linalg.solve(z.T * weights @ z + np.eye(k), z.T))
    sizes /= np.maximum(1 - weights * sizes, 1e-12)
    sizes *= chdtri(k, 0.5) / max(float(np.median(sizes)), 1e-300)
    limit = max(chdtri(k, TAIL), k * VOLATILE**2)
    return np.maximum(sizes / limit, (z**2).max(axis=1) / EXTREME_CELL**2)


def _merged(problem: Problem) -> tuple[Problem, Ints]:
    """With the copies that EM makes of a row averaged, since they would predict each other."""
    first, row = np.unique(problem.rows.earlier(np.zeros(1, int)), return_inverse=True)
    weights = row_weights(problem)[:, None]
    totals = np.add.reduceat(weights, first)
    y, x = (np.add.reduceat(weights * part, first) / totals for part in (problem.y, problem.x))
    merged = replace(problem.take(first), y=y, x=x, row_weights=totals[:, 0])
    return replace(merged, absorbed=problem.absorbed), row.ravel()


def discount_rows(
    problem: Problem, held_out_errors: Callable[[Problem], Floats]
) -> tuple[Problem, Outliers]:
    """``held_out_errors`` predicts each row without it, so that outlying lags show as well."""
    merged, row = _merged(problem)
    given, judged = row_weights(merged), _judged(merged)
    discount, errors = np.ones(len(given)), np.zeros(merged.y.shape)
    for _ in range(ROUNDS * judged.any()):
        weights, last = given * discount, discount
        errors = held_out_errors(replace(merged, row_weights=weights))
        discount = np.maximum(_excess(errors[:, judged], weights), 1) ** -2.0
        if np.abs(np.log(discount / last)).max() < SETTLED:
            break
    deviations = np.sqrt(np.average(errors**2, axis=0, weights=given * discount))
    bounds = np.where(judged, BOUND * deviations, np.inf)
    cells = (np.abs(errors) > bounds) & (discount < 1)[:, None]
    outliers = Outliers(discount, cells, bounds, np.zeros((0, len(bounds))))
    return replace(problem, row_weights=row_weights(problem) * discount[row]), outliers
