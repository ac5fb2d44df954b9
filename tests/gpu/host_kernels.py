"""The CUDA sources, compiled by g++ against host_cuda.h and launched through ctypes."""

import ctypes
import fcntl
import hashlib
import subprocess
from pathlib import Path

import numpy as np

FORWARD, REVERSE, SHUFFLED = ORDERS = range(3)

FAST = ("-O2",)
SANITIZED = ("-O1", "-g1", "-fsanitize=address,signed-integer-overflow", "-fno-sanitize-recover=all")


class Entry(ctypes.Structure):
    _fields_ = (("body", ctypes.c_void_p), ("types", ctypes.c_char_p), ("accesses", ctypes.c_char_p))


class HostKernel:
    """`parameters` holds each one's dtype, and whether it is a value ("v"), read ("r") or written ("w")."""

    def __init__(self, library, entry):
        self._library, self._body = library, ctypes.c_void_p(entry.body)
        self.parameters = list(zip(map(np.dtype, entry.types.decode()), entry.accesses.decode(), strict=True))

    def __call__(self, blocks, threads, values, order):
        """`values` are NumPy scalars, with addresses as integers."""
        slots = [np.array(value) for value in values]
        pointers = (ctypes.c_void_p * len(slots))(*(slot.ctypes.data for slot in slots))
        if not self._library.launch(self._body, blocks, threads, pointers, order):
            raise RuntimeError("the threads of a block did not meet at the same barrier")


def compile_kernels(code, expressions, directory, flags):
    """The kernels of `code` by name. Processes that share `directory` compile each text once."""
    entries = ", ".join(f"HOST_CUDA_ENTRY({expression})" for expression in expressions)
    # AddressSanitizer guards static arrays, here shared memory, only if they have internal linkage.
    text = "\n".join(
        [
            Path(__file__).with_name("host_cuda.h").read_text(),
            f"namespace {{\n{code}\n}}",
            f"host_cuda::Entry entries[] = {{{entries}}};",
        ]
    )
    stem = Path(directory) / hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:16]
    binary = stem.with_suffix(".so")
    with stem.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not binary.exists():
            stem.with_suffix(".cpp").write_text(text)
            common = "-std=c++17", "-shared", "-fPIC", "-fcf-protection=none"
            subprocess.run(["g++", *common, *flags, stem.with_suffix(".cpp"), "-o", binary], check=True)
    library = ctypes.CDLL(str(binary))
    library.launch.restype = ctypes.c_bool
    table = (Entry * len(expressions)).in_dll(library, "entries")
    return {name: HostKernel(library, entry) for name, entry in zip(expressions, table, strict=True)}
