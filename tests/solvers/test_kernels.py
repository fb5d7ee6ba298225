import importlib
import re
import shutil
import sys

import numba
import numpy as np
import pytest

from sparsevar.linalg import compiled, vectors
from sparsevar.linalg.products import sparse_product
from sparsevar.linalg.vectors import combine
from sparsevar.solvers import anderson, glasso, sweeps


@numba.njit
def operations(target, matrix, length):
    vectors.add_rows(target, (2.0, -1.0), matrix, (2, 0), length)
    excess = vectors.largest_excess(matrix[0], matrix[1], matrix[2], length)
    return vectors.dot(matrix[0], matrix[1], length), excess


@pytest.mark.parametrize("length", [0, 3, 8, 19])
def test_vector_operations_match_numpy_and_stop_at_their_length(length):
    matrix, target = np.random.default_rng(0).standard_normal((3, 20)), np.ones(20)
    a, b, c = matrix[:, :length]
    expected = (a @ b, (np.abs(a - b) - c).max(initial=0))
    assert operations(target, matrix, length) == pytest.approx(expected)
    np.testing.assert_allclose(target, np.append(1 + 2 * c - a, np.ones(20 - length)))


def test_vector_operations_become_vector_instructions():
    operations(np.ones(2), np.ones((3, 2)), 2)
    assembly = operations.inspect_asm(operations.signatures[0])
    assert re.search(r"(fmadd\d+|mul)pd|fml[as][^\n]*\.2d", assembly)  # On x86, or on ARM.


def test_a_sparse_product_is_the_dense_one():
    rng = np.random.default_rng(0)
    left = rng.standard_normal((300, 90)) * (rng.random((300, 90)) < 0.05)
    right = rng.standard_normal((61, 90)).T
    np.testing.assert_allclose(sparse_product(left, right), left @ right, atol=1e-12)


def test_the_kernels_mixture_of_steps_is_the_shortest():
    steps, mixture = np.random.default_rng(0).standard_normal((5, 12)), np.empty(8)
    find = compiled.kernel(anderson.find_mixture.py_func)
    total = find(steps, 11, np.empty((5, 8)), mixture)
    moves = steps[:, :11]
    others = np.linalg.lstsq((moves[1:] - moves[0]).T, -moves[0], rcond=None)[0]
    np.testing.assert_allclose(mixture[:5] / total, [1 - others.sum(), *others], atol=1e-7)


def test_kernels_release_the_gil():
    assert sweeps.sweep.targetoptions["nogil"]
    assert glasso.ascend.targetoptions["nogil"]


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)  # It has no folder to cache in.
    assert compiled.kernel(namespace["double"])(4) == 8


def test_the_cache_notices_an_edit_to_an_inner_function(tmp_path, monkeypatch):
    shutil.copy(compiled.__file__, tmp_path / "compiling.py")
    header = "from compiling import inner, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import value\n@kernel\ndef call():\n    return value()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    def result_and_cache_hits(value):
        (tmp_path / "callee.py").write_text(f"{header}@inner\ndef value():\n    return {value}\n")
        call = importlib.import_module("caller").call
        outcome = call(), len(call.stats.cache_hits)
        for name in ("caller", "callee", "compiling"):
            del sys.modules[name]
        return outcome

    assert [result_and_cache_hits(value) for value in (1, 1, 22)] == [(1, 0), (1, 1), (22, 0)]


@pytest.mark.parametrize("length", [0, 1, 7, 8, 9, 31, 32, 33, 40, 71])
def test_combining_rows_is_a_product_and_stays_within_its_length(length):
    rng = np.random.default_rng(length)
    matrix, factors, before = (rng.standard_normal(size) for size in ((9, 80), 30, 80))
    rows = rng.integers(9, size=30).astype(np.uint32)
    for first, stop in ((3, 3), (0, 1), (2, 14), (1, 30)):
        expected, target = before.copy(), before.copy()
        expected[:length] += factors[first:stop] @ matrix[rows[first:stop], :length]
        combined(target, factors, matrix, rows, first, stop, length)
        np.testing.assert_allclose(target, expected, atol=1e-12)


@pytest.mark.parametrize("length", [0, 1, 31, 32, 33, 100])
@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_true_flags_are_listed_in_order(length, share):
    flags, out = np.random.default_rng(length).random(length) < share, np.empty(101, np.uint32)
    np.testing.assert_array_equal(out[: listed(flags, out)], np.flatnonzero(flags))


@numba.njit
def listed(flags, out):
    return vectors.list_true(flags, out)


@numba.njit
def combined(target, factors, matrix, rows, first, stop, length):
    combine(target, factors, matrix, rows, first, stop, length)
