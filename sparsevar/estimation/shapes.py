"""Choosing a VAR penalty's shape: the own-lag weight, the lag decay and the random-walk target."""

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.estimation import criteria
from sparsevar.estimation.coefficient_path import CoefficientStep, search_coefficients
from sparsevar.estimation.grouping import Grouping
from sparsevar.estimation.problem import Candidate, Level, Shape
from sparsevar.estimation.sample import Sample
from sparsevar.estimation.tuning import Tuning
from sparsevar.parallel import parallel_map

# The first of each is presumed: as in the Minnesota prior, own and recent lags matter most.
CANDIDATES = ((0.2, 1.0, 0.05), (1.0, 0.0), (False, "persistent", True))
OWN_WEIGHT, LAG_DECAY, RANDOM_WALK = range(3)


def shaped_weights(grouping: Grouping, own_weight: float) -> Floats:
    weights = grouping.weights.copy()
    weights[grouping.own & (weights < np.inf)] *= own_weight
    return weights


def equation_units(tuning: Tuning, sample: Sample) -> Floats:
    return sample.noise if tuning.settings.equalize else np.ones(sample.q)


def separate_step(tuning: Tuning, shape: Shape) -> CoefficientStep:
    """The equations apart. Equalized, one level asks the same t-statistic of all of them."""
    grouping, weights, precisions = tuning.grouping, [], []
    shaped = shaped_weights(grouping, shape.own_weight)
    for sample in tuning.samples:
        noise = equation_units(tuning, sample)
        weights.append(shaped / grouping.by_equation(noise))
        precisions.append(np.diag(noise**-2.0))
    return CoefficientStep(tuning.regressions(shape), weights, precisions, coupled=False)


def _try_shape(
    tuning: Tuning, grid: Level, stage: str, shape: Shape
) -> tuple[Candidate, list[Candidate]]:
    apart = tuning.apart()
    fit = search_coefficients(apart, separate_step(apart, shape), grid, stage)
    assert fit.chosen is not None
    return fit.chosen, apart.candidates


def choose_shape(tuning: Tuning, grid: Level, stage: str) -> tuple[Shape, Candidate | None]:
    """Search one option at a time. Also returns the winning path's best row, if one was run.

    Under a criterion, each departure from the presumed shape costs as much as a parameter in BIC.
    """
    options, full = list(tuning.settings.shapes), tuning.samples[0]
    if not full.persistent.any():
        options[RANDOM_WALK] = options[RANDOM_WALK][:1]
    elif full.persistent.all():
        options[RANDOM_WALK] = options[RANDOM_WALK][:2]
    presumed = current = Shape(*(values[0] for values in options))
    if all(len(values) == 1 for values in options):
        return presumed, None

    toll = criteria.shape_toll(full) if tuning.criterion else 0.0
    tried: dict[Shape, tuple[float, Candidate]] = {}
    # The own weight comes twice, because its best value depends on the other two.
    for position in (OWN_WEIGHT, RANDOM_WALK, LAG_DECAY, OWN_WEIGHT):
        name = Shape._fields[position]
        rivals = [current._replace(**{name: value}) for value in options[position]]
        new = [shape for shape in rivals if shape not in tried]
        outcomes = parallel_map(_try_shape, (tuning, grid, stage), new, tuning.n_jobs)
        for shape, (chosen, candidates) in zip(new, outcomes, strict=True):
            tuning.candidates.extend(candidates)
            departures = sum(a != b for a, b in zip(shape, presumed, strict=True))
            tried[shape] = chosen.score + toll * departures, chosen
        for shape in rivals:
            if tried[shape][0] < tried[current][0] - 1e-9 * abs(tried[current][0]):
                current = shape
    return current, tried[current][1]
