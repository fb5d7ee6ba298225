"""How kernels are compiled and cached, and the two instructions that numba lacks."""

import ctypes
import hashlib
import os
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.extending import intrinsic

from sparsevar.arrays import Floats
from sparsevar.linalg.passes import copied

Function = TypeVar("Function", bound=Callable[..., Any])

# A record as a plain tuple, ``record[:]``. Kernels that are called often take their records so,
# because numba reads every field's name on each call, which takes longer than a small sweep.
Fields = Any

# Multiply-adds after which a kernel hands control back to Python, so that Ctrl-C is seen.
CALL_WORK = 5e8
ZERO: Any = np.intp(0)
# Full fast-math would assume there are no infinities, and an infinite weight is meaningful here.
FAST_MATH = {"contract", "nsz", "arcp"}
DRAWN, FINISHED = range(2)  # The counters of pieces by which threads share a kernel's work.


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of numba's undocumented options that this version has. They affect only speed."""
    target = getattr(numba.njit(lambda: None), "targetdescr", None)
    known = getattr(target, "options", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Kernels allocate nothing, so they need no reference counts, which would double a fit's time.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": FAST_MATH,
    "error_model": "numpy",
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}
INNER_OPTIONS = {**OPTIONS, **_if_known(no_cpython_wrapper=True, forceinline=True)}


@cache
def _source_digest() -> str:
    """A hash of all the files that hold compiled code. It raises if they cannot be read."""
    folders = (resources.files("sparsevar") / name for name in ("linalg", "solvers"))
    files = [file for folder in folders for file in folder.iterdir() if file.name.endswith(".py")]
    if not files:
        raise FileNotFoundError("The sources are not installed.")
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()[:12]


def _raised_by_cache(error: Exception) -> bool:
    """As opposed to the compiler, or to a signal's handler such as a timeout's."""
    frames = traceback.extract_tb(error.__traceback__)
    return any(Path(frame.filename).stem == "caching" for frame in frames)


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the machine code if that is possible."""
    compiled = uncached = numba.njit(**OPTIONS)(function)
    with suppress(Exception):  # There may be no sources, or no folder that can be written.
        # numba watches only the kernel's own file, and would miss an edit to a function that it
        # calls. It names the cache's files after the function, so the digest goes in that name.
        function.__qualname__ += f"_{_source_digest()}"
        compiled = numba.njit(cache=True, **OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if uncached is function:
            raise RuntimeError("sparsevar's solvers must be compiled. Unset NUMBA_DISABLE_JIT.")
        # A full or damaged cache raises before the kernel runs. It is emptied, and then given up.
        for _ in range(2):
            if (attempt := compiled) is uncached:
                break
            try:
                return attempt(*arguments)
            except Exception as error:
                if not _raised_by_cache(error):
                    raise
                with suppress(OSError):
                    for file in Path(attempt.stats.cache_path).glob(f"*.{function.__qualname__}-*"):
                        file.unlink()
        compiled = uncached
        return uncached(*arguments)

    return cast(Function, call)


def inner(function: Function) -> Function:
    """For code that only kernels call. It needs no entry from Python, which is slow to compile.

    It is compiled anew for an argument that starts as a literal, so counters start as ``ZERO``.
    """
    return cast(Function, numba.njit(**INNER_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """An ``inner`` sum or maximum that LLVM may reorder, and so vectorise. NaN is not handled."""
    options = {**INNER_OPTIONS, "fastmath": FAST_MATH | {"reassoc", "nnan"}}
    return cast(Function, numba.njit(**options)(function))


def plain_matrix(matrix: Floats) -> Floats:
    """Contiguous, writable floats. Kernels would be compiled anew for any other kind of array."""
    return matrix if matrix.flags.carray and matrix.dtype == float else copied(matrix)


# For a function that writes LLVM code. Callers leave out its first argument.
_instruction: Callable[[Any], Callable[..., Any]] = intrinsic


@_instruction
def keep_loops_plain(_: Any) -> Any:
    """Stop LLVM from unrolling and vectorising the calling function's loops.

    That gains nothing on short loops, and the first fit would take half as long again.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), generate


@_instruction
def fetch_add(_: Any, counters: Any, which: Any, amount: Any) -> Any:
    """Add to ``counters[which]`` atomically, and return what it held.

    Whatever a thread wrote before its own addition is visible to those that add later.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "acq_rel")

    return counters.dtype(counters, numba.intp, counters.dtype), generate


def _system_yield() -> Any:
    """The system call that offers this core to another thread, under a name that can be cached."""
    windows = os.name == "nt"
    function = ctypes.CDLL("kernel32").SwitchToThread if windows else ctypes.CDLL(None).sched_yield
    binding.add_symbol("sparsevar_yield", ctypes.cast(function, ctypes.c_void_p).value)
    return numba.types.ExternalFunction("sparsevar_yield", numba.int32())


_yield_core = _system_yield()


@inner
def wait_for(counters: Any, finished: int) -> None:
    """Wait until so many pieces are finished. The thread that has one may need this core."""
    while fetch_add(counters, FINISHED, 0) < finished:
        _yield_core()
