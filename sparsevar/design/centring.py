"""Means of replicates and of time points, which are subtracted before a VAR is fitted."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Bools, Floats, Ints

SWEEPS = 50  # Alternating the two means converges at once if balanced, and geometrically if not.


def group_means(values: Floats, observed: Bools, group: Ints, count: int) -> Floats:
    """[group, series]. A series that a group lacks has its overall mean; an absent group, NaN."""
    k = values.shape[1]
    cells = (group[:, None] * k + np.arange(k))[observed]
    sizes, means = np.bincount(cells, minlength=count * k), np.zeros(count * k)
    for _ in range(2):  # The second pass removes the rounding that would make a constant vary.
        means += np.bincount(cells, values[observed] - means[cells], count * k) / np.fmax(sizes, 1)
    means, sizes = means.reshape(count, k), sizes.reshape(count, k)
    overall = (means * sizes).sum(axis=0) / np.fmax(sizes.sum(axis=0), 1)
    return np.where(sizes.any(axis=1, keepdims=True), np.where(sizes > 0, means, overall), np.nan)


@dataclass(frozen=True, eq=False)
class Centring:
    group: Ints | None = None  # For each replicate, numbers those that share one mean.
    keys: tuple[int, ...] = ()  # The levels of the replicates' labels that make a group.
    times: bool = False  # Whether each time point has a mean too.
    inputs: bool = False  # Whether trends and exog lose their groups' means as well.

    def effects(
        self, values: Floats, observed: Bools, replicate: Ints, clock: Ints, count: int
    ) -> tuple[Floats, Floats | None]:
        """The least-squares means of ``count`` replicates, and of each tick of the clock."""
        means, profile, net = np.zeros((count, values.shape[1])), None, values
        for _ in range(SWEEPS):
            previous = means
            if self.group is not None:
                means = group_means(net, observed, self.group[replicate], count)[self.group]
            if self.times:
                profile = group_means(values - means[replicate], observed, clock, clock.max() + 1)
                net = values - profile[clock]
            if not self.times or np.allclose(means, previous, 1e-10, 0, equal_nan=True):
                break
        return means, profile

    def shares(self, replicate: Ints, clock: Ints) -> tuple[Floats, Floats]:
        """Each row's share in the mean of its group, and in that of its time; 0 if not taken."""
        none = np.zeros(len(replicate))
        return (
            none if self.group is None else _shares(self.group[replicate]),
            _shares(clock) if self.times else none,
        )


def _shares(group: Ints) -> Floats:
    _, inverse, counts = np.unique(group, return_inverse=True, return_counts=True)
    return 1 / counts[inverse]
