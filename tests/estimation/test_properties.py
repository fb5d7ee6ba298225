import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sparsevar as sv
from tests import judges

QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)
CELLS = (
    st.floats(allow_nan=False, allow_infinity=False) | st.floats(-3, 3) | st.sampled_from([0, 1])
)
TABLES = arrays(float, st.tuples(st.integers(1, 14), st.integers(1, 5)), elements=CELLS)
OPTIONS = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["joint", "approximate", "pwl", "pwgl", "separate"]),
        "penalty": st.sampled_from(["group", "lasso", "sparse_group", "hierarchical"]),
        "select": st.sampled_from(["bic", "cv"]),
        "standardize": st.booleans(),
    }
)


def attempt(fit):
    """The result and its warnings' classes; None if sparsevar itself refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sv.SparseVARWarning)
        try:
            return fit(), [note.category for note in caught]
        except ValueError as error:
            trace = error.__traceback__
            while trace.tb_next:
                trace = trace.tb_next
            assert type(error) is ValueError
            assert trace.tb_frame.f_globals["__name__"].startswith("sparsevar")
            return None, []


@settings(QUICK, max_examples=200)
@given(TABLES | arrays(float, (12, 3), elements=st.floats(-9, 9)), st.integers(0, 2), OPTIONS)
def test_any_finite_table_fits_or_is_refused_by_us(values, lags, options):
    results, categories = attempt(lambda: sv.SparseVAR(values, lags).fit(max_iter=200, **options))
    if results is not None:
        precision = results.precision.to_numpy()
        spread = np.sqrt(np.diag(precision))
        assert np.linalg.eigvalsh(precision / spread / spread[:, None]).min() > 0
        assert np.isfinite(results.params).all(axis=None)
        assert np.isfinite([results.llf, results.bic]).all()
        assert results.converged == (results.kkt_violation <= 1e-6)
        assert categories.count(sv.ConvergenceWarning) == (not results.converged)


@QUICK
@given(st.integers(0, 999), st.integers(5, 25), st.floats(0.02, 1), st.sampled_from([1, 5, 2000]))
def test_the_certificate_is_truthful(seed, n, level, max_iter):
    y, x = judges.regression(n, 7, 6, seed)
    options = {"penalty": "lasso", "standardize": False, "max_iter": max_iter}
    results, _ = attempt(
        lambda: sv.MRCE(y, x).fit(lambda_coef=level, lambda_precision=0.2, **options)
    )
    if results is not None:
        penalty = 0.2 * (1 - np.eye(6) * (n > 7))
        coef, precision = judges.slopes(results), results.precision.to_numpy()
        true = judges.lasso_violation(y, x, coef, precision, level, penalty)
        assert results.kkt_violation == pytest.approx(max(true, 0), rel=1e-3, abs=1e-8)


@QUICK
@given(
    st.integers(0, 999),
    st.permutations(range(6)),
    arrays(float, 6, elements=st.floats(-8, 8)),
    arrays(float, 6, elements=st.floats(-1e4, 1e4)),
    st.sampled_from(["bic", "cv"]),
)
def test_scale_shift_and_order_change_no_edge_and_no_forecast(seed, order, powers, shift, select):
    data, scale = sv.simulate_network(6, 40, seed=seed).data, 10**powers * [1, -1, 1, 1, -1, 1]
    first, _ = attempt(lambda: sv.SparseVAR(data, 2).fit(select=select))
    changed = ((data + shift) * scale).iloc[:, order]
    second, _ = attempt(lambda: sv.SparseVAR(changed, 2).fit(select=select))
    assert set(first.directed_graph().edges) == set(second.directed_graph().edges)
    pairs = [set(map(frozenset, fit.contemporaneous_graph().edges)) for fit in (first, second)]
    assert pairs[0] == pairs[1]
    restored = second.forecast(3)[data.columns] / scale - shift
    np.testing.assert_allclose(restored, first.forecast(3), atol=1e-6)


def test_a_dense_default_fit_ignores_rounding_noise(data_dir):
    courses = pd.read_csv(data_dir / "tcell34.csv", index_col=[0, 1]).to_numpy().reshape(34, 10, -1)
    noise = 1e-10 * np.random.default_rng(0).standard_normal(courses.shape)
    one, other = (sv.SparseVAR(each).fit().coefs for each in (courses, courses[::-1] + noise))
    np.testing.assert_array_equal(one != 0, other != 0)
