"""What a regression wants of a tuned fit."""

from sparsevar.core.problem import Problem
from sparsevar.estimators.settings import Conventions
from sparsevar.options import Penalty, Selector
from sparsevar.selection.shapes import ShapeOptions


def _shapes(problem: Problem, penalty: Penalty, select: Selector) -> ShapeOptions:
    if (penalty.own_weight, penalty.lag_decay, penalty.random_walk) != (None, None, None):
        raise ValueError("own_weight, lag_decay and random_walk apply to SparseVAR, not to MRCE.")
    return ShapeOptions()


CONVENTIONS = Conventions(_shapes, precision_optional=False, validates_pairs=True)
