"""Refitting on successive windows, and forecasting from each origin."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_size
from sparsevar.design.timeline import Timeline
from sparsevar.estimation.settings import Plan
from sparsevar.evaluation.baselines import Baselines, Contender, baseline_names
from sparsevar.evaluation.origins import SKIP_REASONS, find_origins, lay_track
from sparsevar.evaluation.scheme import Scheme
from sparsevar.exceptions import DataWarning
from sparsevar.forecasting.forecaster import Forecaster
from sparsevar.forecasting.prediction import normal_interval
from sparsevar.parallel import parallel_map
from sparsevar.smoothing.fitting import fit_timeline

Note = tuple[str, int, Warning]  # The fit's name, the end of its window, and what it warned of.


@dataclass(frozen=True)
class Outcomes:
    """One entry per origin and horizon with an observed target. Rows are the timeline's."""

    origin: Ints
    target: Ints
    horizon: Ints
    predicted: Floats  # [entry, (point, lower, upper), model, series]; the baselines come last.
    skipped: Ints
    reasons: Ints
    notes: list[Note]

    @classmethod
    def joined(cls, parts: "list[Outcomes]") -> "Outcomes":
        names = [field.name for field in fields(cls) if field.name != "notes"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, notes=[note for part in parts for note in part.notes])


@dataclass(frozen=True, eq=False)
class Contest:
    """The named fits and the baselines, on the same windows."""

    timeline: Timeline
    scheme: Scheme
    fits: Mapping[str, Plan]
    alpha: float
    dynamic: bool

    @property
    def models(self) -> tuple[str, ...]:
        return (*self.fits, *baseline_names(self.timeline))

    def run(self, n_jobs: int | None) -> Outcomes:
        timeline, scheme = self.timeline, self.scheme
        cells = int(np.sum(timeline.clock + 1 >= scheme.start)) * len(timeline.names)
        check_size(
            3 * len(self.models) * cells * scheme.horizons[-1],
            f"Forecasts from every origin to horizon={scheme.horizons[-1]}",
        )
        stop = int(timeline.clock.max()) + 2 - scheme.horizons[0]
        sizes = range(scheme.start, stop, scheme.refit_every)
        blocks = parallel_map(Contest.run_window, (self,), sizes, n_jobs, "backtest")
        outcomes = Outcomes.joined(list(blocks))
        if not outcomes.origin.size:
            reasons = ", ".join(SKIP_REASONS[reason] for reason in np.unique(outcomes.reasons))
            raise ValueError(
                f"No complete row is left to forecast ({reasons or 'the replicates end too soon'})."
                " Use an earlier start."
            )
        return outcomes

    def run_window(self, size: int) -> Outcomes:
        """Fit on the first ``size`` time points, and forecast until the next refit."""
        timeline, training = self.timeline, self.scheme.training(self.timeline, size)
        first = size == self.scheme.start
        what = "the first training window" if first else f"the window that ends at row {size}"
        if timeline.missing != "em":
            training.require_rows(what)
        fitted = {
            name: fit_timeline(training, plan.settings, plan.tuning, what)
            for name, plan in self.fits.items()
        }
        contenders = [
            Contender(Forecaster.of(fit, self.dynamic), fit.timeline.means)
            for fit in fitted.values()
        ]
        usual_inputs = contenders[0].forecaster.usual_inputs
        fitted_on = next(iter(fitted.values())).timeline  # With any holes filled.
        contenders += Baselines(training, usual_inputs, self.dynamic).contenders()

        origins = find_origins(timeline, self.scheme, size, training.means)
        predicted = self._roll(contenders, origins.rows, size, fitted_on)
        entry, step = np.nonzero(origins.scored)
        return Outcomes(
            origins.rows[entry],
            origins.targets[entry, step],
            step + 1,
            predicted[entry, step],
            origins.skipped,
            origins.reasons,
            [
                (name, size, note)
                for name, fit in fitted.items()
                for note in fit.estimate.report.notes
            ],
        )

    def _roll(
        self, contenders: list[Contender], origins: Ints, size: int, fitted_on: Timeline
    ) -> Floats:
        """[origin, step, (point, lower, upper), model, series], after ``size`` time points."""
        steps = self.scheme.horizons[-1]
        if not len(origins):
            return np.empty((0, steps, 3, len(contenders), len(self.timeline.names)))
        track, predicted = lay_track(self.timeline, origins, self.scheme.first(size), steps), []
        recentring = self.timeline.input_means - fitted_on.input_means
        track = replace(track, inputs=track.inputs + recentring[track.replicate])
        for contender in contenders:
            mean, spread = contender.roll(track, steps)
            transform = contender.forecaster.transform
            predicted.append([mean, *normal_interval(mean, spread, self.alpha, transform)])
        return np.transpose(predicted, (2, 3, 1, 0, 4))


def condensed(notes: list[Note]) -> list[Warning]:
    """One warning per fit and kind of trouble, with the number of windows that had it."""
    groups: dict[tuple, dict[int, Warning]] = {}
    for name, size, note in notes:
        subject = str(note) if isinstance(note, DataWarning) else ""
        groups.setdefault((name, type(note), subject), {}).setdefault(size, note)
    return [
        kind(f"In {len(same)} window{'s' * (len(same) > 1)} of {name!r}: {same[min(same)]}")
        for (name, kind, _), same in groups.items()
    ]
