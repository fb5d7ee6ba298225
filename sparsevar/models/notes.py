"""What a VAR tells its user about the data, and about a fit of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sparsevar.design.centring import group_means
from sparsevar.design.seasons import natural_period, seasons_of
from sparsevar.design.timeline import Timeline
from sparsevar.evaluation.windows import has_ended, silences
from sparsevar.exceptions import DataWarning, StabilityWarning, listing
from sparsevar.inputs.frames import label_index, row_text, text
from sparsevar.inputs.panel import Panel
from sparsevar.screening import (
    code_notes,
    constant_predictor_notes,
    counter_notes,
    dependence_notes,
    loss_notes,
    row_label_notes,
    spacing_notes,
    transposed_notes,
)
from sparsevar.smoothing.fitting import FittedVAR

# Centring T rows biases an own lag of r by -(1 + r) / (T - 1), which for r = 0.5 is here -0.1.
SHORT_RUN = 16
SEASONAL_SHARE = 0.1  # Of a series' error variance, from which seasons are worth their parameters.
LONG_AGO = 30  # Rows. A nowcast's latest values may be missing for longer than a backtest waits.

UNIT_ROOT_ERROR = 5.0  # Over the rows: how far above one a unit root's estimate may lie.
FALSE_ALARMS = 1e-3  # The chance that data without seasons are said to have some.


def table_notes(panel: Panel) -> list[Warning]:
    notes = transposed_notes(panel) or row_label_notes(panel, "endog")
    notes += spacing_notes(panel)
    if panel.named and panel.time is not False:
        notes += counter_notes(panel.values, panel.columns, panel.linked, panel.timed)
    notes += code_notes(panel.values, panel.columns, "endog")
    return notes + code_notes(panel.exog, panel.coding.columns[panel.coding.origin], "exog")


def design_notes(panel: Panel, timeline: Timeline) -> list[Warning]:
    notes = _short_run_notes(panel, timeline)
    seen = np.isfinite(panel.values)
    if timeline.missing == "em" and timeline.lags and not seen.all():
        successive = (seen[1:] & seen[:-1])[panel.linked & (np.diff(panel.position) == 1)]
        if (sporadic := seen.any(axis=0) & ~successive.any(axis=0)).any():
            notes.append(
                DataWarning(
                    f"{listing([timeline.names[k] for k in np.flatnonzero(sporadic)])}: never "
                    "observed in two successive rows, like a quarterly series among monthly ones. "
                    "Its own lags are then unknown, and its filled values and forecasts can be far "
                    "off. Leave it out, or aggregate the other series to its frequency."
                )
            )
    if timeline.missing == "drop":
        whole = replace(timeline, values=np.zeros_like(timeline.values), exog=timeline.exog[:, :0])
        lost = timeline.transform.depth + max(timeline.lags, *timeline.terms.exog_lags)
        holes = pd.DataFrame(~np.isfinite(np.hstack([panel.values, panel.exog])))
        holes.columns = label_index([*panel.columns, *panel.coding.names])
        advice = "Pass missing='em' to fit on every observed cell, or drop such columns."
        if timeline.elapsed is not None:
            advice = "Consider dropping such columns."
        notes += loss_notes(len(timeline.targets), len(whole.run_ends(lost + 1)), holes, advice)
    return notes


def _short_run_notes(panel: Panel, timeline: Timeline) -> list[Warning]:
    shares = timeline.shares[0][timeline.shares[0] > 0]
    if not shares.size or not timeline.lags or (rows := 1 / shares.mean()) >= SHORT_RUN:
        return []
    assert panel.replicates is not None and timeline.centring.group is not None
    advice = "For days within subjects, pass replicates=['ID', 'Day'] and center_replicates='ID'."
    if timeline.centring.group.max() > timeline.subject.max():
        advice = f"Centre by the outer key: center_replicates={panel.replicates.names[0]!r}."
    return [
        DataWarning(
            f"center_replicates takes each mean from about {rows:.0f} rows, which biases own lags "
            f"downward by {1 / max(rows - 1, 1):.2f} or more. {advice} Otherwise centre only if "
            "the replicates' levels really differ."
        )
    ]


def fit_notes(panel: Panel, fitted: FittedVAR) -> list[Warning]:
    timeline, names = fitted.timeline, [text(name) for name in panel.coding.names]
    sources = list(timeline.terms.regulators or range(len(timeline.names)))
    notes = dependence_notes(fitted.problem.y[:, sources], [timeline.names[k] for k in sources])
    exog = timeline.exog[timeline.targets, : len(names)]
    notes += dependence_notes(exog, names, "exog columns")
    if timeline.terms.intercept:
        notes += constant_predictor_notes(exog, names)
    notes += _season_notes(panel, fitted) + _ended_notes(fitted)
    found = fitted.estimate.outliers
    if found and found.carry.any() and found.row_weights[-1] < 1 and found.cells[-1].mean() > 0.5:
        notes.append(
            DataWarning(
                f"The last row is an extreme outlier in most series ({row_text(panel.times[-1])}). "
                "Whether that will last cannot be told yet, so each series' forecast carries part "
                "of it on. If it is a one-off, forecast from a history= that ends before it."
            )
        )
    if not fitted.is_stable and not _has_intended_unit_roots(fitted):
        advice = "If the series are levels, consider differencing them with transform='diff'."
        if timeline.elapsed is not None:
            advice = "The time courses may end before every series has returned to its level."
        notes.append(
            StabilityWarning(
                "The fitted VAR is not stable: it has a root on or outside the unit circle. "
                f"Short-term forecasts may still be good, but shocks never die out. {advice}"
            )
        )
    return notes


def _ended_notes(fitted: FittedVAR) -> list[Warning]:
    if fitted.holes is None:
        return []
    _, silence = silences(fitted.holes.grid)
    ended = has_ended(silence, LONG_AGO)[-1]
    if not ended.any():
        return []
    names = [fitted.timeline.names[j] for j in np.flatnonzero(ended)]
    return [
        DataWarning(
            f"{listing(names)}: no value in the last {silence[-1, ended].min():,} rows or more, "
            "but still given forecasts and a place in the covariance. Leave out a series that has "
            "ended, such as a delisted stock."
        )
    ]


def _has_intended_unit_roots(fitted: FittedVAR) -> bool:
    """The Minnesota prior is made for levels, so its roots scatter around one."""
    limit = 1 + UNIT_ROOT_ERROR / len(fitted.problem.y)
    return fitted.estimate.posterior is not None and fitted.process.spectral_radius() < limit


def _season_notes(panel: Panel, fitted: FittedVAR) -> list[Warning]:
    """An F test of each series' residuals against the seasons that the dates imply."""
    from scipy.special import fdtrc

    timeline = fitted.timeline
    if timeline.period or (period := natural_period(panel)) is None:
        return []
    residuals = fitted.shocks
    ticks = seasons_of(panel, period)[fitted.rows]
    present, season = np.unique(ticks % period, return_inverse=True)
    between, within = len(present) - 1, len(season) - len(present)
    if not between or len(np.unique(ticks)) < 2 * len(present):
        return []
    means = group_means(residuals, np.ones(residuals.shape, bool), season, len(present))[season]
    noise = np.sum((residuals - means) ** 2, axis=0) / within + 1e-300
    ratio = np.var(means, axis=0) * len(season) / between / noise
    share = 1 - noise / (np.var(residuals, axis=0, ddof=1) + 1e-300)
    # Replicates on the same dates may share their shocks, so each date counts once.
    copies = len(season) / len(np.unique(ticks))
    clear = fdtrc(between, within / copies, ratio / copies) < FALSE_ALARMS / len(ratio)
    clear &= (share > SEASONAL_SHARE) & fitted.estimate.varying
    if not clear.any():
        return []
    names = [timeline.names[j] for j in np.flatnonzero(clear)]
    return [
        DataWarning(
            f"The dates have a period of {period}, and the residuals of {listing(names, 4)} follow "
            f"it: the seasons explain {share[clear].mean():.0%} of their variance. Pass "
            "seasonal=True."
        )
    ]
