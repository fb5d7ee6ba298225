"""Validating pairs of lambdas, in rows of one ``lambda_precision`` each.

Along a row the joint fit can stay at B = 0, be good in a narrow range, and then jump to
interpolation. So automatic grids are centred on the approximate fit, whose problem is convex.
"""

import numpy as np

from sparsevar.core.estimate import Candidate
from sparsevar.core.sample import BySample, Sample
from sparsevar.core.subproblems import (
    Accuracy,
    CoefficientSubproblem,
    JointFit,
    PrecisionSubproblem,
    alternate,
    edge_count,
)
from sparsevar.parallel import parallel_map
from sparsevar.selection.grid import Best, Grid, Search
from sparsevar.selection.paths import RATIO, precision_at, search_coefficients
from sparsevar.selection.scorers import MOST_ROWS_USED, CoefficientFit, Scorer, ValidationScorer

MAX_CELLS = 15  # To either side of a row's centre: a factor of about thirty in lambda.
PRECISION_RATIO, PRECISION_DEPTH = 0.4, 4e-3  # Coarse, because each value costs a whole row.
MAX_ROUNDS = 40  # A pair that has not converged after these is scored as it is.
# Cells are solved to these multiples of a path's tolerance. The user's grid is short, and its
# scores are read; one made from the data is long, and only its order matters.
FINE, ROUGH = 0.1, 3.0


def _lowest(row: list[Candidate]) -> float:
    return min(cell.score for cell in row)


class PairSearch:
    """``start`` holds the weights, and the coefficients that every cell starts from."""

    def __init__(
        self,
        scorer: Scorer,
        start: CoefficientFit,
        precision: PrecisionSubproblem,
        coef_grid: Grid,
        precision_grid: Grid,
    ) -> None:
        assert isinstance(scorer, ValidationScorer)  # A joint fit has no criterion of its own.
        self.scorer, self.start, self.precision = scorer, start, precision
        self.coef_grid, self.precision_grid = coef_grid, precision_grid
        top = max(map(precision.entry_lambda, scorer.scored))
        ratio, depth = PRECISION_RATIO**precision.power, PRECISION_DEPTH**precision.power
        if precision.weights[scorer.full].diagonal().any():  # It damps the fit with no edge too.
            top /= ratio
        self.lambdas = list(precision_grid.walk(top, ratio, depth))

    def all_pairs(self, joint: bool) -> Search:
        """The pair with the least prediction error (Rothman, Levina and Zhu, 2010)."""
        if not self.precision_grid.automatic:
            rows = self._rows(joint, self.lambdas)
        else:
            rows = self._descend()
            if joint:
                rows = self._climb(int(np.argmin([_lowest(row) for row in rows])))
        return Search.of([cell for row in rows for cell in row])

    def sequentially(self) -> tuple[Search, Search]:
        """Lee and Liu's (2012) order: ``lambda_coef`` at the middle ``lambda_precision`` by
        prediction error, and then ``lambda_precision`` by predictive likelihood."""
        middle = self._row(True, self.lambdas[len(self.lambdas) // 2])
        first, column = Search.of([cell._replace(stage="coefficients") for cell in middle]), []
        for value in self.lambdas:
            fits = {s: self._fit(s, first.best.lambda_coef, value) for s in self.scorer.scored}
            precisions = {sample: fit.precision for sample, fit in fits.items()}
            score = self.scorer.predictive_loss(self._errors(fits), precisions)
            edges = edge_count(precisions[self.scorer.scored[-1]].precision)
            cell = first.best._replace(stage="precision", lambda_precision=value)
            column.append(cell._replace(df=edges, score=score))
        return first, Search.of(column)

    def _rows(self, joint: bool, lambdas: list[float]) -> list[list[Candidate]]:
        return list(parallel_map(PairSearch._row, (self, joint), lambdas, self.scorer.n_jobs))

    def _descend(self) -> list[list[Candidate]]:
        """Approximate rows, two at a time, until a pair brings nothing better."""
        rows = self._rows(False, self.lambdas[:2])
        for first in range(2, len(self.lambdas), 2):
            best = min(map(_lowest, rows))
            rows += self._rows(False, self.lambdas[first : first + 2])
            if min(map(_lowest, rows)) >= best:
                break
        return rows

    def _climb(self, centre: int) -> list[list[Candidate]]:
        """Joint rows, until both neighbours of the best are known."""
        rows: dict[int, list[Candidate]] = {}
        while new := sorted(
            {centre - 1, centre, centre + 1} & {*range(len(self.lambdas))} - {*rows}
        ):
            rows.update(zip(new, self._rows(True, [self.lambdas[i] for i in new]), strict=True))
            centre = min(sorted(rows), key=lambda i: _lowest(rows[i]))
        return [rows[i] for i in sorted(rows)]

    def _row(self, joint: bool, lambda_precision: float) -> list[Candidate]:
        precisions = precision_at(self.precision, lambda_precision).precisions
        subproblem = self.start.subproblem.under(precisions, lambda_precision)
        if joint and not self.coef_grid.automatic:
            return [self._cell(subproblem, value) for value in self.coef_grid.values]
        search = search_coefficients(self.scorer, subproblem, self.coef_grid, "both").search
        return self._around(subproblem, search.best) if joint else list(search.candidates)

    def _around(self, subproblem: CoefficientSubproblem, centre: Candidate) -> list[Candidate]:
        row, best, ratio = [], Best(), RATIO**subproblem.power
        for k in range(MAX_CELLS):
            row.append(self._cell(subproblem, centre.lambda_coef * ratio**k))
            best.improved_by(row[-1].score, row[-1].df)
            if row[-1].score == np.inf or (best.since >= 2 and row[-1].df > centre.df):
                break
        for k in range(1, MAX_CELLS):
            if row[0].score > _lowest(row) or row[0].df == 0:
                break
            row.insert(0, self._cell(subproblem, centre.lambda_coef / ratio**k))
        return row

    def _cell(self, subproblem: CoefficientSubproblem, lambda_coef: float) -> Candidate:
        fits = {}
        for sample in self.scorer.scored:
            fits[sample] = fit = self._fit(sample, lambda_coef, subproblem.lambda_precision)
            df = float(fit.solver.degrees_of_freedom(lambda_coef).sum())
            if fit.degenerate:
                return subproblem.candidate("both", lambda_coef, df, np.inf)
        score = float(self.scorer.prediction_error(self._errors(fits)).sum())
        return subproblem.candidate("both", lambda_coef, df, score)

    def _errors(self, fits: dict[Sample, JointFit]) -> BySample:
        regressions = self.start.subproblem.regressions
        return {s: regressions[s].holdout_errors(fit.solver.coef) for s, fit in fits.items()}

    def _fit(self, sample: Sample, lambda_coef: float, lambda_precision: float) -> JointFit:
        subproblem = self.start.subproblem
        regression, (tol, max_iter) = subproblem.regressions[sample], subproblem.accuracy
        start = subproblem.start(sample, lambda_coef, self.start.coefs[sample])
        solver = regression.solver(subproblem.weights[sample], start)
        joint = (regression, solver, lambda_coef, self.precision.penalty(sample, lambda_precision))
        if not self.coef_grid.automatic:
            return alternate(*joint, Accuracy(FINE * tol, max_iter))
        rough = Accuracy(ROUGH * tol, min(MAX_ROUNDS, max_iter))
        return alternate(*joint, rough, MOST_ROWS_USED * sample.room)
