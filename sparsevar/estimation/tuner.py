"""Setting up each subproblem with its weights, and tuning the precision's."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevar.arrays import Bools, Floats
from sparsevar.core.arrangement import Arrangement
from sparsevar.core.estimate import Candidate, Shape
from sparsevar.core.groups import Grouping, group
from sparsevar.core.problem import Problem
from sparsevar.core.regression import Regression
from sparsevar.core.sample import BySample, Sample
from sparsevar.core.subproblems import Accuracy, CoefficientSubproblem, PrecisionSubproblem
from sparsevar.estimation.prior_means import centred
from sparsevar.estimation.settings import Settings
from sparsevar.linalg.passes import by_rows, rescaled
from sparsevar.options import CV, Criterion, GroupLasso, Lasso, Penalty
from sparsevar.selection.grid import AUTOMATIC, Grid, Search, Table
from sparsevar.selection.paths import (
    choose_shape,
    on_all_samples,
    precision_at,
    search_coefficients,
    search_precision,
)
from sparsevar.selection.scorers import (
    CoefficientFit,
    CriterionScorer,
    PrecisionChoice,
    Scorer,
    ValidationScorer,
)

# Candidates are solved to this share of a correlation's sampling error: finely where that costs
# nothing, and more roughly where the errors of many coefficients average out in the score.
PATH_TOL, ROUGH_PATH_TOL, MANY_COEFFICIENTS = 5e-3, 1e-2, 10_000
# The graphical lasso's tolerance bounds its last change, and what is left is a fraction of that.
PRECISION_SLACK = 5
# With this many lags a pilot keeps most groups and is nearly a ridge: dear to solve, and slow to
# change. So its path takes longer strides, and it is not repeated under each precision.
LONG_GROUP, LONG_STRIDE, LONG_PATH_TOL = 36, 3.0, 1.5e-2


def _scorer(problem: Problem, settings: Settings) -> Scorer:
    select, standardize = settings.select, settings.standardize
    full = Sample(problem, standardize, settings.holdout)
    if isinstance(select, Criterion):
        return CriterionScorer(full, select, settings.predictors or full.p)
    folds = problem.rows.folds(problem, select) if isinstance(select, CV) else ()
    scored = tuple(Sample(train, standardize, test, full) for train, test in folds)
    return ValidationScorer(full, scored or (full,), select.n_jobs)


def adaptive_weights(weights: Floats, pilot: Floats, gamma: float) -> Floats:
    """Unpenalised terms stay so; the others are forced to zero where the pilot is zero."""

    def reweighted(weights: Floats, pilot: Floats) -> Floats:
        kept, result = (pilot != 0) & (weights > 0), np.where(weights > 0, np.inf, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            result[kept] = weights[kept] / np.abs(pilot[kept]) ** gamma
        return result

    return by_rows(reweighted, weights, pilot)


@dataclass(frozen=True)
class Tuner:
    """An arranged problem, with all that a schedule needs to tune it."""

    problem: Problem
    settings: Settings
    scorer: Scorer
    grouping: Grouping
    weights: BySample  # The grouping's, less those that prescreening dropped.

    @classmethod
    def of(cls, arrangement: Arrangement, settings: Settings) -> "Tuner":
        settings = replace(
            settings,
            weights=arrangement.by_coefficient(settings.weights),
            precision_weights=arrangement.by_response(settings.precision_weights),
            precision=arrangement.by_response(settings.precision),
            holdout=settings.holdout and arrangement.arrange(settings.holdout),
        )
        problem, scorer = arrangement.problem, _scorer(arrangement.problem, settings)
        grouping = group(problem, settings.penalty, settings.weights)
        weights = grouping.weights
        return cls(problem, settings, scorer, grouping, dict.fromkeys(scorer.samples, weights))

    @property
    def full(self) -> Sample:
        return self.scorer.full

    def path_accuracy(self, slack: float = 1.0) -> Accuracy:
        tol, max_iter = self.settings.accuracy
        share = ROUGH_PATH_TOL if self.full.p * self.full.q > MANY_COEFFICIENTS else PATH_TOL
        if self.group_size >= LONG_GROUP:  # A violation is a norm over the whole group.
            share = LONG_PATH_TOL * np.sqrt(self.group_size)
        return Accuracy(slack * max(tol, share / np.sqrt(self.full.n)), max_iter)

    @property
    def group_size(self) -> float:
        starts = self.grouping.starts
        return 1.0 if starts is None else starts[-1] / (len(starts) - 1)

    def units(self, sample: Sample) -> Floats:
        """What each equation's penalty is measured against."""
        return sample.noise if self.settings.equalize else np.ones(sample.q)

    def shaped_weights(self, sample: Sample, own_weight: float) -> Floats:
        weights, own = self.weights[sample].copy(), self.grouping.own.ravel().nonzero()[0]
        own = own[weights.take(own) < np.inf]
        weights.put(own, own_weight * weights.take(own))
        return weights

    def separate_subproblem(self, shape: Shape) -> CoefficientSubproblem:
        """The equations one by one. Equalized, a lambda is the same t threshold in each."""
        samples, by_group = self.scorer.samples, self.grouping.by_equation
        allowed = shape.centre == "zero" or self.grouping.allowed
        return CoefficientSubproblem(
            shape,
            {
                s: Regression(s, self.grouping, shape, centred(s, shape.centre, allowed))
                for s in samples
            },
            {
                s: self.shaped_weights(s, shape.own_weight) / by_group(self.units(s))
                for s in samples
            },
            {s: np.diag(self.units(s) ** -2.0) for s in samples},
            self.path_accuracy(),
            power=LONG_STRIDE if self.group_size >= LONG_GROUP else 1.0,
        )

    def fit_with(
        self, problem: Problem, penalty: Penalty, allowed: Bools, shape: Shape, label: str
    ) -> CoefficientFit:
        """A preliminary fit of the separate equations, under another penalty."""
        grouping = group(problem, penalty, np.where(allowed, 1.0, np.inf))
        weights = dict.fromkeys(self.weights, grouping.weights)
        subproblem = replace(self, grouping=grouping, weights=weights).separate_subproblem(shape)
        return on_all_samples(search_coefficients(self.scorer, subproblem, AUTOMATIC, label))

    def prescreened(self) -> tuple["Tuner", tuple[Candidate, ...]]:
        """Drop the predictors that a group lasso on whole rows of B drops (Lee and Liu, 2012)."""
        q, shape = self.full.q, self.settings.shapes.first._replace(centre="zero")
        rows = replace(self.problem, partition=np.tile(self.problem.source, (q, 1)))
        allowed = np.tile(self.grouping.allowed.any(axis=0), (q, 1))
        fit = self.fit_with(rows, GroupLasso(), allowed, shape, "prescreen")
        weights = {sample: self.grouping.without(coef == 0) for sample, coef in fit.coefs.items()}
        return replace(self, weights=weights), fit.search.candidates

    def _in_entry_units(self, matrix: Floats, scatter: Floats) -> Floats:
        """Equalized, a tuned penalty applies on the residuals' correlation scale."""
        if not (self.settings.equalize and self.settings.lambda_precision.automatic):
            return matrix
        return rescaled(matrix, np.sqrt(scatter.diagonal()))

    def precision_subproblem(
        self, fit: CoefficientFit, guard_diagonal: bool = True, earlier: Table = ()
    ) -> tuple[PrecisionSubproblem, tuple[Candidate, ...]]:
        """The graphical lasso of a fit's residuals, and the candidates of its pilot, if any.

        ``guard_diagonal`` penalises the diagonal too, on each sample where the coefficients could
        interpolate.
        """
        given, adaptive = self.settings.precision_weights, self.settings.adaptive
        regressions, scatters, weights, errors = fit.subproblem.regressions, {}, {}, {}
        for sample, regression in regressions.items():
            scatters[sample] = scatter = regression.scatter(fit.coefs[sample])
            entries = np.ones(scatter.shape) if given is None else given.copy()
            guarded = guard_diagonal and regression.can_interpolate(fit.subproblem.weights[sample])
            np.fill_diagonal(entries, guarded)
            weights[sample] = self._in_entry_units(entries, scatter)
            errors[sample] = regression.holdout_errors(fit.coefs[sample])
        residuals_of = fit.subproblem.candidate("coefficients", fit.lambda_coef, np.nan, np.nan)
        accuracy = self.path_accuracy(PRECISION_SLACK)
        coef = fit.coefs[self.full]
        plain = PrecisionSubproblem(scatters, weights, errors, accuracy, residuals_of, coef)
        if adaptive is None or not adaptive.precision:
            return plain, ()
        if adaptive.pilot == "ols":
            exact = {
                s: r.scatter(r.least_squares(self.grouping.allowed)) for s, r in regressions.items()
            }
            pilot = precision_at(replace(plain, scatters=exact), 0.0)
        else:
            grid = AUTOMATIC.resumed(earlier, "precision pilot")
            pilot = search_precision(self.scorer, plain, grid, "precision pilot")
        sizes = {s: self._in_entry_units(pilot.precisions[s], scatters[s]) for s in scatters}
        weights = {s: adaptive_weights(weights[s], sizes[s], adaptive.gamma) for s in scatters}
        return replace(plain, weights=weights, power=1 + adaptive.gamma), pilot.search.candidates

    def precision_given(
        self, fit: CoefficientFit, guard_diagonal: bool = True, earlier: Table = ()
    ) -> PrecisionChoice:
        """``earlier`` holds the candidates of the last such search, if this one repeats it."""
        subproblem, pilot = self.precision_subproblem(fit, guard_diagonal, earlier)
        grid = self.settings.lambda_precision.resumed(earlier, "precision")
        choice = search_precision(self.scorer, subproblem, grid, "precision")
        return replace(choice, search=choice.search.after(pilot))


class CoefficientTuner:
    """The shape is settled once, here: on the pilot's paths if there is one, else on ``grid``."""

    def __init__(self, tuner: Tuner, grid: Grid) -> None:
        self.tuner, self.grid, self.adaptive = tuner, grid, tuner.settings.adaptive
        paths = (tuner.scorer, grid, "coefficients")
        if self.adaptive is not None:
            paths = (tuner.scorer.lenient(), AUTOMATIC, "pilot")
        shape, self._shape_search = choose_shape(
            paths[0], tuner.separate_subproblem, tuner.settings.shapes, *paths[1:]
        )
        self.unweighted = tuner.separate_subproblem(shape)  # No precision couples it.
        self.candidates = self._shape_search.candidates  # All that was tried so far.
        self._common_pilot: BySample = {}  # Unless each subproblem is its own pilot.
        if self.adaptive is not None and self.adaptive.pilot == "ols":
            self._common_pilot = self._least_squares()
        elif self.adaptive is not None and self.adaptive.pilot == "lasso":
            lassos = tuner.fit_with(tuner.problem, Lasso(), tuner.grouping.allowed, shape, "pilot")
            self._common_pilot = lassos.coefs
            self.candidates += lassos.search.candidates

    def initial(self) -> CoefficientFit:
        coefs = {sample: np.zeros((sample.q, sample.p)) for sample in self.unweighted.regressions}
        return CoefficientFit(self.unweighted, np.nan, coefs, Search(self.candidates))

    def fit_separately(self) -> CoefficientFit:
        """Its search includes all the earlier ``candidates``."""
        searched = bool(self._shape_search.candidates)
        if searched and self.adaptive is None and not self._per_response:
            return self._shape_winner(self.tuner.scorer)
        if searched and self.adaptive is not None and not self._common_pilot:
            pilot = self._shape_winner(self.tuner.scorer.lenient())
            fit = self._search(self._reweighted(self.unweighted, pilot.coefs), self.grid)
            if self.tuner.group_size >= LONG_GROUP:
                self._common_pilot = pilot.coefs
        else:
            fit = self._search_with_pilot(self.unweighted, self.grid)
        return replace(fit, search=fit.search.after(self.candidates))

    def fit_given(
        self,
        precisions: BySample,
        lambda_precision: float,
        incumbent: CoefficientFit | None = None,
        earlier: Table = (),
    ) -> CoefficientFit:
        """``earlier`` holds the candidates of the last such search, if this one repeats it."""
        subproblem = self.unweighted.under(precisions, lambda_precision)
        grid = self.tuner.settings.lambda_coef
        if not self._per_response:  # Some equations' own winners lie far above the common one.
            grid = grid.resumed(earlier, "coefficients")
        return self._search_with_pilot(subproblem, grid, incumbent, earlier)

    def _search_with_pilot(
        self,
        subproblem: CoefficientSubproblem,
        grid: Grid,
        incumbent: CoefficientFit | None = None,
        earlier: Table = (),
    ) -> CoefficientFit:
        weighted, pilot = self.with_adaptive_weights(subproblem, earlier)
        fit = self._search(weighted, grid, incumbent)
        return replace(fit, search=fit.search.after(pilot))

    def with_adaptive_weights(
        self, subproblem: CoefficientSubproblem, earlier: Table = ()
    ) -> tuple[CoefficientSubproblem, Table]:
        """Also returns the candidates of the pilot's path, if one had to be run."""
        if self.adaptive is None:
            return subproblem, ()
        if self._common_pilot:
            return self._reweighted(subproblem, self._common_pilot), ()
        grid = self.tuner.settings.lambda_pilot.resumed(earlier, "pilot")
        pilot = search_coefficients(self.tuner.scorer.lenient(), subproblem, grid, "pilot")
        return self._reweighted(subproblem, on_all_samples(pilot).coefs), pilot.search.candidates

    @property
    def _per_response(self) -> bool:
        penalty = self.tuner.settings.penalty
        return isinstance(penalty, Lasso) and penalty.per_response

    def _search(
        self, subproblem: CoefficientSubproblem, grid: Grid, incumbent: CoefficientFit | None = None
    ) -> CoefficientFit:
        if grid.fixed:
            return on_all_samples(CoefficientFit(subproblem, grid.values[0], {}))
        scorer, label = self.tuner.scorer, "coefficients"
        return on_all_samples(
            search_coefficients(scorer, subproblem, grid, label, self._per_response, incumbent)
        )

    def _shape_winner(self, scorer: Scorer) -> CoefficientFit:
        """The separate fit whose path has already been run, in choosing the shape."""
        best = self._shape_search.best
        fit = search_coefficients(scorer, self.unweighted, Grid.at(best.lambda_coef), best.stage)
        return on_all_samples(replace(fit, search=self._shape_search))

    def _reweighted(
        self, subproblem: CoefficientSubproblem, pilot: BySample
    ) -> CoefficientSubproblem:
        assert self.adaptive is not None
        tuner, gamma, weights = self.tuner, self.adaptive.gamma, {}
        for sample, coef in pilot.items():
            # The pilot's own lags were already weighted once, so the weight's square root is used.
            shaped = tuner.shaped_weights(sample, np.sqrt(subproblem.shape.own_weight))
            shaped *= tuner.grouping.by_equation(tuner.units(sample)) ** (gamma - 1)
            weights[sample] = adaptive_weights(shaped, tuner.grouping.norms(coef), gamma)
        return replace(subproblem, weights=weights, power=1 + gamma)

    def _least_squares(self) -> BySample:
        allowed, regressions = self.tuner.grouping.allowed, self.unweighted.regressions
        if any(allowed.sum(axis=1).max() >= sample.room for sample in regressions):
            raise ValueError(
                "Adaptive(pilot='ols') needs more training rows than predictors. "
                "Use pilot='lasso' or 'auto'."
            )
        return {sample: part.least_squares(allowed) for sample, part in regressions.items()}
