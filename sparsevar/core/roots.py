"""The largest roots of a VAR's coefficients [lag, equation, source].

The companion matrix has lags times series rows, so only a small one is ever formed. A large one is
applied to a vector by running the VAR, which costs only the lags that it uses.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.problem import probe

UNIT_ROOT = 1 - 1e-10  # A root that is exactly one may be computed as slightly less.
SMALL_COMPANION = 100  # Up to this size a few squarings take less than a tenth of a millisecond.
LARGEST_COMPANION = 300  # Whose eigenvalues are computed outright.
ARNOLDI_RUNS = (1, 8)  # In each product. More are tried if fewer leave the roots too close.
SHORTEST_RUN, MOST_RUNS = 16, 100  # Steps in one run of the VAR, and runs that a decay may take.
GONE = 1e-9  # A path from an irregular start that falls this far has no lasting mode in it.


def _companion(coefs: Floats) -> Floats:
    lags, k, _ = coefs.shape
    companion = np.eye(lags * k, k=-k)
    companion[:k] = coefs.transpose(1, 0, 2).reshape(k, -1)
    return companion


def _powers_vanish(matrix: Floats) -> bool:
    """A proof of stability that needs no eigenvalues. False proves nothing."""
    for _ in range(8):
        size = np.vdot(matrix, matrix)
        if not 0.5 < size < 1e6:  # Beyond that, squaring would lose too many digits.
            return bool(size <= 0.5)
        matrix = matrix @ matrix
    return False


def _contracts(reach: Floats) -> bool:
    """The same for a large sparse process, from its coefficients' absolute values."""
    vector = np.ones(len(reach))
    for _ in range(20):
        image = reach @ vector
        if (image < UNIT_ROOT * vector).all():
            return True
        vector = image / image.max() + 1e-3
    return False


def _runner(coefs: Floats) -> tuple[Callable[[Floats], Floats], int]:
    """A power of the companion matrix, as a function of the latest rows; and that power."""
    from scipy.sparse import csr_array

    (depth, k, _), lags = coefs.shape, 1 + np.flatnonzero(coefs.any(axis=(1, 2)))
    whole = 2 * len(lags) > depth  # Then a slice of all the rows is quicker than picking some.
    lags = np.arange(depth, 0, -1) if whole else lags
    stacked = coefs[lags - 1].transpose(1, 0, 2).reshape(k, -1)
    matrix = csr_array(stacked) if np.count_nonzero(stacked) < stacked.size / 10 else stacked
    path = np.empty((depth + max(depth, SHORTEST_RUN), k))

    def run(state: Floats) -> Floats:
        path[:depth] = state.reshape(depth, k)
        for row in range(depth, len(path)):
            path[row] = matrix @ path[slice(row - depth, row) if whole else row - lags].ravel()
        return path[-depth:].flatten()

    return run, len(path) - depth


def _decay(coefs: Floats) -> Iterator[float]:
    """By how much each run multiplies the size of a path from an irregular start."""
    run, state = _runner(coefs)[0], probe(coefs.shape[0] * coefs.shape[1])
    for _ in range(MOST_RUNS):
        with np.errstate(over="ignore", invalid="ignore"):
            state = run(state / np.abs(state).max())
        yield float(np.abs(state).max())


def _dies_out(coefs: Floats) -> bool:
    size = 1.0
    for runs, factor in enumerate(_decay(coefs), start=1):
        size *= factor
        behind = runs > MOST_RUNS / 5 and size > GONE ** (runs / MOST_RUNS)
        if behind or not GONE < size < 1 / GONE:
            break
    return size <= GONE


def _radius(coefs: Floats) -> float:
    """Long lags crowd the roots into a ring. Their powers lie apart, and Arnoldi finds those."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    coefs = coefs[: 1 + np.flatnonzero(coefs.any(axis=(1, 2))).max(initial=0)]
    size = coefs.shape[0] * coefs.shape[1]
    if size <= LARGEST_COMPANION:
        return float(np.abs(np.linalg.eigvals(_companion(coefs))).max())
    run, power = _runner(coefs)
    step = LinearOperator((size, size), run, dtype=float)
    for runs in ARNOLDI_RUNS:
        with suppress(ArpackError), np.errstate(over="ignore", invalid="ignore"):
            values = eigs(step**runs, 2, v0=probe(size), ncv=30, maxiter=4, tol=1e-11)[0]
            return float(np.abs(values).max() ** (1 / power / runs))
    # Many roots have nearly one modulus, so a path soon grows at about that rate.
    factors = np.nan_to_num(list(_decay(coefs)))[MOST_RUNS // 2 :]
    return float(np.prod(factors ** (1 / power / len(factors))))


def _loops(coefs: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Each set of series that feed back on each other, with its block. These hold all the roots."""
    from scipy.sparse.csgraph import connected_components

    count, loop = connected_components(coefs.any(axis=0), connection="strong")
    for members in (np.flatnonzero(loop == label) for label in range(count)):
        yield members, coefs[:, members[:, None], members]


def spectral_radius(coefs: Floats) -> float:
    return max(_radius(block) for _, block in _loops(coefs)) if coefs.any() else 0.0


def _surely_stable(coefs: Floats) -> bool:
    if 0 < coefs.shape[0] * coefs.shape[1] <= SMALL_COMPANION:
        return _powers_vanish(_companion(coefs))
    return _contracts(sum(map(np.abs, coefs), np.zeros(coefs.shape[1:]))) or _dies_out(coefs)


def unstable_loops(coefs: Floats, scale: Floats) -> Iterator[tuple[Ints, float]]:
    """The loops with a root on or outside the unit circle, each with its largest modulus.

    ``scale`` has the series' standard deviations, whose units would otherwise cost digits.
    """
    coefs = coefs * (scale / scale[:, None])
    if not _surely_stable(coefs):
        for members, block in _loops(coefs):
            if (
                not _contracts(np.abs(block).sum(axis=0))
                and (radius := _radius(block)) >= UNIT_ROOT
            ):
                yield members, radius
