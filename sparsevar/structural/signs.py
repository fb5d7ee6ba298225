"""Identifying shocks by the signs of their effects."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_flag, check_integer, check_size, check_steps
from sparsevar.design.transforms import Transform
from sparsevar.inputs.names import one_named
from sparsevar.inputs.panel import Panel
from sparsevar.parallel import with_progress
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.structural.draws import Draw, rotated
from sparsevar.structural.identification import KINDS, Scheme, Shocks

SIGNS = {1: 1.0, -1: -1.0, "+": 1.0, "-": -1.0}
BATCH = 250  # Rotations that are tried at once.
MOST_ROTATIONS = 10_000_000


@dataclass(frozen=True, eq=False)
class Signs(Scheme):
    """Shocks that are known by the signs of some of their effects.

    Many sets of shocks have these signs. They are found among uniformly random rotations, and the
    results' ``share_kept`` says how often. The results show the one rotation that is nearest to
    their median, so that decompositions add up; the bands show the whole range.

    Parameters
    ----------
    restrictions : mapping or DataFrame
        For each shock's name, the signs of some series' responses: 1 or ``"+"``, and -1 or
        ``"-"``. A DataFrame has series in rows and shocks in columns, and NaN where a response is
        free. A mapping from series to signs is one shock, named after its first series. The series
        that ``scale=`` refers to is the one with the shock's name, or else the first with a sign.
    horizon : int
        The last step at which the signs must hold. By default they hold on impact only.
    levels : bool
        Whether the signs are those of the levels of differenced series.
    rotations : int
        How many are tried for the estimate, and at most for each draw of the bands.
    seed : int
        Fixes the estimate's rotations.

    References
    ----------
    Rubio-Ramirez, Waggoner and Zha (2010), "Structural vector autoregressions: theory of
    identification and algorithms for inference", Review of Economic Studies 77(2).

    Fry and Pagan (2011), "Sign restrictions in structural vector autoregressions: a critical
    review", Journal of Economic Literature 49(4).

    Examples
    --------
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 200, seed=0).data).fit("minnesota")
    >>> signs = sv.Signs({"demand": {"y1": 1, "y2": 1}, "supply": {"y1": 1, "y2": -1}})
    >>> responses = res.irf(6, identification=signs)
    >>> bool(responses.to_frame().loc[("supply", 0), "y2"] < 0), 0 < responses.share_kept < 1
    (True, True)
    """

    restrictions: Mapping[Hashable, Any] | pd.DataFrame
    horizon: int = 0
    _: KW_ONLY
    levels: bool = False
    rotations: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        _by_shock(self.restrictions)
        check_steps("horizon", self.horizon, 0)
        check_flag("levels", self.levels)
        check_integer("rotations", self.rotations, 1, MOST_ROTATIONS)
        check_integer("seed", self.seed, 0)

    def _shocks(self, fitted: FittedVAR, panel: Panel) -> Shocks:
        names, shocks = panel.columns.tolist(), _by_shock(self.restrictions)
        if len(shocks) > len(names):
            raise ValueError(
                f"Signs names {len(shocks)} shocks, and there are {len(names)} series."
            )
        signs, hit = np.zeros((len(names), len(shocks))), []
        for column, (shock, wanted) in enumerate(shocks.items()):
            rows = [one_named(name, names, "Signs") for name in wanted]
            signs[rows, column] = list(wanted.values())
            hit.append(names.index(shock) if shock in names else rows[0])
        check_size(BATCH * (self.horizon + 1) * signs.size, f"horizon={self.horizon:,}")
        transform = fitted.timeline.transform if self.levels else None
        search = _Search(signs, self.horizon, transform, self.rotations)

        root = fitted.process.cholesky()
        responses = Draw(fitted.process.coefs, root).responses(self.horizon)
        batches = search.admissible(responses, np.random.default_rng(self.seed))
        kept = np.concatenate([*with_progress(batches, "rotations", -(-self.rotations // BATCH))])
        if not len(kept):
            raise ValueError(
                f"None of {self.rotations:,} rotations has these signs up to step {self.horizon}. "
                "The fit may contradict them: drop some, shorten horizon=, or raise rotations=."
            )
        share = len(kept) / self.rotations
        return Shocks(
            KINDS["orthogonalized"],
            rotated(root, _nearest_to_median(responses, kept)),
            list(shocks),
            np.array(hit),
            f"identified by signs, {100 * share:.3g}% of rotations kept",
            search.first,
            share_kept=share,
        )


def _by_shock(restrictions: Any) -> dict[Hashable, dict[Hashable, float]]:
    """Each shock's restricted series, with their signs as numbers."""
    tables = Mapping | pd.Series | pd.DataFrame
    if not isinstance(restrictions, tables):
        raise TypeError(
            "Signs takes a mapping such as {'policy': {'rate': 1, 'prices': -1}}, or a DataFrame "
            f"of series by shocks; got {type(restrictions).__name__}."
        )
    entries = dict(restrictions.items())
    if not entries or not all(isinstance(entry, tables) for entry in entries.values()):
        entries = {next(iter(entries), ""): entries}
    shocks: dict[Hashable, dict[Hashable, float]] = {}
    for shock, entry in entries.items():
        given = {name: sign for name, sign in entry.items() if pd.isna(sign) is not True}
        for name, sign in given.items():
            if not isinstance(sign, Hashable) or sign not in SIGNS:
                raise ValueError(
                    f"The sign of {name!r} must be 1, -1, '+' or '-'; got {sign!r}. Leave out a "
                    "response that is free, or make it NaN. Zeros need sv.Recursive."
                )
        if not given:
            raise ValueError(f"The shock {shock!r} needs the sign of at least one response.")
        shocks[shock] = {name: SIGNS[sign] for name, sign in given.items()}
    return shocks


@dataclass(frozen=True, eq=False)
class _Search:
    signs: Floats  # [series, shock]; zero where a response is free.
    horizon: int
    transform: Transform | None  # Set if the signs are those of the levels.
    rotations: int

    def admissible(self, responses: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Of each batch of rotations, those [rotation, series, shock] that have the signs."""
        if self.transform is not None:
            responses = self.transform.accumulate(responses)
        rows = self.signs.any(axis=1)
        for done in range(0, self.rotations, BATCH):
            normal = rng.standard_normal((min(BATCH, self.rotations - done), *self.signs.shape))
            rotations = np.linalg.qr(normal)[0]
            signed = responses[:, rows] @ rotations[:, None] * self.signs[rows]
            # A shock with every sign reversed is the same shock.
            right, reverse = (signed >= 0).all(axis=(1, 2)), (signed <= 0).all(axis=(1, 2))
            yield (rotations * np.where(right, 1, -1)[:, None])[(right | reverse).all(axis=1)]

    def first(self, draw: Draw, rng: np.random.Generator) -> Floats | None:
        batches = self.admissible(draw.responses(self.horizon), rng)
        return next((kept[0] for kept in batches if len(kept)), None)


def _nearest_to_median(responses: Floats, rotations: Floats) -> Floats:
    """Fry and Pagan's median target, over the steps that are restricted."""
    distances = np.zeros(len(rotations))
    for step in responses:
        effects = step @ rotations
        variances = effects.var(axis=0)
        squares = (effects - np.median(effects, axis=0)) ** 2
        distances += (squares / np.where(variances > 0, variances, 1)).sum(axis=(1, 2))
    return rotations[distances.argmin()]
