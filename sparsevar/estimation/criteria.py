"""Information criteria, on the scale of minus twice the log-likelihood, up to a constant."""

from math import lgamma, log

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.sample import Sample
from sparsevar.options import AIC, EBIC, Criterion


def price(criterion: Criterion, n: int, n_predictors: int = 0) -> float:
    """What one parameter costs. A search among more predictors than rows raises it."""
    if isinstance(criterion, AIC):
        return 2.0
    return log(max(n, n_predictors) if criterion.corrected else n)


def coefficient_cost(criterion: Criterion, sample: Sample, df: Floats) -> Floats:
    """Each equation's penalty term; the correction for short samples is that of AICc."""
    cost = price(criterion, sample.n, len(sample.source)) * df
    return cost * sample.n / np.maximum(sample.room - df, 0.5) if criterion.corrected else cost


def search_cost(criterion: Criterion, selected: int, candidates: int) -> float:
    """The extended BIC's term for the number of models of this size."""
    if not isinstance(criterion, EBIC):
        return 0.0
    ways = lgamma(candidates + 1) - lgamma(selected + 1) - lgamma(candidates - selected + 1)
    return 2 * criterion.gamma * ways


def by_equation(criterion: Criterion, sample: Sample, variances: Floats, df: Floats) -> Floats:
    """Each equation's criterion under its own Gaussian likelihood."""
    relative = np.maximum(variances / sample.spread**2, 1e-14)
    return sample.n * np.log(relative) + coefficient_cost(criterion, sample, df)
