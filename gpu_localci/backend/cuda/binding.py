"""An operation as a fixed list of launches, with its tables on the device."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Kernel
from gpu_localci.backend.cuda.dense import CUBLAS_FLOPS, Product, cublas_product, separate_large
from gpu_localci.backend.cuda.device import Device
from gpu_localci.backend.cuda.schedule import intermediate_starts, schedule


def _task_bytes(op: ops.Operation) -> int:
    """Each task has its first block with it. On a grid it has its intermediate too, in each of three stages."""
    if isinstance(op, ops.GridProduct):
        return 3 * (op.tasks.nbytes + 16 * len(op.tasks))
    return op.tasks.nbytes + 8 * len(op.tasks)


def table_bytes(plan: ops.Plan) -> int:
    """Device memory that the tables of `plan` take, in double precision."""
    shared = {
        id(array): array.nbytes
        for op in plan.operations
        for name in ("segments", "scales", "pointers", "columns")
        if (array := getattr(op, name, None)) is not None
    }
    return sum(shared.values()) + sum(map(_task_bytes, plan.operations))


def require_flat(dtype: np.dtype, *arrays: ops.Array) -> None:
    """A kernel sees only an address, so it would misread any other array without a sign."""
    for array in arrays:
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"the kernel needs contiguous {dtype} arrays, not {array.dtype} with {array.strides=}")


class Binder:
    """Binds operations in one precision. A table that several of them share is uploaded once."""

    def __init__(self, device: Device, dtype: DTypeLike, cublas_flops: float = CUBLAS_FLOPS) -> None:
        self.device, self.dtype, self.cublas_flops = device, np.dtype(dtype), cublas_flops
        self._uploaded: dict[int, tuple[np.ndarray, ops.Array]] = {}

    def _shared(self, array: np.ndarray, dtype: DTypeLike) -> ops.Array:
        if id(array) not in self._uploaded:
            # Holding the host array keeps its id from being reused.
            self._uploaded[id(array)] = array, self.device.upload(array.astype(dtype, copy=False))
        return self._uploaded[id(array)][1]

    def _operation_arguments(self, op: ops.Operation) -> list[Any]:
        """What follows `task_count` among the kernel's parameters."""
        if isinstance(op, ops.Unpack | ops.GridProduct):
            return []
        if isinstance(op, ops.Pack):
            return [np.int32(op.accumulate)]
        arguments = [self._shared(op.segments, np.int64)]
        if isinstance(op, ops.Gemm):
            arguments += [np.int32(op.constant_left), np.int32(op.transposed)]
        elif isinstance(op, ops.Project):
            arguments += [self._shared(op.scales, self.dtype), np.int32(op.transposed)]
        else:
            arguments += [self._shared(op.scales, self.dtype)]
            arguments += [self._shared(op.pointers, np.int32), self._shared(op.columns, np.int32)]
        return [*arguments, np.int32(op.accumulate)]

    def bind(self, op: ops.Operation) -> Kernel:
        """A kernel that only queues work: it neither transfers nor waits."""
        device, dtype = self.device, self.dtype
        products: list[Product] = []
        if isinstance(op, ops.Gemm):
            products, op = separate_large(op, self.cublas_flops)
        launches: list[tuple[Any, ...]] = []
        for launch in schedule(op):
            table = device.upload(np.concatenate([launch.tasks.ravel(), launch.starts[:-1]], dtype=np.int64))
            tasks = table, table[launch.tasks.size :], np.int32(len(launch.tasks))
            launches.append((launch.variant, int(launch.starts[-1]), *tasks, *self._operation_arguments(op)))
        if isinstance(op, ops.GridProduct):
            return partial(self._run_stages, launches, int(intermediate_starts(op)[-1]))

        def kernel(source: ops.Array, target: ops.Array, constant: ops.Array) -> None:
            arrays = (source, target) if op.constant is None else (source, target, constant)
            require_flat(dtype, *arrays)
            for variant, blocks, *tables in launches:
                device.launch(variant, dtype, blocks, *arrays, *tables)
            if isinstance(op, ops.Gemm):
                for product in products:
                    cublas_product(device, op, product, source, target, constant)

        return kernel

    def _run_stages(
        self, launches: list[tuple[Any, ...]], size: int, source: ops.Array, target: ops.Array, constant: ops.Array
    ) -> None:
        """A grid contraction. Its intermediates come from CuPy's pool, which reuses them in stream order."""
        require_flat(self.dtype, source, target, constant)
        values, products = (self.device.cupy.empty(size, self.dtype) for _ in range(2))
        operands = {"to_grid": (source, values), "on_grid": (values, products), "from_grid": (products, target)}
        for variant, blocks, *tables in launches:
            self.device.launch(variant, self.dtype, blocks, *operands[variant.kernel], constant, *tables)
