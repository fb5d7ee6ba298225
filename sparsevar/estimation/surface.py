"""Validating a regression over pairs of penalties, in rows of one ``lambda_precision`` each.

Along a row the joint fit can stick at B = 0, then be good in a narrow range, and then ratchet to
interpolation. So grids made from the data are centred on the approximate fit, which is convex.
"""

import numpy as np

from sparsevar.estimation.alternation import JointFit, alternate
from sparsevar.estimation.coefficient_path import (
    CoefficientFit,
    CoefficientStep,
    exact_start,
    search_coefficients,
)
from sparsevar.estimation.grid import Best, levels
from sparsevar.estimation.precision_path import (
    PrecisionStep,
    edge_count,
    penalty_matrix,
    predictive_loss,
    search_precision,
)
from sparsevar.estimation.problem import Candidate
from sparsevar.estimation.stages import coupled
from sparsevar.estimation.tuning import Tuning
from sparsevar.parallel import parallel_map

MAX_COEF_STEPS = 15  # To either side of the centre.
PRECISION_RATIO, PRECISION_DEPTH = 0.4, 4e-3
MAX_ROUNDS = 40  # A cell that is still moving after these is scored where it stands.


def _leader(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)


class Surface:
    """``start`` holds the weights, and the coefficients that every cell starts from."""

    def __init__(self, tuning: Tuning, start: CoefficientFit, precision: PrecisionStep) -> None:
        self.tuning, self.start, self.precision = tuning, start, precision
        top = max(precision.entry_level(i) for i in tuning.scored)
        ratio, depth = PRECISION_RATIO**precision.power, PRECISION_DEPTH**precision.power
        if precision.weights[0].diagonal().any():  # Above the first edge it still damps the fit.
            top /= ratio
        self.levels = list(levels(tuning.settings.lambda_precision, top, ratio, depth))

    def search_pairs(self) -> Candidate:
        """The pair with the least prediction error (Rothman, Levina and Zhu, 2010)."""
        settings, joint = self.tuning.settings, self.tuning.settings.method == "joint"
        if settings.lambda_precision is not None:
            rows = self._rows(joint, self.levels)
        else:
            rows = self._descend()
            if joint:
                rows = self._climb(min(range(len(rows)), key=lambda i: _leader(rows[i]).score))
        candidates = [candidate for row in rows for candidate in row]
        self.tuning.candidates.extend(candidates)
        return _leader(candidates)

    def search_in_turn(self) -> tuple[Candidate, Candidate]:
        """Lee and Liu's (2012) order: ``lambda_coef`` at the middle ``lambda_precision`` by
        prediction error, and then ``lambda_precision`` by predictive likelihood."""
        middle = self.levels[len(self.levels) // 2]
        row = [candidate._replace(stage="coefficients") for candidate in self._row(True, middle)]
        first, column = _leader(row), []
        for level in self.levels:
            fits = {i: self._fit(i, first.lambda_coef, level) for i in self.tuning.scored}
            errors = {
                i: self.start.step.regressions[i].holdout_errors(fit.solver.coef)
                for i, fit in fits.items()
            }
            score = predictive_loss({i: fit.precision for i, fit in fits.items()}, errors)
            edges = edge_count(fits[self.tuning.scored[-1]].precision.precision)
            column.append(
                first._replace(stage="precision", lambda_precision=level, df=edges, score=score)
            )
        self.tuning.candidates.extend(row + column)
        return first, _leader(column)

    def _rows(self, joint: bool, chosen: list[float]) -> list[list[Candidate]]:
        return list(parallel_map(Surface._row, (self, joint), chosen, self.tuning.n_jobs))

    def _descend(self) -> list[list[Candidate]]:
        """Approximate rows, two at a time, until a pair brings nothing better."""
        rows = self._rows(False, self.levels[:2])
        for first in range(2, len(self.levels), 2):
            best = min(_leader(row).score for row in rows)
            rows += self._rows(False, self.levels[first : first + 2])
            if min(_leader(row).score for row in rows) >= best:
                break
        return rows

    def _climb(self, centre: int) -> list[list[Candidate]]:
        """Joint rows, until both neighbours of the best are known."""
        rows: dict[int, list[Candidate]] = {}
        while new := [
            i
            for i in (centre - 1, centre, centre + 1)
            if 0 <= i < len(self.levels) and i not in rows
        ]:
            rows.update(zip(new, self._rows(True, [self.levels[i] for i in new]), strict=True))
            centre = min(sorted(rows), key=lambda i: _leader(rows[i]).score)
        return [rows[i] for i in sorted(rows)]

    def _row(self, joint: bool, lambda_precision: float) -> list[Candidate]:
        apart, grid = self.tuning.apart(), self.tuning.settings.lambda_coef
        choice = search_precision(apart, self.precision, lambda_precision, "")
        step = coupled(self.start.step, choice)
        if joint and grid is not None:
            return [self._cell(step, level) for level in levels(grid, 0, 0, 0)]
        centre = search_coefficients(apart, step, grid, "both").chosen
        assert centre is not None
        return self._around(step, centre) if joint else apart.candidates

    def _around(self, step: CoefficientStep, centre: Candidate) -> list[Candidate]:
        row, best = [], Best()
        for k in range(MAX_COEF_STEPS):
            row.append(self._cell(step, centre.lambda_coef * step.ratio**k))
            best.improved_by(row[-1].score, row[-1].df)
            if row[-1].score == np.inf or (best.since >= 2 and row[-1].df > centre.df):
                break
        for k in range(1, MAX_COEF_STEPS):
            if _leader(row) is not row[0] or row[0].df == 0:
                break
            row.insert(0, self._cell(step, centre.lambda_coef / step.ratio**k))
        return row

    def _cell(self, step: CoefficientStep, level: float) -> Candidate:
        coefs = {}
        for i in self.tuning.scored:
            fit = self._fit(i, level, step.lambda_precision)
            coefs[i], df = fit.solver.coef, float(fit.solver.degrees_of_freedom(level).sum())
            if fit.degenerate:
                return step.candidate("both", level, df, np.inf)
        score = float(self.tuning.prediction_error(step.regressions, coefs).sum())
        return step.candidate("both", level, df, score)

    def _fit(self, i: int, lambda_coef: float, lambda_precision: float) -> JointFit:
        regression, weights = self.start.step.regressions[i], self.start.step.weights[i]
        exact = exact_start(regression, weights, lambda_coef)
        solver = regression.solver(weights, self.start.coefs[i] if exact is None else exact)
        problem = (regression, solver, lambda_coef)
        penalty = penalty_matrix(lambda_precision, self.precision.weights[i])
        tol, settings = self.tuning.path_tol, self.tuning.settings
        if settings.lambda_coef is not None:  # A given grid is short, and its scores are read.
            return alternate(*problem, penalty, 0.1 * tol, settings.max_iter)
        bound = 0.9 * regression.sample.room
        return alternate(*problem, penalty, 3 * tol, min(MAX_ROUNDS, settings.max_iter), bound)
