"""Labels of our own, beside the user's."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import pandas as pd

from sparsevar.arrays import Ints


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """``name``, with as many trailing underscores as keep it apart from those ``taken``."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Labels:
    rows: pd.Index
    responses: pd.Index
    unpenalised: list[Hashable]  # The intercept first, if there is one.
    predictors: list[Hashable]
    groups: list[Hashable]  # By the problem's ``source``.
    nodes: list[Hashable]  # The sources of the directed network.
    node: Ints  # Each predictor's position in ``nodes``; -1 for a VAR's exog.
