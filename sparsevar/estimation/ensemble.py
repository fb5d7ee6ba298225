"""The plain average of a validated sparse fit and dense ones. It is linear, like each of them.

Validation sets each member's tightness and drops one that fails. It does not fit the weights,
whose estimation error would undo what averaging gains.
"""

from dataclasses import replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate, Member, Tuning
from sparsevar.core.problem import Problem, effective_rows, mean
from sparsevar.core.sample import Sample
from sparsevar.estimation.penalized import penalized_likelihood
from sparsevar.estimation.ridge import FEATURES, SIGNALS, GaussianPrior, Ridge, calmed, centres
from sparsevar.estimation.settings import Settings
from sparsevar.options import CV
from sparsevar.selection.scorers import ValidationScorer

FAILING = 1.05  # Of the best member's validation error. A member that is this bad spoils the mean.
DOUBT = 0.5  # Standard errors by which a looser prior must win. Regimes change after validation.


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


def _chance_drift(problem: Problem, estimate: Estimate) -> Floats:
    """The part of each series' mean change that is noise, by a garrote at AIC's price.

    A persistent series' constant is its drift, which a few rows estimate badly.
    """
    last, chance = np.flatnonzero(problem.lag == 1), np.zeros(len(problem.names))
    if problem.intercept and not problem.free.size:
        series = problem.own[last]
        drift = mean(problem, problem.y[:, series] - problem.x[:, last])
        noise = (
            2 * mean(problem, estimate.residuals(problem)[:, series] ** 2) / effective_rows(problem)
        )
        chance[series] = drift * noise / np.maximum(np.maximum(drift**2, noise), 1e-300)
    return chance


def ensemble(problem: Problem, settings: Settings, tuning: Tuning | None = None) -> Estimate:
    sparse = penalized_likelihood(problem, settings.sparse_member, tuning)
    arrangement = Arrangement(problem)
    if not (arrangement.columns.size and arrangement.equations.size):
        return sparse
    calm = calmed(arrangement.problem)
    sample = Sample(calm, standardize=True)
    members = tuning.members if tuning else ()
    members = members or _validated(arrangement.problem, calm, sample, sparse, settings)
    first, *others = members
    coef, df = first.weight * sparse.coef, first.weight * sparse.df
    coef[~sparse.varying] = sparse.coef[~sparse.varying]
    for member in others:
        ridge, prior = Ridge(sample, member.name), GaussianPrior(member.centre, member.signal)
        dense = ridge.coef(prior) * sample.y_scale[:, None] / sample.x_scale
        coef = coef + member.weight * arrangement.restore(dense)
        df = df + member.weight * arrangement.restore_each(ridge.df(prior), 0.0)
    average = Estimate.of(problem, coef, sparse.covariance)
    return replace(
        sparse.choosing(members=members), coef=coef, free_coef=average.free_coef, df=df,
        intercept=average.intercept - _chance_drift(problem, average), sparse_coef=sparse.coef,
    )  # fmt: skip


def _validated(
    problem: Problem, calm: Problem, full: Sample, sparse: Estimate, settings: Settings
) -> tuple[Member, ...]:
    """Ridge members are fitted with inverse-volatility weights, and scored without them.

    A sparse member that an information criterion tuned has no validation error, and always stays.
    """
    validated = isinstance(settings.select, CV)
    cv = settings.select if isinstance(settings.select, CV) else CV()
    pairs = zip(calm.rows.folds(calm, cv), problem.rows.folds(problem, cv), strict=True)
    folds = tuple(Sample(train, True, test, full) for (train, _), (_, test) in pairs)
    scorer = ValidationScorer(Sample(problem, settings.standardize), folds, 1)
    rows = [row for row in sparse.report.candidates if row.selected and row.stage != "precision"]
    members = [Member("sparse", 0.0, rows[0].score if validated else np.nan)]
    # With a single lag, its innovation is the lag itself.
    for name in list(FEATURES)[: 1 + (len(set(full.lag[full.own >= 0].tolist())) > 1)]:
        ridges = [Ridge(fold, name) for fold in folds]
        prior = _choose_prior(ridges)
        errors = {ridge.sample: ridge.holdout_errors(prior) for ridge in ridges}
        members.append(Member(name, 0.0, float(scorer.prediction_error(errors).sum()), *prior))
    scores = np.array([member.score for member in members])
    kept = ~(scores > FAILING * np.nanmin(scores))
    weights = (kept / kept.sum()).tolist()
    return tuple(each._replace(weight=w) for each, w in zip(members, weights, strict=True))
