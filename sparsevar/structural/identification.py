"""Identifications: each turns a process into the immediate effects of its shocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_size
from sparsevar.core.problem import Projection
from sparsevar.exceptions import StabilityWarning, listing, warn
from sparsevar.inference.cautions import near_unit_root
from sparsevar.inputs.names import named
from sparsevar.inputs.panel import Panel
from sparsevar.process import Process
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.draws import Draw


class Identification(Protocol):
    kind: ClassVar[str]

    def impact(self, process: Process, rng: np.random.Generator | None = None) -> Floats:
        """[series, shock]. With ``rng``, any sampling error of its own is drawn too."""


@dataclass(frozen=True)
class Unit:
    """One error moves alone, by one unit."""

    kind: ClassVar[str] = "unit"

    def impact(self, process: Process, rng: np.random.Generator | None = None) -> Floats:
        return np.eye(len(process.covariance))


@dataclass(frozen=True)
class Generalized:
    """Pesaran and Shin (1998): one error moves, and the others follow as they usually do."""

    kind: ClassVar[str] = "generalized"

    def impact(self, process: Process, rng: np.random.Generator | None = None) -> Floats:
        return process.covariance / process.error_sd


@dataclass(frozen=True, eq=False)
class Cholesky:
    """A shock has no immediate effect on the series before its own in ``order``."""

    order: Ints | None = None  # By default that of the columns.
    kind: ClassVar[str] = "orthogonalized"

    def impact(self, process: Process, rng: np.random.Generator | None = None) -> Floats:
        if self.order is None:
            return process.cholesky()
        root = replace(process, covariance=process.covariance[self.order][:, self.order]).cholesky()
        back = np.argsort(self.order)
        return root[back][:, back]


KINDS: dict[str, Identification] = {each.kind: each for each in (Unit(), Cholesky(), Generalized())}


@dataclass(frozen=True, eq=False)
class Shocks:
    """The shocks of one fit. They are the first columns of ``impact``; see ``rotated``."""

    identification: Identification
    impact: Floats
    names: Sequence[Hashable]
    series: Ints  # The series that each shock hits.
    description: str = ""
    # Turns a draw's shocks into these, or gives None if it has no such shocks.
    rotation: Callable[[Draw, np.random.Generator], Floats | None] | None = None
    long_run: bool = False  # Whether they depend on the sum of all the coefficients.
    first_stage_f: float | None = None
    share_kept: float | None = None

    @property
    def title(self) -> str:
        return (
            f"shocks {self.description}"
            if self.description
            else f"{self.identification.kind} shocks"
        )

    @classmethod
    def of_each_series(
        cls, how: Identification, process: Process, names: Sequence[Hashable], description: str = ""
    ) -> "Shocks":
        return cls(how, how.impact(process), names, np.arange(len(names)), description)


@dataclass(frozen=True, eq=False, repr=False)
class Identified:
    """What responses and decompositions share."""

    _fitted: FittedVAR
    _names: Sequence[Hashable]
    _shocks: Shocks

    @property
    def _point(self) -> Draw:
        return Draw(self._fitted.process.coefs, self._shocks.impact)

    @property
    def kind(self) -> str:
        """The kind of shocks. Those of an ``identification`` are orthogonalized."""
        return self._shocks.identification.kind

    @property
    def first_stage_f(self) -> float | None:
        """The strength of an :class:`~sparsevar.Instrument`; None without one."""
        return self._shocks.first_stage_f

    @property
    def share_kept(self) -> float | None:
        """The share of rotations that have the :class:`~sparsevar.Signs`; None without any."""
        return self._shocks.share_kept


class Scheme(ABC):
    """What ``identification=`` takes."""

    @abstractmethod
    def _shocks(self, fitted: FittedVAR, panel: Panel) -> Shocks: ...


def identify(kind: str, scheme: Any, fitted: FittedVAR, panel: Panel) -> Shocks:
    check_size(len(panel.columns) ** 2, f"The shocks of {len(panel.columns):,} series")
    if scheme is None:
        return Shocks.of_each_series(KINDS[kind], fitted.process, panel.columns.tolist())
    if not isinstance(scheme, Scheme):
        raise TypeError(
            "identification must be sv.Recursive(order), sv.Instrument(series, target), "
            f"sv.Signs(restrictions) or sv.LongRun(); got {scheme!r}."
        )
    if kind != "orthogonalized":
        raise ValueError(f"identification= defines the shocks itself, so leave out kind={kind!r}.")
    if fitted.problem.regulators is not None:
        raise ValueError(
            "identification= does not work with regulators=, which estimates no error "
            "correlations. Fit the series of interest without it."
        )
    return scheme._shocks(fitted, panel)


def _ordering(order: Any, names: Sequence[Hashable]) -> Ints:
    first = named(order, names, "order")
    if isinstance(order, list | tuple) and len(first) < len(order) and order not in names:
        raise ValueError(f"order names a series twice: {listing(order)}.")
    return np.append(first, np.setdiff1d(np.arange(len(names)), first))


@dataclass(frozen=True)
class Recursive(Scheme):
    """Shocks in an order: none has an immediate effect on the series before its own.

    Each shock has the name of its series, and results keep the order of the columns.

    Parameters
    ----------
    order : list of labels, optional
        The series, from the slowest to react to the fastest. Any that are left out follow, in the
        order of the columns.

    References
    ----------
    Sims (1980), "Macroeconomics and reality", Econometrica 48(1).

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 200, seed=0).data).fit("minnesota")
    >>> responses = res.irf(identification=sv.Recursive(["y3", "y1", "y2"]))
    >>> float(responses.to_frame().loc[("y1", 0), "y3"])
    0.0
    """

    order: Sequence[Hashable] | None = None

    def _shocks(self, fitted: FittedVAR, panel: Panel) -> Shocks:
        names = panel.columns.tolist()
        how = Cholesky(_ordering(self.order, names))
        return Shocks.of_each_series(how, fitted.process, names, "identified by an ordering")


@dataclass(frozen=True)
class LongRun(Scheme):
    """Shocks in an order: the effects of each on the series before its own sum to zero over time.

    For a series that is modelled in differences, that sum is the lasting effect on its level.
    Each shock has the name of its series, and raises that series' sum. The fit must be stable.

    Parameters
    ----------
    order : list of labels, optional
        As in :class:`Recursive`; by default the order of the columns.

    References
    ----------
    Blanchard and Quah (1989), "The dynamic effects of aggregate demand and supply disturbances",
    American Economic Review 79(4).

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 200, seed=0).data).fit("minnesota")
    >>> summed = res.irf(200, identification=sv.LongRun(), cumulative=True).values[-1]
    >>> bool(abs(summed[0, 1]) < 1e-9)
    True
    """

    order: Sequence[Hashable] | None = None

    def _shocks(self, fitted: FittedVAR, panel: Panel) -> Shocks:
        if not fitted.process.is_stable():
            raise ValueError(
                "LongRun needs responses that sum to a limit, and this fit is not stable. Model "
                "the trending series in differences, as with transform='log_diff'."
            )
        names = panel.columns.tolist()
        if len(near := near_unit_root(fitted.problem)):
            message = (
                f"{listing([names[k] for k in near], 5)}: at or near a unit root, where the sums "
                "that LongRun restricts are hardly known. Model such series in differences."
            )
            warn([StabilityWarning(message)])
        rotation = partial(_long_run_rotation, _ordering(self.order, names))
        shocks = Shocks.of_each_series(
            Cholesky(), fitted.process, names, "identified in the long run"
        )
        impact = shocks.impact @ rotation(Draw(fitted.process.coefs, shocks.impact))
        return replace(shocks, impact=impact, rotation=rotation, long_run=True)


def _long_run_rotation(order: Ints, draw: Draw, rng: np.random.Generator | None = None) -> Floats:
    """The one that makes the summed responses triangular."""
    scale = np.linalg.norm(draw.impact, axis=1, keepdims=True)
    polynomial = np.eye(len(order)) - draw.coefs.sum(axis=0) * scale.T / scale
    rotation, triangle = np.linalg.qr(np.linalg.solve(polynomial, draw.impact / scale)[order].T)
    return (rotation * np.copysign(1, triangle.diagonal()))[:, np.argsort(order)]


def residuals_under(fitted: FittedVAR, coefs: Floats) -> Floats:
    """The residuals at other lag coefficients, with the unpenalised terms fitted again."""
    problem, residuals = fitted.problem, fitted.estimate.residuals(fitted.problem)
    lagged = problem.own >= 0
    change = (fitted.process.coefs - coefs)[problem.lag[lagged] - 1, :, problem.own[lagged]]
    moved = problem.x[:, lagged] @ change
    return (
        residuals + Projection(problem, moved).remove(problem.free, moved)
    ) * fitted.estimate.varying
