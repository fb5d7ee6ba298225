"""Which estimator each ``method`` names."""

from collections.abc import Callable
from typing import Any

from sparsevar.checks import check_choice
from sparsevar.core.estimate import Estimator
from sparsevar.estimation.covariance import with_covariance
from sparsevar.estimation.ensemble import Ensemble
from sparsevar.estimation.outliers import Robust
from sparsevar.estimation.penalized import PenalizedLikelihood
from sparsevar.estimation.seasons import ShrunkSeasons
from sparsevar.estimation.settings import Settings
from sparsevar.options import PENALTIES, SELECTORS, Joint

ESTIMATORS: dict[str, Callable[[Settings], Estimator]] = {
    **dict.fromkeys(("joint", "approximate", "pwl", "pwgl", "separate"), PenalizedLikelihood),
    "ensemble": Ensemble,
}


def check_method(method: Any) -> Any:
    if isinstance(method, int):
        raise ValueError(f"fit takes a method first. For lags: SparseVAR(data, {method}).")
    for option, choices in (("penalty", PENALTIES), ("select", SELECTORS)):
        if isinstance(method, str) and method in choices:
            raise ValueError(f"{method!r} is not a method. Pass {option}={method!r}.")
    return method if isinstance(method, Joint) else check_choice("method", method, ESTIMATORS)


def estimator_for(settings: Settings) -> Estimator:
    estimator = ESTIMATORS[settings.method](settings)
    if settings.robust:
        estimator = Robust(estimator, real_variances=settings.precision is None)
    estimator = with_covariance(estimator, settings)
    if settings.lambda_coef.fixed:
        return estimator
    return ShrunkSeasons(estimator, real_variances=settings.precision is None)
