"""Result files, written whole or not at all."""

import os
import uuid
from pathlib import Path

from gpu_localci.errors import InputError


def check_writable(path: str | Path) -> None:
    """Raise InputError now if `write_atomically` would fail later. Leaves nothing behind."""
    try:
        if os.path.isdir(path) or not os.path.basename(path):
            raise InputError(f"cannot write {str(path)!r}: it is not a file name; name a file")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another path")
        if not _is_stream(path):
            scratch = _scratch_beside(path)
            scratch.touch(exist_ok=False)
            scratch.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_atomically(path: str | Path, content: str | bytes | memoryview) -> None:
    """Write bytes or UTF-8 text so that a reader, or a crash, finds either the old file or the new one."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
            return
        scratch = _scratch_beside(path)
        try:
            with open(scratch, "xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(scratch, os.path.realpath(path))
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def _is_stream(path: str | Path) -> bool:
    """Pipes and devices must be written to, never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _scratch_beside(path: str | Path) -> Path:
    # A rename is atomic only within one file system, so links are followed first.
    return Path(os.path.realpath(path)).with_name(f".{uuid.uuid4().hex}.tmp")


def _unwritable(path: str | Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose a writable folder that exists")
