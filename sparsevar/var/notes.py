"""What a VAR tells its user about the data, and about a fit of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sparsevar.dynamics.fitting import FittedVAR
from sparsevar.dynamics.timeline import Timeline
from sparsevar.exceptions import DataWarning, StabilityWarning
from sparsevar.inputs.frames import text
from sparsevar.inputs.panel import Panel
from sparsevar.screening.dependence import constant_predictor_notes, dependence_notes
from sparsevar.screening.labels import row_label_notes, spacing_notes, transposed_notes
from sparsevar.screening.values import code_notes, counter_notes, loss_notes

# Centring T rows biases an own lag of r by -(1 + r) / (T - 1), which for r = 0.5 is here -0.1.
SHORT_RUN = 16


def table_notes(panel: Panel) -> list[Warning]:
    notes = transposed_notes(panel) or row_label_notes(panel, "endog")
    notes += spacing_notes(panel)
    if panel.named and panel.time is not False:
        notes += counter_notes(panel.values, panel.columns, panel.linked, panel.timed)
    notes += code_notes(panel.values, panel.columns, "endog")
    return notes + code_notes(panel.exog, panel.coding.columns[panel.coding.origin], "exog")


def design_notes(panel: Panel, timeline: Timeline) -> list[Warning]:
    notes = _short_run_notes(panel, timeline)
    if timeline.missing == "drop":
        whole = replace(timeline, values=np.zeros_like(timeline.values), exog=timeline.exog[:, :0])
        lost = timeline.transform.depth + max(timeline.lags, *timeline.terms.exog_lags)
        holes = pd.DataFrame(~np.isfinite(np.hstack([panel.values, panel.exog])))
        holes.columns = pd.Index([*panel.columns, *panel.coding.names], tupleize_cols=False)
        advice = "Pass missing='em' to fit on every observed cell, or drop such columns."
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
    notes = dependence_notes(fitted.problem.y, timeline.names)
    exog = timeline.exog[timeline.targets, : len(names)]
    notes += dependence_notes(exog, names, "exog columns")
    if timeline.terms.intercept:
        notes += constant_predictor_notes(exog, names)
    if not fitted.process.is_stable():
        notes.append(
            StabilityWarning(
                "The fitted VAR is not stable: it has a root on or outside the unit circle. "
                "Short-term forecasts may still be good, but shocks never die out. If the "
                "series are levels, consider differencing them with transform='diff'."
            )
        )
    return notes
