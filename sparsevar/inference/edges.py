"""All the tests of one fit's edges. They choose their own controls, whatever the penalty kept."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_choice, check_number
from sparsevar.core.estimate import Estimate
from sparsevar.core.problem import Problem
from sparsevar.exceptions import warn
from sparsevar.inference.cautions import level_notes, profile_notes
from sparsevar.inference.completion import Completion, without_outlying_rows
from sparsevar.inference.contemporaneous import partial_correlation_tests
from sparsevar.inference.ftests import discoveries
from sparsevar.inference.granger import GrangerTests
from sparsevar.inputs.frames import text
from sparsevar.inputs.names import Labels, named
from sparsevar.smoothing.fitting import FittedVAR


@dataclass(frozen=True, eq=False)
class EdgeTests:
    problem: Problem
    labels: Labels
    estimate: Estimate
    weights: Floats | None  # The user's. A pair that they forbid is not tested.
    fitted: FittedVAR | None = None  # In a VAR.

    @property
    def sources(self) -> pd.Index:
        """A regression's groups, or a VAR's series."""
        if self.problem.lag.any():  # Any further groups are a VAR's exog.
            return self.labels.responses
        return pd.Index(self.labels.groups, tupleize_cols=False)

    @cached_property
    def completion(self) -> Completion:
        return Completion.of(self.fitted) if self.fitted else Completion.without_holes(self.problem)

    @cached_property
    def granger(self) -> GrangerTests:
        problem = without_outlying_rows(self.completion.problem, self.estimate.outliers)
        return GrangerTests.of(problem, self.completion.coef_inflation)

    @cached_property
    def profile_notes(self) -> list[Warning]:
        return profile_notes(self.problem)

    @cached_property
    def _level_notes(self) -> list[Warning]:
        return level_notes(self.problem)

    @cached_property
    def _directed(self) -> Floats:
        pvalues = self.granger.pvalues(len(self.sources))
        if self.weights is not None:
            for j, row in enumerate(pvalues):
                row[np.isinf(self.weights[:, self.problem.source == j]).all(axis=1)] = np.nan
        return pvalues

    @cached_property
    def _contemporaneous(self) -> tuple[Floats, Floats]:
        n_factors, inflation = (
            self.estimate.covariance.n_factors,
            self.completion.precision_inflation,
        )
        return partial_correlation_tests(self.granger.design, n_factors, inflation)

    def pvalues(self, kind: str) -> Floats:
        """[source, target]"""
        warn(self.profile_notes)
        if kind == "contemporaneous":
            return self._contemporaneous[1]
        warn(self._level_notes)
        return self._directed

    def discovered_coef(self, fdr: float) -> Floats:
        """Least squares on the edges discovered. Own lags are nearly always real, so they are
        judged apart."""
        problem, pvalues, design = self.problem, self.pvalues("directed"), self.granger.design
        loops = np.zeros(pvalues.shape, bool)
        loops[problem.source[problem.own >= 0], problem.own[problem.own >= 0]] = True
        found = np.zeros((len(self.labels.groups), len(problem.names)), bool)
        for family in (loops, ~loops):
            found[: len(pvalues)] |= discoveries(np.where(family, pvalues, np.nan), fdr)
        found = found[problem.source].T
        return design.in_units(design.regress(design.support | found)[0]) * found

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
        warn([*self.profile_notes, *level_notes(self.problem, involved)])
        test = self.granger.block(tested, equations)
        df_num, df_denom = int(test.df_num), float(test.df_denom)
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
