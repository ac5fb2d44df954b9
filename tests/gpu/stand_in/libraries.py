"""cuBLAS and cuTENSOR as CuPy exposes them, with the argument checks that their manuals describe."""

import ctypes

import numpy as np

from tests.gpu.stand_in.array import unwrap
from tests.gpu.stand_in.machine import machine


def _memory(address, count, dtype):
    return np.frombuffer((ctypes.c_char * (count * dtype.itemsize)).from_address(address), dtype)


def _column_major(address, rows, columns, ld, dtype, *, write=False):
    if ld < max(rows, 1):
        raise RuntimeError("CUBLAS_STATUS_INVALID_VALUE")
    count = (columns - 1) * ld + rows
    end = address + count * dtype.itemsize
    owners = [a for a in list(machine.allocations.values()) if a.start <= address and end <= a.start + a.size]
    assert owners, "the matrix does not lie in device memory"
    machine.access(owners[0], write=write)
    strides = dtype.itemsize, ld * dtype.itemsize
    return np.lib.stride_tricks.as_strided(_memory(address, count, dtype), (rows, columns), strides)


def _gemm(dtype):
    def gemm(handle, transa, transb, m, n, k, alpha, A, lda, B, ldb, beta, C, ldc):
        machine.counts["cublas"] += 1
        a = _column_major(A, k, m, lda, dtype).T if transa else _column_major(A, m, k, lda, dtype)
        b = _column_major(B, n, k, ldb, dtype).T if transb else _column_major(B, k, n, ldb, dtype)
        c = _column_major(C, m, n, ldc, dtype, write=True)
        (alpha,), (beta,) = _memory(alpha, 1, dtype), _memory(beta, 1, dtype)
        c[...] = alpha * (a @ b) + (beta * c if beta else 0)

    return gemm


CUBLAS = {
    "CUBLAS_OP_N": 0,
    "CUBLAS_OP_T": 1,
    "CUBLAS_POINTER_MODE_HOST": 0,
    "getPointerMode": lambda handle: 0,
    "setPointerMode": lambda handle, mode: None,
    "dgemm": _gemm(np.dtype(np.float64)),
    "sgemm": _gemm(np.dtype(np.float32)),
}


def contraction(alpha, A, mode_A, B, mode_B, beta, C, mode_C):
    if not (A.size and B.size and C.size) or not A.dtype == B.dtype == C.dtype:
        raise RuntimeError("CUTENSOR_STATUS_NOT_SUPPORTED")
    machine.counts["cutensor"] += 1
    subscripts = "{},{}->{}".format(*map("".join, (mode_A, mode_B, mode_C)))
    C._host[...] = alpha * np.einsum(subscripts, unwrap(A), unwrap(B), optimize=True) + beta * unwrap(C, write=True)
    return C
