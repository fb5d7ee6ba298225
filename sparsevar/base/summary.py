"""The tables of ``summary()``."""

import numpy as np

from sparsevar.base.network_results import NetworkResults
from sparsevar.checks import check_flag, check_integer
from sparsevar.inputs.frames import row_text, text
from sparsevar.options import CV, PENALTIES, ValidationSet
from sparsevar.reporting.tables import Report, Table, number
from sparsevar.selection.grid import Grid

Facts = list[tuple[str, str]]


def summarize(
    results: NetworkResults,
    title: str,
    model_facts: Facts,
    shape_facts: Facts,
    max_rows: int,
    pvalues: bool,
) -> Report:
    rows, max_rows = results._labels.rows, check_integer("max_rows", max_rows, 1)
    sample = [
        ("Sample", f"{row_text(rows[0])} to {row_text(rows[-1])}"),
        ("Observations", f"{results.nobs:,}"),
        *model_facts,
        *_discounted(results),
        *_sparsity(results),
        ("Log likelihood", f"{results.llf:,.2f}"),
        ("AIC, BIC, HQIC", ", ".join(map(number, (results.aic, results.bic, results.hqic)))),
    ]
    tables = [
        Table(title, None, sample, "ll"),
        Table("Selection", None, _selection(results, shape_facts), "ll"),
        *_members(results),
        _coefficients(results, max_rows),
        *([_edge_tests(results, max_rows)] if check_flag("pvalues", pvalues) else []),
        _partial_correlations(results, min(max_rows, max(max_rows // 4, 10)), pvalues),
    ]
    notes = [
        "P-values allow for selection, but not for the number of pairs. edges(fdr=) does both."
        if pvalues
        else "Coefficients are shrunk and selected. summary(pvalues=True) adds valid tests.",
        "std coef is in standard deviations of the response per one of the predictor.",
    ]
    return Report(tables, notes)


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({count / total:.1%})" if total else "0 of 0"


def _discounted(results: NetworkResults) -> Facts:
    found, rows = results._estimate.outliers, results._labels.rows
    if found is None:
        return []
    cells, light = found.cells.sum(axis=1), found.row_weights < 1
    worst = np.lexsort((-cells, found.row_weights))[: min(np.count_nonzero(light | (cells > 0)), 3)]
    facts = [("Outliers discounted", f"{cells.sum():,} cells, {light.sum():,} whole rows")]
    return facts + [("Most discounted", ", ".join(map(row_text, rows[worst])))] * bool(worst.size)


def _members(results: NetworkResults) -> list[Table]:
    members = results._estimate.members
    rows = [[name, f"{weight:.2f}", number(score)] for name, weight, score in members]
    title = "Members (the graphs are the sparse one's)"
    return [Table(title, ["member", "weight", "validation error"], rows, "lrr")] if rows else []


def _sparsity(results: NetworkResults) -> Facts:
    coef, q = results._estimate.coef, results.neqs
    edges = (int(np.count_nonzero(results._estimate.graph_precision)) - q) // 2
    facts = [
        ("Nonzero coefficients", _share(int(np.count_nonzero(coef)), coef.size)),
        ("Contemporaneous edges", _share(edges, q * (q - 1) // 2) + _given_factors(results)),
    ]
    if count := results.loadings.shape[1]:
        how = "chosen" if results._settings.factors is None else "given"
        facts.append(("Common factors", f"{count} ({how})"))
    return facts


def _given_factors(results: NetworkResults) -> str:
    return "" if results.loadings.empty else ", given the factors"


def _selection(results: NetworkResults, shape_facts: Facts) -> Facts:
    settings, fitted = results._settings, results._estimate
    select = settings.select
    selector = type(select).__name__
    if isinstance(select, CV):
        selector = "rolling-origin validation" if shape_facts else f"{select.folds}-fold validation"
    elif isinstance(select, ValidationSet):
        selector = "a validation set"

    def lambda_(grid: Grid, value: object) -> str:
        shown = "one per response" if isinstance(value, np.ndarray) else f"{value:.4g}"
        return f"{shown} ({'given' if grid.fixed else 'chosen by ' + selector})"

    penalty = next(name for name, kind in PENALTIES.items() if isinstance(settings.penalty, kind))
    facts = [
        ("Method", "given precision" if settings.precision is not None else settings.method),
        (
            "Penalty",
            penalty
            + ", adaptive weights" * bool(settings.adaptive)
            + ", prescreened" * settings.prescreen,
        ),
        ("lambda_coef", lambda_(settings.lambda_coef, fitted.lambda_coef)),
    ]
    if fitted.lambda_precision is not None:
        facts.append(
            ("lambda_precision", lambda_(settings.lambda_precision, fitted.lambda_precision))
        )
    use = "yes" if fitted.use_precision else "no"
    alternates = settings.sparse_member.method == "joint" and settings.precision is None
    if alternates and fitted.use_precision and not fitted.alternated:
        use += ", held fixed because alternating drifted away"
    verdict = "yes" if fitted.converged else "NO"
    return [
        *facts,
        *shape_facts,
        ("Weighted by precision", use + " (chosen)" * (settings.use_precision == "if_better")),
        ("Converged", f"{verdict} (KKT violation {fitted.violation:.0e})"),
    ]


def _coefficients(results: NetworkResults, limit: int) -> Table:
    coef, standardized, labels = results._estimate.coef, results._standardized, results._labels
    cells = np.argwhere(coef != 0)
    title = "Nonzero coefficients"
    if len(cells) > limit:
        title += f" (the {limit} largest of {len(cells):,}; all are in params)"
        sizes = np.abs(standardized[coef != 0])
        cells = cells[np.sort(np.argsort(-sizes, kind="stable")[:limit])]
    rows, previous = [], None
    for k, j in cells:
        equation = text(labels.responses[k]) if k != previous else ""
        rows.append(
            [equation, text(labels.predictors[j]), number(coef[k, j]), number(standardized[k, j])]
        )
        previous = k
    headers = ["equation", "predictor", "coef", "std coef"]
    return Table(title, headers, rows or [["none", "", "", ""]], "llrr")


def _edge_tests(results: NetworkResults, limit: int) -> Table:
    edges = results._directed_edges(pvalues=True).sort_values("pvalue", kind="stable")
    title = "Tests of the directed edges"
    if len(edges) > limit:
        title += f" (the {limit} most significant of {len(edges):,})"
    shown = edges.head(limit)[["source", "target", "coefficient", "pvalue"]].itertuples(index=False)
    rows = [[text(a), text(b), number(coef), f"{pvalue:.2g}"] for a, b, coef, pvalue in shown]
    headers = ["source", "target", "coef", "p-value"]
    return Table(title, headers, rows or [["none", "", "", ""]], "llrr")


def _partial_correlations(results: NetworkResults, limit: int, pvalues: bool) -> Table:
    edges = results._contemporaneous_edges(pvalues)
    title = "Partial correlations" + _given_factors(results)
    if len(edges) > limit:
        title += f" (the {limit} strongest of {len(edges):,})"
    headers = ["error", "error", "partial corr", "p-value"][: 3 + pvalues]
    rows = [
        [text(edge.source), text(edge.target), number(edge.weight)]
        + ([f"{edge.pvalue:.2g}"] if pvalues else [])
        for edge in edges.head(limit).itertuples()
    ]
    empty = ["none"] + [""] * (len(headers) - 1)
    return Table(title, headers, rows or [empty], "llrr"[: len(headers)])
