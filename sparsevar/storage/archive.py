"""Writing and reading the archive. The format is described in docs/saving.md."""

import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparsevar.core.memory import MemoryLimitError
from sparsevar.storage.codec import Decoder, Encoder
from sparsevar.storage.sizes import FREE_BYTES, Shape, Sizes, allowance

FORMAT, VERSION = "sparsevar", 3
MANIFEST = "manifest.json"
MOST_DEFLATION = 1032  # The deflate format cannot shrink anything further.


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
