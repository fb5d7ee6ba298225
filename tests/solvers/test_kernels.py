import re

import numba
import numpy as np

from sparsevar.solvers import compiled, glasso, sweeps


def test_the_hot_loop_is_vectorised():
    add_row = numba.njit(**compiled.COMPILER_OPTIONS)(compiled.add_row)
    target = np.zeros(3)
    add_row(target, 2.0, np.arange(6.0).reshape(2, 3), 1, 3)
    assert target.tolist() == [6, 8, 10]
    assert re.search(r"fadd[^\n]*<\d+ x double>", add_row.inspect_llvm(add_row.signatures[0]))


def test_kernels_release_the_gil():
    assert sweeps.descend.targetoptions["nogil"]
    assert glasso.ascend_components.targetoptions["nogil"]


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)  # It has no folder to cache in.
    assert compiled.kernel(namespace["double"])(4) == 8
