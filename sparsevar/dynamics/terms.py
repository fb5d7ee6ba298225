"""The terms of a VAR's equations, besides the constant."""

from dataclasses import dataclass

import numpy as np

from sparsevar.arrays import Floats, Ints

TRENDS = {"n": [], "c": ["const"], "ct": ["const", "trend"], "ctt": ["const", "trend", "trend**2"]}


@dataclass(frozen=True)
class Terms:
    """A process's inputs are its trends, then its seasonal dummies, then ``exog`` at each lag."""

    lag_orders: tuple[int, ...]
    trend: str = "c"
    period: int | None = None
    exog_lags: tuple[int, ...] = (0,)
    exog_groups: tuple[int, ...] | None = None  # Of its lagged columns, if those are penalised.
    start: int = 0  # The position at which time is one and the first season begins.

    @property
    def intercept(self) -> bool:
        return self.trend != "n"

    @property
    def seasons(self) -> Ints:
        """Those with a dummy: as in statsmodels' AutoReg, a constant stands for the first."""
        return np.arange(self.intercept, self.period or 0)

    @property
    def names(self) -> list[str]:
        """Of the constant, the trends and the dummies."""
        return [*TRENDS[self.trend], *(f"s({s + 1},{self.period})" for s in self.seasons)]

    @property
    def seasonal_columns(self) -> slice:
        """Where the dummies are among the inputs."""
        first = len(TRENDS[self.trend][1:])
        return slice(first, first + len(self.seasons))

    def inputs(self, position: Ints, season: Ints, exog: Floats) -> Floats:
        """What a process's ``input_coefs`` multiply. ``season`` counts from position zero."""
        if len(TRENDS[self.trend]) < 2 and not self.period:
            return exog.copy()
        trends = (position[..., None] + 1.0 - self.start) ** np.arange(1, len(TRENDS[self.trend]))
        dummies = (season[..., None] - self.start) % (self.period or 1) == self.seasons
        return np.concatenate([trends, dummies, exog], axis=-1)

    def lagged_exog(self, exog: Floats, place: Ints) -> Floats:
        """Each lag of ``exog``, NaN where there is no row that many places back."""
        blocks = []
        for lag in self.exog_lags:
            rows = np.searchsorted(place, place - lag)
            blocks.append(np.where((place[rows] == place - lag)[:, None], exog[rows], np.nan))
        return np.hstack(blocks)
