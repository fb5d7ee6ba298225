"""The user's weights, prior knowledge and precision, aligned to a problem by name."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.core.problem import Problem
from sparsevar.exceptions import listing
from sparsevar.inputs.frames import text
from sparsevar.inputs.names import Labels, measured, positions_of
from sparsevar.linalg.definite import cholesky
from sparsevar.networks.scores import evidence_lift, penalty_factors, rank_pairs
from sparsevar.options import Lasso, Prior

EVIDENCE_RESAMPLES = 5  # Of the ranking that evidence is compared with. One number is read off it.


def coefficient_weights(
    problem: Problem, labels: Labels, weights: Any, prior: Any, penalty: Any
) -> Floats | None:
    """One weight per coefficient, [equation, predictor], for the predictors that are shared."""
    if weights is None and prior is None:
        return None
    if problem.regulators is not None:
        problem, labels = _shared(problem, labels)
    matrix = np.ones((len(labels.responses), len(labels.predictors)))
    if weights is not None:
        matrix = _expanded(problem, labels, weights)
    if prior is not None:
        _apply(prior, matrix, problem, labels)
    if not (isinstance(penalty, Lasso) or penalty == "lasso"):
        _require_one_weight_per_group(problem, labels, matrix)
    return matrix


def evidence_options(
    problem: Problem, labels: Labels, weights: Floats, evidence: pd.DataFrame
) -> dict[str, Floats]:
    """The ``lift`` that the data grant the evidence, and the ``weights`` lowered by it."""
    if len(problem.y) < problem.min_rows:
        raise ValueError("Too few rows are complete to tell how much Prior(evidence=) counts.")
    sources = (labels if problem.regulators is None else _shared(problem, labels)[1]).nodes
    table = _evidence_table(evidence, sources, list(labels.responses))
    ranking = rank_pairs(problem, labels, weights, EVIDENCE_RESAMPLES)
    lift = evidence_lift(ranking, table)
    return {"lift": lift, "weights": weights * penalty_factors(problem, labels.node, lift)}


def _evidence_table(
    evidence: pd.DataFrame, sources: Sequence[Hashable], targets: Sequence[Hashable]
) -> Floats:
    """[target, source]. Outside evidence usually covers other genes than the data do."""
    table = evidence.set_axis(list(map(text, evidence.index)))
    table = table.set_axis(list(map(text, evidence.columns)), axis=1)
    rows, columns = ([text(name) for name in names] for names in (sources, targets))
    found, turned = (
        first.isin(rows).sum() * second.isin(columns).sum()
        for first, second in (table.axes, table.axes[::-1])
    )
    if not found or turned > 2 * found:
        raise ValueError(
            f"evidence must have sources ({listing(rows, 3)}) in its rows and targets in its "
            f"columns, but its rows are {listing(table.index.tolist(), 3)} and its columns "
            f"{listing(table.columns.tolist(), 3)}. "
            + ("Transpose it." if turned else "Check that both use the same identifiers.")
        )
    return table.reindex(index=rows, columns=columns).fillna(0).to_numpy(float).T


def _shared(problem: Problem, labels: Labels) -> tuple[Problem, Labels]:
    """Without the lags of the series that are no regulators."""
    assert problem.regulators is not None
    columns = np.flatnonzero(problem.shared)
    groups = np.append(problem.regulators, np.arange(len(labels.nodes), len(labels.groups)))
    place = np.full(len(labels.groups) + 1, -1)  # The last entry serves a predictor with no node.
    place[groups] = np.arange(len(groups))
    shared = problem.with_predictors(columns)
    return replace(shared, source=place[shared.source]), replace(
        labels,
        predictors=[labels.predictors[j] for j in columns],
        groups=[labels.groups[j] for j in groups],
        nodes=[labels.nodes[j] for j in problem.regulators],
        node=place[labels.node[columns]],
    )


def _expanded(problem: Problem, labels: Labels, weights: Any) -> Floats:
    if problem.partition is not None and np.ndim(weights) == 1 and len(labels.responses) > 1:
        raise ValueError(
            "With groups given as an array, weights must have that shape too, and repeat each "
            "group's weight in its cells."
        )
    choices = [labels.groups, labels.predictors, labels.nodes]
    if isinstance(weights, pd.DataFrame):
        weights = _completed(weights, choices, list(labels.responses))
    matrix, choice = _labelled_matrix(weights, "weights", choices, list(labels.responses))
    if (matrix < 0).any():
        raise ValueError("weights must not be negative: 0 is unpenalised and inf is excluded.")
    rows = [problem.source, np.arange(len(matrix)), labels.node][choice]
    return np.where(rows >= 0, matrix[rows].T, 1.0)


def _completed(
    weights: pd.DataFrame, choices: Sequence[Sequence[Hashable]], targets: list[Hashable]
) -> pd.DataFrame:
    """A frame of some sources, such as the regulators, with ones for the others."""
    rows, nodes = [text(name) for name in weights.index], [text(name) for name in choices[-1]]
    whole = any(set(rows) == set(map(text, names)) for names in choices)
    if isinstance(weights.index, pd.RangeIndex) or not weights.index.is_unique:
        return weights
    if not whole and set(rows) & set(nodes):
        measured(weights.index, choices[-1], "the rows of weights")
        weights = weights.set_axis(rows).reindex(nodes, fill_value=1.0)
    if weights.shape[1] > len(targets):
        columns = positions_of(targets, list(weights.columns), "weights lacks the columns")
        weights = weights.iloc[:, columns]
    return weights


def _apply(prior: Any, matrix: Floats, problem: Problem, labels: Labels) -> None:
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be a sparsevar.Prior, not {type(prior).__name__}.")

    def mask(edges: Any) -> Floats:
        sources = positions_of([a for a, _ in edges], labels.nodes, "prior names no source")
        targets = positions_of(
            [b for _, b in edges], list(labels.responses), "prior names no target"
        )
        marked = np.zeros((len(labels.responses), len(labels.nodes)), bool)
        marked[targets, sources] = True
        return marked

    forbidden, unpenalised = mask(prior.forbidden), mask(prior.unpenalized)
    if prior.regulators is not None:
        barred = np.ones(forbidden.shape, bool)
        if prior.regulators:
            barred[:, measured(prior.regulators, labels.nodes, "the prior's regulators")] = False
        own = problem.own >= 0
        barred[problem.own[own], labels.node[own]] = False
        forbidden |= barred
    clashes = [
        (labels.nodes[j], labels.responses[k]) for k, j in np.argwhere(forbidden & unpenalised)
    ]
    if clashes:
        raise ValueError(
            f"prior both rules out and leaves unpenalized {listing(clashes)}. Remove the edge "
            "from one list, or add its source to regulators."
        )
    in_network = labels.node >= 0
    matrix[forbidden[:, labels.node] & in_network] = np.inf
    matrix[unpenalised[:, labels.node] & in_network] = 0.0


def _require_one_weight_per_group(problem: Problem, labels: Labels, matrix: Floats) -> None:
    group = problem.partition
    if group is None:
        group = problem.source + len(labels.groups) * np.arange(len(matrix))[:, None]
    last = np.empty(group.max(initial=0) + 1)
    last[group] = matrix
    for k, j in np.argwhere(last[group] != matrix)[:1]:
        raise ValueError(
            f"weights (or prior) differ within the group of {labels.predictors[j]!r} in equation "
            f"{labels.responses[k]!r}. Give a group one weight, or use penalty='lasso'."
        )


def _symmetric(value: Any, name: str, responses: pd.Index) -> Floats:
    matrix, _ = _labelled_matrix(value, name, [list(responses)], list(responses))
    spread = np.sqrt(np.abs(np.nan_to_num(matrix.diagonal(), posinf=1.0)))
    with np.errstate(invalid="ignore"):  # Infinite weights have no difference.
        negligible = np.abs(matrix - matrix.T) <= 1e-8 * np.outer(spread, spread)
    if not (negligible | np.isclose(matrix, matrix.T, rtol=1e-6, atol=0)).all():
        raise ValueError(f"{name} must be symmetric.")
    return np.ascontiguousarray(matrix / 2 + matrix.T / 2)


def precision_weights(value: Any, responses: pd.Index) -> Floats | None:
    if value is None:
        return None
    matrix = _symmetric(value, "precision_weights", responses)
    if (matrix < 0).any():
        raise ValueError("precision_weights must not be negative.")
    return matrix


def fixed_precision(value: Any, responses: pd.Index) -> Floats | None:
    if value is None:
        return None
    matrix = _symmetric(value, "precision", responses)
    if not np.isfinite(matrix).all() or cholesky(matrix) is None:
        raise ValueError("precision must be positive definite: the inverse of an error covariance.")
    return matrix


def _labelled_matrix(
    value: Any, name: str, row_choices: Sequence[Sequence[Hashable]], columns: Sequence[Hashable]
) -> tuple[Floats, int]:
    """A matrix whose rows are one of ``row_choices``, and which one. Frames are aligned by name."""
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a matrix of numbers.") from None
    shapes = [(len(rows), len(columns)) for rows in row_choices]
    if matrix.ndim == 1 and len(columns) == 1:
        matrix = matrix[:, None]
    if matrix.shape not in shapes:
        expected = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{name} must have shape {expected}, not {matrix.shape}.")
    choices = [i for i, shape in enumerate(shapes) if shape == matrix.shape]
    choice = choices[0]
    if isinstance(value, pd.DataFrame):
        given = {text(label) for label in value.index}
        choice = next((i for i in choices if set(map(text, row_choices[i])) == given), choice)
        for axis, wanted in enumerate((row_choices[choice], columns)):
            labels = value.axes[axis]
            if not labels.equals(pd.RangeIndex(len(labels))) or set(labels) == set(wanted):
                what = f"{name} lacks the {'columns' if axis else 'rows'}"
                matrix = matrix.take(positions_of(wanted, list(labels), what), axis)
    if np.isnan(matrix).any():
        raise ValueError(f"{name} has missing values.")
    return matrix, choice
