"""A fit's two networks as tables of edges: those that it kept, or those that tests discover."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.estimate import entries
from sparsevar.core.problem import Problem, Projection
from sparsevar.inference.edges import EdgeTests
from sparsevar.inference.regulators import NO_CONTEMPORANEOUS
from sparsevar.networks.graphs import edge_list, edge_table


def standardized(
    problem: Problem, varying: Bools, equation: Ints, predictor: Ints, value: Floats
) -> Floats:
    """Coefficients in standard deviations of the response per one of the predictor."""
    x, y = (Projection(problem, part) for part in (problem.x, problem.y))
    return value * x.spread[predictor] / np.where(varying & ~y.constant, y.spread, np.inf)[equation]


def directed_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    problem, labels, estimate = tests.problem, tests.labels, tests.estimate
    found = entries(estimate.selected_coef if fdr is None else tests.discovered_coef(fdr))
    sizes = standardized(problem, estimate.varying, *found)
    kept = (labels.node[found[1]] >= 0) & (sizes != 0)
    equation, predictor, value, sizes = (part[kept] for part in (*found, sizes))
    q = len(labels.responses)
    pairs, edge = np.unique(labels.node[predictor] * q + equation, return_inverse=True)

    def summed(values: Floats) -> Floats:
        return np.bincount(edge, values).astype(float)

    total = summed(value)
    attributes = {
        "weight": np.sqrt(summed(sizes**2)),
        "coefficient": total,
        "sign": np.where(total < 0, -1, 1),
    }
    for order in np.unique(problem.lag[problem.lag > 0]):
        attributes[f"lag{order}"] = summed(value * (problem.lag[predictor] == order))
    if pvalues:
        place = {name: j for j, name in enumerate(tests.sources)}
        row = np.array([place.get(name, -1) for name in labels.groups])[problem.source[predictor]]
        attributes["pvalue"] = np.full(len(pairs), np.nan)
        tested = np.where(row >= 0, tests.pvalues("directed")[row, equation], np.nan)
        np.fmin.at(attributes["pvalue"], edge, tested)
    return edge_table(labels.nodes, labels.responses.tolist(), *np.divmod(pairs, q), attributes)


def contemporaneous_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    if tests.problem.regulators is not None:
        raise ValueError(NO_CONTEMPORANEOUS)
    names, covariance = tests.labels.responses.tolist(), tests.estimate.covariance
    partial = covariance.partial_correlations if fdr is None else tests.discovered_partials(fdr)
    attributes = {"weight": partial, "sign": np.sign(partial).astype(int)}
    if pvalues:
        attributes["pvalue"] = tests.pvalues("contemporaneous")
    return edge_list(names, names, np.triu(partial != 0, 1), attributes)
