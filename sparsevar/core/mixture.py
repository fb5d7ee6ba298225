"""Empirical Bayes over a few classes: how common each is among the series, and which is whose."""

import numpy as np

from sparsevar.arrays import Bools, Floats

ROUNDS = 20  # Of EM. The shares only weigh the classes, so they need not be exact.


def fit_mixture(
    likelihood: Floats, *, prior_count: float = 1.0, counted: Bools | None = None
) -> tuple[Floats, Floats]:
    """The classes' shares, and the last round's posterior, from a likelihood [class, series].

    Only the ``counted`` series inform the shares, beside ``prior_count`` imagined ones that are
    spread evenly over the classes.
    """
    classes, series = likelihood.shape
    counts = np.ones(series) if counted is None else counted
    shares, total = np.full(classes, 1 / classes), counts.sum() + prior_count
    for _ in range(ROUNDS):
        prior, marginal = shares, shares @ likelihood
        shares = (prior * (likelihood @ (counts / marginal)) + prior_count / classes) / total
    return shares, prior[:, None] * likelihood / marginal
