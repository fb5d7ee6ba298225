"""What resampling says about a result's edges."""

from dataclasses import replace

import pandas as pd

from sparsevar.base.significance_results import SignificanceResults
from sparsevar.checks import check_integer, check_jobs, check_resamples
from sparsevar.core.problem import Problem
from sparsevar.estimators.registry import estimator_for
from sparsevar.exceptions import warn
from sparsevar.networks.scores import edge_scores
from sparsevar.networks.stability import StabilityResults, count_edges


class ResamplingResults(SignificanceResults):
    @property
    def _evidence(self) -> Problem:
        """The problem to take subsamples of."""
        return self._problem

    @property
    def _source_index(self) -> pd.Index:
        return pd.Index(self._labels.nodes, tupleize_cols=False)

    def edge_scores(
        self, *, n_resamples: int = 30, seed: int = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Rank every ordered pair, those that the fit set to zero included.

        A score is the size of the pair's effect, averaged over a path of penalties and over
        subsamples. It is raised for sources with many strong edges, and for pairs whose errors are
        correlated, as far as the data support either. Of the fit's options only ``prior`` and
        ``weights`` matter.

        Parameters
        ----------
        n_resamples : int
            The number of subsamples.
        seed : int
            Fixes the subsamples.
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        DataFrame
            Sources in rows, targets in columns. Only the order of the scores has a meaning, and a
            VAR's diagonal is not comparable with the rest: own lags are penalised less.

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().edge_scores().stack().idxmax()
        ('y1', 'y2')
        """
        warn(self._profile_notes)
        labels = self._labels
        scores = edge_scores(
            self._evidence, self._settings.weights, labels.node, len(labels.nodes),
            check_resamples(n_resamples, 1), check_integer("seed", seed, 0),
            check_jobs(n_jobs),
        )  # fmt: skip
        return self._by_equation(scores, self._source_index)

    def edge_stability(
        self,
        n_resamples: int = 100,
        *,
        block_length: int | None = None,
        seed: int = 0,
        n_jobs: int | None = 1,
    ) -> StabilityResults:
        """Tune and fit again on random halves of the data, and count how often each edge returns.

        Parameters
        ----------
        n_resamples : int
            The number of halves.
        block_length : int, optional
            Draw blocks of this many rows. By default whole replicates are drawn if there are six
            or more, and otherwise blocks of ``nobs ** (1 / 3)`` rows (single rows in a regression).
        seed : int
            Fixes the halves.
        n_jobs : int, optional
            Workers, through joblib.

        Returns
        -------
        StabilityResults

        Examples
        --------
        >>> import sparsevar as sv
        >>> data = sv.simulate_var([[0.0, 0.0], [0.8, 0.0]], 200, seed=0)
        >>> sv.SparseVAR(data).fit().edge_stability(4).directed.shape
        (2, 2)
        """
        warn(self._profile_notes)
        labels = self._labels
        settings = self._settings.sparse_member.with_shape(self._estimate.shape)
        # Only the support is read, and a rougher solution has the same one.
        accuracy = settings.accuracy._replace(tol=max(settings.accuracy.tol, 1e-5))
        counts = count_edges(
            self._evidence, estimator_for(replace(settings, accuracy=accuracy)), labels.node,
            len(labels.nodes), check_resamples(n_resamples),
            None if block_length is None else check_integer("block_length", block_length, 1),
            check_integer("seed", seed, 0), check_jobs(n_jobs),
        )  # fmt: skip
        return StabilityResults(labels.nodes, self.names, *counts)
