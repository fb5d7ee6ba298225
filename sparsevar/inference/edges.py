"""All the tests of one fit's edges. They choose their own controls, whatever the penalty kept."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_choice, check_number
from sparsevar.core.estimate import Estimate
from sparsevar.core.outliers import Outliers
from sparsevar.core.problem import Problem
from sparsevar.design.folds import ENOUGH_REPLICATES, IndependentRows
from sparsevar.exceptions import DataWarning, warn
from sparsevar.inference.cautions import level_notes, profile_notes
from sparsevar.inference.contemporaneous import has_rows_for_all, partial_correlation_tests
from sparsevar.inference.ftests import FTests, UnitVariances, discoveries, over_units
from sparsevar.inference.granger import GrangerTests
from sparsevar.inference.preparation import Prepared, Sampling, prepare
from sparsevar.inputs.frames import label_index, text
from sparsevar.inputs.names import Labels, named
from sparsevar.linalg.threads import threaded
from sparsevar.smoothing.fitting import FittedVAR

NORMALISED = (
    "Every sample is normalised to the same total, so only the series' relative sizes are known. "
    "The tests take most pairs to be unrelated, and with few series a strong edge leaks into the "
    "others. If you can, normalise by series that you then leave out."
)

# Complete data to test on, and how far they overstate what was observed.


class Completion(NamedTuple):
    """Holes hold one draw from the fit.

    Where the fit has no edge, the draws are data without that edge, and a test is as valid as ever.
    Where it has one, the draws repeat it, so its statistic must be divided by an inflation.
    """

    problem: Problem
    coef_inflation: Floats  # [equation, predictor]
    precision_inflation: Floats  # [equation, equation]

    @classmethod
    def without_holes(cls, problem: Problem) -> "Completion":
        p, q = problem.x.shape[1], problem.y.shape[1]
        return cls(problem, np.ones((q, p)), np.ones((q, q)))

    @classmethod
    def of(cls, fitted: FittedVAR) -> "Completion":
        problem, timeline, estimate = fitted.drawn, fitted.timeline, fitted.estimate
        if timeline.observed is None:
            return cls.without_holes(problem)
        rows = timeline.targets
        seen_y = timeline.observed[rows]
        seen_x = timeline.observed[rows[:, None] - problem.lag, problem.own] | (problem.own < 0)
        sides = _inflation(seen_y, seen_y, estimate.covariance.precision != 0)
        return cls(
            problem, _inflation(seen_y, seen_x, estimate.coef != 0), np.maximum(sides, sides.T)
        )


def ordinary_rows(problem: Problem, outliers: Outliers | None) -> Ints:
    """All rows but those in which most series were found outlying, and those they are lags of.

    One such row can hide every edge from least squares. A few outlying cells stay, since dropping
    their rows would cost a wide panel most of its data.
    """
    every = np.arange(len(problem.y))
    if outliers is None:
        return every
    outlying = np.append(outliers.cells.mean(axis=1) > 0.5, False)
    touched = outlying[problem.rows.earlier(np.union1d(problem.lag, [0]))].any(axis=1)
    # If they are many, they are the data.
    return every[~touched] if touched.mean() < 0.5 else every


def _inflation(seen_y: Bools, seen_x: Bools, fitted: Bools) -> Floats:
    """The variance from the information observed, plus that of the draws, over complete data's.

    A row informs about a coefficient if its response and its predictor were seen, and as far as
    the equation's other ``fitted`` predictors were.
    """
    shares = seen_x.mean(axis=0)
    count = fitted.sum(axis=1, keepdims=True) - 1
    others = np.where(count > 0, ((fitted @ shares)[:, None] - shares) / np.maximum(count, 1), 1.0)
    seen = np.maximum(others * (seen_y.T.astype(float) @ seen_x), 1.0) / len(seen_y)
    return np.where(fitted, 1 / seen + (1 - seen), 1.0)


def directed_discoveries(pvalues: Floats, loops: Bools, fdr: float) -> Bools:
    """Own lags are nearly always real, and would loosen the threshold. They are judged apart."""
    own, others = (np.where(family, pvalues, np.nan) for family in (loops, ~loops))
    return discoveries(own, fdr) | discoveries(others, fdr)


@dataclass(frozen=True, eq=False)
class EdgeTests:
    problem: Problem
    labels: Labels
    estimate: Estimate
    weights: Floats | None  # The user's. A pair that they forbid is not tested.
    fitted: FittedVAR | None = None  # In a VAR.
    sampling: Sampling = field(default_factory=Sampling)

    @property
    def sources(self) -> pd.Index:
        """A regression's groups, or a VAR's series."""
        if self.problem.lag.any():  # Any further groups are a VAR's exog.
            return self.labels.responses
        return label_index(self.labels.groups)

    @cached_property
    def completion(self) -> Completion:
        return Completion.of(self.fitted) if self.fitted else Completion.without_holes(self.problem)

    @cached_property
    def tested(self) -> Bools:
        """[source, target]: the pairs that have a test."""
        groups = self.problem.source == np.arange(len(self.sources))[:, None]
        if self.weights is None:
            return np.ones((len(groups), len(self.problem.names)), bool)
        return np.array([np.isfinite(self.weights[:, group]).any(axis=1) for group in groups])

    @cached_property
    def loops(self) -> Bools:
        """[source, target]: a series' own lags."""
        problem, loops = self.problem, np.zeros(self.tested.shape, bool)
        loops[problem.source[problem.own >= 0], problem.own[problem.own >= 0]] = True
        return loops

    @cached_property
    def _rows(self) -> Ints:
        return ordinary_rows(self.problem, self.estimate.outliers)

    @cached_property
    def _sampling(self) -> Sampling:
        return self.sampling.take(self._rows)

    @cached_property
    def _prepared(self) -> Prepared:
        problem = self.completion.problem.take(self._rows)
        # A series that may drive no other is no control for any other.
        inert = self.loops.any(axis=1) & ~(self.tested & ~self.loops).any(axis=1)
        with threaded():
            return prepare(problem, self._sampling, np.flatnonzero(inert))

    @cached_property
    def granger(self) -> GrangerTests:
        design, inflation = self._prepared.design, self.completion.coef_inflation
        further = design.x.shape[1] - inflation.shape[1]
        unit = self._prepared.unit
        inflation = np.pad(inflation, ((0, 0), (0, further)), constant_values=1.0)
        return GrangerTests(design, inflation, None if unit is None else unit[1])

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Rows of a summary."""
        unit, controls = "rows", self._prepared.controls
        if self._prepared.unit is not None:
            name, group = self._prepared.unit
            unit = f"{name} ({group.max() + 1:,} of them)"
        elif self._sampling.keys:
            unit += f", as there are fewer than {ENOUGH_REPLICATES} replicates"
        return [("Unit of the tests", unit), ("Further controls", "; ".join(controls) or "none")]

    @cached_property
    def profile_notes(self) -> list[Warning]:
        return profile_notes(self.problem)

    @property
    def _even(self) -> bool:
        return self.fitted is None or self.fitted.timeline.elapsed is None

    @cached_property
    def _level_notes(self) -> list[Warning]:
        return level_notes(self.problem, even=self._even)

    def notes(self, kind: str) -> list[Warning]:
        """Why one network's p-values may mislead."""
        normalised = [DataWarning(NORMALISED)] * (self._sampling.scaled_along is not None)
        levels = self._level_notes if kind == "directed" else []
        return [*self.profile_notes, *self._prepared.notes, *normalised, *levels]

    @cached_property
    def directed(self) -> FTests:
        """[source, target]"""
        granger, tested = self.granger, self.tested
        tests, units = np.zeros((3, *tested.shape)), np.ones((2, *tested.shape))
        with threaded():
            for j in np.intersect1d(self.problem.source, np.flatnonzero(tested.any(axis=1))):
                found = granger.slopes(granger.design.lags_of(j), np.flatnonzero(tested[j]))
                tests[:, j, tested[j]] = found.tests
                units[:, j, tested[j]] = found.units or 1.0
            if granger.unit is None:
                return FTests(*tests)
            return over_units(FTests(*tests), UnitVariances(*units), tested)

    @property
    def partial_factors(self) -> int | None:
        """The factors among the partial correlations' controls; None if those are all errors."""
        return None if has_rows_for_all(self.granger.design) else self.estimate.covariance.n_factors

    def partials(self, n_factors: int | None) -> tuple[Floats, FTests]:
        """Unpenalised partial correlations, and their tests."""
        granger, inflation = self.granger, self.completion.precision_inflation
        return partial_correlation_tests(
            granger.design, n_factors, inflation, granger.unit, self._sampling.scaled_along
        )

    @cached_property
    def _contemporaneous(self) -> tuple[Floats, FTests]:
        return self.partials(self.partial_factors)

    @cached_property
    def _directed_pvalues(self) -> Floats:
        return np.where(self.tested, self.directed.pvalues, np.nan)

    @cached_property
    def _contemporaneous_pvalues(self) -> Floats:
        pvalues = self._contemporaneous[1].pvalues
        np.fill_diagonal(pvalues, np.nan)
        return pvalues

    def centred_like(self, other: "EdgeTests") -> "EdgeTests":
        """With the levels removed that ``other`` removes, so that own lags mean the same."""
        if other._prepared.centred <= self._prepared.centred:
            return self
        return replace(self, sampling=replace(self.sampling, centred=other._prepared.centred))

    def of_independent_rows(self) -> "EdgeTests":
        """For rows that are subjects, and whose order means nothing."""
        problem = replace(self.problem, rows=IndependentRows(len(self.problem.y)))
        return replace(self, problem=problem, fitted=None)

    def pvalues(self, kind: str) -> Floats:
        """[source, target]"""
        warn(self.notes(kind))
        return self._directed_pvalues if kind == "directed" else self._contemporaneous_pvalues

    def discovered_coef(self, fdr: float) -> Floats:
        """Least squares on the edges discovered."""
        return self.least_squares_on(
            directed_discoveries(self.pvalues("directed"), self.loops, fdr)
        )

    def least_squares_on(self, found: Bools) -> Floats:
        """The coefficients of the pairs ``found`` [source, target], given the tests' controls."""
        design, p = self.granger.design, len(self.problem.source)
        others = np.zeros((design.source.max(initial=0) + 1, found.shape[1]), bool)
        found = np.vstack([found, others])[design.source].T & ~design.further
        return (design.in_units(design.regress(design.support | found)[0]) * found)[:, :p]

    def discovered_partials(self, fdr: float) -> Floats:
        """Unpenalised partial correlations of the pairs discovered, above the diagonal."""
        pvalues = self.pvalues("contemporaneous")
        above = np.triu(np.ones(pvalues.shape, bool), 1)
        return self._contemporaneous[0] * discoveries(np.where(above, pvalues, np.nan), fdr)

    def causality(self, caused: Any, causing: Any, kind: str, signif: float) -> Any:
        from statsmodels.tsa.vector_ar.hypothesis_test_results import CausalityTestResults

        names = self.labels.responses.tolist()
        wald = check_choice("kind", str(kind).lower(), ("f", "wald")) == "wald"
        signif = check_number("signif", signif, 0, 1, strict=True)
        equations = named(caused, names, "caused")
        sources, tested = self._causing(causing, equations)
        involved = np.append(equations, self.problem.own[tested])
        warn([*self.notes("contemporaneous"), *level_notes(self.problem, involved, self._even)])
        test = self._block(tested, equations)
        df_num, df_denom = round(float(test.df_num), 1), float(test.df_denom)
        df_num = int(df_num) if df_num.is_integer() else df_num
        scale = max(df_num, 1) if wald else 1
        return CausalityTestResults(
            [text(name) for name in sources],
            [text(names[k]) for k in equations],
            scale * float(test.statistic),
            scale * float(test.critical_values(signif)),
            float(test.pvalues),
            df_num if wald else (df_num, round(df_denom, 1)),
            signif,
            method="wald" if wald else "f",
        )

    def _block(self, tested: Bools, equations: Ints) -> FTests:
        """A joint test if the rows allow one. Otherwise Simes's rule combines the pairs' tests."""
        granger, source = self.granger, self.granger.design.source
        tested, groups = np.pad(tested, (0, len(source) - len(tested))), self.problem.source[tested]
        groups = np.unique(groups)
        several = granger.unit is None and len(groups) * len(equations) > 1
        if several and (joint := granger.joint(tested, equations)) is not None:
            return joint
        singles = [self._pairs(j, tested & (source == j), equations) for j in groups]
        return FTests(*map(np.concatenate, zip(*singles, strict=True))).simes()

    def _pairs(self, source: int, tested: Bools, equations: Ints) -> FTests:
        """With units, a pair's test depends on the other pairs, and is read from their table."""
        in_table = source < len(self.tested) and self.tested[source, equations].all()
        if self.granger.unit is not None and in_table:
            return self.directed.at((source, equations))
        tests, units, *_ = self.granger.slopes(tested, equations)
        return tests if units is None else over_units(tests, units, np.ones(len(equations), bool))

    def _causing(self, causing: Any, equations: Ints) -> tuple[list[Hashable], Bools]:
        """The names of the sources to test, and their predictors."""
        labels, problem = self.labels, self.problem
        # A regression's predictors may be named one by one, as well as by their groups.
        columns = {name: labels.node == j for j, name in enumerate(labels.nodes)}
        columns |= {name: problem.source == j for j, name in enumerate(labels.groups)}
        if causing is None:
            own_lags = np.isin(problem.own, equations)
            causing = [name for name in self.sources if not own_lags[columns[name]].any()]
        names = list(columns)
        chosen = [names[j] for j in named(causing, names, "causing")]
        tested = np.any([columns[name] for name in chosen], axis=0)
        if not tested.any():
            raise ValueError("A model with lags=0 has no past to test. Fit one with lags.")
        return chosen, tested
