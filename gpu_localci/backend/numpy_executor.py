"""The plain executor: a few obvious lines per operation, and the twin that the others are tested against."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend, Kernel


def pack(squares: np.ndarray, antisymmetric: int) -> np.ndarray:
    """(..., d, d) -> (..., packed size)."""
    a, b = np.tril_indices(squares.shape[-1], -antisymmetric)
    weights = np.where(a == b, 0.5, np.sqrt(0.5)).astype(squares.dtype)
    return weights * (squares[..., a, b] + (-1) ** antisymmetric * squares[..., b, a])


def unpack(packed: np.ndarray, order: int, antisymmetric: int) -> np.ndarray:
    """(..., packed size) -> (..., order, order)."""
    a, b = np.tril_indices(order, -antisymmetric)
    lower = np.zeros((*packed.shape[:-1], order, order), dtype=packed.dtype)
    lower[..., a, b] = np.where(a == b, 0.5, np.sqrt(0.5)) * packed
    return lower + (-1) ** antisymmetric * lower.swapaxes(-1, -2)


def _matrix(flat: np.ndarray, start: int, rows: int, columns: int, ld: int | None = None) -> np.ndarray:
    if ld is None:
        return flat[start : start + rows * columns].reshape(rows, columns)
    if rows and columns and not 0 <= start <= flat.size - (rows - 1) * ld - columns:
        raise IndexError("a block lies outside its array")
    return as_strided(flat[start:], (rows, columns), (ld * flat.itemsize, flat.itemsize))


def _store(target: np.ndarray, value: np.ndarray, accumulate: bool) -> None:
    target[...] = target + value if accumulate else value


def _gemm(op: ops.Gemm, source: np.ndarray, target: np.ndarray, constant: np.ndarray) -> None:
    for task in map(ops.GemmTask._make, op.tasks.tolist()):
        total = np.zeros((task.rows, task.columns), dtype=target.dtype)
        for seg in map(ops.GemmSegment._make, op.segments[task.first : task.last].tolist()):
            left, right = (task.rows, seg.depth), (seg.depth, task.columns)
            (rows, columns), x_shape = (left, right) if op.constant_left else (right, left)
            x = _matrix(source, seg.source, *x_shape, seg.source_ld)
            if op.transposed:
                w = _matrix(constant, seg.constant, columns, rows, seg.constant_ld).T
            else:
                w = _matrix(constant, seg.constant, rows, columns, seg.constant_ld)
            total += w @ x if op.constant_left else x @ w
        _store(_matrix(target, task.target, task.rows, task.columns, task.target_ld), total, op.accumulate)


def _project(op: ops.Project, source: np.ndarray, target: np.ndarray, constant: np.ndarray) -> None:
    for task in map(ops.ProjectTask._make, op.tasks.tolist()):
        total = np.zeros((task.channels, task.order, task.order), dtype=target.dtype)
        for index in range(task.first, task.last):
            seg = ops.ProjectSegment(*op.segments[index].tolist())
            if op.transposed:
                a = _matrix(constant, seg.constant, seg.order, task.order).T
            else:
                a = _matrix(constant, seg.constant, task.order, seg.order)
            x = _matrix(source, seg.source, task.channels, ops.packed_size(seg.order, task.antisymmetric))
            total += op.scales[index] * (a @ unpack(x, seg.order, task.antisymmetric) @ a.T)
        packed = pack(total, task.antisymmetric)
        _store(_matrix(target, task.target, *packed.shape), packed, op.accumulate)


def _mix(op: ops.Mix, source: np.ndarray, target: np.ndarray, constant: np.ndarray) -> None:
    def elements(start: int, ld: int, where: ops.MixTask | ops.MixSegment, channels: np.ndarray) -> np.ndarray:
        outer, inner = np.divmod(channels.astype(np.int64), where.inner)
        within = np.add.outer(np.arange(task.height) * ld, np.arange(task.width)).ravel()
        return np.add.outer(start + outer * where.outer_stride + inner * where.inner_stride, within)

    for task in map(ops.MixTask._make, op.tasks.tolist()):
        total = np.zeros((task.channels, task.height * task.width), dtype=target.dtype)
        for index in range(task.first, task.last):
            seg = ops.MixSegment(*op.segments[index].tolist())
            pointers = op.pointers[seg.pointers : seg.pointers + task.channels + 1]
            used, columns = np.unique(op.columns[seg.columns :][pointers[0] : pointers[-1]], return_inverse=True)
            values = constant[seg.values :][pointers[0] : pointers[-1]]
            matrix = csr_array((values, columns, pointers - pointers[0]), shape=(task.channels, len(used)))
            total += op.scales[index] * (matrix @ source[elements(seg.source, seg.source_ld, seg, used)])
        written = elements(task.target, task.target_ld, task, np.arange(task.channels))
        target[written] = target[written] + total if op.accumulate else total


def _unpack(op: ops.Unpack, source: np.ndarray, target: np.ndarray, constant: None) -> None:
    for task in map(ops.PackTask._make, op.tasks.tolist()):
        packed = _matrix(source, task.packed, task.channels, ops.packed_size(task.order, task.antisymmetric))
        squares = unpack(packed, task.order, task.antisymmetric)
        target[task.square : task.square + squares.size] = squares.ravel()


def _pack(op: ops.Pack, source: np.ndarray, target: np.ndarray, constant: None) -> None:
    for task in map(ops.PackTask._make, op.tasks.tolist()):
        squares = _matrix(source, task.square, task.channels, task.order**2)
        packed = pack(squares.reshape(task.channels, task.order, task.order), task.antisymmetric)
        _store(_matrix(target, task.packed, *packed.shape), packed, op.accumulate)


def _grid_product(op: ops.GridProduct, source: np.ndarray, target: np.ndarray, constant: np.ndarray) -> None:
    for task in map(ops.GridTask._make, op.tasks.tolist()):
        order, shape = task.order, (task.channels, ops.packed_size(task.order, task.antisymmetric))
        x, potentials = np.hsplit(_matrix(constant, task.constant, task.points, ops.grid_row_size(order)), [order])
        on_grid = x @ unpack(_matrix(source, task.source, *shape), order, task.antisymmetric)
        on_grid = on_grid.swapaxes(0, 1) @ unpack(potentials, order, 0)
        _store(_matrix(target, task.target, *shape), pack(x.T @ on_grid.swapaxes(0, 1), task.antisymmetric), True)


_KERNELS: dict[type, Callable[..., None]] = {
    ops.Gemm: _gemm,
    ops.Project: _project,
    ops.Mix: _mix,
    ops.Unpack: _unpack,
    ops.Pack: _pack,
    ops.GridProduct: _grid_product,
}


class NumpyBackend(Backend):
    """Runs every operation with NumPy, one task at a time."""

    name = "numpy"

    def bind(self, op: ops.Operation, dtype: DTypeLike) -> Kernel:
        return partial(_KERNELS[type(op)], op)

    def grid_scratch(self, op: ops.GridProduct) -> int:
        task = ops.GridTask(*op.tasks.T)
        squares = 3 * (task.points + task.channels) * task.order
        return int(np.max(task.order * (squares + 2 * task.points * task.channels), initial=0))
