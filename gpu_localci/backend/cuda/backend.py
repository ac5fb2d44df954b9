"""The GPU back end: CuPy arrays, our kernels for block operations, and libraries for dense contractions."""

from contextlib import AbstractContextManager
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend.base import SMALLEST_DENOMINATOR, Backend, Kernel
from gpu_localci.backend.cuda.binding import Binder, require_flat
from gpu_localci.backend.cuda.dense import CUBLAS_FLOPS, load_cutensor
from gpu_localci.backend.cuda.device import Device
from gpu_localci.backend.cuda.placement import least_bytes
from gpu_localci.backend.cuda.program import CudaProgram
from gpu_localci.backend.cuda.schedule import intermediate_starts
from gpu_localci.backend.cuda.self_check import check_once
from gpu_localci.backend.cuda.variants import PRECONDITION
from gpu_localci.backend.operations import Array, Constant, GridProduct, Operation, Plan

CUTENSOR_FLOPS = 1 << 24
"""Flops from which a contraction repays the plan that cuTENSOR makes for each new shape."""


class CudaBackend(Backend):
    """Runs on CuPy's current device. With `check`, the first instance on a device checks the kernels."""

    name = "gpu"
    batch_size = 1 << 25

    def __init__(self, *, check: bool = True) -> None:
        self.device = Device()
        self.xp = self.device.cupy
        self.cutensor = load_cutensor()
        self.cublas_flops, self.cutensor_flops = CUBLAS_FLOPS, CUTENSOR_FLOPS
        if check:
            check_once(self)

    def bind(self, op: Operation, dtype: DTypeLike) -> Kernel:
        return Binder(self.device, dtype, self.cublas_flops).bind(op)

    def grid_scratch(self, op: GridProduct) -> int:
        return 2 * int(intermediate_starts(op)[-1])

    def load(
        self,
        plan: Plan,
        dtype: DTypeLike,
        *,
        recomputed: frozenset[Constant] = frozenset(),
        resident_bytes: int | None = None,
    ) -> CudaProgram:
        """Keep tables, constants and staging buffers within `resident_bytes`, and stream the rest."""
        return CudaProgram(self, self.device, plan, dtype, recomputed=recomputed, resident_bytes=resident_bytes)

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def contract(self, subscripts: str, left: Array, right: Array) -> Array:
        """By cuTENSOR if it is installed and the work is large, and otherwise by cuBLAS."""
        inputs, output = subscripts.split("->")
        first, second = inputs.split(",")
        extents: dict[str, int] = {}
        for index, extent in zip(first + second, left.shape + right.shape, strict=True):
            if extents.setdefault(index, extent) != extent:
                raise ValueError(f"shapes {left.shape} and {right.shape} do not match {subscripts}")
        shape, dtype = tuple(extents[index] for index in output), np.result_type(left.dtype, right.dtype)
        flops = 2 * prod(extents.values())
        if flops == 0:  # cuTENSOR rejects an extent of zero
            return self.xp.zeros(shape, dtype)
        if self.cutensor is None or flops < self.cutensor_flops or not (first and second and output):
            return super().contract(subscripts, left, right)
        a, b = (self.xp.ascontiguousarray(operand, dtype) for operand in (left, right))
        result = self.xp.zeros(shape, dtype)
        return self.cutensor.contraction(1.0, a, tuple(first), b, tuple(second), 0.0, result, tuple(output))

    def precondition(self, residual: Array, diagonal: Array, shift: float) -> None:
        dtype, size = residual.dtype, residual.size
        require_flat(dtype, residual, diagonal)
        if residual.shape != diagonal.shape:
            raise ValueError(f"the residual has shape {residual.shape}, and the diagonal {diagonal.shape}")
        if size:
            scalars = np.int64(size), dtype.type(shift), dtype.type(SMALLEST_DENOMINATOR)
            self.device.launch(PRECONDITION, dtype, -(-size // PRECONDITION.columns), residual, diagonal, *scalars)

    def annotate(self, label: str) -> AbstractContextManager[Any]:
        return self.device.annotate(label)

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def least_resident_bytes(self, plan: Plan, dtype: DTypeLike) -> int:
        return least_bytes(plan, np.dtype(dtype).itemsize)

    def free_memory(self) -> int:
        """Bytes of device memory that can still be allocated."""
        return self.device.free_memory()
