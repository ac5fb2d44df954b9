"""The kernels' template instances, and their source text."""

import re
from dataclasses import dataclass, replace
from importlib.resources import files

import numpy as np
from numpy.typing import DTypeLike

C_TYPES = {np.dtype(np.float64): "double", np.dtype(np.float32): "float"}
COMPILE_OPTIONS = ("--std=c++17",)


@dataclass(frozen=True)
class Variant:
    """A kernel with its template `parameters`. A block of `threads` covers `rows` x `columns` of a task."""

    file: str
    kernel: str
    parameters: tuple[int, ...]
    threads: int
    rows: int
    columns: int

    def expression(self, dtype: DTypeLike) -> str:
        """The C++ name of the instance."""
        return f"{self.kernel}<{C_TYPES[np.dtype(dtype)]}, {', '.join(map(str, self.parameters))}>"


def _gemm(rows: int, columns: int, depth: int, thread_rows: int, thread_columns: int) -> Variant:
    threads = rows * columns // (thread_rows * thread_columns)
    return Variant("gemm.cu", "gemm", (rows, columns, depth, thread_rows, thread_columns), threads, rows, columns)


def _project(size: int, depth: int, thread_size: int) -> Variant:
    return Variant("project.cu", "project", (size, depth, thread_size), (size // thread_size) ** 2, size, size)


def _mix(threads: int, lanes: int, items: int) -> Variant:
    return Variant("mix.cu", "mix", (threads, lanes, items), threads, threads // lanes, lanes * items)


def _grid(kernel: str, *parameters: int) -> Variant:
    return replace(_gemm(*parameters), file="grid.cu", kernel=kernel)


def _packing(kernel: str, size: int, threads: int) -> Variant:
    return Variant("packing.cu", kernel, (size, threads), threads, size, size)


GEMM = (
    _gemm(16, 16, 16, 2, 2),
    _gemm(32, 32, 8, 4, 4),
    _gemm(64, 64, 8, 8, 4),
    _gemm(128, 64, 8, 8, 4),
    # Skinny tasks are bound by reading the long operand, which these tiles read once.
    _gemm(4, 64, 32, 2, 1),
    _gemm(16, 64, 16, 4, 2),
    _gemm(64, 4, 32, 2, 1),
    _gemm(64, 16, 16, 4, 2),
)
PROJECT = (_project(16, 16, 2), _project(32, 8, 4), _project(64, 8, 4))
MIX = (_mix(128, 1, 1), _mix(128, 8, 2), _mix(128, 32, 4), _mix(128, 128, 4))
UNPACK = (_packing("unpack", 8, 64), _packing("unpack", 32, 256))
PACK = (_packing("pack", 8, 64), _packing("pack", 32, 256))
TO_GRID = (_grid("to_grid", 64, 64, 8, 4, 4),)
# A pair with a basis of its own may have a single channel.
ON_GRID = (_grid("on_grid", 64, 64, 8, 4, 4), _grid("on_grid", 4, 32, 32, 1, 1))
FROM_GRID = (_grid("from_grid", 64, 64, 8, 4, 4),)
GRID = (*TO_GRID, *ON_GRID, *FROM_GRID)
PRECONDITION = Variant("precondition.cu", "precondition", (256, 4), 256, 1, 256 * 4)

VARIANTS = (*GEMM, *PROJECT, *MIX, *UNPACK, *PACK, *GRID, PRECONDITION)
FILES = tuple(dict.fromkeys(variant.file for variant in VARIANTS))


def expressions(file: str, dtype: DTypeLike) -> tuple[str, ...]:
    """The instances that are compiled together from `file`."""
    return tuple(variant.expression(dtype) for variant in VARIANTS if variant.file == file)


def source_text(*names: str) -> str:
    """Kernel files as one text with each header pasted in once.

    CuPy keys its cache of binaries on this text, and would not see a change in an included file.
    """
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (files("gpu_localci") / "kernels" / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'^#include "(.+)"$', lambda match: paste(match[1]), text, flags=re.MULTILINE)

    return "\n".join(map(paste, names))
