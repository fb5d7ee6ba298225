"""An equation's optimality conditions, which both choose its working set and certify it."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.compiled import inner, keep_loops_plain
from sparsevar.linalg.vectors import clear, combine, list_true
from sparsevar.solvers.blocks import Blocks, Nesting, extent, shrink
from sparsevar.solvers.coupling import Coupling

# An equation is checked on its watched blocks until it is SETTLED, and then once on all of them.
UNCHECKED, SETTLED, CERTIFIED = range(3)
# A block is watched from when its gradient reaches this share of its threshold. That is about one
# step of a path before it could enter.
WATCH = 0.7
# From this share on it joins the working set, because the others' moves may let it in.
ADMIT = 0.95
MIN_NEWCOMERS = 10  # Beyond these a working set at most doubles, taking the worst violators.
RAISE, NEAR_WORST = 0.2, 0.99  # The bar for them rises by this share of its way to the worst.
SPARSE_ROW = 6  # Picking one entry from a row costs about as much as adding this many.


class State(NamedTuple):
    """Every array has the equations in its rows."""

    coef: Floats
    cross: Floats  # (Y - XB)'X / n.
    weights: Floats
    noise: Floats
    watched: Bools  # Includes every nonzero block, and no forbidden one.
    complete: Bools  # Whether every block that is allowed is watched.
    status: Ints
    violations: Floats  # As a correlation between a predictor and the equation's noise.
    effort: Floats  # Multiply-adds spent.


@inner
def check(
    k: int,
    state: State,
    coupling: Coupling,
    blocks: Blocks,
    nesting: Nesting | None,
    lambda_: float,
    tol: float,
    descent: Floats,
    members: Ints,
    thresholds: Floats,
) -> int:
    """Measure equation k's violation, and advance its status if that is within ``tol``.

    Otherwise return the size of a working set, which is left in ``members`` and ``thresholds``,
    with its negative gradient in ``descent``. All are divided by the diagonal precision.
    """
    keep_loops_plain()
    starts, eigenvalues, _, spread, _ = blocks
    coef, weights, watched = state.coef[k], state.weights[k], state.watched[k]
    first, stop = coupling.starts[k], coupling.starts[k + 1]
    scale, p = lambda_ / coupling.diagonal[k], len(coef)
    group_scale = scale if nesting is None else scale * (1.0 - nesting.mix)
    scanning = state.status[k] == SETTLED and not state.complete[k]

    count = len(watched) if scanning else list_true(watched, members)
    if SPARSE_ROW * count > len(watched):
        clear(descent, p)
        combine(descent, coupling.ratios, state.cross, coupling.neighbours, first, stop, p)
    else:
        for position in range(count):
            start, size = extent(members[position], starts)
            for i in range(start, start + size):
                total = 0.0
                for entry in range(first, stop):
                    total += coupling.ratios[entry] * state.cross[coupling.neighbours[entry], i]
                descent[i] = total
    if scanning:
        for j in range(len(watched)):
            pull, bar = 0.0, WATCH * group_scale * weights[j]
            start, size = extent(j, starts)
            for i in range(start, start + size):
                pull += descent[i] * descent[i]
            watched[j] |= pull > bar * bar
        count = list_true(watched, members)

    # Until the working set is chosen, ``thresholds`` ranks the candidates for it.
    worst, n_active, n_candidates = 0.0, 0, 0
    for position in range(count):
        j = members[position]
        start, size = extent(j, starts)
        end, threshold = start + size, scale * weights[j]
        squares, pull = 0.0, 0.0
        for i in range(start, end):
            squares += coef[i] * coef[i]
            pull += descent[i] * descent[i]
        bar, top = ADMIT * group_scale * weights[j], eigenvalues[end - 1]
        if (squares == 0.0 and pull <= bar * bar) or top == 0.0:
            continue
        gap = 0.0
        if nesting is not None:  # The proximal step is zero exactly at the optimum.
            point = descent[p:]
            for i in range(start, end):
                point[i - start] = top * coef[i] + descent[i]
            shrink(point, size, threshold, nesting)
            for i in range(start, end):
                step = point[i - start] - top * coef[i]
                gap += step * step
            gap = sqrt(gap)
        elif squares == 0.0:
            gap = sqrt(pull) - threshold
        else:
            factor = threshold / sqrt(squares)
            for i in range(start, end):
                gap += (descent[i] - factor * coef[i]) * (descent[i] - factor * coef[i])
            gap = sqrt(gap)
        gap /= spread[j]
        worst = gap if gap > worst else worst
        members[n_candidates], thresholds[n_candidates] = j, np.inf if squares > 0.0 else gap
        n_candidates += 1
        n_active += squares > 0.0

    state.violations[k] = worst / state.noise[k]
    if state.violations[k] <= tol:
        state.status[k] = CERTIFIED if scanning or state.complete[k] else SETTLED
        return 0

    cutoff, n_chosen = -np.inf, n_candidates
    while n_chosen > 2 * n_active + MIN_NEWCOMERS and cutoff < NEAR_WORST * worst:
        cutoff, n_chosen = cutoff + RAISE * (worst - cutoff) if cutoff >= 0.0 else 0.0, 0
        for position in range(n_candidates):
            n_chosen += thresholds[position] > cutoff
    count = 0
    for position in range(n_candidates):
        if thresholds[position] > cutoff:
            members[count], thresholds[count] = (
                members[position],
                scale * weights[members[position]],
            )
            count += 1
    return count
