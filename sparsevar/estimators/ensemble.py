"""The plain average of a validated sparse fit and dense ones. It is linear, like each of them.

Validation sets each member's tightness and drops one that fails. It does not fit the weights,
whose estimation error would undo what averaging gains.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Estimate, Estimator, Member
from sparsevar.core.problem import Problem
from sparsevar.core.sample import Sample
from sparsevar.estimators.dense import FEATURES, SIGNALS, Ridge, calmed
from sparsevar.estimators.penalized.estimator import PenalizedLikelihood
from sparsevar.estimators.settings import Settings
from sparsevar.options import CV
from sparsevar.selection.validation import ValidationScorer

FAILING = 1.1  # Of the best member's validation error. A member that is this bad spoils the mean.
DOUBT = 0.5  # Standard errors by which a looser prior must win. Regimes change after validation.


def _choose_signal(ridges: list[Ridge]) -> float:
    """The tightest prior that predicts about as well as the best, with every series alike."""
    errors = [[r.holdout_errors(signal) * r.sample.y_scale for r in ridges] for signal in SIGNALS]
    squares = np.array([np.vstack(folds) for folds in errors]) ** 2 + 1e-200
    best = np.log(squares.mean(axis=1)).sum(axis=1).argmin()
    regrets = ((squares - squares[best]) / squares[best].mean(axis=0)).mean(axis=2)  # [signal, row]
    doubt = DOUBT * regrets.std(axis=1) / np.sqrt(regrets.shape[1])
    return float(SIGNALS[np.argmax(regrets.mean(axis=1) <= doubt)])


@dataclass(frozen=True)
class Ensemble:
    """Once ``settled``, it has its ``members`` and ``signals``, and validates nothing."""

    settings: Settings
    sparse: Estimator | None = None
    members: tuple[Member, ...] = ()
    signals: tuple[float, ...] = ()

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
        for member, signal in zip(others, chosen.signals, strict=True):
            ridge = Ridge(sample, member.name)
            dense = ridge.coef(signal) * sample.y_scale[:, None] / sample.x_scale
            coef = coef + member.weight * arrangement.restore(dense)
            df = df + member.weight * arrangement.restore_each(ridge.df(signal), 0.0)
        mean = Estimate.of(problem, coef, sparse.precision)
        return replace(
            sparse, coef=coef, free_coef=mean.free_coef, intercept=mean.intercept, df=df,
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
        scores, signals = {"sparse": rows[0].score}, []
        # With a single lag, its innovation is the lag itself.
        for name in list(FEATURES)[: 1 + (len(set(full.lag[full.own >= 0].tolist())) > 1)]:
            ridges = [Ridge(fold, name) for fold in folds]
            signals.append(_choose_signal(ridges))
            errors = {ridge.sample: ridge.holdout_errors(signals[-1]) for ridge in ridges}
            scores[name] = float(scorer.prediction_error(errors).sum())
        kept = np.array(list(scores.values())) <= FAILING * min(scores.values())
        members = map(Member, scores, (kept / kept.sum()).tolist(), scores.values())
        return replace(self, members=tuple(members), signals=tuple(signals))
