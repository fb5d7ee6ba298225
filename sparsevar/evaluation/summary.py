"""The printed summaries of a backtest and of its portfolios."""

from collections import Counter

import numpy as np
import pandas as pd

from sparsevar.arrays import Ints
from sparsevar.evaluation.backtest import Backtest, Outcomes
from sparsevar.evaluation.origins import SKIP_REASONS
from sparsevar.evaluation.weights import RULES, Investor
from sparsevar.evaluation.windows import Window
from sparsevar.inputs.frames import row_text
from sparsevar.reporting import Report, Table, number


def _pvalue(pvalue: float) -> str:
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


# Each table's columns, with their headers and formats.
SCORE_TABLES: dict[str, dict[str, tuple]] = {
    "Scores": {
        "mafe": ("MAFE", number),
        "rmse": ("RMSE", number),
        "relative_mse": ("relative MSE", number),
        "coverage": ("coverage", "{:.1%}".format),
        "interval_score": ("interval", number),
        "diebold_mariano": ("p vs ar", _pvalue),
    },
    "Densities, and gains over the mean": {
        "crps": ("CRPS", number),
        "log_score": ("log score", number),
        "r2": ("R2", "{:.2%}".format),
        "clark_west": ("p Clark-West", _pvalue),
    },
}


def facts_table(
    backtest: Backtest, schedule: list[Window], skipped: Ints, outcomes: Outcomes
) -> Table:
    panel, length = backtest.panel, backtest.windows.length
    targets = outcomes.target[np.argsort(panel.clock[outcomes.target], kind="stable")]
    fitted = [window for window in schedule if window.tuned_at is not None]
    sizes, series = [len(window.members) for window in fitted], f"{len(panel.columns):,}"
    if min(sizes) < len(panel.columns):
        series += f", of which {min(sizes):,} to {max(sizes):,} at a time"
    skips = [
        ["Origins skipped", f"{count:,}, {SKIP_REASONS[reason]}"]
        for reason, count in Counter(skipped[:, 1].tolist()).most_common()
    ]
    window = f"rolling, {length:,}" if length else f"expanding from {backtest.scheme.start:,}"
    facts = [
        ["Targets", " to ".join(map(row_text, panel.times[targets[[0, -1]]]))],
        ["Series", series + ", as transformed" * backtest.scoring.transformed],
        ["Origins", f"{len(np.unique(outcomes.origin)):,}"],
        *skips,
        ["Window", f"{window} rows"],
        ["Refit every", f"{backtest.scheme.refit_every:,}"],
        ["Fits", f"{len(fitted):,}, of which {len({w.tuned_at for w in fitted}):,} tuned anew"],
    ]
    if backtest.windows.backfill and np.isnan(panel.values[0]).any():
        facts.append(["Late series", "backfilled"])
    return Table("Backtest", None, facts, "ll")


def backtest_report(
    backtest: Backtest, facts: Table, scores: pd.DataFrame, relative_to: str
) -> Report:
    """``scores`` are by horizon and model, and have the tests' p-values too."""
    tables, scoring = [facts], backtest.scoring
    for title, columns in SCORE_TABLES.items():
        rows = []
        for (horizon, model), row in scores.iterrows():
            cells = [
                "" if np.isnan(row[name]) else show(row[name])
                for name, (_, show) in columns.items()
            ]
            rows.append([str(horizon) if model == backtest.models[0] else "", model, *cells])
        headers = ["horizon", "model", *(header for header, _ in columns.values())]
        tables.append(Table(title, headers, rows, "rl" + "r" * len(columns)))
    errors = f"{'bootstrapped' if scoring.n_resamples else 'normal'} errors"
    notes = [
        f"Relative MSE is against {relative_to!r}. It and R2 count all series alike.",
        "MAFE, RMSE, interval and CRPS are in the data's units, so large series dominate.",
        "Lower is better for all scores but coverage and R2.",
        f"Intervals aim at {100 * (1 - scoring.alpha):g}%, with {errors}"
        f"{' and dynamic volatility' * scoring.dynamic}.",
        "p vs ar is the Diebold-Mariano test's, two-sided, on relative squared errors.",
        "Clark-West tests, one-sided, for any predictive content beyond the mean.",
    ]
    return Report(tables, notes)


def portfolio_report(investor: Investor, scores: pd.DataFrame, cost: float, year: float) -> Report:
    headers = ["return", "volatility", "promised", "Sharpe", "turnover", "net return", "net Sharpe"]
    share, ratio = (".3%", ".3f") if year == 1 else (".2%", ".2f")
    formats = (share, share, share, ratio, ".1%", share, ratio)
    rows = [[str(model), *map(format, row, formats)] for model, row in scores.iterrows()]
    rule, (kind, *percent) = investor.rule, investor.returns.split("_")
    title = f"Portfolios: {rule.replace('_', ' ')}" if rule in RULES else "Portfolios"
    unit = "per step" if year == 1 else f"per year of {year:g} steps"
    notes = [
        f"The series were read as {kind} returns{' in percent' * len(percent)}. "
        f"Portfolios have simple returns {unit}.",
        "Sharpe ratios take the risk-free rate as zero. Promised is the volatility forecast.",
        f"Turnover is per step. Net is after {1e4 * cost:g} basis points on each trade.",
    ]
    return Report([Table(title, ["model", *headers], rows, "lrrrrrrr")], notes)
