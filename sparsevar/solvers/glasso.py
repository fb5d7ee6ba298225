"""Kernels of the graphical lasso: block ascent on the covariance W, one column at a time.

Row j of ``slopes`` is the lasso regression of variable j on the others, under W.
"""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.solvers.compiled import WORK_BUDGET, add_row, inner, kernel, soft_threshold


@inner
def order_by_component(correlation: Floats, penalty: Floats) -> tuple[Ints, Ints]:
    """Variables, component after component, and where each component starts.

    The solution has no edge between two components of ``|correlation| > penalty``.
    """
    q = len(correlation)
    order, starts = np.empty(q, np.int64), np.empty(q + 1, np.int64)
    seen = np.empty(q, np.int64)
    for j in range(q):
        seen[j] = 0
    found, visited, count = 0, 0, 0
    for root in range(q):
        if seen[root]:
            continue
        starts[count], order[found], seen[root] = found, root, 1
        count, found = count + 1, found + 1
        while visited < found:
            j = order[visited]
            visited += 1
            for i in range(q):
                if not seen[i] and abs(correlation[j, i]) > penalty[j, i]:
                    seen[i], order[found] = 1, i
                    found += 1
    starts[count] = q
    return order, starts[: count + 1]


@inner
def regress_column(
    j: int,
    correlation: Floats,
    penalty: Floats,
    covariance: Floats,
    slopes: Floats,
    column: Floats,
    active: Ints,
    hessian: Floats,
    vectors: Floats,
    tol: float,
) -> float:
    """Solve variable j's lasso, leave ``W @ slopes[j]`` in ``column``, and return the work done."""
    q, work = len(correlation), 0.0
    descent, local, levels = vectors[0], vectors[1], vectors[2]
    for _ in range(20):
        n = 0
        for i in range(q):
            active[n] = i
            n += slopes[j, i] != 0.0
        for a in range(n):
            m = np.uint64(active[a])
            descent[a], local[a], levels[a] = correlation[j, m], slopes[j, m], penalty[j, m]
            for b in range(n):
                hessian[a, b] = covariance[m, np.uint64(active[b])]
        for a in range(n):
            add_row(descent, -local[a], hessian, a, n)
        for _ in range(100):
            largest = 0.0
            for a in range(n):  # The diagonal of W is one.
                change = soft_threshold(local[a] + descent[a], levels[a]) - local[a]
                if change != 0.0:
                    local[a] += change
                    add_row(descent, -change, hessian, a, n)
                    largest = max(largest, abs(change))
            work += n * (n + 20.0)
            if largest <= tol:
                break

        for i in range(q):
            column[i] = 0.0
        for a in range(n):
            slopes[j, active[a]] = local[a]
            if local[a] != 0.0:
                add_row(column, local[a], covariance, active[a], q)
        largest = 0.0
        for i in range(q):
            gap = correlation[j, i] - column[i]
            if abs(gap) > penalty[j, i] and slopes[j, i] == 0.0 and i != j:
                slopes[j, i] = soft_threshold(gap, penalty[j, i])
                add_row(column, slopes[j, i], covariance, i, q)
                largest = max(largest, abs(slopes[j, i]))
        work += (n + 5.0) * q
        if largest <= tol:
            break
    return work


@inner
def ascend(
    correlation: Floats,
    penalty: Floats,
    covariance: Floats,
    slopes: Floats,
    tol: float,
    change: float,
    max_sweeps: int,
) -> tuple[float, int]:
    """Sweep until W changes by less than ``tol``. Returns the last change and the sweeps made."""
    q = len(correlation)
    column, active = np.empty(q), np.empty(q + 1, np.int64)
    hessian, vectors = np.empty((q, q)), np.empty((3, q))
    work, sweeps = 0.0, 0
    while sweeps < max_sweeps and work < 5 * WORK_BUDGET:
        sweeps += 1
        inner_tol, change = 0.03 * max(change, tol), 0.0
        for j in range(q):
            # A rough regression may cost W its positive definiteness: then solve it more finely.
            accuracy, unexplained = inner_tol, 0.0
            while unexplained <= 0.0 and accuracy > 1e-4 * inner_tol:
                work += regress_column(
                    j, correlation, penalty, covariance, slopes, column, active, hessian, vectors,
                    accuracy,
                )  # fmt: skip
                unexplained = 1.0
                for i in range(q):
                    unexplained -= column[i] * slopes[j, i]
                accuracy *= 0.05
            if not unexplained > 0.0:
                change = max(change, 2 * tol)
                continue
            column[j] = 1.0
            for i in range(q):
                change = max(change, abs(column[i] - covariance[j, i]))
                covariance[j, i] = column[i]
                covariance[i, j] = column[i]
        if change <= tol:
            break
    return change, sweeps


@kernel
def ascend_components(
    correlation: Floats,
    penalty: Floats,
    covariance: Floats,
    slopes: Floats,
    tol: float,
    change: float,
    max_sweeps: int,
) -> tuple[float, int]:
    """Run ``ascend`` on a compact copy of each component, and clear everything between them."""
    q = len(correlation)
    order, starts = order_by_component(correlation, penalty)
    if len(starts) == 2:
        return ascend(correlation, penalty, covariance, slopes, tol, change, max_sweeps)
    largest, most = 0.0, 1
    for component in range(len(starts) - 1):
        members = order[starts[component] : starts[component + 1]]
        n = len(members)
        part = np.empty((4, n, n))
        for a in range(n):
            j = members[a]
            for b in range(n):
                i = members[b]
                part[0, a, b], part[1, a, b] = correlation[j, i], penalty[j, i]
                part[2, a, b], part[3, a, b] = covariance[j, i], slopes[j, i]
            for i in range(q):
                covariance[j, i], slopes[j, i] = 0.0, 0.0
        if n > 1:
            last, sweeps = ascend(part[0], part[1], part[2], part[3], tol, change, max_sweeps)
            largest, most = max(largest, last), max(most, sweeps)
        for a in range(n):
            for b in range(n):
                covariance[members[a], members[b]] = part[2, a, b]
                slopes[members[a], members[b]] = part[3, a, b]
    return largest, most


@kernel
def assemble_precision(covariance: Floats, slopes: Floats) -> Floats:
    """The precision that the regressions imply, made symmetric."""
    q = len(covariance)
    precision = np.empty((q, q))
    for j in range(q):
        unexplained = 1.0
        for i in range(q):
            unexplained -= covariance[j, i] * slopes[j, i]
        precision[j, j] = 1.0 / max(unexplained, 1e-14)
    for j in range(q):
        for i in range(j):
            value = -0.5 * (slopes[j, i] * precision[j, j] + slopes[i, j] * precision[i, i])
            precision[j, i] = value
            precision[i, j] = value
    return precision


@kernel
def precision_violation(
    correlation: Floats, penalty: Floats, precision: Floats, inverse: Floats
) -> float:
    """The largest violation of the KKT conditions, as a correlation."""
    worst = 0.0
    for j in range(len(precision)):
        for i in range(j + 1):
            gap = inverse[j, i] - correlation[j, i]
            if precision[j, i] == 0.0:
                worst = max(worst, abs(gap) - penalty[j, i])
            else:
                worst = max(worst, abs(gap - np.copysign(penalty[j, i], precision[j, i])))
    return worst
