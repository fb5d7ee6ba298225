"""What a VAR wants of a tuned fit."""

from sparsevar.estimators.settings import Conventions
from sparsevar.options import CV, Penalty, Selector, ValidationSet
from sparsevar.selection.shapes import ShapeOptions


def _refuse(penalty: Penalty, select: Selector) -> None:
    if isinstance(select, ValidationSet):
        raise ValueError("A VAR is validated on its own later rows: use select='cv'.")
    if isinstance(select, CV) and (select.shuffle or select.sequential):
        raise ValueError(
            "CV(shuffle=...) and CV(sequential=...) apply to MRCE. A VAR's folds stay in time "
            "order, and its penalties are always chosen in turn."
        )


CONVENTIONS = Conventions(
    # The first of each favours own and recent lags, as the Minnesota prior does.
    ShapeOptions((0.2, 0.05, 1.0, 3.0), (1.0, 0.5, 0.0), ("zero", "persistent", "random_walk")),
    precision_optional=True,
    validates_pairs=False,
    refuse=_refuse,
)
