"""The tests of a result's edges."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.base.results import Results
from sparsevar.checks import check_choice, check_number
from sparsevar.exceptions import warn
from sparsevar.inference.cautions import level_notes, profile_notes
from sparsevar.inference.completion import Completion, without_outlying_rows
from sparsevar.inference.contemporaneous import partial_correlation_tests
from sparsevar.inference.ftests import discoveries
from sparsevar.inference.granger import GrangerTests
from sparsevar.inputs.alignment import positions_of
from sparsevar.inputs.frames import text
from sparsevar.networks.graphs import NETWORK_KINDS, NetworkKind


def _chosen(given: Any, names: Sequence[Hashable], role: str) -> Ints:
    """One name or several. As in statsmodels, a whole number that is no name is a position."""
    labels = {text(name) for name in names}
    by_position = dict(enumerate(names)) | dict(enumerate(names, -len(names)))
    alone = text(given) in labels or isinstance(given, str) or not np.iterable(given)
    wanted = [
        name if text(name) in labels else by_position.get(name, name)
        for name in ([given] if alone else given)
    ]
    if not wanted:
        raise ValueError(f"{role} is empty, so there is nothing to test.")
    return pd.unique(positions_of(wanted, names, f"{role} names nothing called"))


class SignificanceResults(Results):
    """The tests choose their own controls, so they do not depend on the penalty."""

    @cached_property
    def _completion(self) -> Completion:
        return Completion.without_holes(self._problem)

    @property
    def _tested_sources(self) -> pd.Index:
        """A regression's groups, or a VAR's series."""
        labels = self._labels
        if self._problem.lag.any():  # Any further groups are a VAR's exog.
            return labels.responses
        return pd.Index(labels.groups, tupleize_cols=False)

    @cached_property
    def _granger(self) -> GrangerTests:
        problem = without_outlying_rows(self._completion.problem, self._estimate.outliers)
        return GrangerTests.of(problem, self._completion.coef_inflation)

    @cached_property
    def _directed_pvalues(self) -> Floats:
        pvalues = self._granger.pvalues(len(self._tested_sources))
        if (weights := self._settings.weights) is not None:
            for j, row in enumerate(pvalues):
                row[np.isinf(weights[:, self._problem.source == j]).all(axis=1)] = np.nan
        return pvalues

    @cached_property
    def _contemporaneous_tests(self) -> tuple[Floats, Floats]:
        loadings = self._estimate.loadings
        n_factors = 0 if loadings is None else loadings.shape[1]
        inflation = self._completion.precision_inflation
        return partial_correlation_tests(self._granger.design, n_factors, inflation)

    @cached_property
    def _profile_notes(self) -> list[Warning]:
        return profile_notes(self._problem)

    @cached_property
    def _level_notes(self) -> list[Warning]:
        return level_notes(self._problem)

    def _pvalues(self, kind: NetworkKind) -> Floats:
        warn(self._profile_notes)
        if kind == "contemporaneous":
            return self._contemporaneous_tests[1]
        warn(self._level_notes)
        return self._directed_pvalues

    def _discoveries(self, fdr: float) -> Bools:
        """[equation, predictor]. Own lags are nearly always real, so they are judged apart."""
        problem, pvalues = self._problem, self._pvalues("directed")
        loops = np.zeros(pvalues.shape, bool)
        loops[problem.source[problem.own >= 0], problem.own[problem.own >= 0]] = True
        found = np.zeros((len(self._labels.groups), self.neqs), bool)
        for family in (loops, ~loops):
            found[: len(pvalues)] |= discoveries(np.where(family, pvalues, np.nan), fdr)
        return found[problem.source].T

    def edge_pvalues(self, kind: NetworkKind = "directed") -> pd.DataFrame:
        """Test every pair for an edge, in a way that stays valid after selection.

        Parameters
        ----------
        kind : {"directed", "contemporaneous"}
            Test that a source adds nothing to the prediction of a target, as
            :meth:`test_causality` does, or that two errors are uncorrelated given all the others.

        Returns
        -------
        DataFrame
            P-values, with sources (in a regression, groups) in rows and targets in columns. They
            are not adjusted for their number: ``edges(fdr=)`` does that. NaN marks a pair that the
            prior rules out, and the diagonal of the contemporaneous table.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> pvalues = sv.SparseVAR(data).fit().edge_pvalues()
        >>> bool(pvalues.loc["y1", "y2"] < 0.001 < pvalues.loc["y2", "y1"])
        True
        """
        directed = check_choice("kind", kind, NETWORK_KINDS) == "directed"
        rows = self._tested_sources if directed else self._labels.responses
        return self._by_equation(self._pvalues(kind), rows)

    def _causing(self, causing: Any, equations: Ints) -> tuple[list[Hashable], Bools]:
        """The names of the sources to test, and their predictors."""
        labels, problem = self._labels, self._problem
        # A regression's predictors may be named one by one, as well as by their groups.
        columns = {name: labels.node == j for j, name in enumerate(labels.nodes)}
        columns |= {name: problem.source == j for j, name in enumerate(labels.groups)}
        if causing is None:
            own_lags = np.isin(problem.own, equations)
            causing = [name for name in self._tested_sources if not own_lags[columns[name]].any()]
        names = list(columns)
        chosen = [names[j] for j in _chosen(causing, names, "causing")]
        tested = np.any([columns[name] for name in chosen], axis=0)
        if not tested.any():
            raise ValueError("A model with lags=0 has no past to test. Fit one with lags.")
        return chosen, tested

    def test_causality(
        self,
        caused: Any,
        causing: Any = None,
        kind: Literal["f", "wald"] = "f",
        signif: float = 0.05,
    ) -> Any:
        """Test that ``causing`` adds nothing to the prediction of ``caused``, given all the rest.

        In a VAR this is a test of Granger causality. It stays valid after selection, and with more
        predictors than rows.

        Parameters
        ----------
        caused : label, position, or a list of them
            The targets.
        causing : label, position, or a list of them, optional
            The sources: series, or a regression's predictors or groups. By default all but
            ``caused``.
        kind : {"f", "wald"}
            The scale of the statistic. The p-value is the same, from the F distribution.
        signif : float
            The level for ``crit_value`` and ``conclusion``.

        Returns
        -------
        statsmodels' CausalityTestResults
            With ``test_statistic``, ``pvalue``, ``df``, ``crit_value``, ``conclusion`` and
            ``summary()``.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().test_causality("y2", "y1").conclusion
        'reject'
        """
        from statsmodels.tsa.vector_ar.hypothesis_test_results import CausalityTestResults

        wald = check_choice("kind", str(kind).lower(), ("f", "wald")) == "wald"
        signif = check_number("signif", signif, 0, 1, strict=True)
        equations = _chosen(caused, self.names, "caused")
        sources, tested = self._causing(causing, equations)
        involved = np.append(equations, self._problem.own[tested])
        warn([*self._profile_notes, *level_notes(self._problem, involved)])
        test = self._granger.block(tested, equations)
        df_num, df_denom = int(test.df_num), float(test.df_denom)
        scale = max(df_num, 1) if wald else 1
        return CausalityTestResults(
            [text(name) for name in sources],
            [text(self.names[k]) for k in equations],
            scale * float(test.statistic),
            scale * float(test.critical_values(signif)),
            float(test.pvalues),
            df_num if wald else (df_num, round(df_denom, 1)),
            signif,
            method="wald" if wald else "f",
        )
