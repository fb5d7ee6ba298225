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
    condition: Ints | None = None  # Likewise, those that share a mean at each time point.
    condition_keys: tuple[int, ...] = ()
    inputs: bool = False  # Whether trends and exog lose their groups' means as well.

    @property
    def times(self) -> bool:
        return self.condition is not None

    def effects(
        self, values: Floats, observed: Bools, replicate: Ints, clock: Ints, count: int
    ) -> tuple[Floats, Floats | None]:
        """The least-squares means of ``count`` replicates, and those [condition, tick of clock]."""
        means, net = np.zeros((count, values.shape[1])), values
        for _ in range(SWEEPS):
            previous = means
            if self.group is not None:
                means = group_means(net, observed, self.group[replicate], count)[self.group]
            if self.condition is None:
                return means, None
            shape = self.condition.max() + 1, clock.max() + 1
            point = self.condition[replicate] * shape[1] + clock
            profile = group_means(values - means[replicate], observed, point, shape[0] * shape[1])
            net = values - profile[point]
            if np.allclose(means, previous, 1e-10, 0, equal_nan=True):
                break
        return means, np.array([_bridged(course) for course in profile.reshape(*shape, -1)])

    def shares(self, replicate: Ints, clock: Ints) -> tuple[Floats, Floats]:
        """Each row's share in the mean of its group, and in that of its time; 0 if not taken."""
        none, condition = np.zeros(len(replicate)), self.condition
        return (
            none if self.group is None else _shares(self.group[replicate]),
            none if condition is None else _shares(clock * len(condition) + condition[replicate]),
        )


def _bridged(course: Floats) -> Floats:
    """A time that no replicate has lies on the line between its neighbours."""
    known, ticks = np.flatnonzero(~np.isnan(course[:, 0])), np.arange(len(course))
    if len(known) in (0, len(course)):
        return course
    return np.transpose([np.interp(ticks, known, each, np.nan, np.nan) for each in course[known].T])


def _shares(group: Ints) -> Floats:
    _, inverse, counts = np.unique(group, return_inverse=True, return_counts=True)
    return 1 / counts[inverse]
