"""Numbers and missing cells as people write them, codes such as -99.99 included."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from sparsevar.arrays import Floats

PLACEHOLDER = re.compile(r"(?i)\W*|#.*|<?n\.?/?[ad]\.?>?|nan|nat|null|missing|[-+]?inf|: \w+")
_WRITTEN = re.compile(
    r"(?P<before>\(?[-+]?(?:[$€£¥₹] ?)?[-(]?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<after>[-)]?)"
    r"(?P<unit> ?[%$€£¥*]|[KMB]| (?:[^\W\d]|[°/]){1,4}|)(?P<close>\)?)"
)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9}
_TRUTH = {"true": "1", "false": "0"}
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class Number(NamedTuple):
    digits: str
    exponent: str
    factor: float  # The sign, and any multiple.
    unit: str

    def allows(self, decimal: str) -> bool:
        """Whether the digits are grouped rightly if this is the decimal mark."""
        return _DIGITS[decimal].fullmatch(self.digits) is not None

    def value(self, decimal: str) -> float:
        digits = re.sub(rf"[^\d{decimal}]", "", self.digits).replace(",", ".")
        return self.factor * float(digits + self.exponent)


def as_number(cell: str) -> Number | None:
    """The parts of a cell such as "1,234.5", "($3)", "0,7 %" or "1.2M"; None for other text."""
    cell = unicodedata.normalize("NFKC", _TRUTH.get(cell.lower(), cell)).translate(_SIGNS)
    match = _WRITTEN.fullmatch(cell)
    if match is None or cell.count("(") != cell.count(")"):
        return None
    sign = -1.0 if {"-", "("} & set(match["before"] + match["after"]) else 1.0
    multiple = _MULTIPLES.get(match["unit"], 1.0)
    unit = match["unit"].strip() if multiple == 1 else ""
    number = Number(match["digits"], match["exponent"] or "", sign * multiple, unit)
    return number if number.allows(".") or number.allows(",") else None


# Numbers that stand for missing cells, such as -99.99.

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
