"""Numbers and missing cells as people write them."""

import re
import unicodedata
from typing import NamedTuple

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
