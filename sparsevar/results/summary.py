"""The tables of ``summary()``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_flag, check_integer
from sparsevar.core.estimate import Tightness, entries
from sparsevar.core.problem import Projection
from sparsevar.design.timeline import Terms, Timeline
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import label_index, row_text, text
from sparsevar.inputs.keys import key_names
from sparsevar.inputs.panel import Panel
from sparsevar.networks.graphs import contemporaneous_edges, directed_edges, standardized
from sparsevar.options import CV, PENALTIES, ValidationSet
from sparsevar.reporting import Report, Table, number
from sparsevar.results.base import Results
from sparsevar.selection.grid import Grid
from sparsevar.smoothing.fitting import FittedVAR

Facts = list[tuple[str, str]]

# Own lags are usually the largest coefficients, and would crowd all others out of a short list.
OWN_LAG_SHARE = 0.25
_SHRUNK_TOWARD = {
    "zero": "zero",
    "autoregression": "an autoregression pooled over the series",
    "first_lag": "an autoregression on one lag, pooled over the series",
    "random_walk": "a random walk",
    "persistent": "a random walk where persistent, or else zero",
}
_METHODS = {
    "joint": "coefficients and error correlations in turn",
    "approximate": "error correlations once, then coefficients",
    "pwl": "error correlations first, then coefficients",
    "pwgl": "coefficients first, then error correlations",
    "separate": "each equation on its own",
    "ensemble": "an average of the members below",
}
_PENALTIES = {
    "group": "group lasso: keeps or drops whole predictors",
    "lasso": "lasso: keeps or drops single coefficients",
    "sparse_group": "sparse group lasso: drops predictors, or parts of them",
    "hierarchical": "hierarchical lasso: drops the longest lags first",
}

_TRENDS = {
    "n": "no constant",
    "c": "a constant",
    "ct": "a constant and a linear trend",
    "ctt": "a constant and a quadratic trend",
    "local": "a moving level",
}


def summarize(
    results: Results,
    title: str,
    model_facts: Facts,
    max_rows: int,
    pvalues: bool,
    shape_facts: Sequence[tuple[str, str]] = (),
    exog: tuple[pd.DataFrame, pd.DataFrame] | None = None,
) -> Report:
    """``exog`` has the unpenalised coefficients to list, as they are and standardised."""
    rows, max_rows = results._labels.rows, check_integer("max_rows", max_rows, 1)
    sample = [
        ("Sample", f"{row_text(rows[0])} to {row_text(rows[-1])}"),
        ("Observations", f"{results.nobs:,}"),
        *model_facts,
        *_sparsity(results),
        *_discounted(results),
        ("Log likelihood", f"{results.llf:,.2f}"),
        ("AIC, BIC, HQIC", ", ".join(map(number, (results.aic, results.bic, results.hqic)))),
    ]
    tables = [
        Table(title, None, sample, "ll"),
        Table("How it was fitted", None, _selection(results, shape_facts), "ll"),
        *_members(results),
        _selected_coefficients(results, max_rows),
        *([_exog_coefficients(*exog, max_rows)] if exog and exog[0].size else []),
        *(_edge_tests(results, max_rows) if check_flag("pvalues", pvalues) else []),
    ]
    if results._problem.regulators is None:
        tables.append(
            _partial_correlations(results, min(max_rows, max(max_rows // 4, 10)), pvalues)
        )
    return Report(tables, _notes(results, pvalues))


def _notes(results: Results, pvalues: bool) -> list[str]:
    notes = ["coef is in the data's units. std coef is in standard deviations of both variables."]
    if results._problem.lag.any():
        notes.append(
            "L2.x is x two steps earlier. A directed edge: one series' past helps to predict "
            "another."
        )
    if results.neqs > 1 and results._problem.regulators is None:
        notes.append(
            "A contemporaneous edge is a partial correlation: of two errors, given all the others."
        )
    if results._estimate.tuning.members:
        notes += [
            "Minnesota ridge: on all lags, shrinking the distant ones more.",
            "Innovation ridge: on what was new in each last value, given the older ones.",
            "Local ridge: the Minnesota ridge, around each series' recent average.",
            "Edges are the sparse member's, even when it is left out of the average.",
            "coef is the average's, in which no pair is dropped.",
        ]
    if results._estimate.posterior is not None and not pvalues:
        return [*notes, "Every pair has an edge under this prior. edges(fdr=) tests them."]
    caution = (
        "P-values allow for selection, but not for the number of pairs. edges(fdr=) does both."
        if pvalues
        else "Coefficients are shrunk, and selection is no test. summary(pvalues=True) adds tests."
    )
    return [*notes, caution]


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({count / total:.1%})" if total else "0 of 0"


def _discounted(results: Results) -> Facts:
    found, rows = results._estimate.outliers, results._labels.rows
    if found is None:
        return []
    cells, light = found.cells.sum(axis=1), found.row_weights < 1
    worst = np.lexsort((-cells, found.row_weights))[: min(np.count_nonzero(light | (cells > 0)), 3)]
    if not worst.size:
        return [("Outliers", "none found")]
    counts = {"single cells": cells.sum(), "whole rows": light.sum()}
    return [
        ("Outliers discounted", ", ".join(f"{kind}: {n:,}" for kind, n in counts.items() if n)),
        ("Largest outliers at", ", ".join(map(row_text, rows[worst]))),
    ]


def _members(results: Results) -> list[Table]:
    rows = [
        [
            name,
            f"{weight:.2f}" if weight else "left out",
            number(score) if np.isfinite(score) else "not validated",
        ]
        for name, weight, score, *_ in results._estimate.tuning.members
    ]
    title = "Members (a ridge shrinks all coefficients, and drops none)"
    return [Table(title, ["member", "weight", "validation error"], rows, "lrr")] if rows else []


def _sparsity(results: Results) -> Facts:
    problem, q, edges = results._problem, results.neqs, results._estimate.covariance.n_edges
    count, shared = len(entries(results._estimate.selected_coef)[0]), int(problem.shared.sum())
    possible = q * shared + len(problem.lag) - shared
    kind = "Selected" if results._estimate.tuning.members else "Nonzero"
    facts = [(f"{kind} coefficients", _share(count, possible))]
    if problem.regulators is None:
        facts.append(
            ("Contemporaneous edges", _share(edges, q * (q - 1) // 2) + _given_factors(results))
        )
    if count := results.loadings.shape[1]:
        how = "chosen" if results._settings.factors is None else "given"
        facts.append(("Common factors", f"{count} ({how})"))
    return facts


def _given_factors(results: Results) -> str:
    return "" if results.loadings.empty else ", given the factors"


def _prior_facts(tightness: Tightness, held: bool) -> Facts:
    return [
        ("Method", "minnesota: a conjugate prior, which drops nothing"),
        ("Own lags shrunk toward", _SHRUNK_TOWARD["persistent"]),
        ("Overall tightness", f"{tightness.overall:.3g} (smaller is tighter)"),
        ("Sum of coefficients", f"{tightness.sums:.3g}"),
        ("Initial observation", f"{tightness.initial:.3g}"),
        ("Tuning", "held from an earlier fit" if held else "by marginal likelihood"),
    ]


def _selection(results: Results, shape_facts: Sequence[tuple[str, str]]) -> Facts:
    settings, tuning, report = results._settings, results._estimate.tuning, results._estimate.report
    if tuning.tightness:
        return _prior_facts(tuning.tightness, report.held)
    select = settings.select
    selector = type(select).__name__
    if isinstance(select, CV):
        selector = "validation on later rows" if shape_facts else f"{select.folds}-fold validation"
    elif isinstance(select, ValidationSet):
        selector = "a validation set"

    def level(name: str, grid: Grid, value: object) -> str:
        shown = " per response" if isinstance(value, np.ndarray) else f"={value:.4g}"
        return f"{name}{shown} ({'given' if grid.fixed else 'chosen by ' + selector})"

    kind = next(name for name, kind in PENALTIES.items() if isinstance(settings.penalty, kind))
    penalty = "adaptive " * bool(settings.adaptive) + _PENALTIES.get(kind, kind)
    method = f"{settings.method}: {_METHODS.get(settings.method, '')}".removesuffix(": ")
    facts = [
        ("Method", method if settings.precision is None else "given precision"),
        ("Penalty", penalty + ", prescreened" * settings.prescreen),
        (
            "Penalty on coefficients",
            level("lambda_coef", settings.lambda_coef, tuning.penalties.lambda_coef),
        ),
    ]
    if tuning.lambda_precision is not None:
        value = level("lambda_precision", settings.lambda_precision, tuning.lambda_precision)
        facts.append(("Penalty on correlations", value))
    use = "used" if results.use_precision else "ignored"
    use += " in fitting coefficients" + " (chosen)" * (settings.use_precision == "if_better")
    alternates = settings.sparse_member.method == "joint" and settings.precision is None
    if alternates and results.use_precision and not report.alternated:
        use += ", but held fixed"
    verdict = "yes" if report.converged else f"NO: {report.violation:.0e} short of an optimum"
    if (lift := results._plan.options.get("lift")) is not None:
        facts.append(("Evidence", "used" if lift.any() else "ignored: the data do not confirm it"))
    facts += [("Tuning", "held from an earlier fit")] * report.held
    return [*facts, *shape_facts, ("Error correlations", use), ("Converged", verdict)]


def _largest(sizes: Floats, limit: int) -> Ints:
    return np.argsort(-sizes, kind="stable")[:limit]


def _selected_coefficients(results: Results, limit: int) -> Table:
    estimate, labels = results._estimate, results._labels
    equation, predictor, coef = entries(estimate.selected_coef)
    if estimate.sparse_coef is not None:
        coef = estimate.coef[equation, predictor]
    scaled = standardized(results._problem, estimate.varying, equation, predictor, coef)
    kept = np.arange(len(coef))
    title = (
        "Coefficients that the sparse member selected"
        if results._estimate.tuning.members
        else "Nonzero coefficients"
    )
    if len(equation) > limit:
        sizes, own = np.abs(scaled), results._problem.own[predictor] == equation
        most_own = max(1, int(OWN_LAG_SHARE * limit), limit - int(np.count_nonzero(~own)))
        remark = "all are in " + ("params" if results._problem.regulators is None else "edges()")
        if own[_largest(sizes, limit)].sum() > most_own:
            remark = f"only {most_own} of the own lags shown"
        title += f" (the {limit} largest of {len(sizes):,}; {remark})"
        sizes[np.flatnonzero(own)[_largest(sizes[own], len(sizes))[most_own:]]] = -np.inf
        kept = np.sort(_largest(sizes, limit))
    cells = (part[kept] for part in (equation, predictor, coef, scaled))
    return _coefficients(title, labels.responses, labels.predictors, *cells)


def _exog_coefficients(coef: pd.DataFrame, scaled: pd.DataFrame, limit: int) -> Table:
    title = "Exog coefficients, not shrunk"
    if coef.size > limit:
        title += f" (the {limit} largest of {coef.size:,}; all are in params)"
    kept = np.sort(_largest(np.abs(scaled.to_numpy()).ravel(), limit))
    values = (table.to_numpy().ravel()[kept] for table in (coef, scaled))
    return _coefficients(title, coef.index, coef.columns, *np.divmod(kept, coef.shape[1]), *values)


def _coefficients(title: str, equations: Any, predictors: Any, *cells: Floats) -> Table:
    """``cells`` are each coefficient's equation, predictor, value and standardised value."""
    starts = np.diff(cells[0], prepend=-1) > 0
    rows = [
        [text(equations[k]) * int(start), text(predictors[j]), number(coef), number(scaled)]
        for k, j, coef, scaled, start in zip(*cells, starts, strict=True)
    ]
    headers = ["equation", "predictor", "coef", "std coef"]
    return Table(title, headers, rows or [["none", "", "", ""]], "llrr")


def _edge_tests(results: Results, limit: int) -> list[Table]:
    edges = directed_edges(results._tests, True, None).sort_values("pvalue", kind="stable")
    title = "Tests of the directed edges"
    if len(edges) > limit:
        title += f" (the {limit} most significant of {len(edges):,})"
    shown = edges.head(limit)[["source", "target", "coefficient", "pvalue"]].itertuples(index=False)
    rows = [[text(a), text(b), number(coef), f"{pvalue:.2g}"] for a, b, coef, pvalue in shown]
    headers = ["source", "target", "coef", "p-value"]
    how = Table("How the edges were tested", None, results._tests.facts, "ll")
    return [how, Table(title, headers, rows or [["none", "", "", ""]], "llrr")]


def _partial_correlations(results: Results, limit: int, pvalues: bool) -> Table:
    edges = contemporaneous_edges(results._tests, pvalues, None)
    title = "Partial correlations of the errors" + _given_factors(results)
    if len(edges) > limit:
        title += f" (the {limit} strongest of {len(edges):,})"
    headers = ["equation", "equation", "partial corr", "p-value"][: 3 + pvalues]
    rows = [
        [text(edge.source), text(edge.target), number(edge.weight)]
        + ([f"{edge.pvalue:.2g}"] if pvalues else [])
        for edge in edges.head(limit).itertuples()
    ]
    empty = ["none"] + [""] * (len(headers) - 1)
    return Table(title, headers, rows or [empty], "llrr"[: len(headers)])


def _model_facts(panel: Panel, timeline: Timeline) -> list[tuple[str, str]]:
    holes = int(pd.isna(panel.values).sum())
    facts = {
        "Series": f"{len(panel.columns):,}",
        "Regulators": timeline.terms.regulators and f"{len(timeline.terms.regulators):,}",
        "Clock": _clock(panel),
        "Transform": (timeline.auto_transform or not timeline.transform.is_identity)
        and "auto: " * timeline.auto_transform + timeline.transform.describe(),
        "Lags, trend": f"{_orders(timeline.lag_orders, 1)}, {_TRENDS[timeline.terms.trend]}",
        "Seasons": timeline.period and f"period {timeline.period}",
        "Replicates" if panel.paired else "Conditions": _replicates(panel, timeline),
        "Samples": not panel.paired and "unpaired: each time point's mean is one row",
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
    spacing += "" if panel.elapsed is None else ", gaps at their real length"
    return f"{listing(panel.time) if panel.time else source}, {spacing}"


def _replicates(panel: Panel, timeline: Timeline) -> str:
    if panel.replicates is None:
        return ""
    names, centring = [text(name) for name in key_names(panel.replicates)], timeline.centring
    fact = f"{len(panel.replicates):,}"
    if len(names) > 1:
        fact += f" in {timeline.subject.max() + 1:,} of {names[0]}"
    time = " within ".join(["time", *(names[key] for key in centring.condition_keys)])
    by = [names[key] for key in centring.keys] + [time] * centring.times
    return fact + (f", centred by {' and '.join(by)}" if by else "")


def _exog(panel: Panel, timeline: Timeline) -> str:
    terms = timeline.terms
    count, orders = len(panel.coding.columns), _orders(terms.exog_lags, 0)
    lags = f" at lags {'0 to ' * orders.isdigit()}{orders}" if any(terms.exog_lags) else ""
    penalised = "unpenalised" if terms.exog_groups is None else "penalised"
    return f"{count} column{'s' * (count > 1)}{lags}, {penalised}" if count else ""


def summarize_var(
    results: Results, panel: Panel, fitted: FittedVAR, max_rows: int, pvalues: bool
) -> Report:
    stable = "yes: shocks die out" if fitted.is_stable else "no: some shocks never die out"
    facts = [
        *_model_facts(panel, results.model._timeline),
        *_imputation_facts(fitted),
        *_level_facts(fitted),
        ("Stable", stable),
        *_network_facts(fitted),
    ]
    exog = exog_tables(results, fitted.timeline.terms)
    return summarize(results, "Sparse VAR", facts, max_rows, pvalues, _shape_facts(results), exog)


def exog_tables(results: Results, terms: Terms) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Unpenalised exog's coefficients by equation, as they are and standardised."""
    problem, first = results._problem, len(terms.names) - terms.intercept
    others = replace(problem, free=problem.free[:, :first])
    x, y = Projection(others, problem.free[:, first:]), Projection(others, problem.y)
    names = label_index(results._labels.unpenalised[len(terms.names) :])
    coef = results._by_equation(results._estimate.free_coef.T[first:], names).T
    return coef, coef * (x.sd / np.where(y.constant, np.inf, y.sd)[:, None])


def _imputation_facts(fitted: FittedVAR) -> Facts:
    if fitted.holes is None:
        return []
    missing, report = np.isnan(fitted.holes.levels), fitted.estimate.report
    verdict = "converged" if report.em_converged else "NOT converged"
    return [
        ("Missing cells", f"{missing.sum():,} of {missing.size:,} ({missing.mean():.1%})"),
        ("Filled by EM", f"{report.em_rounds} rounds, {verdict}"),
    ]


def _level_facts(fitted: FittedVAR) -> Facts:
    if (level := fitted.estimate.level) is None:
        return []
    gains = {
        "Level": level.gain,
        **({"Seasonal pattern": level.season_gain} if level.dummies else {}),
    }
    return [
        (
            f"{name} moves by",
            f"{np.median(gain):.0%} of each error (median; at most {gain.max():.0%})",
        )
        for name, gain in gains.items()
    ]


def _network_facts(fitted: FittedVAR) -> Facts:
    problem, k = fitted.problem, len(fitted.problem.names)
    target, predictor, _ = entries(fitted.estimate.selected_coef)
    source = problem.own[predictor]
    pairs = np.unique((source * k + target)[(source >= 0) & (source != target)])
    out_degree = np.bincount(pairs // k, minlength=k)
    hub, sources = out_degree.argmax(), k if problem.regulators is None else len(problem.regulators)
    facts = [("Directed edges", f"{len(pairs):,} of {sources * (k - 1):,}, own lags aside")]
    if out_degree[hub] > 1:
        facts.append(("Most edges leave", f"{problem.names[hub]} ({out_degree[hub]:,})"))
    return facts


def _shape_facts(results: Results) -> Facts:
    own_weight, decay, centre = results._estimate.tuning.penalties.shape
    facts = [
        ("Own-lag weight", f"{own_weight:g} times the penalty on other series"),
        ("Lag decay", f"{decay:g}: the penalty grows as lag^{decay:g}"),
        ("Own lags shrunk toward", _SHRUNK_TOWARD[centre]),
    ]
    return [
        (name, value + " (chosen)" * (len(choices) > 1))
        for (name, value), choices in zip(facts, results._settings.shapes, strict=True)
    ]
