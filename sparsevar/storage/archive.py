"""Writing and reading the archive. The format is described in docs/saving.md."""

import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparsevar.core.memory import MemoryLimitError
from sparsevar.storage.codec import Decoder, Encoder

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

FORMAT, VERSION = "sparsevar", 3
MANIFEST = "manifest.json"
MOST_DEFLATION = 1032  # The deflate format cannot shrink anything further.

# Checking what a saved file declares, before any of it is allocated.
#
# Compression alone cannot tell a damaged file from a sound one, because a sparse fit is nearly all
# zeros. So what a file's own bytes do not pay for must be explained by the model's dimensions.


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


def _packing(content: Any, arrays: list[np.ndarray]) -> int:
    """The compression under which ``load`` accepts this content. It raises if there is none."""

    def check_sizes(file_size: int) -> None:
        Sizes(content, lambda number: arrays[number].shape, file_size)

    try:
        Decoder(arrays.__getitem__).decode(content)
        with suppress(ValueError):
            check_sizes(0)
            return zipfile.ZIP_DEFLATED
        # The model's dimensions do not explain the arrays, so the file's own size has to.
        check_sizes(sum(array.nbytes for array in arrays) + len(json.dumps(content)))
        return zipfile.ZIP_STORED
    except Exception as error:
        raise TypeError(
            f"This result cannot be saved, because it could not be read again: {error}. Use plain "
            "labels, and a time zone and a frequency that pandas knows by name."
        ) from error


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """An earlier file at ``path`` is replaced only by a complete new one."""
    encoder = Encoder()
    manifest = {"format": FORMAT, "version": VERSION, "content": encoder.encode(content)}
    packing = _packing(manifest["content"], encoder.arrays)
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w", packing, compresslevel=1) as archive:
                for number, array in enumerate(encoder.arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
                manifest["checksum"] = checksum(manifest["content"], archive)
                text = json.dumps(manifest, allow_nan=False)
                # Many equal labels could compress further than a reader accepts.
                long = len(text) > FREE_BYTES
                archive.writestr(MANIFEST, text, zipfile.ZIP_STORED if long else packing)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # Saving again must not open a private file to others.
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        reason = error.strerror or error
        message = f"Could not save to {path}: {reason}. Any earlier file there is unchanged"
        raise OSError(error.errno, message) from error
    finally:
        with suppress(OSError):
            draft.unlink()


class Saved:
    """An open file whose declared sizes have been checked, and of which no array has been read."""

    def __init__(self, archive: zipfile.ZipFile, manifest: dict[str, Any], file_size: int) -> None:
        self._archive, content = archive, manifest["content"]
        sealed = manifest["version"] > 1 or "checksum" in manifest
        if sealed and manifest["checksum"] != checksum(content, archive):
            raise ValueError("The checksum does not match.")
        self.sizes = Sizes(content, self._shape, file_size)
        self._entries = content["dict"]

    def __getitem__(self, entry: str) -> Any:
        value = Decoder(self._array).decode(self._entries[entry])
        self.sizes.require_numberings(entry, value)
        return value

    def _shape(self, number: int) -> Shape:
        info = self._archive.getinfo(f"{number}.npy")
        with self._archive.open(info) as member:
            if np.lib.format.read_magic(member) != (1, 0):  # Later headers can be of any length.
                raise ValueError(f"Array {number} has a foreign header.")
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            held = info.file_size - member.tell()
        plain = dtype.kind in "biufmM" and min(shape, default=0) >= 0
        if not plain or math.prod(shape) * dtype.itemsize != held:
            raise ValueError(f"Array {number} is not what its header declares.")
        return shape

    def _array(self, number: int) -> np.ndarray:
        with self._archive.open(f"{number}.npy") as member:  # Its end verifies the zip's checksum.
            return np.lib.format.read_array(member, allow_pickle=False)


def checksum(content: Any, archive: zipfile.ZipFile) -> int:
    """Ties the content to its arrays, which the zip format only checks one by one."""
    arrays = {info.filename: info.CRC for info in archive.infolist() if info.filename != MANIFEST}
    return zlib.crc32(json.dumps([content, arrays], sort_keys=True).encode())


def _manifest(archive: zipfile.ZipFile, file_size: int) -> dict[str, Any]:
    members = archive.infolist()
    if sum(info.compress_size for info in members) > file_size or any(
        info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        or info.file_size > MOST_DEFLATION * info.compress_size
        for info in members
    ):
        raise ValueError("The members are not what the archive declares.")
    size = archive.getinfo(MANIFEST).file_size
    if size > allowance(file_size):
        raise ValueError("The manifest is too large.")
    with archive.open(MANIFEST) as member:
        manifest = json.loads(member.read(size))  # Without a size, zipfile inflates all there is.
    if manifest["format"] != FORMAT or manifest["version"] < 1:
        raise ValueError("The format is another program's.")
    return dict(manifest)


@contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except MemoryLimitError as error:
        raise ValueError(
            f"{path} needs more memory to fill its holes than the limit allows. If you trust the "
            "file, raise load(memory_limit=...)."
        ) from error
    except Exception as error:  # Each decompressor and parser has errors of its own.
        raise ValueError(
            f"{path} is damaged, or is not a file written by a sparsevar result's save(). "
            "Restore it from a copy, or fit and save again."
        ) from error


@contextmanager
def opened(path: str | os.PathLike[str], memory_limit: float) -> Iterator[Saved]:
    """Any error within the block is reported as damage to the file."""
    with open(Path(path).expanduser(), "rb") as file:
        file_size = os.fstat(file.fileno()).st_size
        with _blaming(path):
            archive = zipfile.ZipFile(file)
            manifest = _manifest(archive, file_size)
        if manifest["version"] > VERSION:
            raise ValueError(
                f"{path} has format version {manifest['version']}, which is newer than this "
                f"sparsevar reads ({VERSION}). Upgrade sparsevar."
            )
        with _blaming(path):
            saved = Saved(archive, manifest, file_size)
        if saved.sizes.bytes > memory_limit * 1e9:
            raise ValueError(
                f"{path} needs about {saved.sizes.bytes / 1e9:.3g} GB of memory, and the limit is "
                f"{memory_limit:g} GB. If you trust the file, raise load(memory_limit=...)."
            )
        with _blaming(path):
            yield saved
