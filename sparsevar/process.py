"""A VAR with known coefficients: its paths, responses and stability."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.level import Level
from sparsevar.core.roots import spectral_radius, unstable_loops


@dataclass(frozen=True, eq=False)
class Process:
    coefs: Floats  # [lag, equation, source]
    intercept: Floats
    input_coefs: Floats  # [equation, trend or exog]
    covariance: Floats
    level: Level | None = None  # Forecast errors count it. Paths and responses are around it.

    @cached_property
    def error_sd(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def terms(self) -> list[tuple[int, Floats]]:
        """Each lag that has any effect, with its matrix."""
        return [(lag, matrix) for lag, matrix in enumerate(self.coefs, start=1) if matrix.any()]

    def drift(self, inputs: Floats) -> Floats:
        return self.intercept + inputs @ self.input_coefs.T

    def run(self, history: Floats, pushes: Floats) -> Floats:
        """Continue ``history`` [..., lags, k], adding ``pushes`` [..., steps, k] at each step."""
        lags, steps = len(self.coefs), pushes.shape[-2]
        path = np.empty((*pushes.shape[:-2], lags + steps, pushes.shape[-1]))
        path[..., :lags, :], path[..., lags:, :] = history, pushes
        with np.errstate(over="ignore", invalid="ignore"):  # An explosive path may overflow.
            for t in range(lags, lags + steps):
                row = path[..., t, :]
                for lag, matrix in self.terms:
                    row += path[..., t - lag, :] @ matrix.T
        return path[..., lags:, :]

    def errors(self, series: Floats, drift: Floats) -> Floats:
        """One-step errors [rows, k], each from earlier rows alone, and NaN where unknown.

        A hole in ``series`` is bridged by its own prediction. The error after it would be one of
        several steps, so it counts as unknown too.
        """
        lags, holes, errors = len(self.coefs), np.isnan(series), series - drift
        errors[:lags] = np.nan
        if len(series) <= lags:
            return errors
        with np.errstate(over="ignore", invalid="ignore"):
            if lags and holes.any():
                series = self._bridged(series, drift)
                errors[1:][holes[:-1]] = np.nan
            for lag, matrix in self.terms:
                errors[lags:] -= series[lags - lag : -lag] @ matrix.T
        return errors

    def _bridged(self, series: Floats, drift: Floats) -> Floats:
        """Holes that are too early to be predicted take their series' first value."""
        lags, holes = len(self.coefs), np.isnan(series)
        first_seen = np.nan_to_num(series[holes.argmin(axis=0), np.arange(series.shape[1])])
        filled = np.where(holes, first_seen, series)
        for row in lags + np.flatnonzero(holes[lags:].any(axis=1)):
            guess = drift[row] + sum(matrix @ filled[row - lag] for lag, matrix in self.terms)
            guess = np.where(np.isfinite(guess), guess, filled[row - 1])
            filled[row, holes[row]] = guess[holes[row]]
        return filled

    def level_errors(self, series: Floats, inputs: Floats, first: Ints | int = 0) -> Floats:
        """The errors that a moving level follows, NaN where unknown.

        A hole among the lags takes its series' last value, since a prediction would need the level.
        ``first`` is where each row's run begins.
        """
        assert self.level is not None
        rows, errors = np.arange(len(series)), series - self.drift(inputs)
        if (holes := np.isnan(series)).any():
            seen = np.maximum.accumulate(np.where(holes, -1, rows[:, None]))
            latest = np.take_along_axis(series, seen, axis=0)
            series = np.where(seen >= np.reshape(first, (-1, 1)), latest, self.level.means)
        for lag, matrix in self.terms:
            errors[lag:] -= series[:-lag] @ matrix.T
        errors[rows - first < len(self.coefs)] = np.nan
        return errors

    def with_level_as_lags(self, reach: int) -> "Process":
        """A plain VAR for changes in a path, whose level forgets what lies ``reach`` steps back."""
        assert self.level is not None
        carried = self.level.carried(reach + 1)
        inverse = np.eye(reach + 1, 1) * np.ones(len(self.covariance))
        for step in range(1, reach + 1):
            inverse[step] = -(carried[step:0:-1] * inverse[:step]).sum(axis=0)
        coefs = np.zeros((reach + 1 + len(self.coefs), *self.covariance.shape))
        for lag, matrix in [(0, -np.eye(len(self.covariance))), *self.terms]:
            coefs[lag : lag + reach + 1] += inverse[:, :, None] * matrix
        return replace(self, coefs=coefs[1:], level=None)

    def pushes(self, shocks: Floats) -> Floats:
        """What future ``shocks`` [..., step, series] add to each step, through any level too."""
        return shocks if self.level is None else self.level.pushes(shocks)

    def responses(self, impact: Floats, count: int, with_level: bool = False) -> Iterator[Floats]:
        """The first ``count`` moving-average matrices, each times ``impact``."""
        recent = [impact]
        carried = self.level.carried(count) if with_level and self.level else None
        for step in range(count):
            if step:
                terms = (matrix @ recent[lag - 1] for lag, matrix in self.terms if lag <= step)
                push = (
                    np.zeros(impact.shape) if carried is None else carried[step, :, None] * impact
                )
                recent = [sum(terms, push), *recent][: max(len(self.coefs), 1)]
            yield recent[0]

    def cholesky(self) -> Floats:
        sd = np.sqrt(self.covariance.diagonal())
        correlation = self.covariance / sd / sd[:, None]
        try:
            return sd[:, None] * np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:  # Singular to rounding.
            return sd[:, None] * np.linalg.cholesky(correlation + 1e-10 * np.eye(len(sd)))

    def error_covariances(
        self,
        impact: Floats,
        steps: int,
        *,
        diagonal: bool = False,
        cumulative: bool = False,
        decay: float = 1.0,
    ) -> Floats:
        """Of the forecast errors at each step: [step, k, k], or only the ``diagonal`` [step, k].

        The first step's shocks have the covariance ``impact @ impact.T``, and each later step's
        ``decay`` times the one before. ``cumulative`` takes the errors' sums over the steps.
        """
        responses = self.responses(impact, steps, with_level=True)
        sums = np.zeros((steps + 1, *impact.shape[: 1 if diagonal else 2]))
        with np.errstate(over="ignore", invalid="ignore"):
            for step, term in enumerate(accumulate(responses) if cumulative else responses):
                square = (term**2).sum(axis=1) if diagonal else term @ term.T
                sums[step + 1] = decay * sums[step] + square
        return sums[1:]

    def variance_shares(self, periods: int, impact: Floats) -> Iterator[Floats]:
        """[series, shock] at each horizon. Generalised shares are scaled to sum to one."""
        total = np.zeros(self.covariance.shape)
        for term in self.responses(impact, periods):
            total += term**2
            yield total / total.sum(axis=1, keepdims=True)

    def is_stable(self) -> bool:
        return not any(unstable_loops(self.coefs, self.error_sd))

    def spectral_radius(self) -> float:
        return spectral_radius(self.coefs * (self.error_sd / self.error_sd[:, None]))
