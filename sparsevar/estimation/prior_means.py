"""The prior means that own lags are shrunk toward: a random walk, or pooled autoregressions.

Pooling is by empirical Bayes. Each series has no own lags at all, or draws them around a common
mean. That mean, the variance around it and the share of series without own lags are all estimated
from the panel.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.mixture import fit_mixture
from sparsevar.core.problem import root_mean_square
from sparsevar.core.sample import Centred, PriorMean, Sample
from sparsevar.linalg.passes import by_rows, copied, solve_each

# Standard deviations of a first lag around the common mean: from none to practically unlimited.
PRIOR_SDS = np.append(0.0, 0.02 * 2.0 ** np.arange(8))
DECAY = 0.5  # Prior variances fall as 1 / lag: recent lags matter more, but seasonal ones survive.
MAX_CONTROLS = 10  # Few series in a sparse network have more strong predictors.
ROWS_PER_SEARCH = 3  # Times log p, for each control found. With under 2 no method can find one.
EVIDENCE_SHARE = 0.75  # Of pooled own lags' evidence. Controls are not pooled, so they need less.


class _Posterior(NamedTuple):
    coef: Floats  # [series, lag]
    common: Floats
    df: Floats
    log_odds: Floats  # Of having own lags, from the data alone.
    evidence: float  # The same for all members together.


def _pool(precisions: Floats, bases: Floats, scores: Floats, members: Bools) -> _Posterior:
    """Each series' likelihood is diagonal in its own basis: ``scores b - precisions b^2 / 2``.

    The common mean has a standard normal prior, and is estimated from the ``members``.
    """
    scores = np.einsum("kle,kl->ke", bases, scores)
    variances = PRIOR_SDS[:, None, None] ** 2
    kept = 1 / (1 + variances * precisions)  # [prior sd, series, direction]
    stacked = bases.transpose(0, 2, 1).reshape(-1, bases.shape[1])
    weights = (members[:, None] * kept).reshape(len(PRIOR_SDS), 1, -1)
    information = weights * precisions.ravel() * stacked.T @ stacked + np.eye(bases.shape[1])
    common = np.linalg.solve(information, (weights * scores.ravel() @ stacked).transpose(0, 2, 1))
    means = (stacked @ common).reshape(kept.shape)
    fit = variances * scores**2 + means * (2 * scores - means * precisions)
    log_odds = 0.5 * (np.log(kept) + kept * fit).sum(axis=2)
    prior = (common**2).sum(axis=(1, 2)) + np.linalg.slogdet(information)[1]
    evidence = log_odds @ members - 0.5 * prior
    best = np.argmax(evidence)
    coef = np.einsum("kle,ke->kl", bases, (means[best] + variances[best] * scores) * kept[best])
    df = (1 - kept[best] + kept[best] / max(members.sum(), 1)).sum(axis=1)
    return _Posterior(coef, common[best, :, 0], df, log_odds[best], evidence[best])


def _have_own_lags(log_odds: Floats) -> Bools:
    """The series that more likely than not have own lags, given how many others do."""
    odds = np.exp(np.clip(log_odds, -50, 50))
    _, posterior = fit_mixture(np.array([odds, np.ones(len(odds))]))
    return posterior[0] > 0.5


def _mean_bias(coef: Floats, lags: Ints, n: int) -> Floats:
    """How far each lag's score falls short because the mean was estimated (Nickell, 1981).

    Pooling averages away the variance of the estimates but not this bias, which then dominates.
    """
    bands = np.zeros((lags.max() + 1, n))
    bands[0], bands[lags] = 1.0, -coef[:, None] / max(coef.sum(), 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        response = lapack.dtbtrs(bands, np.eye(n, 1), uplo="L")[0][:, 0]
        bias = np.maximum(n - lags[:, None] - np.arange(n), 0) @ response / n
    return bias if (np.abs(bias) < n).all() else np.zeros(len(lags))  # Not if it is explosive.


def _select_controls(
    sample: Sample, equations: Ints, own: Ints, given: Ints, penalty: float
) -> tuple[Ints, float]:
    """Forward selection of other predictors, while each lowers the deviance by ``penalty``.

    Also returns their log evidence: their gain beyond BIC's penalty, or beyond the largest gain
    that chance gives among so many. Rows are padded with -1.
    """
    sd, n = np.maximum(root_mean_square(sample.x), 1e-300), sample.n_observed[equations]
    coef, noise = sample.least_squares(equations, given)
    active, controls, evidence = np.arange(len(own)), own[:, :0], 0.0
    spare = int((sample.room - given.shape[1]) / (ROWS_PER_SEARCH * np.log(sample.p + 1)))

    def strongest(equations: Ints, used: Ints, coef: Floats, barred: Ints) -> Ints:
        scores = np.abs(sample.cross_left(equations, used, coef)) / sd
        scores[np.arange(len(scores))[:, None], barred] = -1.0
        return scores.argmax(axis=1)

    for _ in range(min(MAX_CONTROLS, spare, sample.p - own.shape[1])):
        used, barred = np.hstack([given, controls])[active], np.hstack([own, controls])[active]
        best = by_rows(strongest, equations[active], used, coef, barred, row_size=sample.p)
        coef, lower = sample.least_squares(equations[active], np.column_stack([used, best]))
        gain = 2 * n[active] * np.log(noise[active] / lower)
        worth = gain > penalty
        active, best, coef = active[worth], best[worth], coef[worth]
        if not active.size:
            break
        controls = np.column_stack([controls, np.full(len(own), -1)])
        controls[active, -1], noise[active] = best, lower[worth]
        evidence += np.maximum(gain[worth] - np.log(max(sample.n, sample.p**2)), 0).sum() / 2
    return np.hstack([controls, _next_lags(sample, controls)]), evidence


def _next_lags(sample: Sample, controls: Ints) -> Ints:
    """Each control's next lag. If it were left out, own lags would proxy for it."""
    lags, following = sample.own_lags(np.inf)[1], np.full(sample.p + 1, -1)
    following[lags] = np.roll(lags, -1, axis=1)
    found = following[controls]
    return np.where((found[:, :, None] == controls[:, None]).any(axis=2), -1, found)


def _posterior(
    sample: Sample, equations: Ints, own: Ints, controls: Ints, select: bool = True
) -> _Posterior:
    """Of the own lags, given the ``controls``, in the data's units.

    With ``select``, series may have none.
    """
    order, lags, columns = own.shape[1], sample.lag[own[0]], np.hstack([own, controls])
    gram, cross = sample.moments(equations, columns)
    slopes = solve_each(gram[:, order:, order:], gram[:, order:, :order])
    cross = cross[:, :order] - np.einsum("kj,kjl->kl", cross[:, order:], slopes)
    gram = gram[:, :order, :order] - gram[:, :order, order:] @ slopes
    noise = (
        sample.least_squares(equations, columns)[1] if controls.size else sample.noise[equations]
    )

    prior_scale = lags**-DECAY
    scale = sample.x_scale[own] / sample.y_scale[equations, None] * prior_scale
    eigenvalues, bases = np.linalg.eigh(gram * scale[:, :, None] * scale[:, None])
    rows = (sample.n_observed[equations] / noise**2)[:, None]
    pool = partial(_pool, rows * np.maximum(eigenvalues, 0.0), bases)
    members, scores = np.ones(len(own), bool), rows * cross * scale
    if sample.intercept:
        common = pool(scores, members).common * prior_scale
        scores += _mean_bias(common, lags, int(sample.n)) * prior_scale
    posterior = pool(scores, members)
    # BIC's penalty for the prior's mean and variance.
    evidence = posterior.evidence - np.log(sample.n * len(own))
    if select and evidence < 0:
        members[:] = False
    # Series without own lags inflate the prior variance, so it is estimated again without them.
    for _ in range(2 if select and evidence >= 0 else 0):
        if (members == (likely := _have_own_lags(posterior.log_odds))).all():
            break
        members, posterior = likely, pool(scores, likely)
    coef = posterior.coef * prior_scale * members[:, None]
    return posterior._replace(coef=coef, df=posterior.df * members, evidence=evidence)


def _prior_mean(sample: Sample, equations: Ints, own: Ints, posterior: _Posterior) -> PriorMean:
    """A sum above one would be explosive, and is scaled back."""
    coef = posterior.coef / np.maximum(posterior.coef.sum(axis=1, keepdims=True), 1.0)
    df = np.zeros(sample.q)
    df[equations] = posterior.df
    return PriorMean(
        equations, own, coef * sample.x_scale[own] / sample.y_scale[equations, None], df
    )


def marginal_autoregression(sample: Sample) -> PriorMean:
    """Pooled own lags without controls, for a dense fit."""
    equations, own = sample.own_lags(np.inf)
    if not len(equations):
        return PriorMean(equations, own, np.zeros(own.shape))
    return _prior_mean(
        sample, equations, own, _posterior(sample, equations, own, own[:, :0], False)
    )


def pooled_autoregression(sample: Sample, longest: float = np.inf) -> PriorMean:
    """Pooled own lags up to ``longest``, given controls. Zero for a series that has none."""
    equations, own = sample.own_lags(longest)
    if not len(equations):
        return PriorMean(equations, own, np.zeros(own.shape))
    none, n, p = own[:, :0], sample.n, sample.p
    # A series that others drive is autocorrelated with no own lags. So own lags are estimated with
    # controls: the other predictors that the extended BIC adds to them.
    controls = _select_controls(sample, equations, own, own, np.log(n * p**2))[0]
    posterior = _posterior(sample, equations, own, controls)
    if posterior.coef.any():
        # In short samples few controls pass that test. So they are also selected first: if they
        # explain nearly as much as own lags, and own lags then add nothing, the prior mean is zero.
        controls, evidence = _select_controls(sample, equations, own, none, np.log(max(n, p)))
        beaten = evidence > EVIDENCE_SHARE * _posterior(sample, equations, own, none).evidence
        if beaten and not _posterior(sample, equations, own, controls).coef.any():
            return PriorMean(equations, own, np.zeros(own.shape))
    return _prior_mean(sample, equations, own, posterior)


def random_walk(sample: Sample) -> PriorMean:
    equations, columns = sample.own_lags(1)
    return PriorMean(equations, columns, sample.x_scale[columns] / sample.y_scale[equations, None])


def persistent(sample: Sample) -> PriorMean:
    """A random walk for the series that their last value predicts better than their mean does."""
    equations, columns, one, _ = random_walk(sample)
    changes = root_mean_square(sample.y[:, equations] - sample.x[:, columns[:, 0]] * one[:, 0])
    return PriorMean(equations, columns, one * (changes < sample.sd[equations])[:, None])


PRIOR_MEANS: dict[str, Callable[[Sample], PriorMean]] = {
    "autoregression": pooled_autoregression,
    "first_lag": partial(pooled_autoregression, longest=1),
    "marginal": marginal_autoregression,
    "random_walk": random_walk,
    "persistent": persistent,
}


def centred(sample: Sample, name: str, allowed: Bools | bool = True) -> Centred:
    """The sample net of the prior mean ``name``, which is zero where it is not ``allowed``."""
    if name == "zero":
        nothing = PriorMean(np.empty(0, int), np.empty((0, 0), int), sample.y[:0, :0])
        return Centred(nothing, sample.y, sample.cross)
    if name not in sample.prior_means:
        equations, columns, values, df = PRIOR_MEANS[name](sample)
        values = values * np.broadcast_to(allowed, sample.cross.shape)[equations[:, None], columns]
        y = copied(sample.y.T).T
        y[:, equations] -= np.einsum("tkj,kj->tk", sample.x[:, columns], values)
        cross = copied(sample.cross)
        cross[equations] = by_rows(sample.cross_left, equations, columns, values, row_size=sample.p)
        sample.prior_means[name] = Centred(PriorMean(equations, columns, values, df), y, cross)
    return sample.prior_means[name]
