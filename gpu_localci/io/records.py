"""The finished work of a scan or the like: named records in an HDF5 file that is replaced atomically.

HDF5's user block holds three lines of text: the format's name, its version, and the SHA-256 of the rest of the
file. So a foreign or damaged file is recognised before the HDF5 library reads any of it.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.output import check_writable, write_atomically

FORMAT_VERSION = 1
USER_BLOCK = 512


class UnsavedError(InputError):
    """A record that could not be written. The file still holds the earlier ones."""


class Record(NamedTuple):
    """`notes` must suit JSON."""

    notes: dict[str, Any]
    arrays: dict[str, np.ndarray]


class Records(dict[str, Record]):
    """The records that belong to `settings`, kept in memory and, with a `path`, on disk. Add to them with `put`.

    If `path` is a folder, the file in it is named after the settings. `kind` is the command that it serves.

    Raises:
        InputError: If the file exists but is damaged, or belongs to other settings. It is left as it is.
    """

    def __init__(self, path: str | os.PathLike[str] | None, settings: Mapping[str, Any], *, kind: str = "scan") -> None:
        self._kind = kind
        text = json.dumps(settings, sort_keys=True)
        self.path = None if path is None else Path(path)
        if self.path is None:
            return
        if self.path.is_dir():
            self.path /= f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:10]}.h5"
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"the checkpoint {self.path} is not a regular file; name a file or a folder")
        check_writable(self.path)
        if self.path.exists() and self.path.stat().st_size:
            self._image = BytesIO(_verified(self.path, kind))
            self._load(json.loads(text))
        else:
            self._image = BytesIO()
            with h5py.File(self._image, "w", userblock_size=USER_BLOCK) as file:
                file["settings"] = text
                file.create_group("records")

    def _load(self, settings: dict[str, Any]) -> None:
        with h5py.File(self._image, "r") as file:
            if different := _difference(json.loads(file["settings"][()]), settings):
                raise InputError(
                    f"the checkpoint {self.path} belongs to a {self._kind} with another setting of {different}; "
                    "repeat its command to resume it, or name another checkpoint"
                )
            for name, group in file["records"].items():
                arrays = {key: np.asarray(dataset[()]) for key, dataset in group["arrays"].items()}
                self[name] = Record(json.loads(group["notes"][()]), arrays)

    def put(self, name: str, notes: dict[str, Any], arrays: dict[str, np.ndarray] | None = None) -> Record:
        """Add or replace a record, and save it."""
        record = self[name] = Record(notes, arrays or {})
        if self.path is not None:
            with h5py.File(self._image, "r+") as file:
                file["records"].pop(name, None)
                group = file["records"].create_group(name)
                group["notes"] = json.dumps(notes)
                group.create_group("arrays").update(record.arrays)
            with self._image.getbuffer() as image:
                image[:USER_BLOCK] = _header(self._kind, image[USER_BLOCK:])
                try:
                    write_atomically(self.path, image)
                except InputError as error:
                    raise UnsavedError(str(error)) from None
        return record


def _signature(kind: str) -> bytes:
    return f"gpu_localci {kind}\n".encode()


def _header(kind: str, body: bytes | memoryview) -> bytes:
    lines = f"{FORMAT_VERSION}\n{hashlib.sha256(body).hexdigest()}\n".encode()
    return (_signature(kind) + lines).ljust(USER_BLOCK, b"\0")


def _verified(path: Path, kind: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            header = stream.read(USER_BLOCK)
            if not header.startswith(_signature(kind)):
                raise InputError(f"{path} exists and is not the checkpoint of a {kind}; name another file")
            body = stream.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    version = header.split(b"\n")[1]
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise InputError(f"the checkpoint {path} has the newer format {int(version)}; update gpu_localci to resume it")
    if header != _header(kind, body):
        raise InputError(f"the checkpoint {path} is damaged; move it away to start again, or restore a copy")
    return header + body


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """The name of the first setting that differs."""
    for name in sorted(stored.keys() | wanted.keys()):
        old, new = stored.get(name), wanted.get(name)
        if old != new:
            nested = isinstance(old, dict) and isinstance(new, dict)
            return f"{name}: {_difference(old, new)}" if nested else name  # type: ignore[arg-type]
    return None
