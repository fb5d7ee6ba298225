"""Choosing a VAR penalty's shape: the own-lag weight, the lag decay and the random-walk target."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation.coefficient_path import CoefficientStep, search_coefficients
from sparsevar.estimation.criteria import price
from sparsevar.estimation.problem import Candidate, Level, Shape
from sparsevar.estimation.sample import Sample
from sparsevar.estimation.tuning import Tuning
from sparsevar.options import Criterion
from sparsevar.parallel import parallel_map

# The search starts from the first of each, which favour own and recent lags as in the Minnesota
# prior.
CANDIDATES = ((0.2, 0.05, 1.0, 3.0), (1.0, 0.5, 0.0), (False, "persistent", True))
OWN_WEIGHT, LAG_DECAY, RANDOM_WALK = range(3)


def shaped_weights(tuning: Tuning, i: int, own_weight: float) -> Floats:
    """The weights on sample ``i``, before any that adapt to a pilot."""
    grouping = tuning.grouping.excluding(tuning.screened[i]) if tuning.screened else tuning.grouping
    weights = grouping.weights.copy()
    weights[grouping.own & (weights < np.inf)] *= own_weight
    return weights


def equation_units(tuning: Tuning, sample: Sample) -> Floats:
    return sample.noise if tuning.settings.equalize else np.ones(sample.q)


def separate_step(tuning: Tuning, shape: Shape) -> CoefficientStep:
    """The equations apart. Equalized, one level asks the same t-statistic of all of them."""
    grouping, weights, precisions = tuning.grouping, [], []
    for i, sample in enumerate(tuning.samples):
        noise = equation_units(tuning, sample)
        weights.append(shaped_weights(tuning, i, shape.own_weight) / grouping.by_equation(noise))
        precisions.append(np.diag(noise**-2.0))
    return CoefficientStep(tuning.regressions(shape), weights, precisions, coupled=False)


def _try_shape(
    tuning: Tuning, grid: Level, stage: str, shape: Shape
) -> tuple[Candidate, list[Candidate]]:
    apart = tuning.apart()
    fit = search_coefficients(apart, separate_step(apart, shape), grid, stage)
    assert fit.chosen is not None
    return fit.chosen, apart.candidates


def _strict_score(
    criterion: Criterion, full: Sample, random_walk: bool | str, rows: list[Candidate]
) -> float:
    """The best score that a target has reached, at BIC's price.

    Persistent series fit each other spuriously, which a pilot's low price would reward. And a
    random walk changes the long run, so it must win by a margin that grows with its series.
    """
    surcharge = max(np.log(full.n) - price(criterion, full.n), 0.0)
    margin = np.log(full.n) + full.persistent.sum() / 2 if random_walk else 0.0
    scores = (row.score + surcharge * row.df for row in rows if row.random_walk == random_walk)
    return float(min(scores) + margin)


def choose_shape(tuning: Tuning, grid: Level, stage: str) -> tuple[Shape, Candidate | None]:
    """Move one option at a time to a neighbouring candidate, while that scores better.

    Also returns the winning path's best row, if any path was run.
    """
    options, full = list(tuning.settings.shapes), tuning.samples[0]
    if not full.persistent.any():
        options[RANDOM_WALK] = options[RANDOM_WALK][:1]
    elif full.persistent.all():
        options[RANDOM_WALK] = options[RANDOM_WALK][:2]
    presumed = current = Shape(*(values[0] for values in options))
    if all(len(values) == 1 for values in options):
        return presumed, None

    tried: dict[Shape, tuple[Candidate, list[Candidate]]] = {}

    def score(shape: Shape, position: int) -> float:
        if position != RANDOM_WALK or tuning.criterion is None:
            return tried[shape][0].score
        rows = [row for _, path in tried.values() for row in path]
        return _strict_score(tuning.criterion, full, shape.random_walk, rows)

    # The own weight comes twice, because its best value depends on the other two.
    for position in (OWN_WEIGHT, RANDOM_WALK, LAG_DECAY, OWN_WEIGHT):
        name, previous = Shape._fields[position], None
        while current != previous:
            previous, values = current, options[position]
            if position != RANDOM_WALK:
                rung = sorted(values).index(current[position])
                values = tuple(sorted(values)[max(rung - 1, 0) : rung + 2])
            rivals = [current._replace(**{name: value}) for value in values]
            new = [shape for shape in rivals if shape not in tried]
            outcomes = parallel_map(_try_shape, (tuning, grid, stage), new, tuning.n_jobs)
            for shape, (chosen, candidates) in zip(new, outcomes, strict=True):
                tuning.candidates.extend(candidates)
                tried[shape] = chosen, candidates
            for shape in rivals:
                standing = score(current, position)
                if score(shape, position) < standing - 1e-9 * abs(standing):
                    current = shape
    return current, tried[current][0]
