"""Builders that collect tasks by output block and turn them into operations."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Constant

Tasks = dict[tuple[int, ...], list[Any]]
"""Segments by task, a task being its table row without `first` and `last`."""


def task_table(tasks: Tasks, row_type: Any) -> tuple[ops.Table, list[Any]]:
    """The task table, and all segments in its order."""
    ends = list(accumulate(map(len, tasks.values()), initial=0))
    rows = [(*task, first, last) for task, first, last in zip(tasks, ends, ends[1:], strict=False)]
    return ops.table(rows, row_type), [segment for segments in tasks.values() for segment in segments]


def gemm(label: str, tasks: Tasks, constant: Constant, *, left: bool, transposed: bool, add: bool) -> ops.Gemm:
    table, segments = task_table(tasks, ops.GemmTask)
    return ops.Gemm(label, table, ops.table(segments, ops.GemmSegment), constant, left, transposed, add)


class ConstantPool:
    """Joins matrices into constants. Operations that need the same matrices share one constant.

    `size` takes the key that names a matrix, and `make` the keys of all that go into one constant.
    """

    def __init__(self, size: Callable[[Any], int], make: Callable[[Any], Constant]) -> None:
        self._size, self._make = size, make
        self._joined: dict[tuple[Hashable, ...], tuple[Constant, dict[Any, int]]] = {}

    def join(self, keys: Iterable[Hashable]) -> tuple[Constant, dict[Any, int]]:
        """The constant that holds the matrices named by `keys`, and the offset of each."""
        names = tuple(dict.fromkeys(keys))
        if names not in self._joined:
            starts = accumulate(map(self._size, names), initial=0)
            self._joined[names] = self._make(names), dict(zip(names, starts, strict=False))
        return self._joined[names]


@dataclass(frozen=True, eq=False)
class ChannelMatrix:
    """A CSR pattern with `variants` sets of values, which `values` builds as one flat host array."""

    pointers: np.ndarray
    columns: np.ndarray
    values: Callable[[], np.ndarray]
    variants: int = 1

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "ChannelMatrix":
        return cls(matrix.indptr, matrix.indices, lambda: matrix.data)


class Strided(NamedTuple):
    """Where the channels of an operand of `Mix` lie."""

    offset: int
    ld: int
    inner: int
    outer_stride: int
    inner_stride: int


class MixBuilder:
    """Collects the contributions of one `Mix`."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._tasks: Tasks = {}
        self._starts: dict[ChannelMatrix, tuple[int, int, int]] = {}
        self._ends = (0, 0, 0)

    def task(self, target: Strided, channels: int, height: int, width: int) -> list[Any]:
        """The segment list of an output, which is written even if the list stays empty."""
        return self._tasks.setdefault((*target, channels, height, width), [])

    def add(self, task: list[Any], source: Strided, matrix: ChannelMatrix, scale: float, variant: int = 0) -> None:
        count = len(matrix.columns)
        if not count:
            return
        if matrix not in self._starts:
            pointers, columns, values = self._starts[matrix] = self._ends
            self._ends = pointers + len(matrix.pointers), columns + count, values + count * matrix.variants
        pointers, columns, values = self._starts[matrix]
        task.append(((*source, pointers, columns, values + variant * count), scale))

    def finish(self, label: str, *, add: bool) -> ops.Mix:
        table, segments = task_table(self._tasks, ops.MixTask)
        matrices, backend, none = list(self._starts), self._backend, np.zeros(0, dtype=np.int32)
        return ops.Mix(
            label,
            table,
            ops.table([row for row, _ in segments], ops.MixSegment),
            np.array([scale for _, scale in segments], dtype=float),
            np.concatenate([none, *(matrix.pointers for matrix in matrices)], dtype=np.int32),
            np.concatenate([none, *(matrix.columns for matrix in matrices)], dtype=np.int32),
            Constant(
                self._ends[2], lambda: backend.to_device(np.concatenate([np.zeros(0), *(m.values() for m in matrices)]))
            ),
            add,
        )


def runs(positions: Sequence[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    """Merge (start, other start, length) ranges that follow one another in both of their starts."""
    merged: list[tuple[int, int, int]] = []
    for start, other, length in positions:
        if merged and (start, other) == (merged[-1][0] + merged[-1][2], merged[-1][1] + merged[-1][2]):
            merged[-1] = merged[-1][0], merged[-1][1], merged[-1][2] + length
        else:
            merged.append((start, other, length))
    return merged
