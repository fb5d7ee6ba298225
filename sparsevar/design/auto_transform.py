"""``transform="auto"``: whether to take each series' log, and whether to difference it."""

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.core.problem import COLLINEAR
from sparsevar.design.transforms import NAMED_CODES, Transform

FEWEST_CHANGES = 8  # A series with fewer is left as it is.
LOG_EVIDENCE = 2.0  # Of log-likelihood. Logs rule out values of zero or less, so they must earn it.
WINSORIZED = 0.025  # Of each tail, because one gross value makes any series look stationary.
# Under a unit root the statistic is about -3 for each mean removed (Harris and Tzavalis, 1999).
# With one mean these add up to Dickey and Fuller's critical value at 1%.
BIAS_PER_MEAN, MARGIN = 3.0, 17.0
ROWS_KEPT = 0.75  # By the test's lags, each of which loses the rows after every hole.


def choose_transform(values: Floats, replicate: Ints, place: Ints, differences: bool) -> Transform:
    """``place`` numbers the rows so that only neighbours in time differ by one."""
    before = np.where(np.diff(place, prepend=place[0]) == 1, np.arange(len(place)) - 1, -1)
    codes = []
    for column in values.T:
        series = np.append(np.where(np.isfinite(column), column, np.nan), np.nan)
        changes = series[:-1] - series[before]
        name = "none"
        if np.isfinite(changes).sum() >= FEWEST_CHANGES and np.nanmax(np.abs(changes)) > 0:
            logged = _is_multiplicative(series[:-1], series[before])
            levels = np.log(series[:-1]) if logged else series[:-1]
            differenced = differences and _has_unit_root(levels, before, replicate)
            name = (("none", "diff"), ("log", "log_diff"))[logged][differenced]
        codes.append(NAMED_CODES[name])
    return Transform(tuple(codes))


def _is_multiplicative(now: Floats, previous: Floats) -> bool:
    """Box and Cox's (1964) comparison of powers, by a Laplace likelihood of the changes."""
    if np.nanmin(now) <= 0:
        return False
    pairs = np.array([now, previous])[:, np.isfinite(now - previous)]
    pairs = pairs / np.exp(np.log(pairs).mean())  # Every power's Jacobian is then one.

    def loglike(levels: Floats) -> float:
        changes = levels[0] - levels[1]
        return -len(changes) * float(np.log(np.abs(changes - np.median(changes)).mean() + 1e-9))

    logs = loglike(np.log(pairs))
    # Near zero, logs magnify what square roots would not, such as an interest rate's small steps.
    near_zero = pairs.min() < 2 * np.median(np.abs(pairs[0] - pairs[1]))
    return logs > loglike(2 * np.sqrt(pairs) if near_zero else pairs) + LOG_EVIDENCE


def _has_unit_root(levels: Floats, before: Ints, replicate: Ints) -> bool:
    """The augmented Dickey-Fuller test in its coefficient form, which a drift does not mislead."""
    seen = np.isfinite(levels)
    levels = np.clip(levels, *np.quantile(levels[seen], [WINSORIZED, 1 - WINSORIZED]))
    counts = np.bincount(replicate, seen)
    means = np.bincount(replicate, np.where(seen, levels, 0)) / np.maximum(counts, 1)
    runs = np.count_nonzero(counts)
    past = [levels - means[replicate]]
    for _ in range(int(np.cbrt(seen.sum() / runs))):
        earlier = np.append(past[-1], np.nan)[before]
        if len(past) > 1 and np.isfinite(sum(past) + earlier).sum() < ROWS_KEPT * seen.sum():
            break
        past.append(earlier)
    rows = np.array(past)[:, np.isfinite(sum(past))]
    changes, count = rows[:-1] - rows[1:], rows.shape[1]
    design = np.column_stack([rows[1], *changes[1:]])
    pull, *momentum = np.linalg.lstsq(design - design.mean(axis=0), changes[0], COLLINEAR)[0]
    # A sample too short for any rejection keeps a series that halves its deviations at each step.
    critical = min(BIAS_PER_MEAN * runs + MARGIN * np.sqrt(runs), count / 2)
    return bool(count * pull >= -critical * abs(1 - sum(momentum)) and design[:, 0].any())
