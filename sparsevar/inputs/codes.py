"""Numbers that stand for missing cells, such as -99.99."""

import re

import numpy as np

from sparsevar.arrays import Floats

_NINES = re.compile(r"-9|-?9\.?9[9.]*")
# Standard deviations between a code and the nearest other value: NEAR if its digits or its sign
# give it away already, FAR otherwise.
NEAR, FAR = 1, 4
LONGEST_RATING = 12  # Longer scales are sliders or percentages, on which 99 is an answer.


def find_codes(values: Floats) -> dict[float, list[int]]:
    """Each extreme value that looks like a code, and the columns in which it does."""
    ends = np.stack([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
    round_ = (ends == np.round(ends, 2)) & np.isfinite(ends) & ((ends <= -1) | (ends >= 99))
    codes: dict[float, list[int]] = {}
    for i, j in np.argwhere(round_).tolist():
        if _is_code(values[:, j], ends[i, j]):
            codes.setdefault(float(ends[i, j]), []).append(j)
    for code in [code for code in codes if 0 < code <= 100]:
        own = values[:, codes[code]]
        neighbours = (values >= 90) & (values <= 100) & (values != code)
        if neighbours.any() or (own[own != code] > LONGEST_RATING).any():
            del codes[code]
    return codes


def is_customary(code: float) -> bool:
    """Whether a code is a row of nines that no rating scale reaches."""
    return bool(_NINES.fullmatch(f"{code:.10g}")) and not -99 < code <= 100


def _is_code(column: Floats, value: float) -> bool:
    rest = column[np.isfinite(column) & (column != value)]
    if len(rest) < (2 if is_customary(value) else 5) or not rest.std():
        return False
    distance, repeated = abs(rest - value).min() / rest.std(), np.sum(column == value) > 1
    if _NINES.fullmatch(f"{value:.10g}") and (repeated or abs(value) >= 99):
        return bool(distance > (NEAR if repeated and value != -9 else FAR))
    if not (repeated and value % 1 == 0):
        return False
    if value < -10 and rest.min() >= 0:  # In a quantity that is never negative.
        return bool(distance > NEAR / 2)
    return bool(distance > FAR and (abs(value) > 100 or value < 0 <= rest.min()))
