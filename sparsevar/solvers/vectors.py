"""The vector operations in which a fit spends most of its time.

They are written in LLVM's vector instructions, which every processor maps to its own. Rows here
are often a few dozen numbers long, and what LLVM makes of a plain loop only pays on hundreds.
All arrays are of float64, with contiguous rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import inner, instruction, keep_loops_plain

LANES = 8  # One cache line.
_BYTES = 8
_NUMBER = ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, LANES)
_FUSED = ("contract",)


def _address(context: Any, builder: Any, kind: Any, value: Any, row: Any = None) -> Any:
    """Of a vector, or of one row of a matrix."""
    array = context.make_array(kind)(context, builder, value)
    if row is None:
        return array.data
    return builder.gep(array.data, [builder.mul(row, builder.extract_value(array.shape, 1))])


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _for_each(builder: Any, length: Any, body: Callable[[Any, Callable[[Any], Any]], None]) -> None:
    """Run ``body(kind, at)`` on whole vectors, and then on the numbers that are left.

    ``at`` moves an address to the current position.
    """

    def loop(kind: Any, start: Any, stop: Any, step: int) -> None:
        with cgutils.for_range_slice(builder, start, stop, length.type(step)) as (i, _):
            body(kind, lambda base: builder.bitcast(builder.gep(base, [i]), kind.as_pointer()))

    whole = builder.and_(length, length.type(-LANES))
    loop(_VECTOR, length.type(0), whole, LANES)
    loop(_NUMBER, whole, length, 1)


@instruction
def add_rows(_: Any, target: Any, factors: Any, matrix: Any, rows: Any, length: Any) -> Any:
    """``target[:length] += factors @ matrix[rows, :length]``, for tuples of factors and rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _address(context, builder, target, arguments[0])
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        weights = {_NUMBER: numbers, _VECTOR: [_in_every_lane(builder, x) for x in numbers]}
        sources = [
            _address(context, builder, matrix, arguments[2], row)
            for row in cgutils.unpack_tuple(builder, arguments[3])
        ]

        def add(kind: Any, at: Callable[[Any], Any]) -> None:
            total = builder.load(at(into), align=_BYTES)
            for weight, source in zip(weights[kind], sources, strict=True):
                term = builder.fmul(weight, builder.load(at(source), align=_BYTES), flags=_FUSED)
                total = builder.fadd(total, term, flags=_FUSED)
            builder.store(total, at(into), align=_BYTES)

        _for_each(builder, arguments[4], add)
        return context.get_dummy_value()

    factors, rows = (numba.types.UniTuple(kind, len(rows)) for kind in (numba.float64, numba.intp))
    return numba.void(target, factors, matrix, rows, numba.intp), generate


@instruction
def clear(_: Any, target: Any, length: Any) -> Any:
    """``target[:length] = 0``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = builder.mul(arguments[1], arguments[1].type(_BYTES))
        cgutils.memset(builder, _address(context, builder, target, arguments[0]), size, 0)
        return context.get_dummy_value()

    return numba.void(target, numba.intp), generate


@instruction
def copy(_: Any, target: Any, source: Any, length: Any) -> Any:
    """``target[:length] = source[:length]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _address(context, builder, target, arguments[0])
        out_of = _address(context, builder, source, arguments[1])
        cgutils.raw_memcpy(builder, into, out_of, arguments[2], _BYTES)
        return context.get_dummy_value()

    return numba.void(target, source, numba.intp), generate


def _reduce(
    context: Any, builder: Any, kinds: Any, arguments: Any, term: Callable, merge: Callable
) -> Any:
    """Merge ``term`` of the entries of some vectors, starting from zero. Their length is last."""
    vectors = [
        _address(context, builder, *pair) for pair in zip(kinds[:-1], arguments, strict=False)
    ]
    totals = {kind: cgutils.alloca_once_value(builder, kind(None)) for kind in (_VECTOR, _NUMBER)}

    def add(kind: Any, at: Callable[[Any], Any]) -> None:
        value = term(*(builder.load(at(vector), align=_BYTES) for vector in vectors))
        builder.store(merge(builder.load(totals[kind]), value), totals[kind])

    _for_each(builder, arguments[-1], add)
    lanes = builder.load(totals[_VECTOR])
    parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(LANES)]
    while len(parts) > 1:
        parts = list(map(merge, parts[::2], parts[1::2]))
    return merge(parts[0], builder.load(totals[_NUMBER]))


@instruction
def dot(_: Any, left: Any, right: Any, length: Any) -> Any:
    """``left[:length] @ right[:length]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        times, plus = partial(builder.fmul, flags=_FUSED), partial(builder.fadd, flags=_FUSED)
        return _reduce(context, builder, signature.args, arguments, times, plus)

    return numba.float64(left, right, numba.intp), generate


@instruction
def largest_excess(_: Any, left: Any, right: Any, allowed: Any, length: Any) -> Any:
    """``max(abs(left - right) - allowed)`` over the first ``length`` entries, or zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", b, a), b, a)

        def excess(a: Any, b: Any, limit: Any) -> Any:
            return builder.fsub(larger(builder.fsub(a, b), builder.fsub(b, a)), limit)

        return _reduce(context, builder, signature.args, arguments, excess, larger)

    return numba.float64(left, right, allowed, numba.intp), generate


@inner
def combine(
    target: Floats, factors: Floats, matrix: Floats, rows: Ints, first: int, stop: int, length: int
) -> None:
    """``target[:length] += factors[first:stop] @ matrix[rows[first:stop], :length]``."""
    keep_loops_plain()
    a = first
    while a + 4 <= stop:  # Four rows at a time spare three quarters of the stores.
        four = (factors[a], factors[a + 1], factors[a + 2], factors[a + 3])
        add_rows(target, four, matrix, (rows[a], rows[a + 1], rows[a + 2], rows[a + 3]), length)
        a += 4
    if a + 2 <= stop:
        add_rows(target, (factors[a], factors[a + 1]), matrix, (rows[a], rows[a + 1]), length)
        a += 2
    if a < stop:
        add_rows(target, (factors[a],), matrix, (rows[a],), length)


@inner
def soft_threshold(value: float, threshold: float) -> float:
    above = value if value > -threshold else -threshold  # Selections, where branches would miss.
    return value - (above if above < threshold else threshold)


def padded_width(length: int) -> int:
    """Room for ``length`` in an odd number of cache lines, which spreads rows over the cache."""
    return LANES * (-(-length // LANES) | 1)


def aligned(n_rows: int, width: int) -> Floats:
    """Uninitialised rows that start on cache lines, if ``width`` is a multiple of ``LANES``."""
    buffer = np.empty(n_rows * width + LANES)
    skipped = -buffer.__array_interface__["data"][0] // buffer.itemsize % LANES
    return buffer[skipped : skipped + n_rows * width].reshape(n_rows, width)


@inner
def gather(out: Floats, matrix: Floats, rows: Ints, columns: Ints, n: int, padded: int) -> None:
    """``out = matrix[rows[:n]][:, columns[:padded]]``. It may take up to three more rows."""
    keep_loops_plain()
    for quarter in range((n + 3) >> 2):  # Four rows at a time wait for memory together.
        i = 4 * quarter
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        for j in range(padded):
            at = columns[j]
            out[i, j], out[i + 1, j] = matrix[a, at], matrix[b, at]
            out[i + 2, j], out[i + 3, j] = matrix[c, at], matrix[d, at]
