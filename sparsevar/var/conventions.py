"""What a VAR wants of a tuned fit."""

from sparsevar.core.problem import Problem
from sparsevar.estimators.settings import Conventions
from sparsevar.options import CV, GroupLasso, Penalty, Selector, ValidationSet
from sparsevar.selection.shapes import ShapeOptions

# A search starts from the first of each. They favour own and recent lags, as the Minnesota prior.
OWN_WEIGHTS, LAG_DECAYS = (0.2, 0.05, 1.0, 3.0), (1.0, 0.5, 0.0)
# Up to this lag the middle decay is within a factor of two of the others, and a search finds noise.
FEW_LAGS = 4


def _shapes(problem: Problem, penalty: Penalty, select: Selector) -> ShapeOptions:
    if isinstance(select, ValidationSet):
        raise ValueError("A VAR is validated on its own later rows: use select='cv'.")
    if isinstance(select, CV) and (select.shuffle or select.sequential):
        raise ValueError(
            "CV(shuffle=...) and CV(sequential=...) apply to MRCE. A VAR's folds stay in time "
            "order, and its penalties are always chosen in turn."
        )
    if not isinstance(penalty, GroupLasso):  # These choose among lags, so the centre has only one.
        return ShapeOptions(OWN_WEIGHTS, LAG_DECAYS, ("first_lag",))
    if penalty.random_walk is not None:
        return ShapeOptions(OWN_WEIGHTS, LAG_DECAYS)
    # Around an autoregression, own lags have had their due and need no favour.
    decays = (0.5, 1.0, 0.0) if problem.lag.max(initial=0) > FEW_LAGS else (0.5,)
    # Among series that are all alike, own lags are not special. Only held-out rows can tell.
    centres = ("autoregression", "zero") if isinstance(select, CV) else ("autoregression",)
    return ShapeOptions((1.0,), decays, centres)


CONVENTIONS = Conventions(_shapes, precision_optional=True, validates_pairs=False)
