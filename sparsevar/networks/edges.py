"""A fit's two networks as tables of edges: those that it kept, or those that tests discover."""

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.core.problem import Problem, Projection
from sparsevar.inference.edges import EdgeTests
from sparsevar.networks.graphs import by_node, edge_list


def standardized(problem: Problem, coef: Floats, varying: Floats) -> Floats:
    """Coefficients in standard deviations of the response per one of the predictor."""
    x, y = (Projection(problem, part) for part in (problem.x, problem.y))
    return coef * x.spread / np.where(varying & ~y.constant, y.spread, np.inf)[:, None]


def directed_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    problem, labels, estimate = tests.problem, tests.labels, tests.estimate

    def summed(values: Floats) -> Floats:
        return by_node(values, labels.node, len(labels.nodes))

    coef = estimate.selected_coef if fdr is None else tests.discovered_coef(fdr)
    weight, total = (
        np.sqrt(summed(standardized(problem, coef, estimate.varying) ** 2)),
        summed(coef),
    )
    attributes = {"weight": weight, "coefficient": total, "sign": np.where(total < 0, -1, 1)}
    for order in np.unique(problem.lag[problem.lag > 0]):
        attributes[f"lag{order}"] = summed(coef * (problem.lag == order))
    if pvalues:
        attributes["pvalue"], known = np.ones(weight.shape), labels.node >= 0
        by_predictor = tests.pvalues("directed")[problem.source[known]]
        np.fmin.at(attributes["pvalue"], labels.node[known], by_predictor)
    return edge_list(labels.nodes, labels.responses.tolist(), weight > 0, attributes)


def contemporaneous_edges(tests: EdgeTests, pvalues: bool, fdr: float | None) -> pd.DataFrame:
    names, covariance = tests.labels.responses.tolist(), tests.estimate.covariance
    partial = covariance.partial_correlations if fdr is None else tests.discovered_partials(fdr)
    attributes = {"weight": partial, "sign": np.sign(partial).astype(int)}
    if pvalues:
        attributes["pvalue"] = tests.pvalues("contemporaneous")
    return edge_list(names, names, np.triu(partial != 0, 1), attributes)
