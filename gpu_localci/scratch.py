"""Scratch files of numbers. They have no name, so they vanish however the process ends."""

import os
import shutil
import tempfile
import weakref
from math import prod
from pathlib import Path

import numpy as np
import psutil
from pyscf import lib

from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.memory import DOUBLE, describe

CURE = "name a folder on a disk with room as scratch (--scratch), or raise max_memory (--max-memory)"


def scratch_folder(name: str | None) -> Path:
    """The named folder, or else PySCF's: $PYSCF_TMPDIR, $TMPDIR or the system's."""
    if name is not None and not (os.path.isdir(name) and os.access(name, os.W_OK)):
        raise InputError(f"the scratch folder {name} does not exist or is read-only; name one that can be written to")
    return Path(name or lib.param.TMPDIR).resolve()


def require_disk(folder: Path, needed: float) -> None:
    """Raise InsufficientMemoryError unless `needed` bytes can leave the memory for this folder."""
    mounts = [part for part in psutil.disk_partitions(all=True) if folder.is_relative_to(part.mountpoint)]
    if mounts and max(reversed(mounts), key=lambda part: len(part.mountpoint)).fstype in ("tmpfs", "ramfs"):
        cause = "is itself in memory"
    elif not os.access(folder, os.W_OK):
        cause = "cannot be written to"
    elif needed > (free := shutil.disk_usage(folder).free):
        cause = f"has {describe(free)} free"
    else:
        return
    raise InsufficientMemoryError(f"{describe(needed)} of integrals need scratch files, but {folder} {cause}: {CURE}")


class ScratchFile:
    """float64 values by their offset. Threads may read and write different parts at once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor, name = tempfile.mkstemp(dir=folder, prefix="gpu_localci-")
        os.unlink(name)
        weakref.finalize(self, os.close, self._descriptor)

    def write(self, offset: int, values: np.ndarray) -> None:
        data, position = np.ascontiguousarray(values, dtype=float).reshape(-1).view(np.uint8), DOUBLE * offset
        try:
            while len(data):
                done = os.pwrite(self._descriptor, data.data, position)
                data, position = data[done:], position + done
        except OSError as error:
            raise InsufficientMemoryError(
                f"a scratch file in {self._folder} failed: {error.strerror}; {CURE}"
            ) from None

    def read(self, offset: int, *shape: int) -> np.ndarray:
        values = np.empty(prod(shape))
        self.read_into(offset, values)
        return values.reshape(shape)

    def read_into(self, offset: int, values: np.ndarray) -> None:
        """Fill a flat, contiguous array."""
        data, position = values.view(np.uint8), DOUBLE * offset
        while len(data):
            done = os.preadv(self._descriptor, [data.data], position)
            assert done, "only what was written is read"
            data, position = data[done:], position + done
