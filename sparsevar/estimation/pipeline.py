"""The one way from a problem to an estimate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice
from sparsevar.core.estimate import Estimate, Tuning
from sparsevar.core.problem import Problem
from sparsevar.estimation.covariance import refit_covariance
from sparsevar.estimation.ensemble import ensemble
from sparsevar.estimation.level import (
    common_gain,
    locally_centred,
    with_moving_level,
    with_moving_seasons,
)
from sparsevar.estimation.minnesota import minnesota
from sparsevar.estimation.outliers import real_scale, without_outliers
from sparsevar.estimation.penalized import by_regulators, penalized_likelihood
from sparsevar.estimation.seasons import shrink_seasons
from sparsevar.estimation.settings import Settings
from sparsevar.estimation.stability import stabilised
from sparsevar.linalg.threads import threaded
from sparsevar.options import PENALTIES, SELECTORS, Joint

ESTIMATORS: dict[str, Callable[[Problem, Settings, Tuning | None], Estimate]] = {
    **dict.fromkeys(("joint", "approximate", "pwl", "pwgl", "separate"), penalized_likelihood),
    "ensemble": ensemble,
    "minnesota": minnesota,
}


@threaded()
def fit(
    problem: Problem,
    settings: Settings,
    tuning: Tuning | None = None,
    start: Estimate | None = None,
) -> Estimate:
    """Clean, estimate, refit the covariance and shrink the seasons.

    With a ``tuning`` nothing is searched for. The fit then starts where that one did, or from
    ``start``, which is a fit of similar data under the same tuning.
    """
    if tuning is not None and start is not None:
        penalties = tuning.penalties
        if penalties.weights is not None:
            penalties = replace(penalties, start=start.selected_coef)
        tuning = replace(tuning, penalties=penalties, guide=start.parameters)
    own_variances = settings.precision is None
    cleans = settings.robust and settings.method != "minnesota"  # That one discounts whole rows.
    clean, outliers = without_outliers(problem) if cleans else (problem, None)
    estimate = _estimate(clean, settings, tuning)
    if outliers is not None:
        estimate = replace(estimate, outliers=outliers)
        if own_variances:  # Risk lives in the outlying rows, so the variances count them.
            covariance = estimate.covariance.times(real_scale(estimate, clean, problem))
            estimate = replace(estimate, covariance=covariance)
    estimate = refit_covariance(problem, estimate, settings, tuning)
    season_df: Floats | int = len(problem.seasonal)
    if problem.seasonal and not settings.lambda_coef.fixed:
        shrunk = shrink_seasons(problem, estimate, own_variances)
        estimate, season_df = shrunk, shrunk.df - estimate.df
    if problem.seasonal and estimate.level is not None:
        estimate = with_moving_seasons(problem, estimate, season_df)
    if tuning is None:
        return estimate
    return replace(
        estimate.choosing(guide=tuning.guide), report=replace(estimate.report, held=True)
    )


def _estimate(problem: Problem, settings: Settings, tuning: Tuning | None) -> Estimate:
    """The coefficients, around any moving level and stable if they should be; then that level."""
    method = ESTIMATORS[settings.method] if problem.regulators is None else by_regulators
    rows, gain = problem, 0.0
    if problem.level == "moving":
        gain = tuning.gain if tuning else common_gain(problem)
        rows = locally_centred(problem, gain)
    estimate = method(rows, settings, tuning).choosing(gain=gain)
    if estimate.tuning.tuned and settings.method != "minnesota" and problem.regulators is None:
        estimate = stabilised(rows, estimate)
    if problem.level == "moving" or (problem.level == "optional" and estimate.tuning.members):
        estimate = with_moving_level(problem, estimate, settings.robust)
    return estimate


def check_method(method: Any) -> Any:
    if isinstance(method, int):
        raise ValueError(f"fit takes a method first. For lags: SparseVAR(data, {method}).")
    for option, choices in (("penalty", PENALTIES), ("select", SELECTORS)):
        if isinstance(method, str) and method in choices:
            raise ValueError(f"{method!r} is not a method. Pass {option}={method!r}.")
    return method if isinstance(method, Joint) else check_choice("method", method, ESTIMATORS)
