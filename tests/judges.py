"""Independent solutions and checks. Here B is predictors by equations, as in the papers."""

import numpy as np
import pytest

import sparsevar as sv

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}

# The first series drives the second, and the second the third; never the reverse.
CHAIN = np.array(
    [
        [[0.5, 0.0, 0.0], [0.6, 0.2, 0.0], [0.0, -0.5, 0.1]],
        [[-0.2, 0.0, 0.0], [0.2, 0.0, 0.0], [0.0, 0.0, 0.2]],
    ]
)
CHAIN_ERRORS = np.array([[1.0, 0.8, 0.0], [0.8, 2.0, -0.4], [0.0, -0.4, 0.5]])


def chain(rows=300, seed=0):
    data = sv.simulate_var(CHAIN, rows, sigma_u=CHAIN_ERRORS, intercept=[1, -2, 0.5], seed=seed)
    return data.set_axis(list("abc"), axis=1)


def regression(n, p, q, seed=0, collinearity=0.5):
    rng = np.random.default_rng(seed)

    def correlated(size, rho):
        distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
        return rng.standard_normal((n, size)) @ np.linalg.cholesky(rho**distance).T

    x = correlated(p, collinearity)
    coef = rng.standard_normal((p, q)) * (rng.random((p, q)) < 0.3)
    return 3 + x @ coef + correlated(q, 0.7) * rng.uniform(0.5, 1.5, q), x - 1


def some_precision(q, seed=0):
    factor = np.random.default_rng(seed).standard_normal((q, q))
    return factor @ factor.T / q + 0.3 * np.eye(q)


def centred(values):
    return np.asarray(values) - np.mean(np.asarray(values), axis=0)


def slopes(results):
    return results.params.to_numpy()[1:]


def scatter(y, x, coef):
    residuals = centred(y) - centred(x) @ coef
    return residuals.T @ residuals / len(y)


def lagged(data, lags):
    values = np.asarray(data)
    return values[lags:], np.hstack([values[lags - lag : -lag] for lag in range(1, lags + 1)])


def terms(labels, weights=1.0, size_power=0.5):
    """A group penalty as (mask, factor) pairs. ``labels`` and ``weights`` are shaped like B."""
    weights = np.broadcast_to(weights, labels.shape)
    masks = [labels == label for label in np.unique(labels)]
    return [(mask, weights[mask][0] * mask.sum() ** size_power) for mask in masks]


def within_equations(groups, q):
    return np.add.outer(np.asarray(groups) * q, np.arange(q))


def lasso_terms(p, q, weights=1.0):
    return terms(within_equations(range(p), q), weights)


def coefficient_objective(y, x, coef, precision, level, penalty):
    norms = [(np.linalg.norm(coef[mask]), factor) for mask, factor in penalty]
    size = sum(norm * factor for norm, factor in norms if norm > 1e-9 or factor < np.inf)
    return np.vdot(scatter(y, x, coef), precision) / 2 + level * size


def best_coefficients(y, x, precision, level, penalty):
    cp = pytest.importorskip("cvxpy")
    coef = cp.Variable((np.shape(x)[1], np.shape(y)[1]))
    errors = (centred(y) - centred(x) @ coef) @ np.linalg.cholesky(precision)
    size = sum(factor * cp.norm(coef[mask]) for mask, factor in penalty if factor < np.inf)
    zeros = [coef[mask] == 0 for mask, factor in penalty if factor == np.inf]
    loss = cp.sum_squares(errors) / (2 * len(y))
    cp.Problem(cp.Minimize(loss + level * size), zeros).solve(**TIGHT)
    return coef.value


def weighted_coefficients(y, x, precision, level, penalty, row_weights):
    cp = pytest.importorskip("cvxpy")
    coef, constant = cp.Variable((x.shape[1], y.shape[1])), cp.Variable((1, y.shape[1]))
    errors = (y - x @ coef - np.ones((len(y), 1)) @ constant) @ np.linalg.cholesky(precision)
    loss = cp.sum_squares(np.diag(np.sqrt(row_weights)) @ errors) / (2 * len(y))
    size = sum(factor * cp.norm(coef[mask]) for mask, factor in penalty)
    cp.Problem(cp.Minimize(loss + level * size)).solve(**TIGHT)
    return coef.value, constant.value[0]


def off_diagonal(q, level):
    return level * (1 - np.eye(q))


def precision_objective(covariance, precision, penalty):
    size = np.vdot(np.where(penalty < np.inf, penalty, 0), np.abs(precision))
    return np.vdot(covariance, precision) - np.linalg.slogdet(precision)[1] + size


def best_precision(covariance, penalty):
    cp = pytest.importorskip("cvxpy")
    precision, barred = cp.Variable(covariance.shape, symmetric=True), penalty == np.inf
    size = cp.sum(cp.multiply(np.where(barred, 0, penalty), cp.abs(precision)))
    objective = cp.trace(covariance @ precision) - cp.log_det(precision) + size
    zeros = [precision[barred] == 0] if barred.any() else []
    cp.Problem(cp.Minimize(objective), zeros).solve(**TIGHT)
    return precision.value


def lasso_violation(y, x, coef, precision, lambda_coef, penalty):
    """The joint lasso problem's KKT violation, in the units that ``kkt_violation`` documents."""
    descent = centred(x).T @ (centred(y) - centred(x) @ coef) @ precision / len(y)
    gaps = np.where(
        coef == 0, np.abs(descent) - lambda_coef, np.abs(descent - lambda_coef * np.sign(coef))
    )
    worst = (gaps / np.outer(np.std(x, axis=0), np.sqrt(np.diag(precision)))).max()
    covariance = scatter(y, x, coef)
    excess = np.linalg.inv(precision) - covariance
    gaps = np.where(
        precision == 0, np.abs(excess) - penalty, np.abs(excess - penalty * np.sign(precision))
    )
    spread = np.sqrt(np.diag(covariance + penalty))
    return max(worst, (gaps / np.outer(spread, spread)).max())
