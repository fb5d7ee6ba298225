"""The state of the coefficient step, and what is read off it: optimality, and summaries."""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.linalg.compiled import Fields, inner, keep_loops_plain, kernel
from sparsevar.linalg.passes import each_panel, nonzero_entries
from sparsevar.linalg.vectors import clear, combine, list_true
from sparsevar.solvers.blocks import Blocks, Nesting, extent, nested_norm, shrink

DEGREES_OF_FREEDOM, EXPLAINED, LOSS_REDUCTION, PENALTY = range(4)  # The rows of a summary.
# An equation is checked on its watched blocks until it is SETTLED, and then once on all of them.
UNCHECKED, SETTLED, CERTIFIED = range(3)
# A block is watched from when its gradient reaches this share of its threshold. That is about one
# step of a path before it could enter.
WATCH = 0.7
# From this share on it joins the working set, because the others' moves may let it in.
ADMIT = 0.95
MIN_NEWCOMERS = 10  # Beyond these a working set at most doubles, taking the worst violators.
RAISE, NEAR_WORST = 0.2, 0.99  # Their cutoff rises by this share of its gap to the worst.
SPARSE_ROW = 6  # Picking one entry from a row costs about as much as adding this many.


class Coupling(NamedTuple):
    """The precision in compressed rows. Each equation is its own neighbour."""

    starts: Ints
    neighbours: Ints
    ratios: Floats  # Each entry over its row's diagonal entry.
    diagonal: Floats

    @classmethod
    def of(cls, precision: Floats) -> "Coupling":
        q, diagonal = len(precision), precision.diagonal().copy()
        entries = nonzero_entries(precision)
        rows = entries // q
        starts = entries.searchsorted(np.arange(0, q * q + 1, q))
        ratios = precision.take(entries) / diagonal.take(rows)
        return cls(starts, (entries - q * rows).astype(np.uint32), ratios, diagonal)

    @classmethod
    @lru_cache(maxsize=4)
    def identity(cls, q: int) -> "Coupling":
        return cls(np.arange(q + 1), np.arange(q, dtype=np.uint32), np.ones(q), np.ones(q))

    @property
    def is_diagonal(self) -> bool:
        return len(self.neighbours) == len(self.diagonal)

    def independent_sets(self) -> list[Ints]:
        """A greedy colouring: no two equations of one set are neighbours."""
        colours = np.zeros(len(self.diagonal), int)
        if not self.is_diagonal:
            starts, neighbours = self.starts.tolist(), self.neighbours.tolist()
            chosen: list[int] = []
            for k in range(len(colours)):
                taken = {chosen[j] for j in neighbours[starts[k] : starts[k + 1]] if j < k}
                chosen.append(next(c for c in range(k + 1) if c not in taken))
            colours = np.array(chosen)
        return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]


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
    starts, eigenvalues, _, rms, _ = blocks
    coef, weights, watched = state.coef[k], state.weights[k], state.watched[k]
    first, stop = coupling.starts[k], coupling.starts[k + 1]
    scale, p = lambda_ / coupling.diagonal[k], len(coef)
    group_scale = scale if nesting is None else scale * (1.0 - nesting.mix)
    scanning = state.status[k] == SETTLED and not state.complete[k]

    count = len(watched) if scanning else list_true(watched, members)
    if SPARSE_ROW * count > len(watched):
        clear(descent, p)
        combine(descent, coupling.ratios[first:stop], state.cross, coupling.neighbours[first:], p)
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
            gradient_sq, bar = 0.0, WATCH * group_scale * weights[j]
            start, size = extent(np.uint32(j), starts)
            for i in range(start, start + size):
                gradient_sq += descent[i] * descent[i]
            watched[j] |= gradient_sq > bar * bar
        count = list_true(watched, members)

    # Until the working set is chosen, ``thresholds`` ranks the candidates for it.
    worst, n_active, n_candidates = 0.0, 0, 0
    for position in range(count):
        j = members[position]
        start, size = extent(j, starts)
        end, threshold = start + size, scale * weights[j]
        squares, gradient_sq = 0.0, 0.0
        for i in range(start, end):
            squares += coef[i] * coef[i]
            gradient_sq += descent[i] * descent[i]
        bar, top = ADMIT * group_scale * weights[j], eigenvalues[end - 1]
        if (squares == 0.0 and gradient_sq <= bar * bar) or top == 0.0:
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
            gap = sqrt(gradient_sq) - threshold
        else:
            factor = threshold / sqrt(squares)
            for i in range(start, end):
                gap += (descent[i] - factor * coef[i]) * (descent[i] - factor * coef[i])
            gap = sqrt(gap)
        gap /= rms[j]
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


@kernel
def _add_up(
    first: int,
    stop: int,
    solution: tuple[Floats, Floats, Floats, Floats],
    watched: Bools,
    coupling: Fields,
    starts: Ints,
    eigenvalues: Floats,
    nesting: Nesting | None,
    lambda_: float,
    out: Floats,
) -> None:
    """Put the part of each equation from ``first`` to ``stop`` in its column of ``out``.

    A nonzero block has one degree of freedom, and its other entries count in proportion to how
    little they are shrunk (Yuan and Lin, 2006).
    """
    keep_loops_plain()
    coef, cross, target, weights = solution
    coupling = Coupling(*coupling)
    for k in range(first, stop):
        diagonal = coupling.diagonal[k]
        freedom, explained, reduction, penalty = 0.0, 0.0, 0.0, 0.0
        for j in range(watched.shape[1]):
            if not watched[k, j]:
                continue
            start, end = starts[j], starts[j + 1]
            squares, count = 0.0, 0
            for i in range(start, end):
                value = coef[k, i]
                if value == 0.0:
                    continue
                squares += value * value
                count += 1
                for entry in range(coupling.starts[k], coupling.starts[k + 1]):
                    other = coupling.neighbours[entry]
                    part = value * (target[other, i] + cross[other, i])
                    reduction += coupling.ratios[entry] * part
                    explained += part * (other == k)
            if count == 0:
                continue
            norm, weight, kept = sqrt(squares), weights[k, j], 0.0
            ridge = lambda_ * weight / (norm * diagonal)
            if nesting is not None:
                ridge *= 1.0 - nesting.mix
                norm = nested_norm(coef[k], start, end - start, nesting)
            for i in range(start, end):
                eigenvalue = eigenvalues[i]
                kept += eigenvalue / (eigenvalue + ridge) if eigenvalue > 0.0 else 0.0
            freedom += 1.0 + (count - 1) * kept / (end - start)
            penalty += weight * norm
        out[DEGREES_OF_FREEDOM, k], out[EXPLAINED, k] = freedom, explained
        out[LOSS_REDUCTION, k], out[PENALTY, k] = reduction * diagonal, penalty


def summarize(
    state: State, target: Floats, coupling: Coupling, blocks: Blocks, lambda_: float
) -> Floats:
    """Each equation's degrees of freedom, explained variance, loss reduction and penalty."""
    q = len(target)
    out, solution = np.empty((4, q)), (state.coef, state.cross, target, state.weights)

    def add(rows: slice) -> None:
        _add_up(
            rows.start, rows.stop, solution, state.watched, coupling[:], blocks.starts,
            blocks.eigenvalues, blocks.nesting, lambda_, out,
        )  # fmt: skip

    each_panel(add, *state.watched.shape)
    return out
