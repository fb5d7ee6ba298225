"""One estimator for many windows of a sample, whose fit moves only as the data do.

Tuning is a choice among candidates, so its result jumps. Here it is done once, and what is left is
convex: separate equations at one penalty, and then the covariance of their residuals at another.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparsevar.core.estimate import Estimator
from sparsevar.core.problem import Problem
from sparsevar.estimators.common_variance import Errors
from sparsevar.estimators.factors import Factors, count_factors
from sparsevar.estimators.registry import estimator_for
from sparsevar.estimators.settings import Settings
from sparsevar.options import AIC, Lasso
from sparsevar.selection.grid import AUTOMATIC, Grid


def _typical(lambdas: list) -> Grid:
    """The median, over the windows in which there was anything to fit."""
    found = np.array(lambdas, float)
    return Grid.at(float(np.median(found[found >= 0])) if (found >= 0).any() else 1.0)


def held_for(windows: Sequence[Problem], settings: Settings) -> Estimator:
    """A stand-in for the tuned ``settings``, at the penalties that are typical of ``windows``."""
    penalty, given_precision = settings.penalty, settings.precision is not None
    # Adaptive weights come from a tuned pilot. Without them, BIC would shrink far too much.
    plain = replace(settings, select=AIC(), adaptive=None, prescreen=False)
    coefficients = replace(
        plain,
        method="joint" if given_precision else "separate",
        penalty=replace(penalty, per_response=False) if isinstance(penalty, Lasso) else penalty,
        lambda_coef=AUTOMATIC,
        factors=False,
    )
    fits = [estimator_for(coefficients).fit(window) for window in windows]
    lambda_coef = _typical([fit.lambda_coef for fit in fits])
    inner = estimator_for(replace(coefficients, lambda_coef=lambda_coef))
    if given_precision:
        return inner

    count = settings.factors or 0
    # The refit that removes the penalty's bias jumps whenever an edge enters, so any common
    # variance is carried by factors, even if only one crisis has it.
    if settings.factors is None and settings.method != "separate":
        pairs = zip(windows, fits, strict=True)
        counts = [count_factors(Errors(window, fit)) for window, fit in pairs if fit.varying.any()]
        count = max(int(np.median(counts)), 1) if any(counts) else 0
    if settings.method != "separate" and not settings.lambda_precision.fixed:
        tuning = Factors(inner, replace(plain, lambda_precision=AUTOMATIC), count)
        lambda_precision = _typical([tuning.fit(window).lambda_precision for window in windows])
        plain = replace(plain, lambda_precision=lambda_precision)
    return Factors(inner, plain, count)
