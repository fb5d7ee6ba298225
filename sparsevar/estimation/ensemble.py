"""The plain average of a validated sparse fit and dense ones. It is linear, like each of them.

Validation sets each member's tightness and drops one that fails. It does not fit the weights,
whose estimation error would undo what averaging gains.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate, Estimator, Member
from sparsevar.core.problem import Problem, effective_rows, mean
from sparsevar.core.sample import Sample
from sparsevar.estimation.penalized import PenalizedLikelihood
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


@dataclass(frozen=True)
class Ensemble:
    """Once ``settled``, it has its ``members`` and ``priors``, and validates nothing."""

    settings: Settings
    sparse: Estimator | None = None
    members: tuple[Member, ...] = ()
    priors: tuple[GaussianPrior, ...] = ()

    def fit(self, problem: Problem) -> Estimate:
        sparse = (self.sparse or PenalizedLikelihood(self.settings.sparse_member)).fit(problem)
        arrangement = Arrangement(problem)
        if not (arrangement.columns.size and arrangement.equations.size):
            return sparse
        calm = calmed(arrangement.problem)
        sample = Sample(calm, standardize=True)
        chosen = (
            self if self.members else self._validated(arrangement.problem, calm, sample, sparse)
        )

        first, *others = chosen.members
        coef, df = first.weight * sparse.coef, first.weight * sparse.df
        coef[~sparse.varying] = sparse.coef[~sparse.varying]
        for member, prior in zip(others, chosen.priors, strict=True):
            ridge = Ridge(sample, member.name)
            dense = ridge.coef(prior) * sample.y_scale[:, None] / sample.x_scale
            coef = coef + member.weight * arrangement.restore(dense)
            df = df + member.weight * arrangement.restore_each(ridge.df(prior), 0.0)
        average = Estimate.of(problem, coef, sparse.precision)
        return replace(
            sparse, coef=coef, free_coef=average.free_coef, df=df,
            intercept=average.intercept - _chance_drift(problem, average),
            sparse_coef=sparse.coef, members=chosen.members,
            settled=replace(chosen, sparse=sparse.settled),
        )  # fmt: skip

    def _validated(
        self, problem: Problem, calm: Problem, full: Sample, sparse: Estimate
    ) -> "Ensemble":
        """Dense members learn from the calmed rows, and are scored like the sparse one."""
        select = self.settings.select
        assert isinstance(select, CV)
        pairs = zip(calm.rows.folds(calm, select), problem.rows.folds(problem, select), strict=True)
        folds = tuple(Sample(train, True, test, full) for (train, _), (_, test) in pairs)
        scorer = ValidationScorer(Sample(problem, self.settings.standardize), folds, 1)
        rows = [row for row in sparse.candidates if row.selected and row.stage != "precision"]
        scores, priors = {"sparse": rows[0].score}, []
        # With a single lag, its innovation is the lag itself.
        for name in list(FEATURES)[: 1 + (len(set(full.lag[full.own >= 0].tolist())) > 1)]:
            ridges = [Ridge(fold, name) for fold in folds]
            priors.append(_choose_prior(ridges))
            errors = {ridge.sample: ridge.holdout_errors(priors[-1]) for ridge in ridges}
            scores[name] = float(scorer.prediction_error(errors).sum())
        kept = np.array(list(scores.values())) <= FAILING * min(scores.values())
        members = map(Member, scores, (kept / kept.sum()).tolist(), scores.values())
        return replace(self, members=tuple(members), priors=tuple(priors))
