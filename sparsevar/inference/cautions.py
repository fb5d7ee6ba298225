"""Warnings about data on which edges mislead, or tests and bands do not hold their level."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from sparsevar.arrays import Ints
from sparsevar.core.problem import Problem
from sparsevar.design.folds import OrderedRows
from sparsevar.exceptions import DataWarning, StabilityWarning, listing
from sparsevar.inference.design import Design, unit_columns
from sparsevar.inference.ftests import discoveries

# Two series that owe this share of their variance to like profiles correlate by as much, which a
# hundred rows are enough to take for an edge.
STRONG_PROFILE = 0.3
WIDESPREAD = 0.1  # With fewer such series, under one pair in a hundred is affected.
PROFILE_FDR = 0.001  # Small, so that replicates which share nothing hardly ever raise the warning.
# Nineteen of twenty random walks have an estimated root within 14 / rows of one, or 21 / rows
# around a trend (Dickey and Fuller). At that distance a 5% test has a size of about 7%.
NEAR_UNIT_ROOT = 20.0
PERSISTENT = 0.85  # In a short sample every root is that near, so it must be large as well.


def profile_notes(problem: Problem) -> list[Warning]:
    """Whether replicates move together in time, beyond the model's unpenalised terms."""
    rows = problem.rows
    if not isinstance(rows, OrderedRows):
        return []
    _, moment, counts = np.unique(rows.time, return_inverse=True, return_counts=True)
    df_between, df_within = len(counts) - 1, len(moment) - len(counts)
    if min(df_between, df_within) < 1:
        return []
    y = Design.of(replace(problem, x=problem.x[:, :0])).y
    y = unit_columns(y - y.mean(axis=0))[0]
    means = np.zeros((len(counts), y.shape[1]))
    np.add.at(means, moment, y / counts[moment, None])
    deviations, length = unit_columns(y - means[moment])
    ratio = (counts @ means**2 / df_between) / np.maximum(length**2 / df_within, 1e-12)
    share = (ratio - 1) / (ratio - 1 + counts.mean())  # The intraclass correlation.
    if not (share > STRONG_PROFILE).any():  # Spares most fits the slow import in discoveries.
        return []
    # Persistent replicates drift together by chance: their rows count for less (Bartlett).
    memory = np.sum(deviations[1:] * deviations[:-1], axis=0) ** 2
    worth = (1 - memory) / (1 + memory)
    pvalues = fdtrc(df_between * worth, df_within * worth, ratio)
    strong = np.flatnonzero(discoveries(pvalues, PROFILE_FDR) & (share > STRONG_PROFILE))
    # Few replicates can prove a profile in only some of the series that have one.
    widespread = len(strong) >= WIDESPREAD * len(share) or np.median(share) > STRONG_PROFILE
    if len(strong) < 2 or not widespread:
        return []
    return [
        DataWarning(
            f"The replicates share a time profile, which makes up {share[strong].mean():.0%} of "
            f"the variance of {_named(problem, strong)}. Series with like profiles get edges "
            "in the fit whether or not they affect each other, and only the tests allow for that. "
            "Pass center_times=True to remove it, if the samples are paired."
        )
    ]


def level_notes(problem: Problem, series: Ints | None = None, even: bool = True) -> list[Warning]:
    """Why tests or bands that involve these ``series`` (or any) may be too confident.

    Differences are advised only where the gaps are ``even``.
    """
    rows = problem.rows
    if not isinstance(rows, OrderedRows) or not problem.lag.any():
        return []
    notes: list[Warning] = []
    near = near_unit_root(problem, series)
    if len(near):
        advice = (
            " Difference such series, for example with transform='diff'. For bands in levels, use "
            "fit('minnesota')."
        )
        notes.append(
            StabilityWarning(
                f"{_named(problem, near)}: at or near a unit root, where p-values are too small "
                f"and bands too narrow.{advice if even else ''}"
            )
        )
    n_means = min(problem.absorbed, replicate_means(problem))
    if centring_biases(n_means, len(problem.y)):
        notes.append(
            DataWarning(
                f"Centring replicates of about {len(problem.y) / n_means:.0f} rows biases the lag "
                "coefficients, own lags most, by more than their standard errors: p-values are "
                "too small and bands may miss. Centre only if the replicates' means really differ."
            )
        )
    return notes


def replicate_means(problem: Problem) -> int:
    """How many means of replicates were subtracted."""
    rows = problem.rows
    return len(np.unique(rows.replicate)) if isinstance(rows, OrderedRows) and rows.centred else 0


def centring_biases(means: float, rows: int) -> bool:
    """Whether own lags' t statistics shift by more than one: by the means over the root of rows."""
    return means**2 > rows


def near_unit_root(problem: Problem, series: Ints | None = None) -> Ints:
    """Those of the ``series`` (or of all) that cannot be told from a random walk."""
    series = np.unique(problem.own if series is None else series)
    series = series[series >= 0]
    threshold = max(PERSISTENT, 1 - NEAR_UNIT_ROOT / len(problem.y))
    return series[[_own_root(problem, k) > threshold for k in series]]


def _own_root(problem: Problem, series: int) -> float:
    """The sum of the coefficients in a series' own autoregression."""
    y, x = problem.y[:, [series]], problem.x[:, problem.own == series]
    design = Design.of(replace(problem, y=y, x=x))
    return float(design.in_units(design.regress(np.ones(design.cross.shape, bool))[0]).sum())


def _named(problem: Problem, series: Ints) -> str:
    return listing([problem.names[k] for k in series], 5)
