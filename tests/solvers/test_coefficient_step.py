import numpy as np
import pytest

import sparsevar as sv
from sparsevar.solvers import blocks, coefficients, gram, newton
from tests import judges

pytestmark = pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")


def assert_optimal(results, y, x, precision, level, penalty):
    ours = judges.slopes(results)
    theirs = judges.best_coefficients(y, x, precision, level, penalty)
    values = [
        judges.coefficient_objective(y, x, b, precision, level, penalty) for b in (ours, theirs)
    ]
    assert results.converged
    assert values[0] == pytest.approx(values[1], abs=1e-6)
    assert 0 < np.count_nonzero(ours) < ours.size


@pytest.mark.parametrize("penalty", ["group", "lasso"])
@pytest.mark.parametrize(
    ("n", "p", "q", "collinearity"),
    [(40, 9, 4, 0.5), (12, 21, 3, 0.5), (10, 6, 14, 0.5), (40, 9, 4, 0.9995)],
    ids=["ordinary", "p>n", "q>n", "collinear"],
)
def test_matches_cvxpy_with_weights_of_zero_and_infinity(n, p, q, collinearity, penalty):
    y, x = judges.regression(n, p, q, collinearity=collinearity)
    groups = np.arange(p) % (p // 3) if penalty == "group" else np.arange(p)
    weights = np.random.default_rng(1).uniform(0.5, 2, (groups.max() + 1, q))
    weights[0, 1], weights[1, 0], weights[1, 2] = 0, np.inf, np.inf
    precision = judges.some_precision(q)
    results = sv.MRCE(y, x, groups=groups).fit(
        penalty=penalty, lambda_coef=0.1, weights=weights, precision=precision, standardize=False
    )
    terms = judges.terms(judges.within_equations(groups, q), weights[groups])
    assert_optimal(results, y, x, precision, 0.1, terms)
    assert not judges.slopes(results)[groups == 1, 0].any()
    assert judges.slopes(results)[groups == 0, 1].all()


def test_a_group_with_a_repeated_predictor_shares_its_coefficient():
    y, x = judges.regression(40, 6, 3)
    x[:, 1] = x[:, 0]
    groups, precision = np.arange(6) // 2, judges.some_precision(3)
    with pytest.warns(sv.DataWarning, match="linearly dependent"):
        results = sv.MRCE(y, x, groups=groups).fit(
            lambda_coef=0.1, precision=precision, standardize=False
        )
    assert_optimal(results, y, x, precision, 0.1, judges.terms(judges.within_equations(groups, 3)))
    np.testing.assert_allclose(*judges.slopes(results)[:2], atol=1e-9)


@pytest.mark.parametrize("mix", [0, 0.4])
@pytest.mark.parametrize("layout", ["rows", "scattered"])
def test_any_partition_matches_cvxpy(layout, mix):
    y, x = judges.regression(30, 8, 4, seed=2)
    labels = np.tile(np.arange(8)[:, None], 4)
    if layout == "scattered":
        labels = np.random.default_rng(0).integers(9, size=(8, 4))
    weights = np.array([1, 0, np.inf, 2, 1, 1, 0.5, 3, 1])[labels]
    precision = judges.some_precision(4)
    results = sv.MRCE(y, x, groups=labels).fit(
        penalty=sv.SparseGroupLasso(mix=mix) if mix else "group",
        lambda_coef=0.15,
        weights=weights,
        precision=precision,
        standardize=False,
    )
    terms = judges.terms(labels, weights * (1 - mix))
    terms += judges.lasso_terms(8, 4, weights * mix) if mix else []
    assert_optimal(results, y, x, precision, 0.15, terms)


def var_fit(penalty, level=0.08, lags=3):
    data, precision = judges.chain(60), judges.some_precision(3)
    results = sv.SparseVAR(data, lags).fit(
        penalty=penalty, lambda_coef=level, precision=precision, standardize=False
    )
    return results, *judges.lagged(data, lags), precision, level


BY_SOURCE = judges.within_equations(np.tile(range(3), 3), 3)
LAG = np.repeat([1, 2, 3], 3)[:, None]


def test_sparse_group_matches_cvxpy():
    terms = judges.terms(BY_SOURCE, 0.7) + judges.lasso_terms(9, 3, 0.3)
    assert_optimal(*var_fit(sv.SparseGroupLasso(mix=0.3)), terms)


def test_hierarchical_matches_cvxpy_and_drops_higher_lags_first():
    nested = [(mask & (lag <= LAG)) for mask, _ in judges.terms(BY_SOURCE) for lag in (1, 2, 3)]
    fit = var_fit("hierarchical", 0.06)
    assert_optimal(*fit, [(mask, np.sqrt(mask.sum())) for mask in nested])
    present = (fit[0].coefs != 0).astype(int)
    assert (np.diff(present, axis=0) <= 0).all()
    assert (np.diff(present, axis=0) < 0).any()


def test_own_weight_lag_decay_and_random_walk_are_the_documented_objective():
    results, y, x, precision, level = var_fit(
        sv.GroupLasso(own_weight=0.3, lag_decay=1.5, random_walk=True)
    )
    own = np.where(np.tile(np.eye(3), (3, 1)), 0.3, 1.0)
    factors = LAG**-1.5
    changes = judges.best_coefficients(
        y - x[:, :3], x * factors.T, precision, level, judges.terms(BY_SOURCE, own)
    )
    np.testing.assert_allclose(judges.slopes(results), changes * factors + np.eye(9, 3), atol=1e-4)


def test_gram_rows_on_demand_give_the_same_fit(monkeypatch):
    model = sv.MRCE(*judges.regression(25, 60, 3), groups=np.arange(60) // 2)
    options = {"lambda_coef": 0.1, "precision": judges.some_precision(3), "tol": 1e-9}
    whole = model.fit(**options)
    monkeypatch.setattr(gram, "is_wide", lambda n, p, q: True)
    assert np.count_nonzero(judges.slopes(whole)) > 0
    np.testing.assert_allclose(model.fit(**options).params, whole.params, atol=1e-5)


def block_solver(y, x, precision, size, kind=blocks.GROUP, mix=0.0):
    matrix, (n, p) = gram.Gram(x), x.shape
    partition = blocks.decompose(matrix, np.arange(0, p + 1, size), kind, mix)
    weights = np.full((y.shape[1], p // size), np.sqrt(size))
    solver = coefficients.BlockSolver(matrix, y.T @ x / n, partition, weights)
    solver.set_precision(precision, np.ones(len(precision)))
    return solver


@pytest.mark.parametrize(
    ("size", "kind", "mix"),
    [
        (1, blocks.GROUP, 0),
        (3, blocks.GROUP, 0),
        (3, blocks.SPARSE_GROUP, 0.4),
        (3, blocks.HIERARCHICAL, 0),
    ],
)
def test_newton_steps_finish_what_descent_began(size, kind, mix):
    y, x = judges.regression(60, 12, 3, collinearity=0.99)
    x, precision = x - x.mean(axis=0), judges.some_precision(3)
    solver = block_solver(y, x, precision, size, kind, mix)
    solver.solve(0.02, 1e-5, 2000)
    rough = solver.solve(0.02, np.inf, 0)
    for _ in range(2):
        newton.polish(np.arange(3), solver._state, precision, solver.gram, solver.blocks, 0.02)
    assert solver.solve(0.02, np.inf, 0) < 0.01 * rough
    np.testing.assert_allclose(solver.cross, (y - x @ solver.coef.T).T @ x / 60, atol=1e-10)


def test_a_working_set_may_outgrow_its_workspace(monkeypatch):
    y, x = judges.regression(80, 60, 2)
    monkeypatch.setattr(coefficients, "FIRST_CAPACITY", 4)
    solver = block_solver(y, x, judges.some_precision(2), 2)
    assert solver.solve(0.0, 1e-9, 2000) <= 1e-9
    np.testing.assert_allclose(solver.coef.T, np.linalg.lstsq(x, y, rcond=None)[0], atol=1e-6)
