"""The order in which a sweep visits the equations, and how threads share it inside a kernel.

Stages follow each other, and the pieces of one stage do not affect each other. A stage is often
over before Python could wake a thread, so threads draw the pieces from a counter instead.
"""

import os
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sparsevar.arrays import Ints
from sparsevar.linalg.compiled import instruction

DRAWN, FINISHED = range(2)
PIECE = 4  # Equations. A thread that finds a stage used up waits for at most so many.


class Schedule(NamedTuple):
    equations: Ints
    cuts: Ints  # Piece i holds ``equations[cuts[i] : cuts[i + 1]]``.
    earlier: Ints  # For each piece, the number of pieces in the stages before its own.
    counters: Ints  # Of the pieces DRAWN and FINISHED.

    @classmethod
    def in_one_piece(cls, q: int) -> "Schedule":
        return cls(np.arange(q), np.array([0, q]), np.zeros(1, int), np.zeros(2, int))

    @classmethod
    def in_stages(cls, stages: list[Ints]) -> "Schedule":
        cuts, earlier = [0], list[int]()
        for stage in stages:
            ends = [*range(PIECE, len(stage), PIECE), len(stage)]
            earlier += [len(earlier)] * len(ends)
            cuts += [cuts[-1] + end for end in ends]
        return cls(np.concatenate(stages), np.array(cuts), np.array(earlier), np.zeros(2, int))


def _counter(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    return builder.gep(
        context.make_array(kind)(context, builder, arguments[0]).data, [arguments[1]]
    )


@instruction
def count_up(_: Any, counters: Any, which: Any) -> Any:
    """Add one to a counter in a single step, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _counter(context, builder, counters, arguments)
        return builder.atomic_rmw(
            "add", counter, context.get_constant(counters.dtype, 1), "acq_rel"
        )

    return counters.dtype(counters, numba.intp), generate


@instruction
def wait_for(_: Any, counters: Any, which: Any, least: Any) -> Any:
    """Wait until a counter has reached ``least``. All that was written before then is visible."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _counter(context, builder, counters, arguments)
        look, idle, leave = (builder.append_basic_block() for _ in range(3))
        builder.branch(look)
        builder.position_at_end(look)
        held = builder.load_atomic(counter, "acquire", counters.dtype.bitwidth // 8)
        builder.cbranch(builder.icmp_signed("<", held, arguments[2]), idle, leave)
        builder.position_at_end(idle)
        if os.name == "posix":  # On a busy machine, the thread that is awaited may need this core.
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])
        builder.branch(look)
        builder.position_at_end(leave)
        return context.get_dummy_value()

    return numba.void(counters, numba.intp, counters.dtype), generate
