import errno
import importlib
import os
import re
import sys
import zipfile
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest

from sparsevar.linalg import compiled, vectors
from sparsevar.linalg.products import sparse_product
from sparsevar.solvers import anderson


@numba.njit
def operations(target, factors, matrix, rows, length):
    vectors.combine(target, factors, matrix, rows, length)
    excess = vectors.largest_excess(matrix[0], matrix[1], matrix[2], length)
    return vectors.dot(matrix[0], matrix[1], length), excess


@pytest.mark.parametrize("length", [0, 3, 8, 71])
@pytest.mark.parametrize("count", [0, 1, 4, 11])
def test_vector_operations_match_numpy_and_stop_at_their_length(length, count):
    rng = np.random.default_rng(length)
    matrix, factors, target = (rng.standard_normal(size) for size in ((9, 80), count, 80))
    rows, expected = rng.integers(3, 9, size=12).astype(np.uint32), target.copy()
    matrix[2, ::3] = np.inf
    a, b, c = matrix[:3, :length]
    expected[:length] += factors @ matrix[rows[:count], :length]
    results = operations(target, factors, matrix, rows, length)
    assert results == pytest.approx((a @ b, (np.abs(a - b) - c).max(initial=0)))
    np.testing.assert_allclose(target, expected, atol=1e-12)


def test_vector_operations_become_vector_instructions():
    operations(np.ones(2), np.ones(1), np.ones((3, 2)), np.zeros(1, np.uint32), 2)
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


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)  # It has no folder to cache in.
    assert compiled.kernel(namespace["double"])(4) == 8


def test_an_error_that_is_not_the_caches_runs_no_kernel_twice():
    def count_and_fail(calls):
        calls[0] += 1
        raise TimeoutError

    calls = np.zeros(1)
    with pytest.raises(TimeoutError):
        compiled.kernel(count_and_fail)(calls)
    assert calls[0] == 1


def test_an_option_that_numba_lacks_is_left_out():
    assert compiled._if_known(nogil=True, _withdrawn=True) == {"nogil": True}


def test_disabled_compilation_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        compiled.kernel(lambda: 1)()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a package afresh and call its kernel, which returns a value from another file.

    Gives that value, and whether it was compiled and not found in the cache.
    """
    header = "from toy.linalg.compiled import inner, kernel\n"
    source = Path(compiled.__file__).read_text().replace('files("sparsevar")', 'files("toy")')
    caller = "from toy.linalg.callee import value\n@kernel\ndef call():\n    return value()\n"
    files = dict.fromkeys(("__init__.py", "linalg/__init__.py", "solvers/__init__.py"), "")
    files |= {"linalg/compiled.py": source, "solvers/caller.py": header + caller}
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(value, zipped=False):
        files["linalg/callee.py"] = f"{header}@inner\ndef value():\n    return {value}\n"
        with zipfile.ZipFile(tmp_path / "toy.zip", "w") as archive:
            for name, text in files.items():
                archive.writestr(f"toy/{name}", text)
            if not zipped:  # The caller's file stays untouched after the first time.
                again = (tmp_path / "toy").exists()
                archive.extractall(tmp_path, ["toy/linalg/callee.py"] if again else None)
        monkeypatch.syspath_prepend(tmp_path / "toy.zip" if zipped else tmp_path)
        module = importlib.import_module("toy.solvers.caller")
        try:
            return module.call(), bool(module.value.signatures)
        finally:
            for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
                del sys.modules[name]

    return run


def test_the_cache_notices_an_edit_to_an_inner_function(run):
    assert [run(value) for value in (1, 1, 2)] == [(1, True), (1, False), (2, True)]


def test_the_cache_notices_an_edit_inside_a_zip(run):
    assert [run(value, zipped=True)[0] for value in (1, 2)] == [1, 2]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(run, tmp_path, ending):
    run(1)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:40])
    assert [run(1), run(1)] == [(1, True), (1, False)]


def test_a_full_disk_stops_nothing_and_leaves_nothing_stale(run):
    run(1)
    replace = os.replace

    def full(source, target):
        if str(target).endswith(".nbc"):  # The small index is written, and the code is not.
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with mock.patch("os.replace", full):
        assert run(2) == (2, True)
    assert run(2) == (2, True)
