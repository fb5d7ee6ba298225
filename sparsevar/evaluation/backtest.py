"""Forecasting from each origin of a backtest, with the fits, the rivals and the baselines."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.checks import check_size
from sparsevar.design.timeline import Timeline
from sparsevar.estimation.settings import Plan
from sparsevar.evaluation.baselines import Baselines, Rival, ask, baseline_names
from sparsevar.evaluation.contenders import Contender, Scoring, scores_across_gaps
from sparsevar.evaluation.origins import (
    SKIP_REASONS,
    Origins,
    Scheme,
    find_origins,
    lay_track,
    served_rows,
)
from sparsevar.evaluation.scores import Scored
from sparsevar.evaluation.weights import EQUAL, Investor
from sparsevar.evaluation.windows import Fits, Window, Windows, map_windows
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.names import take_rows
from sparsevar.inputs.panel import Panel


@dataclass(frozen=True)
class Outcomes:
    """An entry is an origin and a horizon with an outcome to score. Rows are the timeline's."""

    origin: Ints  # [entry]
    target: Ints
    horizon: Ints
    actual: Floats  # [entry, series]; NaN outside the universe too.
    forecasts: Floats  # [entry, field of Scored, model, series]
    traded: Ints  # The origins at which portfolios were chosen.
    weights: Floats  # [traded, model and then equal weights, series]
    promised: Floats  # [traded, model and then equal weights]


@dataclass(frozen=True, eq=False)
class Backtest:
    """The named fits, the rivals and the baselines, on the same windows and the same cells."""

    panel: Panel
    windows: Windows
    scheme: Scheme
    scoring: Scoring
    plans: Mapping[str, Plan]
    rivals: Mapping[str, Rival]
    investor: Investor | None

    def __post_init__(self) -> None:
        timeline, steps = self.windows.timeline, self.scheme.horizons[-1]
        if timeline.centring.times:
            raise ValueError(
                "backtest does not work with center_times: the mean of a time point that is "
                "still to come is unknown. Backtest the model without it."
            )
        if timeline.auto_transform and (self.investor or self.scoring.transformed):
            raise ValueError(
                "transform='auto' may model other series in each window, so it does not work with "
                "transformed=True or portfolio=. Give the transform, such as a fit's res.transform."
            )
        if self.investor or self.scoring.dynamic or self.scoring.n_resamples:
            timeline.require_equal_gaps("portfolio=, volatility='dynamic' or errors='bootstrap'")
        if any("lift" in plan.options for plan in self.plans.values()):
            raise ValueError(
                "backtest does not work with Prior(evidence=), whose weight is chosen from all "
                "rows, later ones too. Pass fixed weights= instead."
            )
        names = [*self.models, *([EQUAL] if self.investor else [])]
        if clashes := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"{listing(clashes)} is the name of a baseline or a fit. Rename it.")
        if self.investor and self.scheme.horizons[0] > 1:
            raise ValueError("portfolio= is rebalanced at every step, so horizon must include 1.")
        cells = steps * len(timeline.names)
        check_size(cells * self.scoring.n_resamples, f"horizon={steps} with errors='bootstrap'")
        cells *= int(np.sum(timeline.clock >= self.scheme.end)) * len(Scored._fields)
        check_size(len(self.models) * cells, f"Forecasts from every origin to horizon={steps}")

    @property
    def models(self) -> tuple[str, ...]:
        return (*self.plans, *self.rivals, *baseline_names(self.windows.timeline))

    def without_functions(self) -> "Backtest":
        """For the results, which must pickle although a lambda does not."""
        investor = self.investor
        if investor is not None and callable(investor.rule):
            investor = replace(investor, rule=None)
        return replace(self, rivals=dict.fromkeys(self.rivals, NotImplemented), investor=investor)

    def _as_scored(self, timeline: Timeline) -> Timeline:
        """With the series that are scored as its ``original``."""
        return timeline.modelled() if self.scoring.transformed else timeline

    def run(self, n_jobs: int | None) -> tuple[list[Window], Ints, Outcomes]:
        """The windows, the skipped origins as in ``Origins``, and the forecasts."""
        windows, timeline, steps = self.windows, self.windows.timeline, self.scheme.horizons[0]
        ends = windows.with_departures(self.scheme.refits(windows.ticks))
        schedule = windows.schedule(ends[ends + steps <= timeline.clock.max()], strict=True)
        served = map_windows(self._serve, windows, schedule, self.plans, n_jobs)

        def skips(window: Window) -> Ints:
            if window.end in served:
                return served[window.end][0]
            rows = served_rows(timeline, window, steps)
            return np.column_stack([rows, np.full_like(rows, len(SKIP_REASONS) - 1)])

        skipped = np.concatenate([skips(window) for window in schedule])
        found = [outcomes for _, outcomes in served.values() if outcomes is not None]
        if not any(outcomes.origin.size for outcomes in found):
            reasons = ", ".join(SKIP_REASONS[reason] for reason in np.unique(skipped[:, 1]))
            raise ValueError(
                f"No complete row is left to forecast ({reasons or 'the replicates end too soon'})."
                " Use an earlier start."
            )
        if self.investor and not any(outcomes.traded.size for outcomes in found):
            raise ValueError("portfolio= has nothing to hold: no series varies in any window.")
        joined = (
            np.concatenate([getattr(part, f.name) for part in found]) for f in fields(Outcomes)
        )
        return schedule, skipped, Outcomes(*joined)

    def _serve(self, window: Window, fits: Fits) -> tuple[Ints, Outcomes | None]:
        """The skipped origins, and the forecasts from the others, until the next refit."""
        timeline = self.windows.universe(window)
        training, scored = self.windows.training(window), self._as_scored(timeline)
        trades, horizons = self.investor is not None, self.scheme.horizons
        outcomes = self._as_scored(self.windows.timeline).original[:, window.members]
        origins = find_origins(timeline, outcomes, window, horizons, training.means, trades)
        if not len(origins.rows):
            return origins.skipped, None
        fitted_on = next(iter(fits.values())).timeline  # With any holes filled.
        stretch = origins.rows, self.windows.first(window.end), horizons[-1], fitted_on
        track = lay_track(timeline, *stretch)
        contenders: dict[str, Contender] = {}
        if timeline.elapsed is None:
            dynamic = self.scoring.dynamic
            contenders = {name: Contender.of(fit, track, dynamic) for name, fit in fits.items()}
            usual_inputs = next(iter(contenders.values())).forecaster.usual_inputs
            track = track if scored is timeline else lay_track(scored, *stretch)
            contenders |= Baselines(self._as_scored(training), track, usual_inputs, dynamic).all()
            scores = {n: one.score(origins.actual, self.scoring) for n, one in contenders.items()}
        else:
            scores = scores_across_gaps(scored, training, fits, origins, self.scoring.alpha)

        varying = np.fmax.reduce(training.values) > np.fmin.reduce(training.values)
        held = self.windows.observed_at(timeline.clock[origins.rows])[:, window.members]
        held &= varying & origins.traded[:, None]
        forecasts = np.full((len(self.models), len(Scored._fields), *origins.actual.shape), np.nan)
        for own, name in zip(forecasts, self.models, strict=True):
            if name in scores:
                own[:] = scores[name]
            else:
                own[0] = self._ask_rival(name, scored, window, origins, held)
        # A series that was constant has no density, so no log score and no PIT.
        forecasts[:, -2:, ..., ~varying] = np.nan
        means = forecasts[:, 0, :, 0]
        if trades and not scored.transform.is_identity:  # These are prices.
            with np.errstate(invalid="ignore", divide="ignore"):
                means = np.log(means / track.latest())
        weights, promised = self._invest(means, contenders, held, window, origins)

        def widened(values: Floats, fill: float) -> Floats:
            whole = np.full((*values.shape[:-1], len(self.panel.columns)), fill)
            whole[..., window.members] = values
            return whole

        entry, step = np.nonzero(~np.isnan(origins.actual).all(axis=2))
        return origins.skipped, Outcomes(
            origins.rows[entry],
            origins.targets[entry, step],
            step + 1,
            widened(origins.actual[entry, step], np.nan),
            widened(forecasts[:, :, entry, step].transpose(2, 1, 0, 3), np.nan),
            origins.rows[held.any(axis=1)],
            widened(weights, 0.0),
            promised,
        )

    def _where(self, row: int) -> str:
        return f"at origin {row_text(self.panel.index[row])}"

    def _ask_rival(
        self, name: str, scored: Timeline, window: Window, origins: Origins, held: Bools
    ) -> Floats:
        """[origin, step, series]. Each call gets its own copy of its replicate's past."""
        columns, needed = self.panel.columns[window.members], ~np.isnan(origins.actual)
        needed[:, 0] |= held
        points, undefined = [], self.windows.timeline.transform.depth * self.scoring.transformed
        for row, own in zip(origins.rows.tolist(), needed, strict=True):
            rows = np.arange(self.panel.rows_of(scored.replicate[row]).start + undefined, row + 1)
            rows = rows[scored.clock[rows] >= self.windows.first(scored.clock[row])]
            times = take_rows(self.panel.times, rows).copy(deep=True)
            values = scored.original[rows]
            values[np.isinf(values)] = np.nan
            past = pd.DataFrame(values, times, columns.copy(deep=True))
            who = f"The rival {name!r}, {self._where(row)},"
            points.append(ask(who, self.rivals[name], (past, len(own)), columns, own))
        return np.array(points)

    def _invest(
        self,
        means: Floats,
        contenders: Mapping[str, Contender],
        held: Bools,
        window: Window,
        origins: Origins,
    ) -> tuple[Floats, Floats]:
        """Of the origins at which anything is ``held``: the weights, and the risks they promise."""
        traded = np.flatnonzero(held.any(axis=1))
        weights = np.zeros((len(traded), len(self.models) + 1, len(window.members)))
        variances = np.zeros(weights.shape[:2])
        for model, name in enumerate(self.models if traded.size else ()):
            assert self.investor is not None
            # A rival has no covariance of its own.
            deviations, correlations = contenders.get(name, contenders["mean"]).next_errors
            for place, i in enumerate(traded):
                assets = np.flatnonzero(held[i])
                scale = deviations[i, assets]
                covariance = correlations[np.ix_(assets, assets)] * scale * scale[:, None]
                mean, covariance = self.investor.moments(means[model, i, assets], covariance)
                labels, where = (
                    self.panel.columns[window.members[assets]],
                    self._where(origins.rows[i]),
                )
                chosen = self.investor.weights(mean, covariance, labels, f"{name!r} {where}")
                weights[place, model, assets], variances[place, model] = (
                    chosen,
                    chosen @ covariance @ chosen,
                )
                if model == 0:
                    weights[place, -1, assets], variances[place, -1] = (
                        1 / len(assets),
                        covariance.mean(),
                    )
        return weights, np.sqrt(variances)
