"""Matrix products whose left factor is often mostly zeros."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.linalg.compiled import ZERO, keep_loops_plain, kernel, plain_matrix
from sparsevar.linalg.threads import ENTRY_WORK, PANEL, panels, share
from sparsevar.linalg.vectors import clear, combine

SPARSE_SHARE = 0.15  # With more nonzeros than this, BLAS is faster although it skips none.
SMALL_PRODUCT = 1e6  # Multiply-adds that take BLAS no longer than finding the zeros.


@kernel
def _multiply_rows(left: Floats, right: Floats, out: Floats, factors: Floats, rows: Ints) -> None:
    keep_loops_plain()
    for k in range(len(left)):
        count = ZERO
        for j in range(len(right)):
            if left[k, j] != 0.0:
                factors[count], rows[count] = left[k, j], j
                count += 1
        clear(out[k], out.shape[1])
        combine(out[k], factors[:count], right, rows, out.shape[1])


def sparse_product(left: Floats, right: Floats, taken_from: Floats | None = None) -> Floats:
    """``left @ right``, or ``taken_from`` less that. Zeros of ``left`` are skipped if that pays."""
    if len(left) * right.size < SMALL_PRODUCT:
        return left @ right if taken_from is None else taken_from - left @ right
    left, right = plain_matrix(left), plain_matrix(right)
    out = np.empty((len(left), right.shape[1]))

    def fill(rows: slice) -> None:
        part = left[rows]
        if np.count_nonzero(part != 0) > SPARSE_SHARE * part.size:
            np.matmul(part, right, out=out[rows])
        else:
            scratch = np.empty(len(right)), np.empty(len(right), np.uint32)
            _multiply_rows(part, right, out[rows], *scratch)
        if taken_from is not None:
            np.subtract(taken_from[rows], out[rows], out=out[rows])

    share(fill, panels(len(left), PANEL // 2), ENTRY_WORK * (left.size + out.size))
    return out
