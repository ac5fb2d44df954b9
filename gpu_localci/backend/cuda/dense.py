"""Large dense products, which NVIDIA's libraries run on tensor cores: cuBLAS GEMM and cuTENSOR."""

import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.cuda.device import Device

CUBLAS_FLOPS = 1 << 30
"""Flops per call from which one product fills a GPU by itself."""

CUBLAS_CALLS = 16
"""Most cuBLAS calls per operation, so that launches do not grow with the number of tasks."""

Product = tuple[ops.GemmTask, ops.GemmSegment, bool]
"""One segment of a task, and whether it adds to the target."""


def separate_large(op: ops.Gemm, smallest_flops: float) -> tuple[list[Product], ops.Gemm]:
    """The largest tasks as cuBLAS calls, and the operation that is left."""
    task = ops.GemmTask(*op.tasks.T)
    calls = np.asarray(task.last - task.first)
    flops = ops.operation_flops(op) / np.maximum(calls, 1)
    large = np.flatnonzero((flops >= smallest_flops) & (calls > 0))
    products: list[Product] = []
    taken = []
    for index in large[np.argsort(-flops[large], kind="stable")][:CUBLAS_CALLS]:
        one = ops.GemmTask(*op.tasks[index].tolist())
        rows = op.segments[one.first : one.last].tolist()
        segments = [segment for segment in map(ops.GemmSegment._make, rows) if segment.depth]
        if len(products) + len(segments) <= CUBLAS_CALLS and all(_suits_cublas(op, one, s) for s in segments):
            products += [(one, segment, op.accumulate or n > 0) for n, segment in enumerate(segments)]
            taken.append(index)
    return products, replace(op, tasks=np.delete(op.tasks, taken, axis=0))


def _suits_cublas(op: ops.Gemm, task: ops.GemmTask, segment: ops.GemmSegment) -> bool:
    """cuBLAS takes 32-bit leading dimensions, and checks them even for a single row."""
    x_columns = task.columns if op.constant_left else segment.depth
    w_shape = (task.rows, segment.depth) if op.constant_left else (segment.depth, task.columns)
    widths = task.columns, x_columns, w_shape[0 if op.transposed else 1]
    strides = task.target_ld, segment.source_ld, segment.constant_ld
    return all(width <= ld < 2**31 for width, ld in zip(widths, strides, strict=True))


def cublas_product(
    device: Device, op: ops.Gemm, product: Product, source: ops.Array, target: ops.Array, constant: ops.Array
) -> None:
    """T (+)= L R in place. cuBLAS is column-major, so it is given T^T (+)= R^T L^T.

    The low-level call is used because `cupy.cublas.gemm` copies operands that have a leading dimension.
    """
    cublas, (task, segment, accumulate) = device.cupy.cuda.cublas, product
    x = cublas.CUBLAS_OP_N, source[segment.source :].data.ptr, segment.source_ld
    w_flag = cublas.CUBLAS_OP_T if op.transposed else cublas.CUBLAS_OP_N
    w = w_flag, constant[segment.constant :].data.ptr, segment.constant_ld
    (left_flag, *left), (right_flag, *right) = (w, x) if op.constant_left else (x, w)
    alpha, beta = np.ones(1, target.dtype), np.full(1, accumulate, target.dtype)
    handle = device.cupy.cuda.get_cublas_handle()
    mode = cublas.getPointerMode(handle)
    cublas.setPointerMode(handle, cublas.CUBLAS_POINTER_MODE_HOST)
    try:
        gemm = cublas.dgemm if target.dtype == np.float64 else cublas.sgemm
        shape = task.columns, task.rows, segment.depth
        result = target[task.target :].data.ptr, task.target_ld
        gemm(handle, right_flag, left_flag, *shape, alpha.ctypes.data, *right, *left, beta.ctypes.data, *result)
    finally:
        cublas.setPointerMode(handle, mode)


def load_cutensor() -> Any:
    """CuPy's cuTENSOR wrapper, or None if the library is not installed."""
    with suppress(ImportError):
        return import_module("cupyx.cutensor")
    # CuPy 14.2 links to libcutensorMg too, but looks in NVIDIA's wheel only for libcutensor.
    pathfinder = import_module("cuda.pathfinder")
    try:
        pathfinder.load_nvidia_dynamic_lib("cutensorMg")
        return import_module("cupyx.cutensor")
    except pathfinder.DynamicLibNotFoundError:
        return None
    except (ImportError, RuntimeError) as error:
        warnings.warn(f"cuTENSOR is installed but does not load, so cuBLAS is used: {error}", stacklevel=2)
        return None
