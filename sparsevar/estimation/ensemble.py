"""The average of a validated sparse fit and dense ones. It is linear, like each of them.

Validation sets each member's tightness and drops one that fails. It does not fit the weights,
whose estimation error would undo what averaging gains.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate, Member, Tuning
from sparsevar.core.problem import Problem
from sparsevar.core.sample import Sample
from sparsevar.estimation.level import locally_centred
from sparsevar.estimation.penalized import penalized_likelihood
from sparsevar.estimation.ridge import SIGNALS, GaussianPrior, Ridge, calmed, centres
from sparsevar.estimation.settings import Settings
from sparsevar.options import CV
from sparsevar.selection.scorers import ValidationScorer

FAILING = 1.05  # Of the best member's validation error. A worse member is dropped.
DOUBT = 0.5  # Standard errors by which a looser prior must win. Regimes change after validation.
LOCAL_GAIN = 0.1  # The local member's level is an average of about the last twenty rows.

MINNESOTA, INNOVATION, LOCAL = "Minnesota ridge", "innovation ridge", "local ridge"
FEATURES_OF = {MINNESOTA: MINNESOTA, INNOVATION: INNOVATION, LOCAL: MINNESOTA}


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
        weighted = calmed(problem)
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
