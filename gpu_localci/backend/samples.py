"""Seeded ragged, strided and empty operations of every kind, for comparing an executor with its NumPy twin.

Elements that an operation must not read are NaN, so a stray read spoils the result even if it is
multiplied by zero. Elements that it must not write are compared too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.numpy_executor import NumpyBackend

TOLERANCE: dict[np.dtype, float] = {np.dtype(np.float64): 1e-13, np.dtype(np.float32): 1e-5}
"""Largest acceptable `Sample.error`."""

GemmShape = tuple[int, int, Sequence[int]]
"""Rows, columns and the depth of each segment."""

ProjectShape = tuple[int, int, Sequence[int]]
"""Order, channels and the order of each segment."""

MixShape = tuple[int, int, int, Sequence[int]]
"""Channels, height, width and the number of source channels of each segment."""

GEMM_SHAPES: list[GemmShape] = [
    *[(0, 5, [3]), (4, 0, [2]), (3, 4, []), (5, 3, [0, 2]), (1, 1, [1]), (13, 15, [40, 7])],
    *[(31, 29, [17, 0, 33]), (70, 20, [9]), (60, 63, [18, 3]), (127, 250, [19])],
    *[(1, 140, [37]), (7, 250, [20, 5]), (16, 127, [33]), (140, 2, [37]), (250, 8, [3, 17]), (125, 15, [18])],
]
PROJECT_SHAPES: list[ProjectShape] = [
    *[(0, 2, [3]), (1, 2, [1, 4]), (4, 0, [3]), (5, 2, []), (6, 3, [0, 1, 7]), (15, 2, [35, 16])],
    *[(29, 2, [33, 5]), (45, 1, [20]), (62, 1, [70, 9]), (125, 1, [18])],
]
MIX_SHAPES: list[MixShape] = [
    *[(0, 2, 2, [3]), (3, 0, 4, [2]), (3, 4, 0, [2]), (4, 2, 3, []), (2, 1, 3, [0, 2]), (1, 1, 1, [1])],
    *[(70, 1, 1, [300, 9]), (37, 1, 3, [50]), (11, 3, 5, [6, 80]), (9, 7, 11, [5, 12])],
    *[(3, 1, 1100, [4, 2]), (2, 23, 50, [150]), (5, 40, 1, [7])],
]
PACK_SHAPES = [(0, 2), (1, 3), (2, 1), (5, 0), (7, 9), (16, 2), (17, 3), (32, 1), (33, 2), (70, 2)]
"""Order and channels."""
GRID_SHAPES = [(0, 2, 3), (1, 2, 2), (4, 0, 3), (5, 2, 0), (7, 1, 70), (9, 3, 5), (33, 66, 2), (67, 2, 3)]
"""Order, channels and points."""


def relative_error(result: np.ndarray, expected: np.ndarray) -> float:
    """Largest deviation, relative to the largest expected element; infinite if any is NaN."""
    deviation = float(np.abs(result - expected).max(initial=0.0) / np.abs(expected).max(initial=1.0))
    return np.inf if np.isnan(deviation) else deviation


@dataclass(frozen=True, eq=False)
class Sample:
    """An operation with float64 host arrays to run it on."""

    name: str
    op: ops.Operation
    source: np.ndarray
    target: np.ndarray

    def run(self, backend: Backend, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The target after the operation, on the host."""
        source, target = (backend.to_device(array.astype(dtype)) for array in (self.source, self.target))
        constant = self.op.constant and backend.to_device(self.op.constant.build().astype(dtype))
        backend.bind(self.op, dtype)(source, target, constant)
        return backend.to_host(target)

    @cached_property
    def expected(self) -> np.ndarray:
        """The NumPy twin's result in double precision."""
        return self.run(NumpyBackend())

    def error(self, backend: Backend, dtype: DTypeLike = np.float64) -> float:
        """The `relative_error` of `backend` against the twin."""
        return relative_error(self.run(backend, dtype), self.expected)


class _Arena:
    """A flat array in which blocks are placed one after another, with gaps."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.size = rng, 0
        self.used = [np.zeros(0, dtype=np.int64)]

    def place(self, shape: Sequence[int], strides: Sequence[int]) -> int:
        start = self.size + int(self.rng.integers(3))
        elements = start + np.tensordot(strides, np.indices(shape), 1).ravel()
        self.used.append(elements)
        self.size = int(elements.max(initial=start - 1)) + 1
        return start

    def run(self, size: int) -> int:
        return self.place([size], [1])

    def matrix(self, rows: int, columns: int) -> tuple[int, int]:
        ld = columns + int(self.rng.integers(3))
        return self.place([rows, columns], [ld, 1]), ld

    def channels(self, count: int, height: int, width: int) -> tuple[int, int, int, int, int]:
        """Offset, ld, inner, outer stride and inner stride, with the three outer axes nested at random."""
        inner = int(self.rng.integers(1, 5))
        shape, strides, stride = [-(-count // inner), inner, height, width], [0, 0, 0, 1], width
        for axis in self.rng.permutation(3):
            strides[axis] = stride + int(self.rng.integers(2))
            stride = strides[axis] * max(shape[axis], 1)
        return self.place(shape, strides), strides[2], inner, strides[0], strides[1]

    def readable(self) -> np.ndarray:
        values, used = np.full(self.size, np.nan), np.concatenate(self.used)
        values[used] = self.rng.standard_normal(len(used))
        return values

    def writable(self) -> np.ndarray:
        return self.rng.standard_normal(self.size)

    def constant(self) -> ops.Constant:
        return ops.Constant(self.size, self.readable().copy)


def gemm_sample(
    shapes: Sequence[GemmShape], *, constant_left: bool, transposed: bool, accumulate: bool, seed: int = 0
) -> Sample:
    """A grouped product with one task of each shape."""
    rng = np.random.default_rng(seed)
    source, target, constant = _Arena(rng), _Arena(rng), _Arena(rng)
    tasks: list[Sequence[int]] = []
    segments: list[Sequence[int]] = []
    for rows, columns, depths in shapes:
        first = len(segments)
        for depth in depths:
            w, x = ((rows, depth), (depth, columns))[:: 1 if constant_left else -1]
            segments.append((*source.matrix(*x), *constant.matrix(*w[:: -1 if transposed else 1]), depth))
        tasks.append((*target.matrix(rows, columns), rows, columns, first, len(segments)))
    tables = ops.table(tasks, ops.GemmTask), ops.table(segments, ops.GemmSegment)
    op = ops.Gemm("gemm", *tables, constant.constant(), constant_left, transposed, accumulate)
    name = "gemm" + "-left" * constant_left + "-transposed" * transposed + "-accumulate" * accumulate
    return Sample(name, op, source.readable(), target.writable())


def project_sample(shapes: Sequence[ProjectShape], *, transposed: bool, accumulate: bool, seed: int = 0) -> Sample:
    """A projected product with a symmetric and an antisymmetric task of each shape."""
    rng = np.random.default_rng(seed)
    source, target, constant = _Arena(rng), _Arena(rng), _Arena(rng)
    tasks: list[Sequence[int]] = []
    segments: list[Sequence[int]] = []
    for (order, channels, orders), antisymmetric in product(shapes, (0, 1)):
        first = len(segments)
        for other in orders:
            packed = source.run(channels * ops.packed_size(other, antisymmetric))
            segments.append((packed, other, constant.run(order * other)))
        packed = target.run(channels * ops.packed_size(order, antisymmetric))
        tasks.append((packed, order, channels, antisymmetric, first, len(segments)))
    tables = ops.table(tasks, ops.ProjectTask), ops.table(segments, ops.ProjectSegment)
    scales = rng.standard_normal(len(segments))
    op = ops.Project("project", *tables, scales, constant.constant(), transposed, accumulate)
    name = "project" + "-transposed" * transposed + "-accumulate" * accumulate
    return Sample(name, op, source.readable(), target.writable())


def mix_sample(shapes: Sequence[MixShape], *, accumulate: bool, seed: int = 0) -> Sample:
    """A channel mixing with one task of each shape, whose matrices have empty, sparse and full rows."""
    rng = np.random.default_rng(seed)
    source, target, constant = _Arena(rng), _Arena(rng), _Arena(rng)
    tasks: list[Sequence[int]] = []
    segments: list[Sequence[int]] = []
    pointers: list[int] = []
    columns: list[int] = []
    for channels, height, width, counts in shapes:
        first = len(segments)
        for count in counts:
            present = rng.random((channels, count)) < rng.permutation(np.linspace(1, 0, channels))[:, None]
            skipped = int(rng.integers(3))  # row pointers need not start at zero
            values = constant.run(skipped + int(present.sum()))
            segments.append((*source.channels(count, height, width), len(pointers), len(columns), values))
            pointers += np.cumsum([skipped, *present.sum(axis=1)]).tolist()
            columns += [0] * skipped + present.nonzero()[1].tolist()
        where = target.channels(channels, height, width)
        tasks.append((*where, channels, height, width, first, len(segments)))
    tables = ops.table(tasks, ops.MixTask), ops.table(segments, ops.MixSegment)
    sparsity = np.array(pointers, dtype=np.int32), np.array(columns, dtype=np.int32)
    op = ops.Mix("mix", *tables, rng.standard_normal(len(segments)), *sparsity, constant.constant(), accumulate)
    return Sample("mix" + "-accumulate" * accumulate, op, source.readable(), target.writable())


def packing_samples(shapes: Sequence[tuple[int, int]], *, seed: int = 0) -> list[Sample]:
    """Unpacking, packing and accumulating packing, with a task of each shape and symmetry."""
    rng = np.random.default_rng(seed)
    packed, square = _Arena(rng), _Arena(rng)
    rows = [
        (
            packed.run(channels * ops.packed_size(order, anti)),
            square.run(channels * order**2),
            order,
            channels,
            anti,
        )
        for (order, channels), anti in product(shapes, (0, 1))
    ]
    tasks = ops.table(rows, ops.PackTask)
    return [
        Sample("unpack", ops.Unpack("unpack", tasks), packed.readable(), square.writable()),
        Sample("pack", ops.Pack("pack", tasks, False), square.readable(), packed.writable()),
        Sample("pack-accumulate", ops.Pack("pack", tasks, True), square.readable(), packed.writable()),
    ]


def grid_sample(shapes: Sequence[tuple[int, int, int]], *, seed: int = 0) -> Sample:
    """A grid contraction with a symmetric and an antisymmetric task of each shape, which share their points."""
    rng = np.random.default_rng(seed)
    source, target, constant = _Arena(rng), _Arena(rng), _Arena(rng)
    tasks = []
    for order, channels, points in shapes:
        rows = constant.run(points * ops.grid_row_size(order))
        for antisymmetric in (0, 1):
            size = channels * ops.packed_size(order, antisymmetric)
            tasks.append((target.run(size), source.run(size), rows, order, channels, antisymmetric, points))
    op = ops.GridProduct("grid", ops.table(tasks, ops.GridTask), constant.constant())
    return Sample("grid", op, source.readable(), target.writable())


def samples(seed: int = 0) -> list[Sample]:
    """Every kind of operation with every combination of its flags, and each kind without any task."""
    flags = (False, True)
    ragged = [
        *(
            gemm_sample(GEMM_SHAPES, constant_left=left, transposed=transposed, accumulate=add, seed=seed)
            for left, transposed, add in product(flags, repeat=3)
        ),
        *(
            project_sample(PROJECT_SHAPES, transposed=transposed, accumulate=add, seed=seed)
            for transposed, add in product(flags, repeat=2)
        ),
        *(mix_sample(MIX_SHAPES, accumulate=add, seed=seed) for add in flags),
        *packing_samples(PACK_SHAPES, seed=seed),
        grid_sample(GRID_SHAPES, seed=seed),
    ]
    empty = [
        gemm_sample([], constant_left=True, transposed=False, accumulate=False),
        project_sample([], transposed=False, accumulate=False),
        mix_sample([], accumulate=False),
        *packing_samples([])[:2],
        grid_sample([]),
    ]
    return ragged + [Sample(f"{s.name}-empty", s.op, s.source, s.target) for s in empty]
