"""What a VAR wants of a tuned fit."""

from sparsevar.estimators.settings import Conventions
from sparsevar.options import CV, GroupLasso, Penalty, Selector, ValidationSet
from sparsevar.selection.shapes import ShapeOptions

# A search starts from the first of each. They favour own and recent lags, as the Minnesota prior.
OWN_WEIGHTS, LAG_DECAYS = (0.2, 0.05, 1.0, 3.0), (1.0, 0.5, 0.0)


def _shapes(penalty: Penalty, select: Selector) -> ShapeOptions:
    if isinstance(select, ValidationSet):
        raise ValueError("A VAR is validated on its own later rows: use select='cv'.")
    if isinstance(select, CV) and (select.shuffle or select.sequential):
        raise ValueError(
            "CV(shuffle=...) and CV(sequential=...) apply to MRCE. A VAR's folds stay in time "
            "order, and its penalties are always chosen in turn."
        )
    if not isinstance(penalty, GroupLasso):  # These choose among lags, so the centre has only one.
        return ShapeOptions(OWN_WEIGHTS, LAG_DECAYS, ("first_lag",))
    # Around an autoregression, own lags have had their due and need no favour.
    own_weights = (1.0,) if penalty.random_walk is None else OWN_WEIGHTS
    return ShapeOptions(own_weights, LAG_DECAYS, ("autoregression",))


CONVENTIONS = Conventions(_shapes, precision_optional=True, validates_pairs=False)
