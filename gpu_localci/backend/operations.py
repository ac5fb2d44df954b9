"""The block operations that a plan is made of.

An operation reads a flat `source` array and, for some kinds, a flat `constant` array, and writes a flat
`target` array. Source and target may be one array; the regions read and written then never overlap.
Its tables are int64 matrices whose columns are the fields of the named tuples below. Offsets and leading
dimensions (`ld`) count elements, and matrices are row-major. The tasks of one operation write disjoint
elements, so they may run in any order or at once. A task sums over `segments[first:last]`; with no
segments the sum is zero. Any extent, and any table, may be empty.

A *packed* matrix of order d holds the lower triangle, row by row, scaled so that packing keeps the norm:

    symmetric       x[a(a+1)/2 + b] = (X[a,b] + X[b,a]) / sqrt(2) for a > b, and X[a,a] for a = b
    antisymmetric   x[a(a-1)/2 + b] = (X[a,b] - X[b,a]) / sqrt(2) for a > b

Unpacking is the transpose of this map.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = Any
"""A NumPy or CuPy array, whichever the back end in use holds."""

Table = NDArray[np.int64]


def packed_size(order: int, antisymmetric: int) -> int:
    """Number of elements in a packed matrix."""
    return order * (order - 1) // 2 if antisymmetric else order * (order + 1) // 2


def packed_places(a: np.ndarray, b: np.ndarray, antisymmetric: int) -> tuple[np.ndarray, np.ndarray]:
    """Places and factors such that X[a, b] = factor * x[place]."""
    larger = np.maximum(a, b)
    factors = np.sign(a - b) * 0.5**0.5 if antisymmetric else np.where(a == b, 1.0, 0.5**0.5)
    return larger * (larger + 1 - 2 * antisymmetric) // 2 + np.minimum(a, b), factors


def table(rows: Sequence[Sequence[int]], row_type: Any) -> Table:
    """The int64 matrix of `rows`, with the columns of the named tuple `row_type` even when empty."""
    return np.array(rows, dtype=np.int64).reshape(-1, len(row_type._fields))


Writer = Callable[[int, np.ndarray], None]
"""Takes an offset, and the host array that belongs there."""


@dataclass(eq=False)
class Constant:
    """A read-only operand whose size is known before its values, so that memory can be planned first.

    `build` returns `size` float64 values as a flat, contiguous array of the back end. Several operations
    may share one constant. A `recomputable` one is cheap enough to rebuild at each use if it cannot be kept.

    `divert`, in place of `build`, sends the values to a writer in parts of at most `largest_part` elements. The
    function that it returns does the work, and is called once all constants have been diverted.
    """

    size: int
    build: Callable[[], Array]
    recomputable: bool = False
    divert: Callable[[Writer], Callable[[], None]] | None = None
    largest_part: int | None = None


class GemmTask(NamedTuple):
    target: int
    target_ld: int
    rows: int
    columns: int
    first: int
    last: int


class GemmSegment(NamedTuple):
    source: int
    source_ld: int
    constant: int
    constant_ld: int
    depth: int


@dataclass(frozen=True, eq=False)
class Gemm:
    """Grouped matrix product: T[rows, columns] (+)= sum over segments of W X, or of X W.

    X comes from the source. W comes from the constant, where it is stored transposed if `transposed`.
    With `constant_left`, W is (rows, depth) and X (depth, columns); otherwise X is (rows, depth) and
    W (depth, columns).
    """

    label: str
    tasks: Table
    segments: Table
    constant: Constant
    constant_left: bool
    transposed: bool
    accumulate: bool


class ProjectTask(NamedTuple):
    target: int
    order: int
    channels: int
    antisymmetric: int
    first: int
    last: int


class ProjectSegment(NamedTuple):
    source: int
    order: int
    constant: int


@dataclass(frozen=True, eq=False)
class Project:
    """Projected product, for each channel: T (+)= sum over segments of scale * A X A^T.

    T and X are packed with the task's symmetry, and the channels of each follow one another. A is a
    contiguous (task order, segment order) matrix in the constant, stored transposed if `transposed`.
    """

    label: str
    tasks: Table
    segments: Table
    scales: NDArray[np.float64]
    constant: Constant
    transposed: bool
    accumulate: bool


class MixTask(NamedTuple):
    target: int
    target_ld: int
    inner: int
    outer_stride: int
    inner_stride: int
    channels: int
    height: int
    width: int
    first: int
    last: int


class MixSegment(NamedTuple):
    source: int
    source_ld: int
    inner: int
    outer_stride: int
    inner_stride: int
    pointers: int
    columns: int
    values: int


@dataclass(frozen=True, eq=False)
class Mix:
    """Sparse channel mixing: T_r (+)= sum over segments of scale * sum_c M[r, c] X_c, for r < channels.

    T_r and X_c are (height, width) matrices. Channel n of either starts at
    offset + (n // inner) * outer_stride + (n % inner) * inner_stride, with inner >= 1. M is in CSR form:
    for e in range(pointers[s.pointers + r], pointers[s.pointers + r + 1]), row r of segment s has the
    value constant[s.values + e] in column columns[s.columns + e].
    """

    label: str
    tasks: Table
    segments: Table
    scales: NDArray[np.float64]
    pointers: NDArray[np.int32]
    columns: NDArray[np.int32]
    constant: Constant
    accumulate: bool


class PackTask(NamedTuple):
    packed: int
    square: int
    order: int
    channels: int
    antisymmetric: int


@dataclass(frozen=True, eq=False)
class Unpack:
    """Gather: consecutive packed matrices of the source into consecutive square ones of the target."""

    label: str
    tasks: Table
    constant: None = None


@dataclass(frozen=True, eq=False)
class Pack:
    """Scatter: consecutive square matrices of the source into consecutive packed ones of the target."""

    label: str
    tasks: Table
    accumulate: bool
    constant: None = None


class GridTask(NamedTuple):
    target: int
    source: int
    constant: int
    order: int
    channels: int
    antisymmetric: int
    points: int


def grid_row_size(order: int) -> int:
    """Elements that one point of a `GridProduct` has in the constant."""
    return order + packed_size(order, 0)


@dataclass(frozen=True, eq=False)
class GridProduct:
    """Contraction on a grid, for each channel: T[a, b] += sum over points g, c, d of x_g[a] x_g[c] C[c, d] A_g[d, b].

    T and C are packed with the task's symmetry, and the channels of each follow one another. So do the points
    in the constant: each is the vector x_g and then the packed symmetric matrix A_g. The intermediates,
    (points, channels, order), belong to the executor.
    """

    label: str
    tasks: Table
    constant: Constant


Operation = Gemm | Project | Mix | Unpack | Pack | GridProduct


@dataclass(frozen=True, eq=False)
class Plan:
    """A linear map on vectors of `size` elements, as operations on one work array, run in order.

    The input is copied to work[:size], work[size:cleared] is set to zero, and after the operations
    work[size:2 * size] is the result. The rest is scratch that is written before it is read.
    """

    size: int
    cleared: int
    work_size: int
    operations: tuple[Operation, ...]

    def constants(self) -> list[Constant]:
        """The distinct constants, in order of first use."""
        return list(dict.fromkeys(op.constant for op in self.operations if op.constant is not None))


def operation_flops(op: Operation) -> NDArray[np.float64]:
    """Floating-point operations of each task; packing counts one per element of the square."""
    tasks = op.tasks.T.astype(float)
    if isinstance(op, Pack | Unpack):
        packing = PackTask(*tasks)
        return np.asarray(packing.channels * packing.order**2)
    if isinstance(op, GridProduct):
        grid = GridTask(*tasks)
        return np.asarray(6 * grid.points * grid.channels * grid.order**2)

    def summed(per_segment: Array) -> NDArray[np.float64]:
        running = np.concatenate([[0.0], np.cumsum(per_segment, dtype=float)])
        return running[op.tasks[:, -1]] - running[op.tasks[:, -2]]

    if isinstance(op, Gemm):
        gemm = GemmTask(*tasks)
        return 2 * gemm.rows * gemm.columns * summed(GemmSegment(*op.segments.T).depth)
    if isinstance(op, Project):
        project, orders = ProjectTask(*tasks), ProjectSegment(*op.segments.T).order
        return 2 * project.channels * project.order * (summed(orders**2) + project.order * summed(orders))
    mix, task = MixTask(*tasks), MixTask(*op.tasks.T)
    channels = np.zeros(len(op.segments) + 1, dtype=np.int64)
    np.add.at(channels, task.first, task.channels)
    np.subtract.at(channels, task.last, task.channels)
    start = MixSegment(*op.segments.T).pointers
    return 2 * mix.height * mix.width * summed(op.pointers[start + channels.cumsum()[:-1]] - op.pointers[start])
