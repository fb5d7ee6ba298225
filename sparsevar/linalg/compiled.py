"""How kernels are compiled.

Kernels allocate nothing, so they need no reference counts: those are slow to compile, and
threads would contend for them.
"""

import gc
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler, event
from numba.extending import intrinsic

from sparsevar.arrays import Floats
from sparsevar.linalg.passes import copied

Function = TypeVar("Function", bound=Callable[..., Any])

# A record as a plain tuple, ``record[:]``. Kernels that are called often take their records so,
# because numba reads every field's name on each call, which takes longer than a small sweep.
Fields = Any

# For closures, array expressions, inlined overloads and dropping references. Kernels have none of
# these, and the search for them would take a tenth of the time to compile.
IDLE_PASSES = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "IRLegalization")


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [step for step in manager.passes if step[0].__name__ not in IDLE_PASSES]
        manager.finalize()
        return [manager]


# Full fast-math would assume there are no infinities, and an infinite weight is meaningful here.
COMPILER_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "pipeline_class": _Pipeline,
}

# Multiply-adds after which a kernel hands control back to Python, so that Ctrl-C is seen.
CALL_WORK = 5e8
ZERO: Any = np.intp(0)


class _PauseCollector(event.Listener):
    """Compiling makes so many objects that collecting garbage would take a tenth of its time."""

    paused_for: Any = None

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if gc.isenabled() and str(dispatcher.py_func.__module__).startswith("sparsevar."):
            self.paused_for = dispatcher
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _PauseCollector())


@cache
def _source_digest() -> str:
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *(here.parent / "solvers").glob("*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the machine code wherever numba can write."""
    try:
        compiled = numba.njit(cache=True, **COMPILER_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(Function, numba.njit(**COMPILER_OPTIONS)(function))
    # numba watches only the kernel's own file, and would miss an edit to a function that it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _source_digest()
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """For code that only kernels call. It needs no entry from Python, which is slow to compile.

    It is compiled anew for an argument that starts as a literal, so counters start as ``ZERO``.
    """
    options: dict[str, Any] = {**COMPILER_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def plain_matrix(matrix: Floats) -> Floats:
    """Contiguous, writable floats. Kernels would be compiled anew for any other kind of array."""
    return matrix if matrix.flags.carray and matrix.dtype == float else copied(matrix)


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that writes LLVM code. Callers leave out its first argument."""
    return intrinsic(function)


@instruction
def keep_loops_plain(_: Any) -> Any:
    """Stop LLVM from unrolling and vectorising the calling function's loops.

    For loops over a few lags that is slower, and it is slow to compile.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), generate
