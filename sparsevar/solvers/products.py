"""Matrix products whose left factor is often mostly zeros."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import ZERO, keep_loops_plain, kernel, plain_array
from sparsevar.solvers.threads import PANEL, panels, product, share
from sparsevar.solvers.vectors import clear, combine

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
        combine(out[k], factors, right, rows, ZERO, count, out.shape[1])


def sparse_product(left: Floats, right: Floats) -> Floats:
    """``left @ right``, skipping the zeros of ``left`` where that is faster."""
    if len(left) * right.size < SMALL_PRODUCT:
        return left @ right
    count = np.count_nonzero(left != 0)
    if count > SPARSE_SHARE * left.size:
        return product(left, right)
    left, right = plain_array(left), plain_array(right)
    out = np.empty((len(left), right.shape[1]))

    def fill(rows: slice) -> None:
        scratch = np.empty(len(right)), np.empty(len(right), np.uint32)
        _multiply_rows(left[rows], right, out[rows], *scratch)

    share(fill, panels(len(left), PANEL // 2), count * right.shape[1] + out.size)
    return out
