"""Compiled CPU kernels. Each runs a range of *pieces* without the GIL, on single-threaded BLAS.

A piece is a task's row number followed by the ranges of that task which the piece computes.
"""

from typing import Any

import numpy as np

from gpu_localci.backend.cpu_intrinsics import address, at, compiled, dgemm, sgemm
from gpu_localci.backend.cpu_thin import thin_plain, thin_transposed

ROOT_HALF = 0.5**0.5
THIN_ROWS, THIN_SIDE = 16, 64
"""A product of at most this many rows, with both sides of W at least this long, is limited by memory."""


@compiled
def _product(
    ints: Any, reals: Any, m: int, n: int, k: int, a: Any, lda: int, transpose_a: bool,
    b: Any, ldb: int, transpose_b: bool, c: Any, ldc: int, alpha: float, add: bool,
) -> None:  # fmt: skip
    """Row-major C (+)= alpha A B. `ints` and `reals` are room for BLAS's arguments, which go by reference."""
    ints[0], ints[1], ints[2], ints[3], ints[4], ints[5] = n, m, k, max(ldb, 1), max(lda, 1), ldc
    # Each byte holds the letter, so the first one does on any byte order.
    ints[6] = 0x01010101 * (ord("T") if transpose_b else ord("N"))
    ints[7] = 0x01010101 * (ord("T") if transpose_a else ord("N"))
    reals[0], reals[1] = alpha, 1.0 if add else 0.0
    i, r, size = address(at(ints, 0)), address(at(reals, 0)), reals.itemsize
    left, right, out = address(b), address(a), address(c)
    if size == 8:
        dgemm(i + 24, i + 28, i, i + 4, i + 8, r, left, i + 12, right, i + 16, r + size, out, i + 20)
    else:
        sgemm(i + 24, i + 28, i, i + 4, i + 8, r, left, i + 12, right, i + 16, r + size, out, i + 20)


@compiled
def _clear(matrix: Any, rows: int, columns: int, ld: int) -> None:
    for i in range(rows):
        for j in range(columns):
            matrix[i * ld + j] = 0


@compiled
def gemm(
    pieces: Any, source: Any, target: Any, constant: Any, tasks: Any, segments: Any,
    constant_left: bool, transposed: bool, accumulate: bool,
) -> None:  # fmt: skip
    """Pieces: (task, first row, rows, first column, columns)."""
    ints, reals = np.empty(8, np.int32), np.empty(2, target.dtype)
    for task, row, m, column, n in pieces:
        ldc = tasks[task, 1]
        start = tasks[task, 0] + row * ldc + column
        c, add = at(target, start), accumulate
        for s in range(tasks[task, 4], tasks[task, 5]):
            x, ldx, w, ldw, k = segments[s, 0], segments[s, 1], segments[s, 2], segments[s, 3], segments[s, 4]
            if k == 0:
                continue
            if constant_left:
                a, b = at(constant, w + row * (1 if transposed else ldw)), at(source, x + column)
                _product(ints, reals, m, n, k, a, ldw, transposed, b, ldx, False, c, ldc, 1.0, add)
            else:
                x, w = x + row * ldx, w + column * (ldw if transposed else 1)
                if m > THIN_ROWS or min(n, k) < THIN_SIDE:
                    a, b = at(source, x), at(constant, w)
                    _product(ints, reals, m, n, k, a, ldx, False, b, ldw, transposed, c, ldc, 1.0, add)
                else:
                    _clear(c, 0 if add else m, n, ldc)
                    if transposed:
                        thin_transposed(source, x, ldx, constant, w, ldw, target, start, ldc, m, n, k)
                    else:
                        thin_plain(source, x, ldx, constant, w, ldw, target, start, ldc, m, n, k)
            add = True
        _clear(c, 0 if add else m, n, ldc)


@compiled
def _unpack_one(packed: Any, square: Any, order: int, antisymmetric: int) -> None:
    mirror = -ROOT_HALF if antisymmetric else ROOT_HALF
    for a in range(order):
        row = a * (a + 1 - 2 * antisymmetric) // 2
        for b in range(a):
            value = packed[row + b]
            square[a * order + b] = ROOT_HALF * value
            square[b * order + a] = mirror * value
        square[a * order + a] = 0 if antisymmetric else packed[row + a]


@compiled
def _pack_one(square: Any, packed: Any, order: int, antisymmetric: int, add: bool) -> None:
    mirror = -ROOT_HALF if antisymmetric else ROOT_HALF
    for a in range(order):
        row = a * (a + 1 - 2 * antisymmetric) // 2
        for b in range(a):
            value = ROOT_HALF * square[a * order + b] + mirror * square[b * order + a]
            packed[row + b] = packed[row + b] + value if add else value
        if not antisymmetric:
            packed[row + a] = packed[row + a] + square[a * order + a] if add else square[a * order + a]


@compiled
def repack(pieces: Any, source: Any, target: Any, _: Any, tasks: Any, packing: bool, accumulate: bool) -> None:
    """Pack or unpack. Pieces: (task, first channel, channels)."""
    for task, first, count in pieces:
        order, antisymmetric = tasks[task, 2], tasks[task, 4]
        for channel in range(first, first + count):
            packed = tasks[task, 0] + channel * (order * (order + 1 - 2 * antisymmetric) // 2)
            square = tasks[task, 1] + channel * order * order
            if packing:
                _pack_one(at(source, square), at(target, packed), order, antisymmetric, accumulate)
            else:
                _unpack_one(at(source, packed), at(target, square), order, antisymmetric)


@compiled
def project(
    pieces: Any, source: Any, target: Any, constant: Any, tasks: Any, segments: Any, scales: Any,
    largest: int, transposed: bool, accumulate: bool,
) -> None:  # fmt: skip
    """Pieces: (task, first channel, channels). `largest` is the highest order in the tables."""
    ints, reals = np.empty(8, np.int32), np.empty(2, target.dtype)
    room = np.empty(3 * largest * largest, target.dtype)
    square, half, total = at(room, 0), at(room, largest * largest), at(room, 2 * largest * largest)
    for task, first, count in pieces:
        m, antisymmetric = tasks[task, 1], tasks[task, 3]
        for channel in range(first, first + count):
            add = False
            for s in range(tasks[task, 4], tasks[task, 5]):
                k = segments[s, 1]
                if k == 0 or m == 0:
                    continue
                packed = at(source, segments[s, 0] + channel * (k * (k + 1 - 2 * antisymmetric) // 2))
                _unpack_one(packed, square, k, antisymmetric)
                a, lda = at(constant, segments[s, 2]), m if transposed else k
                _product(ints, reals, m, k, k, a, lda, transposed, square, k, False, half, k, scales[s], False)
                _product(ints, reals, m, m, k, half, k, False, a, lda, not transposed, total, m, 1.0, add)
                add = True
            _clear(total, 0 if add else m, m, m)
            packed = at(target, tasks[task, 0] + channel * (m * (m + 1 - 2 * antisymmetric) // 2))
            _pack_one(total, packed, m, antisymmetric, accumulate)
    # Pointers hold no reference: this use keeps `room` alive until the last piece is done.
    reals[0] = room[0] if largest else 0


@compiled
def precondition(residual: Any, diagonal: Any, shift: float, floor: float) -> None:
    for i in range(len(residual)):
        residual[i] /= max(abs(diagonal[i] - shift), floor)
