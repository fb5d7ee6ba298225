"""Tuning the coefficients, with or without a precision, under one shape and its pilot fits."""

from dataclasses import replace

import numpy as np

from sparsevar.core.sample import BySample
from sparsevar.core.subproblems import CoefficientSubproblem
from sparsevar.estimators.penalized.tuner import Tuner, adaptive_weights
from sparsevar.options import Lasso
from sparsevar.selection.coefficient_path import on_all_samples, search_coefficients
from sparsevar.selection.grid import AUTOMATIC, Grid, Search, Table
from sparsevar.selection.scorer import CoefficientFit, Scorer
from sparsevar.selection.shapes import choose_shape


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
        given, regressions = self.tuner.settings.initial, self.unweighted.regressions
        coefs = {sample: np.zeros((sample.q, sample.p)) for sample in regressions}
        if given is not None:
            coefs = {
                s: r.locate(given * s.x_scale / s.y_scale[:, None]) for s, r in regressions.items()
            }
        return CoefficientFit(self.unweighted, np.nan, coefs, Search(self.candidates))

    def fit_separately(self) -> CoefficientFit:
        """Its search includes all the earlier ``candidates``."""
        searched = bool(self._shape_search.candidates)
        if searched and self.adaptive is None and not self._per_response:
            return self._shape_winner(self.tuner.scorer)
        if searched and self.adaptive is not None and not self._common_pilot:
            pilot = self._shape_winner(self.tuner.scorer.lenient())
            fit = self._search(self._reweighted(self.unweighted, pilot.coefs), self.grid)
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
        grid = AUTOMATIC.resumed(earlier, "pilot")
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
            # The pilot's own lags are already favoured once, so the root of the weight is enough.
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
