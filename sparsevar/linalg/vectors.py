"""The vector operations in which a fit spends most of its time.

They are written in LLVM's vector instructions, which every processor maps to its own. Rows here
are often a few dozen numbers long, and what LLVM makes of a plain loop only pays on hundreds.
All arrays have contiguous rows, and all but flags and places are of float64.
"""

from collections.abc import Callable
from ctypes import addressof, c_char
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import inner, instruction, keep_loops_plain

LANES = 8  # One cache line.
_BYTES = 8
_VECTORS_AT_ONCE = 4  # Independent sums, which hide the time that one addition takes.
_ROWS_AT_ONCE = 12  # About as many streams as a processor fetches ahead.
_NUMBER = ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, LANES)
_FLAGS, _MASK = ir.VectorType(ir.IntType(8), 32), ir.IntType(32)
_FUSED = ("contract",)


def _address(context: Any, builder: Any, kind: Any, value: Any, row: Any = None) -> Any:
    """Of a vector, or of one row of a matrix."""
    array = context.make_array(kind)(context, builder, value)
    if row is None:
        return array.data
    return builder.gep(array.data, [builder.mul(row, builder.extract_value(array.shape, 1))])


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(
        ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _at(builder: Any, kind: Any, place: Any, base: Any) -> Any:
    return builder.bitcast(builder.gep(base, [place]), kind.as_pointer())


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _for_each(builder: Any, length: Any, body: Callable[[Any, Callable[[Any], Any]], None]) -> None:
    """Run ``body(kind, at)`` on whole vectors, and then on the numbers that are left.

    ``at`` moves an address to the current position.
    """

    def loop(kind: Any, start: Any, stop: Any, step: int) -> None:
        with cgutils.for_range_slice(builder, start, stop, length.type(step)) as (i, _):
            body(kind, partial(_at, builder, kind, i))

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
        larger = partial(_larger, builder)

        def excess(a: Any, b: Any, limit: Any) -> Any:
            return builder.fsub(larger(builder.fsub(a, b), builder.fsub(b, a)), limit)

        return _reduce(context, builder, signature.args, arguments, excess, larger)

    return numba.float64(left, right, allowed, numba.intp), generate


@instruction
def combine(
    _: Any, target: Any, factors: Any, matrix: Any, rows: Any, first: Any, stop: Any, length: Any
) -> Any:
    """``target[:length] += factors[first:stop] @ matrix[rows[first:stop], :length]``.

    The sums over a few rows stay in registers, a few vectors at a time.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, weights, numbers = (
            _address(context, builder, signature.args[i], arguments[i]) for i in (0, 1, 3)
        )
        first, stop, length = arguments[4:]
        count = length.type

        def least(a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_signed("<", a, b), a, b)

        def add(kind: Any, places: list, group: Any) -> list:
            """The sums of a group of rows, with the addresses in ``target`` that they belong to."""
            totals = [cgutils.alloca_once_value(builder, kind(None)) for _ in places]
            end = least(builder.add(group, count(_ROWS_AT_ONCE)), stop)
            with cgutils.for_range_slice(builder, group, end, count(1)) as (a, _):
                weight, row = (builder.load(builder.gep(part, [a])) for part in (weights, numbers))
                weight = _in_every_lane(builder, weight) if kind is _VECTOR else weight
                row = context.cast(builder, row, rows.dtype, numba.intp)
                source = _address(context, builder, matrix, arguments[2], row)
                for total, place in zip(totals, places, strict=True):
                    entries = builder.load(_at(builder, kind, place, source), align=_BYTES)
                    term = builder.fmul(weight, entries, flags=_FUSED)
                    builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
            return [builder.load(total) for total in totals]

        def increase(place: Any, amount: Any) -> None:
            address = _at(builder, amount.type, place, into)
            builder.store(
                builder.fadd(builder.load(address, align=_BYTES), amount), address, _BYTES
            )

        def in_vectors(group: Any) -> None:
            step, last = count(_VECTORS_AT_ONCE * LANES), builder.sub(length, count(LANES))
            with cgutils.for_range_slice(builder, count(0), length, step) as (i, _):
                # A vector that would pass the end is moved back, and adds only its new lanes.
                wanted = [builder.add(i, count(k * LANES)) for k in range(_VECTORS_AT_ONCE)]
                places = [least(place, last) for place in wanted]
                for due, place, total in zip(
                    wanted, places, add(_VECTOR, places, group), strict=True
                ):
                    moved = _in_every_lane(builder, builder.sub(due, place))
                    new = builder.icmp_signed(">=", moved.type(list(range(LANES))), moved)
                    increase(place, builder.select(new, total, _VECTOR(None)))

        with (
            cgutils.for_range_slice(builder, first, stop, count(_ROWS_AT_ONCE)) as (group, _),
            builder.if_else(builder.icmp_signed("<", length, count(LANES))) as (short, long),
        ):
            with short, cgutils.for_range(builder, length) as loop:
                increase(loop.index, *add(_NUMBER, [loop.index], group))
            with long:
                in_vectors(group)
        return context.get_dummy_value()

    return numba.void(target, factors, matrix, rows, *[numba.intp] * 3), generate


@instruction
def list_true(_: Any, flags: Any, out: Any) -> Any:
    """Put the places of the true ``flags`` in ``out``, and count them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(flags)(context, builder, arguments[0])
        into, length = _address(context, builder, out, arguments[1]), given.nitems
        number = length.type
        count = cgutils.alloca_once_value(builder, number(0))

        def append(place: Any, by: Any) -> None:
            held = builder.load(count)
            builder.store(
                builder.trunc(place, ir.IntType(out.dtype.bitwidth)), builder.gep(into, [held])
            )
            builder.store(builder.add(held, by), count)

        whole = builder.and_(length, number(-_FLAGS.count))
        with cgutils.for_range_slice(builder, number(0), whole, number(_FLAGS.count)) as (i, _):
            some = builder.load(_at(builder, _FLAGS, i, given.data), align=1)
            mask = builder.bitcast(builder.icmp_unsigned("!=", some, _FLAGS(None)), _MASK)
            left = cgutils.alloca_once_value(builder, mask)
            with cgutils.for_range(builder, builder.ctpop(mask)):
                bits = builder.load(left)
                lowest = builder.zext(builder.cttz(bits, cgutils.true_bit), number)
                append(builder.add(i, lowest), number(1))
                builder.store(builder.and_(bits, builder.sub(bits, _MASK(1))), left)
        with cgutils.for_range_slice(builder, whole, length, number(1)) as (i, _):
            append(i, builder.zext(builder.load(builder.gep(given.data, [i])), number))
        return builder.trunc(builder.load(count), ir.IntType(32))

    return numba.uint32(flags, out), generate


@instruction
def soft_threshold(_: Any, value: Any, threshold: Any) -> Any:
    """By selections, where branches would miss."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, bound = arguments
        above = _larger(builder, builder.fneg(bound), value)
        return builder.fsub(
            value, builder.select(builder.fcmp_ordered("<", above, bound), above, bound)
        )

    return numba.float64(numba.float64, numba.float64), generate


def padded_width(length: int) -> int:
    """Room for ``length`` in an odd number of cache lines, which spreads rows over the cache."""
    return LANES * (-(-length // LANES) | 1)


def aligned(n_rows: int, width: int) -> Floats:
    """Rows of zeros that start on cache lines, if ``width`` is a multiple of ``LANES``."""
    buffer = np.zeros(n_rows * width + LANES)
    skipped = -addressof(c_char.from_buffer(buffer.data)) // _BYTES % LANES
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
