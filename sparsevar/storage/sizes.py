"""Checking what a saved file declares, before any of it is allocated.

Compression alone cannot tell a damaged file from a sound one, because a sparse fit is nearly all
zeros. So what a file's own bytes do not pay for must be explained by the model's dimensions.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

Shape = tuple[int, ...]

FREE_BYTES = 2**21  # Any file may inflate to this size.
PLAIN_INFLATION = 16  # Measured numbers hardly compress, and text some tenfold.
MATRICES = 16  # Room for every member of an average to have its own matrices and weights.

# Fields whose axes must agree. Those that are not listed are bounded in total size only.
AXES = {
    "data.values": ("rows", "series"),
    "data.columns": ("series",),
    "data.times": ("rows",),
    "data.position": ("rows",),
    "data.replicate": ("rows",),
    "data.clock": ("rows",),
    "data.layout.rows": ("rows",),
    "data.exog": ("rows", "inputs"),
    "data.exog_columns": ("inputs",),
    "data.y": ("rows", "series"),
    "data.x": ("rows", "inputs"),
    "data.index": ("rows",),
    "specification.source": ("inputs",),
    "specification.partition": ("series", "inputs"),
    "options.weights": ("series", "shared"),
    "options.lift": ("series", "sources"),
    "options.precision": ("series", "series"),
    "options.precision_weights": ("series", "series"),
    "estimate.coef": ("series", "penalised"),
    "estimate.entries.counts": ("penalised",),
    "estimate.diagonal": ("series",),
    "estimate.free_coef": ("series", "free"),
    "estimate.intercept": ("series",),
    "estimate.precision": ("series", "series"),
    "estimate.sparse_coef": ("series", "penalised"),
    "estimate.outliers.bounds": ("series",),
    "estimate.outliers.odds": ("series",),
    "estimate.posterior.basis": ("terms", "directions"),
    "estimate.posterior.scores": ("directions", "varying"),
    "estimate.posterior.scatter": ("varying", "varying"),
    "estimate.posterior.sums": ("persistent", "directions"),
    "estimate.posterior.equations": ("varying",),
    "estimate.varying": ("series",),
}
# Fields that number groups from zero. Arrays as long as their largest number are made from them.
NUMBERINGS = {"data": ("replicate",), "specification": ("source", "partition")}


def allowance(file_size: int) -> int:
    """The bytes that a file may inflate to, whatever it holds."""
    return FREE_BYTES + PLAIN_INFLATION * file_size


class Sizes:
    """The dimensions that a manifest declares. ``shape_of`` reads an array member's header."""

    def __init__(self, content: Any, shape_of: Callable[[int], Shape], file_size: int) -> None:
        self._shape_of, self._members = shape_of, set[int]()
        self.lengths = dict.fromkeys(("rows", "series", "inputs", "penalised", "free"), 0)
        self.bytes = 0
        agreed: dict[str, int] = {}
        for field, shape in self._declared(content, ""):
            # An empty axis must not hide a huge one.
            self.bytes += 8 * math.prod(max(length, 1) for length in shape)
            for axis, length in zip(AXES[field], shape, strict=True) if field in AXES else ():
                if agreed.setdefault(axis, length) != length:
                    raise ValueError(f"{field} has {length} {axis}, not {agreed[axis]}.")
        self.lengths = {axis: agreed.get(axis, 0) for axis in self.lengths}
        rows, series, *predictors = self.lengths.values()
        explained = 8 * MATRICES * (rows + series) * (series + sum(predictors))
        if self.bytes > allowance(file_size) + explained:
            raise ValueError(f"It declares {self.bytes:,} bytes, far more than its model has.")

    def require_predictors(self, count: int) -> None:
        """``count`` comes from the model, which may or may not count its unpenalised terms."""
        penalised, free, rows = (self.lengths[axis] for axis in ("penalised", "free", "rows"))
        if not penalised <= count <= penalised + free or free > rows:
            raise ValueError(f"The estimate does not fit a model with {count} predictors.")

    def require_numberings(self, entry: str, fields: Any) -> None:
        for name in NUMBERINGS.get(entry, ()):
            numbers = fields.get(name)
            if numbers is None:
                continue
            if numbers.dtype.kind not in "iu" or ((numbers < 0) | (numbers > self.bytes)).any():
                raise ValueError(f"{entry}.{name} does not number groups.")

    def _declared(self, value: Any, field: str) -> Iterator[tuple[str, Shape]]:
        """Every array and index in an encoded value, with the dotted name of its field."""
        tag, body = next(iter(value.items())) if isinstance(value, dict) else (None, value)
        if tag == "array":
            if body in self._members:
                raise ValueError(f"Array {body} is used twice.")
            self._members.add(body)
            yield field, self._shape_of(body)
        elif tag == "index":
            yield from self._index(dict(body["dict"]), field)
        elif field in AXES and value is not None:
            raise ValueError(f"{field} is not an array.")
        elif tag == "dict":
            for name, item in body.items():
                yield from self._declared(item, f"{field}.{name}" if field else name)
        elif tag is not None:
            yield from self._declared(body, f"{field}.{tag}")
        elif isinstance(value, list):
            for item in value:
                if isinstance(item, dict | list):
                    yield from self._declared(item, field)

    def _index(self, parts: dict[str, Any], field: str) -> Iterator[tuple[str, Shape]]:
        if parts["kind"] == "multi":
            for level in parts.pop("levels"):
                yield from self._declared(level, field)
        elif parts["kind"] == "range":
            yield field, (len(range(*parts["values"])),)
        elif parts["kind"] == "labels":
            yield field, (len(parts["values"]),)
        else:
            yield from self._declared(parts.pop("values"), field)
        yield from self._declared({"dict": parts}, f"{field}.index")
