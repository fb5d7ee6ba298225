"""The names of a problem's rows and columns."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from sparsevar.arrays import Ints


@dataclass(frozen=True, eq=False)
class Labels:
    rows: pd.Index
    responses: pd.Index
    unpenalised: list[Hashable]  # The intercept first, if there is one.
    predictors: list[Hashable]
    groups: list[Hashable]  # By the problem's ``source``.
    nodes: list[Hashable]  # The sources of the directed network.
    node: Ints  # Each predictor's position in ``nodes``; -1 for a VAR's exog.
