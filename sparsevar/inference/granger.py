"""Tests that a group of predictors adds nothing to an equation, by double selection.

A test controls for the predictors that explain the response and for those that explain the tested
group. One that both selections miss is weakly tied to both sides, so it can hardly pass for an
effect.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.inference.design import Design, orthonormal_basis, unit_columns
from sparsevar.inference.ftests import (
    FTests,
    UnitVariances,
    excess_kurtosis,
    relative_variances,
    slope_variances,
    unshrunk,
)
from sparsevar.inference.regressions import (
    COLLINEAR,
    STRICT,
    bases,
    bordered,
    independent,
    least_squares,
    leverages,
    most_controls,
    neighbours,
    partial_factors,
    positions,
    thinned,
)

# The share that is subtracted of the noise which other equations' residuals predict. Two thirds
# win eight ninths of the variance, and keep out a third of any effect that those equations missed.
BORROWED_SHARE = 2 / 3
MOST_LENDERS = 4  # Equations to borrow from. Further ones add little but cost.
LEAST_SPARE_ROWS = 4  # With fewer, a joint statistic has no variance to match an F law to.


class Slopes(NamedTuple):
    """One group's effect on each of several equations, in the design's units."""

    tests: FTests  # With every correction but that for units.
    units: UnitVariances | None
    # The coefficients solve ``root.T @ coef = effect``. The effects are uncorrelated.
    root: Floats  # [equation, predictor, predictor]
    effect: Floats  # [equation, predictor]


@dataclass(frozen=True, eq=False)
class GrangerTests:
    design: Design
    inflation: Floats  # [equation, predictor]: by how much filled cells overstate an effect.
    unit: Ints | None = None  # Numbers each row's subject, if those are the units.

    @cached_property
    def residuals(self) -> Floats:
        """Of least squares on each equation's selected predictors."""
        return self.design.regress(self.design.support)[1]

    @cached_property
    def _lending(self) -> tuple[Floats, Floats]:
        """[equation, lender]: the multiples of other residuals that are taken off a response, and
        the luck in choosing each equation's."""
        errors, length = unit_columns(self.residuals, np.sqrt(COLLINEAR))
        gram = errors.T @ errors
        if self.design.is_ample:  # Equations with the same predictors have nothing to lend.
            return np.zeros(gram.shape), np.zeros(len(gram))
        entries, luck = neighbours(gram, self.design.df, STRICT)
        units = length[:, None] / np.where(length > 0, length, np.inf)
        lending = entries < MOST_LENDERS
        loans = BORROWED_SHARE * least_squares(gram, gram, lending) * units
        return loans, np.sum(luck * lending, axis=1)

    @cached_property
    def _lenders(self) -> Ints:
        return positions(self._lending[0] != 0)

    @cached_property
    def _support(self) -> Ints:
        return positions(self.design.support)

    @cached_property
    def _noise(self) -> Floats:
        """The residuals less their loans."""
        return self.residuals - self.residuals @ self._lending[0].T

    @cached_property
    def _variances(self) -> Floats:
        design = self.design
        return relative_variances(self._noise, leverages(design.x, design.gram, design.support))

    @cached_property
    def _unit_errors(self) -> Floats:
        assert self.unit is not None
        design = self.design
        return unshrunk(self._noise, bases(design.x, design.gram, design.support), self.unit)

    def _basis(self, predictors: Bools) -> Floats:
        return next(bases(self.design.x, self.design.gram, predictors[None]))[0]

    @cached_property
    def _common_basis(self) -> Floats:
        return self._basis(~self.design.private)

    @cached_property
    def _kurtosis(self) -> Floats:
        """Of each response given only its own past, since a false edge can explain its events."""
        errors = self.design.regress(self.design.is_own & self.design.support)[1]
        return excess_kurtosis(unit_columns(errors, np.sqrt(COLLINEAR))[0])

    @cached_property
    def _gram(self) -> Floats:
        """Of the predictors, the responses and the residuals, in that order."""
        columns = np.hstack([self.design.x, self.design.y, self.residuals])
        return bordered(columns.T @ columns)

    def _with_further_lags(self, tested: Bools) -> Bools:
        """A source's further lags carry its own effect, so they are no controls in its test."""
        design = self.design
        return tested | (design.further & np.isin(design.source, design.source[tested]))

    def _controls(self, tested: Bools, equations: Ints, shared: Bools) -> Ints:
        """The positions of those that explain each response, beyond the ``shared`` ones."""
        chosen = self._support[equations]
        others = ~self._with_further_lags(tested)[chosen]
        own = self.design.own[chosen] == equations[:, None]
        return thinned(chosen, (others | own) & ~(tested | shared)[chosen])

    def _confounders(self, tested: Bools) -> Bools:
        """The other predictors that explain the ``tested`` ones."""
        design = self.design
        barred = self._with_further_lags(tested) | design.private
        if design.is_ample:
            return ~barred
        entry = np.where(barred, np.inf, design.confounders[tested].min(axis=0))
        most = most_controls(design.df)
        if design.closed:  # All the others together would explain the tested ones entirely.
            most = min(most, (int(np.sum(~barred & ~design.further)) - 1) // 2)
        # Those that tie at the limit all stay out, so that the order of the columns has no say.
        return entry < np.sort(np.append(entry, np.inf))[np.clip(most, 0, len(entry))]

    def slopes(self, tested: Bools, equations: Ints) -> Slopes:
        """A test in each of the ``equations`` that the ``tested`` predictors have no effect."""
        design, shared = self.design, self._confounders(tested)
        loans, luck = self._lending
        (q, p), selected = design.support.shape, np.asarray(design.support[:, tested].any(axis=1))
        controls = self._controls(tested, equations, shared)
        # A residual that was fitted on the tested predictors has lost the noise to be cancelled.
        lenders = thinned(self._lenders[equations], ~selected[self._lenders[equations]])
        columns = np.hstack(
            [
                controls,
                np.tile(np.flatnonzero(tested), (len(equations), 1)),
                p + equations[:, None],
                np.where(lenders < 0, -1, p + q + lenders),
            ]
        )
        factors, rank = partial_factors(self._gram, np.flatnonzero(shared), columns)
        first, stop = controls.shape[1], controls.shape[1] + int(tested.sum())
        borrowed = loans[equations[:, None], lenders] * (lenders >= 0)
        mix = np.hstack([np.ones((len(equations), 1)), -borrowed])
        parts, counted = (mix[:, None] @ factors[:, stop:])[:, 0], independent(factors)
        effect = (parts * counted)[:, first:stop]
        df_num = counted[:, first:stop].sum(axis=1)
        df_denom = design.df - rank - counted[:, :stop].sum(axis=1)
        left = np.maximum(np.sum(parts[:, stop:] ** 2, axis=1), COLLINEAR)
        statistic = np.sum(effect**2, axis=1) / np.maximum(df_num, 1) * df_denom / left
        plain = FTests(
            statistic / self.inflation[:, tested].max(axis=1)[equations], df_num, df_denom
        )

        # Lenders too were chosen for residuals from which a selected source had been removed.
        flattery = (design.selection.flattery(tested) + luck * selected)[equations]
        tests, news = plain.divided(np.exp(flattery)), self._news(tested, shared)
        chosen = slice(None) if len(equations) == q else equations
        influence = _row_lengths(news) ** 2
        tests = tests.deflated(influence, self._variances[:, chosen], not design.is_ample)
        kurtosis = excess_kurtosis(news).max(initial=0) * self._kurtosis[equations] / len(news)
        tests = tests.no_rarer_than_coincidence(plain, kurtosis)
        units = None
        if self.unit is not None:
            basis = self._common_basis if design.is_ample else self._basis(shared | tested)
            units = slope_variances(news, basis, self._unit_errors[:, chosen], self.unit)
            units = units.beyond(plain, tests)
        return Slopes(tests, units, factors[:, first:stop, first:stop].copy(), effect)

    def _news(self, tested: Bools, controls: Bools) -> Floats:
        """An orthonormal basis of what the ``tested`` predictors add to the ``controls``."""
        return orthonormal_basis(self._remainder(self.design.x[:, tested], controls))

    def _remainder(self, columns: Floats, controls: Bools) -> Floats:
        x, gram = self.design.x[:, controls], self.design.gram[np.ix_(controls, controls)]
        every = np.ones((columns.shape[1], len(gram)), bool)
        left = columns - x @ least_squares(gram, columns.T @ x, every).T
        return left * ((left**2).sum(axis=0) > COLLINEAR)

    def joint(self, tested: Bools, equations: Ints) -> FTests | None:
        """One test that the ``tested`` predictors have no effect in any of the ``equations``.

        It is Wald's statistic (the Lawley-Hotelling trace), with McKeon's F approximation. There is
        none if it would use more than half of the rows.
        """
        design = self.design
        controls = self._confounders(tested)
        controls = controls | np.isin(
            range(len(tested)), self._controls(tested, equations, controls)
        )
        spare = design.df - (controls | tested).sum() - len(equations)
        if spare < max(design.df / 2, LEAST_SPARE_ROWS):
            return None
        news = self._news(tested, controls)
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
        statistic = np.sum(explained / (1 - explained)) / unit
        plain = FTests(*np.array([[statistic, df_num, df_denom]]).T)
        errors = orthonormal_basis(responses - news @ effects)
        variances = relative_variances(_row_lengths(errors), _row_lengths(known) ** 2)
        test = plain.deflated(_row_lengths(news) ** 2, variances, not design.is_ample)
        kurtosis = excess_kurtosis(news).max() * self._kurtosis[equations].max() / len(news)
        return test.no_rarer_than_coincidence(plain, np.array([kurtosis])).at(0)


def _row_lengths(columns: Floats) -> Floats:
    return np.linalg.norm(columns, axis=1, keepdims=True)
