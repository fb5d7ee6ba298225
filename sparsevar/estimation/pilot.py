"""The cheap, robust regressions by whose errors outliers are judged.

Each series is regressed on its own lags, on any exogenous predictors, and on the few others that
are large before its outliers. Arrays are [series or predictor, row], in robust standard deviations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.outliers import BOUND, WIDER, shock_share, student_loss
from sparsevar.core.problem import Problem, Projection, row_weights
from sparsevar.core.sample import RIDGE, ROWS_PER_COEFFICIENT
from sparsevar.linalg.passes import by_rows

BULK = 0.8  # Scales come from this quantile: a fifth of the cells may be outliers.
BULK_WIDTH = float(special.ndtri((1 + BULK) / 2))  # That quantile of a standard normal's size.
TIE = 1e-5  # Of a series' range: smaller differences are rounding, even in single precision.
MOST_CAUSES, FALSE_CAUSES = 3, 0.01  # Of one series' outliers; and how often chance supplies one.
MOST_EXOG = 100  # With more, only those that precede outliers are used.
EXTREME = WIDER * BOUND  # Of a level. One such row can decide a least-squares coefficient.


def _moves(values: Floats, previous: Ints) -> Bools:
    """The cells that differ from the median and from the cell before.

    Only these tell the scale, so that events or steps are no outliers among constant stretches.
    """
    ordered, trim = np.sort(values), min(2, values.shape[1] // 4)
    whole, trimmed = (ordered[:, -1 - end] - ordered[:, end] for end in (0, trim))
    tolerance = np.maximum(TIE * trimmed, 1e-8 * np.minimum(whole, 1))[:, None]
    changed = (np.abs(values - values[:, previous]) > tolerance) | (previous < 0)
    return changed & (np.abs(values - _median(ordered)) > tolerance)


def _median(ordered: Floats) -> Floats:
    return ordered[:, [(ordered.shape[1] - 1) // 2, ordered.shape[1] // 2]].mean(1, keepdims=True)


def _scale(deviations: Floats, moves: Bools) -> Floats:
    """[series, 1]: a standard deviation that outliers leave alone; infinite for a constant."""
    sizes, count = np.sort(np.abs(deviations) * moves), np.maximum(moves.sum(1, keepdims=True), 1)
    beyond = ((1 - BULK) * (count - 1)).astype(int)
    rough = np.take_along_axis(sizes, -1 - beyond, axis=1) / BULK_WIDTH
    # A quantile is noisy in short samples, so it only says which errors the scale may count.
    squares = (np.minimum(sizes, BOUND * rough) ** 2).sum(axis=1, keepdims=True)
    return np.where(
        moves.any(1, keepdims=True), np.maximum(rough, np.sqrt(squares / count)), np.inf
    )


class PilotFit(NamedTuple):
    coef: sparse.csr_array
    y: Floats  # Net of the constant.
    scale: Floats  # [series, 1]; infinite for a constant.

    def innovations(self, x: Floats) -> Floats:
        return (self.y - self.coef @ x) / self.scale


class Pilot:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.exog, own = problem, problem.own < 0, np.flatnonzero(problem.own >= 0)
        k, previous = len(problem.names), problem.rows.earlier(np.ones(1, int))[:, 0]
        self.own = own[np.lexsort((problem.lag[own], problem.own[own]))].reshape(k, -1)
        self.lags = problem.lag[self.own[0]]
        self.earlier = problem.rows.earlier(self.lags)
        # The responses and then the exogenous predictors. A lag takes the units of its series.
        values, like = np.hstack([problem.y, problem.x[:, self.exog]]), problem.own.copy()
        like[self.exog] = np.arange(k, values.shape[1])
        moves = _moves(values.T.copy(), previous) & ~Projection(problem, values).constant[:, None]
        x, net, weighted = problem.x, values, problem
        for _ in range(3):  # An extreme value must not move the mean of its season, or a trend.
            if problem.free.size:
                x, net = (
                    Projection(weighted, v).remove(problem.free, v) for v in (problem.x, values)
                )
            median = _median(np.sort(z := net.T.copy()))
            unit = _scale(z - median, moves)
            z = (z - median) / unit
            shares = np.append(shock_share(np.abs(z).max(axis=0), EXTREME), 1.0)
            if not problem.free.size or shares.min() == 1:
                break
            shares = np.minimum(shares[:-1], shares[self.earlier].min(axis=1, initial=1))
            weighted = replace(problem, row_weights=row_weights(problem) * shares)
        self.moves, self.y = moves[:k], z[:k]
        self.x = np.subtract(x.T, median[like], order="C")
        self.x /= unit[like]
        self.y_unit, self.x_unit = (np.where(u < np.inf, u, 0) for u in (unit[:k], unit[like]))

    def first_fits(self) -> tuple[Floats, Ints, PilotFit]:
        """The autoregressions [series, lag], each series' predictors, and the fit on those.

        That fit discounts extreme values, unless they predict each other better out of sample, as
        seasonal peaks do, or replicates that start far from rest.
        """
        (k, n), x = self.y.shape, self.x * shock_share(self.x)
        own, exog = self.own[:, : n // ROWS_PER_COEFFICIENT], np.flatnonzero(self.exog)
        autoregressions = self._solve(own, x, self.y, self.y)
        z = self._fitted(own, autoregressions, x).innovations(x)
        exog = exog[: len(exog) * (len(exog) <= min(MOST_EXOG, n / 2 - own.shape[1]))]
        causes = self._causes(z)
        columns = np.hstack(
            [own, np.tile(exog, (k, 1)), np.where(np.isin(causes, exog), -1, causes)]
        )
        coef = self._solve(columns, x, self.y, z)
        fit, extreme = self._fitted(columns, coef, x), np.abs(self.x).max(axis=1) > EXTREME
        if (some := np.append(extreme, False)[columns].any(axis=1)).any():
            plain = self._solve(columns[some], self.x, self.y[some], None)
            errors = np.minimum(*(np.abs(fit.innovations(each)[some]) for each in (x, self.x)))
            gain = student_loss(errors) - student_loss(plain[:, -n:] / fit.scale[some])
            coef[some] = np.where(gain.sum(axis=1, keepdims=True) > 0, plain[:, :-n], coef[some])
            fit = self._fitted(columns, coef, x)
        return autoregressions[:, 1:], columns, fit

    def refit(self, columns: Ints, x: Floats, z: Floats) -> PilotFit:
        """On the cleaned predictors ``x``, which left the innovations ``z``."""
        return self._fitted(columns, self._solve(columns, x, self.y, z), x)

    def _solve(self, columns: Ints, x: Floats, y: Floats, z: Floats | None) -> Floats:
        """Each series' constant and coefficients. A column of -1 is padding.

        A row counts for less as its ``z`` is outlying, and as cleaning has changed its ``x``.
        Without ``z`` this is least squares, and the leave-one-out errors follow.
        """

        def solve(columns: Ints, y: Floats, shares: Floats) -> Floats:
            design = np.ones((len(y), columns.shape[1] + 1, y.shape[1]))
            design[:, 1:] = x[columns]
            change = self.x[columns] - design[:, 1:]
            design[:, 1:][columns < 0] = change[columns < 0] = 0.0
            weights = shares**2 / (1 + np.einsum("kmt,kmt->kt", change, change))
            weighted = design * (weights * row_weights(self.problem))[:, None]
            gram = weighted @ design.transpose(0, 2, 1)
            gram += RIDGE * np.eye(design.shape[1]) * (gram + RIDGE)
            coef = np.linalg.solve(gram, weighted @ y[..., None])[..., 0]
            if z is not None:
                return coef
            leverage = np.einsum("kmt,kmt->kt", np.linalg.inv(gram) @ weighted, design)
            errors = y - np.einsum("km,kmt->kt", coef, design)
            return np.hstack([coef, errors / np.maximum(1 - leverage, RIDGE)])

        shares = np.ones(y.shape) if z is None else shock_share(z)
        return by_rows(solve, columns, y, shares, row_size=(columns.shape[1] + 1) * y.shape[1])

    def _fitted(self, columns: Ints, coef: Floats, x: Floats) -> PilotFit:
        """A predictor may be right as it was, or as it is in ``x``. The scale allows either."""
        used, y = columns >= 0, self.y - coef[:, :1]
        entries = coef[:, 1:][used], (used.nonzero()[0], columns[used])
        matrix = sparse.csr_array(entries, (len(y), len(x)))
        errors = np.minimum(np.abs(y - matrix @ x), np.abs(y - matrix @ self.x))
        unbiased = np.sqrt(y.shape[1] / np.maximum(y.shape[1] - used.sum(axis=1, keepdims=True), 1))
        return PilotFit(matrix, y, np.maximum(_scale(errors, self.moves) * unbiased, TIE / 10))

    def _causes(self, z: Floats) -> Ints:
        """[series, cause]: other predictors that are large before its outliers, or -1."""
        signs, shared = np.sign(z) * (np.abs(z) > BOUND), np.flatnonzero(self.problem.shared)
        rows, x, n = signs.any(axis=0), self.x[shared], z.shape[1]
        x = np.clip(x, -BOUND, BOUND, out=x)
        x -= x.mean(axis=1, keepdims=True)
        variances = np.maximum(np.einsum("pt,pt->p", x, x) / n, TIE**2)
        chi2 = (signs[:, rows] @ x[:, rows].T) ** 2 / variances
        chi2 *= self.problem.own[shared] != np.arange(len(z))[:, None]
        least = 2 * np.log(max(len(shared), 1) / FALSE_CAUSES) * np.abs(signs).sum(1, keepdims=True)
        best = np.argsort(-chi2)[:, : min(MOST_CAUSES, n // 10)]
        found = np.take_along_axis(chi2, best, axis=1) > least
        return np.where(found, shared[best], -1)[:, found.any(axis=0)]
