"""What a model is compared with: simple forecasts, and the user's own functions.

The mean and the autoregression are of the modelled series, but differenced at most once. The two
naive forecasts repeat a value in the units scored. Each series is fitted alone, on its own rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import Transform
from sparsevar.evaluation.contenders import Contender
from sparsevar.evaluation.origins import Track
from sparsevar.exceptions import listing
from sparsevar.forecasting.forecaster import Forecaster
from sparsevar.forecasting.prediction import CELLS_AT_ONCE, Sampler, draw_residuals
from sparsevar.process import Process
from sparsevar.smoothing.holes import UsualInputs

NO_VARIANCE = 1e-24  # Stands in for that of a constant, because a covariance must be definite.
COLLINEAR = 1e-12  # The relative size of a direction that least squares leaves out.
LEAST_EIGENVALUE = 0.1  # Of a mended correlation matrix, so that no portfolio looks free of risk.
ROWS_PER_COEFFICIENT = 2  # With fewer, least squares leaves residuals that are far too small.
# A forecast of second differences carries the latest change on for ever, even a jump.
ONE_DIFFERENCE = {3: 2, 6: 5, 7: 2}


def baseline_names(timeline: Timeline) -> tuple[str, ...]:
    seasonal = ("seasonal_naive",) if timeline.period else ()
    return ("mean", "random_walk", *seasonal, "ar")


@dataclass(frozen=True, eq=False)
class Baselines:
    """Those of one training window."""

    timeline: Timeline
    track: Track
    usual_inputs: UsualInputs
    dynamic: bool

    def all(self) -> dict[str, Contender]:
        timeline = self.timeline
        codes = tuple(ONE_DIFFERENCE.get(code, code) for code in timeline.transform.codes)
        once = replace(self, timeline=timeline.with_transform(Transform(codes)))
        seasonal = [self._seasonal_naive(timeline.period)] if timeline.period else []
        contenders = [once._mean(), self._naive(1), *seasonal, once._autoregression()]
        return dict(zip(baseline_names(timeline), contenders, strict=True))

    def _usable(self, values: Floats) -> Floats:
        """Baselines see the cells that the model sees."""
        seen = np.isfinite(values)
        if self.timeline.missing != "em":
            seen &= seen.all(axis=1, keepdims=True)
        return np.where(seen, values, np.nan)

    @cached_property
    def _series(self) -> Floats:
        return self._usable(self.timeline.values - self.timeline.offsets)

    def _earlier(self, values: Floats, lag: int) -> Floats:
        rows = self.timeline.rows_at(self.timeline.replicate, self.timeline.position - lag)
        return np.where(rows[:, None] >= 0, values[rows], np.nan)

    def _mean(self) -> Contender:
        timeline, mean = self.timeline, np.nanmean(self._series, axis=0)
        own = np.zeros((0, len(mean)))
        return self._separate(own, mean, self._series - mean, timeline.transform, timeline.means)

    def _naive(self, period: int) -> Contender:
        transform = self.timeline.transform.undifferenced()
        levels = transform.to_levels(self._usable(self.timeline.original))
        errors = levels - self._earlier(levels, period)
        unpaired = np.count_nonzero(~np.isnan(errors), axis=0) < ROWS_PER_COEFFICIENT
        errors[:, unpaired] = (levels - np.nanmean(levels, axis=0))[:, unpaired]
        own = np.zeros((period, levels.shape[1]))
        own[-1] = 1
        uncentred = np.zeros(self.timeline.means.shape)
        return self._separate(own, np.zeros(levels.shape[1]), errors, transform, uncentred)

    def _seasonal_naive(self, period: int) -> Contender:
        """Its one lag is a whole period, which is more than an origin is required to have."""
        track, typical = self.track, np.nanmean(self._usable(self.timeline.original), axis=0)
        # A hole takes the last value of its season, or else the last of any.
        season = np.arange(len(track.values)) % period
        filled = pd.DataFrame(track.values).groupby([track.replicate, season]).ffill()
        filled = filled.groupby(track.replicate).ffill()
        values = np.where(filled.isna(), typical, filled)
        return replace(self._naive(period), track=replace(track, values=values))

    def _autoregression(self) -> Contender:
        """With a constant, and the model's lags and seasons."""
        timeline, series = self.timeline, self._series
        (n, k), lags = series.shape, np.array(timeline.lag_orders, int)
        seasons = timeline.inputs(np.arange(n))[:, timeline.terms.seasonal_columns].T
        width, fits = len(lags) + len(seasons), []
        earlier = timeline.rows_at(timeline.replicate, timeline.position - lags[:, None])
        padded = np.vstack([series, np.full(k, np.nan)]).T.copy()  # The row -1 is empty.
        for part in np.array_split(padded, min(1 + k * n * width // CELLS_AT_ONCE, k)):
            dummies = np.broadcast_to(seasons, (len(part), *seasons.shape))
            x = np.concatenate([part.take(earlier, axis=1), dummies], axis=1)
            fits.append(_least_squares(part[:, :-1], x))
        intercept, slopes, errors = map(np.concatenate, zip(*fits, strict=True))
        own, input_coefs = np.zeros((timeline.lags, k)), np.zeros((k, len(self.usual_inputs.mean)))
        own[lags - 1] = slopes[:, : len(lags)].T
        input_coefs[:, timeline.terms.seasonal_columns] = slopes[:, len(lags) :]
        return self._separate(
            own, intercept, errors.T, timeline.transform, timeline.means, input_coefs
        )

    def _separate(
        self,
        own: Floats,
        intercept: Floats,
        errors: Floats,
        transform: Transform,
        means: Floats,
        input_coefs: Floats | None = None,
    ) -> Contender:
        """Series that do not affect each other; ``own`` is [lag, series]."""
        k, variances = len(intercept), np.nanmean(errors**2, axis=0)
        if input_coefs is None:
            input_coefs = np.zeros((k, len(self.usual_inputs.mean)))
        coefs = np.zeros((len(own), k, k))
        coefs[:, np.arange(k), np.arange(k)] = own
        covariance = np.diag(np.where(variances > 0, variances, NO_VARIANCE))
        process = Process(coefs, intercept, input_coefs, covariance)
        forecaster = Forecaster(process, transform, self.usual_inputs)
        if self.dynamic:
            forecaster = forecaster.with_volatility(errors, self.timeline.replicate)
        sampler = partial(_sampler, forecaster, errors, self.timeline.replicate)
        return Contender(forecaster, self.track, means, sampler, partial(_correlations, errors))


def _sampler(
    forecaster: Forecaster, errors: Floats, replicate: Ints, rng: np.random.Generator
) -> Sampler:
    """Of whole rows of ``errors``. A hole takes another error of its series."""
    if forecaster.garch is not None:
        shocks = errors / forecaster.process.error_sd
        errors = errors / np.sqrt(forecaster.garch.within_replicates(shocks, replicate))
    pool = errors[~np.isnan(errors).all(axis=1)]
    for j in np.flatnonzero(np.isnan(pool).any(axis=0)):
        holes = np.isnan(pool[:, j])
        pool[holes, j] = rng.choice(pool[~holes, j], holes.sum())
    return lambda shape: draw_residuals(pool, shape, rng)


def _correlations(errors: Floats) -> Floats:
    """Of each pair, over the rows that it shares.

    If those are not definite, the eigenvalues below one are replaced by their mean.
    """
    seen = ~np.isnan(errors)
    errors = np.where(seen, errors, 0.0)
    squares = (errors**2).T @ seen
    correlations = errors.T @ errors / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    np.fill_diagonal(correlations, 1.0)
    sizes, axes = np.linalg.eigh(correlations)
    if sizes[0] > COLLINEAR * sizes[-1]:
        return correlations
    sizes[sizes < 1] = max(sizes[sizes < 1].mean(), LEAST_EIGENVALUE)
    return axes * sizes @ axes.T


def _least_squares(y: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Intercepts, slopes and residuals of each ``y`` [series, row] on ``x`` [series, term, row].

    A series with too few complete rows gets only the first term, or none. ``x`` is overwritten.
    """
    rows = ~np.isnan(y + x.sum(axis=1))
    for terms, fewer in ((x.shape[1], 1), (1, 0)):
        short = rows.sum(axis=1) < ROWS_PER_COEFFICIENT * (terms + 1)
        x[short, fewer:] = 0.0
        rows[short] = ~np.isnan(y[short] + x[short].sum(axis=1))

    def centre(values: Floats) -> Floats:
        """In place, with zeros in the other rows. Returns the means [series, term]."""
        first = np.take_along_axis(values, rows.argmax(axis=1)[:, None, None], axis=2)
        values -= first  # So that a constant leaves exact zeros.
        np.copyto(values, 0.0, where=~rows[:, None])
        means = values.sum(axis=2, keepdims=True) / rows.sum(axis=1)[:, None, None]
        np.subtract(values, means, out=values, where=rows[:, None])
        return (first + means)[..., 0]

    y = y[:, None].copy()
    x_means, y_means, gram = centre(x), centre(y), x @ x.swapaxes(1, 2)
    sizes = np.sqrt(gram.diagonal(axis1=1, axis2=2))
    sizes = np.where(sizes > 0, sizes, np.inf)[:, None]
    inverse = np.linalg.pinv(gram / sizes / sizes.swapaxes(1, 2), COLLINEAR, hermitian=True)
    slopes = (y @ x.swapaxes(1, 2) / sizes) @ inverse / sizes
    errors = np.where(rows, (y - slopes @ x)[:, 0], np.nan)
    return y_means[:, 0] - (slopes[:, 0] * x_means).sum(axis=1), slopes[:, 0], errors


# Calling the user's own functions in a backtest, and checking what they return.

Rival = Callable[[pd.DataFrame, int], Any]


def read_rivals(rivals: Any) -> dict[str, Rival]:
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping) or not all(
        isinstance(name, str) and callable(rival) for name, rival in rivals.items()
    ):
        raise TypeError(
            "rivals must map names to functions of (past, steps), as in "
            "{'last': lambda past, steps: past.iloc[[-1] * steps]}."
        )
    return dict(rivals)


def ask(
    who: str, function: Callable[..., Any], arguments: tuple, columns: pd.Index, needed: Bools
) -> Floats:
    """The function's answer, laid out like ``needed`` [row, series] and finite where that holds.

    ``who`` names the function and its origin. An answer with labels is aligned by them.
    """
    try:
        answer = function(*arguments)
    except Exception as error:
        raise ValueError(f"{who} raised {type(error).__name__}: {error}") from error
    if isinstance(answer, Mapping):
        answer = pd.DataFrame({name: np.ravel(cells) for name, cells in answer.items()})
    elif isinstance(answer, pd.Series):
        answer = answer.to_numpy() if len(columns) == 1 else answer.to_frame().T
    if isinstance(answer, pd.DataFrame) and len(answer) == len(needed):
        labels, wanted = answer.columns.to_flat_index(), columns.to_flat_index()
        if labels.is_unique and (
            wanted.isin(labels).all() or list(labels) != list(range(len(labels)))
        ):
            answer = answer.set_axis(labels, axis=1).reindex(columns=wanted)
    try:
        values = np.array(answer, float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim == 1 and 1 in needed.shape and values.size == needed.size:
        values = values.reshape(needed.shape)
    if values.shape != needed.shape:
        found = f"the shape {values.shape}" if values.ndim else f"a {type(answer).__name__}"
        raise ValueError(
            f"{who} returned {found}. It must return numbers of the shape {needed.shape}, with a "
            "column for each series that it was given."
        )
    if (lacking := (needed & ~np.isfinite(values)).any(axis=0)).any():
        raise ValueError(
            f"{who} returned no finite number for {listing(list(columns[lacking]))}. Every series "
            "that it is given needs one, under the same name, even if its past has holes."
        )
    return values
