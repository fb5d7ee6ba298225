"""The average of a validated sparse fit and dense ones. It is linear, like each of them.

Validation sets each member's tightness and drops one that fails. It does not fit the weights,
whose estimation error would undo what averaging gains.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate, Member, Tuning
from sparsevar.core.problem import Problem, root_mean_square, row_weights
from sparsevar.core.sample import Sample
from sparsevar.estimation.level import locally_centred
from sparsevar.estimation.penalized import penalized_likelihood
from sparsevar.estimation.prior_means import centred
from sparsevar.estimation.settings import Settings
from sparsevar.options import CV
from sparsevar.selection.scorers import ValidationScorer

# Prior variances of what all features explain together, over the error variance.
SIGNALS = np.append(0.0, 2.0 ** np.arange(-8, 7))
TAIL_DF = 4  # Of the Student t rows that the volatility weights assume: heavy, with a variance.

Features = tuple[Floats, Callable[[Floats], Floats]]  # And from their coefficients back to B.

FAILING = 1.05  # Of the best member's validation error. A worse member is dropped.
DOUBT = 0.5  # Standard errors by which a looser prior must win. Regimes change after validation.
LOCAL_GAIN = 0.1  # The local member's level is an average of about the last twenty rows.

MINNESOTA, INNOVATION, LOCAL = "Minnesota ridge", "innovation ridge", "local ridge"
FEATURES_OF = {MINNESOTA: MINNESOTA, INNOVATION: INNOVATION, LOCAL: MINNESOTA}

# Dense, shrunken fits: ridge regressions toward a prior mean, for all equations at once.


def _lags(sample: Sample) -> Features:
    """All predictors, the older lags smaller: the Minnesota prior."""
    factors = sample.decay_factors(1.0)
    return sample.x * factors, lambda coef: coef * factors


def _innovations(sample: Sample) -> Features:
    """The innovation in each series' last value, given its older lags.

    In smooth series that is a tiny part of the lags, which the Minnesota prior shrinks away.
    """
    own, others = sample.own_lags(np.inf)[1], np.flatnonzero(sample.own < 0)
    gram = sample.moments(np.arange(len(own)), own)[0]
    slopes = np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[..., 0]
    filters = np.column_stack([np.ones(len(own)), -slopes])
    innovations = np.einsum("tkl,kl->tk", sample.x[:, own], filters)
    sd = root_mean_square(innovations)
    sd[sd <= 1e-7] = np.inf

    def back(coef: Floats) -> Floats:
        lags = np.zeros((len(coef), sample.p))
        lags[:, own] = (coef[:, : len(own)] / sd)[:, :, None] * filters
        lags[:, others] = coef[:, len(own) :]
        return lags

    return np.hstack([innovations / sd, sample.x[:, others]]), back


FEATURES = {"Minnesota ridge": _lags, "innovation ridge": _innovations}


def centres(sample: Sample) -> tuple[str, ...]:
    """The prior means to try. Zero wins if series are so alike that own lags are not special."""
    return ("marginal", "zero") if sample.lag.any() else ("zero",)


class GaussianPrior(NamedTuple):
    centre: str
    signal: float


def volatility_weighted(problem: Problem) -> Problem:
    """Inverse-volatility row weights. Without them a few rows would dominate a dense fit."""
    given = row_weights(problem)
    sample = Sample(problem, standardize=True)
    errors = centred(sample, centres(sample)[0])[1]
    squares = (errors / np.maximum(root_mean_square(errors), 1e-300)) ** 2
    weights = given / (TAIL_DF + squares.mean(axis=1) * given.mean() / np.maximum(given, 1e-300))
    return replace(problem, row_weights=weights * given.sum() / weights.sum())


class Ridge:
    """The solutions on one sample for every prior, from one decomposition."""

    def __init__(self, sample: Sample, name: str) -> None:
        self.sample = sample
        z, back = FEATURES[name](sample)
        wide, total = z.shape[1] > len(z), max(np.vdot(z, z), 1e-300)
        eigenvalues, vectors = np.linalg.eigh(z @ z.T if wide else z.T @ z)
        real = eigenvalues > 1e-12 * total
        roots, vectors = np.sqrt(eigenvalues[real]), vectors[:, real]
        left, right = (vectors, z.T @ vectors / roots) if wide else (z @ vectors / roots, vectors)
        self._information = sample.n * roots**2 / total
        self._directions = back((right / roots).T)
        self._projections = {name: centred(sample, name)[1].T @ left for name in centres(sample)}

    def _kept(self, prior: GaussianPrior) -> Floats:
        """The share of each component's least-squares fit that survives."""
        return prior.signal * self._information / (1 + prior.signal * self._information)

    def df(self, prior: GaussianPrior) -> Floats:
        return (
            np.full(self.sample.q, self._kept(prior).sum())
            + centred(self.sample, prior.centre)[0].df
        )

    def coef(self, prior: GaussianPrior) -> Floats:
        coef = self._projections[prior.centre] * self._kept(prior) @ self._directions
        equations, columns, values, _ = centred(self.sample, prior.centre)[0]
        coef[equations[:, None], columns] += values
        return coef

    @cached_property
    def _holdout(self) -> tuple[Floats, dict[str, Floats]]:
        """The holdout's components, and its residuals under each prior mean."""
        x, y, _ = self.sample.holdout
        left = {name: y - x @ self.coef(GaussianPrior(name, 0.0)).T for name in self._projections}
        return x @ self._directions.T, left

    def holdout_errors(self, prior: GaussianPrior) -> Floats:
        components, left = self._holdout
        fitted = components * self._kept(prior) @ self._projections[prior.centre].T
        return (left[prior.centre] - fitted) * np.sqrt(self.sample.holdout.weights)


def _choose_prior(ridges: list[Ridge]) -> GaussianPrior:
    """The first, tightest prior that predicts about as well as the best, with all series alike."""
    priors = [
        GaussianPrior(name, signal) for name in centres(ridges[0].sample) for signal in SIGNALS
    ]

    def squares(prior: GaussianPrior) -> Floats:
        return np.vstack([r.holdout_errors(prior) * r.sample.y_scale for r in ridges]) ** 2 + 1e-200

    best = squares(min(priors, key=lambda prior: np.log(squares(prior).mean(axis=0)).sum()))

    def is_as_good(prior: GaussianPrior) -> bool:
        regrets = ((squares(prior) - best) / best.mean(axis=0)).mean(axis=1)
        return bool(regrets.mean() <= DOUBT * regrets.std() / np.sqrt(len(regrets)))

    return next(filter(is_as_good, priors))


class _Rows(NamedTuple):
    """A ridge member is fitted with inverse-volatility weights, and scored without them."""

    plain: Problem
    weighted: Problem
    sample: Sample

    @classmethod
    def of(cls, problem: Problem) -> "_Rows":
        weighted = volatility_weighted(problem)
        return cls(problem, weighted, Sample(weighted, standardize=True))

    def folds(self, cv: CV) -> tuple[Sample, ...]:
        pairs = zip(
            *(part.rows.folds(part, cv) for part in (self.weighted, self.plain)), strict=True
        )
        return tuple(Sample(train, True, test, self.sample) for (train, _), (_, test) in pairs)


def ensemble(problem: Problem, settings: Settings, tuning: Tuning | None = None) -> Estimate:
    sparse = penalized_likelihood(problem, settings.sparse_member, tuning)
    arrangement = Arrangement(problem)
    if not (arrangement.columns.size and arrangement.equations.size):
        return sparse
    fixed = _Rows.of(arrangement.problem)
    # With a single lag, its innovation is the lag itself.
    several = len(set(fixed.sample.lag[fixed.sample.own >= 0].tolist())) > 1
    rows = dict.fromkeys([MINNESOTA, INNOVATION][: 1 + several], fixed)
    if problem.level == "optional":
        rows[LOCAL] = _Rows.of(locally_centred(arrangement.problem, LOCAL_GAIN))
    members = (tuning.members if tuning else ()) or _validated(rows, sparse, settings)

    first, *others = members
    coef, df = first.weight * sparse.coef, first.weight * sparse.df
    coef[~sparse.varying] = sparse.coef[~sparse.varying]
    for member in (member for member in others if member.weight):
        sample, prior = rows[member.name].sample, GaussianPrior(member.centre, member.signal)
        ridge = Ridge(sample, FEATURES_OF[member.name])
        dense = ridge.coef(prior) * sample.y_scale[:, None] / sample.x_scale
        coef = coef + member.weight * arrangement.restore(dense)
        df = df + member.weight * arrangement.restore_each(ridge.df(prior), 0.0)
    average = Estimate.of(problem, coef, sparse.covariance)
    return replace(
        sparse.choosing(members=members), coef=coef, free_coef=average.free_coef, df=df,
        intercept=average.intercept, sparse_coef=sparse.coef,
    )  # fmt: skip


def _validated(rows: dict[str, _Rows], sparse: Estimate, settings: Settings) -> tuple[Member, ...]:
    """A sparse member that an information criterion tuned has no validation error, and stays."""
    validated = isinstance(settings.select, CV)
    cv = settings.select if isinstance(settings.select, CV) else CV()
    full = Sample(rows[MINNESOTA].plain, settings.standardize)
    chosen = [row for row in sparse.report.candidates if row.selected and row.stage != "precision"]
    members = [Member("sparse", 0.0, chosen[0].score if validated else np.nan)]
    folds: dict[Sample, tuple[Sample, ...]] = {}
    for name, part in rows.items():
        if part.sample not in folds:
            folds[part.sample] = part.folds(cv)
        ridges = [Ridge(fold, FEATURES_OF[name]) for fold in folds[part.sample]]
        prior = _choose_prior(ridges)
        errors = {ridge.sample: ridge.holdout_errors(prior) for ridge in ridges}
        score = ValidationScorer(full, folds[part.sample], 1).prediction_error(errors).sum()
        members.append(Member(name, 0.0, float(score), *prior))
    scores = np.array([member.score for member in members])
    shares = ~(scores > FAILING * np.nanmin(scores)) * 1.0
    # The member around a moving level counts as much as all those around a fixed one.
    local = np.array([member.name == LOCAL for member in members])
    shares[~local] /= max(shares[~local].sum(), 1.0)
    weights = (shares / shares.sum()).tolist()
    return tuple(each._replace(weight=w) for each, w in zip(members, weights, strict=True))
