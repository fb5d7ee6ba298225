"""What a fitted VAR says about the differences between its replicates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.core.problem import MIN_ROWS
from sparsevar.dynamics.centring import Centring
from sparsevar.var.process_results import ProcessResults

if TYPE_CHECKING:
    import networkx as nx


class ReplicateResults(ProcessResults):
    def between_graph(self, *, lambda_precision: float | None = None) -> "nx.Graph":
        """Build the graph of partial correlations between the subjects' means.

        A subject is what ``center_replicates`` names, or else the first key of ``replicates``. An
        edge says that subjects with a high mean in one series have a high (or low) one in another,
        given the rest. Means of few rows also carry some of the correlation within subjects.

        Parameters
        ----------
        lambda_precision : float, optional
            The graphical lasso's penalty; by default BIC chooses it. 0 gives every partial
            correlation, and needs more subjects than series.

        Returns
        -------
        networkx.Graph
            An edge's ``weight`` is the partial correlation.

        Examples
        --------
        >>> import numpy as np, sparsevar as sv
        >>> rng = np.random.default_rng(0)
        >>> traits = rng.standard_normal((60, 1, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
        >>> diaries = traits + rng.standard_normal((60, 30, 3))
        >>> list(sv.SparseVAR(diaries, center_replicates=True).fit().between_graph().edges)
        [('y1', 'y2')]
        """
        timeline = self._timeline
        subject = timeline.subject if timeline.centring.group is None else timeline.centring.group
        means = replace(timeline, centring=Centring(subject, times=timeline.centring.times)).means
        means = means[np.unique(subject, return_index=True)[1]]
        means = means[np.isfinite(means).all(axis=1)]
        if len(means) < MIN_ROWS:
            raise ValueError(
                f"between_graph needs replicates= with at least {MIN_ROWS} subjects, and the model "
                f"has {len(means)}."
            )
        between = type(self.model)(pd.DataFrame(means, columns=self._panel.columns), 0, time=False)
        return between.fit(lambda_precision=lambda_precision, factors=0).contemporaneous_graph()
