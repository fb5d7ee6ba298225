"""Tests of the edges from a few regulators to many targets, subsystem by subsystem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.subsystems import Subsystem, by_coefficient, by_series, subsystems
from sparsevar.exceptions import listing
from sparsevar.inference.edges import EdgeTests, directed_discoveries
from sparsevar.inference.ftests import FTests
from sparsevar.inputs.names import named
from sparsevar.parallel import parallel_map

NO_CONTEMPORANEOUS = (
    "A model with regulators= has no contemporaneous network, since that joins every pair of "
    "series. For one, fit fewer series with prior=Prior(regulators=...)."
)


@dataclass(frozen=True, eq=False)
class RegulatorTests(EdgeTests):
    """Its tables have a row for each regulator. The first subsystem speaks for the controls."""

    n_jobs: int | None = 1

    @property
    def _regulators(self) -> Ints:
        assert self.problem.regulators is not None
        return self.problem.regulators

    @property
    def sources(self) -> pd.Index:
        return self.labels.responses[self._regulators]

    @cached_property
    def _parts(self) -> list[Subsystem]:
        return subsystems(self.problem)

    @cached_property
    def _first(self) -> EdgeTests:
        return self._within(self._parts[0])

    def _within(self, part: Subsystem) -> EdgeTests:
        whole, labels, along = self.problem, self.labels, self.sampling.scaled_along
        problem, weights = part.problem(whole), part.weights(whole, self.weights)
        weights[:, ~whole.shared[part.columns]] = np.inf  # A target's own lags are only controls.
        labels = replace(
            labels,
            responses=labels.responses[part.series],
            predictors=[labels.predictors[j] for j in part.columns],
            groups=[labels.groups[j] for j in np.unique(whole.source[part.columns])],
            nodes=[labels.nodes[k] for k in part.series],
            node=problem.own,
        )
        sampling = replace(
            self.sampling, scaled_along=None if along is None else along[:, part.series]
        )
        return EdgeTests(problem, labels, self.estimate, weights, None, sampling)

    @cached_property
    def tested(self) -> Bools:
        if self.weights is None:
            return np.ones((len(self._regulators), len(self.problem.names)), bool)
        own = self.problem.own[self.problem.shared]
        return np.array(
            [np.isfinite(self.weights[:, own == k]).any(axis=1) for k in self._regulators]
        )

    @cached_property
    def loops(self) -> Bools:
        return self._regulators[:, None] == np.arange(len(self.problem.names))

    @property
    def facts(self) -> list[tuple[str, str]]:
        return self._first.facts

    @cached_property
    def profile_notes(self) -> list[Warning]:
        return self._first.profile_notes

    def notes(self, kind: str) -> list[Warning]:
        if kind != "directed":
            raise ValueError(NO_CONTEMPORANEOUS)
        return self._first.notes(kind)

    def _test(self, part: Subsystem) -> Floats:
        """[target, regulator, field of ``FTests``]"""
        rows = np.searchsorted(part.series, self._regulators)
        return np.transpose(self._within(part).directed)[:, rows]

    @cached_property
    def directed(self) -> FTests:
        shared = (replace(self, fitted=None),)
        tables = parallel_map(RegulatorTests._test, shared, self._parts, self.n_jobs, "targets")
        return FTests(*by_series(self._parts, list(tables)).T)

    def partials(self, n_factors: int | None) -> tuple[Floats, FTests]:
        raise ValueError(NO_CONTEMPORANEOUS)

    def discovered_coef(self, fdr: float) -> Any:
        found = directed_discoveries(self.pvalues("directed"), self.loops, fdr)

        def within(part: Subsystem) -> Floats:
            square = np.zeros((len(part.series),) * 2, bool)
            square[np.searchsorted(part.series, self._regulators)] = found[:, part.series]
            return self._within(part).least_squares_on(square)

        return by_coefficient(self.problem, self._parts, map(within, self._parts))

    def causality(self, caused: Any, causing: Any, kind: str, signif: float) -> Any:
        names, regulators = self.labels.responses.tolist(), self._regulators
        targets = named(caused, names, "caused")
        sources = (
            np.setdiff1d(regulators, targets)
            if causing is None
            else named(causing, names, "causing")
        )
        if len(strays := np.setdiff1d(sources, regulators)):
            raise ValueError(
                f"causing names {listing([names[k] for k in strays])}, which regulators= does not "
                "list. Add it there to test it."
            )
        holding = (
            part for part in self._parts if np.isin(targets, part.series[part.counted]).all()
        )
        tests = self._within(next(holding, Subsystem.of(self.problem, targets, True)))
        return tests.causality(
            [names[k] for k in targets], [names[k] for k in sources], kind, signif
        )
