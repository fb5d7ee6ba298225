"""A ranking of all directed pairs, by one rule whose parts the data weigh.

Tables here are [target, source]. Time and memory are in proportion to their size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sparsevar.arrays import Bools, Floats, Ints
from sparsevar.core.problem import Problem
from sparsevar.design.timeline import Timeline
from sparsevar.inference.design import AMPLE_ROWS, Design, unit_columns
from sparsevar.inference.regressions import least_squares
from sparsevar.inputs.names import Labels
from sparsevar.parallel import parallel_map
from sparsevar.solvers.blocks import decompose
from sparsevar.solvers.coefficients import BlockSolver
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.precision import PrecisionSolver

# The path's penalties, as the t statistic that an edge needs in order to enter.
THRESHOLDS = (3.0, 1.8, 1.1)
ROUGHEST, MAX_SWEEPS = 0.05, 200  # The roughest solution is this near, in standard errors.
COSTLY_SIZE = 3e6  # Coefficients. A dozen series then get eight digits, and a hundred get four.
GRADIENT_WEIGHT = 1e-4  # Puts pairs that never enter in order, but below nearly all that do.
LEAST_NOISE = 1e-4  # Of a response's standard deviation, so that an exact fit has finite weight.
BLOCK_SIZE = 200  # Targets that are solved together, where only some series are sources.

FOLDS = 5  # A subsample leaves out one: enough to vary the order of entry, and lose little.
OWN_WEIGHT = 0.4  # Own lags are penalised lightly, so that a source is ranked by what it adds.
DOMINANT_SHARE = 0.5  # A common factor with this share of the errors' variance dominates them.
LAG_RIDGE, WITHIN_RIDGE = 0.3, 1.0  # On the correlation scale.
WITHIN_GAIN = 100.0  # Set on the benchmarks. Half or twice this changes most of them by under 5%.


class Ranking(NamedTuple):
    scores: Floats
    pairs: Bools  # Those of two different series that the weights allow.
    unreliability: float  # The share of sampling error in the variance of the lagged effects.


@dataclass(frozen=True, eq=False)
class Paths:
    """Group-lasso paths of every target on the shared predictors, and on its own lags."""

    design: Design
    shared: Ints  # The predictors that every equation has.
    membership: sparse.csr_array  # [shared predictor, source]
    weights: Floats  # [target, shared predictor], on the penalty.
    scale: Floats  # Of each predictor. Within a group, it divides the predictor's penalty.
    noise: Floats  # Each error's standard deviation given the others, over its response's.
    coupling: Floats | None = None  # The errors' precision with a unit diagonal, unless diagonal.

    @property
    def blocks(self) -> list[Ints]:
        """The targets that are solved together: all, unless some have predictors of their own."""
        q, whole = len(self.noise), len(self.shared) == len(self.scale)
        return np.array_split(np.arange(q), 1 if whole else -(-q // BLOCK_SIZE))

    @property
    def tolerance(self) -> float:
        """A ranking needs few digits, so only small problems, where they are cheap, get many."""
        return min((self.weights.size / COSTLY_SIZE) ** 2, ROUGHEST / np.sqrt(self.design.df))

    def _columns(self, targets: Ints) -> Ints:
        """The predictors of these targets, with each group's together."""
        columns = np.union1d(self.shared, np.flatnonzero(np.isin(self.design.own, targets)))
        return columns[np.argsort(self.design.source[columns], kind="stable")]

    def _solvers(self, targets: Ints, subsamples: list[Ints]) -> Iterator[BlockSolver]:
        design, columns = self.design, self._columns(targets)
        firsts, scale = np.unique(design.source[columns], return_index=True)[1], self.scale[columns]
        own = design.own[columns] == targets[:, None]
        weights = np.where(own, 1.0, np.inf)
        weights[:, self._places(columns)] = self.weights[targets]
        weights = np.minimum.reduceat(weights * np.where(own, OWN_WEIGHT, 1.0), firsts, axis=1)
        weights *= np.sqrt(np.add.reduceat(scale**2, firsts))
        root = np.sqrt(len(design.x))
        x, y = (
            design.x[:, columns] * scale * root,
            design.y[:, targets] * root / self.noise[targets],
        )
        identity = np.eye(len(targets))
        for rows in subsamples:
            gram = Gram(np.ascontiguousarray(x[rows]))
            groups = decompose(gram, np.append(firsts, len(columns)))
            solver = BlockSolver(gram, y[rows].T @ gram.x / len(rows), groups, weights)
            solver.set_precision(identity, np.ones(len(targets)))
            if self.coupling is not None:  # From zero, strongly coupled equations converge slowly.
                solver.solve(THRESHOLDS[0] / np.sqrt(design.df), self.tolerance, MAX_SWEEPS)
                solver.set_precision(self.coupling, solver.noise)
            yield solver

    def _places(self, columns: Ints) -> Ints:
        """Of the shared predictors among ``columns``."""
        order = np.argsort(columns)
        return order[np.searchsorted(columns[order], self.shared)]

    def errors(self, targets: Ints) -> Floats:
        """Least-squares residuals on the predictors that clear the universal threshold."""
        design = self.design
        [solver] = self._solvers(targets, [np.arange(len(design.x))])
        threshold = np.sqrt(2 * np.log(len(self.shared) + 1) / design.df)
        solver.solve(threshold, self.tolerance, MAX_SWEEPS)
        x, y = design.x[:, self._columns(targets)], design.y[:, targets]
        return y - x @ least_squares(x.T @ x, y.T @ x, solver.coef != 0).T

    def sizes(self, targets: Ints, subsamples: list[Ints]) -> Iterator[Floats]:
        """[target, shared predictor] of each subsample: the path's mean absolute coefficient."""
        places = self._places(self._columns(targets))
        units = self.scale[self.shared] * self.noise[targets, None]
        for solver in self._solvers(targets, subsamples):
            total = np.zeros(solver.coef.shape)
            for threshold in THRESHOLDS:
                solver.solve(threshold / np.sqrt(self.design.df), self.tolerance, MAX_SWEEPS)
                total += np.abs(solver.coef)
            total += GRADIENT_WEIGHT * np.abs(solver.descent)
            yield total[:, places] * units / len(THRESHOLDS)

    def by_source(self, sizes: Floats) -> Floats:
        return np.sqrt(sizes**2 @ self.membership)

    def sums(self, task: tuple[Ints, list[Ints]]) -> Floats:
        """[2, target, source]: of the sizes and of their squares, over the subsamples."""
        total = np.zeros((2, len(task[0]), self.membership.shape[1]))
        for sizes in map(self.by_source, self.sizes(*task)):
            total += sizes, sizes**2
        return total


def rank_pairs(
    problem: Problem,
    labels: Labels,
    weights: Floats | None,
    n_resamples: int,
    seed: int = 0,
    n_jobs: int | None = 1,
) -> Ranking:
    """The sources are the problem's regulators, or else all the nodes.

    ``weights`` [target, shared predictor] are the user's, on the penalty.
    """
    design, node, q = Design.of(problem), labels.node, len(problem.names)
    shared = np.flatnonzero(problem.shared)
    sources = np.arange(len(labels.nodes)) if problem.regulators is None else problem.regulators
    member = node[shared, None] == sources
    weights = np.ones((q, len(shared))) if weights is None else _relative(weights)
    paths = Paths(
        design, shared, sparse.csr_array(member * 1.0), weights, np.ones(len(node)), np.ones(q)
    )
    if not (member.any() and design.x.any() and design.y.any()):
        return Ranking(np.zeros((q, len(sources))), np.zeros((q, len(sources)), bool), 1.0)
    first = member.argmax(axis=0)  # Each source's first predictor, among the shared ones.
    series = problem.own[shared[first]]  # The target that each source is, or -1.
    allowed = (paths.by_source(1.0 * (weights < np.inf)) > 0) & (design.y_scale > 0)[:, None]
    pairs = allowed & (series != np.arange(q)[:, None]) & (design.x_scale[shared[first]] > 0)

    paths, errors, noise = _with_errors(paths)
    # The effect of one shock to the source, against the geometric mean of the target's standard
    # deviation and its error's: halfway between the effect's size and its significance.
    units = allowed * np.where(series >= 0, noise[series], 1.0) / np.sqrt(noise[:, None])
    # A hidden common driver makes false hubs of the series that reflect it best. So where the
    # errors show one, hubs count for less, and a dense estimate, which spreads it out, for more.
    hidden = min(_common_share(errors, design.df) / DOMINANT_SHARE, 1.0)

    paths = _after_pilot(paths, problem.lag, units, pairs, 1 - hidden)
    sizes, variances = _resampled(paths, problem.rows.units(), n_resamples, seed, n_jobs)
    unreliability = _unreliability((sizes * units)[pairs], (variances * units**2)[pairs])

    trust = 2 / (1 + weights)  # The user's weights act on the ridge estimates as on a penalty.
    if hidden:
        dense = paths.by_source(_ridge(design.x[:, shared], design.y, LAG_RIDGE)[0] * trust)
        # With few rows for each predictor, ridge coefficients are mostly noise.
        sizes += dense * hidden * design.df / (design.df + AMPLE_ROWS * len(shared))
    scores = sizes * units
    scores *= _source_strength(scores, pairs) ** ((1 - hidden) / 2)
    if problem.lag.any() and pairs.any():
        within, strength = _within_step(problem, design, series, pairs)
        within *= trust[:, first]
        # They count where they are strong and the lagged effects are mostly noise.
        weight = WITHIN_GAIN * unreliability**2 * strength * np.linalg.norm(scores[pairs])
        scores = np.hypot(scores, within * weight / max(np.linalg.norm(within), 1e-300))
    return Ranking(scores, pairs, unreliability)


def padded_problem(timeline: Timeline) -> Problem:
    """The timeline's problem, on every row that has its shortest lag.

    Dropping a course's first rows, where a stimulus acts most, would let surplus lags spoil a
    ranking. So the earliest value stands in for each absent lag, and a dummy marks that it does.
    """
    orders = timeline.lag_orders
    problem = replace(timeline, terms=replace(timeline.terms, lag_orders=orders[:1])).problem()
    previous, series = problem.rows.earlier(np.ones(1, int))[:, 0], np.flatnonzero(problem.lag)
    rows, blocks, free = np.arange(len(previous)), [problem.x], [problem.free]
    for lag in range(orders[0] + 1, orders[-1] + 1):
        absent = previous[rows] < 0
        rows = np.where(absent, rows, previous[rows])
        if lag in orders:
            blocks.append(problem.x[np.ix_(rows, series)])
            free.append(absent[:, None])
    columns = np.append(np.arange(len(problem.lag)), np.tile(series, len(orders) - 1))
    lags = np.append(problem.lag, np.repeat(orders[1:], len(series)))
    return replace(
        problem.with_predictors(columns), x=np.hstack(blocks), free=np.hstack(free), lag=lags
    )


def _relative(weights: Floats) -> Floats:
    """Only the ratios of the user's weights matter, because the path sets the level."""
    ordinary = weights[(weights > 0) & (weights < np.inf)]
    return weights / (np.median(ordinary) if ordinary.size else 1.0)


def _with_errors(paths: Paths) -> tuple[Paths, Floats, Floats]:
    """Paths that the errors' precision weights; the errors at length one; and their sizes."""
    for _ in range(2):  # The first penalty is too large, as it takes all variance for noise.
        errors, noise = unit_columns(np.hstack([paths.errors(block) for block in paths.blocks]))
        paths = replace(paths, noise=np.maximum(noise, LEAST_NOISE))
    noise, q = paths.noise, len(noise)
    if len(paths.shared) < len(paths.scale):  # A precision would be of size targets by targets.
        return paths, errors, noise
    correlation = errors.T @ errors
    np.fill_diagonal(correlation, 1.0)
    # About the largest correlation that noise makes with any one error.
    penalty = np.sqrt(np.log(q) / paths.design.df) * (1 - np.eye(q))
    precision = PrecisionSolver().solve(correlation, penalty, paths.tolerance, MAX_SWEEPS).precision
    roots = np.sqrt(precision.diagonal())
    return (
        replace(paths, noise=noise / roots, coupling=precision / np.outer(roots, roots)),
        errors,
        noise,
    )


def _after_pilot(paths: Paths, lag: Ints, units: Floats, pairs: Bools, hub_power: float) -> Paths:
    """With lighter penalties on the sources and the lags that matter in a fit of all rows."""
    design, shared, membership = paths.design, paths.shared, paths.membership
    every_row = [np.arange(len(design.x))]
    pilot = np.vstack([next(paths.sizes(targets, every_row)) for targets in paths.blocks])
    hubs = _source_strength(paths.by_source(pilot) * units, pairs) ** hub_power
    own = design.own[shared] == np.arange(len(pilot))[:, None]
    weights = paths.weights / np.where(own, 1.0, 1 + membership @ (hubs - 1))
    scale = _lag_strength(pilot * ((units * pairs) @ membership.T), lag[shared], lag)
    return replace(paths, weights=weights, scale=scale)


def _resampled(
    paths: Paths, units: Ints, n_resamples: int, seed: int, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """The sizes' mean over subsamples, and their sampling variance by the grouped jackknife."""
    count, blocks = max(n_resamples, 2), paths.blocks
    rng, folds = np.random.default_rng(seed), min(FOLDS, units.max() + 1)
    subsamples: list[Ints] = []
    while len(subsamples) < count:  # Every unit is left out equally often.
        fold = rng.permutation(units.max() + 1)[units] % folds
        subsamples += [np.flatnonzero(fold != each) for each in range(folds)]
    del subsamples[count:]
    batches = [subsamples] if len(blocks) > 1 else [[rows] for rows in subsamples]
    tasks = [(targets, batch) for targets in blocks for batch in batches]
    totals = np.zeros((2, len(paths.noise), paths.membership.shape[1]))
    sums = parallel_map(Paths.sums, (paths,), tasks, n_jobs, "edge scores")
    for part, (targets, _) in zip(sums, tasks, strict=True):
        totals[:, targets] += part
    mean, squares = totals / count
    return mean, (squares - mean**2) * (folds - 1)


def _unreliability(sizes: Floats, variances: Floats) -> float:
    """Sampling variance, over the variance among the pairs in one subsample."""
    if sizes.size < 2:
        return 0.0
    total = sizes.var() + variances.mean() / (FOLDS - 1)
    return float(np.clip(variances.mean() / max(total, 1e-300), 0, 1))


def _source_strength(sizes: Floats, pairs: Bools) -> Floats:
    """Each source's mean effect over that of the average source: real networks have hubs.

    It is shrunk toward one by the share of the differences that chance explains, and then halfway,
    so that no source is ruled out.
    """
    counts, strength = pairs.sum(axis=0), np.ones(pairs.shape[1])
    if np.count_nonzero(used := counts > 1) > 1:
        sizes, pairs = sizes[:, used], pairs[:, used]
        means = sizes.mean(axis=0, where=pairs)
        chance = np.mean(sizes.var(axis=0, ddof=1, where=pairs) / counts[used])
        if means.var() > chance:
            strength[used] += (1 - chance / means.var()) * (means / means.mean() - 1) / 2
    return strength


def _lag_strength(effects: Floats, their_lags: Ints, lags: Ints) -> Floats:
    """For each of ``lags``, the size of the effects at that lag over that at the strongest."""
    totals = np.sqrt(np.bincount(their_lags, (effects**2).sum(axis=0), lags.max() + 1))
    strongest = totals[1:].max(initial=0.0)
    return np.where((lags > 0) & (totals[lags] > 0), totals[lags] / max(strongest, 1e-300), 1.0)


def _common_share(errors: Floats, df: int) -> float:
    """The share of the errors' variance in one factor, beyond what noise puts there."""
    q = errors.shape[1]
    return max(np.linalg.norm(errors, 2) ** 2 - (1 + np.sqrt(q / df)) ** 2, 0.0) / max(q - 1, 1)


def _ridge(x: Floats, y: Floats, penalty: float) -> tuple[Floats, Floats]:
    """Coefficients [response, predictor], and those that each predictor would have on itself."""
    left, values, right = np.linalg.svd(x, full_matrices=False)
    shrunk = values / (values**2 + penalty)
    return (y.T @ left * shrunk) @ right, (shrunk * values) @ right**2


def _within_step(
    problem: Problem, design: Design, series: Ints, pairs: Bools
) -> tuple[Floats, float]:
    """Effects within a step, and the mean squared correlation of the pairs' innovations.

    A gene that answers its regulator faster than the samples come moves with it in the same step.
    Half of each own lag is taken out: levels alone confound, and innovations alone are noisy.
    """
    latest = np.flatnonzero(problem.lag == problem.lag[problem.lag > 0].min())
    past = design.x[:, latest[np.argsort(problem.own[latest])]]
    carried = past * np.einsum("tk,tk->k", past, design.y)
    innovations, moves = (unit_columns(design.y - share * carried)[0] for share in (1, 0.5))
    squares = (innovations.T @ innovations[:, series])[pairs] ** 2
    used = pairs.any(axis=0)
    coef, itself = _ridge(moves[:, series] * used, moves, WITHIN_RIDGE)
    coef[series] /= 1 - itself[:, None]  # As if no source were among its own predictors.
    return np.abs(coef) * pairs, max(float(squares.mean()) - 1 / design.df, 0.0)


# Outside evidence for edges, weighed by how well it agrees with the data's own ranking.
#
# Both are put on one scale, the surprisal: minus the log of the share of pairs that rank as high.
# Their weighted sum is then Fisher's combination of two independent p-values.

TOP_PER_TARGET = 2  # The data's best pairs, this many for each target, stand in for the true edges.
CHANCE = 3.0  # Agreement with a smaller squared z statistic counts for nothing.
LEAST_RELIABILITY = 0.25
TILTS = np.linspace(0.0, 3.0, 31)


def _surprisals(values: Floats, pairs: Bools) -> Floats:
    """Zero outside ``pairs``."""
    _, place, counts = np.unique(values[pairs], return_inverse=True, return_counts=True)
    surprisals = np.zeros(values.shape)
    surprisals[pairs] = np.log(len(place) / np.cumsum(counts[::-1])[::-1])[place]
    return surprisals


def evidence_lift(ranking: Ranking, evidence: Floats) -> Floats:
    """[target, source]: what ``evidence`` adds to each pair's surprisal.

    Negative evidence may mean repression or doubt, so it is weighed apart from the positive.
    """
    scores, pairs, unreliability = ranking
    lift = np.zeros(pairs.shape)
    if np.count_nonzero(pairs) < 2:
        return lift
    cut = np.log(max(pairs.sum() / (TOP_PER_TARGET * len(pairs)), 2))
    top = np.maximum(_surprisals(scores, pairs) - cut, 0.0)
    for part in (np.maximum(evidence, 0), np.maximum(-evidence, 0)):
        if (surprisals := _surprisals(part, pairs)).any() and top.any():
            lift += surprisals * _agreement(top, surprisals, pairs)
    # Errors in the data's ranking hide part of the agreement, and make the evidence matter more.
    return lift / max(1 - unreliability, LEAST_RELIABILITY)


def _agreement(top: Floats, surprisals: Floats, pairs: Bools) -> float:
    """The log likelihood ratio for each unit of surprisal, shrunk by what chance explains."""
    values, counts = np.unique(surprisals[pairs], return_counts=True)
    centred = (surprisals - surprisals[pairs].mean()) * pairs
    # Evidence often comes in whole regulons, so chance includes giving them to the wrong sources.
    matches = top.T @ centred
    total, wrong = matches.trace(), np.sum(matches**2) - np.sum(matches.diagonal() ** 2)
    variance = max(np.sum(top**2) * centred[pairs].var(), wrong / max(len(matches) - 1, 1))
    if total <= np.sqrt(CHANCE * variance):
        return 0.0
    # The exponential tilt that gives the surprisals the mean that they have in the top pairs.
    tilted = (counts * np.exp(tilt * (values - values[-1])) for tilt in TILTS)
    means = [np.average(values, weights=weights) for weights in tilted]
    tilt = np.interp(np.average(surprisals, weights=top), means, TILTS)
    return float(tilt * (1 - CHANCE * variance / total**2))


def penalty_factors(problem: Problem, node: Ints, lift: Floats) -> Floats:
    """[target, shared predictor]. Good evidence about halves a pair's penalty."""
    sources = np.arange(lift.shape[1]) if problem.regulators is None else problem.regulators
    source = pd.Index(sources).get_indexer(node[problem.shared])
    return np.where(source >= 0, 2 / (2 + lift[:, source]), 1.0)


def edge_scores(
    problem: Problem,
    labels: Labels,
    weights: Floats | None,
    lift: Floats | None,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
) -> Floats:
    """[source, target]: the data's ranking, with the ``lift`` of any evidence added."""
    if lift is not None:  # The fit's weights hold it too, and it must count only once.
        weights = weights / penalty_factors(problem, labels.node, lift)
    scores, pairs, _ = rank_pairs(problem, labels, weights, n_resamples, seed, n_jobs)
    return (scores if lift is None else _surprisals(scores, pairs) + lift * pairs).T
