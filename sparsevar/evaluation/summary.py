"""A backtest's printed summary."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sparsevar.evaluation.comparison import diebold_mariano
from sparsevar.evaluation.origins import SKIP_REASONS
from sparsevar.evaluation.scheme import Scheme
from sparsevar.evaluation.windows import Outcomes
from sparsevar.inputs.frames import row_text
from sparsevar.inputs.panel import Panel
from sparsevar.reporting.tables import Report, Table, number

HEADERS = ["horizon", "model", "MAFE", "RMSE", "relative MSE", "coverage", "interval", "p vs ar"]


def facts_table(panel: Panel, scheme: Scheme, outcomes: Outcomes) -> Table:
    targets = outcomes.target[np.argsort(panel.clock[outcomes.target], kind="stable")]
    window = f"expanding from {scheme.start:,}"
    if scheme.window is not None:
        window = f"rolling, {scheme.window:,}"
    skipped = [
        ["Origins skipped", f"{count:,}, {SKIP_REASONS[reason]}"]
        for reason, count in Counter(outcomes.reasons.tolist()).most_common()
    ]
    facts = [
        ["Targets", " to ".join(map(row_text, panel.times[targets[[0, -1]]]))],
        ["Series", f"{len(panel.columns):,}"],
        ["Origins", f"{len(np.unique(outcomes.origin)):,}"],
        *skipped,
        ["Window", f"{window} rows"],
        ["Refit every", f"{scheme.refit_every:,}"],
    ]
    return Table("Backtest", None, facts, "ll")


def report(
    facts: Table,
    scores: pd.DataFrame,
    losses: Mapping[int, pd.DataFrame],
    alpha: float,
    dynamic: bool,
) -> Report:
    """``losses`` holds each horizon's relative losses."""
    rows = []
    for horizon, table in losses.items():
        for model in table:
            mafe, rmse, relative, coverage, interval = scores.loc[(model, horizon)]
            pvalue = ""
            if len(table) > horizon and model != "ar":
                test = diebold_mariano((table[model] - table["ar"]).to_numpy(), horizon)
                pvalue = "<0.001" if test.pvalue < 0.001 else f"{test.pvalue:.3f}"
            first = str(horizon) if model == table.columns[0] else ""
            points = map(number, (mafe, rmse, relative))
            rows.append([first, model, *points, f"{coverage:.1%}", number(interval), pvalue])
    notes = [
        "Relative MSE is against the training mean, and counts all series alike.",
        "MAFE, RMSE and the interval score are in the data's units, so large series dominate.",
        f"Intervals aim at {100 * (1 - alpha):g}%{', with dynamic volatility' * dynamic}. "
        "Lower interval scores are better.",
        "p is the Diebold-Mariano test's, two-sided, on relative squared errors.",
    ]
    return Report([facts, Table("Scores", HEADERS, rows, "rlrrrrrr")], notes)
