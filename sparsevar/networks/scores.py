"""A ranking of all directed pairs, by one rule whose parts the data weigh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.design.folds import draw_subsamples
from sparsevar.inference.design import AMPLE_ROWS, Design, unit_columns
from sparsevar.networks.graphs import by_node
from sparsevar.parallel import parallel_map
from sparsevar.solvers.blocks import decompose
from sparsevar.solvers.coefficients import BlockSolver
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.precision import PrecisionSolver

# The path's penalties, as the t statistic that an edge needs in order to enter.
THRESHOLDS = (3.0, 2.3, 1.7, 1.3, 1.0)
ROUGHEST, MAX_SWEEPS = 0.05, 200  # The roughest solution is this near, in standard errors.
COSTLY_SIZE = 3e6  # Coefficients. A dozen series then get eight digits, and a hundred get four.
PRESSURE_WEIGHT = 1e-4  # Puts pairs that never enter in order, but below nearly all that do.
LEAST_NOISE = 1e-4  # As a share of a response's spread, so that an exact fit has finite weight.

SHARE = 0.8  # Of the data in a subsample: enough to vary the order of entry, and lose little.
OWN_WEIGHT = 0.4  # Own lags are penalised lightly, so that a source is ranked by what it adds.
# A first pass tells which sources and lags matter. It is noisy, so it counts by its square root.
PILOT_POWER = 0.5
DOMINANT_SHARE = 0.5  # A common factor with this share of the errors' variance dominates them.
# Lags catch only the tail of an effect that is faster than the sampling, so the slope in _echo
# understates it.
ECHO_GAIN = 3.0
RIDGE = 0.3  # On the correlation scale: it damps directions that only tell near copies apart.


def _tolerance(design: Design) -> float:
    """A ranking needs few digits, so only small problems, where they are cheap, get many."""
    return min((design.cross.size / COSTLY_SIZE) ** 2, ROUGHEST / np.sqrt(design.df))


@dataclass(frozen=True, eq=False)
class Paths:
    """The errors' precision is estimated once, and weights the equations on every path."""

    design: Design
    errors: Floats  # Of length one.
    noise: Floats  # Each error's standard deviation, as a share of its response's.
    precision: Floats  # Of ``errors``.

    @classmethod
    def of(cls, design: Design) -> "Paths":
        errors, noise = unit_columns(design.regress(design.support)[1])
        correlation, q = errors.T @ errors, len(noise)
        np.fill_diagonal(correlation, 1.0)
        # About the largest correlation that noise makes with any one error.
        penalty = np.sqrt(np.log(q) / design.df) * (1 - np.eye(q))
        fit = PrecisionSolver().solve(correlation, penalty, _tolerance(design), MAX_SWEEPS)
        return cls(design, errors, np.maximum(noise, LEAST_NOISE), fit.precision)

    @cached_property
    def coupling(self) -> Floats:
        """The precision with a unit diagonal: minus the partial correlations beside it."""
        spread = np.sqrt(self.precision.diagonal())
        return self.precision / np.outer(spread, spread)

    def sizes(self, weights: Floats, leniency: Floats, rows: Ints) -> Floats:
        """[equation, predictor]: the mean absolute standardised coefficient, from these ``rows``.

        A group's penalty is multiplied by ``weights`` [equation, group], and within a group each
        predictor's is divided by its ``leniency``.
        """
        design, n = self.design, len(self.design.x)
        order = np.argsort(design.source, kind="stable")
        groups, firsts = np.unique(design.source[order], return_index=True)
        scale = leniency[order]
        own_noise = self.noise / np.sqrt(self.precision.diagonal())
        x = np.ascontiguousarray(design.x[rows][:, order] * scale * np.sqrt(n))
        target = (design.y[rows] * np.sqrt(n) / own_noise).T @ x / len(x)
        gram, group_size = Gram(x), np.sqrt(np.add.reduceat(scale**2, firsts))
        blocks = decompose(gram, np.append(firsts, len(order)))
        solver = BlockSolver(gram, target, blocks, weights[:, groups] * group_size)
        solver.set_precision(self.coupling, np.ones(len(target)))
        total = np.zeros(target.shape)
        for threshold in THRESHOLDS:
            solver.solve(threshold / np.sqrt(design.df), _tolerance(design), MAX_SWEEPS)
            total += np.abs(solver.coef) / len(THRESHOLDS)
        total += PRESSURE_WEIGHT * np.abs(solver.descent)
        return (total * scale * own_noise[:, None])[:, np.argsort(order)]


def edge_scores(
    problem: Problem,
    weights: Floats | None,
    node: Ints,
    n_nodes: int,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[node, equation]. ``weights`` [equation, predictor] are the user's, on the penalty."""
    design = Design.of(problem)
    n, (q, p) = len(design.x), design.cross.shape
    if not design.cross.any():
        return np.zeros((n_nodes, q))
    paths, source = Paths.of(design), problem.source
    own = problem.own == np.arange(q)[:, None]
    weights = np.where(own, OWN_WEIGHT, 1.0) * (1.0 if weights is None else _relative(weights))
    # The effect of one shock to the source, against the geometric mean of the target's spread and
    # its noise: halfway between the effect's size and its significance.
    shock = np.where(problem.own >= 0, paths.noise[problem.own], 1.0)
    possible = (weights < np.inf) & (design.y_scale > 0)[:, None]
    units = possible * shock / np.sqrt(paths.noise[:, None])
    # A hidden common driver makes false hubs of the series that reflect it best. So where the
    # errors show one, hubs count for less, and a dense estimate, which spreads it out, for more.
    hidden = min(_common_share(paths) / DOMINANT_SHARE, 1.0)

    def hub_factors(sizes: Floats) -> Floats:
        strength = _source_strength(sizes * units * ~own, source)[source]
        return np.where(own, 1.0, strength ** (PILOT_POWER * (1 - hidden)))

    pilot = paths.sizes(_by_group(weights, source), np.ones(p), np.arange(n))
    leniency = _lag_strength(pilot * units * ~own, problem.lag) ** PILOT_POWER
    shared = (paths, _by_group(weights / hub_factors(pilot), source), leniency)
    subsamples = draw_subsamples(problem.rows.units(), SHARE, n_resamples, seed)
    sizes = sum(parallel_map(Paths.sizes, shared, subsamples, n_jobs, "edge scores")) / n_resamples
    sizes = sizes + hidden * _ridge_sizes(design)
    scores = np.sqrt(by_node((sizes * hub_factors(sizes) * units) ** 2, node, n_nodes))
    return scores + _echo(scores, paths) if problem.lag.any() else scores


def _relative(weights: Floats) -> Floats:
    """Only the ratios of the user's weights matter, because the path sets the level."""
    ordinary = weights[(weights > 0) & (weights < np.inf)]
    return weights / (np.median(ordinary) if ordinary.size else 1.0)


def _by_group(weights: Floats, source: Ints) -> Floats:
    """[equation, group]: the lightest weight in each."""
    lightest = np.full((source.max() + 1, len(weights)), np.inf)
    np.minimum.at(lightest, source, weights.T)
    return lightest.T


def _source_strength(sizes: Floats, source: Ints) -> Floats:
    """Each source's mean effect over that of the average source: real networks have hubs.

    It is shrunk toward one by the share of the differences that chance explains, and then halfway,
    so that no source is ruled out.
    """
    pairs = np.sqrt(by_node(sizes**2, source, source.max() + 1))
    means = pairs.mean(axis=1)
    spread, chance = means.var(), pairs.var(axis=1).mean() / max(pairs.shape[1] - 1, 1)
    if spread <= chance:
        return np.ones(len(means))
    return 1 + (1 - chance / spread) * (means / means.mean() - 1) / 2


def _lag_strength(sizes: Floats, lag: Ints) -> Floats:
    """For each predictor, the size of the effects at its lag over that at the strongest lag."""
    totals = np.sqrt(np.bincount(lag, (sizes**2).sum(axis=0)))
    strongest = totals[1:].max(initial=0.0)
    return np.where((lag > 0) & (totals[lag] > 0), totals[lag] / max(strongest, 1e-300), 1.0)


def _common_share(paths: Paths) -> float:
    """The share of the errors' variance in one factor, beyond what noise puts there."""
    q = len(paths.noise)
    noise_edge = (1 + np.sqrt(q / paths.design.df)) ** 2
    return max(np.linalg.norm(paths.errors, 2) ** 2 - noise_edge, 0.0) / max(q - 1, 1)


def _ridge_sizes(design: Design) -> Floats:
    """Absolute ridge coefficients, discounted where few rows make them mostly noise."""
    left, values, right = np.linalg.svd(design.x, full_matrices=False)
    coef = (design.y.T @ left * (values / (values**2 + RIDGE))) @ right
    return np.abs(coef) * design.df / (design.df + AMPLE_ROWS * design.x.shape[1])


def _echo(scores: Floats, paths: Paths) -> Floats:
    """What clear partial correlations of the errors say about the directed edges.

    Effects that are faster than the sampling show mainly between errors. Where that is so, pairs
    with larger partial correlations have larger scores, and the slope says by how much. Half of a
    pair's gain goes to its two directions equally, and half in proportion to their scores.
    """
    q, pairs = len(scores), np.triu_indices(len(scores), 1)
    chance = np.sqrt(2 * np.log(q**2) / paths.design.df)  # Noise stays below it in all pairs.
    clear = np.maximum(np.abs(paths.coupling) - chance, 0.0) * (1 - np.eye(q))
    if not clear.any() or np.ptp(clear[pairs]) == 0:
        return np.zeros(scores.shape)
    both_ways = scores + scores.T
    slope = max(np.polyfit(clear[pairs], both_ways[pairs], 1)[0], 0.0)
    share = (0.5 + scores / np.where(both_ways > 0, both_ways, 1.0)) / 2
    return ECHO_GAIN * slope * clear * share * (scores > 0)
