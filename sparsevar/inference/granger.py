"""Tests that a group of predictors adds nothing to an equation, by double selection.

A test controls for the predictors that explain the response and for those that explain the tested
group. One that both selections miss is weakly tied to both sides, so it can hardly pass for an
effect.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.forecasting.volatility import fit_garch
from sparsevar.inference.controls import STRICT, forward_selection, most_controls
from sparsevar.inference.design import Design, orthonormal_basis, unit_columns
from sparsevar.inference.ftests import FTests, relative_variances
from sparsevar.inference.regressions import (
    COLLINEAR,
    bordered,
    independent,
    least_squares,
    leverages,
    partial_factors,
    positions,
)
from sparsevar.linalg.threads import threaded

# The share that is subtracted of the noise which other equations' residuals predict. Two thirds
# win eight ninths of the variance, and keep out a third of any effect that those equations missed.
BORROWED_SHARE = 2 / 3
MOST_LENDERS = 4  # Equations to borrow from. Further ones add little but cost.
LEAST_SPARE_ROWS = 4  # With fewer, a joint statistic has no variance to match an F law to.


@dataclass(frozen=True, eq=False)
class GrangerTests:
    design: Design
    inflation: Floats  # [equation, predictor]: by how much filled cells overstate an effect.

    @classmethod
    def of(cls, problem: Problem, inflation: Floats) -> "GrangerTests":
        """Where controls must be selected, rough periods are weighted down first.

        A few rough rows would otherwise decide the selection. A row's weight depends only on the
        rows before it, so it cannot create an effect.
        """
        plain = cls(Design.of(problem), inflation)
        if not problem.lag.any() or plain.design.is_ample or not plain.residuals.any():
            return plain
        panel = _row_lengths(unit_columns(plain.residuals)[0])
        panel /= np.sqrt(np.mean(panel**2))
        weights = 1 / fit_garch(panel, np.zeros(len(panel), int)).variances(panel)[:-1, 0]
        return cls(Design.of(replace(problem, row_weights=weights / weights.mean())), inflation)

    @cached_property
    def residuals(self) -> Floats:
        """Of least squares on each equation's selected predictors."""
        return self.design.regress(self.design.support)[1]

    @cached_property
    def _lending(self) -> tuple[Floats, Floats]:
        """[equation, lender]: the multiples of other residuals that are taken off a response, and
        the luck in choosing each."""
        errors, length = unit_columns(self.residuals, np.sqrt(COLLINEAR))
        gram = errors.T @ errors
        if self.design.is_ample:  # Equations with the same predictors have nothing to lend.
            return np.zeros(gram.shape), np.zeros(gram.shape)
        entries, luck = forward_selection(gram, None, self.design.df, STRICT)
        units = length[:, None] / np.where(length > 0, length, np.inf)
        return BORROWED_SHARE * least_squares(gram, gram, entries < MOST_LENDERS) * units, luck

    @cached_property
    def _variances(self) -> Floats:
        design = self.design
        noise = self.residuals - self.residuals @ self._lending[0].T
        return relative_variances(noise, leverages(design.x, design.gram, design.support))

    @cached_property
    def _gram(self) -> Floats:
        """Of the predictors, the responses and the residuals, in that order."""
        columns = np.hstack([self.design.x, self.design.y, self.residuals])
        return bordered(columns.T @ columns)

    def _confounders(self, tested: Bools) -> Bools:
        """The other predictors that explain the ``tested`` ones."""
        if self.design.is_ample:
            return ~tested
        entry = np.where(tested, np.inf, self.design.confounders[tested].min(axis=0))
        first = np.argsort(entry, kind="stable")[: most_controls(self.design.df)]
        return np.isin(np.arange(len(entry)), first) & (entry < np.inf)

    def each_equation(self, tested: Bools) -> FTests:
        """A test in every equation that the ``tested`` predictors have no effect."""
        design, (loans, luck) = self.design, self._lending
        p, q = len(tested), len(loans)
        shared = self._confounders(tested)
        controls = positions(design.support & ~tested & ~shared)
        # A residual that was fitted on the tested predictors has lost the noise to be cancelled.
        lenders = positions((loans != 0) & ~design.support[:, tested].any(axis=1))
        columns = np.hstack(
            [
                controls,
                np.tile(np.flatnonzero(tested), (q, 1)),
                p + np.arange(q)[:, None],
                np.where(lenders < 0, -1, p + q + lenders),
            ]
        )
        factors, rank = partial_factors(self._gram, np.flatnonzero(shared), columns)
        first, stop = controls.shape[1], controls.shape[1] + int(tested.sum())
        mix = np.hstack([np.ones((q, 1)), -np.take_along_axis(loans, lenders, 1) * (lenders >= 0)])
        parts = (mix[:, None] @ factors[:, stop:])[:, 0] ** 2
        counted = independent(factors)
        df_num = counted[:, first:stop].sum(axis=1)
        df_denom = design.df - rank - counted[:, :stop].sum(axis=1)
        effect = (parts * counted)[:, first:stop].sum(axis=1) / np.maximum(df_num, 1)
        statistic = effect * df_denom / np.maximum(parts[:, stop:].sum(axis=1), COLLINEAR)
        # Lenders too were chosen for residuals from which a selected source had been removed.
        lucky_loans = (luck * (loans != 0)).sum(axis=1) * design.support[:, tested].any(axis=1)
        statistic /= np.exp(design.selection.flattery(tested) + lucky_loans)
        influence = _row_lengths(self._news(tested, shared)) ** 2
        tests = FTests(statistic / self.inflation[:, tested].max(axis=1), df_num, df_denom)
        return tests.deflated(influence, self._variances, cautious=not design.is_ample)

    def _news(self, tested: Bools, controls: Bools) -> Floats:
        """An orthonormal basis of what the ``tested`` predictors add to the ``controls``."""
        return orthonormal_basis(self._remainder(self.design.x[:, tested], controls))

    def _remainder(self, columns: Floats, controls: Bools) -> Floats:
        x, support = self.design.x, np.tile(controls, (columns.shape[1], 1))
        left = columns - x @ least_squares(self.design.gram, columns.T @ x, support).T
        return left * ((left**2).sum(axis=0) > COLLINEAR)

    @threaded()
    def pvalues(self, n_sources: int) -> Floats:
        """[source, equation]: a test of each of the first sources in every equation."""
        found = np.ones((n_sources, self.design.y.shape[1]))
        for j in np.intersect1d(self.design.source, np.arange(n_sources)):
            found[j] = self.each_equation(self.design.source == j).pvalues
        return found

    def block(self, tested: Bools, equations: Ints) -> FTests:
        """One test that the ``tested`` predictors have no effect in any of the ``equations``.

        Blocks too large for the rows are tested pair by pair, and those tests are combined.
        """
        design = self.design
        groups = [tested & (design.source == j) for j in np.unique(design.source[tested])]
        controls = (self._confounders(tested) | design.support[equations].any(axis=0)) & ~tested
        spare = design.df - (controls | tested).sum() - len(equations)
        if len(groups) * len(equations) > 1 and spare >= max(design.df / 2, LEAST_SPARE_ROWS):
            return self._joint(tested, equations, controls)
        singles = [self.each_equation(group).at(equations) for group in groups]
        return FTests(*map(np.concatenate, zip(*singles, strict=True))).simes()

    def _joint(self, tested: Bools, equations: Ints, controls: Bools) -> FTests:
        """Wald's statistic (the Lawley-Hotelling trace), with McKeon's F approximation."""
        design, news = self.design, self._news(tested, controls)
        responses = orthonormal_basis(self._remainder(design.y[:, equations], controls))
        effects = news.T @ responses
        if not effects.size:
            return FTests(*np.zeros(3))
        explained = np.minimum(np.linalg.svd(effects, compute_uv=False) ** 2, 1 - COLLINEAR)
        known = orthonormal_basis(design.x[:, controls | tested])
        (width, m), v = effects.shape, design.df - known.shape[1]
        ratio = (v + width - m - 1) * (v - 1) / ((v - m - 3) * (v - m))
        df_num, df_denom = m * width, 4 + (m * width + 2) / (ratio - 1)
        unit = df_num * (df_denom - 2) / (df_denom * (v - m - 1))
        unit *= self.inflation[equations][:, tested].max()
        test = FTests(*np.array([[np.sum(explained / (1 - explained)) / unit, df_num, df_denom]]).T)
        errors = orthonormal_basis(responses - news @ effects)
        variances = relative_variances(_row_lengths(errors), _row_lengths(known) ** 2)
        return test.deflated(_row_lengths(news) ** 2, variances, not design.is_ample).at(0)


def _row_lengths(columns: Floats) -> Floats:
    return np.linalg.norm(columns, axis=1, keepdims=True)
