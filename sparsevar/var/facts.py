"""The rows of a summary that describe a VAR's data and terms."""

import pandas as pd

from sparsevar.dynamics.timeline import Timeline
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import text
from sparsevar.inputs.keys import key_names
from sparsevar.inputs.panel import Panel

_TRENDS = {
    "n": "no constant",
    "c": "a constant",
    "ct": "a constant and a linear trend",
    "ctt": "a constant and a quadratic trend",
}


def model_facts(panel: Panel, timeline: Timeline) -> list[tuple[str, str]]:
    holes = int(pd.isna(panel.values).sum())
    facts = {
        "Series": f"{len(panel.columns):,}",
        "Clock": _clock(panel),
        "Transform": not timeline.transform.is_identity and timeline.transform.describe(),
        "Lags, trend": f"{_orders(timeline.lag_orders, 1)}, {_TRENDS[timeline.terms.trend]}",
        "Seasons": timeline.period and f"period {timeline.period}",
        "Replicates": _replicates(panel, timeline),
        "Exog": _exog(panel, timeline),
        "Missing cells": timeline.missing == "drop" and holes and f"{holes:,}, rows dropped",
    }
    return [(name, value) for name, value in facts.items() if isinstance(value, str) and value]


def _orders(lags: tuple[int, ...], lowest: int) -> str:
    consecutive = lags == tuple(range(lowest, lowest + len(lags)))
    return str(max(lags, default=0)) if consecutive else str(list(lags))


def _clock(panel: Panel) -> str:
    if not panel.timed:
        return "row order" + " (time=False)" * (panel.time is False)
    source = "the index" + (f" {panel.times.name!r}" if panel.times.name is not None else "")
    step = panel.calendar.step
    if isinstance(panel.times, pd.PeriodIndex) and isinstance(step, int):
        step = panel.times.freqstr if step == 1 else f"{step} of {panel.times.freqstr}"
    if isinstance(step, pd.offsets.BaseOffset):
        step = f"{step.kwds['months']}M" if "months" in step.kwds else step.freqstr
    spacing = "uneven steps" if step is None else f"step {step}"
    return f"{listing(panel.time) if panel.time else source}, {spacing}"


def _replicates(panel: Panel, timeline: Timeline) -> str:
    if panel.replicates is None:
        return ""
    names, centring = [text(name) for name in key_names(panel.replicates)], timeline.centring
    fact = f"{len(panel.replicates):,}"
    if len(names) > 1:
        fact += f" in {timeline.subject.max() + 1:,} of {names[0]}"
    by = [names[key] for key in centring.keys] + ["time"] * centring.times
    return fact + (f", centred by {' and '.join(by)}" if by else "")


def _exog(panel: Panel, timeline: Timeline) -> str:
    terms = timeline.terms
    count, orders = len(panel.coding.columns), _orders(terms.exog_lags, 0)
    lags = f" at lags {'0 to ' * orders.isdigit()}{orders}" if any(terms.exog_lags) else ""
    penalised = "unpenalised" if terms.exog_groups is None else "penalised"
    return f"{count} column{'s' * (count > 1)}{lags}, {penalised}" if count else ""
