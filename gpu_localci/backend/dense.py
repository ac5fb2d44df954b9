"""The block operations applied to whole arrays, for set-up work on either device."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from math import prod

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend, Kernel
from gpu_localci.backend.operations import Array

LABEL = "set-up"


def _flat(backend: Backend, array: Array) -> Array:
    return backend.xp.ascontiguousarray(array).reshape(-1)


@lru_cache(maxsize=1024)
def _repacking(backend: Backend, packing: bool, order: int, count: int, antisymmetric: int) -> Kernel:
    """Set-up asks for the same few shapes thousands of times, and binding costs more than running."""
    tasks = ops.table([(0, 0, order, count, antisymmetric)], ops.PackTask)
    return backend.bind(ops.Pack(LABEL, tasks, accumulate=False) if packing else ops.Unpack(LABEL, tasks), np.float64)


def pack_last_axes(backend: Backend, squares: Array, antisymmetric: int) -> Array:
    """(..., d, d) -> (..., packed size)."""
    *leading, _, order = squares.shape
    packed = backend.xp.empty((*leading, ops.packed_size(order, antisymmetric)))
    _repacking(backend, True, order, prod(leading), antisymmetric)(_flat(backend, squares), packed.reshape(-1), None)
    return packed


def unpack_symmetric(backend: Backend, packed: Array, order: int, antisymmetric: int = 0) -> Array:
    """(..., packed size) -> (..., order, order)."""
    leading = packed.shape[:-1]
    squares = backend.xp.empty((*leading, order, order))
    _repacking(backend, False, order, prod(leading), antisymmetric)(_flat(backend, packed), squares.reshape(-1), None)
    return squares


def transform_axis(tensor: Array, axis: int, matrix: Array) -> Array:
    """sum_p tensor[..., p, ...] matrix[p, q], with q in the place of p and no transposed copy."""
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    if not after:
        return (tensor.reshape(prod(before), len(matrix)) @ matrix).reshape(*before, matrix.shape[1])
    return (matrix.T @ tensor.reshape(*before, len(matrix), prod(after))).reshape(*before, matrix.shape[1], *after)


def transform_symmetric(backend: Backend, packed: Array, matrix: Array, antisymmetric: int = 0) -> Array:
    """M^T X M for each row X of `packed`: (rows, packed old) and M (old, new) -> (rows, packed new)."""
    old, new = matrix.shape
    result = backend.xp.empty((len(packed), ops.packed_size(new, antisymmetric)))
    op = ops.Project(
        LABEL,
        ops.table([(0, new, len(packed), antisymmetric, 0, 1)], ops.ProjectTask),
        ops.table([(0, old, 0)], ops.ProjectSegment),
        np.ones(1),
        ops.Constant(old * new, lambda: _flat(backend, matrix)),
        transposed=True,
        accumulate=False,
    )
    backend.run(op, _flat(backend, packed), result.reshape(-1))
    return result


def sparse_product(backend: Backend, matrix: sparse.csr_array, rows: Array) -> Array:
    """A host sparse matrix times the matrix `rows`."""
    count, width = matrix.shape[0], rows.shape[1]
    result = backend.xp.empty((count, width))
    op = ops.Mix(
        LABEL,
        ops.table([(0, 0, 1, width, 0, count, 1, width, 0, 1)], ops.MixTask),
        ops.table([(0, 0, 1, width, 0, 0, 0, 0)], ops.MixSegment),
        np.ones(1),
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        ops.Constant(matrix.nnz, lambda: backend.to_device(matrix.data)),
        accumulate=False,
    )
    backend.run(op, _flat(backend, rows), result.reshape(-1))
    return result


def triangle_weights(order: int) -> np.ndarray:
    """Factors that turn the plain lower triangle of a symmetric matrix into its packed form."""
    rows, columns = np.tril_indices(order)
    return np.where(rows == columns, 1.0, np.sqrt(2.0))


def joined(parts: Sequence[tuple[int, Callable[[], Array]]], backend: Backend) -> ops.Constant:
    """The constant that holds several arrays, given by size and builder, one after another."""
    total = sum(size for size, _ in parts)

    def build() -> Array:
        if len(parts) == 1:
            return _flat(backend, parts[0][1]())
        values, start = backend.xp.empty(total), 0
        for size, make in parts:
            array = make()
            values[start : start + size].reshape(array.shape)[...] = array
            start += size
        return values

    def write_out(write: ops.Writer) -> None:
        for start, (_, make) in zip(accumulate((size for size, _ in parts), initial=0), parts, strict=False):
            write(start, backend.to_host(make()))

    largest = max((size for size, _ in parts), default=0)
    return ops.Constant(total, build, divert=lambda write: partial(write_out, write), largest_part=largest)
