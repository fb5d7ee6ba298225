"""The simulation designs of the papers, and the options that give their estimators."""

from statistics import NormalDist

import numpy as np
import pandas as pd

import sparsevar as sv


def distances(size):
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size))).astype(float)


def fractional_noise(size, hurst):
    d, power = distances(size), 2 * hurst
    return ((d + 1) ** power - 2 * d**power + np.abs(d - 1) ** power) / 2


def normal_rows(rng, n, covariance):
    return rng.standard_normal((n, len(covariance))) @ np.linalg.cholesky(covariance).T


def rothman_design(n, p, q, s1, s2, seed, hurst=0.95):
    """Section 3.2 of Rothman, Levina and Zhu (2010): responses, predictors and coefficients."""
    rng = np.random.default_rng(seed)
    coef = rng.standard_normal((p, q)) * (rng.random((p, q)) < s1) * (rng.random((p, 1)) < s2)
    x = normal_rows(rng, n, 0.7 ** distances(p))
    return x @ coef + normal_rows(rng, n, fractional_noise(q, hurst)), x, coef


def categorical_design(n_factors, precision, seed, n=50, q=5):
    """Section 3.1 of Wilms and Croux: responses, three-level factors, dummies' coefficients."""
    rng = np.random.default_rng(seed)
    latent = normal_rows(rng, n, 0.5 ** distances(n_factors))
    cut = NormalDist().inv_cdf(2 / 3)
    low, high = latent < -cut, latent > cut
    coef = np.kron(np.eye(q), np.tile([2.0, -1.0], n_factors // q)[:, None])
    covariance = {
        "sparse": 0.6 ** distances(q),
        "diagonal": np.eye(q),
        "dense": fractional_noise(q, 0.9),
    }[precision]
    y = np.stack([low, high], axis=2).reshape(n, -1) @ coef + normal_rows(rng, n, covariance)
    factors = {
        f"c{j}": pd.Categorical.from_codes(low[:, j] + 2 * high[:, j], ["middle", "low", "high"])
        for j in range(n_factors)
    }
    return y, pd.DataFrame(factors), coef


def wilms_croux_estimators(var):
    """Their four estimators, under their own tuning recipe."""
    plain = {"own_weight": 1, "lag_decay": 0, "random_walk": False} if var else {}
    recipe = {
        "adaptive": sv.Adaptive(gamma=1, pilot="lasso", precision=False),
        "select": sv.BIC(corrected=False),
        "standardize": False,
    }
    group, lasso = sv.GroupLasso(size_power=1, **plain), sv.Lasso(**plain)
    joint = sv.Joint(use_precision=True, start="separate")
    return {
        "GroupLasso+Cov": {"method": joint, "penalty": group, **recipe},
        "GroupLasso": {"method": "separate", "penalty": group, **recipe},
        "Lasso+Cov": {"method": joint, "penalty": lasso, **recipe},
        "Lasso": {"method": "separate", "penalty": lasso, **recipe},
    }


def recovery(estimate, truth):
    """Mean absolute estimation error, true positive rate and true negative rate."""
    found = estimate != 0
    return np.abs(estimate - truth).mean(), found[truth != 0].mean(), 1 - found[truth == 0].mean()
