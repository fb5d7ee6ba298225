import numpy as np
import pytest
from scipy.linalg import block_diag

from sparsevar.linalg import definite
from sparsevar.solvers.precision import PrecisionSolver
from tests import judges


def covariance(n, q, seed=0):
    return np.cov(judges.regression(n, 2, q, seed)[0].T)


def assert_optimal(fit, scatter, penalty):
    theirs = judges.best_precision(scatter, penalty)
    values = [judges.precision_objective(scatter, o, penalty) for o in (fit.precision, theirs)]
    assert values[0] == pytest.approx(values[1], abs=1e-6)
    assert fit.violation <= 1e-7
    assert fit.log_det == pytest.approx(np.linalg.slogdet(fit.precision)[1])


@pytest.mark.parametrize("diagonal", [0, 0.1])
@pytest.mark.parametrize(("n", "q"), [(50, 6), (7, 10)], ids=["ordinary", "q>n"])
def test_matches_cvxpy_with_weights_of_zero_and_infinity(n, q, diagonal):
    scatter, penalty = covariance(n, q), judges.off_diagonal(q, 0.1) + diagonal * np.eye(q)
    penalty[0, 1] = penalty[1, 0] = np.inf
    penalty[0, 4] = penalty[4, 0] = 0
    fit = PrecisionSolver().solve(scatter, penalty, 1e-7, 1000)
    assert_optimal(fit, scatter, penalty)
    assert fit.precision[0, 1] == 0
    assert fit.precision[0, 4] != 0


def test_warm_starts_follow_components_that_merge_and_split():
    solver, order = PrecisionSolver(), np.random.default_rng(0).permutation(8)
    apart = block_diag(covariance(30, 4), covariance(30, 3, 1), 2.0)[np.ix_(order, order)]
    for scatter, level in [(apart, 0.5), (covariance(30, 8), 0.05), (apart, 0.02), (apart, 5.0)]:
        penalty = judges.off_diagonal(8, level)
        assert_optimal(solver.solve(scatter, penalty, 1e-7, 1000), scatter, penalty)


def test_an_unfinished_solution_is_positive_definite_and_says_so():
    fit = PrecisionSolver().solve(covariance(5, 30), judges.off_diagonal(30, 1e-3), 1e-8, 1)
    assert np.linalg.eigvalsh(fit.precision).min() > 0
    assert fit.violation > 1e-8


def shuffled_chain(q, rho=0.7):
    places = np.random.default_rng(0).permutation(q)
    return rho ** np.abs(np.subtract.outer(places, places))


@pytest.mark.parametrize("spoilt", [False, True])
@pytest.mark.parametrize("restricted", [False, True])
def test_a_large_sparse_path_is_optimal_even_from_an_indefinite_start(spoilt, restricted):
    q, solver = definite.SPARSE_SIZE + 5, PrecisionSolver()
    scatter = shuffled_chain(q)
    for level in (0.6, 0.45, 0.3):
        penalty = judges.off_diagonal(q, level)
        if restricted:
            penalty[scatter < 0.4] = np.inf
        fit = solver.solve(scatter, penalty, 1e-7, 1000)
        # The optimality conditions, from numpy's inverse.
        gap, edges = np.linalg.inv(fit.precision) - scatter, fit.precision != 0
        bound = np.copysign(penalty[edges], fit.precision[edges])
        np.testing.assert_allclose(gap[edges], bound, atol=2e-7)
        assert (np.abs(gap) <= penalty + 2e-7).all()
        assert np.count_nonzero(edges) >= 3 * q - 2
        if spoilt and not solver._cautious:
            solver._dual.covariance[7, 7] = np.nan
    assert solver._cautious == spoilt


@pytest.mark.parametrize("sparse_size", [5, 100])
def test_sparse_and_dense_factors_agree_with_numpy(sparse_size, monkeypatch):
    monkeypatch.setattr(definite, "SPARSE_SIZE", sparse_size)
    chain = np.eye(9, k=1) + np.eye(9, k=-1)
    matrix = np.diag(np.arange(2.0, 11)) - chain
    factored = definite.Factored(matrix)
    assert factored.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factored.inverse(), np.linalg.inv(matrix), atol=1e-14)
    assert not definite.Factored(np.eye(9) - chain).definite
