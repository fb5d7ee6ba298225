"""What every tuning stage shares: the samples, the selector and the record of candidates."""

from dataclasses import dataclass, field, replace

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.estimation.arrangement import Arrangement
from sparsevar.estimation.folds import fold_problems
from sparsevar.estimation.grouping import Grouping, group
from sparsevar.estimation.problem import Candidate, Problem, Settings, Shape
from sparsevar.estimation.sample import Regression, Sample
from sparsevar.options import AIC, CV, Criterion, ValidationSet


@dataclass(frozen=True)
class Tuning:
    """``samples[0]`` holds all the rows. Under cross-validation the folds follow it.

    Every stage fits all samples alike, so a fold's weights and precision never see its holdout.
    """

    problem: Problem
    samples: list[Sample]
    settings: Settings
    grouping: Grouping
    criterion: Criterion | None  # None when scoring on held-out rows.
    screened: list[Bools] | None = None  # By sample: the coefficients that prescreening dropped.
    candidates: list[Candidate] = field(default_factory=list)

    @classmethod
    def of(cls, arrangement: Arrangement, settings: Settings) -> "Tuning":
        problem, settings = arrangement.problem, arrangement.arrange_settings(settings)
        select, standardize = settings.select, settings.standardize
        criterion = select if isinstance(select, Criterion) else None
        key = (standardize, None if criterion else select)
        if key not in arrangement.samples:
            full = Sample(problem, standardize, settings.holdout)
            folds = [
                Sample(train, standardize, test, full)
                for train, test in (
                    fold_problems(problem, select) if isinstance(select, CV) else []
                )
            ]
            arrangement.samples[key] = [full, *folds]
        grouping = group(problem, settings.penalty, settings.weights)
        return cls(problem, arrangement.samples[key], settings, grouping, criterion)

    @property
    def scored(self) -> range:
        """Positions of the samples that candidates are scored on."""
        if self.criterion is None and len(self.samples) > 1:
            return range(1, len(self.samples))
        return range(1)

    @property
    def path_tol(self) -> float:
        """Candidates are compared at a thousandth or so of a correlation's sampling error."""
        return max(self.settings.tol, 5e-3 / np.sqrt(self.samples[0].n))

    @property
    def n_jobs(self) -> int:
        select = self.settings.select
        return select.n_jobs if isinstance(select, CV | ValidationSet) else 1

    @property
    def sequential(self) -> bool:
        select = self.settings.select
        return isinstance(select, CV | ValidationSet) and select.sequential

    def regressions(self, shape: Shape) -> list[Regression]:
        return [Regression(sample, self.grouping, shape) for sample in self.samples]

    def piloting(self) -> "Tuning":
        """A pilot should err toward keeping too much: what it drops can never return."""
        return replace(self, criterion=AIC()) if self.criterion else self

    def apart(self) -> "Tuning":
        """A copy with its own record, for work whose candidates are merged later or not at all."""
        return replace(self, candidates=[])

    def prediction_error(self, regressions: list[Regression], coefs: dict[int, Floats]) -> Floats:
        """Each response's squared error per held-out row, on the full sample's scale."""
        full = self.samples[0]
        total, rows = np.zeros(full.q), 0
        for i in self.scored:
            errors = regressions[i].holdout_errors(coefs[i])
            total += (errors**2).sum(axis=0) * (self.samples[i].y_scale / full.y_scale) ** 2
            rows += len(errors)
        return total / rows
