"""The vector operations in which a fit spends most of its time, for kernels to call.

Each is a function of its own so that LLVM vectorises it, which it must not do to its callers'
short loops. Counters are unsigned because numba tests a signed index for a minus sign.
"""

from ctypes import addressof, c_char

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.compiled import inner, keep_loops_plain, reduction

LANES = 8  # Numbers in one cache line.
_BYTES = 8


@inner
def clear(target: Floats, length: int) -> None:
    keep_loops_plain()
    for i in range(np.uint32(length)):
        target[i] = 0.0


@inner
def copy(target: Floats, source: Floats, length: int) -> None:
    keep_loops_plain()
    for i in range(np.uint32(length)):
        target[i] = source[i]


@inner
def add_row(target: Floats, factor: float, row: Floats, length: int) -> None:
    for i in range(np.uint32(length)):
        target[i] += factor * row[i]


@inner
def add_two_rows(target: Floats, a: float, x: Floats, b: float, y: Floats, length: int) -> None:
    for i in range(np.uint32(length)):
        target[i] += a * x[i] + b * y[i]


@inner
def combine(target: Floats, factors: Floats, matrix: Floats, rows: Ints, length: int) -> None:
    """``target[:length] += factors @ matrix[rows, :length]``, four rows in each pass."""
    whole = len(factors) & -4
    for k in range(0, whole, 4):
        a, b, c, d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        w, x, y, z = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        for i in range(np.uint32(length)):
            target[i] += a * matrix[w, i] + b * matrix[x, i] + c * matrix[y, i] + d * matrix[z, i]
    for k in range(whole, len(factors)):
        add_row(target, factors[k], matrix[rows[k]], length)


@reduction
def dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for i in range(np.uint32(length)):
        total += left[i] * right[i]
    return total


@inner
def largest_excess(left: Floats, right: Floats, allowed: Floats, length: int) -> float:
    """``max(abs(left - right) - allowed)`` over the first ``length`` entries, or zero.

    LLVM vectorises a maximum of integers only. Positive floats are ordered as their bits are.
    """
    largest = np.int64(0)
    for i in range(np.uint32(length)):
        bits = np.float64(abs(left[i] - right[i]) - allowed[i]).view(np.int64)
        largest = bits if bits > largest else largest
    return np.int64(largest).view(np.float64)


@inner
def list_true(flags: Bools, out: Ints) -> int:
    """Put the positions of the true ``flags`` in ``out``, and count them."""
    keep_loops_plain()
    count = 0
    for i in range(len(flags)):
        out[np.uint32(count)] = i
        count += flags[i]
    return count


@inner
def soft_threshold(value: float, threshold: float) -> float:
    clipped = value if value > -threshold else -threshold
    return value - (clipped if clipped < threshold else threshold)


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
