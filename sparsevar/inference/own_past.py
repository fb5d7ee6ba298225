"""The further own lags that whiten each equation's errors.

Noisy measurements or too few lags leave an equation's errors serially correlated. Any related
series then stands in for the missing part of the target's past, and passes for an edge.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem, row_weights
from sparsevar.inference.cautions import replicate_means
from sparsevar.inference.design import Design, unit_columns
from sparsevar.inference.ftests import effective_series, pooled_pvalue
from sparsevar.inference.regressions import COLLINEAR, RIDGE, least_squares, orthogonalized

WHITENESS_LEVEL = 0.005  # The chance that white errors get further lags.
MOST_FURTHER_LAGS = 12
ROWS_PER_LAG = 10
SURE_LAGS = 2  # If any series needs further lags, all take so many: too little to test can mislead.
WORTHWHILE = 2.0  # The squared t statistic at which Akaike's criterion keeps a predictor.


def own_lags(design: Design) -> Floats:
    """[series, lag, row]: each response's own past among the predictors."""
    own = np.flatnonzero(design.own >= 0)
    return design.x.T[
        own[np.argsort(design.own[own], kind="stable")].reshape(design.y.shape[1], -1)
    ]


def further_lags(problem: Problem, longest: float = np.inf) -> tuple[Ints, Floats]:
    """The shortest lags that the model lacks, and each series' values there [series, lag, row].

    Each is net of the own lags before it, and zero in the rows that lack it. So a course's early
    rows are kept, each predicted from as much past as it has.
    """
    fitted = np.union1d(problem.lag, [0])
    lags = np.setdiff1d(np.arange(len(fitted) + MOST_FURTHER_LAGS), fitted)[:MOST_FURTHER_LAGS]
    lags = lags[lags <= longest]
    held = fitted[np.searchsorted(fitted, lags) - 1]  # An earlier row has the value at this lag.
    earlier = problem.rows.earlier(lags - held)
    present = np.logical_and.accumulate(earlier >= 0, axis=1)
    lags = lags[present.sum(axis=0) >= ROWS_PER_LAG * np.arange(1, len(lags) + 1)]
    own = replace(problem.with_predictors(np.flatnonzero(problem.own >= 0)), row_weights=None)
    design = Design.of(own)
    model = own_lags(design)
    q, m, n = model.shape
    past = np.concatenate([model, np.zeros((q, len(lags), n))], axis=1)
    gram, used = past @ past.swapaxes(1, 2), np.ones(n, bool)
    for i in range(len(lags)):
        values = design.x[:, own.lag == held[i]] if held[i] else design.y
        values, before = (values[earlier[:, i]].T * present[:, i])[:, None], past[:, : m + i]
        lost, used = past[:, :, used & ~present[:, i]], present[:, i]
        gram -= lost @ lost.swapaxes(1, 2)
        block = gram[:, : m + i, : m + i] + RIDGE * np.eye(m + i)
        slopes = np.linalg.solve(block, before @ values.swapaxes(1, 2))
        left = (values - slopes.swapaxes(1, 2) @ before)[:, 0] * used
        past[:, m + i] = unit_columns(left.T, np.sqrt(COLLINEAR))[0].T
        gram[:, m + i, m + i] = np.sum(past[:, m + i] ** 2, axis=1)
    return lags, past[:, m:]


def whitening_lags(problem: Problem, design: Design, further: Floats) -> Bools:
    """[series, lag]: which of the ``further`` lags each equation's errors need.

    A lag is tested given the shorter ones and the other series' prediction, with White's variance.
    All series decide together how far back to go, and each keeps the lags that are worth keeping.
    """
    q, count, n = further.shape
    model = own_lags(design)
    df = design.df - model.shape[1] - count - 1
    if not count or df < 1:
        return np.zeros((q, count), bool)
    others = design.regress(design.support)[0] * (design.own != np.arange(q)[:, None])
    explained = unit_columns(design.x @ others.T)[0].T[:, None]
    further = further * np.sqrt(row_weights(problem))
    basis = orthogonalized(np.concatenate([explained, model, further], axis=1))
    effects = (basis @ design.y.T[..., None])[..., 0]
    errors = design.y.T - (effects[:, None] @ basis)[:, 0]
    usual = np.maximum(np.mean(errors**2, axis=1, keepdims=True), COLLINEAR / n)
    variances = np.maximum((basis[:, -count:] ** 2 @ errors[..., None] ** 2)[..., 0], usual)
    scores = effects[:, -count:] / np.sqrt(variances * n / df)
    # Centring T rows gives white errors an autocorrelation of -1 / T.
    bias = replicate_means(problem) / np.sqrt(n)
    squares = np.where(scores < 0, np.minimum(scores + bias, 0), scores) ** 2
    worth, order = effective_series(errors.T), np.arange(1, count + 1)
    pvalues = np.array([pooled_pvalue(each, 1, df, worth) for each in squares.T])
    # Longer lags are less likely to matter, and get less of the level.
    depth = np.max(order * (pvalues < WHITENESS_LEVEL / (order * (order + 1))))
    wanted = (order <= depth) & (squares > WORTHWHILE)
    wanted[:, :SURE_LAGS] = depth > 0
    # A series' next lag is needed as well if it predicts the errors of another.
    shortest = further[:, 0].T
    if design.is_ample:
        every = np.ones((q, len(design.gram)), bool)
        shortest = shortest - design.x @ least_squares(design.gram, shortest.T @ design.x, every).T
        shortest = unit_columns(shortest, np.sqrt(COLLINEAR))[0]
    variances = np.maximum(errors**2 @ shortest**2, usual) * n / df
    strongest = np.max((errors @ shortest) ** 2 / variances, axis=0)
    wanted[:, 0] |= fdtrc(1, df, strongest) < WHITENESS_LEVEL / q**2
    return wanted


def with_own_lags(problem: Problem, lags: Ints, further: Floats, wanted: Bools) -> Problem:
    """With the ``wanted`` further lags as the last predictors, each in its series' group."""
    (series, which), own = np.nonzero(wanted), problem.own >= 0
    group = np.arange(len(wanted))
    group[problem.own[own]] = problem.source[own]
    return replace(
        problem,
        x=np.hstack([problem.x, further[wanted].T]),
        source=np.append(problem.source, group[series]),
        lag=np.append(problem.lag, lags[which]),
        own=np.append(problem.own, series),
    )
