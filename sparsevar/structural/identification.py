"""Identifications: each turns a process into the immediate effects of its shocks."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.process import Process


class Identification(Protocol):
    kind: ClassVar[str]

    def impact(self, process: Process) -> Floats:
        """[series, shock]"""


@dataclass(frozen=True)
class Recursive:
    """Sims (1980): a shock has no immediate effect on the columns before its own."""

    kind: ClassVar[str] = "orthogonalized"

    def impact(self, process: Process) -> Floats:
        return process.cholesky()


@dataclass(frozen=True)
class Generalized:
    """Pesaran and Shin (1998): one error moves, and the others follow as they usually do."""

    kind: ClassVar[str] = "generalized"

    def impact(self, process: Process) -> Floats:
        return process.covariance / process.error_spread


@dataclass(frozen=True)
class Unit:
    """One error moves alone, by one unit."""

    kind: ClassVar[str] = "unit"

    def impact(self, process: Process) -> Floats:
        return np.eye(len(process.covariance))


KINDS: dict[str, Identification] = {
    each.kind: each for each in (Unit(), Recursive(), Generalized())
}
