"""Writing and reading the archive. The format is described in docs/saving.md."""

import io
import json
import os
import shutil
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparsevar.storage.codec import Decoder, Encoder

FORMAT, VERSION = "sparsevar", 1
MANIFEST = "manifest.json"


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """An earlier file at ``path`` is replaced only by a complete new one."""
    encoder = Encoder()
    manifest = {"format": FORMAT, "version": VERSION, "content": encoder.encode(content)}
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(MANIFEST, json.dumps(manifest, allow_nan=False))
                for number, array in enumerate(encoder.arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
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


def damaged(path: str | os.PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} is damaged, or is not a file written by a sparsevar result's save(). "
        "Restore it from a copy, or fit and save again."
    )


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    with open(Path(path).expanduser(), "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read(MANIFEST))
            ours, version = manifest["format"] == FORMAT, int(manifest["version"])
            if ours and version == VERSION:
                return _decode(archive, manifest["content"])
        except MemoryError:
            raise
        except Exception as error:  # Each decompressor and parser has errors of its own.
            raise damaged(path) from error
    if ours and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this sparsevar reads "
            f"({VERSION}). Upgrade sparsevar."
        )
    raise damaged(path)


def _decode(archive: zipfile.ZipFile, content: Any) -> dict[str, Any]:
    def array(number: int) -> np.ndarray:
        # Read whole, so that the member's checksum is verified.
        return np.lib.format.read_array(
            io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False
        )

    return dict(Decoder(array).decode(content))
